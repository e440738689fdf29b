"""What the commands that only listen share: `doa`, `check` and `calibrate`."""

from __future__ import annotations

import argparse
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rtbeam.cli import options
from rtbeam.cli.signals import stop_on_signals
from rtbeam.errors import RtbeamError
from rtbeam.io.options import ACCESS, INPUT
from rtbeam.options import kinds
from rtbeam.wording import counted

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.io.captures import Capture, Captures
    from rtbeam.io.feed import Feed
    from rtbeam.model.types import Samples

log = logging.getLogger(__name__)

# A user will wait this long for a live source; a slow array still needs so many samples.
_LIVE_EXCERPT_S = 5.0
_LIVE_EXCERPT_SAMPLES = 4096
# 64 MiB of complex samples, which the analysis copies a few times.
_EXCERPT_NUMBERS = 1 << 23


def add_listener_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bank(parser, "a bank, or a .toml spec, which is not designed")
    options.add_flags(parser, INPUT, ACCESS)
    parser.add_argument("--json", action="store_true", help="print JSON in place of a table")


def add_band_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--band",
        dest="band_hz",
        type=span("frequencies, such as 500,4000", "hz"),
        metavar="LOW,HIGH",
        help="use these frequencies (default: the bank's)",
    )


class Heard(NamedTuple):
    """Samples in element order, the input channel of each element, and how they were taken.

    missing: the elements whose stations have no trace.
    """

    samples: Samples
    inputs: tuple[int, ...]
    capture: Capture
    missing: tuple[int, ...]
    sample_rate_hz: float


def captures_of(feed: Feed, bank: Bank) -> Captures:
    """Return the captures of a feed, and say if it is tuned elsewhere than the bank."""
    from rtbeam.io.captures import Captures
    from rtbeam.model.band import format_hz

    stated, designed = (format_hz(each.center_hz or 0) for each in (feed.info, bank.band))
    if stated != designed:
        log.info("The input is tuned to %s, not the bank's %s. Following it.", stated, designed)
    return Captures(feed)


def data_captures(captures: Captures) -> list[Capture]:
    """Return the captures that are data, and say if any are left out."""
    data = [each for each in captures.lengths if each.calibration is None]
    if not data:
        from rtbeam.io.feed import ALL_CALIBRATION

        raise RtbeamError(ALL_CALIBRATION)
    if marked := captures.lengths.total() - sum(captures.lengths[each] for each in data):
        log.info("Leaving out %s marked spatial:calibration.", counted(marked, "sample"))
    return data


def read_excerpt(
    arguments: argparse.Namespace,
    bank: Bank,
    choose: Callable[[Captures], list[Capture]] = data_captures,
    as_recorded: bool = False,
) -> Heard:
    """Return the start of the longest of the captures that are chosen.

    That is a few seconds of a live source, or what memory easily holds. A signal ends the
    listening early, but interrupts the reading of a recording.
    """
    import numpy as np

    from rtbeam.model.band import format_hz

    wanted = max(_EXCERPT_NUMBERS // bank.channels, 1 << 14)
    parts = [np.empty((0, bank.channels), np.complex64 if bank.band.is_complex else np.float32)]
    stop = threading.Event()
    with options.open_feed(arguments, bank, stop, any_center=True, as_recorded=as_recorded) as feed:
        captures = captures_of(feed, bank)
        chosen = choose(captures)
        capture = max(chosen, key=captures.lengths.__getitem__)
        if len({each.center_hz for each in chosen}) > 1:
            log.info(
                "The input is retuned. Using what it holds at %s; pick another part with --start.",
                format_hz(capture.center_hz or 0),
            )
        if feed.info.live and arguments.duration_s is None:
            usual = max(_LIVE_EXCERPT_S * feed.info.sample_rate_hz, _LIVE_EXCERPT_SAMPLES)
            wanted = min(wanted, round(usual))
        stop_on_signals(stop if feed.info.length is None and not feed.segments else None)
        for _, block in captures.blocks([capture]):
            parts.append(block.samples[:wanted])
            if not (wanted := wanted - len(parts[-1])):
                break
    stop_on_signals(None)
    return Heard(
        np.concatenate(parts), feed.inputs, capture, feed.missing, feed.info.sample_rate_hz
    )


def check_output(arguments: argparse.Namespace, path: Path) -> None:
    """Refuse, before any work, an output that cannot be written or is one of the inputs."""
    from rtbeam.io.files import writing

    writing.check_output(path, options.input_files(arguments))


def span(what: str, unit: str = "m/s") -> Callable[[str], tuple[float, float]]:
    """Return the type of a flag that takes LOW,HIGH."""
    end = options.flag_type(kinds.in_unit(unit, kinds.number(0)))

    def parse(text: str) -> tuple[float, float]:
        if len(ends := text.split(",")) != 2:
            raise argparse.ArgumentTypeError(f"{text!r} is not two {what}")
        return end(ends[0]), end(ends[1])

    return parse
