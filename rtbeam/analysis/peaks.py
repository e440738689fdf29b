"""Find the peaks of a map on the search grid, and then between its points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtbeam.analysis.grid import SearchGrid
from rtbeam.model.directions import directions_of, unit_vectors
from rtbeam.model.types import Reals

Score = Callable[[Reals], Reals]
"""Maps (starts, trials, 2) directions to (starts, trials) values."""

_MOST_ROUNDS = 8
_LONGEST_MOVE = 2.0
_SHRINK = 4.0

# The points of two cells that share a side lie within this many cells of each other.
_NEIGHBOURHOOD = 2.1


def highest_peaks(
    grid: SearchGrid, values: Reals, count: int, least: float = -np.inf
) -> NDArray[np.intp]:
    """Return up to `count` points that stand above all their neighbours, highest first."""
    order = np.flatnonzero(values >= least)
    order = order[np.argsort(-values[order], kind="stable")]
    places = grid.places[order] / grid.cell_rad
    peaks: list[int] = []
    for first in range(0, len(order), 128):
        batch, higher = places[first : first + 128], places[: first + 128]
        squares = np.sum(batch**2, 1)[:, None] + np.sum(higher**2, 1) - 2 * batch @ higher.T
        highest_near = np.argmax(squares < _NEIGHBOURHOOD**2, axis=1)
        peaks += list(first + np.flatnonzero(highest_near == first + np.arange(len(batch))))
        if len(peaks) >= count:
            break
    return order[peaks[:count]]


def climb(grid: SearchGrid, score: Score, starts_deg: Reals, refinements: int = 3) -> Reals:
    """Move (starts, 2) directions uphill, by Newton steps on a stencil that shrinks as they land.

    The stencil lies in the plane that touches the sphere, so the poles need no special care.
    """
    if not len(starts_deg) or not grid.is_free.any():
        return starts_deg
    stencil = _STENCILS[int(grid.is_free.sum())]
    directions_deg, landings = starts_deg, np.zeros(len(starts_deg))
    for rounds_left in range(_MOST_ROUNDS, 0, -1):
        toward, tangents = (
            unit_vectors(directions_deg),
            tangents_at(directions_deg)[:, grid.is_free],
        )
        scale = _SHRINK ** -np.minimum(landings, refinements)
        strides = tangents * (grid.steps_rad(tangents) * scale[:, None])[..., None]
        moves = _newton(score(directions_of(toward[:, None] + stencil @ strides)))
        directions_deg = grid.confine(directions_of(toward + (moves[:, None] @ strides)[:, 0]))
        # What was gained after confinement, in strides: pressing against an edge is no progress.
        gained = np.vecdot(strides, (unit_vectors(directions_deg) - toward)[:, None])
        has_landed = np.abs(gained / np.vecdot(strides, strides)).max(axis=1) < 0.9
        landings += has_landed | (rounds_left <= refinements)
        if landings.min() >= refinements:
            break
    return directions_deg


_STENCILS = {
    1: np.array([[0.0], [1], [-1]]),
    2: np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]]),
}


def tangents_at(directions_deg: Reals) -> Reals:
    """Return (count, 2, 3) unit vectors along rising azimuth and rising elevation."""
    return unit_vectors(directions_deg[:, None] * [[1, 0], [1, 1]] + [[90, 0], [0, 90]])


def _newton(values: Reals) -> Reals:
    """Return the move, in strides, to the top of the parabola through a stencil's values."""
    rises = values[:, 1:] - values[:, :1]
    slopes, bends = (rises[:, ::2] - rises[:, 1::2]) / 2, rises[:, ::2] + rises[:, 1::2]
    if values.shape[1] == 3:
        return _along(slopes, bends)
    twist = (bends[:, 2] - bends[:, 0] - bends[:, 1]) / 2
    hessians = np.stack([bends[:, 0], twist, twist, bends[:, 1]], axis=1).reshape(-1, 2, 2)
    curvatures, axes = np.linalg.eigh(hessians)
    along = _along((slopes[:, None, :2] @ axes)[:, 0], curvatures)
    return (axes @ along[..., None])[..., 0]


def _along(slopes: Reals, curvatures: Reals) -> Reals:
    """Where the ground is not concave, go one stride uphill. Where it is flat, stay."""
    is_concave = curvatures < 0
    to_top = np.clip(slopes / np.where(is_concave, -curvatures, 1), -_LONGEST_MOVE, _LONGEST_MOVE)
    moves = np.where(is_concave, to_top, np.where(slopes < 0, -1.0, 1.0))
    relief = np.abs(slopes) + np.abs(curvatures)
    return moves * (relief > 1e-6 * relief.max(axis=1, keepdims=True))
