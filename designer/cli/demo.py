"""Design a bank and stream a scene through it, with no files or hardware.

It prints what it measured, and leaves a picture and two sound files.
"""

import argparse
import logging
import threading
from pathlib import Path

from rtbeam.cli import options
from rtbeam.cli.invocation import pasteable
from rtbeam.cli.signals import stop_on_signals
from rtbeam.service.beam_options import COMPASS

_NEXT_STEPS = (
    "init respeaker-usb -o array.toml",
    "design array.toml -o array.h5",
    "inspect array.h5 --report array.html",
    "simulate array.h5 --source 20 --out scene.wav",
    "run array.h5 --in scene.wav --out beams.wav --look 20",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("rtbeam-demo"),
        metavar="FOLDER",
        help="where to leave its files (default: rtbeam-demo)",
    )
    parser.add_argument(
        "--web",
        nargs="?",
        const=8080,
        type=options.whole(0, 65_535),
        metavar="PORT",
        help="then keep a scene playing, to steer in a browser (default port: 8080)",
    )
    options.add_flags(parser, COMPASS)


def run(arguments: argparse.Namespace) -> None:
    from designer.demo.live import serve
    from designer.demo.show import show
    from rtbeam import load_bank
    from rtbeam.model.compass import Compass

    compass = Compass.chosen(arguments.compass, arguments.heading_deg)
    logging.getLogger("rtbeam").setLevel(logging.WARNING)  # The demo tells its own story.
    bank = show(arguments.out, compass)
    print("\nNext, try another array. Edit array.toml to make it your own:")
    for step in _NEXT_STEPS:
        print(f"  {pasteable(*step.split())}", flush=True)
    if arguments.web is not None:
        stop_on_signals(stop := threading.Event())
        serve(load_bank(bank), arguments.web, compass.heading_deg if compass else None, stop)
