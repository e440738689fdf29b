"""The width and the sidelobe level to aim at, where the spec names no width."""

from dataclasses import replace

import numpy as np

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.probes import Probes
from designer.constraints.search import WidthSearch, natural_width_deg
from designer.socp.cells import GRATING_LOBE
from rtbeam.bank.probing import spread_out
from rtbeam.model.types import Reals

# The levels to try in turn, each with the widest beam that it is worth.
_WIDEST_DEG = {-20.0: 60.0, -15.0: 75.0, -10.0: 90.0, -6.0: 110.0}
_GOOD_DB = -15.0  # Before settling for a level above this, leave out what aliases.
# A beam that may widen holds its width over the top octave and a half, and lower where it can.
# Holding it much lower would give away the directivity of most of the band.
_HELD_RATIO = 2**1.5
# A narrow beam has directivity to spare, and is made up to this much wider to hold more octaves.
_NARROW_DEG, _FOR_MORE_OCTAVES = 30.0, 1.6
_FOR_EVERY_LOOK = 1.4  # One width at every look is worth a beam that is this much wider.
_SURVEYED_FREQUENCIES, _SURVEYED_LOOKS = 24, 48


def chosen_goal(goal: BeamwidthGoal, probes: Probes, *, widens: bool) -> tuple[BeamwidthGoal, bool]:
    """Return the narrowest width that is worth having, and whether it holds on every probe.

    It keeps the goal's sidelobe level if that has one, and else takes the lowest that is worth it.
    """
    levels = _WIDEST_DEG if goal.sidelobe_db is None else {goal.sidelobe_db: np.inf}
    good = {level_db: widest for level_db, widest in levels.items() if level_db <= _GOOD_DB}
    if not widens:
        for level_db, widest_deg in (good or levels).items():
            aim = replace(goal, sidelobe_db=level_db)
            if width_deg := WidthSearch(probes.across(), aim).narrowest_deg(below_deg=widest_deg):
                return replace(aim, width_deg=width_deg), True

    look_deg = _best_look_deg(goal, probes)[None]
    low_hz, high_hz = probes.span_hz
    clear_hz = _highest_clear_hz(probes, look_deg[0])
    for top_hz, tried in [(high_hz, good), (clear_hz, levels)][clear_hz == high_hz :]:
        span_hz = (max(low_hz, top_hz / _HELD_RATIO), top_hz)
        for level_db, widest_deg in tried.items():
            aim = replace(goal, sidelobe_db=level_db)
            search = WidthSearch(probes.across(span_hz, look_deg), aim)
            if not (width_deg := search.narrowest_deg(below_deg=widest_deg)):
                continue
            narrowest_deg = width_deg
            if len(probes.looks_deg) > 1:
                everywhere = WidthSearch(probes.across(span_hz), aim)
                if not everywhere.holds(width_deg):
                    most_deg = _FOR_EVERY_LOOK * width_deg
                    width_deg = everywhere.narrowest_deg(width_deg, most_deg) or width_deg
            more = min(span_hz[0] / np.sqrt(low_hz * top_hz), _FOR_MORE_OCTAVES)
            if width_deg < (wider_deg := min(more * narrowest_deg, _NARROW_DEG)) and search.holds(
                wider_deg
            ):
                width_deg = wider_deg
            return replace(aim, width_deg=width_deg), False

    # Nothing holds over so wide a span, so take the array's own beam at the top of it.
    aim = replace(goal, sidelobe_db=goal.sidelobe_db or -10.0)
    top = probes.cells(np.array([max(low_hz, clear_hz / np.sqrt(2))]), look_deg[0])
    return replace(aim, width_deg=natural_width_deg(top, aim)), False


def _best_look_deg(goal: BeamwidthGoal, probes: Probes) -> Reals:
    """Return the look at which the array's own beam is narrowest."""
    looks_deg = probes.looks_deg[spread_out(len(probes.looks_deg), _SURVEYED_LOOKS)]
    top_hz = np.array(probes.span_hz[1:])
    widths_deg = [natural_width_deg(probes.cells(top_hz, look), goal) for look in looks_deg]
    return looks_deg[np.argmin(widths_deg)]


def _highest_clear_hz(probes: Probes, look_deg: Reals) -> float:
    """Return the frequency up to which delay-and-sum has no grating lobe."""
    frequencies_hz = np.linspace(*probes.span_hz, _SURVEYED_FREQUENCIES)
    cells = probes.cells(frequencies_hz, look_deg)
    aliases = cells.lobes(cells.matched()).sidelobe > GRATING_LOBE
    # If the band aliases from its start, there is nothing to be gained by leaving a part out.
    first = int(np.argmax(aliases))
    return float(frequencies_hz[first - 1]) if first else probes.span_hz[1]
