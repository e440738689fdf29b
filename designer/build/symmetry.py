"""Looks that share one solution, because a turn or mirror of the array takes one to the other."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from designer.methods.base import Task
from rtbeam.model.types import Complexes, Indices, Reals

_SYMMETRIC = 1e-8  # Positions and looks may differ by rounding, and no more.


class SymmetricLooks(NamedTuple):
    """A bank's looks, grouped by the array's symmetry so that only `originals` need be solved.

    Channel c of look n takes its weight from channel `channels[n, c]` of original `sources[n]`.
    """

    originals: Indices
    sources: Indices
    channels: Indices

    def spread(self, weights: Complexes) -> Complexes:
        """Return every look's weights, from the (frequencies, originals, channels) ones."""
        return np.ascontiguousarray(weights[:, self.sources[:, None], self.channels])


def find_symmetric_looks(task: Task, *, enabled: bool = True) -> SymmetricLooks:
    """Pair each look with the earliest one that a symmetry maps it onto, or else with itself."""
    count, array = len(task.looks_deg), task.array
    earliest, channels = np.arange(count), np.tile(np.arange(array.channels), (count, 1))
    is_lopsided = array.facing is not None or array.reflector_normal is not None
    if not enabled or task.nulls or task.sectors or is_lopsided or array.measured is not None:
        return SymmetricLooks(earliest, earliest, channels)
    azimuths, elevations = np.radians(task.looks_deg).T

    def places(turned: Reals) -> Reals:
        return np.column_stack([np.cos(turned), np.sin(turned), elevations])

    looks = KDTree(places(azimuths))
    for sense, turn, images in _symmetries(array.positions_m):
        gaps, onto = looks.query(places(sense * azimuths + turn))
        earlier = (gaps < _SYMMETRIC) & (onto < earliest)
        earliest[earlier], channels[earlier] = onto[earlier], images
    return SymmetricLooks(*np.unique(earliest, return_inverse=True), channels)


def _symmetries(positions_m: Reals) -> Iterator[tuple[int, float, Indices]]:
    """Yield each map a → sense × a + turn of azimuth that keeps the array, and each image."""
    level = positions_m[:, 0] + 1j * positions_m[:, 1]
    outermost = level[np.abs(level).argmax()]
    slack_m = _SYMMETRIC * np.abs(positions_m).max()
    elements = KDTree(positions_m)
    for target in level[np.abs(np.abs(level) - abs(outermost)) <= slack_m]:
        for sense in (1, -1):
            turn = float(np.angle(target) - sense * np.angle(outermost))
            moved = (level if sense > 0 else level.conj()) * np.exp(1j * turn)
            gaps_m, images = elements.query(
                np.column_stack([moved.real, moved.imag, positions_m[:, 2]])
            )
            if gaps_m.max() <= slack_m:
                yield sense, turn, images
