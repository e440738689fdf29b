"""Send a recording as a stream, at its true rate or flat out. It waits for its subscriber.

rtbeam play --in talk.wav --out tcp://127.0.0.1:5600
"""

import argparse
import threading

from rtbeam.cli import options
from rtbeam.cli.transfer import add_pace_arguments, transfer
from rtbeam.io.options import ACCESS, INPUT, OUTPUT


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--fast", action="store_true", help="send as fast as the peer takes it")
    add_pace_arguments(parser)
    options.add_flags(parser, INPUT, OUTPUT, ACCESS)


def run(arguments: argparse.Namespace) -> None:
    stop = threading.Event()
    with options.open_feed(arguments, None, stop, arguments.block, integers=True) as feed:
        true_rate = not (arguments.fast or feed.info.live)
        transfer(arguments, feed.info, feed, stop, true_rate=true_rate, feed=feed)
