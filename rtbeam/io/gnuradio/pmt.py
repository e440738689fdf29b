"""GNU Radio's polymorphic types (PMTs), and the header of stream tags that is built from them.

Values read as the nearest Python ones. Tuples, vectors and uniform vectors are lists. A pair is
a tuple, and a chain of pairs is one flat tuple.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rtbeam.io.zmq.messages import Malformed, too_deep
from rtbeam.limits import MAX_NESTING

TAG_MAGIC = b"\xf0\x5f\x01"
MAX_VALUES = 200_000  # Bounds the time that one message can take.

_TAG_HEADER = struct.Struct("<3sQQ")
_TAG_INDEX = struct.Struct("<Q")
_FALSE, _SYMBOL, _DOUBLE, _COMPLEX, _PAIR, _DICT, _UNIFORM, _UINT64 = 1, 2, 4, 5, 7, 9, 10, 11
_TUPLE = 12
_VECTORS = (8, _TUPLE)
_CONSTANTS = {0: True, _FALSE: False, 6: None}
_NUMBERS = {3: ">i", _DOUBLE: ">d", _UINT64: ">Q", 13: ">q"}
_ELEMENTS = ("u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8", "c8", "c16")


class Tag(NamedTuple):
    """`item` counts the stream's items from its start."""

    item: int
    key: str
    value: Any


def decode_pmt(data: bytes) -> Any:
    reader = _PmtReader(data)
    value = reader.value()
    if reader.offset != len(data):
        raise Malformed("bytes follow its PMT")
    return value


def decode_tags(data: bytes | memoryview) -> tuple[int, list[Tag], int]:
    """Return a message's first item, its tags, and the byte at which its samples begin."""
    if data[:3] != TAG_MAGIC:
        raise Malformed("it has no tag header; turn on Pass Tags, or leave out ?tags=1")
    reader = _PmtReader(data)
    _, first_item, count = reader.unpack(_TAG_HEADER.format)
    if first_item >> 62:
        raise Malformed("its item index is impossible")
    tags = []
    for _ in range(count):
        (item,) = reader.unpack(_TAG_INDEX.format)
        key, value, _ = reader.value(), reader.value(), reader.value()
        tags.append(Tag(item, key if isinstance(key, str) else "", value))
    return first_item, tags, reader.offset


def encode_tags(first_item: int, tags: Sequence[Tag]) -> bytes:
    """Values are floats, integers that are not negative, or tuples of those."""
    parts = [_TAG_HEADER.pack(TAG_MAGIC, first_item % (1 << 64), len(tags))]
    for item, key, value in tags:
        parts += [_TAG_INDEX.pack(item % (1 << 64)), _symbol(key), _value(value), _symbol("rtbeam")]
    return b"".join(parts)


def _value(value: float | tuple[float, ...]) -> bytes:
    if isinstance(value, tuple):
        return struct.pack(">BI", _TUPLE, len(value)) + b"".join(map(_value, value))
    kind = _DOUBLE if isinstance(value, float) else _UINT64
    return bytes([kind]) + struct.pack(_NUMBERS[kind], value)


def _symbol(text: str) -> bytes:
    return struct.pack(">BH", _SYMBOL, len(text.encode())) + text.encode()


class _PmtReader:
    def __init__(self, data: bytes | memoryview) -> None:
        self.offset = 0
        self._data = data
        self._values_left = MAX_VALUES

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def value(self, depth: int = 1) -> Any:
        if depth > MAX_NESTING:
            raise too_deep()
        self._spend(1)
        kind = self._take(1)[0]
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.unpack(_NUMBERS[kind])[0]
        if kind == _COMPLEX:
            return complex(*self.unpack(">dd"))
        if kind == _SYMBOL:
            return bytes(self._take(*self.unpack(">H"))).decode(errors="replace")
        if kind in _VECTORS:
            return [self.value(depth + 1) for _ in range(*self.unpack(">I"))]
        if kind == _UNIFORM:
            return self._uniform_vector()
        if kind == _PAIR:
            return self._chain(depth + 1)
        if kind == _DICT:
            return self._dict(depth + 1)
        raise Malformed(f"it holds a PMT of unknown type {kind:#04x}")

    def _chain(self, depth: int) -> tuple[Any, ...]:
        items = [self.value(depth)]
        while self._skip(_PAIR):
            items.append(self.value(depth))
        return (*items, self.value(depth))

    def _dict(self, depth: int) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        while self._skip(_PAIR):
            key, value = self.value(depth), self.value(depth)
            entries.setdefault(str(key), value)
            if not (self._skip(_DICT) or self._skip(_PAIR)):
                break
        if self.value(depth) is not None:
            raise Malformed("it holds a damaged PMT dictionary")
        return entries

    def _uniform_vector(self) -> list[Any]:
        element, count, padding = self.unpack(">BIB")
        if element >= len(_ELEMENTS):
            raise Malformed(f"it holds a PMT vector of unknown type {element:#04x}")
        self._spend(count)
        self._take(padding)
        dtype = np.dtype(f">{_ELEMENTS[element]}")
        with np.errstate(invalid="ignore"):
            return np.frombuffer(self._take(count * dtype.itemsize), dtype).tolist()

    def _skip(self, kind: int) -> bool:
        found = self.offset < len(self._data) and self._data[self.offset] == kind
        self.offset += found
        return found

    def _take(self, size: int) -> bytes | memoryview:
        self.offset += size
        if self.offset > len(self._data):
            raise Malformed("its PMT is cut short")
        return self._data[self.offset - size : self.offset]

    def _spend(self, values: int) -> None:
        self._values_left -= values
        if self._values_left < 0:
            raise Malformed(f"its PMTs hold over {MAX_VALUES:,} values", "oversized_messages")
