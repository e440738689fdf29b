"""The windowed STFT that all analysis starts from, apart from the engine's own transforms."""

import math

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.calibration import Calibration
from rtbeam.model.phasors import lead_phasors
from rtbeam.model.types import Complexes, Samples
from rtbeam.spectral.lags import aligned
from rtbeam.spectral.matrices import pieces
from rtbeam.spectral.offset import DcBlocker

# Fewer samples leave hardly any bins; more would outlast any wave's transit across an array.
SHORTEST_FRAME, LONGEST_FRAME = 16, 1 << 18

# Hann frames that overlap by half are worth this many independent ones each (Welch, 1967).
INDEPENDENCE = 0.947

# Beyond this, the square of a sample overflows single precision; no sensor gives such a value.
_LARGEST_SAMPLE = 1e15


class Stft:
    """Cuts a stream into Hann frames that overlap, and keeps the bins of one band.

    Spectra are (bins, frames, channels). Their mean square, summed over the bins, is the mean
    square of the samples within the band.

    overlap: how many frames hold each sample.
    blocks_dc: take each channel's DC offset away.
    aligns: take the whole samples of the calibration's delays out first, so that frames need not
        be long against those. A frame then takes `span_samples` of input.
    """

    def __init__(
        self,
        band: Band,
        frame_samples: int,
        calibration: Calibration | None = None,
        most_bins: int | None = None,
        *,
        overlap: int = 2,
        blocks_dc: bool = False,
        aligns: bool = False,
    ) -> None:
        self.band = band
        self.frame_samples = frame_samples
        self.hop_samples = frame_samples // overlap
        bins = band_bins(band, frame_samples)
        stride = math.ceil(len(bins) / (most_bins or len(bins)))
        self._bins = bins[stride // 2 :: stride]
        self.frequencies_hz = band.carrier_hz + self._bins * band.sample_rate_hz / frame_samples
        window = np.sin(np.pi * np.arange(frame_samples) / frame_samples) ** 2
        share = stride * (1 if band.is_complex else 2) / (frame_samples * np.sum(window**2))
        self._window = (window * math.sqrt(share)).astype(np.float32)
        self._correction, self._lags = None, np.zeros(1, np.intp)
        if calibration is not None:
            errors = calibration.response(self.frequencies_hz)
            if aligns:
                self._lags = np.rint(calibration.delay_s * band.sample_rate_hz).astype(np.intp)
                errors *= lead_phasors(self._bins, self._lags / frame_samples)
            self._correction = (1 / errors[:, None, :]).astype(np.complex64)
        self.span_samples = frame_samples + int(np.ptp(self._lags))
        self._blocks_dc = blocks_dc
        self.reset()

    def reset(self) -> None:
        """Forget the samples so far, so that no frame spans a break in the stream."""
        self._rest: Samples | None = None
        self._dc_blocker = DcBlocker(self._bins) if self._blocks_dc else None

    def push(self, samples: Samples) -> Complexes:
        """Return the spectra of the frames that these samples complete."""
        joined = samples if self._rest is None else np.concatenate([self._rest, samples])
        spectra = self.transform(joined)
        self._rest = joined[spectra.shape[1] * self.hop_samples :].copy()
        if self._dc_blocker:
            self._dc_blocker(spectra)
        return spectra

    def transform(self, samples: Samples) -> Complexes:
        """Return the spectra of some samples on their own."""
        samples = aligned(samples, self._lags)
        if len(samples) < self.frame_samples:
            return np.empty((len(self._bins), 0, samples.shape[1]), np.complex64)
        channels = samples.shape[1]
        is_complex = np.iscomplexobj(samples)
        clean = np.ascontiguousarray(finite(samples), np.complex64 if is_complex else np.float32)
        # Real and imaginary parts are windowed as reals, which takes a third of the time.
        frames = sliding_window_view(clean.view(np.float32), self.frame_samples, axis=0)
        frames = frames[:: self.hop_samples].swapaxes(1, 2)
        window = np.repeat(self._window[:, None], frames.shape[2], axis=1)
        forward = scipy.fft.fft if self.band.is_complex else scipy.fft.rfft
        spectra = np.empty((len(frames), len(self._bins), channels), np.complex64)
        for piece in pieces(len(frames), self.frame_samples * channels):
            whole = forward((frames[piece] * window).view(clean.dtype), axis=1, overwrite_x=True)
            whole.take(self._bins, axis=1, out=spectra[piece], mode="wrap")
        spectra = spectra.swapaxes(0, 1)
        return spectra if self._correction is None else spectra * self._correction


def band_bins(band: Band, frame_samples: int) -> NDArray[np.intp]:
    """Return the signed numbers of the bins within a band, or of the nearest if none is."""
    per_hz = frame_samples / band.sample_rate_hz
    low, high = (np.array([band.low_hz, band.high_hz]) - band.carrier_hz) * per_hz
    # The bins at 0 and half the rate of real samples have no phase.
    last = frame_samples // 2 - 1
    first = -last if band.is_complex else 1
    bins = np.arange(max(math.ceil(low), first), min(math.floor(high), last) + 1)
    return bins if len(bins) else np.array([min(max(round((low + high) / 2), first), last)])


def transit_samples(array: ArrayModel, band: Band, calibration: Calibration | None = None) -> float:
    """Return the most samples by which one channel can lag another."""
    error_s = 0.0 if calibration is None else calibration.longest_delay_s
    return 2 * (array.longest_lead_s + error_s) * band.sample_rate_hz


def frame_for(samples: float) -> int:
    """Return the usable frame length that is nearest to `samples`."""
    return int(2 ** round(math.log2(min(max(samples, SHORTEST_FRAME), LONGEST_FRAME))))


def finite(samples: Samples) -> Samples:
    """Return the samples with zeros in place of NaN, infinity and absurd values."""
    with np.errstate(over="ignore", invalid="ignore"):
        if abs(np.vdot(samples, samples)) < _LARGEST_SAMPLE**2:
            return samples
        return np.where(np.abs(samples) < _LARGEST_SAMPLE, samples, 0)
