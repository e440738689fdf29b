"""The nearest beam, for a program that has no solution: a penalty method.

Unit gain, the nulls and the white-noise-gain constraint still hold. The rest become penalties:

    minimise  Σ cost (excess over an upper bound)² + Σ cost (shortfall below a lower bound)²
              + Σ cost |miss of a width equality|

The last is an exact (L1) penalty, so the width holds for as long as that is cheap; see Nocedal and
Wright, "Numerical Optimization", 2006, chapter 17. A second pass weighs the width less the more it
was missed, in favour of the sidelobes. The cost is strictly convex, and nil where the program is
just feasible, so the weights are continuous from the cells that meet the spec into those that miss.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.socp.program import Program, UpperBounds
from designer.socp.unknowns import Unknowns
from rtbeam.model.types import Complexes, Reals

# The weights of the width's and the falling mainlobe's penalties, against the sidelobes' costs.
_EQUALITY_PENALTY, _LOWER_PENALTY = 2.0, 600.0
# A width missed by this much amplitude is out of reach, and its penalty falls to this share.
_HOPELESS_MISS, _HOPELESS_SHARE = 0.25, 0.04
_HUBER_KNEE = 2e-4  # Below this miss the L1 penalty is quadratic, as Newton's method needs.
# A sidelobe nearly as high as the look is worse than a wrong width, so it costs far more.
_HIGH_SIDELOBE, _HIGH_SIDELOBE_PENALTY = 0.8, 100.0
_LOUDER_PENALTY = 3000.0  # And a direction that is louder than the look is worse still.
_WIDE_RADIUS = 100.0  # A lower bound is written as a disc so wide that its edge is straight.
_RIDGE = 1e-4  # A small cost on ‖y‖², which makes the minimum unique.
# Newton's method ends at a step shorter than _SETTLED; the caps bound its time where it stalls.
_SETTLED, _MOST_STEPS, _MOST_HALVINGS = 1e-4, 40, 12


class _HuberLoss(NamedTuple):
    """A loss on the excess over each radius: quadratic to the knee, then linear. (cells, rows)."""

    radii: Reals
    costs: Reals
    knees: Reals

    def total(self, offsets: Reals) -> Reals:
        """Return the loss for (..., cells, parts, rows) offsets from the centres."""
        excess = np.maximum(_sizes(offsets) - self.radii, 0)
        squared = np.minimum(excess, self.knees)
        return np.sum(self.costs * squared * (2 * excess - squared), axis=-1)


def nearest_weights(program: Program, peak: float) -> Complexes:
    """Return (cells, channels) weights. Upper bounds that scale with t are taken at t = `peak`."""
    equalities, lower, upper = program.equalities, program.lower_bounds, program.upper_bounds
    radii = np.maximum(upper.fixed + upper.scaled * peak - upper.margins, 0)
    high_penalties = np.where(radii > 1, _LOUDER_PENALTY, _HIGH_SIDELOBE_PENALTY)
    high_penalties = high_penalties * upper.costs * (upper.centres == 0)
    discs = UpperBounds(
        equalities.vectors, centres=equalities.values, costs=_EQUALITY_PENALTY / (2 * _HUBER_KNEE)
    ).joined(
        UpperBounds(lower.vectors, _WIDE_RADIUS, 0, lower.values + _WIDE_RADIUS, _LOWER_PENALTY),
        replace(upper, fixed=radii),
        replace(upper, fixed=np.maximum(radii, _HIGH_SIDELOBE), costs=high_penalties),
    )
    rows = np.arange(discs.fixed.shape[1]) - equalities.values.shape[1]
    knees = np.broadcast_to(np.where(rows < 0, _HUBER_KNEE, np.inf), discs.fixed.shape)
    unknowns = Unknowns(program.gain_and_nulls, program.opposites)
    affine = unknowns.affine(discs.vectors, discs.centres)
    radius = np.sqrt(np.maximum(program.max_norm**2 - unknowns.least_norm**2, 1e-24))

    values = np.zeros((len(radius), unknowns.size))
    if unknowns.size:
        _descend(affine, _HuberLoss(discs.fixed, discs.costs, knees), values, radius)
        miss = _width_miss(program, unknowns.weights(values))
        share = _HOPELESS_SHARE ** np.minimum(miss / _HOPELESS_MISS, 1)
        powers = np.select([rows < 0, rows < lower.values.shape[1]], [1, 2], 0)
        shares = share[:, None] ** powers
        _descend(affine, _HuberLoss(discs.fixed, shares * discs.costs, knees), values, radius)
    return unknowns.weights(values)


def _width_miss(program: Program, weights: Complexes) -> Reals:
    """Return each cell's worst miss of an equality, or half its mainlobe's total shortfall."""
    equalities, lower = program.equalities, program.lower_bounds
    misses = np.abs(np.vecdot(weights[:, None], equalities.vectors) - equalities.values)
    shortfalls = np.maximum(lower.values - np.vecdot(weights[:, None], lower.vectors).real, 0)
    return np.maximum(misses.max(axis=1, initial=0), shortfalls.sum(axis=1) / 2)


def _descend(affine: Reals, loss: _HuberLoss, values: Reals, radius: Reals) -> None:
    """Move `values` to the least loss, setting each cell aside once it has settled."""
    active = np.arange(len(radius))
    for _ in range(_MOST_STEPS):
        values[active], moving = _newton_step(affine, loss, values[active], radius[active])
        if not moving.any():
            return
        if not moving.all():
            active, affine = active[moving], affine[moving]
            loss = _HuberLoss(*(part[moving] for part in loss))


def _newton_step(
    affine: Reals, loss: _HuberLoss, values: Reals, radius: Reals
) -> tuple[Reals, NDArray[np.bool_]]:
    """Return better values within ‖y‖ ≤ radius, and whether each cell is still moving."""
    rows = affine[..., :-1]
    offsets = (rows @ values[:, None, :, None])[..., 0] + affine[..., -1]
    sizes = np.maximum(_sizes(offsets), 1e-30)
    excess = np.maximum(sizes - loss.radii, 0)
    row_weights = loss.costs * (excess > 0) / np.maximum(excess / loss.knees, 1)

    # Only the rows that some cell violates add to the gradient and the Hessian.
    over = row_weights.any(axis=0)
    violated, outward = rows[:, :, over], (offsets / sizes[:, None])[:, :, over]
    row_weights, excess, sizes = row_weights[:, over], excess[:, over], sizes[:, over]
    radial = np.einsum("cpk,cpkn->ckn", outward, violated)
    slope = ((row_weights * excess)[:, None] @ radial)[:, 0]
    curvature = _gram(radial, row_weights)
    if rows.shape[1] == 2:
        sideways = np.einsum("cpk,cpkn->ckn", outward[:, ::-1] * [[1], [-1]], violated)
        curvature += _gram(sideways, row_weights * excess / sizes)
    step = _within_ball(curvature, np.vecdot(curvature, values[:, None]) - slope, radius) - values

    change = (rows @ step[:, None, :, None])[..., 0]

    def cost(length: Reals) -> Reals:
        norms = np.sum((values + length[:, None] * step) ** 2, axis=1)
        return loss.total(offsets + length[:, None, None] * change) + _RIDGE * norms

    length = np.ones(len(values))
    before = cost(0 * length)
    for _ in range(_MOST_HALVINGS):
        if not (worse := cost(length) > before).any():
            break
        length[worse] /= 2
    moving = (np.linalg.norm(step, axis=1) > _SETTLED) & ~worse
    return values + (length * ~worse)[:, None] * step, moving


def _within_ball(curvature: Reals, linear: Reals, radius: Reals) -> Reals:
    """Minimise yᵀ (curvature + ridge) y − 2 linearᵀ y over ‖y‖ ≤ radius.

    This is the subproblem of Moré and Sorensen, "Computing a Trust Region Step", 1983.
    """
    levels, axes = np.linalg.eigh(curvature)
    levels = np.maximum(levels, 0) + _RIDGE
    along = np.vecdot(axes.mT, linear[:, None])
    # Newton's method on 1/‖y‖, which is nearly linear in the loading, rises steadily to the root.
    for _ in range(20):
        parts = along / levels
        square = np.vecdot(parts, parts)
        too_long = np.maximum(np.sqrt(square) / radius - 1, 0)
        if too_long.max() < 1e-10:
            break
        levels = levels + (too_long * square / (np.vecdot(parts, parts / levels) + 1e-300))[:, None]
    return np.vecdot(axes, parts[:, None]) / (1 + too_long[:, None])


def _gram(rows: Reals, scales: Reals) -> Reals:
    scaled = rows * np.sqrt(scales)[..., None]
    return scaled.mT @ scaled


def _sizes(offsets: Reals) -> Reals:
    return np.sqrt(np.sum(offsets**2, axis=-2))
