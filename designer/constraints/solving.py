"""One look's beams of a given width: held where they can be, and else widened or the nearest."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.loudness import quietened
from designer.constraints.mainlobe import Mainlobe
from designer.constraints.widening import widened
from designer.socp.cells import CellBatch
from designer.socp.program import Program, Status
from rtbeam.bank.goals import Limit
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.types import Complexes, Reals

MOST_PEAK = 0.8
"""With no level asked for, a width counts as held while its lowest sidelobes are below −2 dB."""

USUAL_LEVEL_DB = -15.0  # And this is the level that such a beam keeps when it has to widen.
# A missed cell takes the widened beam unless that has less directivity than the one which holds
# the width and lets the sidelobes rise. If no width was asked for, it takes delay-and-sum where
# that has much more. Between these gains it takes a blend, to stay smooth.
_FOR_WIDENED_DB, _FOR_PLAIN_DB = (-1.5, -0.5), (0.5, 2.5)


def hold_width(
    cells: CellBatch, goal: BeamwidthGoal
) -> tuple[Complexes, NDArray[np.uint8], NDArray[np.bool_]]:
    """Return the most robust weights for a width and a level, their `Status`, and which hold."""
    weights, holds = cells.matched(), np.zeros(len(cells.frequencies_hz), dtype=bool)
    left, statuses = np.arange(len(holds)), np.full(len(holds), Status.INFEASIBLE, dtype=np.uint8)
    # A complex pattern can hide a sidelobe on a shoulder. In a near field it nearly always does.
    is_near = cells.aperture.array.focus_m is not None
    for strict in (is_near, not is_near):
        some = cells.of_cells(left)
        solved, status = some.solve(Mainlobe(some, goal).program(strict=strict))
        statuses[left] = np.where(statuses[left] == Status.SOLVED, Status.SOLVED, status)
        is_high = np.zeros(len(holds), dtype=bool)
        if (found := left[status == Status.SOLVED]).size:
            weights[found] = some.unscaled(solved)[status == Status.SOLVED]
            measures = cells.of_cells(found).measure(weights[found])
            holds[found], is_high[found] = goal.is_met_by(measures), ~goal.is_low_enough(measures)
        if not (left := np.flatnonzero(statuses != Status.SOLVED if strict else is_high)).size:
            break
    return weights, statuses, holds


def solve_width(
    cells: CellBatch, goal: BeamwidthGoal, regularisation: float
) -> tuple[Complexes, NDArray[np.uint8]]:
    """Return each cell's weights, and the `Limit` that kept it from the goal."""
    peak, wider_goal, widens = 10 ** (USUAL_LEVEL_DB / 20), goal, goal.widens

    def program_of(some: CellBatch) -> Program:
        program = Mainlobe(some, goal).program()
        if goal.sidelobe_db is not None:
            return program
        return replace(program, max_peak=MOST_PEAK, regularisation=regularisation)

    if goal.sidelobe_db is None:
        edge_deg = float(np.degrees(goal.edge))
        wider_goal = replace(goal, sidelobe_db=USUAL_LEVEL_DB, sidelobe_from_deg=edge_deg)
        weights, status = cells.solve(program := program_of(cells))
        missed = status != Status.SOLVED
        wants_room = missed | (widens & (program.upper_bounds.least_peak(weights) > peak))
        weights = cells.unscaled(weights)
    else:
        weights, status, holds = hold_width(cells, goal)
        wants_room, missed = ~holds, ~holds

    if wants_room.any() and cells.aperture.dimensions > 1 and not (widens and goal.is_asked):
        # A surface is slow to widen, and where it has room to spare that hardly ever helps.
        wants_room &= Mainlobe(cells, wider_goal).is_short_of_room
    wide, is_found = weights.copy(), np.zeros(len(missed), dtype=bool)
    if goal.fixes_width and (rows := np.flatnonzero(wants_room)).size:
        found = widened(cells.of_cells(rows), wider_goal)
        wide[rows], is_found[rows] = found.weights, found.is_found
        may_move_edge = goal.sidelobe_from_deg is None
        served = rows[found.keeps_level if widens else found.holds_width & may_move_edge]
        weights[served], missed[served] = wide[served], False
    limit = np.zeros(len(missed), dtype=np.uint8)
    if not missed.any():
        return weights, limit

    # A cell that was solved and yet measures wrong has merged with its mirror image, or the like.
    limit[missed] = Limit.APERTURE
    limit[missed & (status == Status.FAILED)] = Limit.SOLVER
    if (infeasible := missed & (status == Status.INFEASIBLE)).any():
        some = cells.of_cells(infeasible)
        limit[infeasible] = some.limits(program_of(some))
    weights[missed] = wide[missed]
    if (rows := np.flatnonzero(missed & ~(is_found & widens))).size:
        some = cells.of_cells(rows)
        held = quietened(some, some.nearest(program_of(some), peak))
        if is_found[rows].any():
            held = _blend(
                some, held, np.where(is_found[rows, None], wide[rows], held), _FOR_WIDENED_DB
            )
        if not goal.is_asked:
            held = _blend(some, held, some.constrained(some.matched()), _FOR_PLAIN_DB)
        weights[rows] = held
    return weights, limit


def _blend(
    cells: CellBatch, usual: Complexes, other: Complexes, gains_db: tuple[float, float]
) -> Complexes:
    """Move from the usual beams to others, as those gain a range of directivity on them."""
    covariance = diffuse_covariance(cells.aperture.array, cells.frequencies_hz)

    def heard(weights: Complexes) -> Reals:
        return np.vecdot(weights, np.vecdot(covariance.conj(), weights[:, None])).real + 1e-300

    share = np.interp(10 * np.log10(heard(usual) / heard(other)), gains_db, [0, 1])
    return usual + share[:, None] * (other - usual)
