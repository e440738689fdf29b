"""The engine's core: from sample n, fade output k to a given set of per-channel filters."""

import itertools
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import numpy as np

from rtbeam.engine.fft import Planner
from rtbeam.engine.frames import GROUP, Framing, Input, Workspace, aligned, read_only
from rtbeam.engine.tiles import TILE_FRAMES
from rtbeam.model.types import Samples

_CORE_CACHE_BYTES = 1 << 20
_WORKSPACE_BYTES = 128 << 20
# Threads that split the beams each repeat the forward transforms, which must be worth it.
_GROUPS_PER_THREAD = 3


@dataclass(frozen=True)
class _Fade:
    start: int
    output: int
    weights: Samples


class Convolver:
    """Exact filter-and-sum of a stream, with the filters' delay taken out.

    Output n is Σ_c Σ_k h[k, c] · x[n + delay − k, c]. One thread feeds it; any may schedule.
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
        self._widen(outputs)
        for output, taps in enumerate(filters):
            self._install(output, framing.weights(taps))
        self._batch = _frames_per_batch(framing, outputs)
        self._workspaces = [Workspace(framing, self._batch, planner) for _ in range(threads)]
        self._pool = ThreadPoolExecutor(threads - 1, "rtbeam-engine") if threads > 1 else None
        self._history = self._silence(framing.taps - 1 - delay)
        self._running: list[_Fade] = []

        # Schedulers share only these with the sample path, which holds the lock for an instant.
        self._lock = threading.Lock()
        self._waiting: dict[tuple[int, int], _Fade] = {}
        self._outputs = outputs
        self.position = 0
        self._warm_up()

    @contextmanager
    def held(self) -> Iterator[int]:
        """Keep the clock still, and yield the earliest sample at which a fade can start."""
        with self._lock:
            yield self.position

    def fade(self, output: int, weights: Samples, start: int) -> None:
        """Schedule a fade, inside `held`. An output that does not exist yet starts silent."""
        self._waiting[start, output] = _Fade(start, output, weights)
        self._outputs = max(self._outputs, output + 1)

    def cancel_after(self, sample: int) -> None:
        """Forget the fades that would start later than a sample, inside `held`."""
        self._waiting = {key: fade for key, fade in self._waiting.items() if key[0] <= sample}

    def process(self, block: Samples) -> Samples:
        """Take finite, C-contiguous samples of the framing's type; return the outputs now ready."""
        framing, held = self.framing, len(self._history) + len(block)
        if self._eager:
            ready = held - (framing.taps - 1)
        else:
            ready = ((held - framing.span) // framing.stride + 1) * framing.stride
        return self._emit(block, max(ready, 0))

    def flush(self) -> Samples:
        """Return the remaining outputs, as if silence followed, and forget the input."""
        lead_in = self.framing.taps - 1 - self._delay
        tail = self._emit(self._silence(self._delay), len(self._history) - lead_in)
        self._history = self._silence(lead_in)
        return tail

    def restart(self, start: int) -> None:
        """Forget the input and move the clock. If it goes back, every fade finishes at once."""
        with self._lock:
            if start < self.position:
                self._admit(before=np.inf)
                self._retire(by=np.inf)
            self.position = start
        self._history = self._silence(self.framing.taps - 1 - self._delay)

    def _emit(self, block: Samples, count: int) -> Samples:
        with self._lock:
            first, outputs = self.position, self._outputs
            self.position += count
            self._admit(before=self.position)
        stride = self.framing.stride
        frames = -(-count // stride)
        out = aligned((frames * stride, outputs), self.framing.dtype)
        if frames:
            samples = self._join(block, frames)
            done = 0
            while done < frames:
                # Each finished fade is installed before going on, so that few ever run at once.
                self._retire(by=first + done * stride)
                ends = (-((first - self._end(fade)) // stride) for fade in self._running)
                upto = min([frames, *ends])
                self._share_out(samples, range(done, upto), first, out)
                done = upto
        from_block = block[max(count - len(self._history), 0) :]
        self._history = np.concatenate([self._history[count:], from_block])
        return out[:count]

    def _join(self, block: Samples, frames: int) -> Input:
        framing, history = self.framing, self._history
        missing = (frames - 1) * framing.stride + framing.span - len(history) - len(block)
        if missing > 0:
            head = np.concatenate([history, block, self._silence(missing)])
            return Input(read_only(head), read_only(head), 0)
        last_straddling = max(len(history) - 1, 0) // framing.stride * framing.stride
        head = np.concatenate([history, block[: last_straddling + framing.span - len(history)]])
        return Input(read_only(head), read_only(block), len(history))

    def _share_out(self, samples: Input, frames: range, first: int, out: Samples) -> None:
        """Give each thread its own beams, so that weights are read once; with few, its frames."""
        groups, threads = range(len(self._groups)), len(self._workspaces)
        if len(groups) >= _GROUPS_PER_THREAD * threads:
            shares = [(frames, part) for part in _split(groups, threads)]
        else:
            shares = [(part, groups) for part in _split(frames, threads)]
        own, *others = (
            partial(self._render, samples, first, out, *share, workspace)
            for share, workspace in zip(shares, self._workspaces, strict=False)
        )
        jobs = [self._pool.submit(other) for other in others] if self._pool else []
        own()
        for job in jobs:
            job.result()

    def _render(
        self,
        samples: Input,
        first: int,
        out: Samples,
        frames: range,
        groups: range,
        workspace: Workspace,
    ) -> None:
        stride = self.framing.stride
        for frame in frames[:: self._batch]:
            count = min(self._batch, frames.stop - frame)
            stretch = out[frame * stride : (frame + count) * stride]
            workspace.analyse(samples, frame * stride, count)
            for group in groups:
                workspace.synthesise(self._groups[group], stretch, group * GROUP)
            for fade in self._running:
                if fade.output // GROUP in groups:
                    self._blend(workspace, fade, stretch, first + frame * stride)

    def _blend(self, workspace: Workspace, fade: _Fade, stretch: Samples, first: int) -> None:
        """Fade from whatever the column holds, so that a fade may begin within another."""
        begin = max(fade.start - first, 0)
        if begin >= len(stretch):
            return
        faded_in = np.empty((len(stretch), 1), dtype=stretch.dtype)
        workspace.synthesise(fade.weights, faded_in, 0)
        old, new = stretch[begin:, fade.output], faded_in[begin:, 0]
        ramp = self._ramp[first + begin - fade.start :][: len(old)]
        old[: len(ramp)] += ramp * (new[: len(ramp)] - old[: len(ramp)])
        old[len(ramp) :] = new[len(ramp) :]

    def _admit(self, before: float) -> None:
        """Hand the fades that start before a sample over to the sample path."""
        self._widen(self._outputs)
        due = sorted(key for key in self._waiting if key[0] < before)
        self._running += [self._waiting.pop(key) for key in due]

    def _retire(self, by: float) -> None:
        while self._running and self._end(self._running[0]) <= by:
            fade = self._running.pop(0)
            self._install(fade.output, fade.weights)

    def _end(self, fade: _Fade) -> int:
        return fade.start + len(self._ramp)

    def _install(self, output: int, weights: Samples) -> None:
        self._groups[output // GROUP][:, output % GROUP] = weights[:, 0]

    def _widen(self, outputs: int) -> None:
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


def _split(items: range, parts: int) -> list[range]:
    """Return up to `parts` equal runs, none of them empty."""
    edges = [len(items) * part // parts for part in range(parts + 1)]
    return [items[low:high] for low, high in itertools.pairwise(edges) if low < high]


def _frames_per_batch(framing: Framing, outputs: int) -> int:
    """Small batches stay in the core's cache; large ones read the weights less often."""
    if outputs * framing.weight_bytes <= _CORE_CACHE_BYTES:
        return TILE_FRAMES
    tiles = _WORKSPACE_BYTES // (TILE_FRAMES * framing.weight_bytes)
    return TILE_FRAMES * min(max(tiles, 1), 8)
