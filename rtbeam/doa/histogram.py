"""The time-frequency histogram, for sources that come and go, such as talkers.

Speech is sparse, so most bins of the STFT belong to one talker even when several speak at once.
A histogram of each bin's own bearing therefore parts talkers whom any sum over bins would merge:

    H(u) = Σ over the onsets of w K(u − û),    where û = argmax |aᴴx|, and K is a Gaussian kernel

That is the idea of Yilmaz and Rickard, "Blind separation of speech mixtures via time-frequency
masking", IEEE Trans. Signal Processing 52(7), 2004, for any geometry. Only onsets are counted,
since there the direct sound has arrived and its echoes have not. Its name as a method is "votes".
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbeam.doa.manifold import Manifold
from rtbeam.doa.peaks import climb, highest_peaks
from rtbeam.doa.residual import Residual, Whitened, conditioned, detection_threshold
from rtbeam.model.directions import wrap_deg
from rtbeam.model.norms import unit
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.matrices import outer_sum, real_parts

# The power of a steady Gaussian signal has a mean square of at most twice its squared mean.
_BURSTY = 3.5

# The mean squared coherence above which pauses hold a source, and not just diffuse noise.
_COHERENT = 0.15

# The share of each frequency's frames that count as onsets: three a second, about one a syllable.
_ONSET_SHARE = 0.045
# A covariance of fewer could not show whether anyone is there.
_FEWEST_ONSETS = 4

# The kernel spans the scatter of one talker's onsets: in degrees for a small array, where the
# room sets it, and in RMS phase for a large one, where the beamwidth does.
_KERNEL_DEG = 5.0
_KERNEL_RAD = 0.3

# In kernel widths: how near an onset must be to place a source, and to be used up by it.
_PLACING = 1.4
_USED_UP = 1.8

# Echoes raise low peaks, many alike. So a peak is a source if it has this share of the highest
# one's height; or if it has the faint share, and yet stands this many times above the next.
_STRONG_SHARE, _FAINT_SHARE, _LEAST_RATIO = 0.22, 0.06, 6.0

# The peaks that are considered: enough that grating lobes do not crowd a weak source out.
_CANDIDATES = 16


def is_bursty(spectra: Complexes) -> bool:
    """Whether the power in the louder bins swings far more than steady noise would."""
    power = _bin_power(spectra[::3])
    mean = power.mean(axis=1, dtype=float) + 1e-300
    swing = np.mean((power / mean[:, None]) ** 2, axis=1) + 1e-300
    return bool(np.average(np.log(swing), weights=np.sqrt(mean)) > math.log(_BURSTY))


def has_steady_source(spectra: Complexes) -> bool:
    """Whether the channels are coherent in the upper bins even during the quietest frames."""
    upper = spectra[len(spectra) // 2 :: 5]
    quietest = np.argsort(_bin_power(upper).sum(axis=0))[: max(spectra.shape[1] // 5, 1)]
    covariance, channels = outer_sum(unit(upper[:, quietest])), spectra.shape[2]
    alike = np.sum(np.abs(covariance) ** 2, axis=(1, 2)) / len(quietest) ** 2
    return bool((np.median(alike) * channels - 1) / (channels - 1) > _COHERENT + 1 / len(quietest))


class Onsets(NamedTuple):
    """The frames that rise most at each frequency. Each field is (bins, onsets, ...).

    vectors: the channels' values there, scaled to unit length.
    points, fits: the point of the grid that matches each best, and |aᴴx|² there.
    weights: how much each counts.
    """

    vectors: Complexes
    points: NDArray[np.intp]
    fits: Reals
    weights: Reals


class OwnOnsets(NamedTuple):
    """The (bins, channels, channels) sum over one source's onsets, and their number in a bin."""

    covariance: Complexes
    snapshots: float


class TimeFrequencyHistogram:
    """Finds sources as the peaks of the histogram, on one manifold's grid."""

    def __init__(self, manifold: Manifold) -> None:
        self._manifold, self._grid = manifold, manifold.grid
        reach_rad = self._grid.reach_rad
        width_rad = min(_KERNEL_RAD, reach_rad * math.radians(_KERNEL_DEG))
        width_rad = max(width_rad, 0.8 * self._grid.spacing_rad)
        self._kernel = self._grid.nearby(
            3.5 * width_rad, lambda d: np.exp(-0.5 * (d / width_rad) ** 2)
        )
        self._width_deg = math.degrees(width_rad / reach_rad)
        pitch = np.abs(manifold.frequencies_hz[:, None]) / np.abs(manifold.frequencies_hz).max()
        self._misfit_per_width = (pitch * width_rad) ** 2 + 1e-12
        # A bin in which the array is small against the wavelength has little to say.
        self._bin_weights = np.minimum(pitch * reach_rad, 1) ** 2

    def find(
        self, spectra: Complexes, count: int | None, most: int
    ) -> tuple[Reals, Reals, list[OwnOnsets]]:
        """Return (sources, 2) directions, the histogram that they came from, and their onsets."""
        onsets = self._pick_onsets(spectra)
        histogram = self._smoothed(onsets, onsets.weights)
        chosen, heights, supports = self._rank(onsets, histogram, count or most + 1, count)
        found_deg = self._grid.points_deg[chosen]
        if count is None:
            kept = _standing_out(heights) if self._beats_noise(onsets, found_deg) else 0
            found_deg = found_deg[: min(kept, most)]
        supports = supports[: len(found_deg)]
        forms = (onsets.vectors.conj() * supports[..., None]).swapaxes(2, 3) @ onsets.vectors
        counts = supports.sum(axis=(1, 2)) ** 2 / (np.sum(supports**2, axis=(1, 2)) + 1e-30)
        own = [
            OwnOnsets(form.conj().astype(complex), max(float(count) / len(form), 1e-3))
            for form, count in zip(forms, counts, strict=True)
        ]
        return self._place(forms, found_deg), histogram, own

    def _pick_onsets(self, spectra: Complexes) -> Onsets:
        table, rises = self._manifold.table, _rises(_bin_power(spectra))
        frames = spectra.shape[1]
        count = min(max(math.ceil(_ONSET_SHARE * frames), _FEWEST_ONSETS), frames)
        chosen = np.arange(len(table))[:, None], np.argpartition(-rises, count - 1)[:, :count]
        vectors = unit(np.compress(self._manifold.working, spectra[chosen], axis=2))
        points = self._manifold.best_points(vectors)
        fits = np.abs(np.sum(vectors * table[chosen[0], :, points], axis=2)) ** 2 + 1e-12
        sureness = fits * rises[chosen] / (1 + rises[chosen])
        return Onsets(vectors, points, fits, self._bin_weights * sureness**3)

    def _smoothed(self, onsets: Onsets, weights: Reals) -> Reals:
        counts = np.bincount(onsets.points.ravel(), weights.ravel(), len(self._grid.places))
        return np.asarray(self._kernel @ counts)

    def _rank(
        self, onsets: Onsets, histogram: Reals, most: int, needed: int | None
    ) -> tuple[list[int], Reals, Reals]:
        """Take peaks in turn. Each uses up the onsets that it fits, and so its grating lobes."""
        peaks = highest_peaks(self._grid, histogram, max(_CANDIDATES, 2 * most))
        weights, remaining = onsets.weights, histogram
        chosen: list[int] = []
        heights, supports, outside = [], [], 0
        while len(chosen) < most + outside and (len(peaks) or needed):
            peak = int(peaks[np.argmax(remaining[peaks])] if len(peaks) else np.argmax(remaining))
            fits = np.abs(onsets.vectors @ self._manifold.table[:, :, peak, None])[..., 0] ** 2
            widths_squared = (1 - fits / onsets.fits) / self._misfit_per_width
            chosen.append(peak)
            outside += outside < most and not self._grid.holds(self._grid.points_deg[[peak]])[0]
            heights.append(remaining[peak])
            supports.append(weights * np.exp(-np.abs(widths_squared) / (2 * _PLACING**2)))
            if not needed and heights[-1] <= _FAINT_SHARE * heights[0]:
                break
            weights = weights * -np.expm1(-((widths_squared / (2 * _USED_UP**2)) ** 2))
            remaining = self._smoothed(onsets, weights)
            peaks = peaks[self._differ(peaks, peak)]
        return chosen, np.array(heights), np.array(supports, dtype=np.float32)

    def _differ(self, peaks: NDArray[np.intp], peak: int) -> NDArray[np.bool_]:
        """Where elevation goes unreported, an echo from the ceiling is not a second answer."""
        if not self._grid.hides_elevation:
            return np.asarray(peaks != peak)
        azimuths_deg = self._grid.points_deg[:, 0]
        return np.abs(wrap_deg(azimuths_deg[peaks] - azimuths_deg[peak])) > 3 * self._width_deg

    def _beats_noise(self, onsets: Onsets, found_deg: Reals) -> bool:
        """Whether the best peak is more than noise would give; some peak is always the highest."""
        manifold, count = self._manifold, onsets.vectors.shape[1]
        covariance = conditioned(outer_sum(onsets.vectors), manifold)
        gains = Residual(Whitened.fitted(manifold, covariance, count)).score(found_deg)
        return bool(gains.max() * count > 1.5 * detection_threshold(manifold))

    def _place(self, forms: Complexes, starts_deg: Reals) -> Reals:
        """Move each source to where the steered power of its own onsets peaks."""

        def score(trials_deg: Reals) -> Reals:
            vectors = self._manifold.steering(trials_deg).swapaxes(0, 1)
            return np.vecdot(vectors, vectors @ forms).real.sum(axis=1)

        return climb(self._grid, score, starts_deg, refinements=1)


def _bin_power(spectra: Complexes) -> Reals:
    squares = np.square(real_parts(spectra))
    return np.ascontiguousarray(squares @ np.ones(squares.shape[2], np.float32))


def _rises(power: Reals) -> Reals:
    """Return how far each value rises above the two frames before it, and above its bin's floor."""
    before = np.concatenate([power[:, :1], power[:, :-1]], axis=1)
    before[:, 1:] = np.maximum(before[:, 1:], before[:, :-1])
    fifth = power.shape[1] // 5
    floor = np.partition(power, fifth, axis=1)[:, fifth, None]
    return power / (2 * before + 4 * floor + 1e-6 * power.max() + 1e-37)


def _standing_out(heights: Reals) -> int:
    """Return how many of some peaks, highest first, are sources."""
    shares = heights / max(heights[0], 1e-300)
    is_clear = (shares >= _FAINT_SHARE) & (shares >= _LEAST_RATIO * np.append(shares[1:], 0))
    return int(np.flatnonzero((shares >= _STRONG_SHARE) | is_clear).max(initial=-1)) + 1
