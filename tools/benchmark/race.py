"""Time contenders against each other, each in its own process and on one thread.

They take turns, round by round, so that a noisy spell on the machine falls on all of them.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("RTBEAM_TEST_DATA", ROOT.parent / "shared" / "data"))
ROUNDS = 40
_ROUND_S = 0.03

Entry = tuple[str, dict[str, Any]]
"""A function of `contenders`, and its arguments."""


def environment(**extra: str) -> dict[str, str]:
    """One thread for every library, and OpenBLAS free to pick this processor's kernels."""
    pinned = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    kept = {name: value for name, value in os.environ.items() if name not in pinned}
    threads = ("OMP", "OPENBLAS", "MKL", "NUMBA")
    return kept | {f"{library}_NUM_THREADS": "1" for library in threads} | extra


class Runner:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process

    def start(self) -> None:
        print(file=self._process.stdin, flush=True)

    def finish(self) -> float:
        """Return the rate of the round, in samples per second per channel."""
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise SystemExit("A contender failed; its message is above.")
        return float(line)


@contextmanager
def runner(entry: Entry, **extra: str) -> Iterator[Runner]:
    command = [sys.executable, "-m", "tools.benchmark.race", entry[0], json.dumps(entry[1])]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, cwd=ROOT, env=environment(**extra)
    ) as process:
        warm = Runner(process)
        warm.finish()
        yield warm


def race(entries: Mapping[Any, Entry], rounds: int = ROUNDS, **extra: str) -> dict[Any, float]:
    """Return each entry's best rate. `extra` is added to their environment."""
    best = dict.fromkeys(entries, 0.0)
    with ExitStack() as stack:
        runners = {
            key: stack.enter_context(runner(entry, **extra)) for key, entry in entries.items()
        }
        for _ in range(rounds):
            for key, each in runners.items():
                each.start()
                best[key] = max(best[key], each.finish())
    return best


def _serve(name: str, arguments: str) -> None:
    """Run one round to warm up, and another for each line on standard input."""
    results, sys.stdout = sys.stdout, sys.stderr
    one_round = resolve_name(f"tools.benchmark.contenders:{name}")(**json.loads(arguments))
    while True:
        samples, began_s = 0, time.perf_counter()
        while (elapsed_s := time.perf_counter() - began_s) < _ROUND_S or not samples:
            samples += one_round()
        print(samples / elapsed_s, file=results, flush=True)
        if not sys.stdin.readline():
            return


if __name__ == "__main__":
    _serve(*sys.argv[1:])
