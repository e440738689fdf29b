"""miniSEED 2. ObsPy decodes it a chunk at a time, so a file of any length takes little memory."""

import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.files.labels import roundest
from rtbeam.io.files.packed import read_exactly, size_of
from rtbeam.io.files.recording import warn
from rtbeam.io.files.seismic.obspy_calls import parse
from rtbeam.io.files.seismic.traces import Codes, Trace

CHUNK_BYTES = 1 << 20

# Records differ in length, but each is a multiple of this.
_SHORTEST_RECORD_BYTES = 128
_HEADER = re.compile(
    rb"[0-9 \0]{6}[DRQM][ \0][ -~\0]{12}"  # A sequence number, a quality and the codes.
    rb"([\7\10].[\0\1].|.[\7\10].[\0\1])"  # A year and a day, in either byte order.
    rb"[\0-\x17][\0-\x3b][\0-\x3c]",  # An hour, a minute and a second.
    re.DOTALL,
)
_VERSION_3 = b"MS\x03"

_Key = tuple[Codes, int, int]


def is_miniseed(path: Path) -> bool:
    """Tell by the content, as an archive's files have no suffix: XX.A1..BHZ.D.2024.061."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return bool(_HEADER.match(file.read(_SHORTEST_RECORD_BYTES)))
    except OSError:
        return False


def list_traces(path: Path) -> list[Trace]:
    """Read the headers alone. Logs, which have no rate, are passed over."""
    traces = []
    with path.open("rb") as file:
        if not is_miniseed(path):
            is_newer = file.read(len(_VERSION_3)) == _VERSION_3
            raise RtbeamError(
                f"{path} is {'miniSEED 3' if is_newer else 'not miniSEED'}. Save it as miniSEED 2."
            )
        for span in _chunks(file, _whole_bytes(file, path)):
            headers = [
                each.stats
                for each in _parse(path, span, headonly=True)
                if each.stats.npts and 0 < each.stats.sampling_rate < math.inf
            ]
            keys = list(map(_key, headers))
            chunk = partial(_decode, path, span, keys)
            for place, (codes, start_ns, length) in enumerate(keys):
                rate_hz = roundest(headers[place].sampling_rate, 2.0**-23)
                traces.append(Trace(codes, start_ns, rate_hz, length, chunk, place))
    return traces


def _whole_bytes(file: IO[bytes], path: Path) -> int:
    """Return where the last whole record ends. ObsPy would drop a part of one in silence."""
    size = size_of(file)
    for start in reversed(range(0, size, _SHORTEST_RECORD_BYTES)):
        file.seek(start)
        if _HEADER.match(head := file.read(_SHORTEST_RECORD_BYTES)):
            break
    if len(head) == _SHORTEST_RECORD_BYTES:
        head += file.read(CHUNK_BYTES)
        whole = head[: len(head) - len(head) % _SHORTEST_RECORD_BYTES]
        stated = parse("obspy.io.mseed.util:get_record_information", whole, path)["record_length"]
        if start + stated <= size:
            return size
    warn(f"{path} is cut short: its last {size - start:,} bytes are no whole record.")
    return start


def _chunks(file: IO[bytes], size: int) -> Iterator[range]:
    """Yield ranges of bytes that each begin with a record."""
    start = 0
    while start < size:
        stop = file.seek(start + CHUNK_BYTES)
        while stop + _SHORTEST_RECORD_BYTES <= size:
            if _HEADER.match(file.read(_SHORTEST_RECORD_BYTES)):
                break
            stop += _SHORTEST_RECORD_BYTES
        else:
            stop = size
        yield range(start, stop)
        start = stop


def _parse(path: Path, span: range, **options: Any) -> Any:
    with path.open("rb") as file:
        content = read_exactly(file, span.start, len(span), str(path))
    return parse("obspy:read", content.tobytes(), path, format="MSEED", **options)


def _decode(path: Path, span: range, keys: list[_Key]) -> list[NDArray[Any]]:
    decoded = {_key(each.stats): each.data for each in reversed(_parse(path, span))}
    for key in keys:
        if key not in decoded or decoded[key].dtype.kind not in "if":
            raise RtbeamError(
                f"{path} does not hold the samples that its headers state for {key[0]}. "
                "Fetch it again, or save it with one encoding."
            )
    return [decoded[key] for key in keys]


def _key(header: Any) -> _Key:
    codes = Codes(header.network, header.station, header.location, header.channel)
    return codes, header.starttime.ns, header.npts
