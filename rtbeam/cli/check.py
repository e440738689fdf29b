"""Find dead, clipped, duplicated, inverted or noisy channels in a short recording.

Given the bearing of the one source in it, also find channels that are in the wrong order.

  rtbeam check bank.h5 --in talk.wav
  rtbeam check bank.h5 --in talk.wav --look 200,20
"""

from __future__ import annotations

import argparse
import json
import logging
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from rtbeam.cli import listening, options
from rtbeam.service.description import COMPASS

if TYPE_CHECKING:
    from rtbeam.diagnostics.check import ChannelReport

log = logging.getLogger(__name__)

_FAULTS_FOUND = 3  # 1 is an error, and 2 is a wrong flag.
_BEYOND_REPAIR = ("dead", "duplicated", "noisy")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listening.add_listener_arguments(parser)
    parser.add_argument("--look", metavar="AZ[,EL]", help="the bearing of the source")
    parser.add_argument(
        "--strict", action="store_true", help=f"exit with status {_FAULTS_FOUND} on any fault"
    )
    options.add_flags(parser, COMPASS)


def run(arguments: argparse.Namespace) -> int:
    from rtbeam.bank.loading import as_bank
    from rtbeam.diagnostics.check import check_channels
    from rtbeam.model.directions import as_look

    look = arguments.look and tuple(as_look(arguments.look))
    bank = as_bank(arguments.bank, needs_weights=False)
    samples, inputs, capture = listening.read_excerpt(arguments, bank)
    report = check_channels(
        bank,
        samples,
        look,
        channel_order="element",
        center_hz=capture.center_hz,
        compass=arguments.compass,
        heading_deg=arguments.heading_deg,
    )
    if arguments.json:
        print(json.dumps(_as_json(report, inputs)))
    else:
        print(*_lines(report, inputs), sep="\n")
    for note in report.notes:
        log.info("%s", note)
    return _FAULTS_FOUND if arguments.strict and not report.ok else 0


def _as_json(report: ChannelReport, inputs: Sequence[int]) -> dict[str, Any]:
    return {
        "ok": report.ok,
        "faults": [each._asdict() | {"input": inputs[each.channel]} for each in report.faults],
        "channels": report.order and [inputs[channel] for channel in report.order],
        "levels_db": report.levels_db.round(2).tolist(),
        "notes": report.notes,
    }


def _lines(report: ChannelReport, inputs: Sequence[int]) -> Iterator[str]:
    for channel, kind, detail in report.faults:
        alias = f" (input {inputs[channel]})" if inputs[channel] != channel else ""
        yield f"Channel {channel}{alias} is {kind}: {detail}."
    order = report.order or tuple(range(len(inputs)))
    if report.order:
        listed = ",".join(str(inputs[channel]) for channel in order)
        yield f"The channel order does not fit the geometry. This does: --channels {listed}"
    lost = sorted({order.index(f.channel) for f in report.faults if f.kind in _BEYOND_REPAIR})
    if 0 < len(lost) < len(inputs):
        listed = ",".join(map(str, lost))
        yield f"To run on the rest at unit gain, give `rtbeam run` --mask {listed}"
    if report.ok:
        lowest_db, highest_db = report.levels_db.min(), report.levels_db.max()
        yield f"No faults were found. Levels run from {lowest_db:.1f} to {highest_db:.1f} dB."
