"""Take each channel's DC offset out of its spectra.

A receiver's offset is coherent between channels, so it would pass for a source. Under a Hann
window it fills bins −1, 0 and 1, with the same value in every frame. Taking away their moving
average cuts a notch far narrower than a bin, so a station at the centre of the band is kept.
"""

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.types import Complexes

# The notch is then under a tenth of a bin wide, and follows an offset that drifts.
_AVERAGED_FRAMES = 32


class DcBlocker:
    """Filters the spectra of one stream, whose rows are the signed `bins`."""

    def __init__(self, bins: NDArray[np.intp]) -> None:
        self._rows = np.flatnonzero(np.abs(bins) <= 1)
        self._past: list[Complexes] = []

    def __call__(self, spectra: Complexes) -> None:
        """Change (bins, frames, channels) spectra in place. Lost input stays zero."""
        if not len(self._rows):
            return
        cells = np.ix_(self._rows, np.flatnonzero(spectra[self._rows].any(axis=(0, 2))))
        fresh = spectra[cells]
        joined = np.concatenate([*self._past, fresh], axis=1)
        sums = np.pad(np.cumsum(joined, axis=1, dtype=complex), [(0, 0), (1, 0), (0, 0)])
        stops = np.arange(joined.shape[1] - fresh.shape[1], joined.shape[1]) + 1
        counts = np.minimum(stops, _AVERAGED_FRAMES)
        spectra[cells] = fresh - (sums[:, stops] - sums[:, stops - counts]) / counts[:, None]
        self._past = [joined[:, -_AVERAGED_FRAMES:]]
