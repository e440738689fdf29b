"""WAV: integer and float, plain and extensible, RIFX, and RF64 beyond 4 GiB."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import IO

from rtbeam.errors import RtbeamError
from rtbeam.io.files.bext import start_from_bext
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.files.labels import Labels, as_comment
from rtbeam.io.files.packed import Interleaved, count_frames, opening, size_of
from rtbeam.io.files.recording import Recording, warn
from rtbeam.io.files.writing import GrowingSink
from rtbeam.io.options import SourceOptions
from rtbeam.model.types import Samples
from rtbeam.wording import option

PCM, FLOAT, EXTENSIBLE = 1, 3, 0xFFFE
UNKNOWN_SIZE = 0xFFFF_FFFF
MAX_RIFF_BYTES = UNKNOWN_SIZE - 1
MAX_PLAYABLE = 8.0  # A float file may pass 1 by some headroom; beyond this it is in other units.
MAX_CHUNKS = 1024  # Bounds the walk through a damaged file.

_BYTE_ORDERS = {b"RIFF": "<", b"RF64": "<", b"BW64": "<", b"RIFX": ">"}
_GUID_TAIL = bytes.fromhex("0000 1000 8000 00aa00389b71")
_MAX_NOTE_BYTES = 1 << 20  # Room for a look for each of the most beams.
_TAGS_AFTER_THE_END = (b"ID3", b"TAG")


def open_wav(path: Path, options: SourceOptions) -> Recording:
    with opening(path) as file:
        head = file.read(12)
        order = _BYTE_ORDERS.get(head[:4])
        if order is None or head[8:] != b"WAVE":
            from rtbeam.io.files.sndfile import SoundRecording, is_sound

            if is_sound(path):
                file.close()
                return SoundRecording(path, options)
            raise RtbeamError(
                f"{path} does not start as a WAV file does. For bare samples, give the file "
                f"another suffix and use {option('raw')}."
            )
        try:
            notes, offset, stated_bytes = _read_chunks(file, order, path)
            datatype, channels, rate_hz = _read_format(notes[b"fmt "], order, path)
        except (KeyError, struct.error):
            raise RtbeamError(f"{path} is damaged: its WAV header is incomplete.") from None
        if datatype is None:
            from rtbeam.io.files.sndfile import SoundRecording

            file.close()
            return SoundRecording(path, options)
        frame_bytes = channels * datatype.sample_bytes
        length = _count_frames(file, str(path), offset, stated_bytes, frame_bytes)
        recording = Interleaved(str(path), file, offset, datatype, channels, length)
        comment = notes.get(b"LIST", b"").partition(b"ICMT")[2][4:].partition(b"\0")[0]
        labels = Labels.from_comment(comment.decode("latin-1"), float(rate_hz))
        start_ns = labels.start_ns or start_from_bext(notes.get(b"bext", b""), order, rate_hz)
        recording.labels = replace(labels, start_ns=start_ns)
        return recording


def _chunks(file: IO[bytes], order: str) -> Iterator[tuple[bytes, int, int]]:
    offset = 12
    for _ in range(MAX_CHUNKS):
        file.seek(offset)
        tag, size = struct.unpack(f"{order}4sI", file.read(8))
        yield tag, offset + 8, size
        offset += 8 + size + size % 2


def _read_chunks(file: IO[bytes], order: str, path: Path) -> tuple[dict[bytes, bytes], int, int]:
    """Return the chunks that describe the samples, and the samples' offset and stated size."""
    notes: dict[bytes, bytes] = {}
    data = None
    for tag, offset, size in _chunks(file, order):
        if tag in (b"fmt ", b"ds64", b"LIST", b"bext"):
            notes[tag] = file.read(min(size, _MAX_NOTE_BYTES))
        elif tag == b"data":
            if size == UNKNOWN_SIZE and b"ds64" in notes:
                (size,) = struct.unpack_from("<Q", notes[b"ds64"], 8)
            data = offset, size
        if data and b"fmt " in notes:
            return notes, *data
    raise RtbeamError(f"{path} is damaged: it has no samples in its first {MAX_CHUNKS} chunks.")


def _read_format(chunk: bytes, order: str, path: Path) -> tuple[Datatype | None, int, int]:
    """Return the sample type (None if compressed), the channel count and the rate."""
    code, channels, rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if code == EXTENSIBLE:
        (code,) = struct.unpack_from(f"{order}I", chunk, 24)
    if code not in (PCM, FLOAT):
        return None, channels, rate_hz
    # Samples of 12 or 20 bits fill their bytes from the top.
    width = -(-bits // 8)
    widths = (4, 8) if code == FLOAT else (1, 2, 3, 4)
    if width not in widths or channels == 0 or frame_bytes != channels * width:
        raise RtbeamError(
            f"{path} has a WAV header that cannot be read: it states {channels} channels of "
            f"{bits} bits in frames of {frame_bytes} bytes. Export it again as 16, 24 or 32 bits."
        )
    kind = "f" if code == FLOAT else "u" if width == 1 else "i"
    return Datatype(kind, 8 * width, order=order), channels, rate_hz


def _count_frames(file: IO[bytes], name: str, offset: int, stated: int, frame_bytes: int) -> int:
    held = size_of(file) - offset
    if stated == UNKNOWN_SIZE:  # Written to a pipe.
        return count_frames(name, held, frame_bytes)
    if stated <= held and _ends_cleanly(file, offset + stated, held - stated):
        return count_frames(name, stated, frame_bytes)
    # A recorder that died left a size of zero; one that passed 4 GiB left only its low bits.
    if stated == 0 or (held > stated and (held - stated) % (1 << 32) == 0):
        warn(f"{name} has a header that understates its length; reading to the end of the file.")
        return count_frames(name, held, frame_bytes)
    return count_frames(name, held, frame_bytes, stated // frame_bytes)


def _ends_cleanly(file: IO[bytes], end: int, spare_bytes: int) -> bool:
    """Whether what follows the samples is nothing, or another chunk, and so not more samples."""
    file.seek(end)
    following = file.read(9)
    if end % 2 and following.startswith(b"\0"):
        following, spare_bytes = following[1:], spare_bytes - 1
    if spare_bytes == 0 or following.startswith(_TAGS_AFTER_THE_END):
        return True
    size = min(int.from_bytes(following[4:8], order) for order in ("little", "big"))
    return following[:4].replace(b" ", b"").replace(b"_", b"").isalnum() and size <= spare_bytes - 8


class WavSink(GrowingSink):
    title = "WAV"
    sample_types = ("f32", "f64", "i16", "i24", "i32")
    holds_complex = False
    _cues = b""
    _float_peak = 0.0

    def append(self, samples: Samples) -> None:
        if self.datatype.kind == "f":
            self._float_peak = max(self._float_peak, float(samples.max()), -float(samples.min()))
        super().append(samples)

    def report_clipping(self) -> None:
        super().report_clipping()
        if self._float_peak > MAX_PLAYABLE:
            warn(
                f"{self.name} peaks at {self._float_peak:,.0f}, and a player clips at 1. If the "
                "input holds a converter's counts, divide them by its full scale, such as 32,768."
            )

    def header(self, length: int) -> bytes:
        data_bytes = length * self._frame_bytes
        fact = b""
        if self.datatype.kind == "f":
            fact = _chunk(b"fact", struct.pack("<I", min(length, UNKNOWN_SIZE)))
        description = self._format_chunk + fact + self._comment_chunk
        riff_bytes = 4 + 36 + len(description) + 8 + data_bytes + data_bytes % 2 + len(self._cues)
        if riff_bytes <= MAX_RIFF_BYTES:
            magic, sizes = b"RIFF", _chunk(b"JUNK", bytes(28))  # Room to become RF64.
        else:
            sizes = _chunk(b"ds64", struct.pack("<QQQI", riff_bytes, data_bytes, length, 0))
            magic, riff_bytes, data_bytes = b"RF64", UNKNOWN_SIZE, UNKNOWN_SIZE
        opening = struct.pack("<4sI4s", magic, riff_bytes, b"WAVE")
        return opening + sizes + description + struct.pack("<4sI", b"data", data_bytes)

    def date(self) -> None:
        del self._comment_chunk
        super().date()

    def trailer(self) -> bytes:
        self._cues = _cue_chunks(self.skips)
        return bytes(self.length * self._frame_bytes % 2) + self._cues

    @property
    def _frame_bytes(self) -> int:
        return self.info.channels * self.datatype.sample_bytes

    @cached_property
    def _format_chunk(self) -> bytes:
        channels, bits, frame_bytes = self.info.channels, self.datatype.bits, self._frame_bytes
        rate_hz = self.whole_rate_hz(min(UNKNOWN_SIZE // frame_bytes, (1 << 31) - 1))
        code = FLOAT if self.datatype.kind == "f" else PCM
        extension = bytes(2) if code == FLOAT else b""
        if channels > 2:  # A channel mask of 0 says that these are not loudspeaker feeds.
            code, extension = EXTENSIBLE, struct.pack("<HHII", 22, bits, 0, code) + _GUID_TAIL
        fields = code, channels, rate_hz, rate_hz * frame_bytes, frame_bytes, bits
        return _chunk(b"fmt ", struct.pack("<HHIIHH", *fields) + extension)

    @cached_property
    def _comment_chunk(self) -> bytes:
        if not (self.info.looks_deg or self.start_ns):
            return b""
        comment = as_comment(self.info, self.start_ns).encode()
        return _chunk(b"LIST", b"INFO" + _chunk(b"ICMT", comment + b"\0"))


def _cue_chunks(skips: list[tuple[int, int]]) -> bytes:
    """Mark each skip with a labelled cue point, which sound editors show."""
    points, labels = [], []
    for name, (sample, count) in enumerate(skips, 1):
        if sample < UNKNOWN_SIZE:  # A cue point has 32 bits.
            points.append(struct.pack("<II4sIII", name, sample, b"data", 0, 0, sample))
            labels.append(
                _chunk(b"labl", struct.pack("<I", name) + b"skipped %d samples\0" % count)
            )
    cues = _chunk(b"cue ", struct.pack("<I", len(points)) + b"".join(points))
    return cues + _chunk(b"LIST", b"adtl" + b"".join(labels)) if points else b""


def _chunk(tag: bytes, content: bytes) -> bytes:
    return struct.pack("<4sI", tag, len(content)) + content + bytes(len(content) % 2)
