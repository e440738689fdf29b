"""The nearest beam, for a program that has no solution.

Unit gain, the nulls and the white-noise-gain floor still hold. Everything else is charged for:

    minimise  Σ cost (excess over a ceiling)²  +  Σ (shortfall below a floor)²  +  Σ price |pin's miss|

A pin's miss is charged in proportion, so the width is held exactly for as long as that is cheap,
and then gives way. The cost is strictly convex, and nil where the program can just be solved, so
the weights carry on smoothly from the cells that meet the spec into those that cannot.
"""

from typing import NamedTuple

import numpy as np

from designer.cones.program import Ceilings, Program
from designer.cones.unknowns import Unknowns
from rtbeam.model.types import Complexes, Reals

_PIN_PRICE = 2.0
_PIN_KNEE = 2e-4
_FLOOR_COST = 30.0
# A floor is the near edge of a disc so wide that it is straight.
_FLOOR_RADIUS = 100.0
_NORM_COST = 1e-4
_MOST_STEPS = 60
_SETTLED = 1e-5
_LENGTHS = 2.0 ** np.arange(0, -12, -1)


class _Charges(NamedTuple):
    """Each is (cells, rows). The charge grows as the square of the excess until the knee."""

    radii: Reals
    costs: Reals
    knees: Reals

    def total(self, offsets: Reals) -> Reals:
        """Return the charge for (..., cells, parts, rows) offsets from the centres."""
        excess = np.maximum(_sizes(offsets) - self.radii, 0)
        squared = np.minimum(excess, self.knees)
        return np.sum(self.costs * squared * (2 * excess - squared), axis=-1)


def nearest_weights(program: Program, peak: float) -> Complexes:
    """Return (cells, channels) weights. Ceilings that scale with t are taken at t = `peak`."""
    pins, floors = program.pins, program.floors
    discs = Ceilings(pins.vectors, centres=pins.values, costs=_PIN_PRICE / (2 * _PIN_KNEE)).joined(
        Ceilings(floors.vectors, _FLOOR_RADIUS, 0, floors.values + _FLOOR_RADIUS, _FLOOR_COST),
        program.ceilings,
    )
    knees = np.full(discs.fixed.shape, np.inf)
    knees[:, : pins.values.shape[1]] = _PIN_KNEE
    charges = _Charges(discs.fixed + discs.scaled * peak, discs.costs, knees)
    unknowns = Unknowns(program.held, program.opposites)
    affine = unknowns.affine(discs.vectors, discs.centres)
    room = np.sqrt(np.maximum(program.max_norm**2 - unknowns.least_norm**2, 1e-24))

    values = np.zeros((len(room), unknowns.size))
    active = np.arange(len(room) if unknowns.size else 0)
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        values[active], moving = _newton_step(affine, charges, values[active], room[active])
        if not moving.all():
            active, affine = active[moving], affine[moving]
            charges = _Charges(*(part[moving] for part in charges))
    return unknowns.weights(values)


def _newton_step(
    affine: Reals, charges: _Charges, values: Reals, room: Reals
) -> tuple[Reals, Reals]:
    """Return better values within ‖y‖ ≤ room, and whether each cell is still on the move."""
    rows = affine[..., :-1]
    offsets = (rows @ values[:, None, :, None])[..., 0] + affine[..., -1]
    sizes = np.maximum(_sizes(offsets), 1e-30)
    excess = np.maximum(sizes - charges.radii, 0)
    stiffness = charges.costs * (excess > 0) / np.maximum(excess / charges.knees, 1)

    # Only the rows over their ceiling in some cell pull on the weights.
    over = stiffness.any(axis=0)
    pulling, outward = rows[:, :, over], (offsets / sizes[:, None])[:, :, over]
    stiffness, excess, sizes = stiffness[:, over], excess[:, over], sizes[:, over]
    radial = np.einsum("cpk,cpkn->ckn", outward, pulling)
    slope = ((stiffness * excess)[:, None] @ radial)[:, 0]
    curvature = _gram(radial, stiffness)
    if rows.shape[1] == 2:
        sideways = np.einsum("cpk,cpkn->ckn", outward[:, ::-1] * [[1], [-1]], pulling)
        curvature += _gram(sideways, stiffness * excess / sizes)
    step = _within_ball(curvature, np.vecdot(curvature, values[:, None]) - slope, room) - values

    change = (rows @ step[:, None, :, None])[..., 0]

    def cost(length: Reals) -> Reals:
        norms = np.sum((values + length[:, None] * step) ** 2, axis=1)
        return charges.total(offsets + length[:, None, None] * change) + _NORM_COST * norms

    length = np.ones(len(values))
    before = cost(0 * length)
    for _ in _LENGTHS:
        if not (worse := cost(length) > before).any():
            break
        length[worse] /= 2
    moving = (np.linalg.norm(step, axis=1) > _SETTLED) & ~worse
    return values + (length * ~worse)[:, None] * step, moving


def _within_ball(curvature: Reals, pull: Reals, room: Reals) -> Reals:
    """Minimise yᵀ (curvature + norm cost) y − 2 pullᵀ y over ‖y‖ ≤ room."""
    levels, axes = np.linalg.eigh(curvature)
    levels = np.maximum(levels, 0) + _NORM_COST
    along = np.vecdot(axes.mT, pull[:, None])
    # Newton's method on 1/‖y‖, which is nearly linear in the loading, rises steadily to the root.
    for _ in range(20):
        parts = along / levels
        square = np.vecdot(parts, parts)
        too_long = np.maximum(np.sqrt(square) / room - 1, 0)
        if too_long.max() < 1e-10:
            break
        levels = levels + (too_long * square / (np.vecdot(parts, parts / levels) + 1e-300))[:, None]
    return np.vecdot(axes, parts[:, None]) / (1 + too_long[:, None])


def _gram(rows: Reals, scales: Reals) -> Reals:
    scaled = rows * np.sqrt(scales)[..., None]
    return scaled.mT @ scaled


def _sizes(offsets: Reals) -> Reals:
    return np.sqrt(np.sum(offsets**2, axis=-2))
