"""Searching a wave's speed with its bearing."""

from dataclasses import replace

import numpy as np
import pytest

from rtbeam import ArrayModel, DirectionFinder, RtbeamError, RtbeamWarning
from rtbeam.model import layouts
from rtbeam.model.band import Band
from tests.scenes import ALL_ROUND, arrival, audio_bank, steady, white
from tests.support import plain_bank

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")

BAND = Band(20, 0.5, 2)
# Nine stations over 20 km of hills. Their spec has the speed of sound, as if none were known.
STATIONS_M = np.random.default_rng(0).uniform(-1, 1, (9, 3)) * [1e4, 1e4, 100]
BANK = plain_bank(ArrayModel(STATIONS_M, 343), BAND, ALL_ROUND)
SPEEDS_M_S = (3000, 30_000)


def wave(azimuth_deg, speed_m_s, signal, bank=BANK):
    """Stations stand 20 m from where they are said to, and the wave comes up through 6 km/s."""
    places_m = bank.positions_m + np.random.default_rng(1).normal(0, 20, bank.positions_m.shape)
    in_rock_m_s = min(speed_m_s, 6000)
    look = azimuth_deg, -np.degrees(np.arccos(in_rock_m_s / speed_m_s))
    return arrival(replace(bank, array=ArrayModel(places_m, in_rock_m_s)), look, signal)


def rumble(count, seed=1):
    return 2 * white(BAND, (count,), seed)


def quake(count):
    times_s = np.arange(count) / 20 - count / 50
    return 5 * rumble(count) * (times_s > 0) * np.exp(-np.abs(times_s) / 2)


def find(samples, speeds_m_s=SPEEDS_M_S, bank=BANK):
    return DirectionFinder(bank, speeds_m_s=speeds_m_s).find(
        samples + steady(bank, [], len(samples))
    )


@pytest.mark.parametrize("signal", [rumble, quake])
@pytest.mark.parametrize("seconds", [20, 200])
def test_a_wave_at_15_km_s_on_an_array_20_km_across(signal, seconds):
    found = find(wave(117, 15_000, signal(20 * seconds)))
    (source,) = found.sources
    assert source.look == (pytest.approx(117, abs=2), 0)
    assert source.speed_m_s == pytest.approx(15_000, rel=0.05)
    assert abs(source.speed_m_s - 15_000) < 4 * source.speed_uncertainty_m_s < 3000
    assert source.found_elevation_deg is None
    row, column = np.unravel_index(found.map.power_db.argmax(), found.map.power_db.shape)
    assert found.map.azimuths_deg[column] == pytest.approx(117, abs=8)
    assert found.map.speeds_m_s[row] == pytest.approx(15_000, rel=0.15)


def test_two_phases_from_one_azimuth_are_told_apart_by_their_speeds():
    samples = wave(250, 14_000, rumble(6000)) + wave(250, 4000, 0.7 * rumble(6000, 2))
    found = [(each.azimuth_deg, each.speed_m_s) for each in find(samples).sources]
    np.testing.assert_allclose(
        sorted(found, key=lambda each: each[1]), [(250, 4000), (250, 14_000)], rtol=0.02
    )


def test_noise_has_no_speed():
    assert find(np.zeros((4000, 9))).sources == ()


@pytest.mark.parametrize("speeds_m_s", [(4000, 13_000), (4000, 6000), (18_000, 30_000)])
def test_a_wave_outside_the_range_raises_a_warning(speeds_m_s):
    with pytest.warns(RtbeamWarning, match="Widen speeds_m_s"):
        find(wave(117, 15_000, rumble(4000)), speeds_m_s)


def test_so_does_a_window_that_a_wave_takes_most_of_to_cross():
    with pytest.warns(RtbeamWarning, match="too short"):
        find(wave(117, 8000, rumble(200)))


def test_each_alias_of_a_tone_has_its_own_speed():
    square_m = layouts.ura(3, 3, 4000, 4000)[:, [1, 2, 0]]
    bank = plain_bank(ArrayModel(square_m, 343), BAND, ALL_ROUND)
    tone = 3 * np.sin(2 * np.pi * np.arange(4000) / 20)
    (source,) = find(wave(0, 10_000, tone, bank), (4500, 30_000), bank).sources
    # At 1 Hz the plane repeats every 0.25 s/km, so 0.1 s/km is also −0.15.
    named = zip(
        [source.look, *source.aliases], [source.speed_m_s, *source.alias_speeds_m_s], strict=True
    )
    along_x = sorted(1000 * np.cos(np.radians(look[0])) / speed_m_s for look, speed_m_s in named)
    np.testing.assert_allclose(along_x, [-0.15, 0.1], atol=0.005)


@pytest.mark.parametrize(
    ("shape", "speeds_m_s", "message"),
    [
        ("line", (300, 600), "lie on a line"),
        ("panel", (300, 600), "lie on a line"),
        ("ring", (600, 300), "the lower first"),
        ("ring", (0, 300), "positive"),
        ("ring", 300, "two"),
    ],
)
def test_mistakes_are_refused(shape, speeds_m_s, message):
    with pytest.raises(RtbeamError, match=message):
        DirectionFinder(audio_bank(shape), speeds_m_s=speeds_m_s)
