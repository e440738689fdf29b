"""Phase-mode and beamspace: the transforms that a bank stores, and the engine's mode signals."""

import numpy as np
import pytest

from designer.maths.phase_modes import mode_vectors
from rtbeam import RtbeamError
from rtbeam.model.layouts import uca
from tests.designer.beams import (
    LINE,
    RING,
    across_band,
    audio,
    design,
    narrowband,
    pattern,
    realised,
    sweep,
    white_noise_gain_db,
)
from tests.support import decibels

PAPER_RING = {"kind": "uca", "elements": 29, "radius_m": 2.1272853136, "speed_m_s": 1000}
ARC = {"kind": "arc", "elements": 8, "radius_m": 1, "reflector_deg": 0, "speed_m_s": 1000}
CARDIOIDS = RING | {"element": "cardioid"}


@pytest.mark.parametrize(
    ("keys", "row_norms", "norm"),
    [
        ({"transform": "davies"}, [6935.23, 16.38, 403.12], 11.34),
        ({"epsilon": {"9": 1.0, "6": 0.5, "1": 0.7}}, [0, 4.095, 7.485], 0.255),
    ],
)
def test_a_spec_gives_the_papers_ring(keys, row_norms, norm):
    bank = design(PAPER_RING, narrowband(1000), 0, "phase-mode", modes=23, sidelobe_db=-30, **keys)
    stored = np.sum(np.abs(bank.transform[0, [2, 5, 10]]) ** 2, axis=1)
    assert stored == pytest.approx(row_norms, rel=0.01)
    assert np.sum(np.abs(bank.weights) ** 2) == pytest.approx(norm, rel=0.02)


def test_davies_over_a_wide_band_is_finite_and_warned_of():
    bank = design(RING, audio(800, 3200), 0, "phase-mode", transform="davies", modes=7)
    assert any('Use transform = "robust"' in note for note in bank.notes)


def test_a_given_epsilon_keeps_the_wng_constraint_over_a_wide_band():
    bank = design(RING, audio(800, 3200, 24), 0, "phase-mode", epsilon={0: 0.3})
    assert np.linalg.norm(bank.weights, axis=-1).max() <= 1 + 1e-9
    assert bank.achieved.met.all()


def test_cardioids_keep_one_chebyshev_beam_over_two_octaves():
    bank = design(
        CARDIOIDS, audio(800, 3200), sweep(25, 40, 5), "phase-mode", modes=7, sidelobe_db=-25
    )
    frequencies_hz, off_deg = across_band(bank), np.arange(-180, 180)
    beam = pattern(bank, realised(bank, [33], frequencies_hz)[0], frequencies_hz, 33 + off_deg)
    scale = np.cosh(np.arccosh(10 ** (25 / 20)) / 6)
    chebyshev = np.polynomial.Chebyshev.basis(6)(scale * np.cos(np.radians(off_deg) / 2))
    assert decibels(beam - chebyshev / chebyshev.max()).max() < -45


def test_the_engines_mode_signals_are_a_virtual_line():
    bank = design(CARDIOIDS, audio(1000, 3000), 0, "phase-mode", modes=5)
    frequencies_hz, azimuths_deg = across_band(bank), np.arange(0, 360, 17)
    rows = realised(bank, [], frequencies_hz, modes=True)
    error = (
        pattern(bank, rows, frequencies_hz, azimuths_deg) - mode_vectors(5, azimuths_deg).T[:, None]
    )
    assert np.abs(error).max() < 0.02


def test_a_centre_microphone_fills_the_first_bessel_zero_in_any_wiring():
    positions_m = np.random.default_rng(4).permutation(np.vstack([uca(6, 0.0463), np.zeros(3)]))
    array = {"positions_m": positions_m.tolist(), "medium": "air"}
    zero_hz = 2.4048 * 343 / (2 * np.pi * 0.0463)
    bank = design(array, narrowband(zero_hz), 70, "phase-mode", modes=3)
    assert bank.achieved.sidelobe_db < -18


@pytest.mark.parametrize("method", ["phase-mode", "beamspace"])
def test_looks_above_the_horizon_keep_their_wng_constraint(method):
    bank = design(RING, audio(1000, 1500), [0, 10], method, elevation_deg=[0, 30, 60, 90])
    assert white_noise_gain_db(bank.weights).min() > -0.01


@pytest.mark.parametrize(
    ("array", "modes", "error"),
    [(ARC, 11, 0.0446), (ARC | {"radius_m": 1.67, "element": "patch"}, 13, 0.193)],
)
def test_a_spec_gives_the_papers_semicircles(array, modes, error):
    bank = design(array, narrowband(1000), sweep(-78, 78, 6), "beamspace", modes=modes)
    azimuths_deg = np.arange(-78, 79)
    outputs = pattern(bank, bank.transform.conj().swapaxes(0, 1), [1000], azimuths_deg)[:, 0]
    assert np.abs(outputs.T - mode_vectors(modes, azimuths_deg)).mean() == pytest.approx(
        error, abs=1e-3
    )


def test_beamspace_beams_peak_at_their_looks():
    bank = design(ARC, narrowband(1000), [-60, -20, 35], "beamspace")
    azimuths_deg = np.arange(-90, 90, 0.5)
    beams = pattern(bank, bank.weights.swapaxes(0, 1), [1000], azimuths_deg)[:, 0]
    assert azimuths_deg[np.abs(beams).argmax(axis=1)] == pytest.approx([-60, -20, 35], abs=2)


def test_a_poor_fit_is_told():
    bank = design(ARC | {"radius_m": 2}, narrowband(1000), 0, "beamspace", modes=17)
    assert any("fits a virtual line of 17 modes poorly" in note for note in bank.notes)


@pytest.mark.parametrize(
    ("array", "method", "keys", "words"),
    [
        (RING, "phase-mode", {"modes": 17}, "too many.*at most 15"),
        (RING, "phase-mode", {"modes": 8}, "odd"),
        (RING, "phase-mode", {"modes": 5, "epsilon": {4: 0.5}}, "order 4"),
        (RING, "phase-mode", {"modes": 3, "epsilon": {0: 1, 1: 1}}, "no order is left"),
        (RING, "phase-mode", {"transform": "davies", "epsilon": {0: 1}}, "robust"),
        (CARDIOIDS, "phase-mode", {"transform": "davies"}, "isotropic"),
        (LINE, "phase-mode", {}, "level ring.*beamspace"),
        (ARC, "beamspace", {"modes": 41}, "too many"),
        (ARC, "beamspace", {"fit": "B"}, "not complex-linear"),
        (ARC, "beamspace", {"sector_deg": [10, 60]}, "outside sector_deg"),
    ],
)
def test_what_cannot_work_is_refused(array, method, keys, words):
    with pytest.raises(RtbeamError, match=words):
        design(array, narrowband(1000), 0, method, **keys)
