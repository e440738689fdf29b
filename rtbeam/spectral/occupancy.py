"""Cut a band into the stretches of bins that signals occupy, from its covariances alone."""

import math
from itertools import pairwise

import numpy as np
from scipy.ndimage import find_objects, label
from scipy.signal import find_peaks

from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.eigen import coherence_of, hold_waves

# The bins that are left empty are pooled so many at a time, to find signals that are weak but wide.
_POOLS = (4, 16, 64)
# A dip parts two signals if it is this deep, on top of the ripple that one snapshot would have.
_DIP_DB, _RIPPLE_DB = 3.0, 30.0


class Occupancy:
    """The occupied bins of some (bins, channels, channels) covariances, all of one power.

    snapshots: the independent ones behind each bin.
    """

    def __init__(self, covariance: Complexes, snapshots: float) -> None:
        self._covariance, self._snapshots = covariance, snapshots
        self._values = np.linalg.eigvalsh(coherence_of(covariance))
        self._are_held = hold_waves(self._values, snapshots)

    @property
    def is_sparse(self) -> bool:
        """Whether there are several signals, with more noise than signal between them."""
        are_clear = self._values[:, -1] > 2 * self._values[:, :-1].mean(axis=1)
        return len(np.unique(label(are_clear)[0][are_clear & self._are_held])) > 1

    def stretches(self, independence: float) -> list[slice]:
        """Return runs of occupied bins, cut again wherever one signal gives way to another.

        independence: what a bin is worth in a row of them, against one on its own.
        """
        are_held = self._are_held.copy()
        for size in _POOLS:
            firsts = np.arange(0, len(are_held), size)
            pooled = np.add.reduceat(self._covariance * ~are_held[:, None, None], firsts)
            counts = np.add.reduceat(~are_held, firsts) * independence
            values = np.linalg.eigvalsh(coherence_of(pooled))
            found = hold_waves(values, np.maximum(counts, 1) * self._snapshots)
            are_held |= np.repeat(found, size)[: len(are_held)]
        # The first eigenvalue's lead dips both where the power does and where two waves mix.
        leads_db = 10 * np.log10(self._values[:, -1] / self._values[:, -2])
        runs = find_objects(label(are_held)[0])
        return [part for (run,) in runs for part in self._cut(run, leads_db[run])]

    def _cut(self, run: slice, leads_db: Reals) -> list[slice]:
        depth_db = _DIP_DB + _RIPPLE_DB / math.sqrt(self._snapshots)
        dips = run.start + find_peaks(-leads_db, prominence=depth_db)[0]
        return [slice(*ends) for ends in pairwise([run.start, *dips.tolist(), run.stop])]
