"""Quantities with a prefix and a unit, such as "16 kHz", "3k" or "4.2 cm"."""

import math
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from rtbeam.errors import RtbeamError
from rtbeam.text.numbers import is_number, parse_real, tidy

_METRIC = {"": 1.0, "kilo": 1e3, "centi": 1e-2, "milli": 1e-3, "micro": 1e-6}
_MICRO = ("u", "\u00b5", "\u03bc")
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}

METRES = {
    **{"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 1e-2, "mm": 1e-3},
    **dict.fromkeys((*(f"{micro}m" for micro in _MICRO), "micron", "microns"), 1e-6),
    **dict.fromkeys(("in", "inch", "inches"), 0.0254),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
    **{
        prefix + word: metres
        for prefix, metres in _METRIC.items()
        for word in ("metre", "metres", "meter", "meters")
    },
}
SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys((*(f"{micro}s" for micro in _MICRO), "microsecond", "microseconds"), 1e-6),
    "ns": 1e-9,
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
}
DEGREES = {
    **dict.fromkeys(("deg", "degree", "degrees", "°", "º"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
}
HERTZ = {
    prefix + word: hertz
    for prefix, hertz in _MULTIPLES.items()
    for word in ("hz", "sps", "s/s", "sa/s", "")
    if prefix + word
}


class Dimension(NamedTuple):
    """A kind of quantity. `units` gives the size of each in ours, by its name in lower case."""

    noun: str
    example: str
    units: Mapping[str, float]


FREQUENCY = Dimension("a frequency", "16000, 16k or 16 kHz", HERTZ)
LENGTH = Dimension("a length", "0.042 or 42 mm", METRES)
TIME = Dimension("a time", "0.25, 250 ms or 2 min", SECONDS)
ANGLE = Dimension("an angle", "20, 20 deg or 0.35 rad", DEGREES)
LEVEL = Dimension("a level", "-25 or -25 dB", {"db": 1.0, "dbfs": 1.0})
SPEED = Dimension(
    "a speed",
    "343 or 1.5 km/s",
    {f"{name}/s": metres for name, metres in METRES.items()} | {"k": 1e3},
)
COUNT = Dimension("a whole number", "48000 or 48k", {"k": 1e3, "m": 1e6, "g": 1e9})

DIMENSIONS = {"m_s": SPEED, "hz": FREQUENCY, "m": LENGTH, "s": TIME, "deg": ANGLE, "db": LEVEL}
"""By the unit that ends a key's name. Speed is first, as it also ends like a time."""

_QUANTITY = re.compile(r"([-+]?[\d.,' ]*[\d.](?:[eE][-+]?\d+)?)( *)((?:[^\W\d]|[°/])+)")
_LONGEST_QUANTITY = 80  # Characters.
_RANGE_KEYS = ("start", "stop", "step")


def metres_per(unit: str) -> float:
    try:
        return METRES[unit.strip().lower()]
    except KeyError:
        raise RtbeamError(
            f"{unit!r} is not a unit of length. Choose from: m, km, cm, mm, um, in, ft."
        ) from None


def in_base_unit(value: Any, dimension: Dimension) -> Any:
    """Return text that is a number and a unit as a float, and any other value as it is."""
    if not isinstance(value, str) or len(value) > _LONGEST_QUANTITY:
        return value
    if not (match := _QUANTITY.fullmatch(tidy(value))) or not is_number(match[1]):
        return value
    number, space, unit = match.groups()
    size = _size(value, unit, dimension)
    if "," in number and (not space or dimension is ANGLE):
        # A comma also parts the ends of a band, and an azimuth from its elevation.
        raise RtbeamError(f"{value!r} is not one number; write it with no comma")
    return _times(parse_real(number, None if "," in number else ".", repr(value)), size)


def in_key_units(table: Mapping[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Return a table in the units that end the `known` keys.

    So `spacing_mm = 42`, `spacing_m = "42 mm"` and `spacing = "42 mm"` give `spacing_m = 0.042`.
    """
    converted: dict[str, Any] = {}
    for given, value in table.items():
        key, size = (given, 1.0) if given in known else _meant(given, value, known)
        if key in converted:
            raise RtbeamError(f"{key} is given twice, in different units")
        dimension = _split_key(key)[1] if key in known else None
        try:
            converted[key] = _each_in_base_unit(value, dimension, size) if dimension else value
        except RtbeamError as error:
            raise RtbeamError(f"in {given}, {error}") from None
    return converted


def _size(text: str, unit: str, dimension: Dimension) -> float:
    if dimension in (FREQUENCY, COUNT) and unit[0] == "m" and unit.lower() in dimension.units:
        if unit == "mHz":
            return 1e-3
        raise RtbeamError(f"{text!r} could mean milli or mega; write M for mega, as in MHz")
    if unit.lower() not in dimension.units:
        raise RtbeamError(f"{text!r} is not {dimension.noun}, such as {dimension.example}")
    return dimension.units[unit.lower()]


def _times(number: float, size: float) -> float:
    """Multiply in decimal, so that 433.92 MHz is the very float that 433.92e6 is."""
    return float(Decimal(str(number)) * Decimal(str(size)))


def _split_key(key: str) -> tuple[str, Dimension | None]:
    for suffix, dimension in DIMENSIONS.items():
        if key.endswith(f"_{suffix}"):
            return key.removesuffix(f"_{suffix}"), dimension
    return key, None


def _meant(given: str, value: Any, known: Collection[str]) -> tuple[str, float]:
    """Return the known key that `given` is in another unit, and that unit's size."""
    for key in known:
        stem, dimension = _split_key(key)
        if dimension and given.startswith(f"{stem}_"):
            unit = given.removeprefix(f"{stem}_").replace("_", "/")
            if unit in dimension.units:
                return key, dimension.units[unit]
        if dimension and given == stem and isinstance(value, str) and _QUANTITY.fullmatch(value):
            return key, 1.0
    return given, 1.0


def _each_in_base_unit(value: Any, dimension: Dimension, size: float) -> Any:
    if isinstance(value, list | tuple):
        return [_each_in_base_unit(each, dimension, size) for each in value]
    if isinstance(value, dict):  # A range. The keys of any other table name their own units.
        return {
            key: _each_in_base_unit(each, dimension, size)
            if str(key).lower() in _RANGE_KEYS
            else each
            for key, each in value.items()
        }
    if size != 1 and not isinstance(value, bool) and is_number(number := tidy(str(value))):
        return _times(parse_real(number, None if "," in number else ".", "it"), size)
    return in_base_unit(value, dimension)
