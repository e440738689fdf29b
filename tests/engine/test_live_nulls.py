"""Live nulls on the ready microphone specs: safe, as deep as that allows, and honest about it."""

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import welch

import rtbeam
from rtbeam import Beamformer, RtbeamWarning
from tests.designer.specs import audio, example, quietly
from tests.support import decibels, rtbeam_command
from tools.sweep.witness import engine_weights, pattern, toward

pytestmark = pytest.mark.filterwarnings("ignore:The null at")

EVERYWHERE_HZ = np.arange(0, 8000.1, 12.5)


@pytest.fixture(scope="module")
def board():
    return quietly(example("respeaker-4mic"), strict=True)


def noise_gain_db(beamformer, frequencies_hz=EVERYWHERE_HZ):
    return decibels(np.linalg.norm(engine_weights(beamformer, frequencies_hz)[0], axis=1))


def heard_db(beamformer, frequencies_hz, azimuth_deg):
    rows = zip(frequencies_hz, engine_weights(beamformer, frequencies_hz)[0], strict=True)
    return decibels([pattern(beamformer.bank, *row, toward(azimuth_deg)) for row in rows])


@settings(max_examples=40)
@given(look_deg=st.floats(0, 360), apart_deg=st.floats(3, 357))
def test_any_null_keeps_the_limit_and_is_deep_where_there_is_room(board, look_deg, apart_deg):
    def engine():
        return Beamformer(board, [look_deg], nulls=[look_deg + apart_deg])

    assert noise_gain_db(engine()).max() <= 3 + 1
    assert np.abs(heard_db(engine(), np.arange(100, 7500, 100), look_deg)).max() <= 1
    if 90 <= apart_deg <= 270:
        assert heard_db(engine(), [2000], look_deg + apart_deg) <= -40


def test_a_bank_with_no_limit_gets_minus_10_db_and_exact_nulls_come_back_on_request():
    square = {"kind": "uca", "elements": 4, "radius_m": 0.04}
    bank = quietly(audio(square, 300, 3000, 0, method="delay-and-sum"))
    inside_hz = np.arange(300, 3000, 25)
    assert 9 < noise_gain_db(Beamformer(bank, [0], nulls=[20])).max() <= 10.5
    assert noise_gain_db(Beamformer(bank, [0], nulls=[20], exact_nulls=True)).max() > 15
    assert heard_db(Beamformer(bank, [0], nulls=[20], exact_nulls=True), inside_hz, 20).max() < -40


@pytest.mark.parametrize("at", [None, 5000])
def test_the_depth_that_it_tells_is_the_one_that_it_has(board, at):
    beamformer = Beamformer(board, [180])
    with pytest.warns(RtbeamWarning, match=r"null at 200° is 40 dB deep .* over \d+%.*exact_nulls"):
        beamformer.add_null(200, at)
    beamformer.process(np.zeros((10_000, 4)))
    (told,) = beamformer.null_depths()
    depths_db = -heard_db(Beamformer(board, [180], nulls=[200]), np.arange(80, 7800, 10), 200)
    assert told.median_db == pytest.approx(np.median(depths_db), abs=2)
    assert told.least_db == pytest.approx(depths_db.min(), abs=0.5)
    assert told.deep_share == pytest.approx(np.mean(depths_db >= 40), abs=0.02)


def test_depths_are_measured_once_for_each_set_of_filters(board, monkeypatch):
    beamformer = Beamformer(board, [180], nulls=[200])
    (close,) = beamformer.null_depths()
    with monkeypatch.context() as patch:
        patch.delattr("rtbeam.engine.fit.FilterFit.realised")
        assert beamformer.null_depths() == [close]
    beamformer.steer(0, 20)
    assert beamformer.null_depths() == Beamformer(board, [20], nulls=[200]).null_depths() != [close]


def test_the_command_tells_it_too_and_takes_the_option(board, tmp_path):
    board.save(tmp_path / "bank.h5")
    noise = np.random.default_rng(0).normal(0, 0.001, (16_000, 4))
    soundfile.write(tmp_path / "in.wav", noise, 16_000, "FLOAT")
    words = ["run", "bank.h5", "--in", "in.wav", "--look", "180", "--null", "200", "--out"]
    safe = rtbeam_command(*words, "safe.wav", cwd=tmp_path)
    exact = rtbeam_command(*words, "exact.wav", "--exact-nulls", cwd=tmp_path)
    assert "The null at 200° is" in safe.stderr
    assert "--exact-nulls" in safe.stderr
    assert "The null at" not in exact.stderr
    safe_db, exact_db = (
        decibels(soundfile.read(tmp_path / f"{n}.wav")[0].std()) for n in ("safe", "exact")
    )
    assert safe_db < -60 + 3 < exact_db


@pytest.mark.parametrize("name", ["respeaker-usb", "respeaker-4mic", "uma-16"])
def test_a_devices_spec_passes_speech_with_little_delay(name):
    spec = example(name, looks={"azimuth_deg": [20, 25]})
    bank = quietly(spec, strict=True)
    beamformer = Beamformer(bank, [22])
    assert beamformer.delay_samples / bank.band.sample_rate_hz <= 0.008
    assert np.abs(heard_db(beamformer, np.arange(100, 7501, 20), 22)).max() <= 1


@pytest.mark.parametrize("take", ["one-talker-50cm", "one-talker-150cm"])
def test_a_real_talker_keeps_their_spectrum_and_a_null_behind_adds_no_whistle(data, take):
    samples, rate_hz = soundfile.read(data / "respeaker4" / f"{take}.wav")
    array = {"medium": "air", "file": data / "respeaker4" / "geometry.csv"}
    bank = quietly(example("respeaker-usb", array=array, looks={"azimuth_deg": 180}))
    beam, nulled = (rtbeam.beamform(samples, bank, [180], nulls=n)[:, 0] for n in ([], [0]))
    frequencies_hz, heard = welch(np.vstack([samples.T, beam, nulled]), rate_hz, nperseg=256)
    speech = (frequencies_hz >= 100) & (frequencies_hz <= 7500)
    beam_db, nulled_db = 10 * np.log10(heard[4:, speech] / heard[:4, speech].mean(axis=0))
    # The beam sheds the room's reverberation, by up to its directivity, and no more.
    assert -9 < beam_db.min() < beam_db.max() < 3
    assert nulled_db.max() < 3 + 1
