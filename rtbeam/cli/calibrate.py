"""Measure each channel's gain, phase and delay, for `run` and `doa` to divide out.

Record one source at a known bearing, or one signal injected into every channel.
Given neither, it uses the captures that a SigMF recording marks as calibration.

  rtbeam calibrate bank.h5 --in speaker.wav --look 30,10 -o calibration.json
  rtbeam calibrate bank.h5 --in noise.sigmf-meta --injected -o calibration.json
"""

from __future__ import annotations

import argparse
import json
import logging
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.cli import listening, options
from rtbeam.errors import RtbeamError
from rtbeam.service.beam_options import COMPASS

if TYPE_CHECKING:
    from rtbeam.io.captures import Capture, Captures

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listening.add_listener_arguments(parser)
    listening.add_band_argument(parser)
    add = parser.add_mutually_exclusive_group().add_argument
    add("--look", metavar="AZ[,EL]", help="the bearing of the source")
    add("--injected", action="store_true", help="one signal was fed to every channel alike")
    parser.add_argument(
        "--out", "-o", type=Path, required=True, metavar="FILE", help="the calibration to write"
    )
    options.add_flags(parser, COMPASS)


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import as_bank
    from rtbeam.diagnostics.calibrate import measure_calibration
    from rtbeam.model.directions import as_look

    if arguments.out.suffix.lower() == ".xml":
        raise RtbeamError("Acoular's XML cannot hold phases or delays. Name a .json file.")
    listening.check_output(arguments, arguments.out)
    look = None if arguments.look is None else tuple(as_look(arguments.look))
    bank = as_bank(arguments.bank, needs_weights=False)
    samples, _, capture, *_ = listening.read_excerpt(arguments, bank, partial(_choose, arguments))
    calibration = measure_calibration(
        bank,
        samples,
        look,
        band_hz=arguments.band_hz,
        channel_order="element",
        center_hz=capture.center_hz,
        compass=arguments.compass,
        heading_deg=arguments.heading_deg,
    )
    calibration.save(arguments.out)
    if arguments.json:
        print(json.dumps(calibration.as_json()))
        return
    print("channel  gain_db  phase_deg  delay_samples")
    delays = calibration.delay_s * bank.band.sample_rate_hz
    for channel, row in enumerate(
        zip(calibration.gain_db, calibration.phase_deg, delays, strict=True)
    ):
        print("{:7}  {:z7.2f}  {:z9.2f}  {:z13.3f}".format(channel, *row))


def _choose(arguments: argparse.Namespace, captures: Captures) -> list[Capture]:
    """SigMF's "ref" calibration is a source at a bearing, and its other kinds are injected."""
    has_look = arguments.look is not None
    marked = [each for each in captures.lengths if each.calibration is not None]
    if own := [each for each in marked if (each.calibration == "ref") == has_look]:
        log.info("Using the captures that are marked spatial:calibration.")
        return own
    if not (has_look or arguments.injected):
        raise RtbeamError(
            "Give --look with the bearing of the source, or --injected if one signal was fed to "
            "every channel. The input marks no capture as an injected calibration."
        )
    return listening.data_captures(captures)
