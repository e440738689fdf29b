"""The weights by which a bank serves other centre frequencies than its own."""

import zlib
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtbeam.bank.filters import seals_of
from rtbeam.model.band import Band
from rtbeam.model.types import Complexes, Reals


@dataclass(frozen=True, eq=False, repr=False)
class Tuning:
    """Weights depend on the true frequency alone, so one table of them serves every centre.

    range_hz: the lowest and highest centre.
    frequencies_hz: (nodes,) ascending, over all that the band reaches in that range.
    weights, transform: as the bank's, at those frequencies.
    limit: (nodes − 2, looks) what kept the beams about each inner node from the spec; 0 if nothing.
    seal: the checksum of the bank's own weights. Other weights void the table.
    """

    range_hz: tuple[float, float]
    frequencies_hz: Reals
    weights: Complexes
    transform: Complexes | None
    limit: NDArray[np.uint8]
    seal: int

    def __repr__(self) -> str:
        return "<Tuning from {:.10g} to {:.10g} Hz>".format(*self.range_hz)


def seal_of(band: Band, weights: Complexes) -> int:
    """Return one checksum of a bank's band and all its (subbands, looks, channels) weights."""
    return zlib.crc32(seals_of(band, weights, range(weights.shape[1])).astype("<u4").tobytes())
