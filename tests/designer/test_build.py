"""The same bank however it is made: by symmetry, by workers, on a cluster, resumed or cached."""

import logging
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import tomli_w

import designer
import rtbeam
from designer.build.cache import design_cached
from designer.build.checkpoint import Checkpoint
from designer.build.outline import outline
from designer.build.plan import make_plan
from designer.build.symmetry import find_symmetric_looks
from designer.methods.constant_beamwidth import ConstantBeamwidth
from rtbeam.cluster import connect
from tests.cluster import dask_cluster
from tests.designer.specs import audio, line, quietly, steps
from tests.support import free_endpoint, rtbeam_process, wait_until

SPEC = audio(line(), 2000, 3000, steps(0, 22, 2), half_power_deg=20, sidelobe_db=-25)


@pytest.fixture(scope="module")
def expected():
    return designer.design(SPEC)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RTBEAM_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def solved_looks(monkeypatch):
    """The azimuths that are really solved, in order."""
    looks, solve = [], ConstantBeamwidth.solve

    def counted(self, frequencies_hz, looks_deg):
        looks.extend(looks_deg[:, 0])
        return solve(self, frequencies_hz, looks_deg)

    monkeypatch.setattr(ConstantBeamwidth, "solve", counted)
    return looks


def assert_same(bank, expected):
    np.testing.assert_array_equal(bank.weights, expected.weights)
    np.testing.assert_array_equal(bank.achieved.sidelobe_db, expected.achieved.sidelobe_db)


def test_a_dict_a_typed_spec_and_the_stored_text_agree(expected, tmp_path):
    assert_same(designer.design(designer.Spec(**SPEC)), expected)
    (tmp_path / "spec.toml").write_text(expected.spec_text)
    assert_same(designer.design(tmp_path / "spec.toml"), expected)


@pytest.mark.parametrize(
    ("array", "azimuths_deg", "distinct"),
    [
        (line(), [-20, 20, 160, 10], 2),
        ({"kind": "uca", "elements": 9, "radius_m": 0.05}, [0, 10, 30, 50, 80, -10], 2),
        ({"positions_m": [[0, y, 0] for y in (0, 0.04, 0.1, 0.13, 0.2)]}, [-20, 20, 160], 2),
    ],
)
def test_symmetric_looks_are_solved_once_and_come_out_the_same(
    array, azimuths_deg, distinct, monkeypatch
):
    spec = audio(array, 2000, 2500, azimuths_deg, subbands=2, half_power_deg=50, sidelobe_db=-7)
    assert len(find_symmetric_looks(make_plan(spec).task).originals) == distinct
    shared = quietly(spec)
    monkeypatch.setattr(ConstantBeamwidth, "uses_symmetry", False)
    # Such looks see the solver's grid from different sides; a wrong channel order is off by 0.1.
    np.testing.assert_allclose(shared.weights, quietly(spec).weights, atol=0.015)


def test_workers_serve_a_script_with_no_main_guard(expected, tmp_path):
    script = tmp_path / "script.py"
    script.write_text(f"import designer\ndesigner.design({SPEC!r}, workers=2).save('bank.h5')\n")
    result = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, check=True)
    assert result.stderr == b""
    assert_same(rtbeam.load_bank(tmp_path / "bank.h5"), expected)


def test_a_cluster_gives_the_same_bank_though_a_worker_is_killed(expected, tmp_path, monkeypatch):
    with dask_cluster(tmp_path) as cluster:
        save = Checkpoint.save

        def save_and_kill(*arguments):
            save(*arguments)
            cluster.workers[0].kill()

        monkeypatch.setattr(Checkpoint, "save", save_and_kill)
        bank = designer.design(SPEC, scheduler=cluster.address)
        assert cluster.workers[0].wait() == -signal.SIGKILL
    assert_same(bank, expected)


@pytest.mark.parametrize("address", [free_endpoint, lambda: "nonsense://127.0.0.1"])
def test_a_scheduler_that_is_not_there(address):
    with pytest.raises(rtbeam.RtbeamError, match="No Dask scheduler"), connect(address(), 0.3):
        pass


def test_a_scheduler_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(rtbeam.RtbeamError, match=r"pip install.*dask"):
        designer.design(SPEC, scheduler=free_endpoint())


def test_an_interrupted_design_resumes(expected, cache, solved_looks, monkeypatch, caplog):
    save = Checkpoint.save

    def save_then_stop(*arguments):
        save(*arguments)
        if len(solved_looks) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_then_stop)
    with pytest.raises(KeyboardInterrupt):
        designer.design(SPEC)
    (damaged,) = cache.glob("unfinished/*/*-1.npz")
    damaged.write_bytes(damaged.read_bytes()[:300] + b"\0" * 8 + damaged.read_bytes()[308:])
    with caplog.at_level(logging.INFO, "designer"):
        assert_same(designer.design(SPEC), expected)
    # After the cells come the band's edges, for the filters.
    assert solved_looks[:13] == [0, 2, 4, 6, 8, 2, *range(10, 23, 2)]
    assert "Resuming: 16 of 48 cells" in caplog.text
    assert not list(cache.glob("unfinished/*"))


def test_it_resumes_among_the_filters_too(cache, solved_looks, monkeypatch):
    spec = SPEC | {"beam": SPEC["beam"] | {"taps": 24}}
    whole, save = designer.design(spec), Checkpoint.save

    def save_then_stop(self, goals, name, solved):
        save(self, goals, name, solved)
        if name == "24-taps-7":
            raise KeyboardInterrupt

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patched.setattr(Checkpoint, "save", save_then_stop)
        designer.design(spec)
    solved_looks.clear()
    resumed = designer.design(spec)
    np.testing.assert_array_equal(resumed.filters.coefficients, whole.filters.coefficients)
    assert solved_looks == [16, 18, 20, 22]


@pytest.mark.parametrize(
    ("send", "number", "code"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.killpg, signal.SIGHUP, 129),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_a_stopped_design_ends_its_workers_and_keeps_the_old_bank(
    send, number, code, cache, tmp_path
):
    spec, bank = tmp_path / "spec.toml", tmp_path / "bank.h5"
    spec.write_text(tomli_w.dumps(SPEC | {"looks": {"azimuth_deg": steps(0, 20, 0.01)}}))
    bank.write_bytes(b"old")
    with rtbeam_process("design", spec, "-o", bank, "--workers", 2, process_group=0) as process:
        wait_until(lambda: len(list(cache.glob("unfinished/*/*.npz"))) > 20)
        send(process.pid, number)
        # The pipes close only once every worker has gone too.
        _, errors = process.communicate(timeout=120)
    assert (process.returncode, bank.read_bytes()) == (code, b"old")
    assert "Traceback" not in errors


def test_the_cache_follows_the_spec_and_its_files(cache, solved_looks, tmp_path):
    spec, geometry = tmp_path / "spec.toml", tmp_path / "line.csv"
    spec.write_text(tomli_w.dumps(audio({"file": "line.csv"}, 2000, 3000, half_power_deg=30)))
    geometry.write_text("x,y,z\n" + "".join(f"0,{0.05 * n},0\n" for n in range(8)))
    first = design_cached(spec)
    assert_same(design_cached(spec), first)
    assert len(solved_looks) == 1

    (stored,) = cache.glob("banks/*.h5")
    stored.write_bytes(b"damaged")
    assert_same(design_cached(spec), first)
    geometry.write_text(geometry.read_text() + "0,0.4,0\n")
    assert design_cached(spec).channels == 9
    assert len(solved_looks) == 3


def test_a_cache_that_cannot_be_written_is_passed_over(expected, cache, tmp_path):
    cache.write_text("a file, where the folder should be")
    (tmp_path / "spec.toml").write_text(tomli_w.dumps(SPEC))
    assert_same(design_cached(tmp_path / "spec.toml"), expected)


def test_an_outline_designs_nothing(expected, solved_looks, tmp_path):
    (tmp_path / "spec.toml").write_text(tomli_w.dumps(SPEC))
    bank = outline(tmp_path / "spec.toml")
    np.testing.assert_array_equal(bank.looks_deg, expected.looks_deg)
    np.testing.assert_allclose(bank.weights[0, 0], 1 / 12)
    assert not solved_looks
