import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal.windows import chebwin

from rtbeam import Bank, Beamformer, RtbeamError, RtbeamWarning
from rtbeam.diagnostics.calibrate import measure_calibration
from rtbeam.doa.finder import DirectionFinder
from rtbeam.model.calibration import Calibration, check_calibration, load_calibration
from rtbeam.model.directions import direction_grid, wrap_deg
from tests.scenes import (
    AUDIO,
    RADIO,
    UHF,
    arrival,
    audio_bank,
    azimuth_errors_deg,
    filtered,
    in_room,
    kraken_bank,
    radio_bank,
    steady,
    talker,
    white,
)
from tests.support import decibels
from tools.sweep.witness import engine_weights

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")

FIRST_RELEASE = """{"format": "rtbeam-calibration", "version": 1, "reference_hz": 1000.0,
"band_hz": [300.0, 4000.0], "channels": [{"gain_db": 20.0, "phase_deg": 90.0, "delay_s": 0.0},
{"gain_db": 0.0, "phase_deg": 0.0, "delay_s": 0.00025}]}"""


def random_errors(bank, delay_samples=0.0, seed=0):
    """Return the response of channels that are off by 2 dB and 20°, RMS."""
    band, rng = bank.band, np.random.default_rng(seed)
    gain_db, phase_deg, delays = rng.normal(size=(3, bank.channels)) * [[2], [20], [delay_samples]]
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))

    def response(hz):
        turns = np.outer(hz - band.carrier_hz, delays - delays.mean()) / band.sample_rate_hz
        return gains * np.exp(-2j * np.pi * turns)

    return response


def misfit(bank, calibration, errors, hz=None):
    """The worst relative error that is left, apart from what all the channels share."""
    hz = np.linspace(bank.band.low_hz, bank.band.high_hz, 9) if hz is None else np.array([hz])
    left = errors(hz) / calibration.response(hz)
    return np.abs(left / left.mean(axis=1, keepdims=True) - 1).max()


@pytest.mark.parametrize(("seed", "delay_samples"), [(0, 0), (1, 0), (2, 0.5), (3, 3)])
def test_sidelobes_come_back_to_within_1_db_of_the_design(seed, delay_samples):
    plain = radio_bank()
    taper = chebwin(16, 45) ** 0.7
    weights = plain.weights * taper / taper.mean()
    bank = Bank(plain.array, RADIO, plain.frequencies_hz, plain.looks_deg, weights)
    errors = random_errors(bank, delay_samples, seed)
    samples = filtered(RADIO, steady(bank, [(-12, 10)], 65_536, seed), errors)
    hz = np.linspace(1.2e9, 1.4e9, 21)
    sides = bank.array.response(hz, direction_grid(np.r_[-90:4:0.5, 38:90:0.5]))
    look = bank.array.response(hz, (20, 0))

    def sidelobes_db(calibration, gains):
        weights = engine_weights(Beamformer(bank, [20], calibration=calibration), hz)[0]
        heard = weights.conj() * gains
        return decibels(
            np.einsum("fc,fdc->fd", heard, sides) / np.sum(heard * look, 1)[:, None]
        ).max()

    designed_db = sidelobes_db(None, 1)
    assert designed_db < -26
    assert sidelobes_db(None, errors(hz)) > designed_db + 6
    calibrated_db = sidelobes_db(measure_calibration(bank, samples, -12), errors(hz))
    assert calibrated_db == pytest.approx(designed_db, abs=1)


@pytest.mark.parametrize("kind", ["square", "scatter", "radio"])
@pytest.mark.parametrize("look", [None, (40, 20)], ids=["injected", "source"])
def test_gain_phase_and_long_delays_are_measured(kind, look):
    bank = radio_bank() if kind == "radio" else audio_bank(kind)
    errors, signal = random_errors(bank, delay_samples=25), 10 * white(bank.band, (65_536,), 1)
    heard = signal[:, None] if look is None else arrival(bank, look, signal)
    samples = filtered(bank.band, heard, errors) + steady(bank, [], 65_536)
    assert misfit(bank, measure_calibration(bank, samples, look), errors) < 0.025


def unsynchronised(bank, heard, lags):
    """Each receiver began at its own sample."""
    firsts = max(lags) - np.array(lags)
    count = len(heard) - firsts.max()
    late = np.column_stack([heard[first:, c][:count] for c, first in enumerate(firsts)])
    return late + steady(bank, [], count, seed=9)


@pytest.mark.parametrize("lags", [[0, 900, -420, 170, 610], [0, 3000, -3000, 40, 1]], ids=str)
@pytest.mark.parametrize("look", [None, 70], ids=["injected", "source"])
def test_delays_of_thousands_of_samples_are_measured_and_undone(lags, look):
    bank, signal = kraken_bank(), 3 * white(UHF, (46_000,), 1)
    errors = random_errors(bank, delay_samples=0.3)
    heard = signal[:, None] if look is None else arrival(bank, look, signal)
    spur = 2 * np.exp(0.7j * np.arange(46_000))[:, None] * (look is None)
    samples = unsynchronised(bank, filtered(UHF, heard + spur, errors), lags) + 5
    calibration = measure_calibration(bank, samples, look)

    def all_errors(hz):
        return errors(hz) * np.exp(-2j * np.pi * np.outer(hz - UHF.center_hz, lags) / 2.4e6)

    assert misfit(bank, calibration, all_errors) < 0.02
    later = unsynchronised(bank, filtered(UHF, steady(bank, [(200, 10)], noise=0), errors), lags)
    found = DirectionFinder(bank, calibration=calibration).find(later)
    assert azimuth_errors_deg(found.sources, [200]) < 0.3


def test_long_delays_of_real_samples_with_a_deaf_first_channel():
    bank, lags = audio_bank("square"), [0, 0, 2500, -700]
    heard = 5 * white(AUDIO, (40_000, 1), 1) * [0, 1, 1, 1]
    with pytest.warns(RtbeamWarning, match="left uncorrected: 0"):
        calibration = measure_calibration(bank, unsynchronised(bank, heard, lags))
    np.testing.assert_allclose(16_000 * calibration.delay_s[1:], [-600, 1900, -1300], atol=0.05)
    assert np.abs(calibration.gain_db).max() < 0.1


def test_a_delay_too_long_to_undo_is_measured_with_a_warning():
    bank = kraken_bank()
    samples = unsynchronised(bank, 3 * white(UHF, (40_000, 1), 1) * np.ones(5), [0, 0, 0, 0, 9000])
    with pytest.warns(RtbeamWarning, match="7,200 samples from the average"):
        measure_calibration(bank, samples)


def test_unequal_noise_as_strong_as_the_source_does_not_bias_the_gains():
    bank = audio_bank("ring")
    errors = random_errors(bank)
    samples = filtered(AUDIO, steady(bank, [(70, 0)], 200_000, noise=0), errors)
    samples += steady(bank, [], 200_000, seed=1) * np.geomspace(0.3, 1.5, 8)
    assert misfit(bank, measure_calibration(bank, samples, 70), errors) < 0.04


def test_a_talker_will_do_and_doa_applies_the_result():
    bank = audio_bank("ring")
    errors = random_errors(bank, delay_samples=2)
    speech = arrival(bank, (70, 10), 30 * talker(0)) + steady(bank, [], 48_000)
    calibration = measure_calibration(bank, filtered(AUDIO, speech, errors), (70, 10))
    samples = filtered(AUDIO, steady(bank, [(200, 10)]), errors)
    with pytest.warns(RtbeamWarning, match="does not explain"):
        found = DirectionFinder(bank, sources=1).find(samples)
    assert azimuth_errors_deg(found.sources, [200]) > 2
    found = DirectionFinder(bank, sources=1, calibration=calibration).find(samples)
    assert azimuth_errors_deg(found.sources, [200]) < 0.3


@pytest.mark.parametrize("noise", [0, 1])
def test_a_tone_gives_gain_and_phase_and_a_warning(noise):
    bank = radio_bank()
    errors, tone = random_errors(bank), 3 * np.exp(2j * np.pi * 0.1231 * np.arange(20_000))
    samples = filtered(RADIO, arrival(bank, 25, tone), errors) + steady(bank, [], 20_000, 0, noise)
    with pytest.warns(RtbeamWarning, match="one tone"):
        calibration = measure_calibration(bank, samples, 25)
    assert not calibration.delay_s.any()
    assert misfit(bank, calibration, errors) < 0.02


def test_an_inverted_channel_is_mended_and_deaf_ones_are_left_alone():
    bank = audio_bank("ring")
    samples = steady(bank, [(70, 20)]) * [1, -1, 1, 0, 1, 1, 1, 1]
    samples[:, 6] = white(AUDIO, (16_000,), 7)
    with pytest.warns(RtbeamWarning, match="left uncorrected: 3, 6"):
        calibration = measure_calibration(bank, samples, 70)
    assert np.abs(wrap_deg(calibration.phase_deg - [0, 180, 0, 0, 0, 0, 0, 0])).max() < 1
    assert np.abs(calibration.gain_db).max() < 0.1


def test_a_spoiled_or_empty_recording_is_not_trusted():
    bank = audio_bank("ring")
    with pytest.warns(RtbeamWarning, match="Echoes or other sources"):
        measure_calibration(bank, in_room(bank, (70, 0), talker(0), reflection=0.9), 70)
    for samples in (steady(bank, []), np.zeros((5000, 8))):
        with pytest.raises(RtbeamError, match="No signal"):
            measure_calibration(bank, samples, 70)


def test_the_first_releases_file_means_what_it_did(tmp_path):
    (tmp_path / "c.json").write_text(FIRST_RELEASE)
    response = load_calibration(tmp_path / "c.json").response([1000, 2000])
    np.testing.assert_allclose(response, [[10j, 1], [10j, -1j]], atol=1e-12)


@given(st.lists(st.tuples(*[st.floats(-200, 200)] * 3), min_size=1, max_size=5))
def test_a_file_keeps_every_bit(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "round-trip.json"
    calibration = Calibration(*np.transpose(rows), 1e9, (1.0, 2.0))
    calibration.save(path)
    assert load_calibration(path).as_json() == calibration.as_json()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "Update rtbeam"),
        ({"format": "other"}, "lacks"),
        ({"chanels": []}, "Did you mean 'channels'"),
        ({"channels": []}, "for each of its channels"),
        ({"channels": [1, 2]}, "one object for each"),
        ({"channels": [{"gain": 1}]}, "Did you mean 'gain_db'"),
        ({"channels": [{"gain_db": "loud"}]}, "finite number"),
        ({"channels": [{"gain_db": float("nan")}]}, "finite number"),
        ({"channels": [{"gain_db": 10**400}]}, "Cannot use"),
        ({"channels": [{"gain_db": -9000}]}, "within"),
        ({"band_hz": 3}, "low, high"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    (tmp_path / "c.json").write_text(json.dumps(json.loads(FIRST_RELEASE) | change))
    with pytest.raises(RtbeamError, match=message):
        load_calibration(tmp_path / "c.json")


def test_a_gain_may_have_a_decimal_comma(tmp_path):
    change = {"channels": [{"gain_db": "1,5"}]}
    (tmp_path / "c.json").write_text(json.dumps(json.loads(FIRST_RELEASE) | change))
    assert load_calibration(tmp_path / "c.json").as_json()["channels"][0]["gain_db"] == 1.5


@pytest.mark.parametrize("text", ["", FIRST_RELEASE[:60], "[" * 100_000, "<Calib/>"], ids=len)
def test_what_is_no_calibration_is_refused(tmp_path, text):
    (tmp_path / "c.json").write_text(text)
    with pytest.raises(RtbeamError, match=r"c\.json"):
        load_calibration(tmp_path / "c.json")


def test_a_calibration_for_something_else_is_caught():
    calibration = Calibration([0, 0], [0, 0], [0, 1e-7], band_hz=(300, 4000))
    with pytest.raises(RtbeamError, match="2 channels and the bank has 8"):
        DirectionFinder(audio_bank("ring"), calibration=calibration)
    with pytest.warns(RtbeamWarning, match="measured from 300 Hz to 4 kHz"):
        check_calibration(calibration, 2, RADIO)
    with pytest.raises(RtbeamError, match="in seconds"):
        check_calibration(Calibration([0, 0], [0, 0], [0, 3]), 2, AUDIO)


def test_acoulars_factors_multiply_the_channels(data):
    calibration = load_calibration(data / "formats" / "acoular-xml" / "example_calib.xml")
    assert calibration.channels == 56
    np.testing.assert_allclose(1 / calibration.response(1000)[:2], [0.79487275, 0.85377702])
