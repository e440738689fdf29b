"""Whether the directions found explain the wavefronts that the array heard.

In a bin that one wavefront e dominates, a direction with steering vector a misses 1 − |aᴴe|² of
it. That is set against what it would miss of a wave from anywhere, whose covariance is Γ:

    misfit = Σ w (1 − |aᴴe|²) / Σ w (1 − aᴴΓa / tr Γ)

It is near 0 if the array's model is right, and near 1 if the bearings are no better than a guess.
"""

import numpy as np

from rtbeam.doa.manifold import Manifold
from rtbeam.model.norms import unit
from rtbeam.model.phasors import lead_phasors
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.eigen import channel_levels, coherence_of, hold_waves
from rtbeam.spectral.matrices import pieces

# The mismatch of channels that nobody has calibrated: about 1 dB and 10°.
_USUAL_MISMATCH = 0.2
# A wavefront dominates if it leads the second by this many times what the second leads the last.
_DOMINANCE = 2.0

CLEARLY_BETTER = 3.0
"""A freer model fits somewhat better by chance, and is believed if it cuts the misfit by this."""

# The lags that are tried in each period of the top frequency.
_LAGS_PER_PERIOD = 16


class Wavefronts:
    """The leading eigenvectors of those (bins, channels, channels) covariances that have one.

    mismatch: the rms error of a channel's complex gain that is to be forgiven.
    """

    def __init__(
        self, manifold: Manifold, covariance: Complexes, snapshots: float, mismatch: float
    ) -> None:
        values, vectors = np.linalg.eigh(coherence_of(covariance))
        # Where the array is small against the wavelength, one wavefront dominates any field.
        lead = np.diff(values)[:, -1] - np.diff(manifold.diffuse[0])[:, -1]
        least = _DOMINANCE * (values[:, -2] - values[:, 0]) + values[:, -1] / np.sqrt(snapshots)
        self._bins = np.flatnonzero((lead > least) & hold_waves(values, snapshots))
        self._manifold, self._weights = manifold, lead[self._bins] ** 2
        self._vectors = vectors[self._bins, :, -1]
        if not manifold.grid.array.is_plain:
            self._vectors = unit(self._vectors * channel_levels(covariance[self._bins]))
        self._forgiven = max(mismatch, _USUAL_MISMATCH) ** 2

    def misfit(self, found_deg: Reals) -> float:
        """Return the misfit of (sources, 2) directions; 0 if there is no wavefront to judge by."""
        if not (len(self._bins) and len(found_deg)):
            return float(len(self._bins) > 0)
        steering = self._manifold.steering(found_deg)[self._bins]
        missed, by_chance = self._missed(steering)
        # Several paths of one signal make one wavefront, and so do sources close together.
        if 1 < len(found_deg) < steering.shape[2] - 1:
            basis = np.linalg.qr(steering.mT).Q.mT
            caught = np.sum(np.abs(np.vecdot(basis, self._vectors[:, None])) ** 2, axis=1)
            together = float(self._weights @ (1 - caught))
            missed = together if CLEARLY_BETTER * together < missed else missed
        return missed / by_chance

    def free_wave(self) -> tuple[float, float] | None:
        """Return the slowness, in s/m, of the plane wave at any speed that fits, and its misfit.

        Each channel's lead is the peak of its cross-correlation with the first, and the slowness
        is fitted to those by least squares. That takes a wide band; else the answer is None.
        """
        manifold, grid = self._manifold, self._manifold.grid
        frequencies_hz = manifold.frequencies_hz[self._bins]
        if not grid.array.is_plain or len(self._bins) < 3:
            return None
        if frequencies_hz[-1] < 1.5 * frequencies_hz[0]:
            return None
        longest_s = 0.5 / np.diff(frequencies_hz).min()
        leads_s = np.arange(-longest_s, longest_s, 1 / (_LAGS_PER_PERIOD * frequencies_hz[-1]))
        cross = self._weights[:, None] * self._vectors * self._vectors[:, :1].conj()
        correlations = np.hstack(
            [
                (cross.T @ lead_phasors(frequencies_hz, -leads_s[piece])).real
                for piece in pieces(len(leads_s), len(cross))
            ]
        )
        places_m = grid.array.positions_m[manifold.working] @ grid.axes.T
        places_m -= places_m.mean(axis=0)
        slowness = np.linalg.lstsq(places_m, leads_s[correlations.argmax(axis=1)])[0]
        steering = unit(lead_phasors(frequencies_hz, places_m @ slowness))
        missed, by_chance = self._missed(steering[:, None])
        return float(np.linalg.norm(slowness)), missed / by_chance

    def _missed(self, steering: Complexes) -> tuple[float, float]:
        """Return the misfit's two sums, for the nearest of (bins, directions, channels) vectors."""
        caught = np.abs(np.vecdot(steering, self._vectors[:, None])) ** 2
        nearest = steering[np.arange(len(steering)), caught.argmax(axis=1), None]
        spread, modes = (each[self._bins] for each in self._manifold.diffuse)
        by_chance = np.mean(np.abs(nearest.conj() @ modes)[:, 0] ** 2 * spread, axis=1)
        missed = self._weights @ (1 - caught.max(axis=1))
        return float(missed), float(self._weights @ (1 - by_chance + self._forgiven))
