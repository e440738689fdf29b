"""A bearing for each signal in the band."""

import numpy as np
import pytest

from rtbeam import DirectionFinder, RtbeamError, RtbeamWarning
from rtbeam.model.directions import wrap_deg
from tests.scenes import (
    UHF,
    arrival,
    audio_bank,
    azimuth_errors_deg,
    kraken_bank,
    station,
    steady,
)

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")

BANK, COUNT = kraken_bank(), 32_768
TIMES_S = np.arange(COUNT) / UHF.sample_rate_hz
NOISE = steady(BANK, [], COUNT)


def carriers_in(samples, *method, bank=BANK, **options):
    found = DirectionFinder(bank, *method, carriers=True, **options).find(samples)
    return sorted(found.sources, key=lambda source: source.frequency_hz)


def assert_found(sources, azimuths_deg, offsets_hz):
    found_hz = [source.frequency_hz - UHF.center_hz for source in sources]
    np.testing.assert_allclose(found_hz, offsets_hz, atol=3e3)
    found_deg = [source.azimuth_deg for source in sources]
    assert np.abs(wrap_deg(np.subtract(found_deg, azimuths_deg))).max() < 2


def random_stations(seed, count, level_db):
    rng = np.random.default_rng(seed)
    offsets_hz = np.sort(rng.choice(np.arange(-950e3, 951e3, 25e3), count, replace=False))
    azimuths_deg = rng.uniform(0, 360, count)
    pairs = zip(azimuths_deg, offsets_hz, strict=True)
    samples = sum(station(BANK, *pair, 12e3, level_db, seed=seed) for pair in pairs)
    return samples + NOISE, azimuths_deg, offsets_hz


def sent(azimuth_deg, offset_hz, envelope):
    return arrival(BANK, azimuth_deg, envelope * np.exp(2j * np.pi * offset_hz * TIMES_S))


@pytest.mark.parametrize(("seed", "level_db"), [(0, 6), (1, 6), (2, 29), (3, 45)])
def test_twice_as_many_carriers_as_antennas(seed, level_db):
    samples, *truth = random_stations(seed, 10, level_db)
    assert_found(carriers_in(samples), *truth)


@pytest.mark.parametrize("seed", range(4))
def test_unasked_several_carriers_raise_no_ghost(seed):
    samples, azimuths_deg, _ = random_stations(seed, 4, 25)
    found = DirectionFinder(BANK).find(samples).sources
    assert azimuth_errors_deg(found, azimuths_deg).max() < 1
    assert found[0].frequency_hz is None


def test_unasked_a_tone_has_its_power_wherever_it_lies_between_the_bins():
    for offset_hz in np.linspace(1e5, 1.07e5, 4):
        (source,) = DirectionFinder(BANK).find(sent(70, offset_hz, 1) + NOISE).sources
        assert source.power_db == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("width_hz", np.linspace(1.9e6, 2e6, 6))
def test_unasked_noise_holds_no_source_however_many_bins_the_band_has(width_hz):
    finder = DirectionFinder(BANK, band_hz=(UHF.high_hz - width_hz, UHF.high_hz))
    for seed in range(8):
        assert finder.find(steady(BANK, [], 16_384, seed)).sources == ()


def test_unasked_it_says_when_carriers_would_find_more():
    samples = NOISE + sum(station(BANK, 77, hz, 12e3, 25) for hz in (-1e5, 3e5))
    with pytest.warns(RtbeamWarning, match="2 separate signals. Give carriers=True"):
        assert azimuth_errors_deg(DirectionFinder(BANK).find(samples).sources, [77]) < 1
    assert_found(carriers_in(samples), [77, 77], [-1e5, 3e5])


def test_tones_in_real_samples():
    bank, tones_hz, azimuths_deg = audio_bank("square"), 903 + 403 * np.arange(8), range(5, 320, 40)
    tones = 2 * np.sin(2 * np.pi * np.outer(tones_hz, np.arange(16_000) / 16_000))
    samples = steady(bank, []) + sum(map(arrival, [bank] * 8, azimuths_deg, tones))
    found = carriers_in(samples, bank=bank)
    np.testing.assert_allclose([each.frequency_hz for each in found], tones_hz, atol=3)
    np.testing.assert_allclose([each.azimuth_deg for each in found], azimuths_deg, atol=2)
    with pytest.warns(RtbeamWarning, match="Give carriers=True"):
        DirectionFinder(bank).find(samples)


@pytest.mark.parametrize("method", ["auto", "srp-phat", "music", "votes"])
def test_bandwidths_and_powers(method):
    widths_hz = np.array([50e3, 200e3])
    samples = station(BANK, 20, -5e5, 50e3, 15) + station(BANK, 200, 3e5, 200e3, 15) + NOISE
    found = carriers_in(samples, method)
    assert_found(found, [20, 200], [-5e5, 3e5])
    np.testing.assert_allclose([each.bandwidth_hz for each in found], widths_hz, rtol=0.1)
    expected_db = 15 + 10 * np.log10(widths_hz / UHF.sample_rate_hz)
    np.testing.assert_allclose([each.power_db for each in found], expected_db, atol=0.5)


def test_a_modulations_lines_and_skirts_are_one_signal():
    symbols = np.random.default_rng(0).choice([-1, 1], COUNT // 64).repeat(64)
    swing = np.exp(5j * np.sin(2 * np.pi * 15e3 * TIMES_S))
    found = carriers_in(sent(140, -4e5, 3 * swing) + sent(40, 3e5, 2 * symbols) + NOISE)
    assert azimuth_errors_deg(found, [140, 40]).max() < 1
    # Carson's rule.
    assert found[0].bandwidth_hz == pytest.approx(2 * (5 + 1) * 15e3, rel=0.1)


def test_signals_that_touch_or_share_a_frequency_are_parted():
    stations = [(10, -5e5, 50e3), (100, -4.5e5, 50e3), (200, 2e5, 100e3), (300, 2.2e5, 12e3)]
    found = carriers_in(NOISE + sum(station(BANK, *each, 20) for each in stations))
    assert_found(found, *np.transpose(stations)[:2])


def test_a_wide_signal_under_the_noise_is_one_signal():
    (source,) = carriers_in(station(BANK, 123, 2e5, 400e3, -6) + NOISE)
    assert abs(source.azimuth_deg - 123) < 3
    assert source.frequency_hz - UHF.center_hz == pytest.approx(2e5, abs=4e4)


def test_noise_holds_none_however_uneven_its_spectrum_and_its_channels():
    humps = np.fft.ifft(np.fft.fft(NOISE, axis=0) * (1.1 + np.sin(3e3 * TIMES_S))[:, None], axis=0)
    for samples in (NOISE, humps * [1, 3, 0.5, 1, 2], 0 * NOISE):
        found = DirectionFinder(BANK, carriers=True).find(samples)
        assert found.sources == ()
        assert np.isfinite(found.map.power_db).all()


def test_over_time_and_the_strongest_only():
    loud, soft = (station(BANK, *each) for each in [(50, 1e5, 2e4, 30), (250, -2e5, 2e4, 15)])
    samples = np.vstack([loud + soft + NOISE, soft + NOISE])
    finder = DirectionFinder(BANK, carriers=True, sources=1)
    first, second = finder.over_time(samples, COUNT / UHF.sample_rate_hz)
    assert_found(first.sources + second.sources, [50, 250], [1e5, -2e5])
    assert second.map.azimuths_deg[second.map.power_db.argmax()] == pytest.approx(250, abs=5)


def test_tracks_cannot_have_carriers():
    with pytest.raises(RtbeamError, match="give every_s"):
        DirectionFinder(BANK, carriers=True, quick=True)
