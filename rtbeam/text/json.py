"""Read JSON as people edit it, and say in one message what is wrong with it."""

import json
import re
from contextlib import suppress
from typing import Any

from rtbeam.errors import RtbeamError
from rtbeam.text.nesting import is_too_deep
from rtbeam.text.toml import TYPOGRAPHY

# A string comes first in each, so that nothing within one is taken for a comment or a comma.
_STRING = r'("(?:[^"\\\n]|\\.)*+"?)'
_COMMENT = re.compile(rf"{_STRING}|(?://|#|```)[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_LAST_COMMA = re.compile(rf"{_STRING}|,(?=\s*+[\]}}])")


def parse_json(text: str, name: str) -> Any:
    """Comments, a comma after the last item and a word processor's quotes are let pass."""
    if not text.strip():
        raise RtbeamError(f"{name} is empty.")
    too_deep = RtbeamError(f"{name} nests its lists or objects too deeply.")
    try:
        document = _load(text)
    except json.JSONDecodeError as error:
        lines = error.doc.split("\n")
        raise RtbeamError(
            f"{name}, line {error.lineno} is not valid JSON, at column {error.colno} of "
            f"`{lines[error.lineno - 1].strip()[:80]}`. Look for a missing comma, quote or bracket."
        ) from None
    except RtbeamError as error:
        raise RtbeamError(f"Cannot use {name}. {error}") from None
    except ValueError:
        raise RtbeamError(f"{name} holds a number with too many digits.") from None
    except RecursionError:
        raise too_deep from None
    if is_too_deep(document):
        raise too_deep
    return document


def _load(text: str) -> Any:
    with suppress(json.JSONDecodeError):
        return json.loads(text, object_pairs_hook=_each_once)
    text = text.translate(TYPOGRAPHY)
    for pattern in (_COMMENT, _LAST_COMMA):
        text = pattern.sub(lambda match: match[1] or "\n" * match[0].count("\n"), text)
    return json.loads(text, object_pairs_hook=_each_once)


def _each_once(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise RtbeamError("One of its objects gives the same key twice; keep one.")
    return table
