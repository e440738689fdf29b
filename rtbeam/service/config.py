"""Read the options of a run from a TOML file."""

from pathlib import Path
from typing import Any

from rtbeam.errors import RtbeamError
from rtbeam.io.registry import rebased
from rtbeam.options import kinds
from rtbeam.options.fields import check_keywords, checked
from rtbeam.service.description import RunDescription
from rtbeam.text import read_text
from rtbeam.text.quantities import in_key_units
from rtbeam.text.toml import parse_toml


def read_config(path: Path) -> dict[str, Any]:
    """Return the file's keywords, each checked, and with its paths counted from the file."""
    table, declared = parse_toml(read_text(path), path), RunDescription.declared()
    try:
        for name, value in table.items():
            if isinstance(value, dict) and name not in declared:
                raise RtbeamError(
                    f"A run's config has no tables such as [{name:.60}]. It holds the keywords "
                    'of a run, such as bank = "bank.h5" and looks = [20].'
                )
        table = in_key_units(table, declared)
        check_keywords(table, declared, declared)
        given = {name: checked(name, declared[name].kind, table[name]) for name in table}
    except RtbeamError as error:
        raise RtbeamError(f"{path}: {str(error).rstrip('.')}.".replace("?.", "?")) from None
    for name, value in given.items():
        if declared[name].kind is kinds.address:
            given[name] = rebased(value, path.parent, is_source=name == "source")
        elif declared[name].kind is kinds.addresses:
            given[name] = tuple(rebased(each, path.parent) for each in value)
        else:
            given[name] = _inside(path.parent, value)
    return given


def _inside(folder: Path, value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(_inside(folder, each) for each in value)
    return folder / value if isinstance(value, Path) else value
