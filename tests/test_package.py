"""The package as a user gets it: built, and installed away from the checkout."""

import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import soundfile

ROOT = Path(__file__).parents[1]


def pip(*words):
    options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
    subprocess.run([sys.executable, "-m", "pip", *map(str, words), *options], check=True)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    pip("wheel", ROOT, "--wheel-dir", folder)
    (built,) = folder.glob("rtbeam-*.whl")
    return built


def test_the_wheel_holds_every_file_of_both_packages_and_no_more(wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    ours = {
        path.relative_to(ROOT).as_posix()
        for package in ("rtbeam", "designer")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert packed == ours
    assert {"rtbeam/py.typed", "designer/py.typed", "designer/examples/kraken.toml"} <= packed


def test_the_demo_runs_from_the_wheel_and_shows_what_it_claims(wheel, tmp_path):
    pip("install", wheel, "--target", tmp_path / "site")
    program = "import rtbeam.cli.main as cli; print(cli.__file__); raise SystemExit(cli.main())"
    printed = subprocess.check_output(
        [sys.executable, "-c", program, "demo"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )

    def numbers(label):
        (line,) = re.findall(rf"^ +{label}  (.*)", printed, re.MULTILINE)
        return [float(number) for number in re.findall(r"[\d.]+", line)]

    assert printed.startswith(str(tmp_path / "site"))
    assert numbers("rtbeam") == pytest.approx([25] * 5, abs=0.3)
    assert numbers("delay-and-sum")[0] > 3 * numbers("delay-and-sum")[-1]
    assert min(numbers("interferer rejection")) > 23
    assert numbers("samples lost") == [0]
    assert (tmp_path / "rtbeam-demo/beams.png").read_bytes().startswith(b"\x89PNG")
    assert soundfile.info(tmp_path / "rtbeam-demo/beam.wav").duration == 8
