"""Write SigMF: a pair of files, an archive of that pair, or a collection with a pair a beam."""

import hashlib
import json
import tarfile
import time
from pathlib import Path
from typing import Any

from rtbeam.atomic import publish, replacing
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, StreamInfo, begins_anew
from rtbeam.io.files.labels import as_looks
from rtbeam.io.files.sigmf.metadata import DATA, META
from rtbeam.io.files.split import SplitSink
from rtbeam.io.files.writing import MAX_MARKS, GrowingSink, check_output
from rtbeam.io.options import SinkOptions
from rtbeam.io.times import as_field, start_of
from rtbeam.model.types import Samples

SIGMF_VERSION = "1.2.5"
RTBEAM_EXTENSION = {"name": "rtbeam", "version": "1.0.0", "optional": True}
SPATIAL_EXTENSION = {"name": "spatial", "version": "1.1.0", "optional": True}
SAVE_INTERVAL_S = 1.0  # A killed run loses no older marks than this.

Json = dict[str, Any]


class _DatasetSink(GrowingSink):
    """Grows a pair under temporary names. Subclasses say what becomes of it."""

    title = "SigMF"
    sample_types = None
    marks_retunes = True

    def begin(self) -> None:
        if self.datatype.bits == 24:
            raise RtbeamError(f"Cannot write {self.name}: SigMF has no 24-bit type; use i32.")
        self.partial = self.partial.with_suffix(DATA)
        self._partial_meta = self.partial.with_suffix(META)
        self._captures: list[Json] = []
        self._gaps: list[range] = []
        self._next_start: int | None = None
        self._epoch_ns: int | None = None
        self._unsaved = False
        self._save_at = 0.0
        super().begin()
        self._save()

    def write(self, block: Block) -> None:
        if len(block.samples) or block.restart:
            self._mark(block)
        super().write(block)

    def append(self, samples: Samples) -> None:
        super().append(samples)
        if self._unsaved and time.monotonic() >= self._save_at:
            self._save()
            self._save_at = time.monotonic() + SAVE_INTERVAL_S

    def release(self) -> None:
        super().release()
        if self._unsaved:
            self._save()

    def discard(self) -> None:
        super().discard()
        self._partial_meta.unlink(missing_ok=True)

    def _mark(self, block: Block) -> None:
        is_unmarked = block.skipped and len(self.skips) >= MAX_MARKS
        follows = (block.start, block.epoch_ns) == (self._next_start, self._epoch_ns)
        is_retuned = self.take_center(block, self.name)
        if is_retuned or ((block.restart or not follows) and not is_unmarked):
            if self._captures and self._captures[-1]["core:sample_start"] == self.length:
                self._captures.pop()
            capture = self._capture(self.length) | {"core:global_index": max(int(block.start), 0)}
            capture |= as_field("core:datetime", start_of(block, self.info.sample_rate_hz))
            is_restart = begins_anew(block) and self.length > 0
            self._captures.append(capture | ({"rtbeam:restart": True} if is_restart else {}))
            self._unsaved = True
        self._next_start, self._epoch_ns = block.stop, block.epoch_ns
        shift = self.length - block.start
        for gap in block.gaps:
            self._mark_gap(range(gap.start + shift, gap.stop + shift))

    def _mark_gap(self, gap: range) -> None:
        if self._gaps and gap.start <= self._gaps[-1].stop:
            self._gaps[-1] = range(self._gaps[-1].start, max(gap.stop, self._gaps[-1].stop))
        elif self.has_room_for_mark(len(self._gaps)):
            self._gaps.append(gap)
        else:
            return
        self._unsaved = True

    def _capture(self, first: int) -> Json:
        center_hz = self.center_hz
        tuning = {} if center_hz is None else {"core:frequency": float(center_hz)}
        # Like the looks, the heading is the one at the start. Their sum is a beam's true bearing.
        is_oriented = first == 0 and self.info.heading_deg is not None
        heading = {"spatial:aperture_azimuth": self.info.heading_deg} if is_oriented else {}
        return {"core:sample_start": first, **tuning, **heading}

    def _save(self) -> None:
        gaps = [
            {
                "core:sample_start": gap.start,
                "core:sample_count": len(gap),
                "core:label": "gap",
                "rtbeam:gap": True,
            }
            for gap in self._gaps
        ]
        document = {
            "global": _global_fields(self.info, str(self.datatype)),
            "captures": self._captures or [self._capture(0)],
            "annotations": _beam_annotations(self.info) + gaps,
        }
        _write_json(self._partial_meta, document)
        self._unsaved = False


class PairSink(_DatasetSink):
    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        self.meta_path = Path(address).with_suffix(META)
        for path in (self.meta_path, self.meta_path.with_suffix(DATA)):
            check_output(path, options.inputs)
        super().__init__(address, info, options)

    def finish(self) -> None:
        publish(self.partial, self.meta_path.with_suffix(DATA))
        publish(self._partial_meta, self.meta_path)


class ArchiveSink(_DatasetSink):
    def finish(self) -> None:
        stem = self.path.stem
        with (
            replacing(self.path) as packed,
            tarfile.open(packed, "w", format=tarfile.PAX_FORMAT) as archive,
        ):
            for source, suffix in ((self._partial_meta, META), (self.partial, DATA)):
                member = tarfile.TarInfo(f"{stem}/{stem}{suffix}")
                member.size, member.mtime = source.stat().st_size, int(time.time())
                with source.open("rb") as content:
                    archive.addfile(member, content)
        self.discard()


class CollectionSink(SplitSink):
    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        self._path = Path(address)
        check_output(self._path, options.inputs)
        pattern = self._path.with_name(f"{self._path.stem}-{{}}{META}")
        super().__init__(str(pattern), info, options, PairSink)

    def close(self) -> None:
        super().close()
        paths = [member.meta_path for member in self.members if isinstance(member, PairSink)]
        streams = [
            {"name": path.stem, "hash": hashlib.sha512(path.read_bytes()).hexdigest()}
            for path in paths
        ]
        collection = {"core:version": SIGMF_VERSION, "core:streams": streams}
        _write_json(self._path, {"collection": collection})


def _global_fields(info: StreamInfo, datatype: str) -> Json:
    fields: Json = {
        "core:version": SIGMF_VERSION,
        "core:datatype": datatype,
        "core:sample_rate": float(info.sample_rate_hz),
        "core:num_channels": int(info.channels),
        "core:recorder": "rtbeam",
        "core:extensions": [RTBEAM_EXTENSION],
    }
    if any(info.looks_deg) or info.heading_deg is not None:
        fields["core:extensions"].append(SPATIAL_EXTENSION)
        fields["spatial:num_elements"] = int(info.channels)
        fields["spatial:channel_index"] = 0
    if any(info.looks_deg):
        fields["rtbeam:looks_deg"] = as_looks(info.looks_deg)
    return fields


def _beam_annotations(info: StreamInfo) -> list[Json]:
    annotations = []
    for beam, look in enumerate(as_looks(info.looks_deg)):
        if look is not None:
            clockwise_deg = (0 - look[0]) % 360
            annotations.append(
                {
                    "core:sample_start": 0,
                    "core:label": f"beam {beam}",
                    "spatial:signal_bearing": {"azimuth": clockwise_deg, "elevation": look[1]},
                }
            )
    return annotations


def _write_json(path: Path, document: Json) -> None:
    with replacing(path) as partial:
        partial.write_text(json.dumps(document, indent=2) + "\n", encoding="utf-8")
