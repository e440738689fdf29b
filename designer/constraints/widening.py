"""The beam for a cell that cannot hold its width: as narrow as its sidelobe level allows.

First the sidelobes' edge is moved out until their lowest level is the one asked. Then, with some
room to spare, the lobe is pulled in toward its width. Each step is continuous in frequency, and at
the lowest frequency that holds the width it gives that width, so the beam widens smoothly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.constraints.goal import CELL_WIDTH_SLACK, BeamwidthGoal
from designer.constraints.mainlobe import Mainlobe
from designer.socp.cells import CellBatch
from designer.socp.program import Status
from rtbeam.model.types import Complexes, Reals

_MOST_STEPS, _CLOSE_DB = 6, 0.7  # Of the search for the edge; the last step is extrapolated.
_ROOM = 1.06  # At the very nearest edge there is only one beam, and no filter could follow it.
# Superdirectivity brings the edge in to about this share of a tapered beam's.
_FIRST_GUESS = 0.8
# Beyond these multiples of a tapered beam's edge and of the one asked, the lobe would only be
# swallowing sidelobes.
_FARTHEST_NATURAL, _FARTHEST_ASKED = 2.5, 2.0
_GRATING_LOBE = 0.95  # No width cures a lobe that is this high in delay-and-sum.
_REGULARISATION = 1e-4


class Widened(NamedTuple):
    """(cells, channels) weights, which mean something only where `is_found`.

    keeps_level: false where even the widest beam cannot fall to the level.
    holds_width: where the width holds after all, once the sidelobes start a little farther out.
    """

    weights: Complexes
    is_found: NDArray[np.bool_]
    keeps_level: NDArray[np.bool_]
    holds_width: NDArray[np.bool_]


def widened(cells: CellBatch, goal: BeamwidthGoal) -> Widened:
    """Return the narrowest beams that keep the goal's sidelobe level."""
    assert goal.sidelobe_db is not None
    weights = cells.matched()
    result = Widened(weights, *np.zeros((3, len(weights)), dtype=bool))
    hopeful = np.flatnonzero(cells.lobes(weights).sidelobe < _GRATING_LOBE)
    if not hopeful.size:
        return result
    level = 10 ** (goal.sidelobe_db / 20)
    edges_m, peaks = _search_edges(cells.of_cells(hopeful), goal)
    if not (rows := hopeful[found := np.isfinite(edges_m)]).size:
        return result
    cells, levels = cells.of_cells(rows), np.maximum(_ROOM * peaks[found], level)
    edges_m, left = edges_m[found], np.arange(len(rows))
    for strict in (False, True):
        some = cells.of_cells(left)
        program = Mainlobe(some, goal).narrowest_within(edges_m[left], levels[left], strict=strict)
        solved, status = some.solve(program)
        solved = np.where((status == Status.SOLVED)[:, None], some.unscaled(solved), some.matched())
        measures = some.measure(solved)
        is_clean = goal.is_low_enough(measures, 20 * np.log10(levels[left]))
        is_clean &= (status == Status.SOLVED) & ~(goal.width_errors(measures) < -CELL_WIDTH_SLACK)
        done = rows[left[is_clean]]
        weights[done], result.is_found[done] = solved[is_clean], True
        result.keeps_level[done] = goal.is_low_enough(measures)[is_clean]
        result.holds_width[done] = goal.is_met_by(measures)[is_clean]
        if not (left := left[~is_clean]).size:
            break
    return result


def _search_edges(cells: CellBatch, goal: BeamwidthGoal) -> tuple[Reals, Reals]:
    """Return the separations at which the sidelobes can start, or NaN; and any level out of reach.

    An equiripple beam's sidelobes are 1 / cosh(c × edge), by Dolph, "A Current Distribution for
    Broadside Arrays", 1946. So 6 dB less their level grows in proportion to the edge.
    """
    assert goal.sidelobe_db is not None
    lobe = Mainlobe(cells, goal)
    asked_m, farthest_m = lobe.edge_span_m
    natural_m = lobe.natural_edges_m
    most_m = np.maximum(_FARTHEST_NATURAL * natural_m, _FARTHEST_ASKED * asked_m)
    most_m = np.minimum(most_m, farthest_m)
    least_m = np.minimum(asked_m, most_m)
    tried_m = np.clip(_FIRST_GUESS * natural_m, least_m, most_m)
    # The edge lies between one that is known to fail and one that is known to hold.
    fails_m, holds_m = np.zeros(len(tried_m)), np.full(len(tried_m), np.inf)
    edges_m, peaks = np.full(len(tried_m), np.nan), np.zeros(len(tried_m))
    active = np.arange(len(tried_m))
    for _ in range(_MOST_STEPS):
        program = replace(lobe.lowest_beyond(tried_m), regularisation=_REGULARISATION)
        program = program.of_cells(active)
        weights, status = cells.solve(program)
        peak = np.where(status == Status.SOLVED, program.upper_bounds.least_peak(weights), 1)
        excess_db = 20 * np.log10(np.clip(peak, 1e-6, 1)) - goal.sidelobe_db
        here_m, holds = tried_m[active], excess_db <= 0
        holds_m[active[holds]], fails_m[active[~holds]] = here_m[holds], here_m[~holds]
        low_m, high_m = fails_m[active], holds_m[active]
        next_m = here_m * (6 - goal.sidelobe_db) / (6 - goal.sidelobe_db - excess_db)
        is_close = np.abs(excess_db) < _CLOSE_DB
        is_astray = ~is_close & ((next_m <= low_m) | (next_m >= high_m))
        next_m = np.where(is_astray, (low_m + np.minimum(high_m, most_m[active])) / 2, next_m)

        at_most, at_least = ~holds & (here_m >= most_m[active]), holds & (here_m <= least_m[active])
        best_m = np.where(is_close | at_least, next_m, high_m)
        at_the_end = at_most & (here_m >= farthest_m) & (status == Status.SOLVED)
        edges_m[active] = np.where(
            at_the_end, farthest_m, np.where(best_m < np.inf, best_m, np.nan)
        )
        peaks[active] = peak * at_the_end
        tried_m[active] = np.clip(next_m, least_m[active], most_m[active])
        if not (active := active[~(is_close | at_most | at_least)]).size:
            break
    return np.minimum(_ROOM * edges_m, farthest_m), peaks
