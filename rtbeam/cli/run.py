"""Form beams from a recording or a live stream.

  rtbeam run bank.h5 --in talk.wav --out beams.wav --look 20 --look -35,10
  rtbeam run bank.h5 --in tcp://127.0.0.1:5600 --out tcp://127.0.0.1:5601 --look 0 \\
      --control tcp://127.0.0.1:5602 --web 8080
"""

import argparse
from pathlib import Path

from rtbeam.cli import options
from rtbeam.cli.analysis_options import add_analyst_arguments
from rtbeam.cli.web_options import add_web_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bank_argument(parser)
    options.add_source_arguments(parser)
    options.add_sink_arguments(parser)

    add = parser.add_argument_group("beams").add_argument
    add("--look", action="append", default=[], metavar="AZ[,EL]", help="one for each beam")
    add("--modes", action="store_true", help="add the bank's mode signals after the beams")
    add(
        "--spare-beams",
        type=options.whole(0, 4096),
        default=0,
        metavar="N",
        help="silent columns for beams added later, where the output cannot grow",
    )
    add(
        "--mask", type=options.channel_list, default=[], metavar="3,7", help="elements to leave out"
    )
    add("--null", action="append", default=[], metavar="AZ[,EL]", help="a direction not to hear")
    add(
        "--calibration", type=Path, metavar="FILE", help="from `rtbeam calibrate`, or Acoular's XML"
    )
    add_analyst_arguments(parser)

    add = parser.add_argument_group("engine").add_argument
    add("--taps", type=options.whole(1), metavar="N", help="filter length (default: by accuracy)")
    add("--fade", type=options.whole(), metavar="SAMPLES", help="64 to 4096 (default: 10 ms)")
    add(
        "--prefer",
        choices=("throughput", "latency"),
        help="default: latency with a sound card, and otherwise throughput",
    )
    add(
        "--threads",
        type=options.whole(1),
        default=1,
        metavar="N",
        help="for many beams (default 1)",
    )
    add("--fft", choices=("fftw", "scipy"), default="fftw", help="scipy never loads FFTW")
    add("--scheduler", metavar="ADDRESS", help="share a recording out over a Dask cluster")

    add = parser.add_argument_group("control").add_argument
    add("--control", metavar="ENDPOINT", help="take commands here, such as tcp://127.0.0.1:5602")
    add("--gr-control", metavar="ENDPOINT", help="take commands from a GNU Radio message sink")
    add(
        "--swap-from",
        type=Path,
        action="append",
        default=[],
        metavar="PATH",
        help="a bank, or a folder of them, that a client may swap in",
    )
    add_web_arguments(parser)
    options.add_access_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    stop = options.stop_on_signals()
    from rtbeam.cli.launch import run_here, run_on_cluster

    (run_on_cluster if arguments.scheduler else run_here)(arguments, stop)
