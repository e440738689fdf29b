"""Beams over many octaves on awkward arrays, measured from the engine's impulse responses."""

import re
import tomllib

import numpy as np
import pytest

import designer
import rtbeam
from rtbeam.bank.goals import Limit
from rtbeam.report.summary import describe, summarise
from tests.designer.specs import audio, example, line, quietly, steps
from tools.sweep.audit import rejections
from tools.sweep.specs import NESTED_LINE, random_spec
from tools.sweep.witness import Reading, engine_weights, pattern, read_beam, toward


def read(bank, look_deg, frequencies_hz, elevations_deg=(-90, 90)):
    """Each of a `Reading`'s measures, over the frequencies."""
    (weights,) = engine_weights(rtbeam.Beamformer(bank, [look_deg]), frequencies_hz)
    rows = zip(frequencies_hz, weights, strict=True)
    return Reading(
        *np.transpose([read_beam(bank, *r, (look_deg, 0), elevations_deg) for r in rows])
    )


def directivity_db(bank, look_deg, frequencies_hz):
    """From the coherence of a diffuse field, sin(kd) / kd."""
    (weights,) = engine_weights(rtbeam.Beamformer(bank, [look_deg]), frequencies_hz)
    gaps_m = np.linalg.norm(bank.positions_m[:, None] - bank.positions_m, axis=-1)
    coherence = np.sinc(2 * np.multiply.outer(frequencies_hz, gaps_m) / 343)
    return -10 * np.log10(np.einsum("fa,fab,fb->f", weights.conj(), coherence, weights).real)


def follow(spec, advice):
    """Return the spec with one piece of advice taken."""
    if band := re.fullmatch(r"the band ([\d.]+) (k?)Hz to ([\d.]+) (k?)Hz", advice):
        low_hz, high_hz = (float(band[n]) * (1e3 if band[n + 1] else 1) for n in (1, 3))
        return spec | {"band": spec["band"] | {"low_hz": low_hz, "high_hz": high_hz}}
    if looks := re.fullmatch(r"looks? (\S+)°(?: to (\S+)°)?", advice):
        return spec | {"looks": {"azimuth_deg": [float(looks[1]), float(looks[2] or looks[1])]}}
    return spec | {"beam": spec["beam"] | tomllib.loads(advice)}


def test_a_nested_line_holds_30_degrees_over_speech_in_257_taps():
    beam = {"half_power_deg": 30, "sidelobe_db": -20, "widen": True, "taps": 257}
    bank = quietly(audio(NESTED_LINE, 100, 8000, steps(-10, 10, 5), subbands=None, **beam))
    assert rtbeam.Beamformer(bank, [0]).taps == 257
    frequencies_hz = np.concatenate([np.arange(100, 700, 11.0), np.linspace(700, 7800, 150)])
    for look_deg in (-10, -8.7, -2.5, 0, 6.1):
        found = read(bank, look_deg, frequencies_hz)
        np.testing.assert_allclose(found.half_power_deg[frequencies_hz >= 450], 30, atol=1)
        assert found.sidelobe_db[frequencies_hz >= 200].max() <= -19
        assert np.abs(found.gain_db).max() <= 0.2
        assert found.white_noise_gain_db.min() >= -0.3
        # It widens smoothly: toward the bottom of the band, and never by a leap.
        steps_deg = np.diff(found.half_power_deg[frequencies_hz < 450])
        assert -10 < steps_deg.min() < steps_deg.max() < 0.5
    assert 300 < bank.width_from_hz.min() <= bank.width_from_hz.max() <= 450
    assert summarise(bank)["width_from_hz"] == bank.width_from_hz.tolist()
    assert re.search(r"width +holds from [34]\d\d\.?\d? Hz", describe(bank))


def test_without_widen_the_same_beams_are_misses_and_widen_is_offered():
    spec = audio(line(8, 0.04), 500, 3000, subbands=10, half_power_deg=35, sidelobe_db=-20)
    bank, widening = quietly(spec), quietly(follow(spec, "widen = true"), strict=True)
    assert bank.width_from_hz is None
    assert "widen = true" in bank.notes[-1]
    np.testing.assert_array_equal(~bank.achieved.met, widening.achieved.widened)
    assert 0 < bank.achieved.met.sum() < 10


def test_an_empty_beam_on_a_nested_line_is_narrow_and_clean():
    bank = quietly(audio(NESTED_LINE, 100, 8000, subbands=None))
    found = read(bank, 0, np.linspace(1000, 7800, 140))
    assert found.half_power_deg.max() <= 45
    assert found.sidelobe_db.max() <= -15
    assert bank.taps <= 513


def test_an_empty_beam_on_a_short_line_keeps_its_directivity():
    spec = audio(line(8, 0.04), 300, 3400, steps(-60, 60, 10), subbands=None)
    bank, plain = quietly(spec), quietly(spec | {"beam": {"method": "delay-and-sum"}})
    frequencies_hz = np.linspace(300, 3400, 50)
    for look_deg in (0, 25, -57):
        ours, theirs = (directivity_db(b, look_deg, frequencies_hz).mean() for b in (bank, plain))
        assert ours > theirs - 2
    # At 300 Hz the array is a quarter of a wavelength long, and no beam has a sidelobe to measure.
    assert not bank.achieved.met[0, 6]
    # At 40° and 3.3 kHz the width holds only if the sidelobes start a little farther out.
    assert bank.achieved.met[bank.frequencies_hz > 550].all()
    assert np.isfinite(bank.achieved.sidelobe_db[bank.achieved.met]).all()


def test_a_beam_too_wide_to_come_down_is_not_met():
    bank = quietly(audio(line(8, 0.04), 900, 1100, half_power_deg=110, sidelobe_db=-20))
    assert not bank.achieved.met.any()
    tapered = quietly(audio(line(8, 0.04), 100, 200, method="delay-and-sum", sidelobe_db=-20))
    assert not tapered.achieved.met.any()
    assert "never falls to half power" in tapered.notes[0]


@pytest.mark.parametrize("method", ["constant-beamwidth", "minimax"])
def test_a_ring_that_minds_only_the_horizon_is_no_louder_overhead(method):
    ring = {"kind": "uca", "elements": 8, "radius_m": 0.05}
    beam = {"method": method, "half_power_deg": 60, "sidelobe_elevation_deg": [-15, 15], "taps": 65}
    bank = quietly(audio(ring, 1200, 3400, subbands=None, **beam), strict=True)
    found = read(bank, 0, np.linspace(1200, 3400, 37), (-15, 15))
    np.testing.assert_allclose(found.half_power_deg, 60, atol=3)
    assert found.loudest_db.max() <= 1


def test_where_the_width_and_the_loudness_clash_the_width_gives_way():
    bank = quietly(audio(line(8, 0.04), 1500, 2500, 65, half_power_deg=30, sidelobe_db=-15))
    found = read(bank, 65, np.linspace(1500, 2500, 21))
    assert found.loudest_db.max() <= 1
    assert found.half_power_deg[0] > 33
    assert not bank.achieved.met[0, 0]


@pytest.mark.parametrize(
    "spec",
    [
        audio(NESTED_LINE, 377.7, 8000, -10, subbands=None, half_power_deg=30, sidelobe_db=-20),
        example("two-octave", looks={"azimuth_deg": [0, 30]}),
    ],
    ids=["nested", "two-octave"],
)
def test_the_level_holds_out_to_both_edges_of_the_band(spec):
    bank = quietly(spec, strict=True)
    for look_deg in bank.looks_deg[:, 0]:
        found = read(bank, look_deg, [bank.band.low_hz, min(bank.band.high_hz, 7800)])
        assert found.sidelobe_db.max() <= bank.goals.sidelobe_db + 1


def test_a_miss_at_an_edge_marks_that_subband_though_its_centre_holds():
    spec = audio(line(), 1000, 3000, half_power_deg=25, sidelobe_db=-25)
    bank = quietly(spec)
    centre, edge = np.transpose(read(bank, 0, [bank.frequencies_hz[0], 1000]))
    assert Reading(*centre).sidelobe_db <= -24.5
    assert Reading(*centre).half_power_deg == pytest.approx(25, rel=0.02)
    assert Reading(*edge).sidelobe_db > -24 or Reading(*edge).half_power_deg > 26
    assert bank.achieved.met[:, 0].tolist() == [False, True, True, True]
    with pytest.raises(rtbeam.RtbeamError, match=r"1 of 4 cells \(1 kHz to 1.5 kHz"):
        designer.design(spec, strict=True)


def test_a_wide_first_subband_is_judged_down_to_the_bands_own_edge():
    beam = {"half_power_deg": 30, "sidelobe_db": -15, "widen": True}
    bank = quietly(audio(line(), 60, 3000, subbands=3, **beam))
    at_the_edge_db, farther_in_db = read(bank, 0, [60, 400]).sidelobe_db
    assert at_the_edge_db > -14 > farther_in_db
    assert bank.achieved.met[:, 0].tolist() == [False, True, True]


def test_a_sector_is_a_ceiling_and_meets_cells_that_exact_nulls_cannot():
    beam = {"half_power_deg": 35, "sidelobe_db": -20}
    spec = audio(line(16, 0.04), 1000, 4000, [-5, 0], subbands=16, **beam)
    ceiling, exact = (
        quietly(spec | {"beam": beam | {"nulls_deg": [{"azimuth_deg": [50, 70], **keys}]}})
        for keys in ({}, {"count": 5})
    )
    assert ceiling.achieved.met.mean() > 0.9 > exact.achieved.met.mean()
    frequencies_hz = np.linspace(1200, 4000, 101)
    (weights,) = engine_weights(rtbeam.Beamformer(ceiling, [-2.5]), frequencies_hz)
    sector = toward(np.arange(50, 70.1, 0.25))
    heard = [
        pattern(ceiling, *row, sector).max() for row in zip(frequencies_hz, weights, strict=True)
    ]
    assert 20 * np.log10(max(heard)) <= -49.5


def test_a_near_field_hides_no_sidelobe_on_a_shoulder():
    array = line(16, 0.04, focus_m=0.6)
    bank = quietly(audio(array, 2800, 3600, 10, subbands=8, half_power_deg=35, sidelobe_db=-20))
    assert bank.achieved.met.all()
    (weights,) = engine_weights(rtbeam.Beamformer(bank, [10]), [3179])
    sources_m = 0.6 * toward(np.arange(10, 90, 0.25))
    ranges_m = np.linalg.norm(sources_m[:, None] - bank.positions_m, axis=-1)
    heard = np.abs(0.6 / ranges_m * np.exp(-2j * np.pi * 3179 * ranges_m / 343) @ weights[0].conj())
    assert 20 * np.log10(heard[np.argmax(np.diff(heard) > 0) :].max()) < -19.5


def test_a_missed_cell_gives_up_width_where_that_buys_directivity():
    beam = {"half_power_deg": 80, "sidelobe_db": -12, "min_white_noise_gain_db": -20}
    bank = quietly(audio(line(4, 0.015), 200, 7000, 90, subbands=None, **beam))
    frequencies_hz = np.array([568.0])
    (weights,) = engine_weights(rtbeam.Beamformer(bank, [90]), frequencies_hz)
    behind = pattern(bank, 568, weights[0], toward(np.arange(-90, 1)))
    assert 20 * np.log10(behind.max()) < -11.5
    assert directivity_db(bank, 90, frequencies_hz) > 7  # Holding 80° leaves 6.3 dB.
    assert bank.achieved.met.mean() > 0.85


@pytest.mark.parametrize(
    "spec",
    [
        audio(line(), 700, 3000, [0, 10], subbands=8, half_power_deg=25, sidelobe_db=-20),
        audio(line(12, 0.04), 1500, 4000, steps(0, 90, 15), half_power_deg=24, sidelobe_db=-25),
        audio(line(8, 0.06), 2000, 4500, 10, subbands=6, half_power_deg=22, sidelobe_db=-30),
        random_spec(209),
    ],
    ids=["too-low", "out-to-endfire", "too-sparse", "too-small-to-widen"],
)
def test_every_piece_of_advice_holds_when_it_is_followed(spec):
    (offer,) = (note for note in quietly(spec).notes if note.startswith("The spec would hold"))
    for advice in offer.removeprefix("The spec would hold with ")[:-1].split(", or with "):
        assert quietly(follow(spec, advice)).achieved.met.all(), advice


class TestSensorErrors:
    ERRORS = line(16, 0.04, gain_error_db=0.5, phase_error_deg=3)

    @staticmethod
    def median_db(bank, frequency_hz):
        (weights,) = engine_weights(rtbeam.Beamformer(bank, [10]), [frequency_hz])
        gain_db, phase_deg = np.random.default_rng(7).normal(0, [[[0.5]], [[3]]], (2, 150, 16))
        faulty = weights * 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        return np.median([read_beam(bank, frequency_hz, w, (10, 0)).sidelobe_db for w in faulty])

    def test_the_level_holds_for_the_median_array(self):
        beam = {"half_power_deg": 25, "sidelobe_db": -26}
        robust = quietly(audio(self.ERRORS, 1500, 3000, 10, **beam), strict=True)
        ideal = quietly(audio(line(16, 0.04), 1500, 3000, 10, **beam), strict=True)
        for frequency_hz in (1500, 2222, 3000):
            assert self.median_db(robust, frequency_hz) <= -26 + 0.5
        assert self.median_db(ideal, 2222) > -26 + 1

    @pytest.mark.parametrize("beam", [{"half_power_deg": 25}, {"method": "delay-and-sum"}])
    def test_a_level_under_their_floor_is_marked_and_the_true_one_recorded(self, beam):
        bank = quietly(audio(self.ERRORS, 2400, 2600, 10, subbands=1, sidelobe_db=-36, **beam))
        assert bank.achieved.limit[0, 0] == Limit.SENSOR_ERRORS
        assert "errors" in bank.notes[0]
        assert bank.achieved.sidelobe_db[0, 0] == pytest.approx(self.median_db(bank, 2500), abs=0.8)


@pytest.mark.parametrize("seed", [0, 3, 5, 6, 10, 13, 20, 22, 23, 25, 27, 30])
def test_the_engine_bears_out_every_cell_that_is_called_met(seed):
    bank = quietly(random_spec(seed))
    assert bank.achieved.met.any()
    assert list(rejections(bank, seed)) == []


def test_that_audit_rejects_a_bank_that_claims_too_much():
    bank = quietly(audio(line(), 1000, 3000, half_power_deg=25, sidelobe_db=-25))
    bank.achieved.limit[:] = Limit.NONE
    assert {line.partition(",")[0] for line in rejections(bank)} == {"subband 0"}
