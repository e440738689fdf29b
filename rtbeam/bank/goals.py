"""What was asked of a bank's beams, and what each achieved."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.measures import Measures


class Limit(IntEnum):
    """What kept a cell from meeting its spec.

    Banks store the numbers, and summaries print the names, so neither ever changes.
    """

    NONE = 0
    APERTURE = 1
    GRATING_LOBES = 2
    NOISE_FLOOR = 3  # the white-noise-gain constraint
    MASK = 4
    NULLS = 5
    SOLVER = 6
    FILTERS = 7  # the beam can be made, but the engine's filters do not follow it
    SENSOR_ERRORS = 8


@dataclass(frozen=True)
class Goals:
    """What the design aimed at, with the designer's own choices filled in. None: no such aim."""

    half_power_deg: float | None = None
    null_to_null_deg: float | None = None
    sidelobe_db: float | None = None
    min_white_noise_gain_db: float | None = None
    sidelobe_lowest_elevation_deg: float | None = None
    sidelobe_highest_elevation_deg: float | None = None
    loudest_db: float | None = None
    gain_error_db: float | None = None
    phase_error_deg: float | None = None

    @property
    def width_key(self) -> str | None:
        """The name of the width that was aimed at, which is also that of its measure."""
        keys = ("half_power_deg", "null_to_null_deg")
        return next((key for key in keys if getattr(self, key) is not None), None)

    @property
    def mismatch(self) -> float:
        """The rms error of a channel's complex gain, as a share of it."""
        gain = (self.gain_error_db or 0) * np.log(10) / 20
        return float(np.hypot(gain, np.radians(self.phase_error_deg or 0)))


@dataclass(frozen=True, eq=False, repr=False)
class Achieved(Measures):
    """The measures of each cell, and the `Limit` that it ran into. All are (subbands, looks).

    widened: where the beam is wider than asked, below the frequency from which it holds that
        width; None unless the design lets it widen.
    """

    limit: NDArray[np.uint8]
    widened: NDArray[np.bool_] | None = None

    @property
    def met(self) -> NDArray[np.bool_]:
        """Whether each cell meets the spec."""
        return np.asarray(self.limit == Limit.NONE)
