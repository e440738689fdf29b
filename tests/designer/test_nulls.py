import numpy as np
import pytest

import designer
from rtbeam import RtbeamError, RtbeamWarning, load_bank
from rtbeam.bank.goals import Limit
from rtbeam.model.nulls import Null
from rtbeam.model.suppression import Sector
from tests.designer.beams import (
    LINE,
    RING,
    WALL,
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

FLAT = [{"shape": "flat", "offset_deg": [-8, 8]}]


@pytest.mark.parametrize(
    ("array", "method", "keys"),
    [
        (LINE, "delay-and-sum", {"taper": "hamming"}),
        (LINE, "shaped", {"mask": FLAT}),
        (LINE, "beamspace", {}),
        (RING, "phase-mode", {}),
        (RING, "max-directivity", {}),
    ],
)
def test_nulls_are_50_db_deep_between_looks_and_between_subbands(array, method, keys):
    nulls = [-50, {"azimuth_deg": [60, 66]}]
    bank = design(array, audio(1500, 3000), sweep(-10, 10, 5), method, nulls_deg=nulls, **keys)
    frequencies_hz = np.linspace(1500, 3000, 151)
    weights = realised(bank, [-7.5, 2.5, 8.9, 4.5], frequencies_hz)
    assert decibels(pattern(bank, weights, frequencies_hz, [-50, *range(60, 67)])).max() < -50
    np.testing.assert_allclose(pattern(bank, weights[1], frequencies_hz, 2.5), 1, atol=2e-3)


def test_every_way_to_write_a_null():
    entries = [
        40,
        [-40, 10],
        {"azimuth_deg": 40, "order": 1},
        {"azimuth_deg": [350, 10], "count": 3},
    ]
    bank = design(WALL, narrowband(4000), 70, "delay-and-sum", 30, nulls_deg=entries)
    sector = (Null(350, 30), Null(360, 30), Null(370, 30))
    assert bank.nulls == (Null(40, 30, 1), Null(-40, 10), *sector)


def test_a_sector_may_span_both_angles():
    patch = {"azimuth_deg": [40, 50], "elevation_deg": [0, 10], "depth_db": -45}
    bank = design(WALL, narrowband(4000), -10, "delay-and-sum", nulls_deg=[patch])
    inside = pattern(bank, bank.weights[:, 0], [4000], np.arange(40, 51), np.arange(11))
    assert decibels(inside).max() < -45


@pytest.mark.parametrize("order", [0, 1, 2])
def test_each_derivative_flattens_the_null_by_one_power(order):
    null = {"azimuth_deg": 35, "order": order}
    bank = design(LINE, narrowband(3000), 0, "delay-and-sum", nulls_deg=[null])
    ((near, twice),) = np.abs(pattern(bank, bank.weights[:, 0], [3000], [35.3, 35.6]))
    assert np.log2(twice / near) == pytest.approx(order + 1, abs=0.1)


def test_nulls_that_degrade_the_beam_are_warned_of_and_marked():
    line = {"kind": "ula", "elements": 21, "spacing_m": 0.5, "speed_m_s": 1000}
    nulls = np.degrees(np.arcsin(np.linspace(0.22, 0.36, 8))).tolist()
    beam = {"method": "delay-and-sum", "sidelobe_db": -40, "nulls_deg": nulls}
    spec = {"array": line, "band": narrowband(1000), "looks": {"azimuth_deg": 0}, "beam": beam}
    with pytest.warns(RtbeamWarning, match="nulls degrade the beam|The nulls raise them"):
        bank = designer.design(spec)
    assert any("nulls degrade the beam" in note for note in bank.notes)
    assert bank.achieved.limit[0, 0] == Limit.NULLS


def test_a_range_of_looks_may_sweep_through_a_null():
    bank = design(LINE, audio(2000, 4000), sweep(-40, 40, 5), "delay-and-sum", nulls_deg=[20])
    is_marked = (bank.achieved.limit == Limit.NULLS).all(axis=0)
    assert bank.looks_deg[is_marked, 0].tolist() == [20]
    frequencies_hz = across_band(bank)
    beside, upon = realised(bank, [12.5, 20], frequencies_hz)
    assert decibels(pattern(bank, beside, frequencies_hz, 20)).max() < -50
    np.testing.assert_allclose(pattern(bank, upon, frequencies_hz, 20), 1, atol=2e-3)


@pytest.mark.parametrize(
    ("nulls", "words"),
    [
        ([20], "look 20° lies on the null at 20°"),
        ([380], "lies on the null"),
        ([160], "lies on the null at 160°.*cannot tell them apart"),
        ([{"azimuth_deg": [15, 30]}], "lies on the nulls from"),
        (list(range(-85, -5, 5)), "16 nulls.*at most 15"),
        ([{"azimuth_deg": a, "order": 3} for a in (-60, -40, -20, 0)], "16 nulls"),
        ([[10, 95]], "between -90 and 90"),
        ([[1, 2, 3]], "is not a null"),
        ([True], "is not a null"),
        ([float("nan")], "finite"),
        ([{"azimuth_deg": [40, 50], "order": 1}], "point null"),
        ([{"azimuth_deg": 40, "count": 3}], "need a sector"),
        ([{"azimuth_deg": [1e308, 50]}], "not angles"),
        ([{"azimuth": 40}], "azimuth_deg"),
    ],
)
def test_impossible_nulls_are_refused(nulls, words):
    with pytest.raises(RtbeamError, match=words):
        design(LINE, audio(1000, 4000), [-10, 20], "delay-and-sum", nulls_deg=nulls)


def test_a_sector_costs_less_at_low_frequency_than_exact_nulls_would(tmp_path):
    band, sector = audio(600, 4000, 17), {"azimuth_deg": [45, 55]}
    design(LINE, band, 10, "delay-and-sum", nulls_deg=[sector]).save(tmp_path / "bank.h5")
    bank = load_bank(tmp_path / "bank.h5")
    assert (bank.nulls, bank.sectors) == ((), (Sector(45, 55, 0, 0, -50),))
    exact = design(LINE, band, 10, "delay-and-sum", nulls_deg=[sector | {"count": 5}])
    frequencies_hz = across_band(bank)
    weights, exact_weights = (realised(b, [10], frequencies_hz)[0] for b in (bank, exact))
    assert decibels(pattern(bank, weights, frequencies_hz, np.arange(45, 55.1, 0.5))).max() < -50
    assert white_noise_gain_db(weights[0]) > white_noise_gain_db(exact_weights[0]) + 5
