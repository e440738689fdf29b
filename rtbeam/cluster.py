"""Reach a Dask scheduler, for the offline jobs that outgrow one machine."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rtbeam.errors import RtbeamError, missing_extra

if TYPE_CHECKING:
    from distributed import Client

CONNECT_TIMEOUT_S = 10.0  # A scheduler that has just been started needs a few seconds.
_WORKER_POLL_S = 1.0  # A worker takes longer than this to start.

_log = logging.getLogger(__name__)


@contextmanager
def connect(address: str, timeout_s: float = CONNECT_TIMEOUT_S) -> Iterator[Client]:
    """Yield a client once the scheduler has a worker. Trouble with the cluster is one message."""
    try:
        from distributed import Client, KilledWorker
        from distributed.client import FutureCancelledError
        from distributed.comm import CommClosedError
    except ImportError:
        raise missing_extra("A scheduler", "dask") from None
    try:
        client = Client(address, timeout=timeout_s, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise RtbeamError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "and give the address that it prints, such as tcp://127.0.0.1:8786."
        ) from None
    with client:
        try:
            if not client.nthreads():
                _log.info("Waiting for a worker; start one with `dask worker %s`.", address)
                # Dask's own wait, if it is interrupted, goes on in its thread and logs an error.
                time.sleep(_WORKER_POLL_S)
                while not client.nthreads():
                    time.sleep(_WORKER_POLL_S)
            _check_workers(client)
            yield client
        except KilledWorker:
            raise RtbeamError(
                "One piece of the job killed every Dask worker that tried it. "
                "See the workers' logs, and give them more memory."
            ) from None
        except (CommClosedError, FutureCancelledError):
            raise RtbeamError(
                f"Lost the Dask scheduler at {address}. Start it again, and repeat the command."
            ) from None


def _check_workers(client: Client) -> None:
    """Workers run their own copy of rtbeam, and another version could give another result."""

    # Nested, so that it is sent by value and runs on a worker that has no rtbeam.
    def installed() -> str | None:
        from importlib import metadata

        return next((package.version for package in metadata.distributions(name="rtbeam")), None)

    ours = installed()
    for worker, theirs in client.run(installed, on_error="ignore").items():
        if theirs != ours:
            raise RtbeamError(
                f"The Dask worker {worker} has {f'rtbeam {theirs}' if theirs else 'no rtbeam'}. "
                f"Install rtbeam {ours} on every worker."
            )
