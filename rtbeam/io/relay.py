"""Pass blocks to a sink unchanged, flat out or at their true rate."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

from rtbeam.io.base import Block, Sink
from rtbeam.io.clock import in_floats

log = logging.getLogger(__name__)

# Further behind than this, the sink has been waiting for a peer, and there is no hurry to catch up.
_LONGEST_CATCH_UP_S = 0.5


def relay(blocks: Iterable[Block], sink: Sink) -> int:
    """Return the number of samples written."""
    count, columns = 0, sink.info.channels
    for block in blocks:
        if (extra := block.samples.shape[1] - columns) > 0 and not sink.can_grow:
            if "added_beam_samples" not in sink.losses:
                log.warning("A beam was added, but this output keeps its first %d.", columns)
            sink.losses["added_beam_samples"] += extra * len(block.samples)
            block = replace(block, samples=block.samples[:, :columns].copy())
        sink.write(block if sink.takes_counts else in_floats(block))
        count += len(block.samples)
    return count


def paced(blocks: Iterable[Block], sample_rate_hz: float, stop: threading.Event) -> Iterator[Block]:
    """Yield each block when a real device would have finished capturing it."""
    due_s = time.monotonic()
    for block in blocks:
        now_s = time.monotonic()
        if now_s - due_s > _LONGEST_CATCH_UP_S:
            due_s = now_s
        due_s += len(block.samples) / sample_rate_hz
        stop.wait(max(due_s - now_s, 0))
        yield block
