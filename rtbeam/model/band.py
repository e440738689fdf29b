"""The frequencies that a beam serves, and how they are sampled."""

import math
from dataclasses import dataclass

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.model.types import Reals

NYQUIST_GUARD = 0.0125
"""The share of the sample rate that is not judged: the top 2.5% below half of it."""

_ABOVE_ZERO = 1 / 16  # A band from 0 Hz is judged from this share of its first subband's centre.


def format_hz(frequency_hz: float) -> str:
    """Write a frequency with the prefix that suits it."""
    for scale, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(frequency_hz) >= scale:
            return f"{frequency_hz / scale:.7g} {prefix}Hz"
    return f"{frequency_hz:.6g} Hz"


@dataclass(frozen=True)
class Band:
    """`low_hz` and `high_hz` are true frequencies. `center_hz` is None for real samples."""

    sample_rate_hz: float
    low_hz: float
    high_hz: float
    center_hz: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.sample_rate_hz < math.inf:
            raise RtbeamError(f"sample_rate_hz = {self.sample_rate_hz:g} must be positive.")
        if not 0 <= self.low_hz < self.high_hz < math.inf:
            raise RtbeamError(
                f"The band needs 0 <= low_hz < high_hz, but low_hz = {self.low_hz:g} "
                f"and high_hz = {self.high_hz:g}."
            )
        lowest_hz, highest_hz = self.sampled_hz
        slack_hz = 1e-9 * self.sample_rate_hz
        if not (lowest_hz - slack_hz <= self.low_hz and self.high_hz <= highest_hz + slack_hz):
            hint = (
                "low_hz and high_hz are true frequencies, carrier included"
                if self.is_complex
                else "for complex baseband, give center_hz"
            )
            raise RtbeamError(
                f"The band {self} does not fit in what {format_hz(self.sample_rate_hz)} sampling "
                f"holds, {format_hz(lowest_hz)} to {format_hz(highest_hz)}. "
                f"Narrow the band or raise sample_rate_hz; {hint}."
            )

    def __str__(self) -> str:
        return f"{format_hz(self.low_hz)} to {format_hz(self.high_hz)}"

    @property
    def is_complex(self) -> bool:
        return self.center_hz is not None

    @property
    def carrier_hz(self) -> float:
        """The true frequency of a constant signal: zero for real samples."""
        return self.center_hz or 0.0

    @property
    def sampled_hz(self) -> tuple[float, float]:
        """The lowest and highest true frequency that the samples can hold."""
        half_hz = self.sample_rate_hz / 2
        if self.center_hz is None:
            return 0.0, half_hz
        return self.center_hz - half_hz, self.center_hz + half_hz

    def about(self, center_hz: float) -> "Band":
        """Return this complex band, with its place kept, about another centre."""
        shift_hz = center_hz - self.carrier_hz
        return Band(self.sample_rate_hz, self.low_hz + shift_hz, self.high_hz + shift_hz, center_hz)

    def judged_hz(self, first_center_hz: float) -> tuple[float, float]:
        """Return the band's edges, less the slivers in which no filter can follow a beam.

        None can delay by part of a sample at half the sample rate, and there is no beam at 0 Hz.
        `first_center_hz` is the centre of the lowest subband.
        """
        lowest_hz, highest_hz = self.sampled_hz
        guard_hz = NYQUIST_GUARD * self.sample_rate_hz
        low_hz, high_hz = self.low_hz or first_center_hz * _ABOVE_ZERO, highest_hz - guard_hz
        if self.is_complex:
            low_hz = max(low_hz, lowest_hz + guard_hz)
        if low_hz >= (high_hz := min(self.high_hz, high_hz)):
            return self.low_hz, self.high_hz
        return low_hz, high_hz

    def edges_hz(self, subbands: int) -> Reals:
        """Return the edges of equal subbands, from the band's low end to its high one."""
        return np.linspace(self.low_hz, self.high_hz, subbands + 1)

    def centers_hz(self, subbands: int) -> Reals:
        """Return the centres of `subbands` equal slices."""
        return self.low_hz + (np.arange(subbands) + 0.5) * (self.high_hz - self.low_hz) / subbands


def rounded_hz(frequency_hz: float, band: Band) -> str:
    """Write a frequency with just the digits that tell the parts of this band apart."""
    digits = 4 + max(int(np.log10(band.high_hz / (band.high_hz - band.low_hz))), 0)
    return format_hz(float(f"{frequency_hz:.{digits}g}"))
