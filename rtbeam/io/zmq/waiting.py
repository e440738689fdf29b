"""How network sources and sinks wait, and what they say while they do."""

import logging
import math
import threading
import time
from collections import Counter

from rtbeam.io.zmq.messages import Malformed

logger = logging.getLogger(__name__)

GRACE_S = 2.0
"""How long a sink that has failed, or is live and closing, still waits for its peers."""

_STOPPED_SHARE = 0.6  # Of that, once stopped: the whole process must be gone within 3 s.

SETTLE_S = 0.3
"""How long after binding it takes for every peer that was already waiting to call again."""


class Patience:
    """Lasts for ever, until `stop` is set or `hurry` is called, and then a moment more.

    share: how much of GRACE_S it lasts after a stop.
    """

    def __init__(self, stop: threading.Event, share: float = _STOPPED_SHARE) -> None:
        self._stop, self._share = stop, share
        self._deadline_s = math.inf
        self._settled_s = time.monotonic() + SETTLE_S

    def settle(self) -> None:
        """Keep the first peer from starting a short replay, and ending it, before the others."""
        if (wait_s := self._settled_s - time.monotonic()) > 0:
            self._stop.wait(wait_s)

    def hurry(self, share: float = 1.0) -> None:
        self._deadline_s = min(self._deadline_s, time.monotonic() + share * GRACE_S)

    @property
    def lasts(self) -> bool:
        if self._stop.is_set():
            self.hurry(self._share)
        return time.monotonic() < self._deadline_s


def count_malformed(losses: Counter[str], error: Malformed, peer: object) -> None:
    """Count every bad message, and explain only the first of each cause."""
    if not losses[error.cause]:
        logger.warning("Skipped a message from %s: %s.", peer, str(error).rstrip("."))
    losses[error.cause] += 1
