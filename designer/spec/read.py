"""Read a spec from a file or a dict, and say in one message what is wrong with it."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError
from pydantic_core import ErrorDetails

from designer.spec.tables import Spec
from rtbeam.errors import RtbeamError, suggest
from rtbeam.text import read_text

SpecLike = Spec | Mapping[str, Any] | str | os.PathLike[str]

# What word processors and web pages put in place of the characters that TOML wants.
_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ', "\u200b\ufeff")  # noqa: RUF001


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
    return _validate(_parse(text, path), str(path), path.parent), text


def _parse(text: str, path: Path) -> dict[str, Any]:
    # A spec copied from a web page may still be in its code fence.
    lines = ["" if line.startswith("```") else line for line in text.splitlines()]
    try:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError:
            return tomllib.loads("\n".join(lines).translate(_TYPOGRAPHY))
    except RecursionError:
        raise RtbeamError(f"{path} nests its lists or tables too deeply.") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = lines[int(place[1]) - 1] if place else ""
        raise RtbeamError(f"{path} is not valid TOML: {error}.{_advice(line.strip())}") from None


def _advice(line: str) -> str:
    if not line:
        return ""
    value = line.partition("=")[2].partition("#")[0].strip()
    advice = ""
    if re.fullmatch(r"-?\d+,\d+", value):
        advice = " Write numbers with a decimal point, and with no thousands separator."
    elif re.match(r"-?\.\d", value):
        advice = " Write a 0 before the decimal point."
    elif re.fullmatch(r"-?[\d.]+\s*[^\d\s.]+", value):
        advice = " Write the bare number, in the unit that the key names."
    elif "\\" in value:
        advice = " Write a path with forward slashes, or in 'single quotes'."
    elif re.match(r"[A-Za-z]", value):
        advice = ' Put text in "quotes".'
    return f" The line is `{line[:80]}`.{advice}"


def _validate(tables: dict[str, Any], name: str, folder: Path) -> Spec:
    try:
        return Spec.model_validate(tables, context={"folder": folder})
    except ValidationError as error:
        message = _describe(error.errors()[0])
        stop = "" if message.endswith((".", "?")) else "."
        raise RtbeamError(f"{name}: {message}{stop}") from None


def _describe(fault: ErrorDetails) -> str:
    # Beyond the keys, pydantic's location names the members of a union, such as "list[float]".
    keys = [
        part
        for part in fault["loc"]
        if isinstance(part, str) and re.fullmatch(r"[a-z_]+", part)
        if part not in ("float", "int", "str", "bool")
    ]
    where = " ".join([f"[{keys[0]}]", ".".join(keys[1:])]).strip() if keys else ""
    if fault["type"] == "missing":
        return f"{where} is missing" if len(fault["loc"]) == len(keys) else f"{where} is too short"
    if fault["type"] == "value_error":
        return f"{where}{': ' if where else ''}{fault['ctx']['error']}"
    given = f"{fault['input']!r:.60}"
    if fault["type"] == "literal_error":
        choices = re.findall(r"'([^']+)'", fault["ctx"]["expected"])
        return f"{where} cannot be {given}. {suggest(str(fault['input']), choices)}"
    if fault["type"] in ("model_type", "dict_type"):
        return f"{where} should be a table, not {given}"
    return f"{where} {fault['msg'].removeprefix('Input ')}, not {given}"
