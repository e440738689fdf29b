"""Show what a running engine is doing, and what it has lost.

rtbeam status --control tcp://127.0.0.1:5602
"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from rtbeam.cli.remote import (
    add_compass_arguments,
    add_remote_arguments,
    ask,
    depth_words,
    frame_of,
)
from rtbeam.limits import WORRYING_LAG_S
from rtbeam.wording import describe_losses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the engine's whole reply")
    add_compass_arguments(parser, "print bearings as at this heading, in place of the engine's")
    add_remote_arguments(parser, timed=False)


def run(arguments: argparse.Namespace) -> None:
    status = ask(arguments, "status", **frame_of(arguments))
    if arguments.heading_deg not in (None, status.get("heading_deg")):
        _relabel(status, arguments.heading_deg)
    if arguments.json:
        print(json.dumps(status))
        return
    for label, text in _rows(status, bool(frame_of(arguments))):
        print(f"{label:<9} {text}")


def _relabel(status: dict[str, Any], heading_deg: float) -> None:
    from rtbeam.model.compass import Compass

    compass, tracks = Compass.at(heading_deg), status.get("analysis", {}).get("tracks", [])
    status["heading_deg"] = compass.heading_deg
    for place in (*status["beams"], *status["nulls"], *status["null_depths"], *tracks):
        place |= compass.labelled(place)


def _rows(status: dict[str, Any], compass: bool) -> Iterator[tuple[str, str]]:
    kind = "live" if status["live"] else "lossless"
    yield "state", f"{status['state']}, at sample {status['sample']}"
    yield "input", f"{status['channels']} channels at {status['sample_rate_hz']:.10g} Hz, {kind}"
    if status["center_hz"] is not None:
        span_hz = status.get("tuning_hz")
        served = ", of {:.10g} to {:.10g} Hz".format(*span_hz) if span_hz else ""
        untuned = "; there are no beams at this centre" if status.get("untuned") else ""
        yield "centre", f"{status['center_hz']:.10g} Hz{served}{untuned}"
    rate_hz, center_hz = status.get("out_rate_hz"), status.get("out_center_hz")
    if rate_hz and (rate_hz, center_hz) != (status["sample_rate_hz"], status["center_hz"]):
        about = "" if center_hz is None else f", complex about {center_hz:.10g} Hz"
        yield "output", f"{rate_hz:.10g} Hz{about}"
    yield "filters", f"{status['method']}, {status['taps']} taps, error {status['error_db']:.0f} dB"
    yield "latency", f"up to {1e3 * status['latency_s']:.3g} ms"
    if post := status.get("postfilter"):
        added = f"{1e3 * post['latency_s']:.3g} ms of that is the post-filter's"
        yield "", f"{added}, whose floor is {post['floor_db']:g} dB"
    if status["live"] and "lag_s" in status:
        is_behind = status["lag_s"] > WORRYING_LAG_S or status["load"] > 1
        yield "lag", f"{status['lag_s']:.2f} s" + (", and falling behind" if is_behind else "")
    wait = status.get("output_wait", 0)
    waiting = f", with {wait:.1%} spent waiting for an output" if wait >= 0.001 else ""
    yield "load", f"{status['load']:.1%} of real time{waiting}"
    if "heading_deg" in status:
        yield "heading", f"{status['heading_deg']:.5g}°"
    for beam in status["beams"]:
        held_deg = beam.get("out_of_range_bearing_deg")
        waits = (
            "" if held_deg is None else f", waiting at the bank's edge for bearing {held_deg:g}°"
        )
        yield f"beam {beam['beam']}", _direction(beam, compass) + waits
    pointed = {str(beam["beam"]) for beam in status["beams"]}
    for beam in status.get("analysis", {}).get("following", {}):
        if beam not in pointed:
            yield f"beam {beam}", "silent, waiting for a track"
    for null in status["nulls"]:
        yield "null", ", ".join([_direction(null, compass), *depth_words(status, null)])
    if status["masked"]:
        yield "masked", ", ".join(map(str, status["masked"]))
    if status.get("bookings"):
        yield "bookings", f"{status['bookings']:,}, which `rtbeam control --bookings` lists"
    if failure := status.get("analysis", {}).get("failure"):
        yield "analysis", f"has failed, and stopped: {failure}"
    for track in status.get("analysis", {}).get("tracks", []):
        words = [_direction(track, compass)]
        words += ["a talker"] * ("spoke_s" in track) + ["paused"] * (not track["active"])
        words += [f"on beam {track['beam']}"] if "beam" in track else []
        yield f"track {track['id']}", ", ".join(words)
    yield "losses", describe_losses(status["losses"], status.get("sees_loss", True))


def _direction(place: dict[str, Any], compass: bool) -> str:
    names = ("bearing", "elevation") if compass else ("bearing", "azimuth", "elevation")
    return ", ".join(f"{n} {place[f'{n}_deg']:.5g}°" for n in names if f"{n}_deg" in place)
