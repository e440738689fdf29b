"""What the commands that only listen share: `doa`, `check` and `calibrate`."""

from __future__ import annotations

import argparse
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.cli import options
from rtbeam.cli.signals import stop_on_signals
from rtbeam.io.options import ACCESS, INPUT

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.model.types import Samples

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
        type=span("frequencies, such as 500,4000"),
        metavar="LOW,HIGH",
        help="use these frequencies (default: the bank's)",
    )


def read_excerpt(arguments: argparse.Namespace, bank: Bank) -> tuple[Samples, tuple[int, ...]]:
    """Return the start of the source in element order, and the input channel of each element.

    That is a few seconds of a live source, or what memory easily holds. A signal ends the
    listening early, but interrupts the reading of a recording.
    """
    import numpy as np

    wanted = max(_EXCERPT_NUMBERS // bank.channels, 1 << 14)
    parts = [np.empty((0, bank.channels), np.complex64 if bank.band.is_complex else np.float32)]
    stop = threading.Event()
    with options.open_feed(arguments, bank, stop) as feed:
        if feed.info.live and arguments.duration_s is None:
            usual = max(_LIVE_EXCERPT_S * bank.band.sample_rate_hz, _LIVE_EXCERPT_SAMPLES)
            wanted = min(wanted, round(usual))
        stop_on_signals(stop if feed.info.length is None else None)
        for block in feed:
            parts.append(block.samples[:wanted])
            if not (wanted := wanted - len(parts[-1])):
                break
    stop_on_signals(None)
    return np.concatenate(parts), feed.inputs


def check_output(arguments: argparse.Namespace, path: Path) -> None:
    """Refuse, before any work, an output that cannot be written or is one of the inputs."""
    from rtbeam.io.files import writing

    writing.check_output(path, options.input_files(arguments))


def span(what: str) -> Callable[[str], tuple[float, float]]:
    """Return the type of a flag that takes LOW,HIGH."""

    def parse(text: str) -> tuple[float, float]:
        if len(ends := text.split(",")) != 2:
            raise argparse.ArgumentTypeError(f"{text!r} is not two {what}")
        return options.number(0)(ends[0]), options.number(0)(ends[1])

    return parse
