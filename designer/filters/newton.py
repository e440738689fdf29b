"""Newton's method for the filters' problem, with conjugate gradients for each step.

The Hessian is Bᴴ diag(H) B, for one small block H at each frequency, so it is never formed. Were
the filters long enough to treat each frequency alone, Bᴴ diag(H⁻¹) B would be its inverse. With H
blurred as the filters blur it, that is the preconditioner: the block form of Chan, "An Optimal
Circulant Preconditioner for Toeplitz Systems", 1988.

A complex vector is viewed as its real and imaginary parts in turn, so each block is real.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.sparse.linalg import LinearOperator, cg

from designer.filters.problem import Discs, FilterProblem
from rtbeam.model.types import Complexes, Reals

_MOST_STEPS, _SETTLED = 25, 0.03  # It ends once a step saves less than this share of the loss.
_NEGLIGIBLE_LOSS = 2e-3  # Or once no term is over this: a sidelobe that is 0.2 dB too high.
# While a term is over this a cell may be missed, so steps that save much less are still worth it.
_TELLING_LOSS, _PATIENCE = 0.01, 0.2
_MOST_GRADIENTS, _STEP_TOLERANCE = 80, 0.05  # A rough step serves while the bounds in play change.
# The filters blur each frequency into its neighbours. This is its half width, in frequencies.
_BLUR = 1.0
# A bound counts in the Hessian from just inside it, or steps would keep crossing it: from where
# being as far outside would cost this much.
_NEAR = 1e-6


def solve_filters(
    problem: FilterProblem, settled: float = _SETTLED, negligible: float = _NEGLIGIBLE_LOSS
) -> Complexes:
    """Return the (unknowns, channels) change x."""
    shape = (problem.basis.shape[1], problem.start.shape[1])
    change = np.zeros(shape, dtype=float if problem.is_real else complex)
    for _ in range(_MOST_STEPS):
        here = _Loss(problem, change)
        if here.worst_term < negligible:
            break
        step = _newton_step(problem, change, *here.derivatives())
        length, loss = here.best_along(step)
        change = change + length * step
        if here.loss - loss < settled * loss * (
            _PATIENCE if here.worst_term > _TELLING_LOSS else 1
        ):
            break
    return change


class _Loss:
    """The loss at one value of x, and near it."""

    def __init__(self, problem: FilterProblem, change: Complexes) -> None:
        self._problem, self._change = problem, change
        self._responses = problem.start + problem.basis @ change
        self._offsets = [_pattern(each, self._responses) - each.centres for each in problem.discs]
        self._pull = _times(problem.metrics, self._responses - problem.wanted)
        errors = np.vecdot(self._responses - problem.wanted, self._pull).real
        self._smooth = errors.sum() + np.vdot(change, problem.strays[:, None] * change).real
        terms = [self._norm_losses(self._responses)] + [
            _hinge_losses(offsets, discs.radii, discs.costs)
            for discs, offsets in zip(problem.discs, self._offsets, strict=True)
        ]
        self.loss = self._smooth + sum(each.sum(dtype=float) for each in terms)
        self.worst_term = max(each.max() for each in (errors, *terms))

    def derivatives(self) -> tuple[Complexes, Reals]:
        """Return half of each frequency's gradient, and of its Hessian."""
        problem, responses = self._problem, self._responses
        slopes, metrics = self._pull.copy().view(float), problem.metrics
        blocks = np.kron(metrics.real, np.eye(2)) + np.kron(metrics.imag, [[0, -1], [1, 0]])
        for discs, offsets in zip(problem.discs, self._offsets, strict=True):
            slope, block = _disc_derivatives(discs, offsets)
            slopes[discs.rows] += slope
            blocks[discs.rows] += block
        norms = np.linalg.norm(responses, axis=1) + 1e-30
        excess, outward = np.maximum(norms - problem.max_norms, 0), responses.view(float)
        costs = problem.norm_cost / problem.max_norms**2
        costs = costs * _is_in_play(norms - problem.max_norms, costs)
        outward, sideways = outward / norms[:, None], costs * excess / norms
        slopes += (costs * excess)[:, None] * outward
        blocks += (costs - sideways)[:, None, None] * outward[:, :, None] * outward[:, None]
        np.einsum("fii->fi", blocks)[:] += sideways[:, None]
        return slopes.view(complex), blocks

    def best_along(self, step: Complexes) -> tuple[float, float]:
        """Return the best length of a step, and the loss there."""
        problem = self._problem
        moved, strayed = problem.basis @ step, problem.strays[:, None] * step
        slope = 2 * (np.vdot(moved, self._pull) + np.vdot(self._change, strayed)).real
        bend = (np.vdot(moved, _times(problem.metrics, moved)) + np.vdot(step, strayed)).real
        # A disc is convex, so one that holds both ends of the step holds all of it.
        in_play = []
        for discs, offsets in zip(problem.discs, self._offsets, strict=True):
            shifts = _pattern(discs, moved)
            rows = np.maximum(np.abs(offsets), np.abs(offsets + 2 * shifts)) > discs.radii
            in_play.append([each[rows] for each in (offsets, shifts, discs.radii, discs.costs)])
        offsets, shifts, radii, costs = map(np.concatenate, zip(*in_play, strict=True))

        def loss(length: float) -> float:
            smooth = self._smooth + length * (slope + length * bend)
            hinges = _hinge_losses(offsets + length * shifts, radii, costs).sum(dtype=float)
            return smooth + hinges + self._norm_losses(self._responses + length * moved).sum()

        best = minimize_scalar(loss, bounds=(0, 2), method="bounded", options={"xatol": 0.01})
        return (float(best.x), float(best.fun)) if best.fun < self.loss else (0.0, self.loss)

    def _norm_losses(self, responses: Complexes) -> Reals:
        excess = np.linalg.norm(responses, axis=1) / self._problem.max_norms - 1
        return self._problem.norm_cost * np.maximum(excess, 0) ** 2


def _disc_derivatives(discs: Discs, offsets: Complexes) -> tuple[Reals, Reals]:
    """Only the discs that are in play at each frequency add to its gradient and its Hessian."""
    sizes = np.abs(offsets) + 1e-20
    in_play = _is_in_play(sizes - discs.radii, discs.costs)
    chosen = np.argsort(~in_play, axis=1, kind="stable")[:, : in_play.sum(axis=1).max()]
    rows = np.arange(len(chosen))[:, None], chosen
    sizes, costs = sizes[rows].astype(float), (discs.costs * in_play)[rows]
    excess = np.maximum(sizes - discs.radii[rows], 0)
    turns = np.where(sizes > 1e-19, offsets[rows] / sizes, 1)
    outward = discs.vectors[rows].conj() * turns[..., None]
    radial, sideways = outward.view(float), (1j * outward).view(float)
    block = (radial * costs[..., None]).mT @ radial
    block += (sideways * (costs * excess / sizes)[..., None]).mT @ sideways
    return ((costs * excess)[:, None] @ radial)[:, 0], block


def _newton_step(
    problem: FilterProblem, change: Complexes, slopes: Complexes, blocks: Reals
) -> Complexes:
    # A rough step needs only single precision, which is twice as fast.
    kind = np.float32 if problem.is_real else np.complex64
    strays, basis = problem.strays[:, None].astype(np.float32), problem.basis.astype(np.complex64)
    places = np.arange(len(blocks))
    blur = 1 / (1 + ((places[:, None] - places) / _BLUR) ** 2)
    blurred = np.tensordot(blur / blur.sum(axis=1, keepdims=True), blocks, 1)
    blocks, inverses = blocks.astype(np.float32), np.linalg.inv(blurred).astype(np.float32)
    # For real taps B is taken as its real parts over its imaginary ones, which halves the work.
    split = np.concatenate([basis.real, basis.imag]) if problem.is_real else basis
    adjoint = np.ascontiguousarray(split.conj().T)

    def back(values: Complexes) -> Complexes:
        return adjoint @ (np.concatenate([values.real, values.imag]) if problem.is_real else values)

    def through(matrices: Reals, values: Complexes) -> Complexes:
        moved = split @ values
        if problem.is_real:
            moved = moved[: len(basis)] + 1j * moved[len(basis) :]
        return back(_times(matrices, moved.view(np.float32)).view(np.complex64))

    def operator(matrices: Reals, diagonal: Reals | float) -> LinearOperator:
        def apply(flat: Reals) -> Reals:
            values: NDArray[Any] = flat.view(kind).reshape(change.shape)
            return (through(matrices, values) + diagonal * values).view(np.float32).ravel()

        return LinearOperator((change.view(float).size,) * 2, apply, dtype=np.float32)

    downhill = -(back(slopes) + strays * change).astype(kind).view(np.float32).ravel()
    step, _ = cg(
        operator(blocks, strays),
        downhill,
        M=operator(inverses, 0.0),
        rtol=_STEP_TOLERANCE,
        maxiter=_MOST_GRADIENTS,
    )
    return step.view(kind).reshape(change.shape).astype(change.dtype)


def _is_in_play(excess: Reals, costs: Reals) -> NDArray[np.bool_]:
    return (excess > 0) | (costs * excess**2 < _NEAR) & (costs > 0)


def _pattern(discs: Discs, responses: Complexes) -> Complexes:
    return _times(discs.vectors, responses[discs.rows].astype(discs.vectors.dtype))


def _hinge_losses(offsets: Complexes, radii: Reals, costs: Reals) -> Reals:
    return costs * np.maximum(np.abs(offsets) - radii, 0) ** 2


def _times(matrices: NDArray[Any], vectors: NDArray[Any]) -> NDArray[Any]:
    return (matrices @ vectors[..., None])[..., 0]
