"""Save a stream to a file, until it ends or is interrupted. It also converts between formats.

rtbeam record --in tcp://127.0.0.1:5601 --out beams.wav
"""

import argparse
import threading

from rtbeam.cli import options
from rtbeam.cli.transfer import transfer
from rtbeam.io.options import ACCESS, INPUT, OUTPUT


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_flags(parser, INPUT, OUTPUT, ACCESS)


def run(arguments: argparse.Namespace) -> None:
    stop = threading.Event()
    with options.open_feed(arguments, None, stop) as feed:
        transfer(arguments, feed.info, feed, stop, feed=feed)
