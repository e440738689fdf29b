"""The width and the sidelobe level to aim at, where the spec names no width."""

from dataclasses import replace
from itertools import product

import numpy as np

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.probes import Probes
from designer.constraints.search import WidthSearch, natural_width_deg
from rtbeam.bank.probing import spread_out
from rtbeam.model.types import Reals

# The levels to try in turn, each with the widest beam that it is worth.
_WIDEST_DEG = {-20.0: 60.0, -15.0: 75.0, -10.0: 90.0, -6.0: 110.0}
_GOOD_DB = -15.0  # A level above this is one to settle for.
# A beam that may widen holds its width over the top octave and a half, and lower where it can.
# Holding it much lower would give away the directivity of most of the band. A ring's beam
# changes at each Bessel zero, and may hold over only part of an octave.
_HELD_RATIOS = (2**1.5, 2**0.6)
_MOST_NATURAL = 1.6  # Past this many times the array's own width, a beam gives away too much.
# A narrow beam has directivity to spare, and is made up to this much wider to hold more octaves.
_NARROW_DEG, _FOR_MORE_OCTAVES = 30.0, 1.6
_FOR_EVERY_LOOK = 1.4  # One width at every look is worth a beam that is this much wider.
# A grating lobe's skirt shows well before its peak, and the sooner the wider the beam. So the span
# may have to end at these shares of the frequency where delay-and-sum has a lobe this high.
_CLEAR_SHARES, _GRATING_LOBE = (0.9, 0.75, 0.6), 0.85
_SURVEYED_FREQUENCIES, _SURVEYED_LOOKS, _SURVEYED_PAST = 32, 48, 1.3


def chosen_goal(goal: BeamwidthGoal, probes: Probes) -> tuple[BeamwidthGoal, bool]:
    """Return the narrowest width that is worth having, and whether it holds on every probe.

    It keeps the goal's sidelobe level if that has one, and else takes the lowest that is worth it.
    """
    levels = _WIDEST_DEG if goal.sidelobe_db is None else {goal.sidelobe_db: np.inf}
    good = {level_db: widest for level_db, widest in levels.items() if level_db <= _GOOD_DB}
    if not goal.widens:
        for level_db, widest_deg in (good or levels).items():
            aim = replace(goal, sidelobe_db=level_db)
            if width_deg := WidthSearch(probes.across(), aim).narrowest_deg(below_deg=widest_deg):
                return replace(aim, width_deg=width_deg), True

    look_deg = _best_look_deg(goal, probes)[None]
    low_hz, high_hz = probes.span_hz
    alias_hz = _aliasing_hz(probes, look_deg[0])
    clear_hz = {min(share * alias_hz, high_hz) for share in _CLEAR_SHARES}
    tops_hz = sorted((top_hz for top_hz in clear_hz if top_hz > low_hz), reverse=True) or [high_hz]
    # Either good level over the long span comes first, and then each poorer level in turn.
    groups = [good, *({level_db: levels[level_db]} for level_db in levels if level_db not in good)]
    for group, ratio, top_hz in product(groups, _HELD_RATIOS, tops_hz):
        span_hz = (max(low_hz, top_hz / ratio), top_hz)
        for level_db, widest_deg in group.items():
            aim = replace(goal, sidelobe_db=level_db)
            if width_deg := _useful_width_deg(aim, probes, span_hz, look_deg, widest_deg):
                return replace(aim, width_deg=width_deg), False

    # Nothing holds, so take the array's own beam at the top of the band.
    aim = replace(goal, sidelobe_db=goal.sidelobe_db or max(_WIDEST_DEG))
    top = probes.cells(np.array(tops_hz[:1]), look_deg[0])
    return replace(aim, width_deg=natural_width_deg(top, aim)), False


def _useful_width_deg(
    goal: BeamwidthGoal,
    probes: Probes,
    span_hz: tuple[float, float],
    look_deg: Reals,
    widest_deg: float,
) -> float | None:
    """Return the narrowest width that holds over a span at one look, or a more useful one."""
    search = WidthSearch(probes.across(span_hz, look_deg), goal)
    widest_deg = min(widest_deg, max(_MOST_NATURAL * search.natural_deg, _NARROW_DEG))
    if not (narrowest_deg := search.narrowest_deg(below_deg=widest_deg)):
        return None
    width_deg, everywhere = narrowest_deg, WidthSearch(probes.across(span_hz), goal)
    if len(probes.looks_deg) > 1 and not everywhere.holds(width_deg):
        width_deg = everywhere.narrowest_deg(width_deg, _FOR_EVERY_LOOK * width_deg) or width_deg
    more = min(span_hz[0] / np.sqrt(probes.span_hz[0] * span_hz[1]), _FOR_MORE_OCTAVES)
    wider_deg = min(more * narrowest_deg, _NARROW_DEG)
    return wider_deg if wider_deg > width_deg and search.holds(wider_deg) else width_deg


def _best_look_deg(goal: BeamwidthGoal, probes: Probes) -> Reals:
    """Return the look at which the array's own beam is narrowest."""
    looks_deg = probes.looks_deg[spread_out(len(probes.looks_deg), _SURVEYED_LOOKS)]
    top_hz = np.array(probes.span_hz[1:])
    widths_deg = [natural_width_deg(probes.cells(top_hz, look), goal) for look in looks_deg]
    return looks_deg[np.argmin(widths_deg)]


def _aliasing_hz(probes: Probes, look_deg: Reals) -> float:
    """Return the frequency from which delay-and-sum has a grating lobe, if near the band."""
    low_hz, high_hz = probes.span_hz
    frequencies_hz = np.linspace(low_hz, _SURVEYED_PAST * high_hz, _SURVEYED_FREQUENCIES)
    cells = probes.cells(frequencies_hz, look_deg)
    aliases = cells.lobes(cells.matched()).sidelobe > _GRATING_LOBE
    return float(frequencies_hz[aliases.argmax()]) if aliases.any() else np.inf
