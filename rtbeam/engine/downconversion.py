"""Beams at a rate and centre of their own: the band filter, and the oscillator that shifts them.

The filter is folded into the weights, and is silent outside the output's band. So only that band's
subbands are weighed, and a shorter inverse transform of them gives the samples at the lower rate
(Borgerding, "Turning overlap-save into a multiband mixing, downsampling filter bank", 2006).
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from rtbeam.bank.bank import Bank
from rtbeam.errors import RtbeamError
from rtbeam.jit import kernel_compiler
from rtbeam.limits import MAX_DECIMATION
from rtbeam.model.band import Band, format_hz
from rtbeam.model.phasors import phasors
from rtbeam.model.types import Complexes, Samples
from rtbeam.wording import option

# Of the output's rate: its middle 80% is flat, and nothing beyond its edges gets through.
_TRANSITION, _STEEPEST = 0.1, 1 / 400
_REJECTION_DB = 80.0
_RATE_SLACK = 1e-6  # A rate that was typed to seven figures is the one that it rounds.
_TURN = 1 << 64


@dataclass(frozen=True, eq=False)
class Downconversion:
    """Output m is the filtered beam at input sample m · `factor`, turned back by the shift.

    center_hz: the output's; None for real samples.
    shift: how far that is above the input's, in cycles for each input sample.
    band_filter: its odd number of taps, at the input's rate.
    """

    factor: int
    rate_hz: float
    center_hz: float | None
    shift: Fraction = Fraction(0)
    band_filter: Complexes = field(default_factory=lambda: np.ones(1, dtype=complex))

    @classmethod
    def chosen(cls, bank: Bank, rate_hz: float | None, center_hz: float | None) -> Downconversion:
        band = bank.band
        factor = 1 if rate_hz is None else _factor(band.sample_rate_hz, rate_hz)
        rate_hz = band.sample_rate_hz / factor
        center_hz = band.center_hz if center_hz is None else finite_hz("out_center_hz", center_hz)
        if factor == 1 and center_hz == band.center_hz:
            return cls(factor, rate_hz, center_hz)
        _check_overlap(band, rate_hz, center_hz)
        shift = Fraction((center_hz or 0.0) - band.carrier_hz) / Fraction(band.sample_rate_hz)
        return cls(factor, rate_hz, center_hz, shift, _band_filter(bank, rate_hz, center_hz))

    @property
    def is_complex(self) -> bool:
        return self.center_hz is not None

    @cached_property
    def is_shifted(self) -> bool:
        return bool(self.shift)

    @cached_property
    def dtype(self) -> DTypeLike:
        return np.complex64 if self.is_complex else np.float32

    @property
    def delay(self) -> int:
        """The band filter's, in input samples."""
        return len(self.band_filter) // 2

    def index(self, sample: int) -> int:
        """Return the first output that is at an input sample or after it."""
        return -(-sample // self.factor)

    def span(self, samples: range) -> range:
        """Return the outputs that lie among some input samples."""
        return range(self.index(samples.start), self.index(samples.stop))

    def band_of(self, band: Band) -> Band:
        """Return what the output holds of the input's band; all that it can, if that is none."""
        half_hz = self.rate_hz / 2
        lowest_hz, highest_hz = (
            max((self.center_hz or 0) - half_hz, 0),
            (self.center_hz or 0) + half_hz,
        )
        edges_hz = max(band.low_hz, lowest_hz), min(band.high_hz, highest_hz)
        low_hz, high_hz = edges_hz if edges_hz[0] < edges_hz[1] else (lowest_hz, highest_hz)
        return Band(self.rate_hz, low_hz, high_hz, self.center_hz)

    def turn_back(self, beams: Samples, first: int) -> None:
        """Shift (time, beam) outputs, from index `first` on, to be about their own centre."""
        step, fine = self._oscillator
        phase = step * (first - first % len(fine)) % _TURN
        _mix_down(beams, first % len(fine), fine, np.uint64(phase), np.uint64(step))

    @cached_property
    def _oscillator(self) -> tuple[int, Complexes]:
        """Its step, in whole 2⁻⁶⁴ of a turn so that no run is too long; and its first values."""
        step = round(-self.shift * self.factor * _TURN) % _TURN
        return step, phasors(2 * np.pi * step / _TURN * np.arange(256)).astype(np.complex64)


@kernel_compiler()
def _mix_down(beams: Samples, place: int, fine: Complexes, phase: int, step: int) -> None:
    """Each factor is a coarse phase times one of the `fine` ones, which saves most of the sines."""
    for start in range(-place, len(beams), len(fine)):
        coarse = np.complex64(np.exp(2j * np.pi / 2.0**64 * phase))
        phase += step * np.uint64(len(fine))  # type: ignore[assignment]
        for time in range(max(start, 0), min(start + len(fine), len(beams))):
            factor = coarse * fine[time - start]
            for beam in range(beams.shape[1]):
                beams[time, beam] *= factor


def _band_filter(bank: Bank, rate_hz: float, center_hz: float | None) -> Complexes:
    """A windowed sinc, by Kaiser's formulas ("Nonrecursive digital filter design", 1974)."""
    band, width_hz, gain = bank.band, _TRANSITION * rate_hz, 1.0
    low_hz, high_hz = (center_hz or 0.0) + np.array([-1, 1]) * (rate_hz - width_hz) / 2
    if center_hz is not None:
        # Beyond the input's own edges lie only images, and a real signal's negative frequencies.
        (lowest_hz, highest_hz), (first_hz, last_hz) = band.sampled_hz, bank.judged_hz
        rooms_hz = [width_hz / 2]
        if low_hz - width_hz / 2 < lowest_hz:
            rooms_hz.append(max(first_hz, center_hz - 0.4 * rate_hz) - lowest_hz)
        if high_hz + width_hz / 2 > highest_hz:
            rooms_hz.append(highest_hz - min(last_hz, center_hz + 0.4 * rate_hz))
        width_hz = max(2 * min(rooms_hz), _STEEPEST * rate_hz)
        low_hz, high_hz = max(low_hz, lowest_hz), min(high_hz, highest_hz)
        gain = 1.0 if band.is_complex else 2.0  # Half of a real signal is at those frequencies.
    half = math.ceil((_REJECTION_DB - 7.95) / 28.72 * band.sample_rate_hz / width_hz)
    times_s = np.arange(-half, half + 1) / band.sample_rate_hz
    window = np.kaiser(len(times_s), 0.1102 * (_REJECTION_DB - 8.7))
    span_hz, middle_hz = high_hz - low_hz, (low_hz + high_hz) / 2 - band.carrier_hz
    low_pass = gain * span_hz / band.sample_rate_hz * np.sinc(span_hz * times_s) * window
    return low_pass * phasors(2 * np.pi * middle_hz * times_s)


def _factor(input_hz: float, rate_hz: float) -> int:
    ratio = input_hz / rate_hz if finite_hz("out_rate_hz", rate_hz) > 0 else math.inf
    nearest = sorted(
        {round(side(min(max(ratio, 1), MAX_DECIMATION))) for side in (np.floor, np.ceil)}
    )
    for factor in nearest:
        if abs(ratio / factor - 1) < _RATE_SLACK:
            return factor
    offers = " and ".join(f"{input_hz / factor:.10g}" for factor in reversed(nearest))
    raise RtbeamError(
        f"{option('out_rate_hz')} must be the input's {input_hz:.10g} Hz over a whole number up to "
        f"{MAX_DECIMATION:,}, and {rate_hz:.10g} Hz is not. "
        f"The nearest {'are' if len(nearest) > 1 else 'is'} {offers} Hz."
    )


def _check_overlap(band: Band, rate_hz: float, center_hz: float | None) -> None:
    low_hz, high_hz = (center_hz or 0.0) + np.array([-0.4, 0.4]) * rate_hz
    if high_hz <= band.low_hz or band.high_hz <= low_hz:
        middle_hz = (band.low_hz + band.high_hz) / 2
        raise RtbeamError(
            f"The output would hold {format_hz(max(low_hz, 0))} to {format_hz(high_hz)}, and none "
            f"of the bank's band, {band}. Set {option('out_center_hz')} to a true frequency in "
            f"that band, such as {middle_hz:.10g}."
        )


def finite_hz(name: str, value: float) -> float:
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise RtbeamError(f"{option(name)} must be a number of hertz, not {value!r:.60}.")
    return float(value)
