"""Measure each channel's gain, phase and delay, for `run` and `doa` to divide out.

Record one source at a known bearing, or one signal injected into every channel.

  rtbeam calibrate bank.h5 --in speaker.wav --look 30,10 -o calibration.json
  rtbeam calibrate bank.h5 --in noise.sigmf-meta --injected -o calibration.json
"""

import argparse
import json
from pathlib import Path

from rtbeam.cli import listening
from rtbeam.errors import RtbeamError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listening.add_listener_arguments(parser)
    listening.add_band_argument(parser)
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--look", metavar="AZ[,EL]", help="the bearing of the source")
    add("--injected", action="store_true", help="one signal was fed to every channel alike")
    parser.add_argument(
        "--out", "-o", type=Path, required=True, metavar="FILE", help="the calibration to write"
    )


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import as_bank
    from rtbeam.diagnostics.calibrate import measure_calibration
    from rtbeam.model.directions import as_look

    if arguments.out.suffix.lower() == ".xml":
        raise RtbeamError("Acoular's XML cannot hold phases or delays. Name a .json file.")
    listening.check_output(arguments, arguments.out)
    look = None if arguments.injected else as_look(arguments.look)
    bank = as_bank(arguments.bank, needs_weights=False)
    samples, _ = listening.read_excerpt(arguments, bank)
    calibration = measure_calibration(
        bank, samples, look, band_hz=arguments.band, channel_order="element"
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
