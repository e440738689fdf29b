"""Read element positions from the files that people have. See docs/geometry.md."""

import os
from pathlib import Path

from designer.spec.geometry import containers
from designer.spec.geometry.geometry import Geometry
from designer.spec.geometry.odas import read_odas
from designer.spec.geometry.spatial import read_spatial
from designer.spec.geometry.stationxml import is_stationxml, read_stationxml
from designer.spec.geometry.table import read_table
from rtbeam.errors import RtbeamError
from rtbeam.io.files import format_of
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.text.acoular import read_elements
from rtbeam.text.quantities import metres_per
from rtbeam.text.table import open_table

__all__ = ["Geometry", "read_geometry"]


def read_geometry(
    path: str | os.PathLike[str], unit: str | None = None, radius_m: float | None = None
) -> Geometry:
    """Read StationXML, or what the suffix says. `x.xlsx:name` picks one table of several.

    unit: such as "mm", that of a table or XML file which does not state its own.
    radius_m: that of a ring or a sphere, for a table that gives only angles.
    """
    path, part = _split_part(Path(path))
    if not path.is_file():
        raise RtbeamError(f"There is no geometry file at {path}.")
    try:
        geometry = _read(path, part, unit, radius_m)
    except OSError as error:
        raise RtbeamError(f"Cannot read {path}: {error.strerror}.") from error
    check_limit(f"elements in {path}", len(geometry.positions_m), MAX_CHANNELS)
    return geometry


def _split_part(path: Path) -> tuple[Path, str | None]:
    file, _, part = str(path).rpartition(":")
    has_part = file.lower().endswith(containers.SUFFIXES) and not path.exists()
    return (Path(file), part) if has_part else (path, None)


def _read(path: Path, part: str | None, unit: str | None, radius_m: float | None) -> Geometry:
    suffix = path.suffix.lower()
    scale = metres_per(unit or "m")
    if containers.is_container(path):
        return read_table(containers.open_part(path, part, unit is not None), unit, radius_m)
    if is_stationxml(path):
        read = read_stationxml
    elif suffix == ".cfg":
        read = read_odas
    elif format_of(path).module == "sigmf":
        read = read_spatial
    elif suffix == ".xml":
        read = None
    else:
        with open_table(path) as table:
            return read_table(table, unit, radius_m)
    if radius_m is not None:
        raise RtbeamError(f"{path} gives whole positions; leave out radius_m.")
    if read is None:
        return Geometry(scale * read_elements(path, "MicArray", ("x", "y", "z")))
    if scale != 1:
        raise RtbeamError(f"{path} is in metres by its format's rules; leave out file_unit.")
    return read(path)
