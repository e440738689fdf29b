"""What a person at a terminal meets: bars, commands to paste, and their own files in the way."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import rtbeam
from designer.cli.demo import _NEXT_STEPS
from designer.demo import stage
from rtbeam.cli.invocation import pasteable
from rtbeam.cli.main import main
from rtbeam.model import layouts
from rtbeam.model.band import Band
from tests.support import noise_for, plain_bank, rtbeam_command

SPEC = """
array = { kind = "ula", elements = 4, spacing_m = 0.05, medium = "air" }
band = { sample_rate_hz = 16000, low_hz = 1000, high_hz = 3000, subbands = 4 }
looks = { azimuth_deg = [-10, 0, 10] }
beam = { method = "delay-and-sum" }
"""
# The bar shows at once, and the work waits until it has been drawn, however quick the machine.
SLOWED = """
import sys, time
import rtbeam.progress as bars
from contextlib import contextmanager
bars._DELAY_S, bars._EVERY_S, progress = 0, 0.01, bars.progress

@contextmanager
def slowed(what, share_done):
    with progress(what, share_done):
        yield
        while bars._wanted.is_set() and not (bars._bars and bars._bars[0].n == share_done()):
            time.sleep(0.01)

bars.progress = slowed
from rtbeam.cli.main import main
sys.exit(main())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spec.toml").write_text(SPEC)
    array = rtbeam.ArrayModel(layouts.ula(4, 0.05), 343.0)
    bank = plain_bank(array, Band(16_000, 1000, 3000), [-10, 10], subbands=2)
    bank.save("bank.h5")
    np.save("in.npy", noise_for(bank, 16_000))


def on_a_terminal(command):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    with subprocess.Popen(command, stdout=theirs, stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # As Linux ends a terminal.
            while part := os.read(ours, 4096):
                shown += part
    os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.mark.parametrize(
    "words",
    [
        "run bank.h5 --in in.npy --out out.npy --look 0",
        "doa bank.h5 --in in.npy",
        "inspect bank.h5 --report bank.html",
    ],
)
def test_a_bar_fills_on_a_terminal_and_is_wiped(words):
    shown = on_a_terminal([sys.executable, "-c", SLOWED, *words.split()])
    assert re.search(r"100%\|[^\r]*\r +\r", shown)


def test_a_pipe_gets_no_bar():
    command = [sys.executable, "-c", SLOWED, "doa", "bank.h5", "--in", "in.npy"]
    assert b"%|" not in subprocess.check_output(command, stderr=subprocess.STDOUT)


def test_a_users_own_designer_module_is_left_alone():
    Path("designer.py").write_text("raise SystemExit('the wrong designer ran')")
    done = rtbeam_command("design", "spec.toml", "-o", "new.h5", "--workers", 2)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("own", ["designer.py", "designer/__init__.py"])
def test_a_program_beside_a_designer_of_its_own_is_told_so(own):
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("raise SystemExit('the wrong designer ran')")
    program = "import rtbeam; rtbeam.run('spec.toml', 'in.npy', 'out.npy', looks=[0])"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert re.search(r"RtbeamError: .*designer(\.py)? hides rtbeam's own", done.stderr)


@pytest.mark.skipif(os.name == "nt", reason="it uses a POSIX shell")
@pytest.mark.parametrize("started_as", ["my env/bin/rtbeam", "rtbeam/__main__.py"])
def test_a_printed_command_works_with_nothing_on_the_path(started_as, monkeypatch):
    (script := Path("my env/bin/rtbeam")).parent.mkdir(parents=True)
    script.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m rtbeam "$@"')
    script.chmod(0o755)
    monkeypatch.setattr(sys, "argv", [str(Path(started_as).absolute())])
    line = pasteable("init", "kraken", "-o", "my spec.toml")
    subprocess.run(line, shell=True, check=True, env=os.environ | {"PATH": "/nowhere"})
    assert Path("my spec.toml").exists()


def test_each_of_the_demos_next_steps_has_what_it_needs():
    first, *rest = (step.split() for step in _NEXT_STEPS)
    assert main(first) == 0
    Path(first[-1]).write_text(SPEC.replace("-10, 0, 10", "0, 30"))  # Far quicker to design.
    assert [main(step) for step in rest] == [0] * len(rest)


def test_the_live_demos_sources_do_not_sound_alike():
    def band_hz(sound):
        frequencies_hz, power = scipy.signal.welch(sound, 16_000)
        return frequencies_hz[np.searchsorted(np.cumsum(power) / power.sum(), [0.01, 0.99])]

    tune, bird = band_hz(stage.tunes(16_000)[0]), band_hz(stage.birdsong(16_000))
    assert 800 <= tune[0] < tune[1] < bird[0] < bird[1] <= 3200
