"""FIR filters that follow wanted weights across the band, and roll off outside it.

Outside the band each weight keeps its value at the edge, under a window that falls to zero as
fast as the taps allow. So the filters never amplify there. The fit is by least squares, with
the band counting for far more than the rest.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.fft
from scipy.linalg import solve_toeplitz
from scipy.special import betainc

from rtbeam.model.band import Band
from rtbeam.model.phasors import lead_phasors, phasors
from rtbeam.model.types import Complexes, Reals, Samples

Span = tuple[float, float]

_OVERSAMPLING = 4  # Grid points a tap, so that the response cannot stray between them.
_FEWEST_POINTS_IN_BAND = 32  # A narrow band would else fall between the points.
_LARGEST_GRID = 1 << 17  # Bounds the time of that, for a very narrow band.
# A least-squares fit is worst at its ends, so they lie this many points outside the band.
_MARGIN_POINTS = 2.5
# The roll-off's width, in units of the sample rate over the taps that steering leaves spare.
_ROLL_OFF = 6.0
_OUT_OF_BAND_WEIGHT = 1e-3
_OUT_OF_SPAN_WEIGHT = 1e-2  # A steep roll-off is harder to follow, and must not overshoot.
# A matrix of taps by points is quicker than the transforms of the whole grid, but must be made.
_LARGEST_MATRIX = 300_000

SKIRT = _MARGIN_POINTS / _OVERSAMPLING + _ROLL_OFF
"""From the band's edge to silence, in the same units as the roll-off."""


class FilterFit:
    """Fits filters of `taps` to weights given at `frequencies_hz`, which overhang the band.

    `longest_lead_s` is the largest steering delay to expect, either way. The filters resolve the
    sample rate over their length, which is `points_a_resolution` of those frequencies.

    Near 0 Hz and half the sample rate, the band gives way to the roll-off. With `span_hz` the
    roll-off gives way instead, and is as steep as it must be to leave that span whole.
    """

    def __init__(
        self, band: Band, taps: int, longest_lead_s: float, span_hz: Span | None = None
    ) -> None:
        self.band = band
        self.taps = taps
        self.delay = (taps - 1) // 2
        self._lags = np.arange(taps) - self.delay
        self._longest_lead_s = longest_lead_s
        self._over: dict[Span, FilterFit] = {}
        rate_hz = band.sample_rate_hz
        for_band = _FEWEST_POINTS_IN_BAND * rate_hz / (band.high_hz - band.low_hz)
        wanted = max(_OVERSAMPLING * taps, min(math.ceil(for_band), _LARGEST_GRID))
        self._size: int = scipy.fft.next_fast_len(wanted)
        step_hz = rate_hz / self._size
        self.points_a_resolution = round(self._size / taps)

        spare_taps = max(taps - 2 * longest_lead_s * rate_hz, taps / 4)
        roll_off_hz = min(_ROLL_OFF / spare_taps, 0.25) * rate_hz
        margin_hz = _MARGIN_POINTS * step_hz
        low_hz, high_hz = _passband(band, margin_hz, roll_off_hz)
        first, last = np.array([low_hz - roll_off_hz, high_hz + roll_off_hz]) - band.carrier_hz
        bins = np.arange(math.ceil(first / step_hz), math.floor(last / step_hz) + 1)
        grid_hz = band.carrier_hz + bins * step_hz
        roll_offs_hz = np.full(len(bins), roll_off_hz)
        if span_hz is not None:
            low_hz, high_hz = min(low_hz, span_hz[0]), max(high_hz, span_hz[1])
            gaps_hz = np.where(grid_hz < low_hz, *_gaps_to_aliases_hz(band, low_hz, high_hz))
            roll_offs_hz = np.clip(gaps_hz, 1e-9 * step_hz, roll_off_hz)
        outside_hz = np.abs(grid_hz - np.clip(grid_hz, low_hz, high_hz))
        window = betainc(4, 4, np.maximum(1 - outside_hz / roll_offs_hz, 0))
        self._bins = bins % self._size
        self._has_matrix = taps % 2 == 1 and taps * len(bins) <= _LARGEST_MATRIX

        lowest_hz = max(band.low_hz - margin_hz, step_hz / 2)
        inside = np.flatnonzero((lowest_hz <= grid_hz) & (grid_hz <= band.high_hz + margin_hz))
        self.frequencies_hz = grid_hz[inside]
        self._inside_bins = self._bins[inside]
        self._nearest = np.clip(np.arange(len(bins)), inside[0], inside[-1]) - inside[0]
        beyond_hz = grid_hz - self.frequencies_hz[self._nearest]
        self._beyond = np.flatnonzero(beyond_hz)
        self._beyond_hz = beyond_hz[self._beyond]

        emphasis = np.full(
            self._size, _OUT_OF_BAND_WEIGHT if span_hz is None else _OUT_OF_SPAN_WEIGHT
        )
        passed = self._bins[outside_hz == 0]
        emphasis[passed] = 1
        if not band.is_complex:
            emphasis[-passed] = 1
        self._shares = (window * emphasis[self._bins])[:, None]
        self._normal_equations = _ToeplitzSolver(scipy.fft.ifft(emphasis)[:taps])

    def filters(self, weights: Complexes, lead_s: Reals) -> Samples:
        """Return (taps, channels) filters for (frequencies, channels) weights.

        `lead_s` is the delay that each channel's weights carry, which goes on outside the band.
        """
        wanted = weights.astype(np.complex64 if self._has_matrix else complex)[self._nearest]
        turns = np.multiply.outer(self._beyond_hz, lead_s)
        wanted[self._beyond] *= phasors((2 * np.pi * turns).astype(wanted.real.dtype))
        if self._has_matrix:
            return self._fitting.taps_of(wanted.conj())
        wanted = wanted.conj() * self._shares
        spectrum = np.zeros((self._size, weights.shape[1]), dtype=complex)
        # Two roll-offs overlap where the band nearly meets itself around the circle.
        for turn in range(0, len(wanted), self._size):
            spectrum[self._bins[turn : turn + self._size]] += wanted[turn : turn + self._size]
        correlation = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True)
        filters = self._normal_equations.solve(correlation[self._lags])
        if self.band.is_complex:
            return filters.astype(np.complex64)
        return (2 * filters.real).astype(np.float32)

    def over(self, span_hz: Span) -> "FilterFit":
        """Return this fit with a `span_hz`. It has the same frequencies."""
        if span_hz not in self._over:
            self._over[span_hz] = FilterFit(self.band, self.taps, self._longest_lead_s, span_hz)
        return self._over[span_hz]

    def mended(self, filters: Samples, change: Complexes, lead_s: Reals, span_hz: Span) -> Samples:
        """Return filters whose weights have moved by `change`, which counts within `span_hz`."""
        frequencies_hz = self.frequencies_hz
        first, after = np.searchsorted(frequencies_hz, span_hz)
        if first < after:
            nearest = np.clip(np.arange(len(frequencies_hz)), first, after - 1)
            beyond_hz = frequencies_hz - frequencies_hz[nearest]
            change = change[nearest] * lead_phasors(beyond_hz, lead_s)
        return filters + self.over(span_hz).filters(change, lead_s)

    def shifted(self, filters: Samples, gains: Callable[[Reals], Complexes]) -> Samples:
        """Return the sum of (sets, fewer taps, channels) filters, at this length.

        `gains` takes true frequencies to (sets, frequencies, channels) factors for their responses.
        """
        size, taps = scipy.fft.next_fast_len(2 * self.taps), filters.shape[1]
        padded = np.zeros((len(filters), size, filters.shape[2]), dtype=complex)
        padded[:, np.arange(taps) - (taps - 1) // 2] = filters
        grid_hz = self.band.carrier_hz + scipy.fft.fftfreq(size, 1 / self.band.sample_rate_hz)
        spectrum = np.sum(scipy.fft.fft(padded, axis=1) * gains(grid_hz), axis=0)
        summed = scipy.fft.ifft(spectrum, axis=0)[self._lags]
        return (
            summed.astype(np.complex64) if self.band.is_complex else summed.real.astype(np.float32)
        )

    def realised(self, filters: Samples) -> Complexes:
        """Return the weights that `filters` apply, at `frequencies_hz`."""
        if self._has_matrix:
            return self._realising.weights_of(filters)
        padded = np.zeros((self._size, filters.shape[1]), dtype=complex)
        padded[self._lags] = filters
        return scipy.fft.fft(padded, axis=0, overwrite_x=True)[self._inside_bins].conj()

    @cached_property
    def _fitting(self) -> "_Mirrored":
        """The rest of `filters` is linear, so it can be done once for all, to each point alone."""
        correlations = lead_phasors(self._lags, self._bins / self._size) * self._shares.T
        matrix = self._normal_equations.solve(correlations)[self.delay :] / self._size
        return _Mirrored(matrix * (1 if self.band.is_complex else 2), self.band.is_complex)

    @cached_property
    def _realising(self) -> "_Mirrored":
        matrix = lead_phasors(self._lags[self.delay :], self._inside_bins / self._size)
        return _Mirrored(matrix, self.band.is_complex)


class _Mirrored:
    """A matrix M of lags by points, with M[−n] = M*[n], given from lag 0 on.

    Its real part meets only a filter's even part, and its imaginary part the odd one, which halves
    the work. Being real, they take the two parts of a complex number as two columns.
    """

    def __init__(self, matrix: Complexes, is_complex: bool) -> None:
        self._real, self._imag = (part.astype(np.float32) for part in (matrix.real, matrix.imag))
        self._is_complex = is_complex

    def taps_of(self, points: Complexes) -> Samples:
        """Return M x, or for real filters its real part."""
        parts = (points, 1j * points) if self._is_complex else (points.real, -points.imag)
        even, odd = _times(self._real, parts[0]), _times(self._imag, parts[1])
        return np.concatenate([(even - odd)[:0:-1], even + odd])

    def weights_of(self, filters: Samples) -> Complexes:
        """Return Mᵀ h*, where M[0] is 1."""
        later, earlier = filters[len(self._real) - 1 :], filters[len(self._real) - 1 :: -1]
        even = later + earlier
        even[0] /= 2
        weights = _times(self._real.T, even) - 1j * _times(self._imag.T, later - earlier)
        return np.conjugate(weights, dtype=complex)


def _times(matrix: Reals, values: Samples) -> Samples:
    return (matrix @ np.ascontiguousarray(values).view(np.float32)).view(values.dtype)


def _passband(band: Band, margin_hz: float, roll_off_hz: float) -> tuple[float, float]:
    """Return the band and its margins, less what it takes to roll off before meeting an alias."""
    low_hz, high_hz = band.low_hz - margin_hz, band.high_hz + margin_hz
    if band.is_complex:
        gap_hz = band.sample_rate_hz - (high_hz - low_hz)
        short_hz = max(roll_off_hz - gap_hz, 0) / 2
        return low_hz + short_hz, high_hz - short_hz
    limits_hz = roll_off_hz / 2, (band.sample_rate_hz - roll_off_hz) / 2
    low_hz, high_hz = np.clip([low_hz, high_hz], *limits_hz)
    return low_hz, high_hz


def _gaps_to_aliases_hz(band: Band, low_hz: float, high_hz: float) -> Span:
    """Return the room below a passband and above it, before its next image begins."""
    if band.is_complex:
        return (band.sample_rate_hz - (high_hz - low_hz),) * 2
    return 2 * low_hz, band.sample_rate_hz - 2 * high_hz


class _ToeplitzSolver:
    """Solves a Hermitian Toeplitz system for many right-hand sides, each in O(n log n).

    By Gohberg and Semencul, the inverse is (A Aᴴ − B Bᴴ) / x₀, where A and B are triangular
    Toeplitz matrices made from its first column x. Each product is then a convolution.
    """

    def __init__(self, column: Complexes) -> None:
        self._order = len(column)
        self._size = scipy.fft.next_fast_len(2 * self._order)
        first = solve_toeplitz(column, np.eye(1, self._order)[0])
        shifted = np.concatenate([[0], first[:0:-1].conj()])
        factors = np.stack([first, shifted]) / np.sqrt(first[0].real)
        self._factors = scipy.fft.fft(factors, self._size)[:, None, :]

    def solve(self, sides: Complexes) -> Complexes:
        spectra = self._factors.conj() * scipy.fft.fft(sides.T, self._size)
        halfway = scipy.fft.ifft(spectra, overwrite_x=True)[..., : self._order]
        added, taken = self._factors * scipy.fft.fft(halfway, self._size)
        return scipy.fft.ifft(added - taken, overwrite_x=True)[:, : self._order].T
