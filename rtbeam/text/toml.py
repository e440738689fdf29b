"""Read TOML as people save it, and say in one message what is wrong with it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from rtbeam.errors import RtbeamError

# What word processors and web pages put in place of the characters that TOML wants.
TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ', "\u200b\ufeff")  # noqa: RUF001


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    # Text copied from a web page may still be in its code fence.
    lines = ["" if line.startswith("```") else line for line in text.splitlines()]
    try:
        try:
            return tomllib.loads("\n".join(lines))
        except tomllib.TOMLDecodeError:
            return tomllib.loads("\n".join(lines).translate(TYPOGRAPHY))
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
    elif re.fullmatch(r"-?[\d.,]+\s*[^\d\s.,]+", value):
        advice = f' Put a number with a unit in quotes: "{value}".'
    elif "\\" in value:
        advice = " Write a path with forward slashes, or in 'single quotes'."
    elif re.match(r"[A-Za-z]", value):
        advice = ' Put text in "quotes".'
    return f" The line is `{line[:80]}`.{advice}"
