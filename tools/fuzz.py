"""Feed every parser damaged input, and fail on any crash, hang or runaway allocation.

    python tools/fuzz.py [--seconds 10] [--seed 0] [NAME ...]

Each parser runs in a process of its own, on mutations of well-formed input. It may accept a case,
or refuse it with `RtbeamError`; anything else is a fault, and the case is kept for a test.
To add a parser, add a line to `targets`.
"""

import argparse
import logging
import multiprocessing
import random
import re
import resource
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).parents[1]))

from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.io.base import StreamInfo
from rtbeam.io.options import SourceOptions
from rtbeam.io.registry import input_paths, make_source
from rtbeam.model.counts import as_floats
from tests.io.seeds import SEEDS
from tests.seeds import write_seeds

MAX_CASE_CPU_S = 5.0
MAX_MEMORY_BYTES = 3 << 30

_ODD_BYTES = [b"\0", b"\xff", b"\x80", b"\x7f", b"\1", b"\0" * 4, b"\xff" * 4, b"\xff\xff\xff\x7f"]
_ODD_WORDS = [
    *("", "0", "-1", "0.5", "1e308", "1e999", "1e-320", "nan", "9" * 19, "9" * 5000, "1,234", "2j"),
    *("null", "true", "[]", "{}", '""', "[[]]", "[{}]", '"x"', "[" * 999, "1" + " " * 9999),
    *('"', "\n", ";", ",", "\t", "#", "\\", "../", "é", "٣", "²", "\\u0000", "\\ud800", "mm"),
]
_WORD = re.compile(rb'"[^"\n]*"|\[[^][]*\]|[-+]?[\w.]+|\s')


class Target(NamedTuple):
    """`parse` takes the path of a case. The other files among the seeds lie beside it."""

    parse: Callable[[Path], object]
    seeds: str


def targets() -> dict[str, Target]:
    read_geometry = _calls("designer.spec.geometry:read_geometry")
    return {
        "wav": Target(_stream, "*.wav"),
        "flac": Target(_stream, "*.flac"),
        "sound": Target(_stream, "sound.*"),
        "iq-pairs": Target(partial(_stream, is_complex=True), "pairs.*"),
        "npy": Target(_stream, "*.npy"),
        "npz": Target(_stream, "arrays*.npz"),
        "mat": Target(_stream, "level5*.mat"),
        "hdf5": Target(_stream, "hdf5*"),
        "sac": Target(_stream_folder, "sac/*"),
        "miniseed": Target(_stream, "*.mseed"),
        "csv": Target(_stream, "columns*"),
        "sigmf-meta": Target(_stream, "*.sigmf-meta"),
        "sigmf-collection": Target(_stream, "*.sigmf-collection"),
        "sigmf-archive": Target(_stream, "archive*"),
        "geometry-table": Target(read_geometry, "geometry*.csv"),
        "geometry-json": Target(read_geometry, "geometry*.json"),
        "geometry-arrays": Target(read_geometry, "geometry-arrays.*"),
        "geometry-workbook": Target(read_geometry, "geometry.xlsx"),
        "geometry-xml": Target(read_geometry, "geometry.xml"),
        "geometry-odas": Target(read_geometry, "geometry.cfg"),
        "geometry-sigmf": Target(read_geometry, "spatial.sigmf-meta"),
        "geometry-stations": Target(read_geometry, "stations.xml"),
        "spec": Target(_calls("designer.spec.read:read_spec"), "*.toml"),
        "config": Target(_calls("rtbeam.service.config:read_config"), "run.config"),
        "bank": Target(_calls("rtbeam:load_bank"), "bank.h5"),
        "calibration": Target(_calls("rtbeam.model.calibration:load_calibration"), "a.json"),
        **{_short(home): Target(partial(_message, home), f"{_short(home)}.*") for home in SEEDS},
    }


def _calls(home: str) -> Callable[[Path], object]:
    return lambda path: resolve_name(home)(path)


def _short(home: str) -> str:
    return home.partition(":")[2]


def _message(home: str, path: Path) -> None:
    content = path.read_bytes()
    is_text = isinstance(SEEDS[home][0], str)
    resolve_name(home)(content.decode(errors="replace") if is_text else content)


def _stream(path: Path, is_complex: bool = False) -> None:
    input_paths(str(path))
    with make_source(str(path), SourceOptions(StreamInfo(3, 8000.0, is_complex))) as source:
        for block in islice(source.blocks(), 8):
            assert block.samples.shape[1:] == (source.info.channels,)
            assert as_floats(block.samples).dtype == ("c8" if source.info.is_complex else "f4")


def _stream_folder(path: Path) -> None:
    _stream(path.parent)


def mutate(content: bytes, rng: random.Random) -> bytes:
    """Make a few edits: to bytes, mostly near the start where headers lie, or to whole words."""
    data = bytearray(content)
    words_share = 0.75 if b"\0" not in content else 0.15
    for _ in range(rng.choice((1, 1, 1, 2, 3, 8))):
        at = rng.randrange(min(len(data), rng.choice((64, 512, len(data)))) + 1)
        span = rng.choice((1, 1, 2, 4, 8, 64))
        if rng.random() < words_share and (words := list(_WORD.finditer(bytes(data)))):
            other = rng.choice(_ODD_WORDS).encode() if rng.random() < 0.8 else rng.choice(words)[0]
            data[slice(*rng.choice(words).span())] = other
        elif (kind := rng.random()) < 0.7:
            patch = rng.choice(_ODD_BYTES) if kind < 0.3 else rng.randbytes(min(span, 4))
            data[at : at + len(patch)] = patch
        elif kind < 0.9:
            data[at : at + span] = data[at : at + span] * rng.choice((0, 0, 2, 200))
        else:
            del data[at:]
    return bytes(data)


def _overwrite(path: Path, content: bytes) -> None:
    """Emptying the file first would make some file systems flush it to the disk."""
    with path.open("r+b") as file:
        file.write(content)
        file.truncate()


def _cpu_s() -> float:
    """With that of child processes, in which workbooks are read."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _fuzz(name: str, folder: Path, seconds: float, seed: int) -> None:
    """The timer's signal kills this process, even inside C, and leaves the case on the disk."""
    resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    logging.disable()
    target, rng = targets()[name], random.Random(seed)
    seeds = {path: path.read_bytes() for path in sorted(folder.glob(target.seeds))}
    warnings.simplefilter("ignore", RtbeamWarning)
    for path in seeds:
        target.parse(path)
    warnings.simplefilter("error", RuntimeWarning)
    outcomes: Counter[str] = Counter()
    end_s = _cpu_s() + seconds
    while _cpu_s() < end_s:
        path = rng.choice(list(seeds))
        _overwrite(path, mutate(seeds[path], rng))
        signal.setitimer(signal.ITIMER_PROF, MAX_CASE_CPU_S)
        try:
            target.parse(path)
            outcomes["accepted"] += 1
        except RtbeamError:
            outcomes["refused"] += 1
        except Exception:
            sys.exit(traceback.format_exc(-4))
        _overwrite(path, seeds[path])
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(f"{name:<18} {outcomes['accepted']:>8,} accepted {outcomes['refused']:>8,} refused")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(targets()))
    parser.add_argument("--seconds", type=float, default=10, help="CPU time for each parser")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(targets()):
        parser.error(f"no such parser: {', '.join(sorted(unknown))}")
    faults = 0
    for name in arguments.names or targets():
        folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{name}-"))
        write_seeds(folder)
        for home, seeds in SEEDS.items():
            for index, seed in enumerate(seeds):
                content = seed.encode() if isinstance(seed, str) else seed
                (folder / f"{_short(home)}.{index}").write_bytes(content)
        task = name, folder, arguments.seconds, arguments.seed
        process = multiprocessing.get_context("fork").Process(target=_fuzz, args=task)
        process.start()
        process.join()
        if process.exitcode == 0:
            shutil.rmtree(folder)
        else:
            faults += 1
            fault = "hung" if process.exitcode == -signal.SIGPROF else "crashed"
            case = max(folder.rglob("*.*"), key=lambda path: path.stat().st_mtime_ns)
            print(f"{name:<18} {fault} (exit {process.exitcode}) on {case}", flush=True)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
