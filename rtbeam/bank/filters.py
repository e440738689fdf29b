"""The filters that a bank was designed for: their length and, where it mattered, their taps."""

import zlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.band import Band
from rtbeam.model.phasors import lead_phasors
from rtbeam.model.types import Complexes, Reals, Samples


@dataclass(frozen=True, eq=False, repr=False)
class Filters:
    """What the engine needs to realise a bank as the designer judged it.

    is_budget: whether the spec asked for this length.
    seals: (looks,) checksums of the weights that these belong to. Other weights void them.
    coefficients: (looks, taps, channels); None where a plain fit to the weights serves.
    is_linear: whether to steer between looks in a straight line. A cubic is closer where the beams
        change smoothly from look to look, but overshoots their sidelobes where they do not.
    """

    taps: int
    is_budget: bool
    seals: NDArray[np.uint32]
    coefficients: Samples | None = None
    is_linear: bool = False

    def __repr__(self) -> str:
        return f"<Filters of {self.taps} taps>"


def seals_of(band: Band, weights: Complexes, looks: Iterable[int]) -> NDArray[np.uint32]:
    """Return a checksum of each of some looks' (subbands, channels) weights, and of the band."""
    numbers = [band.sample_rate_hz, band.low_hz, band.high_hz, band.carrier_hz]
    start = zlib.crc32(np.array(numbers, "<f8").tobytes())
    columns = (weights[:, look].astype("<c16").tobytes() for look in looks)
    return np.array([zlib.crc32(column, start) for column in columns], dtype=np.uint32)


def lag_phasors(band: Band, taps: int, frequencies_hz: Reals) -> Complexes:
    """Return the (frequencies, taps) matrix that takes conjugated filters to their weights."""
    lags = np.arange(taps) - (taps - 1) // 2
    return lead_phasors(lags, (frequencies_hz - band.carrier_hz) / band.sample_rate_hz).T


def weights_of(filters: Samples, band: Band, frequencies_hz: Reals) -> Complexes:
    """Return the (..., frequencies, channels) w, as in wᴴx, of (..., taps, channels) filters."""
    return lag_phasors(band, filters.shape[-2], frequencies_hz) @ filters.conj()
