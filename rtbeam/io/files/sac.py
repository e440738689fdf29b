"""Binary SAC, the seismologists' format: one evenly sampled channel after a 632-byte header."""

import math
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.files.labels import Labels, roundest
from rtbeam.io.files.packed import Interleaved, count_frames, opening, size_of
from rtbeam.io.files.seismic.traces import Codes, Trace
from rtbeam.io.files.writing import GrowingSink
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import as_datetime
from rtbeam.model.types import Samples

HEADER_BYTES = 632
FOOTER_BYTES = 22 * 8
UNDEFINED = -12345
MAX_SAMPLES = (1 << 31) - 1

# Places among the header's 70 floats, and among the 40 integers that follow them.
DELTA, BEGIN, END, USER0, USER1 = 0, 5, 6, 40, 41
REFERENCE_TIME, VERSION, POINTS, FILE_TYPE, IS_EVEN = slice(0, 6), 6, 9, 15, 35
TIME_SERIES = 1

_LOOK_NAMES = b"look_az look_el "
_LOOK_NAMES_AT = 576
_CODES_AT = 608, 440, 464, 600  # KNETWK, KSTNM, KHOLE and KCMPNM, of eight bytes each.
_CHUNK_SAMPLES = 1 << 18


def open_sac(path: Path, options: SourceOptions | None = None) -> Interleaved:
    name = str(path)
    with opening(path) as file:
        header = file.read(HEADER_BYTES)
        order = _byte_order(header, name)
        floats = np.frombuffer(header, f"{order}f4", 70).tolist()
        integers = np.frombuffer(header, f"{order}i4", 40, offset=280).tolist()
        is_series = integers[FILE_TYPE] in (TIME_SERIES, UNDEFINED) and integers[IS_EVEN] != 0
        if not is_series or integers[POINTS] < 0 or not 0 < floats[DELTA] < math.inf:
            raise RtbeamError(f"{name} does not hold an evenly sampled time series.")
        held_bytes = size_of(file) - HEADER_BYTES
        # Writers round 1/rate to either neighbouring float32.
        rate_hz, begin_s = roundest(1 / floats[DELTA], 2.0**-23), floats[BEGIN]
        if integers[VERSION] == 7 and held_bytes == 4 * integers[POINTS] + FOOTER_BYTES:
            held_bytes -= FOOTER_BYTES
            rate_hz, begin_s = _from_footer(file, order, rate_hz, begin_s)
        length = count_frames(name, held_bytes, 4, integers[POINTS])
        recording = Interleaved(name, file, HEADER_BYTES, Datatype("f", 32, order=order), 1, length)
        has_look = header.startswith(_LOOK_NAMES, _LOOK_NAMES_AT)
        recording.labels = Labels(rate_hz, None, ((floats[USER0], floats[USER1]),) * has_look)
        recording.start_ns = _start_ns(integers[REFERENCE_TIME], begin_s)
        return recording


def list_traces(path: Path) -> list[Trace]:
    """Return the samples in parts that memory easily holds, with their station's codes."""
    with open_sac(path) as recording:
        recording.file.seek(0)
        header = recording.file.read(HEADER_BYTES)
    codes = Codes(*(_code(header[at : at + 8]) for at in _CODES_AT))
    start_ns, rate_hz = recording.start_ns, recording.labels.sample_rate_hz
    if not codes.station or start_ns is None or rate_hz is None:
        raise RtbeamError(
            f"{path} does not state its {'start time' if codes.station else 'station'}. "
            "Set KSTNM and B in its header, or give the array as a table of positions."
        )
    traces = []
    for first in range(0, recording.length, _CHUNK_SAMPLES):
        count = min(_CHUNK_SAMPLES, recording.length - first)
        chunk = partial(_read_chunk, path, first, count)
        traces.append(Trace(codes, start_ns + round(first * 1e9 / rate_hz), rate_hz, count, chunk))
    return traces


def _read_chunk(path: Path, first: int, count: int) -> list[Samples]:
    with open_sac(path) as recording:
        return [recording.read(first, count)[:, 0]]


def _code(field: bytes) -> str:
    text = field.partition(b"\0")[0].decode("ascii", "replace").strip()
    return "" if text in (str(UNDEFINED), "--") else text


def _byte_order(header: bytes, name: str) -> str:
    for order in "<>" if len(header) == HEADER_BYTES else "":
        if np.frombuffer(header, f"{order}i4", 40, offset=280)[VERSION] in (6, 7):
            return order
    raise RtbeamError(f"{name} is not binary SAC of header version 6 or 7. Save it as that.")


def _from_footer(
    file: IO[bytes], order: str, rate_hz: float, begin_s: float
) -> tuple[float, float]:
    """Version 7 repeats DELTA and B after the samples, in double precision."""
    file.seek(-FOOTER_BYTES, 2)
    delta_s, exact_s = np.frombuffer(file.read(16), f"{order}f8").tolist()
    if math.isclose(delta_s * rate_hz, 1, rel_tol=1e-6) and math.isclose(
        exact_s, begin_s, rel_tol=1e-6
    ):
        is_rounded = float(np.float32(delta_s)) == delta_s
        return rate_hz if is_rounded else roundest(1 / delta_s, 1e-14), exact_s
    return rate_hz, begin_s


def _start_ns(reference: list[int], begin_s: float) -> int | None:
    if begin_s == UNDEFINED or not math.isfinite(begin_s):
        return None
    if UNDEFINED in reference:
        return round(begin_s * 1e9)
    year, day, hour, minute, second, millisecond = reference
    try:
        new_year = datetime(year, 1, 1, tzinfo=UTC)
        moment = new_year + timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second)
    except (ValueError, OverflowError):
        return None
    return round(moment.timestamp()) * 10**9 + millisecond * 10**6 + round(begin_s * 1e9)


class SacSink(GrowingSink):
    title = "SAC"
    sample_types = ("f32",)
    holds_complex = False

    def begin(self) -> None:
        if self.info.channels > 1:
            raise RtbeamError(
                f"A SAC file holds one channel, not {self.info.channels}. For a file each, put "
                f"{{}} in the name: '{self.path.with_stem(self.path.stem + '{}')}'."
            )
        if (self.info.length or 0) > MAX_SAMPLES:
            raise self.refuse(f"more than {MAX_SAMPLES:,} samples")
        super().begin()

    def append(self, samples: Samples) -> None:
        if self.length + len(samples) > MAX_SAMPLES:
            raise OSError(f"SAC holds at most {MAX_SAMPLES:,} samples")
        super().append(samples)

    def header(self, length: int) -> bytes:
        floats, integers = np.full(70, UNDEFINED, "<f4"), np.full(40, UNDEFINED, "<i4")
        names = bytearray(b"-12345  " + b"-12345".ljust(16) + b"-12345  " * 21)
        delta_s = 1 / self.info.sample_rate_hz
        begin_s = 0.0
        if self.start_ns is not None:  # The reference time is in whole milliseconds.
            moment, begin_s = as_datetime(self.start_ns), self.start_ns % 10**6 / 1e9
            year, _, _, *clock, _, day, _ = moment.timetuple()
            integers[REFERENCE_TIME] = year, day, *clock, moment.microsecond // 1000
        floats[[DELTA, BEGIN, END]] = delta_s, begin_s, begin_s + max(length - 1, 0) * delta_s
        integers[[VERSION, POINTS, FILE_TYPE]] = 6, length, TIME_SERIES
        integers[IS_EVEN:] = 1, 0, 1, 0, 0
        for look in filter(None, self.info.looks_deg):
            floats[[USER0, USER1]] = look
            first = _LOOK_NAMES_AT - floats.nbytes - integers.nbytes
            names[first : first + len(_LOOK_NAMES)] = _LOOK_NAMES
        return floats.tobytes() + integers.tobytes() + names
