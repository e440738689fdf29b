"""A real `dask scheduler` and real `dask worker` processes, on loopback."""

import subprocess
import sys
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest

from tests.support import free_port

_NO_PAGES = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster(NamedTuple):
    """`workers` are processes with no nanny, so one that a test kills stays dead."""

    address: str
    workers: list


@contextmanager
def dask_cluster(folder, workers=2):
    """Yield a `Cluster` once every worker has joined. Logs go into `folder`."""
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    port = free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(name, *words):
            log = stack.enter_context((folder / f"{name}.log").open("w"))
            command = [sys.executable, "-m", "dask", *map(str, words), *_NO_PAGES]
            process = stack.enter_context(subprocess.Popen(command, stdout=log, stderr=log))
            stack.callback(process.kill)
            return process

        start("scheduler", "scheduler", "--port", port)
        options = ["--nthreads", 1, "--no-nanny", "--local-directory", folder]
        processes = [start(f"worker{n}", "worker", address, *options) for n in range(workers)]
        with distributed.Client(address, timeout=120, set_as_default=False) as client:
            if workers:
                client.wait_for_workers(workers, timeout=120)
        yield Cluster(address, processes)
