"""Recordings on disk. A format is one module, and one row of `FORMATS`.

Its reader is called as `reader(path, options)` and returns a `Recording`; a format that holds
several also takes `part`, the name after the colon in `x.mat:name`. Its writer is a `FileSink`.
A seismic format lists its traces instead, and those of all the files make one recording.
"""

import os
import re
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Sink, Source, StreamInfo
from rtbeam.io.files.names import list_files
from rtbeam.io.files.pairs import pair_if_wanted
from rtbeam.io.files.recording import Recording, RecordingSource
from rtbeam.io.files.rotating import RotatingSink
from rtbeam.io.files.seismic.miniseed import is_miniseed
from rtbeam.io.files.split import SideBySide, SplitSink
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.wording import option


class Format(NamedTuple):
    suffixes: str
    module: str
    reader: str | None
    writer: str | None
    has_parts: bool = False
    lister: str | None = None

    def load(self, name: str) -> type:
        return resolve_name(f"{__name__}.{self.module}.{name}")


MINISEED = Format(".mseed .miniseed", "seismic.miniseed", None, None, lister="list_traces")
SOUND = Format(".aif .aiff .aifc .caf .w64 .ogg .oga .opus .mp3", "sndfile", "SoundRecording", None)
FORMATS = (
    Format(".wav .rf64 .bwf", "wav", "open_wav", "WavSink"),
    Format(".flac", "sndfile", "SoundRecording", "FlacSink"),
    SOUND,
    Format(".npy", "npy", "open_npy", "NpySink"),
    Format(".npz", "npz", "open_npz", None, has_parts=True),
    Format(".mat", "mat", "source.open_mat", "sink.MatSink", has_parts=True),
    Format(".csv .tsv", "columns", "open_columns", "ColumnsSink"),
    Format(".h5 .hdf5", "hdf5", "open_hdf5", "Hdf5Sink", has_parts=True),
    Format(".sac", "sac", "open_sac", "SacSink", lister="list_traces"),
    MINISEED,
    Format(".sigmf-meta .sigmf-data", "sigmf", "source.open_sigmf", "sink.PairSink"),
    Format(".sigmf-collection", "sigmf", "source.open_sigmf", "sink.CollectionSink"),
    Format(".sigmf", "sigmf", "source.open_sigmf", "sink.ArchiveSink", has_parts=True),
    Format(".sigmf.gz .sigmf.xz .sigmf.zip", "sigmf", "source.open_sigmf", None, has_parts=True),
)
RAW = Format("", "raw", "open_raw", "RawSink")
PIPE_SOURCE = f"{__name__}.pipe:PipeSource"
PIPE_SINK = f"{__name__}.pipe:PipeSink"


def format_of(name: str | Path) -> Format:
    lower = str(name).lower()
    return next((f for f in FORMATS if lower.endswith(tuple(f.suffixes.split()))), RAW)


def is_pipe(address: str) -> bool:
    """Whether this is `-`, a named pipe or a device, which can be neither sought nor replaced."""
    path = Path(address)
    return address == "-" or (
        os.path.lexists(address) and (path.is_fifo() or path.is_char_device())
    )


def open_file_source(address: str, options: SourceOptions) -> Source:
    address, part = split_part(address)
    paths = _paths(address)
    kinds = list(map(_format_held, paths))
    listers = [kind.load(kind.lister) for kind in kinds if kind.lister]
    if len(listers) == len(paths) and (MINISEED in kinds or options.stations or options.component):
        from rtbeam.io.files.seismic.source import open_traces

        traces = [lister(path) for lister, path in zip(listers, paths, strict=True)]
        return open_traces(address, traces, options)
    if MINISEED in kinds:
        raise RtbeamError(
            f"{address} mixes miniSEED with files that name no station. Give one kind."
        )
    refuse_component(address, options)
    with ExitStack() as undo:
        opened = [undo.enter_context(_open_recording(p, part, options, len(paths))) for p in paths]
        is_sound = all(_format_read(path, options).module in ("wav", "sndfile") for path in paths)
        members = pair_if_wanted(address, opened, options) if is_sound else opened
        recording = members[0] if len(members) == 1 else SideBySide(address, members)
        source = RecordingSource(recording, options)
        undo.pop_all()
    return source


def refuse_component(address: str, options: SourceOptions) -> None:
    if options.component is not None:
        raise RtbeamError(
            f"{option('component')} is for miniSEED and SAC files, which {address} is not. "
            f"Leave it out; {option('channels')} picks channels by number."
        )


def open_file_sink(address: str, info: StreamInfo, options: SinkOptions) -> Sink:
    kind = format_of(address)
    if is_pipe(address):
        if kind is not RAW:
            raise RtbeamError(f"{address} is a pipe, which takes only raw samples; rename it.")
        return resolve_name(PIPE_SINK)(address, info, options)
    if kind.writer is None:
        raise RtbeamError(f"rtbeam reads files like {address} but cannot write them. {_choices()}")
    if kind is RAW and options.raw is None:
        raise RtbeamError(f"Cannot tell from its name how to write {address}. {_choices()}")
    writer = kind.load(kind.writer)

    def open_one(name: str, held: StreamInfo) -> Sink:
        return (
            SplitSink(name, held, options, writer) if "{}" in name else writer(name, held, options)
        )

    if options.rotate_s is None:
        return open_one(address, info)
    return RotatingSink(address, info, options.rotate_s, open_one)


def output_identity(address: str) -> Path:
    """Return a path that is the same for two addresses of one file, or of one SigMF pair."""
    path = Path("/dev/stdout" if address == "-" else address).resolve()
    return path.with_suffix(".sigmf-meta") if path.suffix.lower() == ".sigmf-data" else path


def input_paths(address: str) -> tuple[Path, ...]:
    if address == "-":
        return (Path("/dev/stdin"),)
    paths = _paths(split_part(address)[0])
    for path in tuple(paths):
        if (kind := format_of(path)).module == "sigmf":
            paths += kind.load("source.companions")(path)
    return tuple(dict.fromkeys(paths))


def _paths(address: str) -> list[Path]:
    return list_files(address, _kind_of)


def _format_held(path: Path) -> Format:
    kind = format_of(path)
    return MINISEED if kind is RAW and is_miniseed(path) else kind


def _format_read(path: Path, options: SourceOptions) -> Format:
    """libsndfile knows many more kinds of file by their content than are worth a suffix here."""
    kind = format_of(path)
    is_unknown = kind is RAW and options.raw is None
    return SOUND if is_unknown and SOUND.load("is_sound")(path) else kind


def _kind_of(path: Path) -> str | None:
    kind = _format_held(path)
    return None if kind is RAW else ".mseed" if kind is MINISEED else path.suffix.lower()


def split_part(address: str) -> tuple[str, str | None]:
    """Split `x.mat:name` into the file and the name; that is None if there is none."""
    match = re.fullmatch(r"(.+):([^:]+)", address)
    if match and format_of(match[1]).has_parts and not os.path.lexists(address):
        return match[1], match[2]
    return address, None


def _open_recording(path: Path, part: str | None, options: SourceOptions, files: int) -> Recording:
    kind = _format_read(path, options)
    if kind.reader is None or (kind is RAW and options.raw is None):
        raise RtbeamError(f"Cannot tell from its name how to read {path}. {_choices()}")
    if files > 1:
        options = SideBySide.options_for_one(options)
    reader = kind.load(kind.reader)
    return reader(path, options, part) if kind.has_parts else reader(path, options)


def _choices() -> str:
    suffixes = ", ".join(kind.suffixes.split()[0] for kind in FORMATS if kind.writer)
    example = option("raw", "cf32_le")
    return f"Use one of {suffixes}, or for bare samples give their type, such as {example}."
