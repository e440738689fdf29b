"""Share a block's frames, or else its beams, out between threads."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from itertools import pairwise

from rtbeam.engine.tiles import TILE_FRAMES
from rtbeam.engine.vectors import LANES
from rtbeam.engine.workspace import Workspace
from rtbeam.model.types import Indices, Samples

# Threads that split the beams each repeat the forward transforms, which must be worth it.
_GROUPS_PER_THREAD = 3

Task = Callable[[Workspace], int]
"""Returns how many of the values that it took were not usable."""


def render_together(
    pool: Executor,
    workspaces: Sequence[Workspace],
    voices: Indices,
    frames: range,
    out: Samples,
    block: Samples,
) -> None:
    """As `Workspace.take`. Each thread takes the next task when it is free, as cores differ."""
    own, *others = workspaces
    threads = len(workspaces)
    # With few frames to a thread, each would spend its time reading all the weights.
    if len(frames) < threads * TILE_FRAMES and len(voices) >= threads * _GROUPS_PER_THREAD * LANES:
        own.history.append(block)
        tasks = _by_beams(voices, frames, out)
    else:
        tasks = _by_frames(own, min(threads, len(frames)), voices, frames, out, block)
    work = partial(_work, iter(tasks))
    jobs: list[Future[int]] = []
    with suppress(RuntimeError):  # The pool has been closed, so this thread does it all.
        jobs.extend(pool.submit(work, workspace) for workspace in others[: len(tasks) - 1])
    own.history.replaced += work(own) + sum(job.result() for job in jobs)


def _work(tasks: Iterator[Task], workspace: Workspace) -> int:
    return sum(task(workspace) for task in tasks)


def _by_beams(voices: Indices, frames: range, out: Samples) -> list[Task]:
    def render(column: int, workspace: Workspace) -> int:
        group = voices[column : column + LANES]
        return workspace.render(group, frames.start, frames.stop, out, column=column)

    return [partial(render, column) for column in range(0, len(voices), LANES)]


def _by_frames(
    own: Workspace, runs: int, voices: Indices, frames: range, out: Samples, block: Samples
) -> list[Task]:
    """Each task takes its own samples. Those that it needs of the one before are put in first."""
    held, stride = own.history.held, own.framing.stride
    own.history.held += len(block)
    edges = [frames.start + len(frames) * run // runs for run in range(runs + 1)]
    cuts = [0, *(edge * stride - held for edge in edges[1:-1]), len(block)]
    for cut in cuts[1:-1]:
        lead_in = max(cut - own.framing.reach + stride, 0)
        own.history.put(block[lead_in:cut], held + lead_in)

    def render(some: tuple[int, int], samples: tuple[int, int], workspace: Workspace) -> int:
        part = out[(some[0] - frames.start) * own.outputs :]
        return workspace.render(voices, *some, part, block[slice(*samples)], held + samples[0])

    return [partial(render, *task) for task in zip(pairwise(edges), pairwise(cuts), strict=True)]
