"""A running engine is retuned. Its beams are held to plane waves, and to separate engines."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtbeam import Beamformer, RtbeamError, RtbeamWarning, beamform
from rtbeam.model.calibration import Calibration
from tests.support import decibels, error_db, noise_for, stream_through
from tests.tuned import CENTER_HZ, RANGE_HZ, RATE_HZ, heard, signal, tunable_bank

BANK = tunable_bank()
COUNT = 4000
INSIDE = slice(100, -100)  # Beyond the filters' reach from either end of a capture.
LOW_HZ, HIGH_HZ = RANGE_HZ


@pytest.mark.parametrize(
    "options",
    [{}, {"prefer": "latency"}, {"threads": 2}, {"out_rate_hz": RATE_HZ / 4}, {"taps": 1}],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Filters of 1 taps")
def test_each_centre_gives_what_an_engine_of_its_own_would_however_blocks_are_cut(options):
    samples, rng = noise_for(BANK, 6000), np.random.default_rng(1)
    centers_hz = {0: CENTER_HZ, 1501: HIGH_HZ, 1504: LOW_HZ, 4000: CENTER_HZ}
    beamformer, expected = Beamformer(BANK, [45, None], **options), []
    for (start, center_hz), stop in zip(centers_hz.items(), [1501, 1504, 4000, 6000], strict=True):
        assert beamformer.retune(center_hz, at=start) == start
        alone = Beamformer(BANK, [45, None], center_hz=center_hz, **options)
        alone.reset(start)
        expected.append(stream_through(alone, samples[start:stop]))
    beams = stream_through(beamformer, samples, np.sort([4000, *rng.integers(0, 6000, 12)]))
    assert_allclose(beams, np.concatenate(expected), atol=1e-5)


def test_a_retune_with_no_sample_starts_at_the_next_that_is_given():
    beamformer, wave = Beamformer(BANK, [45]), signal(COUNT)
    first = beamformer.process(heard(wave, 45, CENTER_HZ))
    assert beamformer.retune(HIGH_HZ) == beamformer.retune(LOW_HZ, at=beamformer.position) == COUNT
    beam = np.concatenate([first, stream_through(beamformer, heard(wave, 45, LOW_HZ))])[:, 0]
    assert error_db(beam.reshape(2, -1)[:, INSIDE], np.tile(wave[INSIDE], (2, 1))) < -60
    assert (beamformer.center_hz, beamformer.out_center_hz) == (LOW_HZ, LOW_HZ)


def test_nulls_masks_a_calibration_and_later_bookings_all_move_to_the_new_centre():
    rng = np.random.default_rng(2)
    errors = Calibration(*rng.normal(size=(3, 7)) * [[1], [40], [2e-9]], reference_hz=CENTER_HZ)
    beamformer = Beamformer(BANK, [10], nulls=[200], masked=[3], calibration=errors)
    beamformer.steer(0, 75, at=500)
    beamformer.retune(HIGH_HZ, at=100)
    wave, jammer = signal(4 * COUNT), 30 * signal(4 * COUNT, 1)
    samples = heard(wave, 75, HIGH_HZ) + heard(jammer, 200, HIGH_HZ)
    true_hz = HIGH_HZ + np.fft.fftfreq(len(wave), 1 / RATE_HZ)
    samples = np.fft.ifft(np.fft.fft(samples, axis=0) * errors.response(true_hz), axis=0)
    samples[:, 3] = 1e3
    beam = stream_through(beamformer, samples)[5000:-100, 0]
    assert error_db(beam, wave[5000:-100]) < -40


def test_an_out_center_stays_at_its_true_frequency():
    channel_hz, centers_hz = CENTER_HZ + 300e3, (CENTER_HZ, CENTER_HZ + 700e3)
    beamformer = Beamformer(BANK, [45], out_rate_hz=RATE_HZ / 8, out_center_hz=channel_hz)
    beamformer.retune(centers_hz[1], at=COUNT)
    with pytest.raises(RtbeamError, match="none of the bank's band"):
        beamformer.retune(HIGH_HZ, at=3 * COUNT)
    time_s = np.arange(2 * COUNT).reshape(2, -1) / RATE_HZ
    tones = np.exp(2j * np.pi * (channel_hz + 6e3 - np.array(centers_hz))[:, None] * time_s)
    samples = np.vstack([heard(tone, 45, hz) for tone, hz in zip(tones, centers_hz, strict=True)])
    beam = stream_through(beamformer, samples).reshape(2, -1)
    assert error_db(beam[:, 40:-40], np.exp(2j * np.pi * 6e3 * time_s[:, ::8])[:, 40:-40]) < -50
    assert beamformer.out_center_hz == channel_hz


def test_a_retune_is_listed_and_cancelled_as_any_booking():
    beamformer, samples = Beamformer(BANK, [45]), noise_for(BANK, COUNT)
    beamformer.retune(HIGH_HZ, at=2000)
    assert beamformer.bookings() == [
        {"id": 1, "at": 2000, "command": "retune", "center_hz": HIGH_HZ}
    ]
    beamformer.cancel(1)
    beamformer.retune(CENTER_HZ, at=3000)  # Where it is already, so there is no seam.
    assert_allclose(stream_through(beamformer, samples), beamform(samples, BANK, [45]), atol=1e-6)


def test_a_swapped_bank_is_tuned_too_and_one_that_cannot_follow_drops_the_retune():
    beamformer, wave = Beamformer(BANK, [45], center_hz=LOW_HZ), signal(3 * COUNT)
    fixed = replace(BANK, tuning=None)
    with pytest.raises(RtbeamError, match=r"centred on 400 MHz, but .* centred on 340 MHz"):
        beamformer.swap_bank(fixed)
    beamformer.swap_bank(tunable_bank())
    beam = stream_through(beamformer, heard(wave, 45, LOW_HZ))[:, 0]
    assert error_db(beam[INSIDE], wave[INSIDE]) < -60
    start = beamformer.retune(CENTER_HZ)
    beamformer.retune(HIGH_HZ, at=start + 1000)
    beamformer.swap_bank(fixed)
    beamformer.steer(0, 50, at=start + 2000)
    stream_through(beamformer, noise_for(BANK, COUNT))
    assert (beamformer.center_hz, beamformer.dropped_bookings) == (CENTER_HZ, 1)
    assert beamformer.looks == ((50, 0),)


def test_what_was_learnt_at_one_centre_lapses_at_another():
    beamformer = Beamformer(BANK, [45])

    def gain_db():
        return decibels(beamformer.pattern(0, beamformer.center_hz, [45, 0]).item())

    beamformer.adapt(lambda target: target.weights / 2, center_hz=CENTER_HZ)
    assert gain_db() == pytest.approx(-6.02, abs=0.01)
    beamformer.retune(HIGH_HZ)
    assert gain_db() == pytest.approx(0, abs=0.01)
    beamformer.adapt(lambda target: target.weights / 2, center_hz=CENTER_HZ)  # It came too late.
    assert gain_db() == pytest.approx(0, abs=0.01)
    beamformer.adapt(lambda target: target.weights / 2)
    beamformer.retune(LOW_HZ)
    assert gain_db() == pytest.approx(-6.02, abs=0.01)


def test_another_threads_retunes_start_where_they_say():
    beamformer, starts = Beamformer(BANK, [45], prefer="latency"), {0: CENTER_HZ}
    block, parts = noise_for(BANK, 300), []

    def scan():
        for center_hz in (LOW_HZ, HIGH_HZ) * 4:
            starts[beamformer.retune(center_hz)] = center_hz
            beamformer.steer(0, 45)

    (thread := threading.Thread(target=scan)).start()
    while thread.is_alive() and len(parts) < 500:
        parts.append(beamformer.process(block))
    thread.join()
    parts.append(stream_through(beamformer, block))
    beams, samples = np.concatenate(parts), np.tile(block, (len(parts), 1))
    # Two that land on one sample may cancel out, and leave no seam.
    centers_hz = [None, *starts.values()]
    seams = [
        start for start, a, b in zip(starts, centers_hz, centers_hz[1:], strict=False) if a != b
    ]
    for start, stop in zip(seams, [*seams[1:], None], strict=True):
        alone = beamform(samples[start:stop], BANK, [45], center_hz=starts[start])
        assert_allclose(beams[start:stop], alone, atol=1e-5)


def test_a_calibration_from_another_centre_brings_one_warning():
    errors = Calibration(*np.zeros((3, 7)), band_hz=(CENTER_HZ - 1e6, CENTER_HZ + 1e6))
    beamformer = Beamformer(BANK, [45], calibration=errors)
    with pytest.warns(RtbeamWarning, match="calibrate again") as said:
        list(map(beamformer.retune, (CENTER_HZ + 1e6, LOW_HZ, HIGH_HZ)))
    assert ["339 MHz" in str(each.message) for each in said] == [True]


def test_a_calibration_with_whole_samples_of_delay_is_doubted_at_any_retune():
    errors = Calibration(np.zeros(7), np.zeros(7), np.eye(7)[2] * 3 / RATE_HZ)
    with pytest.warns(RtbeamWarning, match="delays of whole samples"):
        Beamformer(BANK, [45], calibration=errors).retune(CENTER_HZ + 1e5)


@pytest.mark.parametrize(
    ("bank", "center_hz", "phrase"),
    [
        (BANK, 461e6, "for centres from 340 MHz to 460 MHz"),
        (BANK, "here", "must be a number of hertz"),
        (replace(BANK, tuning=None), 401e6, "400000000 Hz alone.*tuning_hz"),
        (replace(BANK, weights=2 * BANK.weights), 401e6, "400000000 Hz alone"),
    ],
    ids=["beyond", "text", "no range", "other weights"],
)
def test_a_centre_with_no_beams_is_refused(bank, center_hz, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        Beamformer(bank, [45]).retune(center_hz)
