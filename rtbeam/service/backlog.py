"""Work on live blocks that must never hold up the thread that brings them."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from rtbeam.streams.base import Block


class Backlog:
    """A bounded queue of blocks, and the thread that works through it.

    Once it is full, blocks are skipped until it has emptied. So an overloaded worker sees long
    unbroken stretches, which it can analyse, and not scattered blocks, which it could not.
    """

    def __init__(self, work: Callable[[Block], None], most_samples: int) -> None:
        self.skipped_samples = 0
        self._work, self._most_samples = work, most_samples
        self._blocks: deque[Block] = deque()
        self._held = 0
        self._is_skipping = self._missed_restart = self._is_closed = False
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._serve, name="rtbeam-analysis", daemon=True)
        self._thread.start()

    def offer(self, block: Block) -> None:
        with self._changed:
            self._is_skipping = self._held > (0 if self._is_skipping else self._most_samples)
            if self._is_skipping:
                self.skipped_samples += len(block.samples)
                self._missed_restart |= block.restart
                return
            self._blocks.append(replace(block, restart=block.restart or self._missed_restart))
            self._held += len(block.samples)
            self._missed_restart = False
            self._changed.notify()

    def close(self) -> None:
        """Drop what is waiting, and wait for the block in hand."""
        with self._changed:
            self._is_closed = True
            self._changed.notify()
        self._thread.join()

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._blocks or self._is_closed)
                if self._is_closed:
                    return
                block = self._blocks.popleft()
            self._work(block)
            with self._changed:
                self._held -= len(block.samples)
