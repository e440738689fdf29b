"""Run independent jobs here, in worker processes or on a Dask cluster, with the same results."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

from rtbeam.cluster import connect
from rtbeam.errors import RtbeamError
from rtbeam.limits import check_limit

MAX_WORKERS = 1024  # Each is a process; more than this is a slip, or a job for a cluster.

Job = Callable[[Any], Any]
Runner = Callable[[Any, Mapping[int, Job]], Iterator[tuple[int, Any]]]
"""Calls each numbered job with what they all share, and yields the results as they finish."""


@contextmanager
def open_workers(workers: int, scheduler: str | None) -> Iterator[Runner]:
    """Yield a runner. Leaving the context stops every job that is still under way."""
    if not isinstance(workers, int) or workers < 1:
        raise RtbeamError(f"workers = {workers!r} must be a whole number, 1 or more.")
    check_limit("workers", workers, MAX_WORKERS)
    if scheduler is not None:
        with connect(scheduler) as client:
            yield partial(_on_cluster, client)
    elif workers > 1:
        # Unlike multiprocessing, loky does not run the caller's script again in each worker.
        from loky import ProcessPoolExecutor

        with _hangups_held():
            follow = partial(_follow, os.getpid())
            pool = ProcessPoolExecutor(
                workers, env={"OPENBLAS_NUM_THREADS": "1"}, initializer=follow
            )
        try:
            yield partial(_in_pool, pool)
        finally:
            pool.shutdown(kill_workers=True)
    else:
        yield lambda shared, jobs: ((number, _call(job, shared)) for number, job in jobs.items())


@contextmanager
def _hangups_held() -> Iterator[None]:
    """loky's tracker of semaphores inherits this mask. It would die of SIGHUP before we end."""
    with ExitStack() as undo:
        if os.name == "posix":
            before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
            undo.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _in_pool(pool: Any, shared: Any, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Any]]:
    from loky import BrokenProcessPool, as_completed

    try:
        numbers = {pool.submit(_call, job, shared): number for number, job in jobs.items()}
        for future in as_completed(numbers):
            yield numbers[future], future.result()
    except BrokenProcessPool:
        raise RtbeamError(
            "A worker process died, perhaps for lack of memory. "
            "Run the design again with fewer workers; it resumes where it stopped."
        ) from None


def _on_cluster(client: Any, shared: Any, jobs: Mapping[int, Job]) -> Iterator[tuple[int, Any]]:
    from distributed import as_completed

    # As a task, rather than scattered data, what is shared survives the death of any worker.
    shared = client.submit(pickle.loads, pickle.dumps(shared), pure=False)
    futures = client.map(_call, list(jobs.values()), shared=shared, pure=False)
    numbers = {future.key: number for future, number in zip(futures, jobs, strict=True)}
    finished = as_completed(futures, loop=client.loop)
    del futures  # so that the cluster may forget each result once it has been fetched
    for future in finished:
        yield numbers[future.key], future.result()


def _call(job: Job, shared: Any) -> Any:
    # The last digits of a matrix product depend on how many threads made it.
    with _thread_pools().limit(limits=1):
        return job(shared)


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  SciPy brings a BLAS of its own, which must be found too

    return ThreadpoolController()


def _follow(parent: int) -> None:
    """Leave signals to the parent, and end this worker if the parent is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
        threading.Thread(target=watch, daemon=True).start()
