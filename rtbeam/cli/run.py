"""Form beams from a recording or a live stream.

  rtbeam run bank.h5 --in talk.wav --out beams.wav --look 20 --look -35,10
  rtbeam run bank.h5 --in tcp://127.0.0.1:5600 --out tcp://127.0.0.1:5601 --look 0 \\
      --control tcp://127.0.0.1:5602 --web 8080
  rtbeam run --config run.toml --look 45
"""

import argparse
import threading
from typing import Any

from rtbeam.cli import options
from rtbeam.cli.signals import stop_on_signals
from rtbeam.options import kinds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bank(parser, nargs="?")
    parser.add_argument(
        "--config",
        type=options.flag_type(kinds.path),
        metavar="FILE",
        help="a TOML file of these options by keyword; flags override it",
    )
    headings = dict.fromkeys(each.heading for each in options.DECLARED.values() if each.heading)
    options.add_flags(parser, *headings, insist=False)


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.service.run import Run

    saved: dict[str, Any] = {}
    if arguments.config:
        from rtbeam.service.config import read_config

        saved = read_config(arguments.config)
    flags = {name: vars(arguments)[name] for name in options.DECLARED}
    keywords: dict[str, Any] = {
        name: saved.get(name) if flag is None else flag for name, flag in flags.items()
    }
    stop = threading.Event()
    ready = Run(**keywords, stop=stop)
    stop_on_signals(stop)
    ready.wait()
