import re

import numpy as np
import pytest

from rtbeam import RtbeamError
from rtbeam.bank.goals import Limit
from tests.designer.beams import (
    LINE,
    WALL,
    across_band,
    audio,
    design,
    narrowband,
    pattern,
    realised,
    sweep,
)
from tests.support import decibels

FLAT = {"shape": "flat", "offset_deg": [-15, 15]}


def levels_db(bank, azimuths_deg, elevations_deg=0):
    weights = bank.weights[:, 0]
    return decibels(pattern(bank, weights, bank.frequencies_hz, azimuths_deg, elevations_deg))[0]


def test_weights_are_smooth_over_an_octave():
    bank = design(LINE, audio(2000, 4000), 0, "shaped", mask=[FLAT])
    bends = np.linalg.norm(np.diff(bank.weights[:, 0], 2, axis=0), axis=1)
    assert bank.achieved.met.all()
    assert not bank.notes
    assert bends.max() < 0.1 * np.linalg.norm(bank.weights[:, 0], axis=1).min()


def test_a_planar_array_holds_a_flat_top_in_both_angles():
    mask = [FLAT | {"elevation_offset_deg": [-10, 10]}]
    bank = design(
        WALL | {"rows": 8, "columns": 8}, audio(3600, 4000, 3), 10, "shaped", 5, mask=mask
    )
    frequencies_hz = across_band(bank, 5)
    weights = realised(bank, [(10, 5)], frequencies_hz)[0]
    top = pattern(bank, weights, frequencies_hz, np.arange(-5, 26), np.arange(-5, 16))
    far = pattern(bank, weights, frequencies_hz, np.arange(-90, -35), np.arange(-90, 91, 2))
    assert np.abs(decibels(top)).max() <= 0.5
    assert decibels(far).max() <= -19.5


def test_a_vertical_line_takes_a_cosecant_in_elevation():
    array = {"positions_m": [[0, 0, 0.05 * n] for n in range(24)], "medium": "air"}
    mask = [{"shape": "cosecant", "elevation_deg": [10, 40]}]
    bank = design(array, narrowband(3400), 0, "shaped", 10, mask=mask)
    elevations_deg = np.arange(10, 41)
    wanted_db = decibels(np.sin(np.radians(10)) / np.sin(np.radians(elevations_deg)))
    assert levels_db(bank, 123, elevations_deg) == pytest.approx(wanted_db, abs=0.5)


def test_an_upper_bound_across_the_mainlobe_leaves_room_for_it():
    mask = [FLAT, {"azimuth_deg": [-90, 90], "level_db": -30}]
    bank = design(LINE, narrowband(4000), 0, "shaped", mask=mask)
    assert bank.achieved.met.all()
    assert levels_db(bank, np.arange(32, 90)).max() < -29.5


def test_a_given_transition_is_kept():
    bank = design(LINE, narrowband(4000), 0, "shaped", mask=[FLAT], transition_deg=9)
    assert levels_db(bank, np.arange(24, 90, 0.25)).max() < -19.5


def test_a_missed_mask_is_reported_with_where_and_by_how_much():
    mask = [FLAT, {"azimuth_deg": [22, 90], "level_db": -40}]
    bank = design(LINE, narrowband(4000), 0, "shaped", mask=mask)
    found = re.search(r"is ([\d.]+) dB (\w+) the mask's (\S+) dB toward (\S+)°", bank.notes[0])
    by_db, side, mask_db, azimuth_deg = float(found[1]), found[2], float(found[3]), float(found[4])
    assert bank.achieved.limit[0, 0] == Limit.MASK
    assert by_db > 0.5
    told_db = mask_db + (by_db if side == "above" else -by_db)
    told_hz = [1e3 * float(re.search(r"at ([\d.]+) kHz is", bank.notes[0])[1])]
    heard = pattern(bank, realised(bank, [0], told_hz)[0], told_hz, azimuth_deg)
    assert decibels(heard).item() == pytest.approx(told_db, abs=0.3)


def test_a_mainlobe_that_sweeps_over_a_notch_wins_and_says_so():
    mask = [FLAT, {"shape": "notch", "azimuth_deg": [50, 60]}]
    bank = design(LINE, narrowband(4000), sweep(0, 40, 40), "shaped", mask=mask)
    assert levels_db(bank, np.arange(50, 61)).max() < -49.5
    assert any("runs into a notch at look 40°" in note for note in bank.notes)


def test_the_wng_constraint_wins_over_the_mask():
    bank = design(LINE, narrowband(4000), 0, "shaped", mask=[FLAT], min_white_noise_gain_db=8)
    assert bank.achieved.white_noise_gain_db[0, 0] == pytest.approx(8, abs=0.02)
    assert bank.achieved.limit[0, 0] == Limit.MASK


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ({"shape": "flat"}, "needs its angles"),
        ({"shape": "flat", "azimuth_deg": [20, 40]}, "outside every flat.*offset_deg"),
        ({"shape": "cosecant", "azimuth_deg": [0, 40]}, "infinite at 0°"),
        ({"shape": "flatt", "offset_deg": [0, 40]}, "Did you mean 'flat'"),
        ({"azimuth_deg": [20, 40]}, "needs level_db"),
        ({"azimuth_deg": [20, 40], "level_db": 30}, "negative"),
        ({"azimuth_deg": [40, 20], "level_db": -30}, r"Write \[20, 40\]"),
        ({"u": [0.2, 2], "level_db": -30}, "between -1 and 1"),
        ({"u": [0.2, 1], "elevation_deg": 5, "level_db": -30}, "not in both"),
        ({"azimuth": [20, 40], "level_db": -30}, "azimuth_deg"),
    ],
)
def test_a_mistaken_region_is_refused(region, words):
    with pytest.raises(RtbeamError, match=words):
        design(LINE, narrowband(4000), 0, "shaped", mask=[region])
