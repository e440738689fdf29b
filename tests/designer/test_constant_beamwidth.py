"""Constant beamwidth on lines: the published example, each objective, and what physics forbids."""

import re
from dataclasses import replace

import numpy as np
import pytest

import designer
from designer.build.plan import make_plan
from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.bank.goals import Limit
from tests.designer.specs import (
    assert_unit_gain_and_wng,
    audio,
    example,
    front_cut,
    line,
    quietly,
    steps,
)
from tools.sweep.witness import pattern, toward


def paper(looks_deg, **beam):
    beam = {"min_white_noise_gain_db": 3, **beam}
    return example("paper-radio", looks={"azimuth_deg": looks_deg}, beam=beam)


def as_solved(bank, spec):
    """The bank with the cone program's own weights, before any filters were made of them."""
    solved = make_plan(spec).method().solve_all(bank.frequencies_hz, bank.looks_deg)
    return replace(bank, weights=solved.weights)


def measured(bank, step_deg=0.05):
    """Each of `Cut`'s measures, (subbands, looks)."""
    looks_deg = bank.looks_deg[:, 0]
    cuts = [
        [front_cut(bank, hz, *beam, step_deg) for beam in zip(row, looks_deg, strict=True)]
        for hz, row in zip(bank.frequencies_hz, bank.weights, strict=True)
    ]
    return np.moveaxis(cuts, -1, 0)


@pytest.mark.parametrize(
    ("width_deg", "look_deg", "sidelobe_db", "peak_offset_deg"),
    [
        (14.5, 20, -12.2, 0.17),
        (14.5, 30, -10.2, 0.27),
        (14.5, 40, -7.2, 0.39),
        (18, 40, -12.8, 0.59),
        (22, 40, -18.8, 0.88),
        (26, 40, -24.4, 1.23),
    ],
)
def test_lowest_sidelobes_on_the_papers_array(width_deg, look_deg, sidelobe_db, peak_offset_deg):
    bank = designer.design(paper(look_deg, null_to_null_deg=width_deg), strict=True)
    _, _, widths_deg, sidelobes_db = measured(bank)
    np.testing.assert_allclose(widths_deg, width_deg, atol=1e-6)
    assert sidelobes_db.max() == pytest.approx(sidelobe_db, abs=0.2)
    np.testing.assert_allclose(bank.achieved.sidelobe_db, sidelobes_db, atol=0.05)
    assert_unit_gain_and_wng(bank, 3)
    offsets_deg = np.arange(-2, 2, 0.01)
    near = toward(look_deg + offsets_deg)
    rows = zip(bank.frequencies_hz, bank.weights[:, 0], strict=True)
    peaks_deg = offsets_deg[[pattern(bank, *row, near).argmax() for row in rows]]
    assert np.abs(peaks_deg).max() == pytest.approx(peak_offset_deg, abs=0.1)


def test_two_octaves_with_each_objective():
    spec = example("two-octave", looks={"azimuth_deg": [0, 30]})
    spec["band"]["subbands"] = 32
    robust = quietly(spec, strict=True)
    _, widths_deg, _, sidelobes_db = measured(robust, 0.1)
    # The band's lower edge needs filters designed as such, and the weights are then theirs.
    np.testing.assert_allclose(widths_deg, 25, atol=0.1)
    np.testing.assert_allclose(measured(as_solved(robust, spec), 0.1)[1], 25, atol=0.01)
    assert sidelobes_db.max() == pytest.approx(-25, abs=0.25)
    assert robust.achieved.white_noise_gain_db.min() == pytest.approx(8.2, abs=0.3)

    spec["beam"] = {"half_power_deg": 25}
    lowest = quietly(spec, strict=True)
    _, widths_deg, _, sidelobes_db = measured(lowest, 0.1)
    np.testing.assert_allclose(widths_deg, 25, atol=0.1)
    np.testing.assert_allclose(measured(as_solved(lowest, spec), 0.1)[1], 25, atol=0.01)
    assert sidelobes_db.max() == pytest.approx(-32, abs=0.5)
    assert_unit_gain_and_wng(lowest, 0)


def test_the_literal_two_step_form_is_wider_than_the_paper_reports():
    beam = {"null_to_null_deg": 15.3, "two_step": True, "reference_look_deg": 20}
    bank = quietly(paper([-20, 20, 30], **beam))
    widths_deg = measured(bank)[2]
    assert 16.5 < widths_deg.min() < widths_deg.max() < 18.5
    assert_unit_gain_and_wng(bank, 3)


def test_with_no_width_it_finds_the_narrowest():
    spec = audio(line(), 1500, 3000, steps(0, 30, 5), subbands=8, sidelobe_db=-22)
    bank = quietly(spec, strict=True)
    width_deg = bank.goals.half_power_deg
    _, widths_deg, _, sidelobes_db = measured(bank)
    np.testing.assert_allclose(measured(as_solved(bank, spec))[1], width_deg, atol=0.01)
    # The weights are those of its filters: 0.01° off at most, give or take 0.001° of rounding.
    np.testing.assert_allclose(widths_deg, width_deg, atol=0.015)
    assert sidelobes_db.max() < -21.8
    spec["beam"]["half_power_deg"] = 0.94 * width_deg
    assert not quietly(spec).achieved.met.all()


def test_a_chosen_width_is_revised_for_cells_that_the_search_passed_over(monkeypatch):
    spec = audio(line(), 1500, 3000, [0, 40, 10], sidelobe_db=-22)
    thorough = quietly(spec)
    monkeypatch.setattr("designer.constraints.probes._PROBED_LOOKS", 2)
    revised = quietly(spec, strict=True)
    assert revised.goals.half_power_deg == pytest.approx(thorough.goals.half_power_deg, rel=0.03)


def test_a_spec_with_no_beam_table_gives_a_good_bank():
    spec = audio(line(), 1500, 3000, steps(-20, 20, 4), subbands=None)
    del spec["beam"]
    bank = designer.design(spec, strict=True)
    assert bank.notes == ()
    assert bank.achieved.sidelobe_db.max() < -19.8
    assert_unit_gain_and_wng(bank, 0)


@pytest.fixture(scope="module")
def overreach():
    """Too small an array at the bottom of the band, and too sparse at the top."""
    return audio(line(), 200, 7400, [0, 20], subbands=24, half_power_deg=25, sidelobe_db=-20)


def test_where_physics_forbids_it_gives_the_nearest_beam_and_says_why(overreach):
    with pytest.warns(RtbeamWarning) as caught:
        bank = designer.design(overreach)
    assert tuple(str(warning.message) for warning in caught) == bank.notes
    limit = bank.achieved.limit[:, 1]
    assert (limit[0], limit[8], limit[-1]) == (Limit.APERTURE, Limit.NONE, Limit.GRATING_LOBES)
    assert_unit_gain_and_wng(bank, 0)
    plain = quietly(overreach | {"beam": {"method": "delay-and-sum"}})
    assert 25 < bank.achieved.half_power_deg[0, 0] < plain.achieved.half_power_deg[0, 0]

    notes = " ".join(bank.notes)
    assert "aperture" in notes
    assert "grating lobes" in notes
    low, high = re.search(r"hold with the band ([\d.]+) kHz to ([\d.]+) kHz", notes).groups()
    band = overreach["band"] | {"low_hz": 1e3 * float(low), "high_hz": 1e3 * float(high)}
    quietly(overreach | {"band": band}, strict=True)


def test_strict_makes_a_miss_an_error(overreach):
    with pytest.raises(RtbeamError, match=r"cannot be met.*aperture.*would hold"):
        designer.design(overreach | {"looks": {"azimuth_deg": 0}}, strict=True)


def test_the_width_that_it_offers_does_hold():
    spec = paper([0, 20, 40], null_to_null_deg=12, sidelobe_db=-20)
    offered = re.search(r"null_to_null_deg = (\d+(\.\d+)?)", " ".join(quietly(spec).notes))
    spec["beam"]["null_to_null_deg"] = float(offered[1])
    quietly(spec, strict=True)
    spec["beam"]["null_to_null_deg"] *= 0.94
    assert not quietly(spec).achieved.met.all()


def test_nearest_beams_are_smooth_enough_to_interpolate():
    spec = audio(line(), 300, 1500, steps(0, 8, 4), subbands=12, half_power_deg=25, sidelobe_db=-20)
    bank = quietly(spec)
    assert 0 < bank.achieved.met.mean() < 0.7
    spec["band"] |= {"low_hz": 350, "high_hz": 1450, "subbands": 11}
    between = quietly(spec | {"looks": {"azimuth_deg": 6}})
    everywhere = toward(np.arange(-90, 91))
    interpolated = bank.weights_at(between.frequencies_hz, 6)
    for hz, ours, own in zip(between.frequencies_hz, interpolated, between.weights, strict=True):
        difference = pattern(bank, hz, ours, everywhere) - pattern(bank, hz, own[0], everywhere)
        assert np.abs(difference).max() < 0.1


def test_a_wng_constraint_out_of_reach_gives_delay_and_sum():
    bank = quietly(audio(line(), 2000, 3000, half_power_deg=20, min_white_noise_gain_db=14))
    assert (bank.achieved.limit == Limit.NOISE_FLOOR).all()
    np.testing.assert_allclose(bank.weights, 1 / 12, atol=1e-9)
    assert "only 10.79 dB" in bank.notes[0]


def test_looks_too_far_apart_are_warned_of():
    with pytest.warns(RtbeamWarning, match=r"too far apart.*7\.5°"):
        designer.design(paper(steps(25, 40, 5), null_to_null_deg=14.5))


def test_nulls_are_constraints_and_so_cost_no_width():
    nulls = [-40, {"azimuth_deg": 55, "order": 1}]
    bank = quietly(audio(line(), 2000, 3000, 10, half_power_deg=20, nulls_deg=nulls), strict=True)
    np.testing.assert_allclose(measured(bank)[1], 20, atol=0.01)
    for hz, weights in zip(bank.frequencies_hz, bank.weights[:, 0], strict=True):
        assert pattern(bank, hz, weights, toward([-40, 55])).max() < 1e-6
        assert pattern(bank, hz, weights, toward([54.9, 55.1])).max() < 1e-5


def test_looks_that_sweep_through_a_null_are_marked_and_finite():
    spec = audio(line(), 2000, 3000, steps(0, 40, 10), half_power_deg=20, nulls_deg=[40])
    bank = quietly(spec)
    assert bank.achieved.met[:, 0].all()
    assert (bank.achieved.limit[:, -2:] == Limit.NULLS).all()
    assert_unit_gain_and_wng(bank, 0)
