"""Run one of the methods on the evidence, and measure the power of what it finds."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rtbeam.analysis import spectra
from rtbeam.analysis.evidence import Evidence
from rtbeam.analysis.likelihood import LikelihoodFit
from rtbeam.analysis.manifold import Manifold, adjoint, quadratic, trace, unit
from rtbeam.analysis.residual import conditioned
from rtbeam.analysis.votes import Election, is_bursty
from rtbeam.model.types import Reals

METHODS = ("auto", "votes", "likelihood", "srp-phat", "capon", "music")

MOST_SOURCES = 8
"""The most that are counted unasked."""

_MOST_WHEN_QUICK = 4


class Search:
    """modal: the manifold of the modes, where the spectra are to be taken on those."""

    def __init__(self, manifold: Manifold, modal: Manifold | None, quick: bool) -> None:
        self._quick, self._most = quick, _MOST_WHEN_QUICK if quick else MOST_SOURCES
        self._last_deg = np.empty((0, 2))
        self.manifold = manifold
        self._spectral = modal or manifold

    def run(self, method: str, evidence: Evidence, count: int | None) -> tuple[str, Reals, Reals]:
        """Return the method that was used, (sources, 2) directions, and its map on the grid."""
        if method == "auto":
            return self._automatic(evidence, count)
        if method == "votes":
            return method, *self._election.hold(evidence.spectra, count, self._most)
        if method == "likelihood":
            return method, *self._fit(evidence, count)
        heard = count
        if count is None or heard is None:
            is_inside = self.manifold.grid.holds(self._automatic(evidence, None)[1])
            heard, count = len(is_inside), int(is_inside.sum())
        return method, *self._spectrum(method, evidence, heard).peaks(self._spectral, count)

    def power_db(self, evidence: Evidence, found_deg: Reals) -> Reals:
        """Fit each bin's covariance with uncorrelated sources and white noise; sum the bins."""
        if not len(found_deg):
            return np.empty(0)
        covariance = self.manifold.observe(evidence.covariance)
        responses = self.manifold.response(found_deg)
        vectors, channels = unit(responses), covariance.shape[-1]
        # Taking the mean off the diagonal of every term removes the noise from the fit.
        overlaps = np.abs(vectors @ adjoint(vectors)) ** 2 - 1 / channels
        steered = quadratic(covariance, vectors) - trace(covariance)[:, None] / channels
        # Where the array cannot tell sources apart, the ridge shares their power out.
        ridge = 1e-4 * np.eye(len(found_deg))
        powers = np.linalg.solve(overlaps + ridge, steered[..., None])[..., 0]
        gains = np.vecdot(responses, responses).real
        gains = np.maximum(gains, 1e-3 * gains.max() + 1e-300)
        limit = trace(covariance)[:, None]
        fitted = np.sum(np.clip(powers, -limit, limit) / gains, axis=0)
        # Beside a far stronger source, the least error in the array's model can drive the fit
        # below zero. Capon's estimate errs low too, but cannot do that.
        inverse = np.linalg.inv(conditioned(covariance, self.manifold))
        capon = 1 / (quadratic(inverse, vectors) + 1e-30) - channels / trace(inverse)[:, None]
        capon = np.sum(np.clip(capon, 1e-9, 1) * limit / gains, axis=0)
        return 10 * np.log10(np.where(fitted > capon / 8, fitted, capon))

    @cached_property
    def _election(self) -> Election:
        return Election(self.manifold)

    def _automatic(self, evidence: Evidence, count: int | None) -> tuple[str, Reals, Reals]:
        outnumbered = count is not None and count >= self.manifold.working.sum()
        if outnumbered or is_bursty(evidence.spectra):
            result = self.run("votes", evidence, count)
            if len(result[1]):
                return result
        return self.run("likelihood", evidence, count)

    def _fit(self, evidence: Evidence, count: int | None) -> tuple[Reals, Reals]:
        """The likelihood has no map of its own, as it is taken for each source given the rest."""
        earlier_deg = self._last_deg if self._quick and count is None else None
        covariance = self.manifold.observe(evidence.covariance)
        fit = LikelihoodFit(
            self.manifold, covariance, evidence.snapshots, evidence.wander_deg, earlier_deg
        )
        fit.grow(count, self._most)
        self._last_deg = fit.directions_deg
        return fit.directions_deg, self._spectrum("capon", evidence, 0).on_grid(self.manifold)

    def _spectrum(self, method: str, evidence: Evidence, count: int) -> spectra.Spectrum:
        if method == "srp-phat":
            assert evidence.phase_sum is not None
            return spectra.srp_phat(self.manifold.observe(evidence.phase_sum))
        manifold = self._spectral if method == "music" else self.manifold
        covariance = conditioned(manifold.observe(evidence.covariance), manifold)
        if method == "capon":
            return spectra.capon(covariance, evidence.snapshots)
        return spectra.music(covariance, max(count, 1))
