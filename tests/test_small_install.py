"""The small install, as a Python that can see only the packages which it would bring."""

import os
import shlex
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
import soundfile
from packaging.requirements import Requirement

import rtbeam
from rtbeam.cli.missing import advice_on
from tests.support import assert_refused, free_endpoint, rtbeam_process

ROOT = Path(__file__).parents[1]
LINES = (ROOT / "requirements-board.txt").read_text(encoding="utf-8").splitlines()
SMALL = [line for line in LINES if not line.startswith("#")]


def brought_by(lines):
    for needed in map(Requirement, lines):
        if needed.marker is None or needed.marker.evaluate({"extra": ""}):
            yield (package := metadata.distribution(needed.name))
            yield from brought_by(package.requires or ())


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """Return what runs the command with links to those packages in place of site-packages."""
    site = tmp_path_factory.mktemp("site")
    packages = [*brought_by(SMALL), metadata.distribution("rtbeam")]
    tops = {file.parts[0]: package for package in packages for file in package.files}
    for top in tops.keys() - {"..", "__pycache__"}:
        (site / top).symlink_to(tops[top].locate_file(top))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), str(site)])}

    def command(line):
        words = [sys.executable, "-S", "-m", "rtbeam", *line.split()]
        return subprocess.run(words, env=environment, capture_output=True, text=True, timeout=240)

    return command


@pytest.fixture
def scene(ring_bank, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ring_bank.save("bank.h5")
    samples = rtbeam.simulate(ring_bank, [40], duration_s=0.5, noise_db=-50)
    soundfile.write("scene.wav", samples, round(ring_bank.band.sample_rate_hz), "FLOAT")
    Path("spec.toml").write_bytes((ROOT / "designer/examples/tapered-line.toml").read_bytes())
    return samples


def test_its_requirements_are_the_projects_own():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert set(SMALL) < set(project["dependencies"])
    brought = {package.name.lower() for package in brought_by(SMALL)}
    assert not brought & {"cvxpy", "clarabel", "matplotlib", "plotly"}


def test_it_runs_a_bank_from_a_file_and_from_zeromq(board, scene):
    result = board("run bank.h5 --in scene.wav --out file.npy --look 40")
    assert result.returncode == 0, result.stderr
    endpoint = free_endpoint()
    with rtbeam_process("play", "--in", "scene.wav", "--out", endpoint, "--fast"):
        result = board(f"run bank.h5 --in {endpoint} --out stream.npy --look 40")
    assert result.returncode == 0, result.stderr
    for name in ("file.npy", "stream.npy"):
        np.testing.assert_array_equal(np.load(name), rtbeam.beamform(scene, "bank.h5", [40]))


@pytest.mark.parametrize(
    "line",
    [
        "design spec.toml",
        "run spec.toml --in scene.wav --out x.wav --look 0",
        "run bank.h5 --in scene.wav --out x.wav --look 0 --web 0",
        "doa bank.h5 --in scene.wav --plot x.png",
        "inspect bank.h5 --report x.html",
    ],
)
def test_a_command_that_needs_more_names_what_to_install(board, scene, line):
    assert_refused(result := board(line), "which is not installed", "pip install")
    advised = shlex.split(result.stderr.partition("pip install")[2])
    names = {Requirement(each).name for each in advised}
    assert {"cvxpy", "matplotlib", "tornado"} <= names
    assert "numpy" not in names
    assert not list(Path().glob("x.*"))


def test_a_module_that_is_no_requirement_gets_no_advice():
    assert advice_on(ModuleNotFoundError(name="rtbeam.misspelt")) is None
