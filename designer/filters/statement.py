"""The filters' problem as CVXPY states it: the reference for Newton's method."""

import cvxpy as cp
import numpy as np

from designer.filters.problem import FilterProblem
from rtbeam.model.types import Complexes


def stated(problem: FilterProblem) -> tuple[cp.Variable, cp.Expression]:
    """Return the (unknowns, channels) variable, and the loss to minimise."""
    shape = (problem.basis.shape[1], problem.start.shape[1])
    change = cp.Variable(shape, complex=not problem.is_real)
    responses = problem.start + problem.basis @ change
    terms = [cp.sum_squares(cp.multiply(np.sqrt(problem.strays)[:, None], change))]
    for row, metric in enumerate(problem.metrics):
        root = np.linalg.cholesky(metric).conj().T
        terms.append(cp.sum_squares(root @ (responses[row] - problem.wanted[row])))
        too_long = cp.pos(cp.norm(responses[row]) / problem.max_norms[row] - 1)
        terms.append(problem.norm_cost * cp.square(too_long))
    for discs in problem.discs:
        for place, row in enumerate(range(discs.rows.start, discs.rows.stop)):
            pattern = discs.vectors[place].astype(complex) @ responses[row]
            excess = cp.pos(cp.abs(pattern - discs.centres[place]) - discs.radii[place])
            terms.append(discs.costs[place] @ cp.square(excess))
    return change, cp.sum(terms)


def solve_with_cvxpy(problem: FilterProblem) -> Complexes:
    """Return the change x. This is for small problems: Clarabel sees no structure in it."""
    change, loss = stated(problem)
    cp.Problem(cp.Minimize(loss)).solve(solver=cp.CLARABEL)
    return np.asarray(change.value)
