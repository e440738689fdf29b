"""The program in the interior-point solver's terms. The unknowns are y, then t, then ‖w‖."""

import numpy as np

from designer.socp.algebra import Cones
from designer.socp.interior import minimise
from designer.socp.program import Program, Solution, Status
from designer.socp.unknowns import Unknowns
from rtbeam.model.types import Reals

# The columns that follow y's in each family of rows. A row times (y, t, ‖w‖, 1) lies in its cone.
_PEAK, _NORM, _ONE = -3, -2, -1


def solve_dense(program: Program) -> Solution:
    """Solve a batch. The rare cell that defeats the dense solver goes to CVXPY and Clarabel."""
    return solve_with_peaks(program)[0]


def solve_with_peaks(program: Program, roughness: float = 1.0) -> tuple[Solution, Reals]:
    """Return the solution and each cell's t, to `roughness` times the usual tolerances."""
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
        values[viable], status[viable] = minimise(
            cost, -rows[..., :_ONE], rows[..., _ONE], cones, roughness
        )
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
