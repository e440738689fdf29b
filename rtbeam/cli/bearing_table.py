"""The table in which `doa` prints sources or tracks."""

from __future__ import annotations

from itertools import zip_longest
from typing import TYPE_CHECKING

from rtbeam.wording import listed

if TYPE_CHECKING:
    from rtbeam.doa.bearings import Bearing
    from rtbeam.doa.tracking import Track
    from rtbeam.model.directions import Look

# The columns, where a source or a track has them, and how each is written.
_COLUMNS = {
    "bearing_deg": "z.2f",
    "azimuth_deg": "z.2f",
    "elevation_deg": "z.2f",
    "power_db": "z.1f",
    "uncertainty_deg": ".2g",
    "found_elevation_deg": "z.1f",
    "frequency_hz": ".10g",
    "bandwidth_hz": ".6g",
    "speed_m_s": ".6g",
}


def heading(source: Bearing | Track) -> str:
    return "  ".join(_cells(source))


def row(source: Bearing | Track) -> str:
    return "  ".join(cell.rjust(len(name)) for name, cell in _cells(source).items())


def remarks(source: Bearing) -> str:
    """Return what follows a source's row: the other directions that fit, and where it was heard."""
    parts = []
    if source.mirror:
        parts.append(f"or its mirror image at {_angles(source.mirror, source.mirror_bearing_deg)}")
    aliases = zip_longest(source.aliases, source.alias_bearings_deg, source.alias_speeds_m_s)
    for look, bearing_deg, speed_m_s in aliases:
        speed = f", {speed_m_s:.6g} m/s" if speed_m_s else ""
        parts.append(f"or an alias at {_angles(look, bearing_deg)}{speed}")
    if source.centers_hz:
        parts.append(f"tuned to {listed(f'{hz / 1e6:.10g}' for hz in source.centers_hz)} MHz")
    return "".join(f"  {part}" for part in parts)


def _cells(source: Bearing | Track) -> dict[str, str]:
    values = {name: getattr(source, name, None) for name in _COLUMNS}
    if source.bearing_deg is not None:
        values |= {"bearing_deg": round(source.bearing_deg, 2) % 360, "azimuth_deg": None}
    return {name: format(each, _COLUMNS[name]) for name, each in values.items() if each is not None}


def _angles(look: Look, bearing_deg: float | None) -> str:
    angle_deg = look.azimuth_deg if bearing_deg is None else round(bearing_deg, 1) % 360
    return f"{angle_deg:z.1f}, {look.elevation_deg:z.1f}"
