"""Change what all of a running engine's beams share. It prints the sample where that starts.

rtbeam control --control tcp://127.0.0.1:5602 --add-null -40
rtbeam control --control tcp://127.0.0.1:5602 --mask 3 --at 96000
"""

import argparse

from rtbeam.cli import options
from rtbeam.cli.remote import add_remote_arguments, ask

# Each flag is the command of the same name, with this as its one key.
_KEYS = {
    "add_null": "direction",
    "remove_null": "direction",
    "mask": "channel",
    "unmask": "channel",
    "swap_bank": "name",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--add-null", metavar="AZ[,EL]", help="make every beam deaf to a direction")
    add("--remove-null", metavar="AZ[,EL]", help="take such a null away")
    add("--mask", type=options.whole(), metavar="ELEMENT", help="carry on without an element")
    add("--unmask", type=options.whole(), metavar="ELEMENT", help="use it again")
    add("--swap-bank", metavar="NAME", help="change to a bank that `run --swap-from` allows")
    add_remote_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    for command, key in _KEYS.items():
        if (value := getattr(arguments, command)) is not None:
            print(f"The change starts at sample {ask(arguments, command, **{key: value})['at']}")
