"""Live audio's short blocks, beside zita-convolver, which is built here from `zita.cc`."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tools.benchmark.race import Entry, race
from tools.benchmark.rows import Row, against, at_least, at_most
from tools.benchmark.workloads import BANDS, TAPS, beamformer_for, noise

_BLOCK, _BEAMS = 64, 8
_OVER_ZITA = {129: 1, 513: 1.3, 1025: 1.3, 4097: 1.3}
_PARTITIONS = [1 << power for power in range(6, 14)]
_TIMED_BLOCKS = 30_000


def beside_zita() -> Iterator[Row]:
    """By processor time, since zita has threads. Its best partitions count."""
    with tempfile.TemporaryDirectory() as folder:
        if not (library := _build(Path(folder))):
            yield Row("zita-convolver", "not run: apt install g++ libzita-convolver-dev")
            return

        def rates(ours: dict[str, object], taps: int, sizes: list[tuple[int, int]]) -> list[float]:
            job = {"beams": _BEAMS, "taps": taps}
            entries = {"ours": Entry("engine", {"kind": "real", **job, **ours})} | {
                f"{block} to {longest}": Entry(
                    "zita", {"library": library, "block": block, "longest": longest, **job}
                )
                for block, longest in sizes
            }
            own, *theirs = race(entries, clock="process_time").values()
            return [own, max(theirs)]

        for taps, target in _OVER_ZITA.items():
            sizes = [(_BLOCK, longest) for longest in _PARTITIONS if longest < taps]
            ours, theirs = rates({"block": _BLOCK, "prefer": "latency"}, taps, sizes)
            shares = [BANDS["real"].sample_rate_hz / rate for rate in (ours, theirs)]
            detail = "{:.1%} of a core against {:.1%}".format(*shares)
            yield at_least(f"Blocks of 64, {taps:,} taps, over zita", ours / theirs, target, detail)
        ours, theirs = rates({}, TAPS, [(size, size) for size in _PARTITIONS[1:]])
        yield at_least("Flat out, 8 beams, over zita", ours / theirs, 3, against(ours, theirs))


def single_blocks() -> Iterator[Row]:
    """By the wall clock, since that is what makes a block late."""
    rate_hz, blocks = BANDS["real"].sample_rate_hz, np.split(noise("real", 256 * _BLOCK), 256)
    for what, steer_every in (("", _TIMED_BLOCKS), (", steered 50 times a second", 15)):
        beamformer, times_s = beamformer_for("real", _BEAMS, taps=4097, prefer="latency"), []
        for index in range(_TIMED_BLOCKS if not what else _TIMED_BLOCKS // 5):
            if index % steer_every == 0:
                beamformer.steer(0, 39 * np.sin(index / 300))
            began_s = time.perf_counter()
            beamformer.process(blocks[index % len(blocks)])
            times_s.append(time.perf_counter() - began_s)
        median, high = 1e6 * np.percentile(times_s, [50, 99.9])
        what = f"One such block at 4,097 taps{what}: 99.9th percentile"
        yield at_most(what, high, round(1e6 * _BLOCK / rate_hz), " µs", f"median {median:.0f} µs")


def _build(folder: Path) -> str | None:
    source, library = Path(__file__).with_name("zita.cc"), str(folder / "zita.so")
    command = ["g++", "-O2", "-shared", "-fPIC", str(source), "-o", library, "-lzita-convolver"]
    try:
        subprocess.run(command, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return library
