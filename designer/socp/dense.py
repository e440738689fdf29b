"""The program in the interior-point solver's terms. The unknowns are y, then t, then ‖w‖."""

from dataclasses import replace

import numpy as np

from designer.socp.algebra import Cones
from designer.socp.interior import minimise
from designer.socp.program import Program, Solution, Status
from designer.socp.unknowns import Unknowns
from rtbeam.model.types import Reals

# The columns that follow y's in each family of rows. A row times (y, t, ‖w‖, 1) lies in its cone.
_PEAK, _NORM, _ONE = -3, -2, -1

# A sample of the upper bounds has this many for each channel. It takes a few rounds to complete,
# so it pays only where it is a small share of a large program.
_ROWS_A_CHANNEL, _WORTH_SAMPLING, _MANY_ENTRIES = 8, 6, 125_000
_BROKEN, _NEARLY = 1e-5, 0.1  # An amplitude over a bound; and a share of the bound under it.
_GOLDEN = (5**0.5 - 1) / 2


def solve_dense(program: Program) -> Solution:
    """Solve a batch. Of very many upper bounds, only those that turn out to matter are used.

    That is the exchange method of Hettich and Kortanek, "Semi-Infinite Programming", 1993: solve on
    a sample of the bounds, add those that the answer breaks, and repeat. It ends at the same optimum.
    """
    bounds = program.upper_bounds
    cells, count, channels = bounds.vectors.shape
    stride = count // (_ROWS_A_CHANNEL * channels)
    if cells > 1 or stride < _WORTH_SAMPLING or count * channels < _MANY_ENTRIES:
        return _solve_whole(program)[0]
    used = np.zeros(count, dtype=bool)
    # The golden ratio spreads the sample over a grid of any row length.
    used[(np.arange(count // stride) * _GOLDEN % 1 * count).astype(int)] = True
    while True:
        solution, peaks = _solve_whole(replace(program, upper_bounds=bounds.of_rows(used)))
        excess = bounds.excess(solution.weights, peaks)[0]
        if solution.status[0] != Status.SOLVED or excess[~used].max(initial=0) <= _BROKEN:
            return solution
        # Bounds that nearly bind are the next to break, so they come too.
        sizes = (bounds.fixed + bounds.scaled * peaks[:, None])[0]
        shares = np.where(used, -np.inf, excess / np.maximum(sizes, 1e-9))
        worst = np.argsort(-shares)[: count // stride]
        used[worst[shares[worst] > -_NEARLY]] = True


def _solve_whole(program: Program) -> tuple[Solution, Reals]:
    """Also return t. The rare cell that defeats the dense solver goes to CVXPY and Clarabel."""
    unknowns = Unknowns(program.gain_and_nulls.joined(program.equalities), program.opposites)
    viable = unknowns.is_consistent & (unknowns.least_norm < program.max_norm)
    values = np.zeros((len(viable), unknowns.size + 2))
    status = np.full(len(viable), Status.INFEASIBLE, dtype=np.uint8)
    if viable.any():
        families = [
            _linear(program, unknowns),
            _upper_bounds(program, unknowns),
            _balls(program, unknowns),
        ]
        cones = Cones([family.shape[1:3] for family in families])
        flat = [family.reshape(len(family), -1, family.shape[-1]) for family in families]
        rows = np.concatenate(flat, axis=1)[slice(None) if viable.all() else viable]
        cost = np.append(np.zeros(unknowns.size), [1.0, program.regularisation])
        values[viable], status[viable] = minimise(cost, -rows[..., :_ONE], rows[..., _ONE], cones)
    weights = unknowns.weights(values[:, :-2])
    if (failed := status == Status.FAILED).any():
        from designer.socp.statement import solve_with_cvxpy

        weights[failed], status[failed] = solve_with_cvxpy(program.of_cells(failed))
        values[failed, -2] = program.upper_bounds.least_peak(weights)[failed]
    return Solution(weights, status), values[:, -2]


def _linear(program: Program, unknowns: Unknowns) -> Reals:
    lower_bounds = unknowns.affine(program.lower_bounds.vectors, program.lower_bounds.values)[:, :1]
    family = _empty_family(unknowns, 1, 3 + lower_bounds.shape[2])
    family[:, 0, 0, _PEAK] = 1
    family[:, 0, 1, _PEAK], family[:, 0, 1, _ONE] = -1 / program.max_peak, 1
    family[:, 0, 2, _NORM], family[:, 0, 2, _ONE] = -1 / program.max_norm, 1
    _place(family[:, :, 3:], lower_bounds)
    return family


def _upper_bounds(program: Program, unknowns: Unknowns) -> Reals:
    upper_bounds = program.upper_bounds
    family = _empty_family(unknowns, 1 + unknowns.parts, upper_bounds.fixed.shape[1])
    family[:, 0, :, _PEAK], family[:, 0, :, _ONE] = upper_bounds.scaled, upper_bounds.fixed
    family[:, 0, :, _NORM] = -upper_bounds.margins
    _place(family[:, 1:], unknowns.affine(upper_bounds.vectors, upper_bounds.centres))
    if unknowns.parts == 2:
        return family
    # A real pattern's |P| ≤ r is r + P ≥ 0 and r − P ≥ 0, which are cheaper than a cone.
    return np.concatenate([family[:, :1] + family[:, 1:], family[:, :1] - family[:, 1:]], axis=2)


def _balls(program: Program, unknowns: Unknowns) -> Reals:
    """The norm's cone and the fit's, which QR brings down to the same size."""
    size = unknowns.size
    family = _empty_family(unknowns, size + 2, 2)
    family[:, 0, 0, _NORM], family[:, 1, 0, _ONE] = 1, unknowns.least_norm
    family[:, 2:, 0, :size] = np.eye(size)
    fit = unknowns.affine(program.fit.vectors, program.fit.values)
    triangle = np.asarray(np.linalg.qr(fit.reshape(len(fit), -1, size + 1), mode="r"))
    family[:, 0, 1, _ONE] = 1
    _place(family[:, 1 : 1 + triangle.shape[1], 1], triangle)
    return family


def _empty_family(unknowns: Unknowns, size: int, count: int) -> Reals:
    return np.zeros((len(unknowns.origin), size, count, unknowns.size + 3))


def _place(rows: Reals, affine: Reals) -> None:
    rows[..., :_PEAK], rows[..., _ONE] = affine[..., :-1], affine[..., -1]
