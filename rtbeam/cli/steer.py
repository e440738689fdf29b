"""Point a running engine's beam, or add or remove one. It prints the sample where that starts.

rtbeam steer --control tcp://127.0.0.1:5602 --beam 0 --look -20 --at 48000
rtbeam steer --control tcp://127.0.0.1:5602 --add 35,10
rtbeam steer --control tcp://127.0.0.1:5602 --compass --look 270
"""

import argparse

from rtbeam.cli import options
from rtbeam.cli.remote import (
    add_compass_arguments,
    add_remote_arguments,
    ask,
    cancel,
    frame_of,
    set_heading,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--beam", type=options.whole(), default=0, help="its column (default 0)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--look", metavar="AZ[,EL]", help="point the beam here")
    add("--add", metavar="AZ[,EL]", help="start a new beam")
    add("--remove", action="store_true", help="silence the beam, and cancel its later bookings")
    add("--cancel", action="store_true", help="cancel all of the beam's bookings")
    add("--follow", metavar="TRACK", type=_track, help="a track's number, 'strongest' or 'own'")
    add_compass_arguments(parser)
    add_remote_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    set_heading(arguments, "look", "add", "remove", "cancel", "follow")
    beam, frame = arguments.beam, frame_of(arguments)
    kind = "bearing " if frame else ""
    if arguments.cancel:
        cancel(arguments, "all", beam)
        return
    if arguments.look is not None:
        reply = ask(arguments, "steer", beam=beam, look=arguments.look, **frame)
        action = f"turns to {kind}{arguments.look}"
    elif arguments.add is not None:
        reply = ask(arguments, "add_beam", look=arguments.add, **frame)
        beam, action = reply["beam"], f"starts at {kind}{arguments.add}"
    elif arguments.remove:
        reply, action = ask(arguments, "remove_beam", beam=beam), "falls silent"
    elif arguments.follow is not None:
        reply = ask(arguments, "follow", beam=beam, track=arguments.follow)
        action = f"follows track {arguments.follow}"
    else:
        return
    print(f"Beam {beam} {action} from sample {reply['at']}")


def _track(text: str) -> int | str:
    return text if text in ("strongest", "own") else options.whole()(text)
