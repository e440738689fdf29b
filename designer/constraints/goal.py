"""What is asked of a beam's shape, whatever its look and frequency."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.model.measures import Measures
from rtbeam.model.types import Reals

WidthKind = Literal["half_power_deg", "null_to_null_deg"]

# The default rms mainlobe errors: a summed square error of 0.5, over 41 and over 31 points.
_MAINLOBE_ERRORS = {"half_power_deg": 0.11, "null_to_null_deg": 0.127}
# The rms phase across an array, in radians, half a width off the look of a tapered −25 dB beam.
_NATURAL_PHASES = {"half_power_deg": 0.95, "null_to_null_deg": 2.2}
# A cell gets about half of a bank's slack, as the filters and what lies between need the rest.
CELL_WIDTH_SLACK, _CELL_LEVEL_SLACK_DB = 0.01, 0.35


@dataclass(frozen=True)
class BeamwidthGoal:
    """The beamwidth to design for, with sidelobes at `sidelobe_db` or else as low as they go.

    sidelobe_from_deg: how far from the look the sidelobes start; None for the usual distance.
    mainlobe_error: the rms departure from the reference shape; None for the usual one.
    fixes_width: False leaves the mainlobe free, and asks only for sidelobes from the edge on.
    is_asked: False for a width that the designer chose, which no missed cell need cling to.
    widens: whether a wider beam serves, where the aperture cannot make this one.
    """

    kind: WidthKind
    width_deg: float
    sidelobe_db: float | None = None
    sidelobe_from_deg: float | None = None
    mainlobe_error: float | None = None
    fixes_width: bool = True
    is_asked: bool = True
    widens: bool = False

    @property
    def half_width(self) -> float:
        """The angle from the look to a half-power point or a first null, in radians."""
        return float(np.radians(self.width_deg / 2))

    @property
    def edge_ratio(self) -> float:
        """Where the sidelobes start, in half widths."""
        if self.sidelobe_from_deg is not None:
            return 2 * self.sidelobe_from_deg / self.width_deg
        if self.kind == "null_to_null_deg":
            return 1.0
        # 1.4 widths at −25 dB; at other levels, about where the reference comes down to them.
        return 2.8 * max((self.sidelobe_db or -25) / -25, 0.25) ** 0.4

    @property
    def edge(self) -> float:
        """Where the sidelobes start, in radians."""
        return min(self.edge_ratio * self.half_width, np.pi)

    @property
    def natural_phase(self) -> float:
        """The rms phase, in radians, at the half width of a beam that is not superdirective."""
        return _NATURAL_PHASES[self.kind] * self._depth**0.6

    @property
    def allowed_error(self) -> float:
        return self.mainlobe_error or _MAINLOBE_ERRORS[self.kind]

    def min_slope(self, half_widths: Reals) -> Reals | float:
        """Return the mainlobe's least slope, against the reference's, to prevent shoulders."""
        if self.kind == "half_power_deg":
            # On a shoulder at half power, the least error in the weights would move the width far.
            return np.interp(half_widths, [0.3, 0.7, 1.3, 1.8], [0.1, 0.5, 0.5, 0.1])
        # The most robust beam would only graze its null, and lose it between subbands. The lowest
        # sidelobes bring the lobe in gently, and leave no room for shoulders.
        return 0.01 if self.sidelobe_db is None else 0.2

    @property
    def level_at_width(self) -> float:
        """The pattern's amplitude at the half width: 1/√2, or 0."""
        return float(self.reference(np.ones(1))[0].round(12))

    def reference(self, half_widths: Reals) -> Reals:
        """Return the ideal mainlobe: a Gaussian, or the uniform beam out to its first null."""
        if self.kind == "half_power_deg":
            return 0.5 ** (half_widths**2 / 2)
        return np.abs(np.sinc(np.minimum(half_widths, 1))) ** self._depth

    def width_errors(self, measures: Measures) -> Reals:
        """Return each width's share over the goal's: NaN for a beam too wide to have one."""
        return getattr(measures, self.kind) / self.width_deg - 1

    def is_low_enough(
        self, measures: Measures, level_db: ArrayLike | None = None
    ) -> NDArray[np.bool_]:
        """Say which cells have sidelobes under a level: by default, the goal's."""
        level_db = self.sidelobe_db if level_db is None else level_db
        return np.asarray(measures.sidelobe_db <= np.asarray(level_db) + _CELL_LEVEL_SLACK_DB)

    def is_met_by(self, measures: Measures, level_db: float | None = None) -> NDArray[np.bool_]:
        """Say which cells have the width, and sidelobes that are low enough."""
        is_as_wide = np.abs(self.width_errors(measures)) <= CELL_WIDTH_SLACK
        return is_as_wide & self.is_low_enough(measures, level_db)

    @property
    def _depth(self) -> float:
        """Sidelobes below −25 dB need longer skirts."""
        return max((self.sidelobe_db or 0) / -25, 1)


def rounded_up(width_deg: float) -> float:
    """Return three significant digits, for a user to read and to type."""
    digits = 2 - math.floor(math.log10(width_deg))
    return round(math.ceil(width_deg * 10**digits) / 10**digits, digits)
