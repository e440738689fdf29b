"""Open the source or sink that an address names. A module loads only when it is called for."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from rtbeam.errors import RtbeamError, suggest
from rtbeam.io import files
from rtbeam.io.base import LinkedStop, Sink, Source, StreamInfo
from rtbeam.io.excerpt import Excerpt
from rtbeam.io.files.names import split_list, within
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.io.tee import Tee
from rtbeam.wording import option

SOURCES = {
    "tcp": "rtbeam.io.zmq.source:StreamSource",
    "ipc": "rtbeam.io.zmq.source:StreamSource",
    "gr-pull+tcp": "rtbeam.io.gnuradio.source:GnuRadioSource",
    "gr-sub+tcp": "rtbeam.io.gnuradio.source:GnuRadioSource",
    "kraken": "rtbeam.io.kraken.source:KrakenSource",
    "kraken2": "rtbeam.io.kraken.source:SuiteSource",
    "audio": "rtbeam.io.audio:AudioSource",
}
SINKS = {
    "tcp": "rtbeam.io.zmq.sink:StreamSink",
    "ipc": "rtbeam.io.zmq.sink:StreamSink",
    "gr-push+tcp": "rtbeam.io.gnuradio.sink:GnuRadioSink",
    "gr-pub+tcp": "rtbeam.io.gnuradio.sink:GnuRadioSink",
    "audio": "rtbeam.io.audio:AudioSink",
}

_SCHEME = re.compile(r"[a-z][a-z0-9+-]*(?=://)|audio(?=:)")


def make_source(address: str, options: SourceOptions) -> Source:
    """Open `address` for reading, and return once what it holds is known.

    With `start_s`, blocks keep their place on the source's clock, and `info.length` is that of
    the excerpt.
    """
    if can_seek(address):
        return files.open_file_source(address, options)
    files.refuse_component(address, options)
    scheme = _scheme(address)
    home = _look_up(scheme, SOURCES, "read from") if scheme else files.PIPE_SOURCE
    source: Source = resolve_name(home)(address, replace(options, start_s=0.0, duration_s=None))
    is_whole = options.start_s == 0 and options.duration_s is None
    return source if is_whole else Excerpt(source, options)


def make_sink(addresses: str | Sequence[str], info: StreamInfo, options: SinkOptions) -> Sink:
    """Open an address, or several as one sink, or refuse a stream that any cannot hold."""
    every = [addresses] if isinstance(addresses, str) else addresses
    if options.rotate_s is not None and not any(map(can_seek, every)):
        raise RtbeamError(
            f"{option('rotate_s')} starts new files, but no output is a file. "
            f"Leave it out, or add one, such as {option('sink', 'beams.wav')}."
        )
    if options.wire_type and not any(_scheme(each) in ("tcp", "ipc") for each in every):
        raise RtbeamError(
            f"{option('wire_type')} is for a tcp:// or ipc:// output, and there is none. "
            f"For a file, give {option('out_type')}."
        )
    if len(every) == 1:
        return _make_one_sink(every[0], info, options)
    _check_distinct(every)
    shared, sinks = replace(options, stop=LinkedStop(options.stop)), {}
    with ExitStack() as undo:
        for address in every:
            sinks[address] = _make_one_sink(address, info, shared)
            undo.callback(sinks[address].abort)
        undo.pop_all()
    return Tee(sinks, info, options.max_lag_s, shared.stop)


def can_seek(address: str) -> bool:
    """Whether the source is a recording, of which any part can be read, and more than once."""
    return not _scheme(address) and not files.is_pipe(address)


def input_paths(address: str) -> tuple[Path, ...]:
    """Return every file that reading `address` depends on, for `SinkOptions.inputs`."""
    return () if _scheme(address) else files.input_paths(address)


def rebased(address: str, folder: Path, *, is_source: bool = False) -> str:
    """Return the address that means from anywhere what `address` means from `folder`."""
    if address.startswith("ipc://") and not address.startswith("ipc://@"):
        return f"ipc://{folder / address.removeprefix('ipc://')}"
    if _scheme(address) or address == "-":
        return address
    names, part = files.split_part(address) if is_source else (address, None)
    entries = split_list(names, folder) if is_source else [address]
    return ",".join(within(folder, each) for each in entries) + (f":{part}" if part else "")


def _make_one_sink(address: str, info: StreamInfo, options: SinkOptions) -> Sink:
    if scheme := _scheme(address):
        return resolve_name(_look_up(scheme, SINKS, "write to"))(address, info, options)
    return files.open_file_sink(address, info, options)


def _check_distinct(addresses: Sequence[str]) -> None:
    seen: dict[object, str] = {}
    for address in addresses:
        identity = address if _scheme(address) else files.output_identity(address)
        if identity in seen:
            raise RtbeamError(f"{seen[identity]} and {address} are one output. Give each once.")
        seen[identity] = address


def _scheme(address: str) -> str | None:
    match = _SCHEME.match(address)
    return match[0] if match else None


def _look_up(scheme: str, table: dict[str, str], verb: str) -> str:
    if scheme in table:
        return table[scheme]
    if scheme in SOURCES | SINKS:
        raise RtbeamError(
            f"Cannot {verb} {scheme}://, which only works the other way. "
            f"Choose a file, or one of: {', '.join(table)}."
        )
    raise RtbeamError(f"Unknown kind of address {scheme}://. {suggest(scheme, table)}")
