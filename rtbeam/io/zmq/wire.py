"""The bytes of a sample stream. docs/protocol.md describes them for other languages."""

import math
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rtbeam.io.base import Block
from rtbeam.io.clock import cut
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.zmq.messages import Malformed, decode_json, encode_json
from rtbeam.limits import MAX_CHANNELS
from rtbeam.model.counts import holds_complex, side_by_side
from rtbeam.model.types import Samples

MAGIC = b"RTBM"
VERSION = 1
START, DATA, END, IDLE, EPOCH = 1, 2, 3, 4, 5
LIVE, FAILED, SKIPPED = 1, 2, 4
_TYPE_NAMES = "rf32", "cf32", "ri8", "ci8", "ri16", "ci16", "ri32", "ci32"
SAMPLE_TYPES = {n: Datatype.parse(name).in_memory for n, name in enumerate(_TYPE_NAMES, start=1)}

ACK_EVERY_BYTES = 1 << 20  # These four are the protocol's; see docs/protocol.md.
ACK_EVERY_MESSAGES = 64
WINDOW_BYTES = 32 << 20
WINDOW_MESSAGES = 8192
PIECE_BYTES = 4 << 20  # Several fit in a window, so the link never idles.
MAX_GAPS = 1 << 20  # One for each sample of a piece.
MAX_START_BYTES = 1 << 20  # Room for a look for each of the most beams.

_HEADER = struct.Struct("<4sBBBBQQqIIddII")
_GAP = struct.Struct("<II")
_EPOCH = struct.Struct("<q")
_ACK = struct.Struct("<4sB3xQQ")
_MAX_INDEX = 1 << 62

Looks = tuple[tuple[float, float] | None, ...]


class Header(NamedTuple):
    """What precedes every payload. `center_hz` is NaN where there is none."""

    kind: int
    sample_type: int
    flags: int
    stream: int
    sequence: int
    start: int
    samples: int
    channels: int
    sample_rate_hz: float
    center_hz: float
    stretch: int


def is_complex(header: Header) -> bool:
    return holds_complex(SAMPLE_TYPES[header.sample_type])


def center_hz(header: Header) -> float | None:
    return None if math.isnan(header.center_hz) else header.center_hz


def encode_header(header: Header, gaps: tuple[range, ...] = ()) -> bytes:
    fixed = _HEADER.pack(MAGIC, VERSION, *header, len(gaps))
    if not gaps:
        return fixed
    return fixed + b"".join(_GAP.pack(gap.start - header.start, len(gap)) for gap in gaps)


def decode_header(data: bytes) -> tuple[Header, tuple[range, ...]]:
    """Return the header, and its gaps on the sample clock."""
    _check_magic(data)
    if len(data) < _HEADER.size:
        raise Malformed("its header is cut short")
    fields = _HEADER.unpack_from(data)
    header, gap_count = Header._make(fields[2:-1]), fields[-1]
    if header.sample_type not in SAMPLE_TYPES:
        raise Malformed(f"its sample type, {header.sample_type}, is unknown")
    if not 0 < header.channels <= MAX_CHANNELS:
        raise Malformed(f"it has {header.channels} channels, outside 1 to {MAX_CHANNELS}")
    if not 0 < header.sample_rate_hz < math.inf or math.isinf(header.center_hz):
        raise Malformed("its rate or centre frequency is impossible")
    if not 0 <= header.start <= _MAX_INDEX:
        raise Malformed("its sample index is impossible")
    if gap_count > MAX_GAPS or len(data) != _HEADER.size + gap_count * _GAP.size:
        raise Malformed("its header is not as long as it says")
    return header, _decode_gaps(header, data[_HEADER.size :]) if gap_count else ()


def decode_samples(header: Header, payload: bytes | memoryview) -> Samples:
    dtype = SAMPLE_TYPES[header.sample_type]
    if len(payload) != header.samples * header.channels * dtype.itemsize:
        raise Malformed("its payload is not as long as its header says")
    return as_samples(payload, dtype, header.channels)


def as_samples(payload: bytes | memoryview, dtype: np.dtype[Any], channels: int) -> Samples:
    """View whole rows in place, unless that would leave them unaligned or read-only."""
    samples = np.frombuffer(payload, dtype).reshape(-1, channels)
    return samples if samples.flags.behaved else side_by_side(samples)


def encode_start(looks_deg: Looks, missed_samples: int) -> bytes:
    return encode_json({"looks_deg": looks_deg, "missed_samples": missed_samples})


def decode_start(payload: bytes) -> tuple[Looks, int]:
    """Return the beams' looks, and how many samples went out before this subscriber's first."""
    if len(payload) > MAX_START_BYTES:
        raise Malformed("its description is too long", "oversized_messages")
    message = decode_json(payload)
    looks, missed = message.get("looks_deg", []), message.get("missed_samples", 0)
    if type(missed) is not int or not 0 <= missed <= _MAX_INDEX:
        raise Malformed("its missed_samples is not a count")
    if not isinstance(looks, list) or not all(look is None or _is_look(look) for look in looks):
        raise Malformed("its looks_deg is not a list of [azimuth, elevation]")
    return tuple(look and (float(look[0]), float(look[1])) for look in looks), missed


def encode_epoch(epoch_ns: int | None) -> bytes:
    return b"" if epoch_ns is None else _EPOCH.pack(epoch_ns)


def decode_epoch(payload: bytes) -> int | None:
    if len(payload) not in (0, _EPOCH.size):
        raise Malformed("its time of day is not 8 bytes long")
    return _EPOCH.unpack(payload)[0] if payload else None


def encode_ack(stream: int, sequence: int) -> bytes:
    return _ACK.pack(MAGIC, VERSION, stream, sequence)


def decode_ack(data: bytes) -> tuple[int, int]:
    """Return the stream and the sequence number of the last message that a subscriber took."""
    _check_magic(data)
    if len(data) != _ACK.size:
        raise Malformed("it is not an acknowledgement")
    return _ACK.unpack(data)[2:]


def pieces(block: Block, most_bytes: int) -> Iterator[Block]:
    """Cut a block so that no message is huge, however large the block."""
    return cut(block, max(1, most_bytes // (block.samples.shape[1] * block.samples.itemsize)))


def _check_magic(data: bytes) -> None:
    if len(data) < 5 or data[:4] != MAGIC:
        raise Malformed("it is not part of an rtbeam stream", "foreign_messages")
    if data[4] != VERSION:
        raise Malformed(
            f"it has wire version {data[4]}, and this rtbeam reads {VERSION}; upgrade both ends",
            "wrong_version_messages",
        )


def _decode_gaps(header: Header, data: bytes) -> tuple[range, ...]:
    spans = list(_GAP.iter_unpack(data))
    if any(offset + length > header.samples for offset, length in spans):
        raise Malformed("one of its gaps lies outside it")
    return tuple(range(header.start + at, header.start + at + length) for at, length in spans)


def _is_look(look: object) -> bool:
    return (
        isinstance(look, list)
        and len(look) == 2
        and all(type(angle) in (int, float) and abs(angle) < 1e300 for angle in look)
    )
