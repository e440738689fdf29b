"""Estimates of the spatial covariance in each bin: R = (1 / N) Σ x xᴴ, over N frames."""

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.model.band import Band
from rtbeam.model.types import Complexes, Reals, Samples
from rtbeam.spectral.matrices import outer_sum, pool, pool_means
from rtbeam.spectral.stft import INDEPENDENCE, SHORTEST_FRAME, Stft

# These bound memory: the frames that are kept, a matrix's bins, and the frames in hand at once.
_MOST_KEPT_NUMBERS = 1 << 22
_MOST_MATRIX_NUMBERS = 1 << 21
_FRAMES_AT_ONCE = 256

# Fewer samples make under 32 of the shortest frames, which is too few to tell coherence by.
_FEWEST_SAMPLES = 256


class CovarianceAccumulator:
    """Keeps the covariance of all frames added, and an even sample of them, in bounded memory.

    phases: also keep `phase_sum`, the sum of x xᴴ with each value cut down to its phase.
    keeps_frames: false if `spectra` will not be asked for.
    wander_deg: how far, RMS, a source may have moved in azimuth meanwhile.
    """

    def __init__(
        self, bins: int, channels: int, phases: bool = False, keeps_frames: bool = True
    ) -> None:
        self.count, self.wander_deg = 0, 0.0
        self.phase_sum = np.zeros((bins, channels, channels), complex) if phases else None
        self._sum: Complexes = np.zeros((bins, channels, channels), complex)
        self._kept: list[Complexes] = []
        self._most_kept = max(_MOST_KEPT_NUMBERS // (bins * channels), 64)
        self._stride, self._keeps_frames, self._worth = 1, keeps_frames, INDEPENDENCE

    def add(self, spectra: Complexes) -> None:
        """Take (bins, frames, channels) spectra. Frames of pure silence count for nothing."""
        if not spectra[0].any(axis=1).all():
            spectra = spectra[:, spectra.any(axis=(0, 2))]
        self._sum += outer_sum(spectra)
        if self.phase_sum is not None:
            self.phase_sum += outer_sum(spectra * (1 / (np.abs(spectra) + 1e-30)))
        if self._keeps_frames:
            self._kept.append(spectra[:, -self.count % self._stride :: self._stride])
        self.count += spectra.shape[1]
        while self._kept and math.ceil(self.count / self._stride) > self._most_kept:
            self._kept = [self.spectra[:, ::2].copy()]
            self._stride *= 2

    def pooled(self, bins: slice, worth: float) -> Self:
        """Return some of the bins, pooled into one for each `bins.step`.

        worth: the independent bins that each pool is worth.
        """
        part = copy(self)
        part._sum, part._worth = pool(self._sum, bins), self._worth * worth
        # Each pool is given the frames of the bin in its middle.
        middles = np.rint(pool_means(np.arange(len(self._sum), dtype=float), bins)).astype(int)
        part._kept = [spectra[middles] for spectra in self._kept]
        if self.phase_sum is not None:
            part.phase_sum = pool(self.phase_sum, bins)
        return part

    @property
    def snapshots(self) -> float:
        """How many independent frames the covariance is worth."""
        return max(self.count * self._worth, 1.0)

    @property
    def covariance(self) -> Complexes:
        return np.asarray(self._sum / max(self.count, 1))

    @property
    def channel_power(self) -> Reals:
        return np.einsum("fcc->c", self._sum).real / max(self.count, 1)

    @property
    def spectra(self) -> Complexes:
        if len(self._kept) > 1:
            self._kept = [np.concatenate(self._kept, axis=1)]
        return self._kept[0]


class CrossSpectralMatrix(NamedTuple):
    """The covariance of a short recording, as the channel check and calibration both need it.

    covariance: (bins, channels, channels). snapshots: independent frames behind it.
    """

    frequencies_hz: Reals
    bin_hz: float
    covariance: Complexes
    snapshots: float

    @classmethod
    def of(cls, samples: Samples, band: Band, frame_samples: int, frames: int) -> Self:
        """Use frames of the length given, or shorter ones if needed to have that many."""
        while frame_samples > SHORTEST_FRAME and 2 * len(samples) < (frames + 1) * frame_samples:
            frame_samples //= 2
        channels = samples.shape[1]
        stft = Stft(band, frame_samples, most_bins=most_matrices(channels), blocks_dc=True)
        accumulator = CovarianceAccumulator(len(stft.frequencies_hz), channels, keeps_frames=False)
        step = _FRAMES_AT_ONCE * stft.hop_samples
        for first in range(0, len(samples), step):
            accumulator.add(stft.push(samples[first : first + step]))
        bin_hz = band.sample_rate_hz / frame_samples
        return cls(stft.frequencies_hz, bin_hz, accumulator.covariance, accumulator.snapshots)

    def only(self, channels: np.ndarray) -> Self:
        return self._replace(covariance=self.covariance[:, channels][:, :, channels])

    @property
    def power(self) -> Reals:
        """Each channel's power in each bin."""
        return np.einsum("fcc->fc", self.covariance).real

    def own_noise(self, floor_share: float) -> Reals:
        """Return the power in each bin of each channel that no mix of the others predicts."""
        power = self.power
        floor = floor_share * (np.median(power, axis=1) + 1e-3 * np.median(power.max(axis=0)))
        loaded = self.covariance + (floor + 1e-100)[:, None, None] * np.eye(power.shape[1])
        return 1 / np.einsum("fcc->fc", np.linalg.inv(loaded)).real

    @property
    def coherence(self) -> Complexes:
        """The covariance of channels scaled to unit power, with zeros on its diagonal.

        Bins that hold only the leakage of far stronger ones fade out.
        """
        power = self.power
        scale = (power + 1e-6 * power.max(axis=0) + 1e-100) ** -0.5
        return self.covariance * scale[:, :, None] * scale[:, None] * (1 - np.eye(scale.shape[1]))


def most_matrices(channels: int) -> int:
    """Return the most bins for which a covariance is kept, which bounds memory."""
    return max(_MOST_MATRIX_NUMBERS // channels**2, 1)


def check_length(samples: Samples, purpose: str) -> None:
    if len(samples) < _FEWEST_SAMPLES:
        raise RtbeamError(
            f"The input has {len(samples)} samples, and {purpose} needs at least {_FEWEST_SAMPLES}."
        )
