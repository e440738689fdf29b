"""Find the peaks of a map on the search grid, and then between its points."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rtbeam.doa.grid import SearchGrid
from rtbeam.model.directions import directions_of, tangents_at, unit_vectors
from rtbeam.model.types import Reals

Score = Callable[[Reals], Reals]
"""Maps (starts, trials, 2) directions to (starts, trials) values."""

# Newton's method lands in a few rounds. One that has not by now is creeping along a ridge.
_MOST_ROUNDS = 8
# In strides: a parabola says little about ground far beyond its stencil.
_LONGEST_MOVE = 2.0
# Each landing shrinks the stencil by this, and so the parabola's own error by its square.
_SHRINK = 4.0
# The sine of the angle from a flat array's plane, within which slopes on the sphere mislead.
_NEAR_HORIZON = 0.2


def highest_peaks(
    grid: SearchGrid, values: Reals, count: int, least: float = -np.inf
) -> NDArray[np.intp]:
    """Return up to `count` points that stand above all their neighbours, highest first."""
    high = np.flatnonzero(values >= least)
    order = high[np.argsort(-values[high], kind="stable")]
    ranks = np.full(len(values), len(values), np.int32)
    ranks[order] = np.arange(len(order))
    near = grid.neighbours
    is_peak = np.minimum.reduceat(ranks.take(near.indices), near.indptr[:-1]) == ranks
    return order[is_peak[order]][:count]


def climb(grid: SearchGrid, score: Score, starts_deg: Reals, refinements: int) -> Reals:
    """Move (starts, 2) directions uphill, by Newton steps on a stencil that shrinks as they land.

    The stencil lies in the plane that touches the sphere, so the poles need no special care.
    """
    if not len(starts_deg) or not grid.is_free.any():
        return starts_deg
    stencil = _STENCILS[int(grid.is_free.sum())]
    # Only the finest climbs give the horizon its special care.
    directions_deg = _leave_horizon(grid, score, starts_deg) if refinements > 2 else starts_deg
    landings = np.zeros(len(starts_deg))
    best_deg, heights = directions_deg, np.full(len(starts_deg), -1e300)
    for rounds_left in range(_MOST_ROUNDS, 0, -1):
        toward, tangents = (
            unit_vectors(directions_deg),
            tangents_at(directions_deg)[:, grid.is_free],
        )
        scale = _SHRINK ** -np.minimum(landings, refinements + 1)
        strides = tangents * (grid.steps_rad(tangents) * scale[:, None])[..., None]
        values = score(directions_of(toward[:, None] + stencil @ strides))
        # In a narrow ridge a wide stencil can lead downhill. Then go back, and take a finer one.
        has_fallen = values[:, 0] < heights - 1e-9 * np.abs(heights)
        heights = np.maximum(values[:, 0], heights)
        best_deg = np.where(has_fallen[:, None], best_deg, directions_deg)
        moved_deg = grid.confine(directions_of(toward + (_newton(values)[:, None] @ strides)[:, 0]))
        directions_deg = np.where(has_fallen[:, None], best_deg, moved_deg)
        # What was gained after confinement, in strides: pressing against an edge is no progress.
        gained = np.vecdot(strides, (unit_vectors(moved_deg) - toward)[:, None])
        has_landed = np.abs(gained / np.vecdot(strides, strides)).max(axis=1) < 0.9
        landings += has_landed | has_fallen | (rounds_left <= refinements)
        if landings.min() >= refinements and not has_fallen.any():
            break
    return directions_deg


# The points, in strides, that fix a parabola along one axis and along two.
_STENCILS = {
    1: np.array([[0.0], [1], [-1]]),
    2: np.array([[0.0, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [-1, -1]]),
}


def _leave_horizon(grid: SearchGrid, score: Score, starts_deg: Reals) -> Reals:
    """Climb in direction cosines, for starts that lie in the plane of a flat array.

    There the phases hardly change with the angle from the plane, and slopes on the sphere mislead.
    """
    axes, normal, toward = grid.axes, grid.normal, unit_vectors(starts_deg)
    if normal is None or len(axes) != 2 or not grid.is_free.all():
        return starts_deg
    if not np.any(np.abs(toward @ normal) < _NEAR_HORIZON):
        return starts_deg
    sides = np.where(toward @ normal + 1e-6 * normal[2] < 0, -1.0, 1.0)[:, None, None]
    strides, cosines = grid.steps_rad(axes), toward @ axes.T

    def lifted(flat: Reals) -> Reals:
        heights = np.sqrt(np.maximum(1 - np.sum(flat**2, axis=-1, keepdims=True), 0))
        return directions_of(flat @ axes + sides * heights * normal)

    for _ in range(_MOST_ROUNDS // 2):
        centres = cosines - np.sign(cosines) * strides
        moved = centres + strides * _newton(
            score(lifted(centres[:, None] + _STENCILS[2] * strides))
        )
        moved /= np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), 1)
        cosines, has_landed = moved, np.abs((moved - cosines) / strides).max() < 0.9
        if has_landed:
            break
    ends_deg = grid.confine(lifted(cosines[:, None])[:, 0])
    # On a sharp peak the stencil is too wide, and can lead downhill.
    heights = score(np.stack([starts_deg, ends_deg], axis=1))
    return np.where(heights[:, 1:] >= heights[:, :1], ends_deg, starts_deg)


def _newton(values: Reals) -> Reals:
    """Return the move, in strides, to the top of the parabola through a stencil's values."""
    rises = values[:, 1:] - values[:, :1]
    slopes, bends = (rises[:, ::2] - rises[:, 1::2]) / 2, rises[:, ::2] + rises[:, 1::2]
    if values.shape[1] == 3:
        return _along(slopes, bends)
    twist = (bends[:, 2] - bends[:, 0] - bends[:, 1]) / 2
    hessians = np.stack([bends[:, 0], twist, twist, bends[:, 1]], axis=1).reshape(-1, 2, 2)
    curvatures, axes = np.linalg.eigh(hessians)
    # At the horizon of a flat array there is no slope either way, and only up is searched.
    axes *= np.where(axes[:, 1:] < 0, -1, 1)
    along = _along((slopes[:, None, :2] @ axes)[:, 0], curvatures)
    return (axes @ along[..., None])[..., 0]


def _along(slopes: Reals, curvatures: Reals) -> Reals:
    """Where the ground is not concave, go one stride uphill. Where it is flat, stay."""
    is_concave = curvatures < 0
    to_top = np.clip(slopes / np.where(is_concave, -curvatures, 1), -_LONGEST_MOVE, _LONGEST_MOVE)
    moves = np.where(is_concave, to_top, np.where(slopes < -1e-6 * curvatures, -1.0, 1.0))
    relief = np.abs(slopes) + np.abs(curvatures)
    return moves * (relief > 1e-6 * relief.max(axis=1, keepdims=True))
