"""What `play`, `record` and `simulate` share: moving blocks to the output, and reporting on it."""

from __future__ import annotations

import argparse
import logging
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.cli import options
from rtbeam.cli.signals import stop_on_signals
from rtbeam.io.base import Block, Stopped, StreamInfo, total_losses
from rtbeam.io.options import SinkOptions
from rtbeam.io.relay import paced, relay
from rtbeam.wording import describe_losses

if TYPE_CHECKING:
    from rtbeam.io.feed import Feed

log = logging.getLogger(__name__)

# The usual period of a sound card.
_PACED_BLOCK_S = 0.01


def add_pace_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--live",
        action="store_true",
        help="behave like a device: never wait for a subscriber, and drop what it cannot take",
    )
    parser.add_argument(
        "--block",
        type=options.whole(1),
        metavar="SAMPLES",
        help="the size of each message (default: 10 ms at the true rate)",
    )


def transfer(
    arguments: argparse.Namespace,
    info: StreamInfo,
    blocks: Iterable[Block],
    stop: threading.Event,
    *,
    true_rate: bool = False,
    feed: Feed | None = None,
    inputs: tuple[Path, ...] = (),
) -> None:
    from rtbeam.io.registry import make_sink

    size = vars(arguments).get("block")
    if size is None and true_rate:
        size = max(round(_PACED_BLOCK_S * info.sample_rate_hz), 1)
    if size is not None:
        blocks = _cut(blocks, size, stop)
    if true_rate:
        blocks = paced(blocks, info.sample_rate_hz, stop)
    info = replace(info, live=info.live or vars(arguments).get("live", False))
    inputs += options.input_files(arguments)
    writing = options.given(arguments, SinkOptions, inputs=inputs, stop=stop)
    stop_on_signals(stop)
    with suppress(Stopped), make_sink(arguments.sink, info, writing) as sink:
        if not (count := relay(blocks, sink)) and stop.is_set():
            raise Stopped
    losses = total_losses([feed.losses if feed else {}, sink.losses])
    log.info(
        "Wrote %s samples (%.4g s) of %d channels. Losses: %s.",
        f"{count:,}",
        count / info.sample_rate_hz,
        info.channels,
        describe_losses(losses, feed is None or feed.sees_loss),
    )


def _cut(blocks: Iterable[Block], size: int, stop: threading.Event) -> Iterator[Block]:
    from rtbeam.io.clock import cut

    for block in blocks:
        for part in cut(block, size):
            if stop.is_set():
                return
            yield part
