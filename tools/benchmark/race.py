"""Time contenders against each other, each in its own process and on one thread.

They take turns, round by round, so that a noisy spell on the machine falls on all of them.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from io import BytesIO
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("RTBEAM_TEST_DATA", ROOT.parent / "shared" / "data"))
FIRST_RELEASE = "ff42dc1"
ROUNDS = 40
_ROUND_S = 0.03


class Entry(NamedTuple):
    """A contender, as `module:function` or a function of `contenders`, and its arguments.

    package: the folder of the rtbeam to run.
    """

    name: str
    arguments: Mapping[str, Any] = {}
    package: Path = ROOT


def environment(package: Path = ROOT) -> dict[str, str]:
    """One thread for every library, and OpenBLAS free to pick this processor's kernels."""
    pinned = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")
    kept = {name: value for name, value in os.environ.items() if name not in pinned}
    threads = {f"{each}_NUM_THREADS": "1" for each in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
    return kept | threads | {"PYTHONPATH": os.pathsep.join(map(str, (package, ROOT)))}


@contextmanager
def first_release() -> Iterator[Path | None]:
    """Give a folder that holds it, or None if there is no git history."""
    command = ["git", "archive", FIRST_RELEASE, "rtbeam", "designer"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        if not archive.returncode:
            with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
                files.extractall(folder, filter="data")
        yield None if archive.returncode else Path(folder)


class Runner:
    """peak_bytes: the most memory that its process has held so far."""

    def __init__(self, process: subprocess.Popen[str]) -> None:
        self._process = process
        self.peak_bytes = 0

    def start(self) -> None:
        print(file=self._process.stdin, flush=True)

    def finish(self) -> float:
        """Return the rate of the round, in samples per second per channel."""
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise SystemExit("A contender failed; its message is above.")
        rate, self.peak_bytes = json.loads(line)
        return float(rate)


@contextmanager
def runner(entry: Entry, clock: str = "perf_counter") -> Iterator[Runner]:
    """clock: the function of `time` that it is timed by."""
    words = entry.name, json.dumps(entry.arguments), clock
    command, pipe = [sys.executable, "-P", "-m", "tools.benchmark.race", *words], subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, text=True, env=environment(entry.package)
    ) as process:
        warm = Runner(process)
        warm.finish()
        yield warm


def race(
    entries: Mapping[Any, Entry], rounds: int = ROUNDS, clock: str = "perf_counter"
) -> dict[Any, float]:
    """Return each entry's best rate."""
    with ExitStack() as stack:
        runners = [stack.enter_context(runner(entry, clock)) for entry in entries.values()]
        return dict(zip(entries, best_rates(runners, rounds), strict=True))


def best_rates(runners: Sequence[Runner], rounds: int = ROUNDS) -> list[float]:
    best = [0.0] * len(runners)
    for _ in range(rounds):
        for place, each in enumerate(runners):
            each.start()
            best[place] = max(best[place], each.finish())
    return best


def _serve(name: str, arguments: str, clock: str) -> None:
    """Run one round to warm up, and another for each line on standard input.

    A contender may give a second function, which undoes a round and is not timed.
    """
    results, sys.stdout, now_s = sys.stdout, sys.stderr, getattr(time, clock)
    home = name if ":" in name else f"contenders:{name}"
    prepared = resolve_name(f"tools.benchmark.{home}")(**json.loads(arguments))
    one_round, undo = prepared if isinstance(prepared, tuple) else (prepared, lambda: None)
    while True:
        samples, elapsed_s = 0, 0.0
        while elapsed_s < _ROUND_S:
            began_s = now_s()
            samples += one_round()
            elapsed_s += now_s() - began_s
            undo()
        print(json.dumps([samples / elapsed_s, _peak_bytes()]), file=results, flush=True)
        if not sys.stdin.readline():
            return


def _peak_bytes() -> int:
    """Linux's own count, since `getrusage` would include the parent's."""
    with suppress(OSError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return 0


if __name__ == "__main__":
    _serve(*sys.argv[1:])
