"""The classical spatial spectra, each a function of aᴴMa summed over the bins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtbeam.analysis.manifold import Manifold, adjoint, quadratic, trace
from rtbeam.analysis.peaks import climb, highest_peaks
from rtbeam.model.types import Complexes, Reals


class Spectrum(NamedTuple):
    """forms: the (bins, channels, channels) M. combine: (bins, directions) to (directions,)."""

    forms: Complexes
    combine: Callable[[Reals], Reals]

    def on_grid(self, manifold: Manifold) -> Reals:
        values = self.combine(manifold.scan(self.forms))
        return np.where(manifold.is_heard & manifold.grid.is_within, values, values.min())

    def peaks(self, manifold: Manifold, count: int) -> tuple[Reals, Reals]:
        """Return the (count, 2) directions of the highest peaks, and the spectrum on the grid."""

        def score(trials_deg: Reals) -> Reals:
            values = quadratic(self.forms, manifold.steering(trials_deg.reshape(-1, 2)))
            # Near a peak the reciprocal is close to a parabola, however sharp the peak is.
            return -1 / self.combine(values).reshape(trials_deg.shape[:-1])

        grid, values = manifold.grid, self.on_grid(manifold)
        peaks = highest_peaks(grid, values, count)
        starts_deg = grid.points_deg[peaks[grid.is_within[peaks]]]
        found_deg = climb(grid, score, starts_deg)
        return np.where(grid.holds(found_deg)[:, None], found_deg, starts_deg), values


def srp_phat(phase_covariance: Complexes) -> Spectrum:
    """Steered response power, given the covariance of cells cut down to their phases."""
    return Spectrum(phase_covariance, lambda values: values.mean(axis=0) + 1e-30)


def capon(covariance: Complexes, snapshots: float) -> Spectrum:
    """The geometric mean over the bins of 1 / aᴴR⁻¹a, loaded more when snapshots are few."""
    channels = covariance.shape[-1]
    loading = trace(covariance) / channels * min(1e-3 * (channels / snapshots) ** 2, 0.1)
    inverse = np.linalg.inv(covariance + loading[:, None, None] * np.eye(channels))
    inverse /= trace(inverse)[:, None, None]
    return Spectrum(inverse, _reciprocal_mean(np.ones(len(covariance))))


def music(covariance: Complexes, count: int) -> Spectrum:
    """The geometric mean over the bins of 1 / ‖Eₙᴴa‖², by how far each one's sources stand out."""
    values, vectors = np.linalg.eigh(covariance)
    noise = vectors[..., : max(covariance.shape[-1] - count, 1)]
    floor = values[:, : noise.shape[-1]].mean(axis=1)
    weights = np.log(np.maximum(values[:, -1] / floor, 1 + 1e-9)) ** 2
    return Spectrum(noise @ adjoint(noise), _reciprocal_mean(weights))


def _reciprocal_mean(weights: Reals) -> Callable[[Reals], Reals]:
    shares = weights / weights.sum()
    return lambda values: np.exp(-shares @ np.log(np.abs(values) + 1e-7))
