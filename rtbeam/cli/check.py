"""Find dead, clipped, duplicated, inverted or noisy channels in a short recording.

Where a source shows that the channels are in the wrong order, name the orders that would fit.
Its bearing, if you know it, tells which of them is right.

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
from rtbeam.service.beam_options import COMPASS

if TYPE_CHECKING:
    from rtbeam.diagnostics.check import ChannelReport
    from rtbeam.model.compass import Compass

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
    from rtbeam.model.compass import Compass
    from rtbeam.model.directions import as_look

    look = arguments.look and tuple(as_look(arguments.look))
    bank = as_bank(arguments.bank, needs_weights=False)
    heard = listening.read_excerpt(arguments, bank, as_recorded=True)
    samples, inputs, capture, missing, rate_hz = heard
    report = check_channels(
        bank,
        samples,
        look,
        channel_order="element",
        center_hz=capture.center_hz,
        sample_rate_hz=rate_hz,
        compass=arguments.compass,
        heading_deg=arguments.heading_deg,
        missing=missing,
    )
    compass = Compass.chosen(arguments.compass, arguments.heading_deg)
    if arguments.json:
        print(json.dumps(_as_json(report, inputs, compass)))
    else:
        print(*_lines(report, inputs, missing, compass), sep="\n")
    for note in report.notes:
        log.info("%s", note)
    return _FAULTS_FOUND if arguments.strict and not report.ok else 0


def _as_json(
    report: ChannelReport, inputs: Sequence[int], compass: Compass | None
) -> dict[str, Any]:
    label = compass.labelled if compass else dict
    return {
        "ok": report.ok,
        "faults": [each._asdict() | {"input": inputs[each.channel]} for each in report.faults],
        "channels": report.order and [inputs[channel] for channel in report.order],
        "orders": [
            {"channels": [inputs[channel] for channel in channels], **label(look._asdict())}
            for channels, look in report.orders
        ],
        "levels_db": report.levels_db.round(2).tolist(),
        "notes": report.notes,
    }


def _order_lines(
    report: ChannelReport, inputs: Sequence[int], compass: Compass | None
) -> Iterator[str]:
    flags = [f"--channels {','.join(str(inputs[n]) for n in each)}" for each, _ in report.orders]
    if len(flags) == 1:
        yield f"The channel order does not fit the geometry. This does: {flags[0]}"
    elif flags:
        yield "The channel order does not fit the geometry. These do, fewest changes first:"
        for flag, (_, look) in zip(flags, report.orders, strict=True):
            angle_deg = (compass.true_look(look) if compass else look)[0]
            yield f"  {flag}  with the source at {round(angle_deg) % 360}°"
        yield "To tell which is right, give the source's bearing as --look."


def _lines(
    report: ChannelReport, inputs: Sequence[int], missing: Sequence[int], compass: Compass | None
) -> Iterator[str]:
    for channel, kind, detail in report.faults:
        alias = f" (input {inputs[channel]})" if inputs[channel] != channel else ""
        yield f"Channel {channel}{alias} is {kind}: {detail}."
    order = report.order or tuple(range(len(inputs)))
    yield from _order_lines(report, inputs, compass)
    lost = sorted({order.index(f.channel) for f in report.faults if f.kind in _BEYOND_REPAIR})
    if 0 < len(lost) < len(inputs):
        listed = ",".join(map(str, lost))
        yield f"To run on the rest at unit gain, give `rtbeam run` --mask {listed}"
    if report.ok:
        levels_db = [level for k, level in enumerate(report.levels_db) if k not in missing]
        lowest_db, highest_db = min(levels_db), max(levels_db)
        yield f"No faults were found. Levels run from {lowest_db:.1f} to {highest_db:.1f} dB."
