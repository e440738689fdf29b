"""The kinds of value that options take.

A kind is a function that checks a value and returns it in one form. It takes text from the shell,
a program's or a TOML file's value, or its own result. A refusal leaves out the option's name.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from rtbeam.errors import RtbeamError, check_choice
from rtbeam.limits import MAX_CHANNELS
from rtbeam.text.quantities import COUNT, DIMENSIONS, in_base_unit

Kind = Callable[[Any], Any]

_HOST_AND_PORT = re.compile(r"(?:(\[[0-9a-f:.]+\]|[\w.-]*):)?([0-9]{1,5})", re.ASCII)


def number(lowest: float = -math.inf, highest: float = math.inf) -> Callable[[Any], float]:
    """Return the kind of a finite number in a range."""

    def read(value: Any) -> float:
        try:
            found = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            found = math.nan
        if not math.isfinite(found):
            raise _is_not(value, "a number")
        if not lowest <= found <= highest:
            span = (
                f"from {lowest:g} to {highest:g}" if highest < math.inf else f"{lowest:g} or more"
            )
            raise RtbeamError(f"{value} must be {span}")
        return found

    return read


def in_unit(unit: str, kind: Kind) -> Kind:
    """Return a kind that also takes text such as "16 kHz", if `unit` is one, such as "HZ"."""
    if (dimension := DIMENSIONS.get(unit.lower().replace("/", "_"))) is None:
        return kind
    return lambda value: kind(in_base_unit(value, dimension))


def positive(value: Any) -> float:
    if (found := number()(value)) <= 0:
        raise RtbeamError(f"{value} must be more than zero")
    return found


def limit(value: Any) -> float:
    """A positive number, or infinity for no limit."""
    return math.inf if str(value).lower() in ("inf", "+inf", "infinity") else positive(value)


def whole(lowest: int = 0, highest: float = math.inf) -> Callable[[Any], int]:
    """Return the kind of a whole number in a range, which may be written as 48e3 or 48k."""

    def read(value: Any) -> int:
        if not (found := number(lowest, highest)(in_base_unit(value, COUNT))).is_integer():
            raise RtbeamError(f"{value} is not a whole number")
        return int(value) if str(value).isdecimal() else int(found)

    return read


def switch(value: Any) -> bool:
    # The text "false" would count as true.
    if str(value) not in ("True", "False", "1", "0") or isinstance(value, str):
        raise _is_not(value, "true or false")
    return bool(value)


def text(value: Any) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise _is_not(value, "a name")
    return value


def choice(*known: str) -> Callable[[Any], str]:
    def read(value: Any) -> str:
        word = value.strip().lower() if isinstance(value, str) and value not in known else value
        check_choice("it", word, known)
        return word

    return read


def address(value: Any) -> str:
    """A socket, a device or a file. No shell has expanded the `~` of a program or a file."""
    name = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(name, str) or not name or "\0" in name:
        raise _is_not(value, "a file's name or an address")
    return os.path.expanduser(name) if name.startswith("~/") else name  # noqa: PTH111


def addresses(value: Any) -> tuple[str, ...]:
    if not (found := several(address)(value)):
        raise RtbeamError("the list is empty; give a file's name or an address")
    return found


def path(value: Any) -> Path:
    return Path(address(value))


def several(kind: Kind) -> Callable[[Any], tuple[Any, ...]]:
    """Return the kind of a list, for which one bare value will also do."""
    return lambda value: tuple(map(kind, as_tuple(value)))


def channel_list(value: Any) -> tuple[int, ...]:
    """A list of numbers, or text such as "0,1,2", "1-4" or "7-4,0"."""
    if not isinstance(value, str):
        return several(whole(0, MAX_CHANNELS - 1))(value)
    channels: list[int] = []
    for part in value.split(","):
        ends = [end.strip() for end in part.split("-")]
        if len(ends) > 2 or not all(end.isdecimal() and float(end) < MAX_CHANNELS for end in ends):
            raise _is_not(value, "a list such as 0,1,2 or 1-4")
        first, last = int(ends[0]), int(ends[-1])
        step = 1 if last >= first else -1
        channels += range(first, last + step, step)
    return tuple(channels)


def channel_selection(value: Any) -> tuple[int, ...]:
    """As `channel_list`, where a bare number could be mistaken for a count."""
    if isinstance(value, numbers.Real):
        raise _is_not(value, "a list of channels, such as [0, 1, 2]; input_channels takes a count")
    if not (channels := channel_list(value)):
        raise RtbeamError("the list is empty; leave it out to take every channel")
    return channels


def host_and_port(value: Any) -> tuple[str, int]:
    """A port, "HOST:PORT" or (host, port). With no host, it is loopback."""
    words = value
    if isinstance(value, tuple | list) and len(value) == 2:
        words = f"[{value[0]}]:{value[1]}" if ":" in str(value[0]) else f"{value[0]}:{value[1]}"
    if not (match := _HOST_AND_PORT.fullmatch(str(words).lower())) or int(match[2]) > 65_535:
        raise _is_not(value, "a port from 0 to 65535, such as 8080, or HOST:PORT")
    return (match[1] or "127.0.0.1").strip("[]"), int(match[2])


def as_tuple(value: Any) -> tuple[Any, ...]:
    return tuple(value) if is_list(value) else (value,)


def is_list(value: Any) -> bool:
    is_array_scalar = getattr(value, "ndim", None) == 0
    return isinstance(value, Iterable) and not (
        is_array_scalar or isinstance(value, str | bytes | Mapping)
    )


def _is_not(value: Any, wanted: str) -> RtbeamError:
    return RtbeamError(f"{value!r:.60} is not {wanted}")
