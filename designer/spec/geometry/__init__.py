"""Read element positions from the files that people have. See docs/geometry.md."""

import os
from pathlib import Path

from designer.spec.geometry.geometry import Geometry
from designer.spec.geometry.odas import read_odas
from designer.spec.geometry.spatial import read_spatial
from designer.spec.geometry.stationxml import is_stationxml, read_stationxml
from designer.spec.geometry.table import read_table
from designer.spec.geometry.units import metres_per
from rtbeam.errors import RtbeamError
from rtbeam.io.files import format_of
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.text.acoular import read_elements

__all__ = ["Geometry", "read_geometry"]


def read_geometry(path: str | os.PathLike[str], unit: str | None = None) -> Geometry:
    """Read StationXML, or as the suffix says a table, Acoular XML, an ODAS configuration or SigMF.

    `unit`, such as "mm", is that of a table or XML file which does not state its own.
    """
    path = Path(path)
    if not path.is_file():
        raise RtbeamError(f"There is no geometry file at {path}.")
    try:
        geometry = _read(path, unit)
    except OSError as error:
        raise RtbeamError(f"Cannot read {path}: {error.strerror}.") from error
    check_limit(f"elements in {path}", len(geometry.positions_m), MAX_CHANNELS)
    return geometry


def _read(path: Path, unit: str | None) -> Geometry:
    suffix = path.suffix.lower()
    scale = metres_per(unit or "m")
    if is_stationxml(path):
        read = read_stationxml
    elif suffix == ".cfg":
        read = read_odas
    elif format_of(path).module == "sigmf":
        read = read_spatial
    elif suffix == ".xml":
        return Geometry(scale * read_elements(path, "MicArray", ("x", "y", "z")))
    else:
        return read_table(path, unit)
    if scale != 1:
        raise RtbeamError(f"{path} is in metres by its format's rules; leave out file_unit.")
    return read(path)
