"""The engine's core: from sample n, fade output k to a given set of per-channel filters."""

import itertools
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from rtbeam.engine import kernels
from rtbeam.engine.buffers import blank
from rtbeam.engine.framing import GROWTH, SLACK, Framing
from rtbeam.engine.history import History
from rtbeam.engine.tail import Tail
from rtbeam.engine.team import render_together
from rtbeam.engine.vectors import LANES
from rtbeam.engine.weights import Voices, Weights
from rtbeam.engine.workspace import Workspace, frames_per_batch
from rtbeam.model.types import Samples


class Fade(NamedTuple):
    """From sample `start`, a column fades to the filters that have these weights."""

    start: int
    output: int
    weights: Weights


class Convolver:
    """Exact filter-and-sum of a stream, with the filters' delay taken out.

    Output n is Σ_c Σ_k h[k, c] · x[n + delay − k, c]. It belongs to one thread. Its clock counts
    input samples, even where only some of them are given out.

    For each block one framing is the head, and is formed at once. The longer ones add their tails.
    `eager` gives every sample as soon as it can be known, at the price of part-filled frames.
    """

    def __init__(
        self,
        framings: Sequence[Framing],
        columns: Sequence[Weights],
        silence: Weights,
        *,
        delay: int,
        fade_samples: int,
        eager: bool = False,
        threads: int = 1,
    ) -> None:
        shortest = self._shortest = framings[0]
        self._output, self._strides = shortest.output, [each.stride for each in framings]
        self._delay = delay + shortest.output.delay
        self._quantum = 1 if eager else shortest.stride
        phase = (np.arange(fade_samples) + 0.5) / fade_samples
        self._ramp = np.square(np.sin(np.pi / 2 * phase)).astype(np.float32)
        self._columns, self._silence = list(columns), silence
        self._running: deque[Fade] = deque()
        self._voices = Voices(tuple(columns))

        batches = [(each, frames_per_batch(each, len(columns))) for each in framings]
        # A lone workspace uses each sample as it takes it. Any other comes to it a batch later.
        self._is_lone = threads == 1 and len(framings) == 1
        later = 0 if self._is_lone else threads
        ahead = max(each.stride * (1 + later * batch) for each, batch in batches)
        reach = max(each.reach for each in framings)
        self.history = History(shortest.channels, shortest.is_complex, reach + ahead)
        self._workspaces = [
            [Workspace(each, self.history, batch) for _ in range(threads)]
            for each, batch in batches
        ]
        # Tail n is that of framing n + 1, so head n has the tails from n on.
        self._tails = [
            Tail(self._workspaces[level][0], level)
            for level, each in enumerate(framings)
            if level and each.partitions > SLACK
        ]
        self._pool = ThreadPoolExecutor(threads - 1, "rtbeam-engine") if threads > 1 else None
        self._head = self._origin = self._position = 0
        self._warm_up()

    def schedule(self, fades: Iterable[Fade], outputs: int) -> None:
        """Take the next fades, in order of their starts. An output that is new starts silent."""
        if outputs > len(self._columns):
            self._columns += [self._silence] * (outputs - len(self._columns))
            self._hear([])
        self._running.extend(fades)

    def ready(self, samples: int) -> int:
        """Return how far a block of this length lets the clock move."""
        known = self._origin + (self.history.held + samples) // self._quantum * self._quantum
        return known - self._position if known > self._position else 0

    @property
    def owed(self) -> int:
        """How far `flush` would move the clock."""
        return self._origin + self._delay + self.history.held - self._position

    @property
    def latency(self) -> int:
        """The most by which the clock trails the input."""
        return self._delay + self._quantum - 1

    def process(self, block: Samples, ready: int) -> Samples:
        """Take a C-contiguous block, move the clock by what is `ready`, and return those outputs.

        Here outputs and frames count from the origin, which the history's first sample gives.
        """
        output = self._output
        start = -((self._origin - self._position) // output.factor)
        self._position += ready
        stop = -((self._origin - self._position) // output.factor)
        if start == stop:
            self.history.append(block)
            return np.empty((0, len(self._columns)), output.dtype)
        if not self._is_lone:
            self._choose_head(len(block))
        head = self._workspaces[self._head][0]
        first, last = start // head.outputs, -(-stop // head.outputs)
        out = blank((last - first) * head.outputs, len(self._columns), output.dtype)
        if self._is_lone and not self._running:
            head.take(block, self._voices.addresses[0], first, last, out)
        elif last - first <= head.batch and len(self._running) <= LANES:
            self._form(block, start, stop, out)
        else:
            self._form_in_batches(block, start, stop, out)
        if stop - start < len(out):
            out = out[start - first * head.outputs : stop - first * head.outputs]
        if output.is_shifted:
            output.turn_back(out, self._origin // output.factor + start)
        return out

    def flush(self) -> Samples:
        """Return the remaining outputs, as if silence followed, and forget the input."""
        tail = self.process(self._zeros(self._delay), self.owed)
        self.restart(self._position)
        return tail

    def restart(self, start: int) -> None:
        """Forget the input and set the clock. If that moves it, every fade finishes at once."""
        if start != self._position:
            self._retire(by=np.inf)
            self._hear([])
        self.history.clear()
        for tail in self._tails:
            tail.clear()
        for workspace in itertools.chain(*self._workspaces):
            workspace.clear()
        # A little silence goes first, so that each frame starts on a sample that is given out.
        lead_in = (start - self._delay) % self._output.factor
        self.history.append(self._zeros(lead_in))
        self._position, self._origin = start, start - self._delay - lead_in

    def close(self) -> None:
        """End the pool's threads. The calling thread then does all the work."""
        if self._pool:
            self._pool.shutdown()

    def _choose_head(self, samples: int) -> None:
        """Take the longest frames that the block fills."""
        head = bisect_right(self._strides, samples, 1) - 1
        if head > self._head:
            for tail in self._tails[self._head : head]:
                tail.clear()
        self._head = head

    def _form_in_batches(self, block: Samples, start: int, stop: int, out: Samples) -> None:
        """So that the history need hold only a batch, and few fades are heard at once."""
        workspaces, history = self._workspaces[self._head], self.history
        size, factor, held = workspaces[0].outputs, self._output.factor, history.held
        first = begin = start // size * size
        while begin < stop:
            end = min(begin + len(workspaces) * workspaces[0].batch * size, stop)
            if len(self._running) > LANES:  # Each is one beam more to form, until it has ended.
                faded = self._running[-1].start + len(self._ramp) - self._origin
                if (frame_end := -(-faded // (size * factor)) * size) > max(begin, start):
                    end = min(end, frame_end)
            samples = block[history.held - held : None if end == stop else end * factor - held]
            frames = out[begin - first : -(-end // size) * size - first]
            self._form(samples, max(begin, start), end, frames)
            begin = end

    def _form(self, block: Samples, start: int, stop: int, out: Samples) -> None:
        """Take a block, and fill the whole frames that hold outputs `start` to `stop`."""
        workspaces, fades, heard = self._workspaces[self._head], None, out
        size, factor = workspaces[0].outputs, self._output.factor
        first, last = start // size, -(-stop // size)
        if self._running:
            self._retire(by=self._origin + start * factor)
            end = self._origin + stop * factor
            self._hear(fades := list(itertools.takewhile(lambda f: f.start < end, self._running)))
            if fades:
                heard = blank(len(out), len(self._voices.weights), out.dtype)
        addresses = self._voices.addresses[self._head]
        if self._pool:
            render_together(self._pool, workspaces, addresses, range(first, last), heard, block)
        else:
            workspaces[0].take(block, addresses, first, last, heard)
        if stop - start < len(out):
            wanted = slice(start - first * size, stop - first * size)
            out, heard = out[wanted], heard[wanted]
        for tail in self._tails[self._head :]:
            tail.add_to(heard, start, self._voices)
        if fades:
            now = self._origin + start * factor
            places = np.array([(now - fade.start, fade.output) for fade in fades])
            kernels.cross_fade(heard.view("f"), out.view("f"), places, self._ramp, factor)

    def _retire(self, by: float) -> None:
        while self._running and self._running[0].start + len(self._ramp) <= by:
            fade = self._running.popleft()
            self._columns[fade.output] = fade.weights

    def _hear(self, fades: Iterable[Fade]) -> None:
        heard = (*self._columns, *(fade.weights for fade in fades))
        if heard != self._voices.weights:
            self._voices = Voices(heard)

    def _warm_up(self) -> None:
        """Load every kernel now, rather than when the first live block is waiting."""
        self.restart(0)
        self.schedule([Fade(0, 0, self._columns[0])], 0)
        frames = 1 + GROWTH if self._tails else 1
        for count in (self._delay, *[self._strides[0]] * frames):
            self.process(self._zeros(count), self.ready(count))
        self.restart(0)

    def _zeros(self, count: int) -> Samples:
        return np.zeros((count, self._shortest.channels), dtype=self._shortest.dtype)
