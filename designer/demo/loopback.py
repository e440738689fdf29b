"""Send samples through a real engine and back, over ZeroMQ on loopback, steering on the way."""

import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np

import rtbeam
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.model.types import Samples

_BLOCK_SAMPLES = 4096


class Loopback:
    """A run between two sockets, with a sender before it and a receiver after it."""

    def __init__(self, bank: rtbeam.Bank, **options: Any) -> None:
        self._rate_hz, self._stop = bank.band.sample_rate_hz, threading.Event()
        self._microphones, self._beams = free_endpoints(2)
        self.run = rtbeam.Run(bank, self._microphones, self._beams, stop=self._stop, **options)

    def stream(self, samples: Samples, look_deg: float, at: int) -> tuple[Samples, int]:
        """Return beam 0, and the sample where it turned, as it is asked to on the way."""
        parts = (lambda: self._send(samples, look_deg, at), self._receive, self.run.wait)
        steered_at, beam, _ = together(self._stop, *parts)
        return beam, steered_at

    def _send(self, samples: Samples, look_deg: float, at: int) -> int:
        with rtbeam.open_sink(
            self._microphones,
            channels=samples.shape[1],
            sample_rate_hz=self._rate_hz,
            stop=self._stop,
        ) as sink:
            for start in range(0, len(samples), _BLOCK_SAMPLES):
                if start <= at < start + _BLOCK_SAMPLES:
                    steered_at = self.run.steer(0, look_deg, at)
                sink.write(samples[start : start + _BLOCK_SAMPLES])
        return steered_at

    def _receive(self) -> Samples:
        with rtbeam.open_source(self._beams, stop=self._stop) as source:
            return np.concatenate([block.samples[:, 0] for block in source])


def together(stop: threading.Event, *parts: Callable[[], Any]) -> list[Any]:
    """Run each part on a thread. If one fails, stop the others, and raise its error."""
    with ThreadPoolExecutor(len(parts)) as pool:
        futures = [pool.submit(part) for part in parts]
        try:
            for future in wait(futures, return_when=FIRST_EXCEPTION).done:
                future.result()
        finally:
            stop.set()
    return [future.result() for future in futures]
