"""Learn the covariance of the whole input, from which MVDR and LCMV make their weights."""

import math

import numpy as np

from rtbeam.adaptive.weights import AdaptiveWeights, Policy
from rtbeam.bank.bank import Bank
from rtbeam.model.calibration import Calibration
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.types import Complexes, Samples
from rtbeam.spectral.matrices import outer_sum
from rtbeam.spectral.stft import Stft, frame_for, transit_samples

# An update refits every beam's filters, so it is made only a few times within the memory. That is
# long enough for deep nulls, and short enough to follow someone who walks.
_INTERVAL_S, _MEMORY_S = 0.5, 2.0
# At radio rates, those times would hold far more samples than are needed.
_LONGEST_INTERVAL, _LONGEST_MEMORY = 1 << 15, 1 << 20
# Twice as many snapshots as channels come within 3 dB of the optimum (Reed, Mallett and Brennan,
# 1974), so this serves large arrays too.
_SHORTEST_MEMORY_FRAMES = 100
# A null must follow its steering vector across the band, which takes this many bins.
_FEWEST_BINS = 24

# Bins are pooled until they hold this many samples, but over no more than this many turns of
# phase across the array, or this share of the band. Beyond those, a parabola no longer fits.
_POOLED_SAMPLES = 20_000
_POOLED_TURNS = 0.25
_POOLED_SHARE = 0.22


class CovarianceLearner:
    """first_samples, interval_samples: the wait for the first update, and the longest wait."""

    def __init__(
        self,
        bank: Bank,
        calibration: Calibration | None,
        memory_s: float | None,
        policy: Policy,
        taps: int,
    ) -> None:
        band, self._bank, self._policy = bank.band, bank, policy
        rate_hz = band.sample_rate_hz
        wanted = max(
            # Sound reaches the array by many paths, which only long filters can null.
            0 if band.is_complex else taps / 2,
            8 * transit_samples(bank.array, band, calibration),
            _FEWEST_BINS * rate_hz / (band.high_hz - band.low_hz),
        )
        self.stft = Stft(band, frame := frame_for(wanted), calibration)
        # The first updates come early and close together, so that a jammer is soon dealt with.
        self.first_samples = 4 * frame
        self.interval_samples = max(min(round(_INTERVAL_S * rate_hz), _LONGEST_INTERVAL), 4 * frame)
        usual = max(min(_MEMORY_S * rate_hz, _LONGEST_MEMORY), _SHORTEST_MEMORY_FRAMES * frame)
        self.memory_samples = usual if memory_s is None else memory_s * rate_hz
        self._diffuse = diffuse_covariance(bank.array, self.stft.frequencies_hz)
        self._sum, self._taken = np.zeros_like(self._diffuse), 0

    def carry_over(self, bank: Bank) -> bool:
        """Go on with another bank, and return whether what was learnt still holds."""
        if bank.band != self._bank.band:
            return False
        self._bank, self._diffuse = bank, diffuse_covariance(bank.array, self.stft.frequencies_hz)
        return True

    def is_due(self, waiting: int, stop: int) -> bool:
        return True

    def learn(self, samples: Samples, stop: int) -> None:
        kept = math.exp(-len(samples) / self.memory_samples)
        self._sum = kept * self._sum + outer_sum(self.stft.push(samples))
        self._taken += len(samples)

    def weights(self) -> AdaptiveWeights:
        is_textbook = self._policy.diagonal_loading is not None
        covariance = self._sum if is_textbook else _pooled(self._sum, self._pooling_bins())
        parts = self.stft.frequencies_hz, covariance, self._diffuse
        return AdaptiveWeights(self._policy, self._bank.array, *parts)

    def _pooling_bins(self) -> float:
        """While the history is short, a strong wanted signal blurs the nulls; so pool widely."""
        band, frame = self._bank.band, self.stft.frame_samples
        if not band.is_complex:
            return 1.0
        enough = _POOLED_SAMPLES / min(self._taken, self.memory_samples)
        coherent = _POOLED_TURNS / max(transit_samples(self._bank.array, band), 1)
        return max(min(enough * frame, coherent * frame, _POOLED_SHARE * len(self._sum)), 1.0)


def _pooled(covariance: Complexes, width_bins: float) -> Complexes:
    """Pool each bin with its neighbours, for more snapshots, by a local fit of a parabola.

    A plain average would blunt the steering vectors, whose phases turn with frequency.
    """
    bins = len(covariance)
    offsets = (np.arange(bins) - np.arange(bins)[:, None]) / width_bins
    terms = offsets[..., None] ** np.arange(min(bins, 3) if width_bins > 1 else 1)
    weighted = (np.exp(-(offsets**2) / 2)[..., None] * terms).swapaxes(1, 2)
    shares = np.linalg.solve(weighted @ terms, weighted)[:, 0]
    return (
        (shares @ covariance.reshape(bins, -1).view(float)).view(complex).reshape(covariance.shape)
    )
