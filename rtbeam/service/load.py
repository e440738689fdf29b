"""What the sample thread's time goes on, as a share of the time that its samples last."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_MEMORY_S = 2.0  # Steady enough to read, and still shows a change soon.


class LoadMeter:
    """The sample thread keeps it, and any other may read it.

    Where the thread may wait, for input or for an output, only its processor time is work.

    busy_s: all the work so far, without the waits.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self.busy_s = 0.0
        self._rate_hz = sample_rate_hz
        self._work = self._wait = 0.0
        self._remembered_s = self._block_wait_s = 0.0
        self._writing_since_s: float | None = None
        self.begin()

    @property
    def load(self) -> float:
        """The work, and the waits for outputs. Above 1, a live run falls behind."""
        return self._work + self.output_wait

    @property
    def output_wait(self) -> float:
        """The waits for outputs alone, with one that has not ended yet."""
        since_s = self._writing_since_s
        stuck_s = 0.0 if since_s is None else time.perf_counter() - since_s
        return self._wait + stuck_s / _MEMORY_S

    def begin(self) -> None:
        """Call it on the sample thread, before it first asks for input."""
        self._idle_cpu_s = time.thread_time()

    def take_block(self) -> None:
        self._began_s = time.perf_counter() - (time.thread_time() - self._idle_cpu_s)
        self._block_wait_s = 0.0

    @contextmanager
    def writing(self) -> Iterator[None]:
        began_s, cpu_s = time.perf_counter(), time.thread_time()
        self._writing_since_s = began_s
        try:
            yield
        finally:
            self._writing_since_s = None
            elapsed_s = time.perf_counter() - began_s
            self._block_wait_s += max(elapsed_s - (time.thread_time() - cpu_s), 0.0)

    def finish_block(self, samples: int) -> None:
        work_s = time.perf_counter() - self._began_s - self._block_wait_s
        self.busy_s += work_s
        lasts_s = samples / self._rate_hz
        self._remembered_s = min(self._remembered_s + lasts_s, max(_MEMORY_S, lasts_s))
        if self._remembered_s:
            self._work += (work_s - self._work * lasts_s) / self._remembered_s
            self._wait += (self._block_wait_s - self._wait * lasts_s) / self._remembered_s
        self.begin()
