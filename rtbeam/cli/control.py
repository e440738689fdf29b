"""Change what all of a running engine's beams share, or list and cancel its bookings.

rtbeam control --control tcp://127.0.0.1:5602 --add-null -40
rtbeam control --control tcp://127.0.0.1:5602 --mask 3 --at 96000
rtbeam control --control tcp://127.0.0.1:5602 --heading 135
rtbeam control --control tcp://127.0.0.1:5602 --bookings
"""

import argparse
from typing import Any

from rtbeam.cli import options
from rtbeam.cli.remote import (
    add_compass_arguments,
    add_remote_arguments,
    ask,
    cancel,
    depth_words,
    frame_of,
    set_heading,
)
from rtbeam.errors import RtbeamError
from rtbeam.wording import listed

# Each flag is the command of the same name, with this as its one key.
_KEYS = {
    "add_null": "direction",
    "remove_null": "direction",
    "mask": "channel",
    "unmask": "channel",
    "swap_bank": "name",
    "retune": "center_hz",
    "set_postfilter": "floor_db",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--add-null", metavar="AZ[,EL]", help="make every beam deaf to a direction")
    add("--remove-null", metavar="AZ[,EL]", help="take such a null away")
    add("--mask", type=options.whole(), metavar="ELEMENT", help="carry on without an element")
    add("--unmask", type=options.whole(), metavar="ELEMENT", help="use it again")
    add("--swap-bank", metavar="NAME", help="change to a bank that `run --swap-from` allows")
    add("--retune", type=options.number(), metavar="HZ", help="the input is about this centre now")
    add("--set-postfilter", type=options.number(), metavar="DB", help="its floor; 0 turns it off")
    add("--bookings", action="store_true", help="list the changes that wait for their samples")
    add("--cancel", type=_booking, metavar="ID", help="cancel one of those, or 'all'")
    add_compass_arguments(parser)
    add_remote_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    set_heading(arguments, *_KEYS, "bookings", "cancel")
    if arguments.bookings:
        if arguments.at is not None:
            raise RtbeamError("--bookings lists every booking; leave out --at.")
        print("\n".join(map(_line, ask(arguments, "bookings")["bookings"])) or "Nothing is booked")
    elif arguments.cancel is not None:
        cancel(arguments, arguments.cancel)
    for command, key in _KEYS.items():
        if (value := getattr(arguments, command)) is not None:
            fields = {key: value} | (frame_of(arguments) if key == "direction" else {})
            print(f"The change starts at sample {ask(arguments, command, **fields)['at']}")
    if arguments.add_null is not None and arguments.at is None:
        status = ask(arguments, "status")
        for words in depth_words(status, status["nulls"][-1]) if status["nulls"] else []:
            print(f"The null is {words}")


def _line(booking: dict[str, Any]) -> str:
    number, at, command = (booking.pop(key) for key in ("id", "at", "command"))
    if looks := booking.pop("looks", None):
        booking["beams"] = listed(looks)
    if booking.pop("compass", False):
        booking = {"bearing" if k in ("look", "direction") else k: v for k, v in booking.items()}
    keys = (
        f"{key} {'{:g},{:g}'.format(*value) if isinstance(value, list) else value}"
        for key, value in booking.items()
    )
    return f"{number}: at sample {at}, {command} {' '.join(keys)}"


def _booking(text: str) -> int | str:
    return text if text == "all" else options.whole()(text)
