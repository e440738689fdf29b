"""Minimax against Dolph-Chebyshev, which is the proven optimum on a half-wavelength line."""

import numpy as np
import pytest
from scipy.signal.windows import chebwin

import designer
from rtbeam import RtbeamError
from rtbeam.bank.goals import Limit
from tests.designer.specs import assert_unit_gain_and_wng, audio, line, quietly
from tools.sweep.witness import pattern, toward

HALF_WAVE = line(21, 343 / 2000 / 2)


def at_2_khz(look_deg=0, **beam):
    return audio(HALF_WAVE, 1999, 2001, look_deg, subbands=1, method="minimax", **beam)


@pytest.mark.parametrize("level_db", [50, 60])
def test_a_chebyshev_width_gives_the_chebyshev_weights(level_db):
    scale = np.cosh(np.arccosh(10 ** (level_db / 20)) / 20)
    null_deg = np.degrees(np.arcsin(2 / np.pi * np.arccos(np.cos(np.pi / 40) / scale)))
    bank = designer.design(at_2_khz(null_to_null_deg=2 * null_deg), strict=True)
    taper = chebwin(21, level_db)
    np.testing.assert_allclose(bank.weights[0, 0], taper / taper.sum(), atol=2e-4)
    assert bank.achieved.sidelobe_db.item() == pytest.approx(-level_db, abs=0.3)


def test_sidelobes_from_an_angle_leave_the_mainlobe_free():
    bank = designer.design(at_2_khz(sidelobe_from_deg=8), strict=True)
    scale = 1 / np.cos(np.pi / 2 * np.sin(np.radians(8)))
    chebyshev_db = -20 * np.log10(np.cosh(20 * np.arccosh(scale)))
    assert bank.achieved.sidelobe_db.item() == pytest.approx(chebyshev_db, abs=0.1)


def test_a_higher_min_wng_costs_sidelobes():
    free = designer.design(at_2_khz(null_to_null_deg=24))
    held = designer.design(at_2_khz(null_to_null_deg=24, min_white_noise_gain_db=12.3))
    assert free.achieved.white_noise_gain_db.item() < 12
    assert_unit_gain_and_wng(held, 12.3)
    assert held.achieved.sidelobe_db.item() > free.achieved.sidelobe_db.item() + 3


def test_a_mask_is_met_with_every_upper_bound_equally_far_below():
    mask = [
        {"shape": "flat", "azimuth_deg": [-10, 10]},
        {"shape": "sidelobe", "azimuth_deg": [20, 90], "level_db": -20},
        {"shape": "sidelobe", "azimuth_deg": [-90, -20], "level_db": -30},
    ]
    bank = designer.design(at_2_khz(mask=mask), strict=True)

    def levels_db(first, last):
        directions = toward(np.arange(first, last + 0.01, 0.1))
        return 20 * np.log10(pattern(bank, 2000, bank.weights[0, 0], directions))

    assert np.abs(levels_db(-10, 10)).max() <= 0.5
    right_db, left_db = levels_db(20, 90).max(), levels_db(-90, -20).max()
    assert right_db < -20
    assert left_db == pytest.approx(right_db - 10, abs=0.5)


def test_a_mask_on_a_grid_with_a_null():
    grid = {"kind": "ura", "rows": 8, "columns": 8, "spacing_m": 0.085}
    mask = [{"shape": "flat", "offset_deg": [-8, 8], "elevation_offset_deg": [-8, 8]}]
    beam = {"method": "minimax", "mask": mask, "sidelobe_db": -15, "nulls_deg": [[55, 10]]}
    beam["transition_deg"] = 20
    bank = designer.design(audio(grid, 1999, 2001, 5, subbands=1, **beam), strict=True)
    top = toward(*np.meshgrid(np.arange(-3, 14), np.arange(-8, 9)))
    assert np.abs(20 * np.log10(pattern(bank, 2000, bank.weights[0, 0], top))).max() <= 0.5
    assert pattern(bank, 2000, bank.weights[0, 0], toward(55, 10)) < 1e-6
    assert bank.achieved.sidelobe_db.item() < -15


def test_an_impossible_mask_is_reported_with_where_and_by_how_much():
    mask = [
        {"shape": "flat", "azimuth_deg": [-10, 10]},
        {"shape": "sidelobe", "azimuth_deg": [13, 90], "level_db": -60},
    ]
    bank = quietly(at_2_khz(mask=mask))
    assert bank.achieved.limit.item() == Limit.MASK
    assert_unit_gain_and_wng(bank, 0)
    assert "mask is not met" in bank.notes[0]
    assert " dB " in bank.notes[0]


@pytest.mark.parametrize(
    ("beam", "phrase"),
    [({}, "needs a width"), ({"half_power_deg": 9, "sidelobe_db": -20}, "constant-beamwidth")],
)
def test_keys_that_do_not_go_together(beam, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        designer.design(at_2_khz(**beam))
