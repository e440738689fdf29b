"""Steering vectors at the analysis bins, for the channels that work."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rtbeam.doa.grid import SearchGrid
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.directions import directions_of, unit_vectors
from rtbeam.model.norms import unit
from rtbeam.model.phasors import lead_phasors, mode_phasors
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.matrices import adjoint, outer, pieces, pool_means

# Up to here, one real product over all pairs of channels is quicker than a complex one and |·|.
_FEW_CHANNELS = 6

# The RMS width of a Hann window's bin, in bins.
_HANN_SPREAD = 3**-0.5
# The sum of a Hann bin's squared correlations with itself and its neighbours.
_HANN_ALIKE = 35 / 18


class Manifold:
    """Unit steering vectors, (bins, directions, channels), anywhere and on a search grid.

    transform: (bins, modes, channels). With one, the vectors are those of a virtual line array,
        exp(j m azimuth) for modes m = −H..H, and `observe` gives covariances of the modes.
    """

    def __init__(
        self,
        grid: SearchGrid,
        frequencies_hz: Reals,
        bin_hz: float,
        working: NDArray[np.bool_],
        transform: Complexes | None = None,
    ) -> None:
        self.grid, self.frequencies_hz, self.working = grid, frequencies_hz, working
        self.bin_hz, self._transform = bin_hz, transform
        self._spread_hz = _HANN_SPREAD * bin_hz
        # At most this share of a source's power lies off the steering vector of a bin's centre.
        self.smear = (grid.reach_rad * self._spread_hz / grid.top_hz) ** 2
        # Against a bin on its own, each of a row of them is worth this much.
        apart = np.diff(frequencies_hz).max(initial=0) / (bin_hz or 1) or np.inf
        self.independence = min(float(apart) / _HANN_ALIKE, 1.0)

    def pooled(self, bins: slice) -> "Manifold":
        """Return the array's own manifold in a run of bins, pooled into one for each step."""
        steps_hz = np.diff(self.frequencies_hz[bins.start : bins.stop][: bins.step])
        middles_hz = pool_means(self.frequencies_hz, bins)
        return Manifold(self.grid, middles_hz, self.bin_hz + steps_hz.sum(), self.working)

    def observe(self, covariance: Complexes) -> Complexes:
        """Map (bins, channels, channels) covariances into the space of the steering vectors."""
        if self._transform is not None:
            return self._transform @ covariance @ adjoint(self._transform)
        return covariance if self.working.all() else covariance[:, self.working][..., self.working]

    def response(self, directions_deg: Reals) -> Complexes:
        """Return steering vectors at their own length, for (..., 2) directions."""
        if self._transform is not None:
            virtual = mode_phasors(directions_deg[..., 0], self._transform.shape[1])
            return np.broadcast_to(virtual, (len(self.frequencies_hz), *virtual.shape))
        vectors = self.grid.array.response(self.frequencies_hz, directions_deg)
        return vectors if self.working.all() else vectors[..., self.working]

    def steering(self, directions_deg: Reals) -> Complexes:
        array = self.grid.array
        if self._transform is not None or not array.is_plain:
            return unit(self.response(directions_deg))
        vectors = lead_phasors(self.frequencies_hz, unit_vectors(directions_deg) @ self._leads_s)
        vectors *= vectors.shape[-1] ** -0.5
        return vectors

    @cached_property
    def _leads_s(self) -> Reals:
        """The (3, channels) leads of a plain array's waves along each axis."""
        return self.grid.array.lead_s(directions_of(np.eye(3)))[:, self.working]

    def smear_phases(self, directions_deg: Reals) -> Complexes:
        """Return j times the (directions, channels) RMS phases across the width of a bin."""
        lead_s = self.grid.array.lead_s(directions_deg)[..., self.working]
        return 2j * np.pi * self._spread_hz * lead_s

    def off_centre(self, levels: Reals) -> Reals:
        """Return how far each bin's power lies above its centre, in RMS widths of a bin.

        That is the width times the slope of the log spectrum, exactly so for a Gaussian window.
        """
        if len(levels) < 2:
            return np.zeros(len(levels))
        logs = np.log(levels + 1e-12 * levels.max() + 1e-300)
        return self._spread_hz * np.gradient(logs, self.frequencies_hz)

    def smeared(self, directions_deg: Reals, wander_deg: float) -> tuple[Complexes, Complexes]:
        """Return steering vectors, and (bins, ways, directions, channels) RMS changes of them.

        One way is across the width of a bin. If a source may wander in azimuth, that is another.
        """
        vectors, array = self.steering(directions_deg), self.grid.array
        changes = [vectors * self.smear_phases(directions_deg)]
        if wander_deg:
            lead_s = array.lead_s(directions_deg)[..., self.working]
            moved_s = array.lead_s(np.add(directions_deg, [wander_deg, 0]))[..., self.working]
            turns = np.multiply.outer(self.frequencies_hz, moved_s - lead_s)
            changes.append(vectors * (2j * np.pi * turns))
        return vectors, np.stack(changes, axis=1)

    @cached_property
    def table(self) -> Complexes:
        """The conjugate steering vectors of the grid's points, (bins, channels, points)."""
        points_deg = self.grid.points_deg
        bins, _, channels = self.response(points_deg[:1]).shape
        table = np.empty((bins, channels, len(points_deg)), np.complex64)
        for piece in pieces(len(points_deg), bins * channels // 8):
            table[..., piece] = adjoint(self.steering(points_deg[piece]))
        return table

    @cached_property
    def is_heard(self) -> NDArray[np.bool_]:
        """Which points the array hears at all; behind a reflector, it does not."""
        return np.asarray(self.table[len(self.table) // 2].any(axis=0))

    def scan(self, forms: Complexes) -> Reals:
        """Return aᴴMa, (bins, points), for a Hermitian M in each bin."""
        table = self.table
        flipped = forms.conj().astype(np.complex64)
        values = np.empty((len(table), 2 * table.shape[2]), np.float32)
        for piece in pieces(len(table), table[0].size):
            parts = (flipped[piece] @ table[piece]).view(np.float32)
            np.einsum("fcp,fcp->fp", parts, table[piece].view(np.float32), out=values[piece])
        return values[:, ::2] + values[:, 1::2]

    def best_points(self, vectors: Complexes) -> NDArray[np.intp]:
        """Return the point that best fits each of some (bins, vectors, channels) vectors."""
        table, points = self.table, np.empty(vectors.shape[:2], np.intp)
        is_small = table.shape[1] <= _FEW_CHANNELS
        products = _products(vectors.conj()) if is_small else vectors
        for piece in pieces(len(table), vectors.shape[1] * table.shape[2]):
            if is_small:
                fits = products[piece] @ self._table_products[piece]
            else:
                fits = np.abs(vectors[piece] @ table[piece])
            fits.argmax(axis=2, out=points[piece])
        return points

    @cached_property
    def _table_products(self) -> Reals:
        return np.ascontiguousarray(_products(self.table.swapaxes(1, 2)).swapaxes(1, 2))

    @cached_property
    def diffuse(self) -> tuple[Reals, Complexes]:
        """The eigenvalues and eigenvectors of the coherence of a field from all round."""
        coherence = diffuse_covariance(self.grid.array, self.frequencies_hz)
        values, vectors = np.linalg.eigh(self.observe(coherence))
        values = np.maximum(values, 0)
        return values / np.maximum(values.mean(axis=1, keepdims=True), 1e-30), vectors


def _products(vectors: Complexes) -> Reals:
    """Map (..., channels) vectors to (..., channels²) reals, whose dot products are |aᴴb|²."""
    products = outer(vectors)
    return (products.real + products.imag).reshape(*vectors.shape[:-1], -1)
