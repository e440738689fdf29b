"""The real `rtbeam run`, as a process: start-up, and a recording ten times as long."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from tools.benchmark.race import ROOT, environment
from tools.benchmark.rows import Row, at_most
from tools.benchmark.workloads import BLOCK, CHANNELS, bank_for, looks_for, noise


@contextmanager
def engine_process(
    kind: str, beams: int, *flags: object, package: Path = ROOT
) -> Iterator[subprocess.Popen[bytes]]:
    with tempfile.TemporaryDirectory() as folder:
        bank_for(kind).save(bank := Path(folder, "bank.h5"))
        looks = [f"--look={look}" for look in looks_for(beams)]
        command = [sys.executable, "-P", "-m", "rtbeam", "run", str(bank), *looks, *map(str, flags)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, env=environment(package), **pipes) as process:
            try:
                yield process
            finally:
                process.kill()


def start_up() -> Iterator[Row]:
    times_s = []
    with tempfile.TemporaryDirectory() as folder:
        np.save(recording := Path(folder, "in.npy"), noise("complex", BLOCK))
        for _ in range(6):
            flags = ("--in", recording, "--out", "-", "--raw", "cf32_le")
            with engine_process("complex", 8, *flags) as process:
                began_s = time.perf_counter()
                if not process.stdout.read(8):
                    raise SystemExit(process.stderr.read().decode())
                times_s.append(time.perf_counter() - began_s)
    yield at_most("Start-up to the first beam sample, warm cache", min(times_s), 2, " s")


def long_recording() -> Iterator[Row]:
    (short_s, short_mb), (long_s, long_mb) = (_run_recording(seconds) for seconds in (60, 600))
    yield Row(
        f"A {CHANNELS}-channel recording of 600 s, against 60 s",
        f"{long_s:.1f} s against {short_s:.1f} s; "
        f"peak memory {long_mb:.0f} against {short_mb:.0f} MB",
    )


def _run_recording(seconds: int) -> tuple[float, float]:
    """Return the time and the peak memory of a run from file to file."""
    with tempfile.TemporaryDirectory() as folder:
        recording, second = Path(folder, "in.raw"), noise("real", 48_000).tobytes()
        with recording.open("wb") as file:
            for _ in range(seconds):
                file.write(second)
        flags = ("--in", recording, "--raw", "rf32_le", "--out", Path(folder, "out.wav"))
        with engine_process("real", 8, *flags) as process:
            began_s = time.perf_counter()
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                raise SystemExit(process.stderr.read().decode())
            return time.perf_counter() - began_s, usage.ru_maxrss / 1024
