"""The changes to a spec's [beam] that would cure its misses. Each is tried before it is offered."""

from dataclasses import dataclass, replace

import numpy as np

from designer.constraints.goal import BeamwidthGoal, rounded_up
from designer.constraints.probes import Probes
from designer.constraints.search import WidthSearch
from designer.constraints.solving import USUAL_LEVEL_DB, solve_width
from designer.socp.cells import CellBatch
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Achieved, Limit

# The very narrowest width, or lowest level, has no room for the filters' error.
_WIDTH_MARGIN, _LEVEL_MARGIN_DB = 1.025, 0.5
_WIDER, _NARROWER = 1.05, 0.8  # A beam that has widened is this much wider; a step the other way.
_LEVEL_STEPS_DB, _HIGHEST_LEVEL_DB = (0, 2, 5), -4


@dataclass(frozen=True)
class Remedies:
    """What to try for a bank that misses its width or its sidelobe level."""

    bank: Bank
    goal: BeamwidthGoal
    probes: Probes
    regularisation: float

    def proven(self) -> list[str]:
        """Return each change as the user would type it."""
        # No probe can tell what filters that are too short would make of another beam.
        if (self._achieved.limit == Limit.FILTERS).any() and self._is_on_a_budget:
            return []
        if self.goal.widens:
            return []
        widening = None if self._is_on_a_budget else self._widening()
        changes = (self._other_width() or self._higher_level(), widening)
        return [change for change in changes if change]

    @property
    def _achieved(self) -> Achieved:
        assert self.bank.achieved is not None
        return self.bank.achieved

    @property
    def _is_on_a_budget(self) -> bool:
        return self.bank.filters is not None and self.bank.filters.is_budget

    def _suspects(self) -> list[CellBatch]:
        return [*self.probes.among(~self._achieved.met), *self.probes.across()]

    def _other_looks(self) -> list[CellBatch]:
        return self.probes.at_the_ends() if len(self.bank.looks_deg) > 2 else []

    def _widening(self) -> str | None:
        """A beam widens only below the frequencies that hold its width."""
        missed = ~self._achieved.met
        if (missed[1:] & ~missed[:-1]).any():
            return None
        # With no level asked for, it would also widen the met beams that are over the usual one.
        met_db = self._achieved.sidelobe_db[~missed]
        if self.goal.sidelobe_db is None and (met_db > USUAL_LEVEL_DB).any():
            return None
        probes = self.probes
        span_hz = (probes.span_hz[0], float(probes.frequencies_hz[missed.any(axis=1)][-1]))
        for probe in [*probes.at_the_ends(), *probes.among(missed), *probes.across(span_hz)]:
            if solve_width(probe, replace(self.goal, widens=True), self.regularisation)[1].any():
                return None
        return "widen = true"

    def _other_width(self) -> str | None:
        """The nearest beams say which way to look: a sparse array may need a narrower one."""
        goal, search = self.goal, WidthSearch(self._suspects(), self.goal)
        widths_deg = getattr(self._achieved, goal.kind)[~self._achieved.met]
        widest_deg = np.nan_to_num(widths_deg, nan=np.inf).max()
        wider_deg = max(_WIDER * goal.width_deg, min(widest_deg, search.natural_deg))
        likely = [wider_deg, _NARROWER * goal.width_deg]
        if search.natural_deg > _NARROWER * goal.width_deg:
            likely.pop()
        elif widest_deg < _WIDER * goal.width_deg:
            likely.reverse()
        for likely_deg in likely:
            if width_deg := search.nearest_deg(likely_deg):
                width_deg = rounded_up(
                    _WIDTH_MARGIN ** np.sign(width_deg - goal.width_deg) * width_deg
                )
                if not (more := self._other_looks()) or WidthSearch(more, goal).holds(width_deg):
                    return f"{goal.kind} = {width_deg:g}"
        return None

    def _higher_level(self) -> str | None:
        if (asked_db := self.goal.sidelobe_db) is None:
            return None
        probes = [*self._suspects(), *self._other_looks()]
        # A nearest beam spreads its excess unevenly, so the lowest level is some way under its own.
        reached_db = float(np.nanmax(self._achieved.sidelobe_db, initial=asked_db))
        for level_db in (
            np.ceil(max((asked_db + 2 * reached_db) / 3, asked_db + 2)) + _LEVEL_STEPS_DB
        ):
            goal = replace(self.goal, sidelobe_db=level_db - _LEVEL_MARGIN_DB)
            if level_db < _HIGHEST_LEVEL_DB and WidthSearch(probes, goal).holds(goal.width_deg):
                return f"sidelobe_db = {level_db:g}"
        return None
