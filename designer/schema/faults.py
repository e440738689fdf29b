"""Say in our own words what the validator found wrong with a spec."""

import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from rtbeam.errors import RtbeamError, suggest
from rtbeam.wording import counted

# What a value must be, by the first word of the fault's type.
_WANTED = {
    "bool": "true or false",
    "dict": "a table",
    "finite": "a finite number",
    "float": "a number",
    "int": "a whole number",
    "list": "a list in [brackets]",
    "model": "a table",
    "path": 'a file\'s name in "quotes"',
    "string": 'text in "quotes"',
    "tuple": "a pair in [brackets]",
}
_BOUNDS = {"gt": "more than {}", "ge": "{} or more", "lt": "less than {}", "le": "{} or less"}
_MEMBERS = ("float", "int", "str", "bool")


def as_mistake(error: ValidationError, name: str) -> RtbeamError:
    """Return one message about the first key that is wrong in the spec or table `name`."""
    faults = error.errors()
    keys = _keys(faults[0])
    # A value that may take several forms fails in each. The form that it got furthest in is meant.
    rivals = (fault for fault in faults if _keys(fault)[: len(keys)] == keys)
    message = _describe(max(rivals, key=_progress))
    return RtbeamError(f"{name}: {message}{'' if message.endswith(('.', '?')) else '.'}")


def _keys(fault: ErrorDetails) -> list[str]:
    """Beyond the keys, a location names the members of a union, such as "list[float]"."""
    words = (part for part in fault["loc"] if isinstance(part, str) and part not in _MEMBERS)
    return [word for word in words if re.fullmatch(r"[a-z_]+", word)]


def _progress(fault: ErrorDetails) -> tuple[int, bool]:
    depth = len(_keys(fault)) + sum(isinstance(part, int) for part in fault["loc"])
    return depth, not fault["type"].endswith("_type") and fault["type"] != "literal_error"


def _describe(fault: ErrorDetails) -> str:
    keys, kind, context = _keys(fault), fault["type"], fault.get("ctx", {})
    where = ".".join(keys)
    if keys and keys[0] in ("array", "band", "looks", "beam"):
        where = f"[{keys[0]}] {'.'.join(keys[1:])}".strip()
    if kind == "value_error":
        return f"{where}{': ' if where else ''}{context['error']}"
    given = f"{fault['input']!r:.60}"
    if kind == "missing":
        is_key = isinstance(fault["loc"][-1], str)
        return f"{where} is missing" if is_key else f"{where} needs two values, not {given}"
    if kind == "literal_error":
        choices = re.findall(r"'([^']+)'", context["expected"])
        return f"{where} cannot be {given}. {suggest(str(fault['input']), choices)}"
    if kind == "too_short":
        return f"{where} needs at least {counted(context['min_length'], 'item')}, not {given}"
    if kind == "too_long":
        return f"{where} takes at most {counted(context['max_length'], 'item')}, not {given}"
    bounds = (words.format(f"{context[key]:g}") for key, words in _BOUNDS.items() if key in context)
    wanted = next(bounds, _WANTED.get(kind.partition("_")[0]))
    return f"{where} must be {wanted}, not {given}" if wanted else f"{where} cannot be {given}"
