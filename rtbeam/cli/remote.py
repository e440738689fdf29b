"""What the commands that talk to a running engine share."""

import argparse
import logging
from typing import Any

from rtbeam.cli import options
from rtbeam.errors import RtbeamError
from rtbeam.io.options import ACCESS
from rtbeam.service.beam_options import COMPASS
from rtbeam.wording import counted, option

log = logging.getLogger(__name__)

_SETS_HEADING = "first tell the engine the bearing of the array's +x; implies compass"


def add_remote_arguments(parser: argparse.ArgumentParser, *, timed: bool = True) -> None:
    parser.add_argument(
        "--control", required=True, metavar="ENDPOINT", help="as given to `rtbeam run --control`"
    )
    if timed:
        parser.add_argument(
            "--at", type=options.whole(), metavar="SAMPLE", help="when to start (default: at once)"
        )
    options.add_flags(parser, ACCESS)


def add_compass_arguments(
    parser: argparse.ArgumentParser, heading_help: str = _SETS_HEADING
) -> None:
    add = parser.add_argument_group(COMPASS).add_argument
    add("--compass", action="store_true", help=options.DECLARED["compass"].help)
    add("--heading", dest="heading_deg", type=options.number(), metavar="DEG", help=heading_help)
    parser.set_defaults(refuse=parser.error)


def frame_of(arguments: argparse.Namespace) -> dict[str, bool]:
    """Return the key that marks a request's directions as bearings, if they are."""
    return {"compass": True} if arguments.compass or arguments.heading_deg is not None else {}


def set_heading(arguments: argparse.Namespace, *actions: str) -> None:
    """Give the engine any heading. Without one, the flag of one of the `actions` is needed."""
    given = (vars(arguments)[action] for action in actions)
    if (heading_deg := arguments.heading_deg) is not None:
        start = ask(arguments, "set_heading", heading_deg=heading_deg)["at"]
        print(f"The heading is {heading_deg % 360:g}° from sample {start}")
    elif all(value is None or value is False for value in given):
        flags = " ".join(map(option, (*actions, "heading_deg")))
        arguments.refuse(f"one of the arguments {flags} is required")


def ask(arguments: argparse.Namespace, command: str, **fields: object) -> dict[str, Any]:
    from rtbeam.control.client import Client

    if (at := vars(arguments).get("at")) is not None:
        fields["at"] = at
    with Client(arguments.control, options.access_from(arguments)) as client:
        reply = client.request({"command": command, **fields})
    if at is not None and reply["at"] != at:
        log.warning("Sample %d had already gone out, so the change starts later.", at)
    del reply["ok"]
    return reply


def cancel(arguments: argparse.Namespace, booking: int | str, beam: int | None = None) -> None:
    if arguments.at is not None:
        raise RtbeamError("--cancel acts at once; leave out --at.")
    reply = ask(arguments, "cancel", booking=booking, beam=beam)
    print(f"Cancelled {counted(reply['cancelled'], 'booking')}")


def depth_words(status: dict[str, Any], null: dict[str, float]) -> list[str]:
    """Say how deep a null is, if the engine has it and is new enough to measure that."""
    return [
        f"40 dB deep over {each['deep_share']:.0%} of the band, "
        f"and {each['least_db']:.0f} dB at least"
        for each in status.get("null_depths", [])
        if null.items() <= each.items()
    ]
