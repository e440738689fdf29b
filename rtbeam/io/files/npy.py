"""NumPy's .npy, with time along either axis."""

import io
import math
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, Literal

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.files.axes import length_and_channels, time_axis
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.files.packed import (
    Interleaved,
    Planar,
    count_frames,
    note_scaling,
    opening,
    size_of,
)
from rtbeam.io.files.recording import Recording
from rtbeam.io.files.writing import GrowingSink
from rtbeam.io.options import SourceOptions

HEADER_BYTES = 128  # Room for any length, so it can be rewritten in place.
MAX_HEADER_BYTES = 4096  # A plain array's header is far shorter.


def open_npy(path: Path, options: SourceOptions) -> Recording:
    name = str(path)
    with opening(path) as file:
        head = io.BytesIO(file.read(MAX_HEADER_BYTES))
        shape, is_by_column, dtype = _read_header(head, name)
        datatype = Datatype.of(dtype, name)
        axis = time_axis(name, shape, options)
        length, channels = length_and_channels(shape, axis)
        is_planar = is_by_column != bool(axis)
        note_scaling(name, datatype)
        offset = head.tell()
        held_bytes = size_of(file) - offset
        if is_planar and held_bytes < math.prod(shape) * dtype.itemsize:
            raise RtbeamError(f"{name} is truncated, and its last channels are missing.")
        length = count_frames(name, held_bytes, channels * dtype.itemsize, length)
        layout = Planar if is_planar else Interleaved
        return layout(name, file, offset, datatype, channels, length)


def find_array(path: Path, owned: ExitStack) -> dict[str, "StoredArray"]:
    """Return the file's array as other formats' variables are, under an empty name."""
    file = owned.enter_context(path.open("rb"))
    array = StoredArray(str(path), io.BytesIO(file.read(MAX_HEADER_BYTES)), lambda: file)
    return {"": array} if array.dtype.kind in "fiu" else {}


class StoredArray:
    """An array in the .npy layout, as a `Variable`. `opener` gives its file on first use."""

    def __init__(self, name: str, head: IO[bytes], opener: Callable[[], IO[bytes]]) -> None:
        self.shape, self._is_by_column, self._stored = _read_header(head, name)
        self.is_complex = self._stored.kind == "c"
        self.dtype = np.zeros(0, self._stored).real.dtype if self.is_complex else self._stored
        self._name, self._offset, self._opener = name, head.tell(), cache(opener)

    def take(self, axis: int, first: int, count: int) -> list[NDArray[Any]]:
        file, size = self._opener(), math.prod(self.shape) * self._stored.itemsize
        if min(self.shape, default=1) < 1 or size_of(file) < self._offset + size:
            raise RtbeamError(f"{self._name} is truncated, or its array is empty.")
        # Mapped anew each time, so that what has been read does not stay in memory.
        order: Literal["C", "F"] = "F" if self._is_by_column else "C"
        whole = np.memmap(file, self._stored, "r", self._offset, self.shape or (1,), order)
        values = np.array(whole[(slice(None),) * axis + (slice(first, first + count),)])
        values = values if self.shape else values[0, ...]
        return [values.real, values.imag] if self.is_complex else [values]


def _read_header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            if npy_format.read_magic(file) == (1, 0):
                return npy_format.read_array_header_1_0(file)
            return npy_format.read_array_header_2_0(file)
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError, IndexError) as error:
        raise RtbeamError(
            f"{name} does not start with a whole .npy header. Write it with numpy.save."
        ) from error


class NpySink(GrowingSink):
    title = "a .npy file"

    def header(self, length: int) -> bytes:
        descr = f"<{'c' if self.datatype.is_complex else 'f'}{self.datatype.sample_bytes}"
        fields = {"descr": descr, "fortran_order": False, "shape": (length, self.info.channels)}
        opening = npy_format.magic(1, 0) + (HEADER_BYTES - 10).to_bytes(2, "little")
        return (opening + repr(fields).encode()).ljust(HEADER_BYTES - 1) + b"\n"
