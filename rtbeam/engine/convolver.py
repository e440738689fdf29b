"""The engine's core: from sample n, fade output k to a given set of per-channel filters."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from rtbeam.engine.fft import Planner
from rtbeam.engine.frames import GROUP, Framing, Input, Workspace, aligned
from rtbeam.engine.history import History
from rtbeam.engine.tiles import TILE_FRAMES
from rtbeam.model.types import Samples

_CORE_CACHE_BYTES = 1 << 20  # A usual core's own L2 cache.
_WORKSPACE_BYTES = 128 << 20  # Bounds a thread's spectra, however long the block.
# Threads that split the beams each repeat the forward transforms, which must be worth it.
_GROUPS_PER_THREAD = 3


class Fade(NamedTuple):
    """From sample `start`, a column fades to the filters that have these weights."""

    start: int
    output: int
    weights: Samples


class Convolver:
    """Exact filter-and-sum of a stream, with the filters' delay taken out.

    Output n is Σ_c Σ_k h[k, c] · x[n + delay − k, c]. It belongs to one thread.
    `eager` gives every sample as soon as it can be known, at the price of part-filled frames.
    """

    def __init__(
        self,
        framing: Framing,
        filters: Sequence[Samples],
        *,
        delay: int,
        fade_samples: int,
        planner: Planner,
        eager: bool = False,
        threads: int = 1,
    ) -> None:
        self.framing = framing
        self._delay = delay
        self._eager = eager
        phase = (np.arange(fade_samples) + 0.5) / fade_samples
        self._ramp = np.square(np.sin(np.pi / 2 * phase)).astype(np.float32)

        outputs = len(filters)
        self._groups: list[Samples] = []
        self._outputs = self._position = 0
        self._widen(outputs)
        for output, taps in enumerate(filters):
            self._install(output, framing.weights(taps))
        self._batch = _frames_per_batch(framing, outputs)
        self._workspaces = [Workspace(framing, self._batch, planner) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads - 1, "rtbeam-engine") if threads > 1 else None
        self._history = History(framing, lead_in=framing.taps - 1 - delay)
        self._running: deque[Fade] = deque()
        self._warm_up()

    def schedule(self, fades: Iterable[Fade], outputs: int) -> None:
        """Take the next fades, in order of their starts. An output that is new starts silent."""
        if outputs > self._outputs:
            self._widen(outputs)
        self._running.extend(fades)

    def ready(self, samples: int) -> int:
        """Return how many outputs `process` would give for a block of this length."""
        framing, held = self.framing, self._history.length + samples
        if self._eager:
            return max(held - (framing.taps - 1), 0)
        return max(((held - framing.span) // framing.stride + 1) * framing.stride, 0)

    @property
    def owed(self) -> int:
        """How many outputs `flush` would give."""
        return self._history.length - self._history.lead_in

    def process(self, block: Samples) -> Samples:
        """Take finite, C-contiguous samples of the framing's type; return the outputs now ready."""
        return self._emit(block, self.ready(len(block)))

    def flush(self) -> Samples:
        """Return the remaining outputs, as if silence followed, and forget the input."""
        tail = self._emit(self._silence(self._delay), self.owed)
        self._history.clear()
        return tail

    def restart(self, start: int) -> None:
        """Forget the input and set the clock. If that moves it, every fade finishes at once."""
        if start != self._position:
            self._retire(by=np.inf)
        self._position = start
        self._history.clear()

    def _emit(self, block: Samples, count: int) -> Samples:
        first, stride = self._position, self.framing.stride
        self._position += count
        frames = -(-count // stride)
        out = aligned((frames * stride, self._outputs), self.framing.dtype)
        if frames:
            samples = self._history.joined(block, frames)
            done = 0
            while done < frames:
                # Each finished fade is installed before going on, so that few ever run at once.
                self._retire(by=first + done * stride)
                upto = frames
                if self._running:
                    upto = min(frames, -((first - self._end(self._running[0])) // stride))
                self._share_out(samples, range(done, upto), first, out)
                done = upto
        self._history.advance(block, count)
        return out[:count]

    def close(self) -> None:
        """End the pool's threads. The calling thread then does all the work."""
        pool, self._pool = self._pool, None
        if pool:
            pool.shutdown()

    def _share_out(self, samples: Input, frames: range, first: int, out: Samples) -> None:
        """Each thread takes the next task when it is free, since cores differ in speed."""
        own, *others = self._workspaces
        render = partial(self._render, iter(self._tasks(frames)), samples, first, out)
        jobs = [self._pool.submit(render, workspace) for workspace in others] if self._pool else []
        render(own)
        for job in jobs:
            job.result()

    def _tasks(self, frames: range) -> list[tuple[range, range]]:
        """Return runs of frames and of groups. Many beams are split, so weights are read once."""
        groups, threads = range(len(self._groups)), len(self._workspaces)
        if threads > 1 and len(groups) >= _GROUPS_PER_THREAD * threads:
            return list(itertools.product(_runs(frames, self._batch), _runs(groups, 1)))
        batch = min(self._batch, -(-len(frames) // threads))
        return [(run, groups) for run in _runs(frames, batch)]

    def _render(
        self,
        tasks: Iterator[tuple[range, range]],
        samples: Input,
        first: int,
        out: Samples,
        workspace: Workspace,
    ) -> None:
        stride, analysed = self.framing.stride, None
        for frames, groups in tasks:
            if frames != analysed:
                workspace.analyse(samples, frames.start * stride, len(frames))
                analysed = frames
            part = out[frames.start * stride : frames.stop * stride]
            for group in groups:
                workspace.synthesise(self._groups[group], part, group * GROUP)
            for fade in self._running:
                if fade.start >= first + frames.stop * stride:
                    break
                if fade.output // GROUP in groups:
                    self._blend(workspace, fade, part, first + frames.start * stride)

    def _blend(self, workspace: Workspace, fade: Fade, part: Samples, first: int) -> None:
        """Fade from whatever the column holds, so that a fade may begin within another."""
        begin = max(fade.start - first, 0)
        faded_in = np.empty((len(part), 1), dtype=part.dtype)
        workspace.synthesise(fade.weights, faded_in, 0)
        old, new = part[begin:, fade.output], faded_in[begin:, 0]
        ramp = self._ramp[first + begin - fade.start :][: len(old)]
        old[: len(ramp)] += ramp * (new[: len(ramp)] - old[: len(ramp)])
        old[len(ramp) :] = new[len(ramp) :]

    def _retire(self, by: float) -> None:
        while self._running and self._end(self._running[0]) <= by:
            fade = self._running.popleft()
            self._install(fade.output, fade.weights)

    def _end(self, fade: Fade) -> int:
        return fade.start + len(self._ramp)

    def _install(self, output: int, weights: Samples) -> None:
        self._groups[output // GROUP][:, output % GROUP] = weights[:, 0]

    def _widen(self, outputs: int) -> None:
        self._outputs = outputs
        for index in range(max(len(self._groups) - 1, 0), -(-outputs // GROUP)):
            beams = min(outputs - index * GROUP, GROUP)
            if index == len(self._groups):
                self._groups.append(self.framing.silent_weights(beams))
            elif (narrow := self._groups[index]).shape[1] < beams:
                self._groups[index] = self.framing.silent_weights(beams)
                self._groups[index][:, : narrow.shape[1]] = narrow

    def _silence(self, count: int) -> Samples:
        return np.zeros((count, self.framing.channels), dtype=self.framing.dtype)

    def _warm_up(self) -> None:
        """Load the kernels now, rather than when the first live block is waiting."""
        self.process(self._silence(self.framing.span))
        self.restart(0)


def _runs(items: range, size: int) -> list[range]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def _frames_per_batch(framing: Framing, outputs: int) -> int:
    """Small batches stay in the core's cache; large ones read the weights less often."""
    if outputs * framing.weight_bytes <= _CORE_CACHE_BYTES:
        return TILE_FRAMES
    tiles = _WORKSPACE_BYTES // (TILE_FRAMES * framing.weight_bytes)
    return TILE_FRAMES * min(max(tiles, 1), 8)
