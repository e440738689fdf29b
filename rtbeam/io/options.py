"""The options of sources and sinks: those that users give, and those that the caller adds."""

import math
import threading
from dataclasses import dataclass, field
from pathlib import Path

from rtbeam.bank.stations import Station
from rtbeam.errors import RtbeamError
from rtbeam.io.base import StreamInfo
from rtbeam.io.times import TimeOfDay, seconds_or_time
from rtbeam.options import kinds
from rtbeam.options.fields import Options, declare

INPUT, OUTPUT, ACCESS = "input", "output", "between machines (see `rtbeam keys`)"
MAX_LAG_S = 2.0  # Rides out a busy moment, and is still live to a listener.


@dataclass(frozen=True)
class Access(Options):
    """Who may use a socket. By default: this machine only, and no keys.

    key: this end's secret CURVE key file.
    allowed_keys: for a socket that binds, the folder or file of its clients' public keys.
    server_key: for a socket that connects, its server's public key file.
    open_network: a socket may bind an address that other machines can reach.
    """

    key: Path | None = declare(ACCESS, kinds.path, "FILE", "this end's secret key")
    allowed_keys: Path | None = declare(
        ACCESS, kinds.path, "PATH", "the public keys of the clients to admit", flag="allow"
    )
    server_key: Path | None = declare(
        ACCESS, kinds.path, "FILE", "the public key of the end connected to"
    )
    open_network: bool = declare(
        ACCESS, kinds.switch, "", "allow binding an address beyond loopback", default=False
    )


@dataclass(frozen=True, kw_only=True)
class _EitherEnd(Options):
    raw: str | None = declare(
        INPUT, kinds.text, "TYPE", "the sample type of a raw file or pipe, such as cf32_le"
    )
    access: Access = Access()


@dataclass(frozen=True, kw_only=True)
class InputOptions(_EitherEnd):
    """What a user says about a source, which overrides what the source and the bank say."""

    channels: tuple[int, ...] | None = declare(
        INPUT,
        kinds.channel_selection,
        "0,1,2",
        "the input channel that feeds each element, in the bank's order",
    )
    sample_rate_hz: float | None = declare(
        INPUT, kinds.positive, "HZ", "the source's sample rate", flag="rate"
    )
    center_hz: float | None = declare(
        INPUT, kinds.number(), "HZ", "the centre frequency of complex samples"
    )
    input_channels: int | None = declare(INPUT, kinds.whole(1), "N", "the source's channel count")
    start_s: float | TimeOfDay = declare(
        INPUT,
        seconds_or_time,
        "S|TIME",
        "skip this many seconds, or start at a time of day, such as 2024-05-01T12:00:00Z",
        default=0.0,
    )
    duration_s: float | None = declare(INPUT, kinds.positive, "S", "read only this many seconds")
    component: str | None = declare(
        INPUT,
        kinds.text,
        "CODE",
        "each station's channel, such as N, BDF or 10.BHZ (default: the vertical)",
    )


@dataclass(frozen=True, kw_only=True)
class OutputOptions(_EitherEnd):
    """What a user says about a sink. With no `out_type`, it keeps floats if it can."""

    out_type: str | None = declare(
        OUTPUT, kinds.text, "TYPE", "the sample type to write, such as i16, i24 or f32"
    )
    wire_type: str | None = declare(
        OUTPUT,
        kinds.text,
        "TYPE",
        "send a tcp:// or ipc:// stream as i8, i16 or i32, which older subscribers cannot read",
    )
    rotate_s: float | None = declare(
        OUTPUT, kinds.positive, "S", "start a new file every S seconds, named by its time"
    )
    subscribers: int = declare(
        OUTPUT,
        kinds.whole(1),
        "N",
        "wait for this many peers before sending a lossless stream (default 1)",
        default=1,
    )


@dataclass(frozen=True)
class SourceOptions(InputOptions):
    """How to read a source. It gives every channel; `Feed` picks the `channels`.

    assumed: fills in what neither the source nor the user states; usually the bank's.
    stations, top_hz: the bank's stations, which traces are matched to, and the top of its band.
    integers: leave integer samples as counts, rather than making floats of them.
    live: the source cannot wait, even if it is of a kind that usually can.
    max_lag_s: if not None, a live source is read on a thread, and skips beyond this lag.
    any_center: take any centre, whatever the bank is for, and calibration captures too.
    as_recorded: neither resample nor warn of silent channels, as the caller will examine them.
    masked: the elements that are not used, and so may be silent.
    stop: once set, a source stops waiting and ends as if its input had.
    """

    assumed: StreamInfo | None = None
    block_samples: int = 16_384
    integers: bool = False
    live: bool = False
    max_lag_s: float | None = None
    any_center: bool = False
    as_recorded: bool = False
    masked: tuple[int, ...] = ()
    stop: threading.Event = field(default_factory=threading.Event)
    stations: tuple[Station, ...] = ()
    top_hz: float = math.inf


@dataclass(frozen=True)
class SinkOptions(OutputOptions):
    """How to write a sink.

    inputs: files being read, which must not be overwritten.
    max_lag_s: how far one of several live outputs may trail the others before it skips.
    stop: once set, a sink stops waiting for its peer, and counts what it could not deliver.
    """

    inputs: tuple[Path, ...] = ()
    max_lag_s: float = MAX_LAG_S
    stop: threading.Event = field(default_factory=threading.Event)


def stop_event(given: threading.Event | None) -> threading.Event:
    """Return a program's own event, or else a new one."""
    if given is not None and not hasattr(given, "is_set"):
        raise RtbeamError(f"stop takes a threading.Event, not {given!r:.60}. A time is duration_s.")
    return given or threading.Event()
