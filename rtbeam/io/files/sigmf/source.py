"""Read SigMF samples. Captures place them in the file, and on the sample clock."""

import hashlib
import logging
import warnings
from bisect import bisect_right
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.excerpt import ENDLESS
from rtbeam.io.files.labels import Labels, as_looks, finite
from rtbeam.io.files.packed import count_frames, read_exactly
from rtbeam.io.files.recording import Recording, Segment, warn
from rtbeam.io.files.sigmf.bundle import Bundle, open_bundle
from rtbeam.io.files.sigmf.metadata import COLLECTION, DATA, META, Fields, Metadata
from rtbeam.io.files.split import SideBySide, merge_spans
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import parse_time, time_at
from rtbeam.model.counts import as_floats
from rtbeam.model.types import Samples
from rtbeam.wording import option

log = logging.getLogger(__name__)

MAX_CHECKSUM_BYTES = 64 << 20
"""A larger dataset's checksum is not checked, as that would hold up the start."""

_KNOWN_EXTENSIONS = ("rtbeam", "spatial", "antenna")


class _Capture(NamedTuple):
    """first_sample counts the file's samples, and first_byte its bytes."""

    segment: Segment
    first_sample: int
    first_byte: int
    phase_offset_deg: float


def open_sigmf(path: Path, options: SourceOptions, part: str | None = None) -> Recording:
    with ExitStack() as undo:
        bundle = undo.enter_context(open_bundle(path, part))
        origin = min(_first_index(member) for member in bundle.members)
        members = [SigmfRecording(bundle, member, origin) for member in bundle.members]
        recording = members[0] if len(members) == 1 else SideBySide(str(path), members)
        _note_emitter(bundle.members[0])
        undo.pop_all()
    return recording


def companions(path: Path) -> list[Path]:
    """Return the other files that reading `path` depends on."""
    if path.suffix.lower() not in (META, DATA, COLLECTION):
        return []
    with warnings.catch_warnings(action="ignore"), open_bundle(path) as bundle:
        entries = [entry for m in bundle.members for entry in (m.entry, bundle.data_entry(m))]
    return [path.parent / entry for entry in entries]


class SigmfRecording(Recording):
    """`origin` is the global index that is 0 on the clock, which a collection's members share."""

    def __init__(self, bundle: Bundle, metadata: Metadata, origin: int) -> None:
        if metadata.fields.get("core:metadata_only") is True:
            raise RtbeamError(f"{metadata.name} is marked core:metadata_only: it has no samples.")
        self._container = bundle.container
        self._datatype = metadata.datatype
        self._frame_bytes = metadata.channels * self._datatype.sample_bytes
        self._extent = bundle.container.open(bundle.data_entry(metadata))
        self._captures = _place_captures(metadata, self._extent.size, self._frame_bytes, origin)
        length = self._captures[-1].segment.span.stop
        super().__init__(metadata.name, metadata.channels, self._datatype.is_complex, length)
        centers_hz = (capture.segment.center_hz for capture in self._captures)
        center_hz = next((hz for hz in centers_hz if hz is not None), None)
        looks_deg = as_looks(metadata.fields.get("rtbeam:looks_deg"))
        self.labels = Labels(metadata.sample_rate_hz, center_hz, looks_deg)
        self.zero_filled = self._marked_gaps(metadata)
        self._review(metadata)

    def segments(self) -> list[Segment]:
        return [capture.segment for capture in self._captures]

    def read(self, first: int, count: int) -> Samples:
        index = bisect_right(self._captures, first, key=lambda capture: capture.segment.span.start)
        capture = self._captures[index - 1]
        offset = capture.first_byte + (first - capture.segment.span.start) * self._frame_bytes
        samples = self._datatype.decode(self._bytes(offset, count * self._frame_bytes))
        if capture.phase_offset_deg and self.is_complex:
            with np.errstate(invalid="ignore", over="ignore"):
                turn = np.complex64(np.exp(-1j * np.radians(capture.phase_offset_deg)))
                samples = as_floats(samples) * turn
        return samples.reshape(count, self.channels)

    def close(self) -> None:
        self._container.close()

    def _bytes(self, offset: int, size: int) -> np.ndarray:
        return read_exactly(self._extent.file, self._extent.offset + offset, size, self.name)

    def _marked_gaps(self, metadata: Metadata) -> list[range]:
        gaps = []
        for annotation in metadata.annotations:
            if annotation.get("rtbeam:gap") is True:
                first = max((annotation.count("core:sample_start") or 0) - _offset(metadata), 0)
                index = bisect_right(self._captures, first, key=lambda c: c.first_sample)
                capture = self._captures[index - 1]
                start = capture.segment.span.start + first - capture.first_sample
                gaps.append(range(start, start + (annotation.count("core:sample_count") or 0)))
        return merge_spans(gaps)

    def _review(self, metadata: Metadata) -> None:
        sha512 = metadata.fields.text("core:sha512")
        if sha512 and self._extent.size <= MAX_CHECKSUM_BYTES:
            digest = hashlib.sha512()
            for offset in range(0, self._extent.size, 1 << 20):
                digest.update(self._bytes(offset, min(1 << 20, self._extent.size - offset)).data)
            if digest.hexdigest() != sha512.lower():
                warn(
                    f"The samples of {self.name} do not match its core:sha512; they may be damaged."
                )
        extensions = metadata.fields.get("core:extensions")
        for extension in extensions if isinstance(extensions, list) else ():
            is_needed = isinstance(extension, dict) and extension.get("optional") is False
            if is_needed and extension.get("name") not in _KNOWN_EXTENSIONS:
                warn(
                    f"{self.name} needs the extension {extension.get('name')!r}, which is ignored."
                )
        if self.is_complex and any(capture.phase_offset_deg for capture in self._captures):
            log.info("Removing the spatial:phase_offset that %s states.", self.name)


def _place_captures(metadata: Metadata, size: int, frame_bytes: int, origin: int) -> list[_Capture]:
    starts = _starts(metadata)
    captures = list(metadata.captures)
    if not starts or starts[0] > 0:  # Samples that no capture describes are samples still.
        starts, captures = [0, *starts], [Fields(metadata.name, {}, ""), *captures]
    end_byte = size - (metadata.fields.count("core:trailing_bytes") or 0)
    placed: list[_Capture] = []
    byte, index = 0, _first_index(metadata)
    clock = index - origin
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        byte += capture.count("core:header_bytes") or 0
        stated_index = capture.count("core:global_index")
        lost = 0 if stated_index is None else stated_index - index
        restart = lost < 0 or capture.get("rtbeam:restart") is True
        clock, index = clock + (0 if restart else lost), index + lost
        is_last = stop is None or byte + (stop - start) * frame_bytes > end_byte
        if is_last and (stop is not None or byte > end_byte):
            warn(f"{metadata.name} is truncated: its captures reach beyond its samples.")
        count = (
            count_frames(metadata.name, end_byte - byte, frame_bytes)
            if is_last
            else (stop or 0) - start
        )
        if clock + count > ENDLESS:
            raise capture.wrong("core:global_index", "the index of a sample in the same stream")
        center_hz = capture.number("core:frequency")
        span, epoch_ns = range(clock, clock + count), _epoch_ns(metadata, capture, clock)
        segment = Segment(span, restart, center_hz, _caltype(capture), epoch_ns)
        placed.append(_Capture(segment, start, byte, capture.number("spatial:phase_offset") or 0.0))
        if is_last:
            break
        byte, index, clock = byte + count * frame_bytes, index + count, clock + count
    return placed


def _epoch_ns(metadata: Metadata, capture: Fields, clock: int) -> int | None:
    stated, rate_hz = capture.get("core:datetime"), metadata.sample_rate_hz or 0
    if not stated or (time_ns := parse_time(str(stated))) is None:
        if stated and not str(stated).startswith("1970"):
            warn(f"{metadata.name}: core:datetime {stated!r:.60} is no ISO time, and is ignored.")
        return None
    if rate_hz > 0:
        return time_at(time_ns, -clock, rate_hz)
    return None if clock else time_ns


def _caltype(capture: Fields) -> str | None:
    """Return the kind of calibration that a capture is marked as; None if it is data."""
    mark = capture.get("spatial:calibration")
    if mark is None or mark is False:
        return None
    caltype = mark.get("caltype") if isinstance(mark, dict) else None
    return caltype.strip().lower() if isinstance(caltype, str) and caltype.strip() else "other"


def _starts(metadata: Metadata) -> list[int]:
    """Return each capture's first sample, counted from the file's."""
    starts = [capture.count("core:sample_start") or 0 for capture in metadata.captures]
    if any(later < earlier for earlier, later in pairwise(starts)):
        raise RtbeamError(f"{metadata.name}: captures must be in order of core:sample_start.")
    offset = _offset(metadata)
    return [start - offset for start in starts]


def _offset(metadata: Metadata) -> int:
    """Indices should count from core:offset, but some writers count from 0 whatever it is."""
    offset = metadata.fields.count("core:offset") or 0
    is_used = all((c.count("core:sample_start") or 0) >= offset for c in metadata.captures[:1])
    return offset if is_used else 0


def _first_index(metadata: Metadata) -> int:
    """Return the global index of the file's first sample."""
    for capture, start in zip(metadata.captures[:1], _starts(metadata), strict=False):
        if (index := capture.count("core:global_index")) is not None:
            return index - start
    return _offset(metadata)


def _note_emitter(metadata: Metadata) -> None:
    """Say how the array lay, and what look points at the emitter: SigMF's angles run clockwise."""
    if not metadata.captures:
        return
    if (heading_deg := finite(metadata.captures[0].get("spatial:aperture_azimuth"))) is not None:
        log.info(
            "%s states a heading of %g°, which is used only if it is given as %s.",
            *(metadata.name, heading_deg, option("heading_deg")),
        )
    bearing = metadata.captures[0].get("spatial:emitter_bearing")
    if isinstance(bearing, dict) and (clockwise_deg := finite(bearing.get("azimuth"))) is not None:
        log.info(
            "%s has an emitter %g° clockwise of boresight, which is azimuth %g° here.",
            metadata.name,
            clockwise_deg,
            (180 - clockwise_deg) % 360 - 180,
        )
