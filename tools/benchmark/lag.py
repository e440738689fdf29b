"""Hold a live engine to half speed for a minute, lift the load, and time it by the sender's clock.

Every channel carries a tone whose level rises with time, and the beam faces it. So each stretch of
the output, a bare pipe, tells when it was sent.
"""

import signal
import subprocess
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from rtbeam import Client, open_sink
from rtbeam.io.zmq.endpoint import free_endpoints
from tools.benchmark.commands import engine_process
from tools.benchmark.rows import Row, at_most
from tools.benchmark.workloads import CHANNELS

_RATE_HZ, _BLOCK, _PERIOD = 48_000, 480, 8
_RISE_S = 100.0  # The level rises by 1 in this time.
_HOLD_S, _LIFT_S, _END_S = 5.0, 65.0, 75.0
_CAUGHT_UP_S = 0.5


def held_by_output() -> Iterator[Row]:
    """The pipe's reader takes half as many samples as are sent."""
    return _rows("its output", freezes=False)


def held_by_processor() -> Iterator[Row]:
    """The whole process is frozen whenever it has given more than half as many as were sent."""
    return _rows("its processor", freezes=True)


def _rows(holder: str, freezes: bool) -> Iterator[Row]:
    microphones, control = free_endpoints(2)
    flags = f"--in {microphones} --out - --raw rf32_le --control {control} --look 0"
    with engine_process("real", 0, *flags.split()) as engine, ThreadPoolExecutor(2) as pool:
        threading.Thread(target=engine.stderr.read, daemon=True).start()
        with Client(control, timeout_s=60) as client:
            client.status()
            began_s = time.monotonic()
            reading = pool.submit(_read, engine, began_s, freezes)
            with open_sink(
                microphones, channels=CHANNELS, sample_rate_hz=_RATE_HZ, live=True
            ) as to:
                for start in range(0, round(_END_S * _RATE_HZ), _BLOCK):
                    time.sleep(max(began_s + (start + _BLOCK) / _RATE_HZ - time.monotonic(), 0))
                    to.write(_tone(start))
                losses = client.status()["losses"]
        times_s, levels, delivered = reading.result()
    lags_s = times_s - (levels - 1) * _RISE_S
    is_silent, is_held = levels < 0.5, (times_s > _HOLD_S) & (times_s < _LIFT_S)
    speed = is_held.sum() * _BLOCK / _RATE_HZ / (_LIFT_S - _HOLD_S)
    late_s = times_s[~is_silent & (lags_s > _CAUGHT_UP_S)].max(initial=_LIFT_S)
    sent = round(_END_S * _RATE_HZ) - to.losses["unheard_samples"]
    skipped = losses.get("lag_skipped_samples", 0) + losses.get("skipped_samples", 0)
    what, detail = f"Held to half speed by {holder}", f"at {speed:.2f} of real time"
    yield at_most(f"{what}: the most lag", lags_s[~is_silent].max(), 3.5, " s", detail)
    yield at_most("its silence", 100 * is_silent.mean(), 10, "%")
    detail = f"{delivered:,} delivered and {skipped:,} skipped, of {sent:,}"
    yield at_most("its samples unaccounted for", abs(sent - delivered - skipped), 0, "", detail)
    yield at_most("once lifted, back under 0.5 s of lag within", late_s - _LIFT_S, 5, " s")


def _tone(start: int) -> np.ndarray:
    index = np.arange(start, start + _BLOCK)
    tone = (1 + index / _RATE_HZ / _RISE_S) * np.sqrt(2) * np.sin(2 * np.pi * index / _PERIOD)
    return np.repeat(tone[:, None], CHANNELS, axis=1)


def _read(
    engine: subprocess.Popen[bytes], began_s: float, freezes: bool
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return when each block was read, its level, and the count of all the samples."""
    marks, delivered, due_s = [], 0, _HOLD_S
    hold = _Freezer(engine) if freezes else lambda wait_s: time.sleep(max(wait_s, 0))
    while content := engine.stdout.read(4 * _BLOCK):
        now_s = time.monotonic() - began_s
        delivered += len(content) // 4
        if len(content) == 4 * _BLOCK:
            periods = np.frombuffer(content, "<f4").reshape(-1, _PERIOD)
            marks.append((now_s, np.sqrt(np.median(np.mean(periods**2, axis=1)))))
        if _HOLD_S < now_s < _LIFT_S:
            due_s = min(due_s + 2 * _BLOCK / _RATE_HZ, _LIFT_S)
            hold(due_s - now_s)
    return *np.array(marks).T, delivered


class _Freezer:
    """Stops a process for a while, without holding up the caller."""

    def __init__(self, process: subprocess.Popen[bytes]) -> None:
        self._process = process
        self._thaw: threading.Timer | None = None

    def __call__(self, wait_s: float) -> None:
        if wait_s > 0:
            if self._thaw:
                self._thaw.cancel()
            self._process.send_signal(signal.SIGSTOP)
            self._thaw = threading.Timer(wait_s, self._process.send_signal, [signal.SIGCONT])
            self._thaw.start()
