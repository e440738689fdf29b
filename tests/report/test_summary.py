import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from rtbeam import ArrayModel
from rtbeam.cli.main import main
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.report.summary import describe, summarise
from tests.support import plain_bank, rtbeam_command


@pytest.fixture
def saved(chebyshev, tmp_path):
    chebyshev.save(tmp_path / "bank.h5")
    return tmp_path / "bank.h5"


def test_the_summary_says_what_was_asked_achieved_and_missed(chebyshev):
    text = " ".join(describe(chebyshev).split())
    missed = np.sum(chebyshev.achieved.sidelobe_db > -29.5)
    assert "12 elements in a line, 0.88 m across" in text
    assert "1 kHz to 3 kHz, in 5 subbands" in text
    assert "9: azimuth -40° to 40°" in text
    assert "peak sidelobe ≤ -30.0 dB -30.0 dB -30.0 dB" in text
    assert 0 < missed < 45
    assert f"missed in {missed} of 45 cells" in text
    assert "grating lobes" in text
    assert chebyshev.notes[0] in text


def test_a_bank_that_meets_its_spec_says_so(ring):
    assert "on a circle" in describe(ring)
    assert "met at every subband and look" in describe(ring)


def test_a_bank_made_by_hand_is_measured_and_claims_no_spec():
    array = ArrayModel(layouts.ula(16, 0.1), 299_792_458.0)
    bank = plain_bank(array, Band(250e6, 1.2e9, 1.4e9, 1.3e9), [0])
    summary = summarise(bank)
    assert summary["cells_met"] is None
    assert summary["achieved"]["white_noise_gain_db"]["median"] == pytest.approx(10 * np.log10(16))
    assert summary["achieved"]["sidelobe_db"]["highest"] == pytest.approx(-13.15, abs=0.05)
    assert "complex about 1.3 GHz" in describe(bank)


def test_a_banks_text_cannot_drive_the_terminal(ring):
    assert "\x1b" not in describe(replace(ring, method="a\x1b[2J", notes=("b\x1b]0;c\x07",)))


def test_json_is_strict_and_loads_nothing_heavy(saved, chebyshev):
    code = (
        "import sys; from rtbeam.cli.main import main; main(sys.argv[1:]);"
        "assert not {'matplotlib', 'numba', 'jinja2', 'designer'} & set(sys.modules)"
    )
    command = [sys.executable, "-c", code, "inspect", saved, "--json"]
    summary = json.loads(subprocess.check_output(command), parse_constant=pytest.fail)
    assert summary["cells"] - summary["cells_met"] == sum(summary["missed"].values()) > 0
    assert summary["achieved"]["elevation_width_deg"] is None
    assert summary["spec"] == chebyshev.spec_text


def test_a_console_that_has_only_ascii_still_gets_the_summary(saved):
    result = rtbeam_command("inspect", saved, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0
    assert "12 elements" in result.stdout


def test_so_does_it_get_the_table_of_a_design(tmp_path):
    spec, ascii_only = tmp_path / "spec.toml", os.environ | {"PYTHONIOENCODING": "ascii"}
    assert rtbeam_command("init", "respeaker-4mic", "-o", spec, env=ascii_only).returncode == 0
    result = rtbeam_command("design", spec, "-o", tmp_path / "bank.h5", env=ascii_only)
    assert result.returncode == 0
    assert "white-noise gain" in result.stdout


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--report bank.h5", "would replace"),
        ("--report other.h5", "other.html"),
        ("--report absent/r.html", "does not exist"),
        ("--look 20", "Add --report"),
        ("--gain-error 0", "Add --report"),
        ("--report r.html --look 70", "outside the bank"),
        ("--report r.html --coupling 30", "below 0"),
        ("--report r.html --phase-error -2", "from 0 to 180"),
        ("--report r.html --taps 99999", "taps"),
    ],
)
def test_a_mistake_is_one_message_and_harms_no_file(saved, monkeypatch, capsys, flags, phrase):
    monkeypatch.chdir(saved.parent)
    before = saved.read_bytes()
    assert main(["inspect", "bank.h5", *flags.split()]) == 1
    assert phrase in capsys.readouterr().err
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before
