"""Give the same blocks to several sinks, each on a thread of its own."""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import replace

from rtbeam.io.base import Block, Sink, StreamInfo, begins_anew, queued_bytes, total_losses

log = logging.getLogger(__name__)

MOST_QUEUED_BYTES = 256 << 20  # For each live output: it rides out a disk that stalls.
_LOSSLESS_BLOCKS = 4  # Enough that the outputs work while the next beams are formed.
_LIVE_TAIL_S = 2.0  # An output that has not taken its tail by then is told to stop.


class Tee(Sink):
    """Lossless, it goes at the pace of its slowest sink, and fails with the first that does.

    Live, a slow sink skips, and one that fails is left out. `close` then raises its error.

    sinks: by their addresses.
    max_lag_s: how long a live block may wait for a sink that is not a file.
    stop: the one that the sinks were given. It is set when they must hurry.
    """

    def __init__(
        self, sinks: Mapping[str, Sink], info: StreamInfo, max_lag_s: float, stop: threading.Event
    ) -> None:
        super().__init__(info)
        self.can_grow = all(sink.can_grow for sink in sinks.values())
        self._stop = stop
        self._branches = [
            _Branch(address, sink, math.inf if sink.is_file else max_lag_s)
            for address, sink in sinks.items()
        ]

    @property
    def losses(self) -> Counter[str]:
        return total_losses([self._counted, *(branch.losses for branch in self._branches)])

    def write(self, block: Block) -> None:
        failed = [branch.error for branch in self._branches if branch.error]
        if failed and (not self.live or len(failed) == len(self._branches)):
            raise failed[0]
        for branch in self._branches:
            branch.sink.live = self.live
            branch.put(block)

    def close(self) -> None:
        self._end("close", _LIVE_TAIL_S if self.live else None)
        for branch in self._branches:
            if branch.error:
                raise branch.error

    def abort(self) -> None:
        self._end("abort", 0)

    def fail(self) -> None:
        self._end("fail", 0)

    def _end(self, how: str, patience_s: float | None) -> None:
        """All end at once, so that their waits for their peers do not add up."""
        for branch in self._branches:
            branch.sink.live = self.live
            branch.end(how)
        for branch in self._branches:
            branch.thread.join(patience_s)
            if branch.thread.is_alive():
                self._stop.set()
                branch.thread.join()


class _Branch:
    """One sink, the blocks that wait for it, and the thread that writes them."""

    def __init__(self, address: str, sink: Sink, max_lag_s: float) -> None:
        self.sink = sink
        self.error: BaseException | None = None
        self._address, self._max_lag_s = address, max_lag_s
        self._counted: Counter[str] = Counter()
        self._changed = threading.Condition()
        self._waiting: deque[tuple[float, Block]] = deque()
        self._held_bytes = self._skipped = 0
        self._dropped_restart = False
        self._ending: str | None = None
        self.thread = threading.Thread(target=self._serve, name="rtbeam-output", daemon=True)
        self.thread.start()

    @property
    def losses(self) -> Counter[str]:
        return total_losses([self._counted, self.sink.losses])

    def put(self, block: Block) -> None:
        with self._changed:
            if not self.sink.live:
                self._changed.wait_for(lambda: len(self._waiting) < _LOSSLESS_BLOCKS or self.error)
            if not self.error:
                self._waiting.append((time.monotonic(), block))
                self._held_bytes += queued_bytes(block)
                self._trim()
                self._changed.notify_all()

    def end(self, how: str) -> None:
        """Write what is waiting, and then call the sink's method of this name."""
        with self._changed:
            self._ending = self._ending or how
            self._changed.notify_all()

    def _serve(self) -> None:
        try:
            while block := self._take():
                self.sink.write(block)
            getattr(self.sink, self._ending or "")()
        except BaseException as error:
            with self._changed:
                self.error = error
                self._counted["failed_outputs"] += 1
                self._waiting.clear()
                self._changed.notify_all()
            log.warning("The output %s has failed. %s", self._address, error)
            self.sink.fail()

    def _trim(self) -> None:
        is_late = time.monotonic() - self._waiting[0][0] > self._max_lag_s
        if self.sink.live and (is_late or self._skipped or self._held_bytes > MOST_QUEUED_BYTES):
            while len(self._waiting) > 1:
                block = self._pop()
                self._counted["output_skipped_samples"] += len(block.samples)
                self._skipped += block.skipped + len(block.samples)
                self._dropped_restart |= begins_anew(block)

    def _pop(self) -> Block:
        block = self._waiting.popleft()[1]
        self._held_bytes -= queued_bytes(block)
        return block

    def _take(self) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._ending)
            if not self._waiting:
                return None
            self._trim()
            block, skipped = self._pop(), self._skipped
            is_anew = self._dropped_restart or begins_anew(block)
            self._skipped, self._dropped_restart = 0, False
            self._changed.notify_all()
        if not skipped:
            return block
        log.warning("%s is too slow, and skipped %s samples.", self._address, f"{skipped:,}")
        return replace(block, restart=True, skipped=0 if is_anew else block.skipped + skipped)
