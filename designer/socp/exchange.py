"""A large program, solved on just those of its bounds that turn out to matter.

This is the exchange method of Hettich and Kortanek, "Semi-Infinite Programming", 1993: solve on a
sample of the bounds, add those that the answer breaks, and repeat. It ends at the same optimum.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from designer.socp.dense import solve_dense, solve_with_peaks
from designer.socp.program import Program, Solution, Status, Targets
from rtbeam.model.types import Reals

# A sample has this many bounds of each kind for each channel. It takes a few rounds to complete, so
# it pays only where it is a small share of a large program.
_ROWS_A_CHANNEL, _WORTH_SAMPLING, _MANY_ENTRIES = 5, 8, 125_000
# The first round only has to find the bounds that matter, and none need be exact to a millionth.
_FIRST_ROUGHNESS, _ROUGHNESS = 1e4, 1e2
_BROKEN, _NEARLY = 2e-3, 0.1  # Shares of an upper bound: over it by 0.02 dB, and under it by 1 dB.
_FALL = 0.05  # A lower bound's shortfall counts as a share of this amplitude.
# Bounds that are far from binding are dropped, but only at first: a set that only grows must end.
_ROUNDS_THAT_DROP = 4
_GOLDEN = (5**0.5 - 1) / 2


def solve_by_exchange(program: Program) -> Solution:
    """Solve a batch. A small program is solved whole."""
    upper, lower = program.upper_bounds, program.lower_bounds
    cells, count, channels = upper.vectors.shape
    size = _ROWS_A_CHANNEL * channels
    if cells > 1 or count < _WORTH_SAMPLING * size or count * channels < _MANY_ENTRIES:
        return solve_dense(program)
    program, roughness = replace(program, fit=_compressed(program.fit)), _FIRST_ROUGHNESS
    uppers, lowers = _sample(count, size), _sample(lower.values.shape[1], size // 2)
    rounds = 0
    while True:
        part = replace(
            program, upper_bounds=upper.of_rows(uppers), lower_bounds=lower.of_rows(lowers)
        )
        solution, peaks = solve_with_peaks(part, roughness)
        if solution.status[0] != Status.SOLVED:
            return solution
        sizes = np.maximum(
            upper.fixed + upper.scaled * peaks[:, None] - np.abs(upper.centres), 1e-3
        )
        over = (upper.excess(solution.weights, peaks) / sizes)[0]
        under = (lower.values[0] - (lower.vectors[0] @ solution.weights[0].conj()).real) / _FALL
        worst = max(over[~uppers].max(initial=0), under[~lowers].max(initial=0))
        if worst <= _BROKEN and roughness == _ROUGHNESS:
            return solution
        roughness, rounds = _ROUGHNESS, rounds + 1
        if rounds <= _ROUNDS_THAT_DROP:
            uppers &= over > -_NEARLY
        _add_worst(uppers, over, size)
        _add_worst(lowers, under, size)


def _sample(count: int, size: int) -> NDArray[np.bool_]:
    """The golden ratio spreads a sample over a grid of any row length."""
    used = np.zeros(count, dtype=bool)
    used[(np.arange(min(size, count)) * _GOLDEN % 1 * count).astype(int)] = True
    return used


def _add_worst(used: NDArray[np.bool_], excess: Reals, most: int) -> None:
    """Bounds that nearly bind are the next to break, so they come too."""
    worst = np.argsort(np.where(used, np.inf, -excess))[:most]
    used[worst[excess[worst] > -_NEARLY]] = True


def _compressed(fit: Targets) -> Targets:
    """QR leaves the same sum of squares in one row more than there are channels."""
    both = np.concatenate([fit.vectors, fit.values[..., None]], axis=-1)
    triangle = np.asarray(np.linalg.qr(both, mode="r"))
    return Targets(triangle[..., :-1], triangle[..., -1])
