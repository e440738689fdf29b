"""Which widths hold, found on a few cells that stand for the whole bank."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.mainlobe import Mainlobe
from designer.constraints.solving import hold_width
from designer.socp.cells import CellBatch
from designer.socp.program import Status
from rtbeam.model.aperture import great_circle
from rtbeam.model.directions import unit_vectors

_RATIO, _PRECISION = 1.2, 1.02  # Widths are bracketed in steps of 20%, then bisected to 2%.
# As multiples of the natural width: where the search for the narrowest starts, and where it ends.
_START, _NARROWEST = 0.5, 0.15
_WIDEST_DEG = {"half_power_deg": 180.0, "null_to_null_deg": 360.0}  # Any wider is hardly a beam.
_SUPERDIRECTIVE = 0.9  # A beam that was too wide for its array will not hold under this either.
_MOST_STEPS_AWAY = 6  # A width that is three times the one asked is no longer near it.
# With no sidelobe level asked for, a width is worth offering if it allows −6 dB.
_USEFUL_PEAK = 0.5


class WidthSearch:
    """A search for feasible beamwidths, by solving a few batches of cells: the probes.

    Each probe is one look at some frequencies; list first those that are likeliest to fail.
    """

    def __init__(self, probes: Iterable[CellBatch], goal: BeamwidthGoal) -> None:
        self._probes, self._goal = list(probes), goal
        self.natural_deg = max(natural_width_deg(probe, goal) for probe in self._probes)
        self._widest_deg = _WIDEST_DEG[goal.kind]
        if goal.sidelobe_from_deg is not None:
            self._widest_deg = min(self._widest_deg, 1.9 * goal.sidelobe_from_deg)

    def narrowest_deg(
        self, above_deg: float | None = None, below_deg: float = np.inf
    ) -> float | None:
        """Return a width that holds on every probe, within 2% of the narrowest; None if none do."""
        fails_deg = above_deg
        holds_deg = _START * self.natural_deg if above_deg is None else above_deg * _RATIO
        while not self.holds(holds_deg := min(holds_deg, below_deg, self._widest_deg)):
            if holds_deg >= min(below_deg, self._widest_deg):
                return None
            fails_deg, holds_deg = holds_deg, holds_deg * _RATIO
        while fails_deg is None:
            if holds_deg < _NARROWEST * self.natural_deg or not self.holds(holds_deg / _RATIO):
                fails_deg = holds_deg / _RATIO
            else:
                holds_deg /= _RATIO
        return self._edge_deg(fails_deg, holds_deg)

    def nearest_deg(self, likely_deg: float) -> float | None:
        """Return the width nearest to the goal's that holds, on the side of a likely one."""
        fails_deg, tried_deg = self._goal.width_deg, likely_deg
        ratio = _RATIO if likely_deg > fails_deg else 1 / _RATIO
        for _ in range(_MOST_STEPS_AWAY):
            if tried_deg > self._widest_deg or (
                ratio < 1 and tried_deg < _SUPERDIRECTIVE * self.natural_deg
            ):
                break
            if self.holds(tried_deg):
                if ratio < 1:  # Only a beam that was too narrow is wanted as narrow as can be.
                    return tried_deg
                return self._edge_deg(max(fails_deg, tried_deg / _RATIO), tried_deg)
            fails_deg, tried_deg = tried_deg, tried_deg * ratio
        return None

    def holds(self, width_deg: float) -> bool:
        goal = replace(self._goal, width_deg=width_deg)
        for place, probe in enumerate(self._probes):
            if not _holds(probe, goal):
                self._probes.insert(0, self._probes.pop(place))
                return False
        return True

    def _edge_deg(self, fails_deg: float, holds_deg: float) -> float:
        """Close in, by ratio, on the edge between two widths. Return its holding side."""
        while holds_deg / fails_deg > _PRECISION:
            middle = float(np.sqrt(fails_deg * holds_deg))
            fails_deg, holds_deg = (
                (fails_deg, middle) if self.holds(middle) else (middle, holds_deg)
            )
        return holds_deg


def _holds(probe: CellBatch, goal: BeamwidthGoal) -> bool:
    """Being solved is not enough: near endfire the beam may merge with its mirror image."""
    if goal.sidelobe_db is not None:
        return bool(hold_width(probe, goal)[2].all())
    weights, status = probe.solve(replace(Mainlobe(probe, goal).program(), max_peak=_USEFUL_PEAK))
    if (status != Status.SOLVED).any():
        return False
    measures = probe.measure(probe.unscaled(weights))
    return bool(goal.is_met_by(measures, 20 * np.log10(_USEFUL_PEAK)).all())


def natural_width_deg(cells: CellBatch, goal: BeamwidthGoal) -> float:
    """Estimate, from the aperture alone, the width of a tapered beam at the lowest frequency."""
    aperture, look = cells.aperture, unit_vectors(cells.look_deg)
    across, _ = aperture.tangents(look, cells.look_deg[0])
    # No wider than a first-order beam, which superdirectivity gives the smallest of arrays.
    angles = np.geomspace(1e-5, np.radians(_WIDEST_DEG[goal.kind] / 3), 512)
    sides_m = aperture.separation_m(great_circle(look, across, np.outer([-1, 1], angles)), look)
    radians = aperture.wavenumber(cells.frequencies_hz[0]) * np.maximum.accumulate(
        sides_m.mean(axis=0)
    )
    return float(np.degrees(2 * np.interp(goal.natural_phase, radians, angles)))
