"""Read a spec from a file or a dict, and say in one message what is wrong with it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from designer.schema.faults import as_mistake
from designer.spec.tables import Spec
from rtbeam.errors import RtbeamError
from rtbeam.text import read_text
from rtbeam.text.toml import parse_toml

SpecLike = Spec | Mapping[str, Any] | str | os.PathLike[str]


def read_spec(source: SpecLike) -> tuple[Spec, str]:
    """Return the checked spec, and its text for the bank to keep."""
    if isinstance(source, Mapping):
        source = _validate(dict(source), "The spec", Path())
    if isinstance(source, Spec):
        return source, tomli_w.dumps(source.model_dump(mode="json", exclude_none=True))
    if not isinstance(source, str | os.PathLike):
        raise RtbeamError(f"A spec is a path, a dict or a Spec, not {type(source).__name__}.")
    path = Path(source)
    if not path.exists():
        raise RtbeamError(f"There is no spec at {path}. Start one with `rtbeam init`.")
    text = read_text(path)
    return _validate(parse_toml(text, path), str(path), path.parent), text


def _validate(tables: dict[str, Any], name: str, folder: Path) -> Spec:
    try:
        return Spec.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        raise as_mistake(error, name) from None
