"""What a seismic file holds, as its headers tell it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

Chunk = Callable[[], Sequence[NDArray[Any]]]
"""Decodes a part of a file that memory easily holds, into the samples of each of its traces."""


class Codes(NamedTuple):
    """The four SEED codes that name a channel, as in IM.I53H1..BDF."""

    network: str
    station: str
    location: str
    channel: str

    def __str__(self) -> str:
        return ".".join(self)


class Trace(NamedTuple):
    """Samples of one channel with no break in them, which are `chunk()[place]`."""

    codes: Codes
    start_ns: int
    rate_hz: float
    length: int
    chunk: Chunk
    place: int = 0

    @property
    def stop_ns(self) -> int:
        """The time of the sample after the last."""
        return self.start_ns + round(self.length * 1e9 / self.rate_hz)
