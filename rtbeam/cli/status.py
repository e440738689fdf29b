"""Show what a running engine is doing, and what it has lost.

rtbeam status --control tcp://127.0.0.1:5602
"""

import argparse
import json
from collections.abc import Iterator
from typing import Any

from rtbeam.cli.remote import add_remote_arguments, ask, depth_words
from rtbeam.limits import WORRYING_LAG_S
from rtbeam.wording import describe_losses


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the engine's whole reply")
    add_remote_arguments(parser, timed=False)


def run(arguments: argparse.Namespace) -> None:
    status = ask(arguments, "status")
    if arguments.json:
        print(json.dumps(status))
        return
    for label, text in _rows(status):
        print(f"{label:<9} {text}")


def _rows(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    kind = "live" if status["live"] else "lossless"
    yield "state", f"{status['state']}, at sample {status['sample']}"
    yield "input", f"{status['channels']} channels at {status['sample_rate_hz']:.10g} Hz, {kind}"
    rate_hz, center_hz = status.get("out_rate_hz"), status.get("out_center_hz")
    if rate_hz and (rate_hz, center_hz) != (status["sample_rate_hz"], status["center_hz"]):
        about = "" if center_hz is None else f", complex about {center_hz:.10g} Hz"
        yield "output", f"{rate_hz:.10g} Hz{about}"
    yield "filters", f"{status['method']}, {status['taps']} taps, error {status['error_db']:.0f} dB"
    yield "latency", f"up to {1e3 * status['latency_s']:.3g} ms"
    if status["live"] and "lag_s" in status:
        is_behind = status["lag_s"] > WORRYING_LAG_S or status["load"] > 1
        yield "lag", f"{status['lag_s']:.2f} s" + (", and falling behind" if is_behind else "")
    wait = status.get("output_wait", 0)
    waiting = f", with {wait:.1%} spent waiting for an output" if wait >= 0.001 else ""
    yield "load", f"{status['load']:.1%} of real time{waiting}"
    for beam in status["beams"]:
        yield f"beam {beam['beam']}", _direction(beam)
    for null in status["nulls"]:
        yield "null", ", ".join([_direction(null), *depth_words(status, null)])
    if status["masked"]:
        yield "masked", ", ".join(map(str, status["masked"]))
    if status.get("bookings"):
        yield "bookings", f"{status['bookings']:,}, which `rtbeam control --bookings` lists"
    if failure := status.get("analysis", {}).get("failure"):
        yield "analysis", f"has failed, and stopped: {failure}"
    for track in status.get("analysis", {}).get("tracks", []):
        yield f"track {track['id']}", _direction(track) + ("" if track["active"] else ", paused")
    yield "losses", describe_losses(status["losses"], status.get("sees_loss", True))


def _direction(place: dict[str, Any]) -> str:
    return f"azimuth {place['azimuth_deg']:.5g}°, elevation {place['elevation_deg']:.5g}°"
