import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbeam import ArrayModel, RtbeamError
from rtbeam.doa.finder import DirectionFinder
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import separation_deg
from tests.scenes import (
    ALL_ROUND,
    SHAPES,
    arrival,
    audio_bank,
    azimuth_errors_deg,
    diffuse,
    in_room,
    kraken_bank,
    radio_bank,
    steady,
    talker,
    white,
)
from tests.support import plain_bank

METHODS = ["auto", "votes", "likelihood", "srp-phat", "capon", "music"]


def sources_in(bank, samples, *method, **options):
    return DirectionFinder(bank, *method, **options).find(samples).sources


@pytest.mark.parametrize("method", METHODS)
def test_every_method_finds_azimuth_and_elevation_between_the_looks(method):
    bank = audio_bank("scatter", elevations_deg=range(-60, 61, 30))
    (source,) = sources_in(bank, steady(bank, [((123.4, -21.7), 15)]), method)
    assert separation_deg(source.look, (123.4, -21.7)) < 0.5


@pytest.mark.parametrize("shape", SHAPES)
def test_two_steady_sources_are_counted_and_ranked(shape):
    bank = audio_bank(shape)
    raised_deg = 0 if shape == "line" else 25
    found = sources_in(bank, steady(bank, [((-25, 0), 10), ((20, raised_deg), 16)], 32_000))
    assert azimuth_errors_deg(found, [20, -25]).max() < 2.5
    assert azimuth_errors_deg(found[:1], [20]) < 2.5
    assert [source.elevation_deg for source in found] == [0, 0]
    # The band holds 3700 / 8000 of each source's white spectrum.
    expected_db = np.array([16, 10]) + 10 * np.log10(3700 / 8000)
    np.testing.assert_allclose([source.power_db for source in found], expected_db, atol=1)


@pytest.mark.parametrize("shape", SHAPES)
def test_three_talkers_in_a_room(shape):
    bank, azimuths_deg = audio_bank(shape), [-48, 3, 46]
    elevations_deg = [0, 0, 0] if shape == "line" else [10, 30, 20]
    looks = zip(azimuths_deg, elevations_deg, strict=True)
    samples = sum(in_room(bank, look, talker(seed)) for seed, look in enumerate(looks))
    found = DirectionFinder(bank).find(samples + steady(bank, [], 48_000, noise=0.02))
    assert found.method == "votes"
    assert azimuth_errors_deg(found.sources, azimuths_deg).max() < 6


@pytest.mark.parametrize("shape", ["ring", "line"])
def test_the_echoes_of_a_steady_source_are_not_sources(shape):
    bank = audio_bank(shape)
    samples = in_room(bank, (35, 0), white(bank.band, (32_000,), 0))
    assert azimuth_errors_deg(sources_in(bank, samples), [35]) < 3


def test_a_steady_source_does_not_pull_a_talker():
    bank = audio_bank("ring")
    samples = arrival(bank, (20, 25), 10 * talker(0)) + steady(bank, [(-35, 20)], 48_000)
    assert azimuth_errors_deg(sources_in(bank, samples), [20, -35]).max() < 1


@pytest.mark.parametrize("shape", SHAPES)
def test_noise_and_silence_hold_no_source(shape):
    bank = audio_bank(shape)
    finder, noise = DirectionFinder(bank), steady(bank, [])
    bursts = np.where(np.arange(16_000) % 4000 < 700, 1, 0.03)[:, None]
    uneven = np.geomspace(0.5, 2, bank.channels)
    for samples in (noise, noise * uneven, noise * bursts, noise + 10 * diffuse(bank), 0 * noise):
        assert finder.find(samples).sources == ()


@pytest.mark.parametrize("method", METHODS)
def test_silence_holds_no_source_even_when_some_are_asked_for(method):
    found = DirectionFinder(audio_bank("square"), method, sources=2).find(np.zeros((4000, 4)))
    assert found.sources == ()
    assert np.isfinite(found.map.power_db).all()


@pytest.mark.parametrize("shape", ["square", "ring"])
@pytest.mark.parametrize("scale", [1e-7, 1e6])
def test_a_noiseless_source_is_one_source_at_any_scale(shape, scale):
    bank = audio_bank(shape)
    samples = scale * steady(bank, [((200, 30), 0)], noise=0)
    assert azimuth_errors_deg(sources_in(bank, samples), [200]) < 0.1


@pytest.mark.parametrize("error", [0, 0.1])
def test_a_weak_source_is_found_between_jammers_30_db_up(error):
    bank = radio_bank()
    samples = steady(bank, [(20.5, 0), (-30, 30), (-5, 30)])
    samples *= 1 + error * white(bank.band, (16,), 5)
    assert azimuth_errors_deg(sources_in(bank, samples), [20.5, -30, -5]).max() < 0.3


@pytest.mark.parametrize("method", ["auto", "music"])
def test_sources_half_a_beamwidth_apart_are_resolved(method):
    bank = radio_bank()
    found = sources_in(bank, steady(bank, [(10, 10), (13, 10)]), method)
    assert azimuth_errors_deg(found, [10, 13]).max() < 0.1


@pytest.mark.parametrize("level_db", [10, 30])
def test_two_wide_sources_on_four_microphones_raise_no_ghost(level_db):
    bank = plain_bank(ArrayModel(layouts.uca(4, 0.032), 343), Band(16_000, 80, 8000), ALL_ROUND)
    finder = DirectionFinder(bank)
    for pair_deg in ((20, 290), (20, 110), (0, 90), (30, 90), (45, 200), (10, 76)):
        found = finder.find(steady(bank, [(each, level_db) for each in pair_deg], 32_000)).sources
        assert azimuth_errors_deg(found, pair_deg).max() < 1


def test_two_equal_sources_are_not_taken_for_one_between_them():
    bank = kraken_bank()
    finder = DirectionFinder(bank)
    for seed in (0, 54, 222):  # In the last two, the second source starts on the first.
        rng = np.random.default_rng(seed)
        azimuths_deg = rng.uniform(0, 360) + np.array([0, rng.uniform(25, 70)])
        samples = steady(bank, [(each, 12) for each in azimuths_deg], 8192, seed)
        assert azimuth_errors_deg(finder.find(samples).sources, azimuths_deg).max() < 1


def test_a_jammer_outside_the_looks_is_neither_reported_nor_in_the_way():
    bank = radio_bank()
    found = sources_in(bank, steady(bank, [(20, 0), (60, 30)]))
    assert azimuth_errors_deg(found, [20]) < 0.1


@pytest.mark.parametrize("shape", ["square", "line"])
def test_sources_in_different_bands(shape):
    bank = audio_bank(shape)
    low, high = (audio_bank(shape, Band(16_000, *hz)) for hz in ((800, 2000), (2400, 3800)))
    samples = steady(low, [(20, 25)]) + steady(high, [(-45, 25)], seed=1)
    assert azimuth_errors_deg(sources_in(bank, samples), [20, -45]).max() < 1


@pytest.mark.parametrize("second_rad", [0.77, 1.17], ids=["distinct", "coherent"])
def test_two_tones(second_rad):
    bank, clock = audio_bank("ring"), np.arange(16_000)
    samples = arrival(bank, 20, 10 * np.sin(1.17 * clock)) + steady(bank, [])
    samples += arrival(bank, 320, 10 * np.sin(second_rad * clock + 1))
    assert azimuth_errors_deg(sources_in(bank, samples), [20, 320]).max() < 1


def test_a_narrow_band_on_a_small_radio_ring():
    band = Band(2.4e6, 433.99e6, 434.015e6, center_hz=433.9e6)
    bank = plain_bank(ArrayModel(layouts.uca(5, 0.2), 299_792_458), band, ALL_ROUND)
    found = sources_in(bank, steady(bank, [(77, 15), (190, 10)], 100_000))
    assert azimuth_errors_deg(found, [77, 190]).max() < 1


@pytest.mark.parametrize("method", ["auto", "srp-phat", "capon", "music"])
def test_one_source_at_10_db_is_within_twice_the_cramer_rao_bound(method):
    bank, count, snr, azimuth_rad = radio_bank(), 2048, 10.0, np.radians(17.3)
    # Stoica and Nehorai's bound, summed over the record's own independent frequencies.
    hz = 1.3e9 + np.fft.fftfreq(count, 1 / 250e6)
    slopes = np.outer(2 * np.pi * hz[abs(hz - 1.3e9) <= 1e8] / 299_792_458, bank.positions_m[:, 1])
    information = 2 * np.sum((slopes * np.cos(azimuth_rad)) ** 2) * snr / (1 + 1 / (16 * snr))
    finder = DirectionFinder(bank, method, sources=1)
    errors_deg = [
        azimuth_errors_deg(finder.find(steady(bank, [(17.3, 10)], count, seed)).sources, [17.3])
        for seed in range(40)
    ]
    ratio = np.sqrt(np.mean(np.square(errors_deg))) / np.degrees(information**-0.5)
    assert 0.7 < ratio < 2


def test_a_mirror_image_within_the_looks_is_named():
    array = ArrayModel(layouts.ula(8, 0.04), 343)
    bank = plain_bank(array, Band(16_000, 300, 4000), ALL_ROUND)
    finder = DirectionFinder(bank)
    (source,) = finder.find(steady(bank, [(150, 10)])).sources
    np.testing.assert_allclose([source.look, source.mirror], [(30, 0), (150, 0)], atol=0.2)
    assert "line" in finder.ambiguity
    assert "below" in DirectionFinder(audio_bank("ring")).ambiguity
    assert DirectionFinder(audio_bank("scatter")).ambiguity is None


@pytest.mark.parametrize(
    ("azimuths_deg", "true_deg", "named_deg"),
    [(range(-180, 180, 5), 270, -90), (range(300, 421, 5), 350, -10), ([0], 100, 100)],
)
def test_azimuths_are_named_as_the_looks_name_them(azimuths_deg, true_deg, named_deg):
    ring = audio_bank("ring")
    bank = plain_bank(ring.array, ring.band, azimuths_deg)
    (source,) = sources_in(bank, steady(bank, [(true_deg, 10)]))
    assert source.azimuth_deg == pytest.approx(named_deg, abs=0.2)


@pytest.mark.parametrize(
    ("order", "elevations_deg", "look"), [([0, 1, 2], [-30, 30], (33, 0)), ([0, 2, 1], 0, (0, 33))]
)
def test_a_line_reports_one_plain_direction_of_its_cone(order, elevations_deg, look):
    array = ArrayModel(layouts.ula(8, 0.04)[:, order], 343)
    bank = plain_bank(array, Band(16_000, 300, 4000), range(-90, 91, 10), elevations_deg)
    (source,) = sources_in(bank, steady(bank, [(look, 10)]))
    assert separation_deg(source.look, look) < 0.2


@settings(max_examples=15)
@given(st.floats(-360, 360), st.floats(15, 90), st.integers(0, 1000))
def test_any_direction_above_any_flat_array(azimuth_deg, elevation_deg, seed):
    positions_m = np.random.default_rng(seed).uniform(-0.12, 0.12, (7, 3)) * [1, 1, 0]
    bank = plain_bank(ArrayModel(positions_m, 343), Band(8000, 500, 3000), ALL_ROUND, [0, 45, 90])
    (source,) = sources_in(bank, steady(bank, [((azimuth_deg, elevation_deg), 20)], 4000, seed))
    assert separation_deg(source.look, (azimuth_deg, elevation_deg)) < 0.7


def test_dead_channels_and_stray_values_do_no_harm():
    bank = audio_bank("ring")
    samples = steady(bank, [(40, 10), (200, 10)])
    samples[:, 3] = 0
    samples[[5, 900, 7000], [0, 1, 2]] = np.nan, np.inf, 1e30
    assert azimuth_errors_deg(sources_in(bank, samples), [40, 200]).max() < 0.5


def test_bearings_over_time_and_their_maps():
    bank = audio_bank("ring")
    parts = [steady(bank, sources, 8000) for sources in ([(40, 10)], [], [(250, 10)])]
    first, quiet, last = DirectionFinder(bank).over_time(np.vstack(parts), every_s=0.5)
    assert azimuth_errors_deg(first.sources + quiet.sources + last.sources, [40, 250]).max() < 0.5
    np.testing.assert_allclose([first.time_s, last.time_s], [0.25, 1.25], atol=0.02)
    assert last.map.azimuths_deg[np.argmax(last.map.power_db)] == pytest.approx(250, abs=5)


def test_a_long_recording_is_kept_as_an_even_sample(monkeypatch):
    monkeypatch.setattr("rtbeam.spectral.covariance._MOST_KEPT_NUMBERS", 100_000)
    bank = audio_bank("square")
    turns = [arrival(bank, look, talker(look)) for look in (10, 130, 250)]
    samples = np.vstack(turns) + steady(bank, [], 144_000, noise=0.01)
    found = DirectionFinder(bank).find_in_blocks(np.array_split(samples.astype("f4"), 50))
    assert azimuth_errors_deg(found.sources, [10, 130, 250]).max() < 2


@pytest.mark.parametrize(
    ("options", "samples", "message"),
    [
        ({"method": "musik"}, None, "Did you mean 'music'"),
        ({"method": "music", "sources": 4}, None, "1 to 3 sources"),
        ({"sources": 0}, None, "not 0"),
        ({"method": "music", "modes": True}, None, "phase-mode"),
        ({"band_hz": (500, 9000)}, None, "does not fit"),
        ({"frame_samples": 7}, None, "even number"),
        ({}, np.zeros((1000, 3)), r"\(time, 4\)"),
        ({}, np.zeros((1000, 4), complex), "are complex"),
        ({}, np.zeros((5, 4)), "needs at least 16"),
        ({}, np.zeros((0, 4)), "has 0 samples"),
    ],
)
def test_mistakes_are_refused(options, samples, message):
    with pytest.raises(RtbeamError, match=message):
        DirectionFinder(audio_bank("square"), **options).find(samples)
