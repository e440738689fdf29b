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
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtbeam.cli import listening, options
from rtbeam.cli.bearing_table import heading, remarks, row
from rtbeam.cli.signals import stop_on_signals
from rtbeam.io.times import as_field
from rtbeam.progress import clear_of_bars, progress
from rtbeam.service.beam_options import COMPASS
from rtbeam.wording import describe_losses

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.doa.finder import DirectionFinder
    from rtbeam.doa.tracking_loop import TrackUpdate
    from rtbeam.doa.tunings import Tunings

log = logging.getLogger(__name__)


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
    options.add_flags(parser, COMPASS)


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import as_bank
    from rtbeam.doa.tunings import Tunings

    arguments.track |= arguments.tracks is not None
    if arguments.plot:
        from rtbeam.doa.plot import check_picture_path

        check_picture_path(arguments.plot)
        listening.check_output(arguments, arguments.plot)
    bank = as_bank(arguments.bank, needs_weights=arguments.modes)  # Modes need its transform.
    settings = _settings(arguments)
    _refuse_mistakes(bank, settings, arguments.source)
    with ExitStack() as stack:
        publish = None
        if arguments.tracks is not None:
            from rtbeam.io.zmq.publisher import JsonPublisher

            publisher = JsonPublisher(arguments.tracks, options.access_from(arguments))
            publish = stack.enter_context(publisher).publish
        stop = threading.Event()
        feed = stack.enter_context(options.open_feed(arguments, bank, stop, any_center=True))
        captures = listening.captures_of(feed, bank)
        tunings = Tunings(bank, captures, listening.data_captures(captures), **settings)
        _introduce(tunings.first)
        stop_on_signals(stop)
        bar = progress("Searching", feed.share_read)
        if arguments.track or arguments.every_s is not None or arguments.window is not None:
            _report_over_time(arguments, tunings, bar, publish)
        else:
            _report_once(arguments, tunings, bar, feed.info.live)
        if feed.losses or not feed.sees_loss:
            log.info("Lost: %s.", describe_losses(feed.losses, feed.sees_loss))


def _settings(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `DirectionFinder`."""
    from rtbeam.model.calibration import as_calibration

    method = arguments.method.lower()
    return {
        "method": "music" if arguments.modes and method == "auto" else method,
        "sources": arguments.sources,
        "band_hz": arguments.band_hz,
        "calibration": as_calibration(arguments.calibration),
        "modes": arguments.modes,
        "frame_samples": arguments.frame,
        "quick": arguments.track,
        "carriers": arguments.carriers,
        "speeds_m_s": arguments.speeds_m_s,
        "compass": arguments.compass,
        "heading_deg": arguments.heading_deg,
    }


def _refuse_mistakes(bank: Bank, settings: dict[str, Any], address: str) -> None:
    """Try the settings before waiting for a sender, apart from what depends on its centre."""
    from rtbeam.doa.finder import DirectionFinder
    from rtbeam.io.registry import can_seek

    if not can_seek(address):
        settings = {**settings, "band_hz": None} if bank.band.is_complex else settings
        with warnings.catch_warnings(action="ignore"):
            DirectionFinder(bank, **settings)


def _introduce(finder: DirectionFinder) -> None:
    if finder.ambiguity:
        log.info("%s", finder.ambiguity)
    if finder.stft.band != finder.band:
        log.info("To bound the work, only %s is searched. Give --band to choose.", finder.stft.band)


def _report_once(
    arguments: argparse.Namespace,
    tunings: Tunings,
    bar: AbstractContextManager[None],
    is_live: bool,
) -> None:
    if is_live and arguments.duration_s is None:
        log.info("Listening until interrupted. For answers as it goes, give --every or --track.")
    with bar:
        found = tunings.answer()
    if arguments.json:
        print(json.dumps(found.as_json() | as_field("start_time", tunings.start_ns)))
    elif found.sources:
        rows = (row(source) + remarks(source) for source in found.sources)
        print(heading(found.sources[0]), *rows, sep="\n")
    else:
        print("No source was found.")
    if arguments.plot:
        from rtbeam.doa.plot import draw_map

        draw_map(found, arguments.plot)


def _report_over_time(
    arguments: argparse.Namespace,
    tunings: Tunings,
    bar: AbstractContextManager[None],
    publish: Callable[[dict[str, Any]], None] | None,
) -> None:
    every_s = arguments.window if arguments.every_s is None else arguments.every_s
    record = None
    if arguments.plot:
        from rtbeam.doa.plot import BearingTimeRecord

        record = BearingTimeRecord()
    needs_heading = not arguments.json
    # Rows that go to a file do not share a line with the bar.
    printing = clear_of_bars if sys.stdout.isatty() else nullcontext
    with bar:
        for update in tunings.updates(every_s, arguments.window, arguments.track):
            if (lines := _lines(arguments, update)) and needs_heading:
                first = update.tracks[0] if arguments.track else update.bearings.sources[0]
                lines.insert(0, f"    time_s  {'track  ' * arguments.track}{heading(first)}")
                needs_heading = False
            if lines:
                with printing():
                    print(*lines, sep="\n", flush=True)
            if publish:
                publish(update.message())
            if record:
                record.add(update.bearings)
    if needs_heading:
        print("No source was found.")
    if record:
        record.draw(arguments.plot)


def _lines(arguments: argparse.Namespace, update: TrackUpdate) -> list[str]:
    found = update.bearings
    time = update.time_of_day(update.time_s if arguments.track else found.time_s)
    if arguments.json and arguments.track:
        return [json.dumps(update.message())]
    if arguments.json:
        return [json.dumps({"time_s": found.time_s, **time, **found.as_json()})]
    suffix = "".join(f"  at {each}" for each in time.values())
    if arguments.track:
        active = (track for track in update.tracks if track.active)
        return [f"{update.time_s:10.6g}  {track.id:5}  {row(track)}{suffix}" for track in active]
    return [f"{found.time_s:10.6g}  {row(each)}{suffix}{remarks(each)}" for each in found.sources]
