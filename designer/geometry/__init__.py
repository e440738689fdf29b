"""Read element positions from the files that people have."""

import os

import numpy as np

from designer.geometry.geometry import Geometry
from rtbeam.text import read_text

__all__ = ["Geometry", "read_geometry"]


def read_geometry(path: str | os.PathLike[str], unit: str | None = None) -> Geometry:
    """Read a table of x, y and z in metres."""
    rows = [line.split(",") for line in read_text(path).splitlines() if line.strip()]
    return Geometry(np.array([row for row in rows if "x" not in row[0]], dtype=float))
