"""Rules of the source that no linter checks, and what `help` and `repr` tell a user."""

import ast
import graphlib
import inspect
import os
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import grimp
import numpy as np
import pytest

import rtbeam
import rtbeam.report
from rtbeam.io.feed import Feed
from rtbeam.io.writer import Writer
from rtbeam.service.assembly import RunResult
from tests.scenes import steady

ROOT = Path(__file__).parents[1]
SOURCES = sorted(path for name in ("rtbeam", "designer") for path in (ROOT / name).rglob("*.py"))


def nodes_of(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, kind)]


def test_no_import_runs_in_a_circle():
    """Imports inside functions and for type checking count too."""
    graph = grimp.build_graph("rtbeam", "designer", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_nothing_below_the_command_line_words_a_flag():
    flagged = [
        f"{path.name}: {node.value}"
        for path in SOURCES
        if "cli" not in path.relative_to(ROOT).parts
        for node in nodes_of(path, ast.Constant)
        if isinstance(node.value, str) and re.search(r"(?<![\w-])--[a-z]{2}", node.value)
    ]
    assert flagged == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for path in SOURCES for node in nodes_of(path, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def public_members():
    exported = [getattr(each, name) for each in (rtbeam, rtbeam.report) for name in each.__all__]
    for member in [*exported, Feed, Writer, RunResult]:
        yield member
        for name, part in inspect.getmembers(member) if inspect.isclass(member) else ():
            part = getattr(part, "fget", None) or getattr(part, "func", part)
            is_ours = str(getattr(part, "__module__", "")).startswith("rtbeam")
            if is_ours and inspect.isroutine(part) and not name.startswith("_"):
                yield part


def test_every_public_name_has_a_docstring():
    # A dataclass or a named tuple with no docstring is given its signature, which has no full stop.
    bare = [each for each in public_members() if not (each.__doc__ or "").strip().endswith(".")]
    assert [each.__qualname__ for each in bare] == []


def test_every_repr_is_a_short_summary(ring_bank, tmp_path):
    samples = steady(ring_bank, [(40, 20), (200, 20)])
    np.save(tmp_path / "x.npy", samples)
    finder = rtbeam.DirectionFinder(ring_bank)
    beamformer = rtbeam.Beamformer(ring_bank, np.arange(200.5))
    run = rtbeam.Run(ring_bank, tmp_path / "x.npy", tmp_path / "y.npy", looks=[0])
    with (
        rtbeam.open_source(tmp_path / "x.npy", bank=ring_bank) as source,
        rtbeam.open_sink(tmp_path / "z.npy", channels=9, sample_rate_hz=8e3) as sink,
    ):
        summaries = {
            "9 elements": [ring_bank, beamformer],
            "9": [
                ring_bank.array,
                rtbeam.measure_calibration(ring_bank, steady(ring_bank, [(40, 20)]), 40),
            ],
            "9 real channels": [source, source.info, sink],
            "16000, 9": [next(source)],
            "40": [finder.find(samples), rtbeam.Emitter(40, signal=samples[:, 0])],
            "16,000 samples": [run.wait()],
            "y.npy: ended": [run],
            "": [
                finder,
                finder.find(samples).map,
                rtbeam.Adapter(beamformer),
                rtbeam.Tracker(0.2),
                rtbeam.check_channels(ring_bank, samples * np.arange(9)),
                rtbeam.load_bank(ROOT / "tests/stored/version1/bank.h5").achieved,
            ],
        }
    for phrase, objects in summaries.items():
        for summary in map(repr, objects):
            assert phrase in summary
            assert len(summary) < 400
            assert " at 0x" not in summary


def test_the_version_is_the_commands():
    printed = subprocess.check_output([sys.executable, "-m", "rtbeam", "--version"], text=True)
    assert printed.split() == ["rtbeam", rtbeam.__version__]


@pytest.mark.timeout(600)
def test_an_edit_to_the_tiles_is_compiled_anew(tmp_path):
    shutil.copytree(ROOT / "rtbeam", tmp_path / "rtbeam", ignore=shutil.ignore_patterns("*cache*_"))
    program = (
        "import numpy as np\n"
        "from rtbeam.engine import history\n"
        "history.all_usable(np.zeros(64, np.int32))\n"
        "print(sum(history.all_usable.stats.cache_hits.values()))"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def cache_hits():
        command = [sys.executable, "-c", program]
        return int(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert [cache_hits(), cache_hits()] == [0, 1]
    with (tmp_path / "rtbeam/engine/tiles.py").open("a") as tiles:
        tiles.write("EDITED = True\n")
    assert cache_hits() == 0
