"""Files that a release wrote must open in every later one. Add to these; never write them anew."""

from pathlib import Path

import numpy as np
import pytest

import designer
import rtbeam
from tests.support import decibels
from tools.sweep.witness import engine_weights, pattern, read_beam, toward

FIRST = Path(__file__).parent / "version1"
SECOND = Path(__file__).parent / "version2"


def test_a_version_1_bank_still_gives_its_beam():
    bank = rtbeam.load_bank(FIRST / "bank.h5")
    assert bank.spec_text.splitlines() == (FIRST / "spec.toml").read_text().splitlines()
    assert bank.achieved.white_noise_gain_db.shape == (4, 3)
    (weights,) = engine_weights(rtbeam.Beamformer(bank, [5]), [2000])
    sines = np.sin(np.radians([5, 60]))
    steering = np.exp(2j * np.pi * 2000 / 343 * np.outer([-0.075, -0.025, 0.025, 0.075], sines))
    at_look, at_null = decibels(weights.conj() @ steering)[0]
    assert abs(at_look) < 0.01
    assert at_null < -50


def test_a_version_1_spec_still_designs_that_bank():
    stored = rtbeam.load_bank(FIRST / "bank.h5")
    np.testing.assert_allclose(
        designer.design(FIRST / "spec.toml").weights, stored.weights, atol=1e-9
    )


def test_a_version_1_calibration_still_holds_its_gains():
    gains = rtbeam.load_calibration(FIRST / "calibration.json").response(np.array([2000.0]))
    np.testing.assert_allclose(gains[0] / gains[0, 1], [2, 1, 0.5, 1], atol=0.01)


def test_a_version_1_bank_keeps_the_engines_own_length():
    bank = rtbeam.load_bank(FIRST / "bank.h5")
    assert (bank.taps, rtbeam.Beamformer(bank, [5]).taps) == (None, 129)


@pytest.mark.parametrize("name", ["bank.h5", "spec.toml"])
def test_a_version_2_bank_and_its_spec_still_give_their_beam(name):
    bank = (rtbeam.load_bank if name == "bank.h5" else designer.design)(SECOND / name)
    beamformer = rtbeam.Beamformer(bank, [2])
    assert beamformer.taps == 49
    assert (bank.goals.gain_error_db, bank.width_from_hz.tolist()) == (0.1, [1750] * 3)
    ((low, high),) = engine_weights(beamformer, [1100, 2600])
    assert read_beam(bank, 1100, low, (2, 0)).half_power_deg > 40
    assert read_beam(bank, 2600, high, (2, 0)).half_power_deg == pytest.approx(30, abs=0.5)
    assert decibels(pattern(bank, 2600, high, toward(range(75, 86)))).max() < -35
