"""The program as CVXPY states it and Clarabel solves it: the reference for the dense solver."""

import warnings

import cvxpy as cp
import numpy as np

from designer.socp.program import ConstraintRows, Program, Solution, Status
from rtbeam.model.types import Complexes


def solve_with_cvxpy(program: Program) -> Solution:
    weights, status = zip(*(_solve(program, n) for n in range(len(program.max_norm))), strict=True)
    return Solution(np.array(weights), np.array(status, dtype=np.uint8))


def _solve(program: Program, cell: int) -> tuple[Complexes, Status]:
    weights = cp.Variable(program.gain_and_nulls.vectors.shape[-1], complex=True)
    peak = cp.Variable(nonneg=True)

    def pattern(rows: ConstraintRows) -> cp.Expression:
        return rows.vectors[cell] @ cp.conj(weights)

    exact = program.gain_and_nulls.joined(program.equalities)
    upper_bounds, lower_bounds, fit = program.upper_bounds, program.lower_bounds, program.fit
    constraints = [cp.norm(weights) <= program.max_norm[cell], peak <= program.max_peak]
    if exact.values.size:
        constraints.append(pattern(exact) == exact.values[cell])
    if upper_bounds.fixed.size:
        allowed = upper_bounds.fixed[cell] + upper_bounds.scaled[cell] * peak
        if upper_bounds.margins.any():
            allowed = allowed - upper_bounds.margins[cell] * cp.norm(weights)
        constraints.append(cp.abs(pattern(upper_bounds) - upper_bounds.centres[cell]) <= allowed)
    if lower_bounds.values.size:
        constraints.append(cp.real(pattern(lower_bounds)) >= lower_bounds.values[cell])
    if fit.values.size:
        constraints.append(cp.norm(pattern(fit) - fit.values[cell]) <= 1)
    problem = cp.Problem(cp.Minimize(peak + program.regularisation * cp.norm(weights)), constraints)

    nothing = np.zeros(weights.size, dtype=complex)
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # "inaccurate"
            problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return nothing, Status.FAILED
    if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return np.asarray(weights.value), Status.SOLVED
    is_infeasible = problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)
    return nothing, Status.INFEASIBLE if is_infeasible else Status.FAILED
