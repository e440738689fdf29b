"""A dense interior-point solver for a batch of problems: minimise cᵀx with h − G x in the cones.

Beam problems are small and fully dense. General solvers factorise them as sparse, one at a time;
here each step is one batched matrix product for all the cells. It is Mehrotra's predictor and
corrector on the self-dual embedding, so it ends with a solution or a proof that there is none.
After Vandenberghe, "The CVXOPT linear and quadratic cone program solvers", 2010.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.socp.algebra import Cones, Scaling
from designer.socp.program import Status
from rtbeam.model.types import Reals

_MOST_STEPS = 60  # A cell that has not converged by then has failed, and goes to Clarabel.
# Feasibility and duality gap: far finer than the 0.01 dB to which any beam is judged.
_RESIDUAL, _RELATIVE_GAP, _ABSOLUTE_GAP = 1e-7, 1e-6, 1e-8
# Rounding can stop a cell short of those; within this factor of them it still counts as solved.
_LOOSE_FACTOR = 300.0
_CERTIFICATE = 1e-5  # z certifies infeasibility once ‖Gᵀz‖ is below this share of −hᵀz.
_TOWARD_BOUNDARY = 0.99  # A step stops short of the cones' boundary, where W is singular.
_RIDGE = 1e-14  # Diagonal loading, so that rounding cannot make the normal equations singular.


class _Point(NamedTuple):
    """An iterate: x, the slack s and the dual z, scaled by τ. κ grows if there is no solution."""

    x: Reals
    s: Reals
    z: Reals
    tau: Reals
    kappa: Reals


def minimise(
    cost: Reals, matrix: Reals, bound: Reals, cones: Cones, roughness: float = 1.0
) -> tuple[Reals, NDArray[np.uint8]]:
    """Take c (unknowns,), G (cells, rows, unknowns) and h (cells, rows). Return x and `Status`."""
    cells = len(bound)
    best, best_error = np.zeros((cells, len(cost))), np.full(cells, np.inf)
    status = np.full(cells, Status.FAILED, dtype=np.uint8)
    centre, ones = np.tile(cones.identity, (cells, 1)), np.ones((cells, 1))
    point = _Point(np.zeros_like(best), centre, centre, ones, ones)
    active = np.arange(cells)
    # A cell that breaks down turns to NaN, and is dropped without harming the others.
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            residuals = _residuals(cost, matrix, bound, point)
            error, is_infeasible = _progress(cost, bound, point, residuals)
            error /= roughness
            better = error < best_error[active]
            best[active[better]] = (point.x / point.tau)[better]
            best_error[active[better]] = error[better]
            status[active[is_infeasible]] = Status.INFEASIBLE
            goes_on = (error > 1) & ~is_infeasible & (better | (best_error[active] > _LOOSE_FACTOR))
            if not goes_on.any():
                break
            if not goes_on.all():
                active, matrix, bound = active[goes_on], matrix[goes_on], bound[goes_on]
                point = _Point(*(part[goes_on] for part in point))
                residuals = [part[goes_on] for part in residuals]
            try:
                point = _advance(cost, matrix, bound, cones, point, residuals)
            except np.linalg.LinAlgError:
                break
    status[best_error <= _LOOSE_FACTOR] = Status.SOLVED
    return best, status


def _residuals(cost: Reals, matrix: Reals, bound: Reals, point: _Point) -> list[Reals]:
    x, s, z, tau, kappa = point
    return [
        _left(z, matrix) + cost * tau,
        _right(matrix, x) + s - bound * tau,
        kappa + _dot(x, cost) + _dot(bound, z),
    ]


def _progress(
    cost: Reals, bound: Reals, point: _Point, residuals: list[Reals]
) -> tuple[Reals, NDArray[np.bool_]]:
    """Return each cell's error, in tolerances, and whether z proves it infeasible."""
    x, s, z, tau, kappa = point
    dual, primal = (np.abs(part).max(axis=1, keepdims=True) / tau for part in residuals[:2])
    allowed_gap = _ABSOLUTE_GAP + _RELATIVE_GAP * np.abs(_dot(x, cost)) / tau
    error = np.maximum(np.maximum(dual / 10, primal) / _RESIDUAL, _dot(s, z) / tau**2 / allowed_gap)
    dual_error = np.linalg.norm(residuals[0] - cost * tau, axis=1, keepdims=True)
    # Rounding may keep the proof from getting any tighter, but by then τ has collapsed.
    tolerance = np.where(tau < _CERTIFICATE * kappa, np.sqrt(_CERTIFICATE), _CERTIFICATE)
    return error[:, 0], (dual_error < -tolerance * _dot(bound, z))[:, 0]


def _advance(
    cost: Reals, matrix: Reals, bound: Reals, cones: Cones, point: _Point, residuals: list[Reals]
) -> _Point:
    """Take one step: an affine-scaling predictor, then Mehrotra's centring corrector."""
    _, s, z, tau, kappa = point
    scaling = Scaling(cones, s, z)
    scaled_z = scaling.apply(z)
    rows, offsets, misses = (scaling.apply(a, inverse=True) for a in (matrix, bound, residuals[1]))
    normal = rows.mT @ rows
    np.einsum("cii->ci", normal)[:] *= 1 + _RIDGE

    def least_squares(targets: Reals, gradient: Reals) -> tuple[Reals, Reals]:
        dx = np.linalg.solve(normal, (_left(targets, rows) - gradient)[..., None])[..., 0]
        return dx, _right(rows, dx) - targets

    x_per_tau, z_per_tau = least_squares(offsets, cost)

    def direction(share: Reals | float, wanted: Reals, wanted_kappa: Reals) -> _Point:
        """Newton's step that removes `share` of the residuals, with s and z in scaled terms."""
        dx, dz = least_squares(-share * misses - wanted, share * residuals[0])
        dtau = share * residuals[2] + wanted_kappa / tau + _dot(dx, cost) + _dot(offsets, dz)
        dtau /= kappa / tau + _dot(z_per_tau, z_per_tau)
        dz += dtau * z_per_tau
        return _Point(
            dx + dtau * x_per_tau, wanted - dz, dz, dtau, (wanted_kappa - kappa * dtau) / tau
        )

    def step_length(step: _Point, fraction: float) -> Reals:
        inside = np.maximum(*(cones.inverse_step(scaled_z, part) for part in (step.s, step.z)))
        ends = np.maximum(-step.tau / tau, -step.kappa / kappa)
        return 1 / np.maximum(np.maximum(inside[:, None], ends) / fraction, 1)

    affine = direction(1.0, -scaled_z, -tau * kappa)
    centring = (1 - step_length(affine, 1.0)) ** 3
    gap = centring * (_dot(s, z) + tau * kappa) / (cones.degree + 1)
    correction = cones.quotient(gap * cones.identity - cones.product(affine.s, affine.z), scaled_z)
    step = direction(
        1 - centring, correction - scaled_z, gap - tau * kappa - affine.tau * affine.kappa
    )
    length = step_length(step, _TOWARD_BOUNDARY)
    step = step._replace(s=scaling.apply(step.s), z=scaling.apply(step.z, inverse=True))
    return _Point(*(old + length * change for old, change in zip(point, step, strict=True)))


def _dot(first: Reals, second: Reals) -> Reals:
    return np.vecdot(first, second)[:, None]


def _left(vectors: Reals, matrices: Reals) -> Reals:
    return (vectors[:, None] @ matrices)[:, 0]


def _right(matrices: Reals, vectors: Reals) -> Reals:
    return (matrices @ vectors[..., None])[..., 0]
