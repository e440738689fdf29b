"""Keep the reader of a live source within a set time of it, by skipping ahead.

A thread takes each block as it arrives. So a backlog gathers here, where it can be measured and
dropped, and not in the queues of the sender, of ZeroMQ or of the kernel.
"""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from rtbeam.io.base import Block, Source, begins_anew, queued_bytes
from rtbeam.io.clock import longest_gap
from rtbeam.limits import WORRYING_LAG_S

log = logging.getLogger(__name__)

MOST_HELD_BYTES = 512 << 20  # Two seconds of a KrakenSDR, with room to spare.
_STEP_S = 0.1  # Long enough to tell a backlog's inrush from the stream's own pace.
_INRUSH = 1.5  # Times real time: no device sends so fast.
_DRIFT = 1.01  # A device's clock may run slower than ours, though not by this much.
_DRAIN_AFTER_STOP_S = 0.3  # Leaves most of the time that a stop may take to the outputs.
_WARNING_INTERVAL_S = 60.0


@dataclass(slots=True)
class _Arrival:
    """gap: the samples missing before the block. due_s: when a steady sender would have sent it."""

    block: Block
    gap: int
    arrived_s: float
    due_s: float


class LagLimiter(Source):
    """A live source, less the samples that were not taken in time.

    A block is too old once `max_lag_s` of samples have come after it, and it has been due for as
    long. The first alone would fault a sender's burst, and the second alone, a sender's pause.

    stop: the one that `source` was given. Closing sets it.
    """

    def __init__(self, source: Source, max_lag_s: float, stop: threading.Event) -> None:
        self._source, self._max_lag_s, self._stop = source, max_lag_s, stop
        self.info, self.losses, self.sees_loss = source.info, source.losses, source.sees_loss
        self._rate_hz = source.info.sample_rate_hz
        self._longest_gap = longest_gap(self._rate_hz)
        self._changed = threading.Condition()
        self._waiting: deque[_Arrival] = deque()
        self._held = self._held_bytes = self._received = self._dropped = 0
        self._received_to: int | None = None
        self._taken_to: int | None = None
        self._due_s = math.inf
        self._warned_s = -math.inf
        self._dropped_restart = self._has_ended = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._receive, name="rtbeam-input", daemon=True)

    @property
    def lag_s(self) -> float:
        """How far the reader trails the source, beyond one block. Any thread may ask."""
        with self._changed:
            return self._behind_s + self._dropped / self._rate_hz

    def blocks(self) -> Iterator[Block]:
        self._thread.start()
        deadline_s = math.inf
        while time.monotonic() < deadline_s and (block := self._take()):
            if block.skipped:
                log.warning(
                    "Skipped %s samples (%.3g s), up to sample %d, to stay live.",
                    *(f"{block.skipped:,}", block.skipped / self._rate_hz, block.start),
                )
            yield block
            if self._stop.is_set():
                deadline_s = min(deadline_s, time.monotonic() + _DRAIN_AFTER_STOP_S)
        self._thread.join()
        with self._changed:
            while self._waiting:
                self._drop()
        if self._error:
            raise self._error
        self.failure = self._source.failure

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()
        self._source.close()

    def _receive(self) -> None:
        try:
            for block in self._source.blocks():
                with self._changed:
                    self._admit(block)
                    self._changed.notify_all()
                    while self._is_full and self._max_lag_s == math.inf and not self._stop.is_set():
                        self._changed.wait(_STEP_S)
                self._warn_if_behind()
        except BaseException as error:
            self._error = error
        finally:
            with self._changed:
                self._has_ended = True
                self._changed.notify_all()

    def _admit(self, block: Block) -> None:
        end = block.start if block.restart or self._received_to is None else self._received_to
        jump = block.start - end
        gap = max(jump, 0)
        if abs(jump) > self._longest_gap:
            block = replace(block, restart=True)
        elif gap > self._max_lag_s * self._rate_hz:  # Zeros would only put us further behind.
            block = replace(block, restart=True, skipped=gap)
        if block.restart:
            self.losses["skipped_samples"] += gap
            gap = 0
        self._received_to = block.stop if block.restart else max(end, block.stop)
        count, now_s = gap + len(block.samples), time.monotonic()
        steady_s = self._due_s + _DRIFT * (count + block.skipped) / self._rate_hz
        self._due_s = now_s if begins_anew(block) else min(now_s, steady_s)
        self._waiting.append(_Arrival(block, gap, now_s, self._due_s))
        self._received += count + block.skipped
        self._held += count
        self._held_bytes += queued_bytes(block)
        self._trim()

    def _trim(self) -> None:
        """Once there must be a cut, it is made right up to the newest block."""
        is_too_old = self._behind_s > self._max_lag_s and self._is_overdue
        if self._dropped or is_too_old or (self._is_full and self._max_lag_s < math.inf):
            while len(self._waiting) > 1:
                self._drop()

    def _drop(self) -> None:
        arrival = self._pop()
        block = arrival.block
        self.losses.update(skipped_samples=arrival.gap, lag_skipped_samples=len(block.samples))
        self._dropped += arrival.gap + len(block.samples) + block.skipped
        self._dropped_restart |= begins_anew(block)

    def _pop(self) -> _Arrival:
        arrival = self._waiting.popleft()
        self._held -= arrival.gap + len(arrival.block.samples)
        self._held_bytes -= queued_bytes(arrival.block)
        return arrival

    def _take(self) -> Block | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._has_ended)
            if not self._waiting:
                return None
            if self._is_overdue:
                self._await_backlog()
                self._trim()
            block = self._after_cut() if self._dropped or self._dropped_restart else self._next()
            self._taken_to = block.stop
            self._changed.notify_all()
            return block

    def _next(self) -> Block:
        """A gap is passed a step at a time, so that its zeros can be skipped like any samples."""
        first, step = self._waiting[0], math.ceil(_STEP_S * self._rate_hz)
        if first.gap <= step:
            return self._pop().block
        first.gap -= step
        self._held -= step
        return Block(first.block.samples[:0], first.block.start - first.gap)

    def _after_cut(self) -> Block:
        arrival = self._pop()
        block = arrival.block
        self.losses["skipped_samples"] += arrival.gap
        is_anew = self._dropped_restart or begins_anew(block)
        self._dropped, self._dropped_restart = 0, False
        if is_anew or self._taken_to is None:
            return replace(block, restart=True, skipped=0)
        skipped = max(block.start - self._taken_to, 0)
        return replace(block, restart=skipped > 0, skipped=skipped)

    def _await_backlog(self) -> None:
        """Blocks that arrive late were held up on the way, as when this process was paused.

        If so, the rest rush in behind them. If none do, it was the sender that paused.
        """

        def is_up_to_date() -> bool:
            newest = self._waiting[-1]
            return newest.arrived_s - newest.due_s < _STEP_S + self._burst_s or self._has_ended

        while True:
            before, began_s = self._received, time.monotonic()
            # In two halves, so that another pause cannot take up the whole wait.
            if any(self._changed.wait_for(is_up_to_date, _STEP_S / 2) for _ in range(2)):
                return
            if self._received - before < _INRUSH * (time.monotonic() - began_s) * self._rate_hz:
                for arrival in self._waiting:
                    arrival.due_s = self._due_s = arrival.arrived_s
                return

    def _warn_if_behind(self) -> None:
        if (now_s := time.monotonic()) < self._warned_s + _WARNING_INTERVAL_S:
            return
        if (lag_s := self.lag_s) > WORRYING_LAG_S:
            self._warned_s = now_s
            log.warning("The run is falling behind its source, by %.3g s so far.", lag_s)

    @property
    def _burst_s(self) -> float:
        return self._source.burst_samples / self._rate_hz

    @property
    def _behind_s(self) -> float:
        first = len(self._waiting[0].block.samples) if self._waiting else 0
        return max(self._held - max(first, self._source.burst_samples), 0) / self._rate_hz

    @property
    def _is_overdue(self) -> bool:
        first = self._waiting[0]
        late_s = time.monotonic() - first.due_s + first.gap / self._rate_hz
        return late_s > self._max_lag_s + self._burst_s

    @property
    def _is_full(self) -> bool:
        return self._held_bytes > MOST_HELD_BYTES
