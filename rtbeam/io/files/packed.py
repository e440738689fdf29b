"""Read samples that lie in a file as plain binary numbers, as most formats keep them."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.files.recording import Recording, warn
from rtbeam.model.counts import side_by_side
from rtbeam.model.types import Samples

log = logging.getLogger(__name__)


class Interleaved(Recording):
    """`length` frames from byte `offset` on, each of which holds one sample of every channel."""

    def __init__(
        self,
        name: str,
        file: IO[bytes],
        offset: int,
        datatype: Datatype,
        channels: int,
        length: int,
    ) -> None:
        super().__init__(name, channels, datatype.is_complex, length)
        self.file = file
        self.offset = offset
        self.datatype = datatype

    def read(self, first: int, count: int) -> Samples:
        return self._read_values(first * self.channels, count * self.channels).reshape(count, -1)

    def close(self) -> None:
        self.file.close()

    def _read_values(self, first: int, count: int) -> Samples:
        size = self.datatype.sample_bytes
        content = read_exactly(self.file, self.offset + first * size, count * size, self.name)
        return self.datatype.decode(content)


class Planar(Interleaved):
    """All of channel 0, and then all of channel 1."""

    def read(self, first: int, count: int) -> Samples:
        starts = range(first, first + self.channels * self.length, self.length)
        return side_by_side(*(self._read_values(start, count)[:, None] for start in starts))


@contextmanager
def opening(path: Path) -> Iterator[IO[bytes]]:
    """Open a file for a recording to own: it is closed here only on failure."""
    with ExitStack() as undo:
        yield undo.enter_context(path.open("rb"))
        undo.pop_all()


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def read_exactly(file: IO[bytes], offset: int, size: int, name: str) -> NDArray[np.uint8]:
    content = np.empty(size, np.uint8)
    file.seek(offset)
    if file.readinto(content) != size:  # type: ignore[attr-defined]
        raise RtbeamError(f"{name} became shorter while it was being read.")
    return content


def count_frames(name: str, held_bytes: int, frame_bytes: int, stated: int | None = None) -> int:
    """Return how many frames to read, and warn if that is not what is stated, or all there is."""
    held, spare_bytes = divmod(max(held_bytes, 0), frame_bytes)
    if stated is None:
        if spare_bytes:
            warn(
                f"{name} ends {spare_bytes} bytes into a frame of {frame_bytes}, which is left "
                "out. It is cut short, or else its sample type or channel count is wrong."
            )
        return held
    if held < stated:
        warn(f"{name} is truncated: it holds {held:,} of the {stated:,} samples that it states.")
    elif held > stated:
        warn(f"{name} states {stated:,} samples; the {held - stated:,} after them are left out.")
    return min(held, stated)


def note_scaling(name: str, datatype: Datatype) -> None:
    """Say that integers are scaled, for a format that has no convention of its own."""
    if datatype.is_scaled:
        log.info("%s holds %d-bit integers; their full scale is read as 1.", name, datatype.bits)
