"""Find the bearings of sources, within the span of a bank's looks.

rtbeam doa bank.h5 --in talk.wav
rtbeam doa bank.h5 --in talk.wav --sources 2 --json --plot map.png
rtbeam doa kraken.toml --in band.sigmf-meta --carriers
rtbeam doa bank.h5 --in audio: --track --tracks tcp://127.0.0.1:5603
"""

from __future__ import annotations

import argparse
import json
import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtbeam.cli import listening, options
from rtbeam.cli.signals import stop_on_signals
from rtbeam.errors import RtbeamError
from rtbeam.wording import describe_losses

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.doa.bearings import Bearing, Bearings
    from rtbeam.doa.finder import DirectionFinder
    from rtbeam.doa.tracking import Track
    from rtbeam.doa.tracking_loop import TrackingLoop, TrackUpdate
    from rtbeam.io.feed import Feed
    from rtbeam.model.directions import Look

log = logging.getLogger(__name__)

# A table's columns, where a source or a track has them, and how each is written.
_COLUMNS = {
    "azimuth_deg": "z.2f",
    "elevation_deg": "z.2f",
    "power_db": "z.1f",
    "uncertainty_deg": ".2g",
    "found_elevation_deg": "z.1f",
    "frequency_hz": ".9g",
    "bandwidth_hz": ".6g",
    "speed_m_s": ".6g",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listening.add_listener_arguments(parser)
    listening.add_band_argument(parser)
    add = parser.add_argument
    add("--sources", type=options.whole(1), metavar="K", help="how many (default: estimate it)")
    add(
        "--method",
        default="auto",
        help="auto (the default), votes, likelihood, srp-phat, capon or music",
    )
    add("--carriers", action="store_true", help="a bearing for each signal in the band")
    add(
        "--speeds",
        dest="speeds_m_s",
        type=listening.span("speeds in m/s, such as 300,600"),
        metavar="LOW,HIGH",
        help="also search the wave's speed across the array, in m/s",
    )
    add("--modes", action="store_true", help="run music through the bank's transform")
    add("--frame", type=options.whole(), metavar="SAMPLES", help="the STFT's length")
    add("--calibration", type=Path, metavar="FILE", help="channel errors to divide out")
    add("--plot", type=Path, metavar="FILE", help="draw the map, as .png, .svg or .pdf")
    add = parser.add_argument_group("over time").add_argument
    add(
        "--every",
        dest="every_s",
        type=options.number(0),
        metavar="S",
        help="give an answer this often",
    )
    add("--window", type=options.number(0), metavar="S", help="from this much input each time")
    add("--track", action="store_true", help="give tracks, which keep their identities")
    add("--tracks", metavar="ENDPOINT", help="publish the tracks here too, as JSON")


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import as_bank

    arguments.track |= arguments.tracks is not None
    if arguments.plot:
        from rtbeam.doa.plot import check_picture_path

        check_picture_path(arguments.plot)
        listening.check_output(arguments, arguments.plot)
    bank = as_bank(arguments.bank, needs_weights=arguments.modes)  # Modes need its transform.
    finder = _finder(arguments, bank)
    if finder.ambiguity:
        log.info("%s", finder.ambiguity)
    with ExitStack() as stack:
        publish = None
        if arguments.tracks is not None:
            from rtbeam.io.zmq.publisher import JsonPublisher

            publisher = JsonPublisher(arguments.tracks, options.access_from(arguments))
            publish = stack.enter_context(publisher).publish
        stop = threading.Event()
        feed = stack.enter_context(options.open_feed(arguments, bank, stop))
        stop_on_signals(stop)
        if arguments.track or arguments.every_s is not None or arguments.window is not None:
            _report_over_time(arguments, finder, feed, publish)
        else:
            _report_once(arguments, finder, feed)
        if feed.losses or not feed.sees_loss:
            log.info("Lost: %s.", describe_losses(feed.losses, feed.sees_loss))


def _finder(arguments: argparse.Namespace, bank: Bank) -> DirectionFinder:
    from rtbeam.doa.finder import DirectionFinder
    from rtbeam.model.calibration import as_calibration

    return DirectionFinder(
        bank,
        "music" if arguments.modes and arguments.method == "auto" else arguments.method.lower(),
        sources=arguments.sources,
        band_hz=arguments.band,
        calibration=as_calibration(arguments.calibration),
        modes=arguments.modes,
        frame_samples=arguments.frame,
        quick=arguments.track,
        channel_order="element",
        carriers=arguments.carriers,
        speeds_m_s=arguments.speeds_m_s,
    )


def _report_once(arguments: argparse.Namespace, finder: DirectionFinder, feed: Feed) -> None:
    if feed.info.live and arguments.duration_s is None:
        log.info("Listening until interrupted. For answers as it goes, give --every or --track.")
    found = finder.find_in_blocks(block.samples for block in feed)
    if arguments.json:
        print(json.dumps(found.as_json()))
    elif found.sources:
        print(_heading(found.sources[0]), *_rows(found), sep="\n")
    else:
        print("No source was found.")
    if arguments.plot:
        from rtbeam.doa.plot import draw_map

        draw_map(found, arguments.plot)


def _report_over_time(
    arguments: argparse.Namespace,
    finder: DirectionFinder,
    feed: Feed,
    publish: Callable[[dict[str, Any]], None] | None,
) -> None:
    from rtbeam.doa.tracking_loop import TrackingLoop

    every_s = arguments.window if arguments.every_s is None else arguments.every_s
    loop = TrackingLoop(finder, every_s, arguments.window, tracks=arguments.track)
    record = None
    if arguments.plot:
        from rtbeam.doa.plot import BearingTimeRecord

        record = BearingTimeRecord()
    update, needs_heading = None, not arguments.json
    for update in _updates(loop, feed):
        for line in _lines(arguments, update):
            if needs_heading:
                first = update.tracks[0] if arguments.track else update.bearings.sources[0]
                print(f"    time_s  {'track  ' * arguments.track}{_heading(first)}")
                needs_heading = False
            print(line, flush=True)
        if publish:
            publish(update.message())
        if record:
            record.add(update.bearings)
    if update is None:
        raise RtbeamError(
            f"The input ended before the first answer was due, at {loop.every_s:.3g} s. "
            "Give a shorter --every."
        )
    if needs_heading:
        print("No source was found.")
    if record:
        record.draw(arguments.plot)


def _updates(loop: TrackingLoop, feed: Feed) -> Iterator[TrackUpdate]:
    for number, block in enumerate(feed):
        if block.restart or not number:
            loop.restart(block.start, forget=True)
        yield from loop.push(block.samples)


def _lines(arguments: argparse.Namespace, update: TrackUpdate) -> list[str]:
    found = update.bearings
    if arguments.json and arguments.track:
        return [json.dumps(update.message())]
    if arguments.json:
        return [json.dumps({"time_s": found.time_s, **found.as_json()})]
    if arguments.track:
        active = (track for track in update.tracks if track.active)
        return [f"{update.time_s:10.6g}  {track.id:5}  {_row(track)}" for track in active]
    return [f"{found.time_s:10.6g}  {row}" for row in _rows(found)]


def _rows(found: Bearings) -> list[str]:
    return [_row(source) + _alternatives(source) for source in found.sources]


def _heading(source: Bearing | Track) -> str:
    return "  ".join(_cells(source))


def _row(source: Bearing | Track) -> str:
    return "  ".join(cell.rjust(len(name)) for name, cell in _cells(source).items())


def _cells(source: Bearing | Track) -> dict[str, str]:
    values = {name: getattr(source, name, None) for name in _COLUMNS}
    return {name: format(each, _COLUMNS[name]) for name, each in values.items() if each is not None}


def _alternatives(source: Bearing) -> str:
    named = [f"its mirror image at {_angles(source.mirror)}"] if source.mirror else []
    for look, speed_m_s in zip_longest(source.aliases, source.alias_speeds_m_s):
        named.append(
            f"an alias at {_angles(look)}" + (f", {speed_m_s:.6g} m/s" if speed_m_s else "")
        )
    return "".join(f"  or {each}" for each in named)


def _angles(look: Look) -> str:
    return f"{look.azimuth_deg:z.1f}, {look.elevation_deg:z.1f}"
