"""Element positions of the regular arrays, (elements, 3) in metres from the phase centre."""

import numpy as np

from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.types import Reals


def ula(elements: int, spacing_m: float) -> Reals:
    """A line along +y, so that broadside is azimuth 0."""
    return ura(1, elements, spacing_m, spacing_m)


def uca(elements: int, radius_m: float) -> Reals:
    """A ring in the xy plane: element 0 on +x, the rest counter-clockwise."""
    return radius_m * unit_vectors(direction_grid(np.arange(elements) * 360 / elements))


def arc(elements: int, radius_m: float, span_deg: float = 180.0) -> Reals:
    """Part of a ring about +x, one element in the middle of each equal share of the span."""
    return radius_m * unit_vectors(direction_grid(_centred(elements) * span_deg / elements))


def ura(rows: int, columns: int, row_spacing_m: float, column_spacing_m: float) -> Reals:
    """A grid in the yz plane that faces +x. Channels run along +y, then row by row up +z."""
    y, z = np.meshgrid(_centred(columns) * column_spacing_m, _centred(rows) * row_spacing_m)
    return np.stack([np.zeros(y.size), y.ravel(), z.ravel()], -1)


def _centred(count: int) -> Reals:
    return np.arange(count) - (count - 1) / 2
