"""Design a bank and stream a scene through it, with no files or hardware.

It prints what it measured, and leaves a picture and two sound files.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from rtbeam.cli import options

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


def run(arguments: argparse.Namespace) -> int:
    from designer.demo.show import show

    bank = show(arguments.out)
    print(_NEXT_STEPS, flush=True)
    return 0 if arguments.web is None else _serve(bank, arguments.web)


def _serve(bank: Path, port: int) -> int:
    """Run `rtbeam simulate` into `rtbeam run --web`, until interrupted."""
    from designer.demo.wiring import free_endpoints
    from rtbeam.cli.main import main

    microphones, beams = free_endpoints(2)
    scene = ["simulate", str(bank), *_LIVE_SCENE.split(), "--live", "--out", microphones]
    engine = f"--in {microphones} --out {beams} --look 0 --prefer latency --web {port}".split()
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
            return main(["run", str(bank), *engine])
        finally:
            player.terminate()
