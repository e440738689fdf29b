"""A bearing is right, or else it says how it may be wrong."""

from dataclasses import replace

import numpy as np
import pytest

from rtbeam import ArrayModel, DirectionFinder, RtbeamWarning
from rtbeam.bank.goals import Goals
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import wrap_deg
from rtbeam.spectral.stft import Stft
from tests.scenes import (
    ALL_ROUND,
    AUDIO,
    UHF,
    arrival,
    audio_bank,
    azimuth_errors_deg,
    diffuse,
    in_room,
    kraken_bank,
    station,
    steady,
    talker,
    white,
    with_errors,
)
from tests.support import plain_bank

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")

WAVELENGTH_M = 299_792_458 / UHF.center_hz


def find(bank, samples, *method, **options):
    return DirectionFinder(bank, *method, **options).find(samples)


def at_speed(bank, speed_m_s):
    return replace(bank, array=replace(bank.array, speed_m_s=speed_m_s))


@pytest.mark.parametrize("offset_hz", [200e3, 0], ids=["beside", "under"])
@pytest.mark.parametrize("drift", [0, 0.01])
def test_a_dc_offset_is_no_source_and_hides_no_station(offset_hz, drift):
    bank, count = kraken_bank(), 65_536
    offsets = 30 * white(UHF, (5,), 1) * np.linspace(1, 1 + drift, count)[:, None]
    noise = steady(bank, [], count) + offsets
    assert find(bank, noise).sources == ()
    found = find(bank, noise + station(bank, 130, offset_hz, 12e3, 12, count))
    assert azimuth_errors_deg(found.sources, [130]) < 1


def test_nor_is_the_offset_of_real_samples_in_a_band_from_0_hz():
    bank = audio_bank("ring", Band(16_000, 0, 4000))
    found = find(bank, steady(bank, [(70, 0)]) + 1000 * white(AUDIO, (8,), 1))
    assert azimuth_errors_deg(found.sources, [70]) < 1
    assert found.sources[0].power_db == pytest.approx(-3, abs=1)


def test_the_offset_is_removed_alike_however_the_stream_is_cut():
    samples = np.complex64(white(UHF, (20_000, 2), 0) + 5)
    whole, cut = (Stft(UHF, 32, blocks_dc=True) for _ in range(2))
    parts = [cut.push(block) for block in np.split(samples, [5, 40, 41, 3000, 11_111])]
    np.testing.assert_allclose(np.concatenate(parts, axis=1), whole.push(samples), atol=1e-5)


@pytest.mark.parametrize("levels_db", [[-5], [10], [5, 0]], ids=str)
def test_channels_whose_own_noise_differs_raise_no_ghost(levels_db):
    bank = kraken_bank()
    finder, noise = DirectionFinder(bank), steady(bank, [], 100_000)
    azimuths_deg = [229, 300][: len(levels_db)]
    waves = steady(bank, zip(azimuths_deg, levels_db, strict=True), 100_000, noise=0)
    for uneven_db in np.random.default_rng(0).normal(0, 1, (4, 5)):
        found = finder.find(waves + noise * 10 ** (uneven_db / 20))
        assert azimuth_errors_deg(found.sources, azimuths_deg).max() < 0.5


@pytest.mark.parametrize("top_hz", [4000, 7900])
def test_a_line_whose_positions_are_off_by_2_mm(top_hz):
    positions_m, band = layouts.ula(8, 0.25 / 7), Band(16_000, 300, top_hz)
    true = plain_bank(ArrayModel(positions_m, 343), band, ALL_ROUND)
    for seed, azimuth_deg in enumerate(np.linspace(-45, 45, 6)):
        stated_m = positions_m + np.random.default_rng(seed).normal(0, 2e-3, (8, 3))
        bank = plain_bank(ArrayModel(stated_m, 343), band, ALL_ROUND)
        found = find(bank, steady(true, [(azimuth_deg, 15)], 6000, seed))
        assert azimuth_errors_deg(found.sources, [azimuth_deg]) < 3


def sparse_line(band, azimuths_deg):
    array = ArrayModel(layouts.ula(5, 0.94 * WAVELENGTH_M), 299_792_458)
    return plain_bank(array, band, azimuths_deg)


@pytest.mark.parametrize("method", ["auto", "music"])
@pytest.mark.parametrize("azimuths_deg", [range(-80, 81, 5), range(-30, 31, 5), ALL_ROUND])
def test_every_grating_alias_is_named(azimuths_deg, method):
    bank = sparse_line(UHF, azimuths_deg)
    (source,) = find(bank, steady(bank, [(50, 10)], 8000), method).sources
    alike_deg = [50, np.degrees(np.arcsin(np.sin(np.radians(50)) - 1 / 0.94))]
    if azimuths_deg is ALL_ROUND:
        alike_deg += [180 - each for each in alike_deg]
    named_deg = [look[0] for look in (source.look, source.mirror, *source.aliases) if look]
    np.testing.assert_allclose(sorted(wrap_deg(named_deg)), sorted(wrap_deg(alike_deg)), atol=0.5)


def test_a_wide_signal_has_no_alias_where_a_narrow_one_in_the_same_band_has():
    bank = sparse_line(Band(200e6, 354e6, 514e6, UHF.center_hz), range(-80, 81, 5))
    (wide,) = find(bank, steady(bank, [(50, 10)], 8000)).sources
    assert (round(wide.azimuth_deg), wide.aliases) == (50, ())
    (narrow,) = find(bank, station(bank, 50, 5e6, 2e6, 20) + steady(bank, [], 32_768)).sources
    assert len(narrow.aliases) == 1


@pytest.mark.parametrize(
    ("bank", "apart_deg", "level_db", "errors", "method"),
    [
        (kraken_bank(), [0], -6, (0, 0), "auto"),
        (kraken_bank(), [0, 110], 10, (0.5, 3), "auto"),
        (audio_bank("line"), [0], 10, (1, 8), "auto"),
        (audio_bank("line"), [0, 40], 5, (0, 0), "srp-phat"),
    ],
    ids=["noise", "two", "channels", "biased"],
)
def test_the_truth_is_within_twice_the_uncertainty(bank, apart_deg, level_db, errors, method):
    bank = replace(bank, goals=Goals(gain_error_db=errors[0], phase_error_deg=errors[1]))
    finder, ratios = DirectionFinder(bank, method, sources=len(apart_deg)), []
    for seed, first_deg in enumerate(np.linspace(-70, 20, 30)):
        azimuths_deg = first_deg + np.array(apart_deg)
        waves = steady(bank, [(each, level_db) for each in azimuths_deg], 6000, seed, noise=0)
        found = finder.find(with_errors(bank, waves, seed) + steady(bank, [], 6000, seed))
        ratios += [
            np.abs(wrap_deg(each.azimuth_deg - azimuths_deg)).min() / each.uncertainty_deg
            for each in found.sources
        ]
    assert np.mean(np.less(ratios, 2)) >= 0.9
    # The median of an exact uncertainty's ratios is 0.67.
    assert np.median(ratios) > 0.35


@pytest.mark.parametrize("method", ["votes", "likelihood"], ids=["talker", "tone"])
def test_so_it_is_for_a_clear_sound_that_lies_off_the_centres_of_its_bins(method):
    bank = audio_bank("line")
    finder, ratios = DirectionFinder(bank, method), []
    for seed, azimuth_deg in enumerate(np.linspace(-55, 55, 20)):
        tone = np.cos(2 * np.pi * (1600 + 163 * seed) * np.arange(24_000) / 24_000)
        sound = arrival(bank, azimuth_deg, talker(seed, 24_000) if method == "votes" else tone)
        (source,) = finder.find(sound + 0.01 * steady(bank, [], 24_000, seed)).sources
        ratios.append(abs(source.azimuth_deg - azimuth_deg) / source.uncertainty_deg)
    assert np.mean(np.less(ratios, 2)) >= 0.9
    assert np.median(ratios) > 0.35


def test_a_wide_signal_22_db_under_the_noise_is_often_found_and_noise_never():
    bank, found = kraken_bank(), []
    finder = DirectionFinder(bank)
    for seed in range(20):
        assert finder.find(steady(bank, [], 65_536, seed)).sources == ()
        found += finder.find(steady(bank, [(100, -22)], 65_536, seed)).sources
    assert len(found) >= 14
    assert all(abs(each.azimuth_deg - 100) < 3 * each.uncertainty_deg for each in found)


def test_the_uncertainty_grows_toward_endfire_and_stays_finite_there():
    bank = audio_bank("line")
    found = [find(bank, steady(bank, [(each, 0)], 6000)).sources[0] for each in (0, 60, 90)]
    broadside, slanted, endfire = (source.uncertainty_deg for source in found)
    assert slanted / broadside == pytest.approx(1 / np.cos(np.radians(60)), rel=0.3)
    assert (90 - found[2].azimuth_deg) / 2 < endfire < 5


def test_channel_errors_that_the_spec_does_not_state_widen_it_too():
    bank = audio_bank("ring")
    faulty = replace(bank, goals=Goals(gain_error_db=0.5, phase_error_deg=5))
    samples = with_errors(faulty, steady(bank, [(70, 20)]), 0)
    (stated,), (unstated,) = (find(each, samples).sources for each in (faulty, bank))
    assert 0.5 < unstated.uncertainty_deg / stated.uncertainty_deg <= 1


@pytest.mark.parametrize("shape", ["ring", "panel", "scatter"])
def test_the_elevation_is_found_though_the_looks_have_only_one(shape):
    bank = audio_bank(shape)
    (source,) = find(bank, steady(bank, [((20, 30), 10)])).sources
    assert source.elevation_deg == 0
    assert abs(source.found_elevation_deg - 30) < 3 * source.elevation_uncertainty_deg < 1


def test_a_line_finds_no_elevation():
    bank = audio_bank("line")
    (source,) = find(bank, steady(bank, [(20, 10)])).sources
    assert list(source.as_json()) == ["azimuth_deg", "elevation_deg", "power_db", "uncertainty_deg"]


@pytest.mark.parametrize(
    ("shape", "speed_m_s", "phrase"),
    [
        ("ring", 1500, r"crosses the array at 1,[45]\d0 m/s"),
        ("ring", 170, r"crosses the array at 1[67]\d m/s"),
        ("scatter", 500, r"crosses the array at (49|50)\d m/s"),
        ("square", 1500, "70° or more from level"),
        ("square", 1e6, "every element at once"),
    ],
)
def test_a_wave_at_another_speed_raises_a_warning(shape, speed_m_s, phrase):
    bank = audio_bank(shape)
    with pytest.warns(RtbeamWarning, match=phrase) as warned:
        found = find(bank, steady(at_speed(bank, speed_m_s), [(35, 15)]))
    assert found.as_json()["warnings"] == [str(each.message) for each in warned]


def test_so_does_a_right_azimuth_whose_beam_would_miss_and_a_stream_says_so_once():
    bank = plain_bank(ArrayModel(layouts.uca(9, 0.2), 343), AUDIO, ALL_ROUND)
    samples = steady(at_speed(bank, 686), [(35, 15)])
    with pytest.warns(RtbeamWarning, match=r"loses \d+ dB.* 60° from level.* 68\d m/s") as warned:
        answers = list(DirectionFinder(bank).over_time(samples, 0.5))
    assert [len(warned), *(len(found.warnings) for found in answers)] == [1, 1, 1]


@pytest.mark.parametrize("shape", ["square", "line", "scatter"])
def test_rooms_and_diffuse_noise_raise_none(shape):
    bank = audio_bank(shape)
    noise = 0.02 * steady(bank, [], 24_000) + 0.1 * diffuse(bank, 24_000)
    speech = talker(0, 24_000)
    for sound in (0, in_room(bank, (35, 10), speech, 0.9, 3), arrival(bank, 35, speech)):
        assert find(bank, noise + sound).warnings == ()
