"""Choose an estimator and run it, and measure the power of the sources that it finds."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rtbeam.doa.capon import capon
from rtbeam.doa.histogram import OwnOnsets, TimeFrequencyHistogram, has_steady_source, is_bursty
from rtbeam.doa.likelihood import LikelihoodFit
from rtbeam.doa.manifold import Manifold
from rtbeam.doa.music import music
from rtbeam.doa.residual import NO_SOURCES, conditioned
from rtbeam.doa.spectrum import Spectrum
from rtbeam.doa.srp_phat import srp_phat
from rtbeam.model.norms import power, unit
from rtbeam.model.types import Reals
from rtbeam.spectral.covariance import CovarianceAccumulator
from rtbeam.spectral.matrices import adjoint, quadratic, trace

METHODS = ("auto", "votes", "likelihood", "srp-phat", "capon", "music")

MOST_SOURCES = 8
"""The most that are counted unasked."""

# The likelihood costs the square of the count, and a live stream has little time.
_MOST_WHEN_QUICK = 4

# Talkers sound steady within many a short window, so one burst decides for this many more.
_BURST_MEMORY = 12


class Estimate(NamedTuple):
    """The method that was used, (sources, 2) directions, and what gives its value at each point.

    onsets: for each source, those that the histogram gave to it.
    """

    method: str
    found_deg: Reals
    map: Callable[[], Reals]
    onsets: list[OwnOnsets] | None = None


class Search:
    """Runs any of the estimators on one set of working channels.

    modal: the manifold of the phase modes, where MUSIC is to be run on those.
    """

    def __init__(
        self, manifold: Manifold, modal: Manifold | None = None, quick: bool = False
    ) -> None:
        self._quick, self._most = quick, _MOST_WHEN_QUICK if quick else MOST_SOURCES
        self._last_deg: Reals = NO_SOURCES
        self._since_burst = _BURST_MEMORY
        self.manifold = manifold
        self._spectral = modal or manifold

    def run(self, method: str, frames: CovarianceAccumulator, count: int | None) -> Estimate:
        if method == "auto":
            return self._automatic(frames, count)
        if method == "votes":
            return self._by_histogram(frames, count)
        if method == "likelihood":
            return self._estimate(self._fit(frames, count), frames)
        heard = wanted = count or 0
        if count is None:
            is_inside = self.manifold.grid.holds(self._automatic(frames, None).found_deg)
            heard, wanted = len(is_inside), int(is_inside.sum())
        found_deg, values = self._spectrum(method, frames, heard).peaks(self._spectral, wanted)
        return Estimate(method, found_deg, lambda: values)

    def powers(self, frames: CovarianceAccumulator, found_deg: Reals) -> tuple[Reals, Reals]:
        """Return each source's power in dB, and their (bins, sources) spectra.

        Each bin's covariance is fitted with uncorrelated sources and white noise.
        """
        if not len(found_deg):
            return np.empty(0), np.empty((0, 0))
        covariance = self.manifold.observe(frames.covariance)
        responses = self.manifold.response(found_deg)
        vectors, channels = unit(responses), covariance.shape[-1]
        # Taking the mean off the diagonal of every term removes the noise from the fit.
        overlaps = np.abs(vectors @ adjoint(vectors)) ** 2 - 1 / channels
        steered = quadratic(covariance, vectors) - trace(covariance)[:, None] / channels
        # Where the array cannot tell sources apart, the ridge shares their power out.
        ridge = 1e-4 * np.eye(len(found_deg))
        powers = np.linalg.solve(overlaps + ridge, steered[..., None])[..., 0]
        gains = power(responses)
        gains = np.maximum(gains, 1e-3 * gains.max() + 1e-200)
        limit = trace(covariance)[:, None]
        spectra = np.clip(powers, -limit, limit) / gains
        fitted = spectra.sum(axis=0)
        # Beside a far stronger source, the least error in the array's model can drive the fit
        # below zero. Capon's estimate errs low too, but cannot do that.
        inverse = np.linalg.inv(conditioned(covariance, self.manifold))
        floor = 1 / (quadratic(inverse, vectors) + 1e-30) - channels / trace(inverse)[:, None]
        floor = np.sum(np.clip(floor, 1e-9, 1) * limit / gains, axis=0)
        return 10 * np.log10(np.where(fitted > floor / 8, fitted, floor)), np.maximum(
            spectra, 1e-300
        )

    @cached_property
    def _histogram(self) -> TimeFrequencyHistogram:
        return TimeFrequencyHistogram(self.manifold)

    def _automatic(self, frames: CovarianceAccumulator, count: int | None) -> Estimate:
        """Use the histogram for sources that come and go, and the likelihood for steady ones.

        A steady source pulls every bin's bearing toward itself, and a short window has too few
        onsets to part close sources. Then the likelihood wins, if it explains everything.
        """
        if count is not None and count >= self.manifold.working.sum():
            return self._by_histogram(frames, count)
        self._since_burst = 0 if is_bursty(frames.spectra) else self._since_burst + 1
        if self._since_burst > (_BURST_MEMORY if self._quick else 0):
            return self._estimate(self._fit(frames, count), frames)
        counted = self._by_histogram(frames, count)
        is_heard = len(counted.found_deg) > 0
        # In a short window on very few channels, explaining everything is too easy to mean much.
        has_doubt = (
            self.manifold.working.sum() > 4 if self._quick else has_steady_source(frames.spectra)
        )
        if is_heard and not has_doubt:
            return counted
        fit = self._fit(frames, count)
        if is_heard and not (len(fit.directions_deg) > 1 and fit.explains_all):
            return counted
        return self._estimate(fit, frames)

    def _by_histogram(self, frames: CovarianceAccumulator, count: int | None) -> Estimate:
        found_deg, histogram, onsets = self._histogram.find(frames.spectra, count, self._most)
        return Estimate("votes", found_deg, lambda: histogram, onsets)

    def _fit(self, frames: CovarianceAccumulator, count: int | None) -> LikelihoodFit:
        earlier_deg = self._last_deg if self._quick and count is None else None
        covariance = self.manifold.observe(frames.covariance)
        fit = LikelihoodFit(
            self.manifold, covariance, frames.snapshots, frames.wander_deg, earlier_deg
        )
        fit.grow(count, self._most)
        self._last_deg = fit.directions_deg
        return fit

    def _estimate(self, fit: LikelihoodFit, frames: CovarianceAccumulator) -> Estimate:
        def capon_map() -> Reals:
            """The likelihood has no one map, as it is taken for each source given the rest."""
            return self._spectrum("capon", frames, 0).on_grid(self.manifold)

        return Estimate("likelihood", fit.directions_deg, capon_map)

    def _spectrum(self, method: str, frames: CovarianceAccumulator, count: int) -> Spectrum:
        if method == "srp-phat":
            assert frames.phase_sum is not None
            return srp_phat(self.manifold.observe(frames.phase_sum))
        manifold = self._spectral if method == "music" else self.manifold
        covariance = conditioned(manifold.observe(frames.covariance), manifold)
        if method == "capon":
            return capon(covariance, frames.snapshots)
        return music(covariance, manifold.frequencies_hz, frames.snapshots, max(count, 1))
