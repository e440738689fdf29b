"""Where the sources are at each sample: at the beams' looks, and on the tracks."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbeam.bank.bank import Bank
from rtbeam.engine.beamformer import Beamformer
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.directions import Look, separation_deg
from rtbeam.model.norms import unit
from rtbeam.model.types import Complexes, Reals

# Directions are compared about this frequency, where speech says most of them to a small array.
_TELLING_HZ, _PROBES = 2500.0, 5

# Gaps are in RMS phase there; on a ring 64 mm across, 0.1 rad is about 6°.
SAME_PLACE_RAD = 0.12
# A source this near a look is the one that the beam was meant for, and must not be cancelled.
_OWN_RAD, _OWN_DEG = 0.55, 20.0


class Whereabouts(NamedTuple):
    """looks: of the engine's columns. tracks: of all sources, whether they have a beam or not."""

    bank: Bank
    looks: tuple[Look | None, ...]
    tracks: tuple[Look, ...]
    masked: frozenset[int]

    def gaps_rad(self, first: Sequence[Look], second: Sequence[Look]) -> Reals:
        """Return (first, second) distances between steering vectors; mirror images have none."""
        return _gaps_rad(self.bank.array, self.bank.band, tuple(first), tuple(second))

    def places(self) -> list[Look]:
        """Return the looks and then the tracks, less any that repeat an earlier one."""
        every = [*filter(None, self.looks), *self.tracks]
        gaps_rad, kept = self.gaps_rad(every, every), list[int]()
        for index in range(len(every)):
            if (gaps_rad[index, kept] > SAME_PLACE_RAD).all():
                kept.append(index)
        return [every[index] for index in kept]

    def owned(self, beam: int, look: Look, places: Sequence[Look]) -> NDArray[np.bool_]:
        """Say which places are a beam's own: those near its look, and no nearer another beam's."""
        rivals = [each for other, each in enumerate(self.looks) if each and other != beam]
        gaps_rad = self.gaps_rad([look, *rivals], places)
        apart_deg = separation_deg(look, np.reshape(places, (-1, 2)))
        is_near = (gaps_rad[0] < _OWN_RAD) | (apart_deg < _OWN_DEG)
        return np.asarray(is_near & (gaps_rad[0] <= gaps_rad.min(axis=0) + SAME_PLACE_RAD))


@lru_cache(maxsize=64)  # The weights and the post-filter ask about the same places.
def _gaps_rad(
    array: ArrayModel, band: Band, first: tuple[Look, ...], second: tuple[Look, ...]
) -> Reals:
    every = [_signature(array, band, look) for look in (*first, *second)]
    vectors = np.reshape(every, (len(every), _PROBES, array.channels)).swapaxes(0, 1)
    alike = np.abs(vectors[:, : len(first)].conj() @ vectors[:, len(first) :].mT) ** 2
    return np.sqrt(-np.log(np.clip(alike.mean(axis=0), 1e-9, 1)))


@lru_cache(maxsize=256)
def _signature(array: ArrayModel, band: Band, look: Look) -> Complexes:
    """Return a few unit steering vectors, by which to compare one direction with another."""
    middle_hz = np.clip(_TELLING_HZ, band.low_hz, band.high_hz)
    probes_hz = np.clip(middle_hz * np.linspace(0.6, 1.4, _PROBES), band.low_hz, band.high_hz)
    return unit(array.response(probes_hz, look))


class Surroundings:
    """One thread calls `note`, in order of time. Any may ask about the samples still to come."""

    def __init__(self, beamformer: Beamformer) -> None:
        self._beamformer = beamformer
        self._noted: tuple[tuple[int, tuple[Look, ...]], ...] = ((-1, ()),)

    def note(self, sample: int, tracks: Iterable[Look]) -> None:
        """Say where the tracks are from a sample on."""
        earlier = self._noted[: self._place(sample) + 1]
        in_force = min(self._place(self._beamformer.position), len(earlier) - 1)
        self._noted = (*earlier[in_force:], (sample, tuple(tracks)))

    def at(self, sample: int) -> Whereabouts:
        """Return the scene once the input has reached a sample, which the beams trail."""
        setting = self._beamformer.setting_at(sample - self._beamformer.delay_samples)
        noted = self._noted
        tracks = noted[max(bisect_right(noted, sample, key=itemgetter(0)) - 1, 0)][1]
        return Whereabouts(setting.shaping.bank, setting.looks, tracks, setting.shaping.masked)

    def _place(self, sample: int) -> int:
        return max(bisect_right(self._noted, sample, key=itemgetter(0)) - 1, 0)
