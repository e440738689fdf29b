"""Share a block's frames and beams out between threads."""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial

from rtbeam.engine.vectors import LANES
from rtbeam.engine.workspace import Workspace
from rtbeam.model.types import Indices, Samples

# Threads that split the beams each repeat the forward transforms, which must be worth it.
_GROUPS_PER_THREAD = 3


def render_together(
    pool: Executor, workspaces: Sequence[Workspace], voices: Indices, frames: range, out: Samples
) -> None:
    """As `Workspace.render`. Each thread takes the next task when it is free, as cores differ."""
    own, *others = workspaces
    if len(voices) >= _GROUPS_PER_THREAD * LANES * len(workspaces):
        # The beams are split, so that each one's weights are read by one thread alone.
        runs = _runs(frames, own.batch), _runs(range(len(voices)), LANES)
    else:
        runs = (
            _runs(frames, min(own.batch, -(-len(frames) // len(workspaces)))),
            [range(len(voices))],
        )
    tasks = list(itertools.product(*runs))
    work = partial(_work, iter(tasks), voices, frames.start, out)
    jobs: list[Future[None]] = []
    with suppress(RuntimeError):  # The pool has been closed, so this thread does it all.
        jobs.extend(pool.submit(work, workspace) for workspace in others[: len(tasks) - 1])
    work(own)
    for job in jobs:
        job.result()


def _work(
    tasks: Iterator[tuple[range, range]],
    voices: Indices,
    first: int,
    out: Samples,
    workspace: Workspace,
) -> None:
    for frames, some in tasks:
        part = out[(frames.start - first) * workspace.outputs :]
        addresses = voices[some.start : some.stop]
        workspace.render(addresses, frames.start, frames.stop, part, column=some.start)


def _runs(items: range, size: int) -> list[range]:
    return [items[start : start + size] for start in range(0, len(items), size)]
