"""Make the samples that a bank's array would hear from wideband sources, still or moving.

  rtbeam simulate bank.h5 --source 20 --source -35:level=-10:rate=5 --duration 4 --out scene.wav

A source is AZ[,EL], then any of these, each after a colon:

  level=DB    power against full scale (default -20); for a file, a gain (default 0)
  rate=DEG_S  how fast its azimuth changes, or with --compass its bearing
  tone=HZ     send a tone, not noise across the band
  file=PATH   send the first channel of a recording; this comes last
"""

from __future__ import annotations

import argparse
import itertools
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from rtbeam.cli import options
from rtbeam.cli.transfer import add_pace_arguments, transfer
from rtbeam.io.base import Block
from rtbeam.io.options import ACCESS, OUTPUT
from rtbeam.service.beam_options import COMPASS

if TYPE_CHECKING:
    from rtbeam.simulator.simulate import Simulation

_BLOCK_SAMPLES = 4096  # Short enough that an interrupt is soon seen.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bank(parser, "a bank, or a .toml spec, which is not designed")
    add = parser.add_argument
    add(
        "--source",
        dest="sources",
        action="append",
        default=[],
        metavar="AZ[,EL][:KEY=VALUE]",
        help="one for each source",
    )
    add(
        "--noise",
        dest="noise_db",
        type=options.number(),
        metavar="DB",
        help="white noise on each channel",
    )
    add(
        "--duration",
        dest="duration_s",
        type=options.number(0),
        metavar="S",
        help="default: 5 s, or 2^20 samples if that is less; with --live, until stopped",
    )
    add("--seed", type=options.whole(), default=0, metavar="N", help="for the noise (default 0)")
    add("--true-rate", action="store_true", help="take as long as the scene lasts")
    add("--raw", metavar="TYPE", help="the sample type of a raw output, such as cf32_le")
    add_pace_arguments(parser)
    options.add_flags(parser, COMPASS, OUTPUT, ACCESS)


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import as_bank
    from rtbeam.io.feed import device_info_for
    from rtbeam.io.registry import input_paths
    from rtbeam.model.compass import Compass
    from rtbeam.simulator.simulate import Simulation

    compass = Compass.chosen(arguments.compass, arguments.heading_deg)
    bank = as_bank(arguments.bank, needs_weights=False)
    simulation = Simulation(bank, arguments.sources, arguments.noise_db, arguments.seed, compass)
    is_endless = arguments.live and arguments.duration_s is None
    length = None if is_endless else simulation.length(arguments.duration_s)
    played = filter(None, (text.partition(":file=")[2] for text in arguments.sources))
    stop = threading.Event()
    transfer(
        arguments,
        replace(
            device_info_for(bank),
            length=length,
            heading_deg=compass.heading_deg if compass else None,
        ),
        _blocks(simulation, length, stop),
        stop,
        true_rate=arguments.true_rate or arguments.live,
        inputs=tuple(file for address in played for file in input_paths(address)),
    )


def _blocks(simulation: Simulation, length: int | None, stop: threading.Event) -> Iterator[Block]:
    size = _BLOCK_SAMPLES
    for start in itertools.count(0, size) if length is None else range(0, length, size):
        if stop.is_set():
            return
        count = size if length is None else min(size, length - start)
        yield Block(simulation.render(start, count), start)
