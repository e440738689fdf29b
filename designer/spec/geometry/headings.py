"""What the headings of a geometry table say: which column is which axis, and in what unit."""

import re
from collections.abc import Collection, Sequence
from functools import cache
from typing import NamedTuple

from rtbeam.text.quantities import METRES

_AXES = {
    **dict.fromkeys(("x", "east", "easting"), 0),
    **dict.fromkeys(("y", "north", "northing"), 1),
    **dict.fromkeys(("z", "up", "height", "altitude", "alt", "elevation", "elev"), 2),
}
_ELEMENT = "microphone|mic|sensor|element|antenna|ant"
_FILLER = f"position|pos|coordinates?|coords?|koordinate|axis|location|loc|offset|{_ELEMENT}"
_UNIT = "|".join(sorted(METRES, key=len, reverse=True))
_UNIT_IN_TITLE = re.compile(rf"(?:\bunits?\b[\s:=]*|\bin )({_UNIT})\b(?!/)|[(\[]({_UNIT})[)\]]")
_INDEX_NAME = re.compile(
    rf"(?:{_ELEMENT}|ch|chan|channel|unnamed)? ?(?:id|index|idx|n|no|nr|num|number|name)?"
)
_DEFAULT_NAME = re.compile(r"(v|var|col|column|field)?")


class AxisHeading(NamedTuple):
    """What a column's heading says: its axis (`place` 0, 1, 2 for x, y, z), and any unit."""

    place: int
    unit: str | None


def axis_named(heading: str) -> AxisHeading | None:
    """Read a heading such as "x", "X (mm)", "pos_y_cm" or "Northing [m]"."""
    found = named_with_unit(heading, _AXES, METRES)
    return AxisHeading(_AXES[found[0]], found[1]) if found else None


def named_with_unit(
    heading: str, names: Collection[str], units: Collection[str]
) -> tuple[str, str | None] | None:
    """Return which of `names` a heading is, and which of `units` it adds, if any."""
    match = _heading_pattern(tuple(names), tuple(units)).fullmatch(_words(heading))
    return (match[1], match[2]) if match else None


def unit_in_name(name: str) -> str | None:
    """Read the unit that ends a name, such as "positions_mm" or "Array (cm)"."""
    words = _words(name).split()
    return words[-1] if len(words) > 1 and words[-1] in METRES else None


def axis_mentioned(heading: str) -> int | None:
    """Return the axis in a heading that says more than we understand, such as "z (furlongs)"."""
    return next((_AXES[word] for word in _words(heading).split() if word in _AXES), None)


def unit_named(cell: str) -> str | None:
    """Read a cell that holds only a unit, such as "[mm]"."""
    return word if (word := _words(cell)) in METRES and not re.search(r"\d", cell) else None


def units_in_titles(titles: Sequence[str]) -> set[str]:
    """Find "in mm", "Units: mm" and "(mm)", but not the "42 mm" of a description."""
    matches = (match for title in titles for match in _UNIT_IN_TITLE.finditer(title.lower()))
    alone = filter(None, map(unit_named, titles))
    return {match[1] or match[2] for match in matches}.union(alone)


def names_an_index(heading: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(_words(heading)))


def says_nothing(heading: str) -> bool:
    """Whether this is a name that a program made up, such as "Var1" or "0"."""
    return bool(_DEFAULT_NAME.fullmatch(_words(heading)))


@cache
def _heading_pattern(names: tuple[str, ...], units: tuple[str, ...]) -> re.Pattern[str]:
    name, unit = "|".join(names), "|".join(sorted(units, key=len, reverse=True))
    return re.compile(rf"(?:(?:{_FILLER}) ?)*({name})(?: ?(?:{_FILLER}))*(?:(?: in)? ?({unit}))?")


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+", heading[:80].lower()))
