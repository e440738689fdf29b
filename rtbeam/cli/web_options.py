"""The `--web` flag, and the dashboard that it starts."""

from __future__ import annotations

import argparse
import logging
import os
import re
from contextlib import ExitStack
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rtbeam.service.commands import Commands
    from rtbeam.service.pipeline import Pipeline

log = logging.getLogger(__name__)

_ADDRESS = re.compile(r"(?:(\[[0-9a-f:.]+\]|[\w.-]*):)?([0-9]{1,5})", re.ASCII)


def add_web_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("dashboard").add_argument(
        "--web",
        type=web_address,
        metavar="[HOST:]PORT",
        help="serve a live page and /metrics; 0 takes any free port. A HOST that other machines "
        "can reach needs --open-network, and then a token",
    )


def web_address(text: str) -> tuple[str, int]:
    if not (match := _ADDRESS.fullmatch(text.lower())) or int(match[2]) > 65_535:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a port from 0 to 65535, such as 8080, or HOST:PORT"
        )
    return (match[1] or "127.0.0.1").strip("[]"), int(match[2])


def start_web(
    arguments: argparse.Namespace, pipeline: Pipeline, commands: Commands, stack: ExitStack
) -> None:
    """Serve the dashboard until `stack` closes, if it was asked for."""
    if arguments.web is None:
        return
    from rtbeam.web import Dashboard

    host, port = arguments.web
    # A flag would show the token to every user of the machine, in the list of processes.
    token = os.environ.get("RTBEAM_WEB_TOKEN") or None
    dashboard = Dashboard(
        pipeline, commands, port, host, open_network=arguments.open_network, token=token
    )
    log.info("The dashboard is at %s", stack.enter_context(dashboard).url)
