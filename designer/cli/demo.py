"""Design a bank and stream a scene through it, with no files or hardware.

It prints what it measured, and leaves a picture and two sound files.
"""

import argparse
import logging
import subprocess
import sys
import threading
from pathlib import Path

from rtbeam.cli import options
from rtbeam.cli.signals import stop_on_signals
from rtbeam.service.beam_options import COMPASS

_NEXT_STEPS = """
To do the same with your own array:
  rtbeam init respeaker-usb -o array.toml     # or another start; then edit it
  rtbeam design array.toml -o array.h5
  rtbeam inspect array.h5 --report array.html
  rtbeam run array.h5 --in recording.wav --out beams.wav --look 20"""

_LIVE_SCENE = "--source -21:level=-26 --source 19:level=-26 --source 65:level=-20 --noise -55"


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
    from designer.demo.show import show
    from rtbeam.model.compass import Compass

    compass = Compass.chosen(arguments.compass, arguments.heading_deg)
    engine_log = logging.getLogger("rtbeam")
    engine_log.setLevel(logging.WARNING)  # The demo tells its own story.
    bank = show(arguments.out, compass)
    engine_log.setLevel(logging.INFO)
    print(_NEXT_STEPS, flush=True)
    if arguments.web is not None:
        _serve(bank, arguments.web, compass.heading_deg if compass else None)


def _serve(bank: Path, port: int, heading_deg: float | None) -> None:
    """Run `rtbeam simulate` into an engine with a dashboard, until interrupted."""
    import rtbeam
    from rtbeam.io.zmq.endpoint import free_endpoints

    microphones, beams = free_endpoints(2)
    scene = ["simulate", str(bank), *_LIVE_SCENE.split(), "--live", "--out", microphones]
    print(
        "\nA live scene is playing. Drag the beam onto a source; Ctrl-C stops it.\n"
        f"Until `rtbeam record --in {beams} --out beam.wav` takes the beam, "
        "its samples count as unheard.",
        flush=True,
    )
    with subprocess.Popen(
        [sys.executable, "-m", "rtbeam", *scene], stderr=subprocess.DEVNULL
    ) as player:
        try:
            stop_on_signals(stop := threading.Event())
            rtbeam.run(
                bank,
                microphones,
                beams,
                looks=[heading_deg or 0],  # Straight ahead, as a bearing or as an azimuth.
                heading_deg=heading_deg,
                prefer="latency",
                web=port,
                stop=stop,
            )
        finally:
            player.terminate()
