"""Geometry tables that give a radius and angles, or only the angles of a ring or a sphere."""

import re
from typing import NamedTuple

import numpy as np

from designer.spec.geometry.headings import axis_named, named_with_unit
from rtbeam.errors import RtbeamError
from rtbeam.model.directions import unit_vectors
from rtbeam.model.types import Reals
from rtbeam.text.numbers import parse_real
from rtbeam.text.quantities import DEGREES, METRES
from rtbeam.text.table import Row, Table, split_unit

_LENGTHS = dict.fromkeys(("r", "radius", "rho", "ρ", "range", "distance", "dist"), "radius")
_ANGLES = {
    **dict.fromkeys(("azimuth", "azim", "azi", "az", "angle", "theta", "phi", "θ", "φ"), "azimuth"),
    **dict.fromkeys(("elevation", "elev", "el"), "elevation"),
    **dict.fromkeys(("colatitude", "inclination", "zenith"), "colatitude"),
    "bearing": "bearing",
}
_TURNS, _RISES = {"azimuth", "bearing"}, {"elevation", "colatitude"}


class PolarHeading(NamedTuple):
    """What a column holds, such as "radius" or "azimuth", and in what unit, if it says."""

    role: str
    unit: str | None


def polar_named(heading: str) -> PolarHeading | None:
    """Read a heading such as "r", "Radius (mm)", "az_deg" or "Elevation angle [rad]"."""
    heading = re.sub(
        r"(?i)(?<=[a-z])[ _](angle|from (the )?(cent(re|er)|origin))", "", heading[:80]
    ).replace("°", " deg ")
    for names, units in ((_LENGTHS, METRES), (_ANGLES, DEGREES)):
        if found := named_with_unit(heading, names, units):
            return PolarHeading(names[found[0]], found[1])
    return None


def is_polar(header: Row) -> bool:
    """Whether a header places elements by an angle. Beside x or y, that is only where they face."""
    roles = {each.role for each in map(polar_named, header.cells) if each}
    places = {axis.place for axis in map(axis_named, header.cells) if axis}
    return bool(roles & _TURNS) and not places & {0, 1}


def polar_columns(table: Table, header: Row, below: Row) -> dict[int, PolarHeading]:
    """Return the columns of the radius and the angles. The row `below` may give their units."""
    columns: dict[int, PolarHeading] = {}
    for column, cell in enumerate(header.cells):
        if heading := polar_named(cell):
            unit = heading.unit or below.cell(column).strip("()[] ").lower() or None
            if heading.role == "elevation" and unit in METRES:
                continue  # A height.
            columns[column] = heading._replace(unit=unit)
        elif not axis_named(cell) and any(map(polar_named, re.findall(r"[^\W\d_]{2,}", cell)[:1])):
            raise RtbeamError(
                f"{table.name}, line {header.line}: cannot tell the unit or meaning of {cell!r}. "
                "Name it like radius_mm or azimuth (deg)."
            )
    for alike in (_TURNS, _RISES, {"radius"}):
        if len(names := [header.cells[c] for c, h in columns.items() if h.role in alike]) > 1:
            raise RtbeamError(
                f"{table.name}, line {header.line}: {names[0]!r} and {names[1]!r} could be the "
                "same coordinate. Name the columns radius, azimuth, and elevation or colatitude."
            )
    return columns


def directions(table: Table, rows: list[Row], columns: dict[int, PolarHeading]) -> Reals:
    """Return the (elements, 3) unit vectors that the columns of angles give."""
    angles = {c: heading for c, heading in columns.items() if heading.role != "radius"}
    values = np.empty((len(rows), len(angles)))
    units: list[list[str | None]] = [[] for _ in rows]
    for index, row in enumerate(rows):
        for place, (column, heading) in enumerate(angles.items()):
            number, unit = split_unit(row.cell(column))
            values[index, place] = parse_real(number, table.mark, table.where(row, column))
            units[index].append(unit or heading.unit)
    stated = {unit for each in units for unit in each if unit}
    if unknown := stated - set(DEGREES):
        raise RtbeamError(f"{table.name} has angles in {min(unknown)!r}; use deg or rad.")
    if not stated and 0 < np.abs(values).max() < 6.3:  # A turn in radians, rounded up.
        raise RtbeamError(
            f"{table.name} has no angle above 2π, so they could be radians or degrees. "
            "Put the unit in the header, as in azimuth_rad or azimuth_deg."
        )
    usual = min(stated) if len({DEGREES[unit] for unit in stated}) == 1 else "deg"
    degrees = values.clip(-1e9, 1e9) * [[DEGREES[unit or usual] for unit in each] for each in units]
    by_role = dict(zip((heading.role for heading in angles.values()), degrees.T, strict=True))
    azimuths_deg = by_role["azimuth"] if "azimuth" in by_role else 90 - by_role["bearing"]
    elevations_deg = by_role.get("elevation", 90 - by_role.get("colatitude", 90 + 0 * azimuths_deg))
    if abs(steepest_deg := max(elevations_deg, key=abs)) > 90.1:
        raise RtbeamError(
            f"{table.name} has an elevation of {steepest_deg:g}°, which must lie between -90° and "
            "90°. Name an angle from +z colatitude, and a height z."
        )
    return unit_vectors(np.column_stack([azimuths_deg, elevations_deg]))
