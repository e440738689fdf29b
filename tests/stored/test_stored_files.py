"""Files that a release wrote must open in every later one. Add to these; never write them anew."""

from pathlib import Path

import numpy as np

import designer
import rtbeam
from tests.support import decibels
from tools.sweep.witness import engine_weights

FIRST = Path(__file__).parent / "version1"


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
