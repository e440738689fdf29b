"""The level 5 layout, walked without loading: SciPy's reader holds a whole array in memory."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.files.packed import read_exactly, size_of
from rtbeam.io.files.spool import PIECE_BYTES, check_expansion, expand, spooling
from rtbeam.io.files.variables import MAX_VARIABLES
from rtbeam.limits import check_limit

HEADER_BYTES = 128

MATRIX, COMPRESSED = 14, 15
COMPLEX_FLAG, LOGICAL_FLAG = 0x800, 0x200
CHAR_CLASS = 4
STORED_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), start=6))

_PREFACE_BYTES = 1024  # Holds a variable's flags, shape and name.


class Element(NamedTuple):
    """A tagged piece of the file: its type, where its content lies, and where the next starts."""

    kind: int
    offset: int
    size: int
    end: int


def read_matrices(file: IO[bytes], order: str, name: str) -> dict[str, "Matrix"]:
    """Return the numeric arrays at the top level, by name."""
    return {each.key: each for each in _walk(file, order, name) if each.key}


def read_texts(path: Path) -> dict[str, str]:
    """Return the start of each char array at the top level, by name."""
    with path.open("rb") as file:
        order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
        return dict(each.text for each in _walk(file, order, str(path)) if each.text)


def _walk(file: IO[bytes], order: str, name: str) -> Iterator["Matrix"]:
    offset, count = HEADER_BYTES, 0
    while offset < size_of(file):
        count += 1
        check_limit(f"variables in {name}", count, MAX_VARIABLES)
        element = _read_tag(file, offset, order, name)
        if element.offset + element.size > size_of(file):
            raise RtbeamError(f"{name} is truncated: a variable runs past the end of the file.")
        if element.kind not in (MATRIX, COMPRESSED):
            raise _damaged(name)
        yield Matrix(file, offset, element, order, name)
        offset = element.offset + element.size if element.kind == COMPRESSED else element.end


class Matrix:
    """One variable; `key` is empty unless it is numeric. A compressed one expands on first use."""

    def __init__(
        self, file: IO[bytes], start: int, element: Element, order: str, name: str
    ) -> None:
        self._file, self._start, self._element = file, start, element
        self._order, self._name = order, name
        self._parts: list[tuple[int, np.dtype[Any]]] = []
        self._spool: IO[bytes] | None = None
        self.key = ""
        self.text: tuple[str, str] | None = None
        file.seek(start)
        is_compressed = element.kind == COMPRESSED
        preface = (
            next(self._inflate(_PREFACE_BYTES), b"") if is_compressed else file.read(_PREFACE_BYTES)
        )
        try:
            self._read_preface(io.BytesIO(preface))
        except (struct.error, ValueError):
            raise _damaged(name) from None

    def take(self, axis: int, first: int, count: int) -> list[NDArray[Any]]:
        rows, columns = self.shape[0], math.prod(self.shape[1:])
        parts = []
        for offset, stored in self._parts or self._locate_parts():
            if axis:
                values = self._read(offset, stored, first * rows, count * rows).reshape(count, rows)
            else:
                starts = range(first, first + columns * rows, rows)
                values = np.stack([self._read(offset, stored, start, count) for start in starts])
            # Doubles that happen to be small whole numbers are stored in a narrower type.
            with np.errstate(invalid="ignore", over="ignore"):
                parts.append(values.T.astype(self.dtype, copy=False))
        return parts

    def close(self) -> None:
        if self._spool:
            self._spool.close()

    def _read_preface(self, preface: IO[bytes]) -> None:
        def content(offset: int) -> tuple[bytes, int]:
            element = _read_tag(preface, offset, self._order, self._name)
            preface.seek(element.offset)
            return preface.read(element.size), element.end

        whole = _read_tag(preface, 0, self._order, self._name)
        if whole.size == 0:
            return
        flag_bytes, offset = content(whole.offset)
        (flags,) = struct.unpack_from(f"{self._order}I", flag_bytes)
        if flags & 0xFF == CHAR_CLASS:
            with suppress(RtbeamError):  # Text is no reason to refuse a file of samples.
                key, offset = content(content(offset)[1])
                # Without their zero bytes, ASCII letters are alike in UTF-8 and UTF-16.
                letters = content(offset)[0].replace(b"\0", b"")
                self.text = key.decode("latin-1"), letters.decode("utf-8", "replace")
        if flags & 0xFF not in CLASSES or flags & LOGICAL_FLAG:
            return
        dimensions, offset = content(offset)
        key, self._first_part = content(offset)
        self._size = whole.offset + whole.size
        self.shape = tuple(np.frombuffer(dimensions, f"{self._order}i4").tolist())
        if len(self.shape) < 2 or min(self.shape) < 0 or math.prod(self.shape) > whole.size:
            raise _damaged(self._name)
        self.dtype: np.dtype[Any] = np.dtype(CLASSES[flags & 0xFF])
        self.is_complex = bool(flags & COMPLEX_FLAG)
        self.key = key.decode("latin-1")

    def _locate_parts(self) -> list[tuple[int, np.dtype[Any]]]:
        if self._element.kind == COMPRESSED:
            check_expansion(self._name, self._element.size, self._size)
            with spooling() as self._spool:
                expand(self._name, self._element.size, self._inflate(PIECE_BYTES), self._spool)
            self._file, self._start = self._spool, 0
        offset, end = (
            self._start + self._first_part,
            min(self._start + self._size, size_of(self._file)),
        )
        for _ in range(1 + self.is_complex):
            part = _read_tag(self._file, offset, self._order, self._name)
            stored = np.dtype(self._order + STORED_TYPES.get(part.kind, "V1"))
            is_whole = part.size == math.prod(self.shape) * stored.itemsize
            if stored.kind == "V" or not is_whole or part.offset + part.size > end:
                raise _damaged(self._name)
            self._parts.append((part.offset, stored))
            offset = part.end
        return self._parts

    def _read(self, offset: int, stored: np.dtype[Any], first: int, count: int) -> NDArray[Any]:
        size = stored.itemsize
        return read_exactly(self._file, offset + first * size, count * size, self._name).view(
            stored
        )

    def _inflate(self, piece_bytes: int) -> Iterator[bytes]:
        inflater, remaining = zlib.decompressobj(), self._element.size
        self._file.seek(self._element.offset)
        while not inflater.eof:
            packed = inflater.unconsumed_tail
            if not packed:
                packed = self._file.read(min(remaining, 1 << 16))
                remaining -= len(packed)
            try:
                piece = inflater.decompress(packed, piece_bytes)
            except zlib.error:
                raise _damaged(self._name) from None
            if not (packed or piece):
                return  # Some writers leave the stream unended; sizes are checked after.
            yield piece


def _read_tag(file: IO[bytes], offset: int, order: str, name: str) -> Element:
    file.seek(offset)
    tag = file.read(8)
    if len(tag) < 8:
        raise _damaged(name)
    kind, size = struct.unpack(f"{order}II", tag)
    if kind >> 16:  # Up to four bytes of content share the tag's eight.
        return Element(kind & 0xFFFF, offset + 4, min(kind >> 16, 4), offset + 8)
    return Element(kind, offset + 8, size, offset + 8 + size + -size % 8)


def _damaged(name: str) -> RtbeamError:
    return RtbeamError(f"{name} is damaged or truncated: its variables cannot be read.")
