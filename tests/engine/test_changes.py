"""Changes to a running engine, against engines that were started that way."""

import threading
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbeam import Beamformer, RtbeamError
from rtbeam.model.band import Band
from tests.support import decibels, error_db, noise_for, stream_through
from tools.sweep.witness import engine_weights

SAME_DB = -120
TAPS = 65


def steady(bank, samples, looks, **options):
    return stream_through(Beamformer(bank, looks, TAPS, **options), samples)


def cross_faded(old, new, start, length):
    progress = np.clip((np.arange(len(old)) - start + 0.5) / length, 0, 1)
    return old + (1 - np.cos(np.pi * progress))[:, None] / 2 * (new - old)


def tapered(bank):
    taper = np.linspace(0.5, 1.5, bank.channels)
    return replace(bank, weights=bank.weights * taper)


@pytest.mark.parametrize("fade", [64, 4096])
@pytest.mark.parametrize("options", [{}, {"prefer": "latency"}, {"threads": 2}])
def test_old_beam_before_the_sample_and_new_beam_after_the_fade(either_bank, fade, options):
    samples = noise_for(either_bank, 12_000)
    beamformer = Beamformer(either_bank, [20, 5], TAPS, fade_samples=fade, **options)
    assert beamformer.steer(0, 31.5, at=3001) == 3001
    beams = stream_through(beamformer, samples, [100, 3000, 3040, 7000])
    old, new = steady(either_bank, samples, [20, 5]), steady(either_bank, samples, [31.5, 5])
    assert error_db(beams[:3001], old[:3001]) < SAME_DB
    assert error_db(beams[3001 + fade :], new[3001 + fade :]) < SAME_DB
    assert error_db(beams, cross_faded(old, new, 3001, fade)) < SAME_DB


@settings(max_examples=20)
@given(
    steers=st.lists(
        st.tuples(st.integers(0, 3000), st.sampled_from([-30, 0, 17])),
        max_size=6,
        unique_by=lambda steer: steer[0],
    ),
    cuts=st.lists(st.integers(0, 4000), max_size=4).map(sorted),
)
def test_steers_in_any_order_may_overlap(radio_bank, steers, cuts):
    samples = noise_for(radio_bank, 4000)
    beamformer = Beamformer(radio_bank, [5], TAPS, fade_samples=700)
    for at, look in steers:
        beamformer.steer(0, look, at)
    expected, now = steady(radio_bank, samples, [5]), 5
    for at, look in sorted(steers):
        if look != now:
            expected = cross_faded(expected, steady(radio_bank, samples, [look]), at, 700)
        now = look
    assert error_db(stream_through(beamformer, samples, cuts), expected) < SAME_DB


def test_a_sample_that_has_gone_becomes_the_next_one(either_bank):
    samples = noise_for(either_bank, 8000)
    beamformer = Beamformer(either_bank, [20], TAPS)
    head = beamformer.process(samples[:5000])
    assert beamformer.steer(0, 0, at=10) == beamformer.steer(0, 3) == len(head)
    assert beamformer.looks == ((3, 0),)
    beams = np.concatenate([head, stream_through(beamformer, samples[5000:])])
    old, new = (steady(either_bank, samples, [look]) for look in (20, 3))
    assert error_db(beams, cross_faded(old, new, len(head), beamformer.fade_samples)) < SAME_DB


def test_steering_from_another_thread_lands_on_the_samples_that_it_reports(ring_bank):
    samples, looks = noise_for(ring_bank, 400_000), [0, 90, 200]
    beamformer, starts = Beamformer(ring_bank, [0], TAPS), {}

    def steer_about():
        for turn in range(1, 40):
            starts[beamformer.steer(0, looks[turn % 3])] = turn % 3

    thread = threading.Thread(target=steer_about)
    thread.start()
    beams = stream_through(beamformer, samples, range(200, 400_000, 200))
    thread.join()
    targets = steady(ring_bank, samples, looks)
    expected = targets[:, :1]
    for start, index in starts.items():
        expected = cross_faded(expected, targets[:, [index]], start, beamformer.fade_samples)
    assert error_db(beams, expected) < SAME_DB


@pytest.mark.parametrize("change", ["null", "mask", "swap"])
def test_nulls_masks_and_banks_fade_in_on_their_sample(either_bank, change):
    samples, looks = noise_for(either_bank, 6000), [20, 5]
    beamformer = Beamformer(either_bank, looks, TAPS)
    if change == "null":
        start, new = (
            beamformer.add_null(-60, at=2500),
            steady(either_bank, samples, looks, nulls=[-60]),
        )
    elif change == "mask":
        start, new = beamformer.mask(2, at=2500), steady(either_bank, samples, looks, masked=[2])
    else:
        start = beamformer.swap_bank(tapered(either_bank), at=2500)
        new = steady(tapered(either_bank), samples, looks)
    old = steady(either_bank, samples, looks)
    assert start == 2500
    assert error_db(old, new) > -30
    expected = cross_faded(old, new, 2500, beamformer.fade_samples)
    assert error_db(stream_through(beamformer, samples, [2600]), expected) < SAME_DB


@pytest.mark.parametrize("booked", [[3000], [3000, 500]])
def test_a_null_outlasts_the_steers_that_were_booked_before_it(radio_bank, booked):
    samples = noise_for(radio_bank, 5000)
    beamformer = Beamformer(radio_bank, [0], TAPS, fade_samples=64)
    for at in booked:
        beamformer.steer(0, 25, at)
    beamformer.add_null(-10, at=1000)
    expected = steady(radio_bank, samples, [25], nulls=[-10])
    assert error_db(stream_through(beamformer, samples)[3100:], expected[3100:]) < SAME_DB


def test_a_live_null_is_deep_and_a_masked_channel_is_silent_at_unit_gain(either_bank):
    beamformer = Beamformer(either_bank, [13.0])
    beamformer.add_null(-52.5)
    beamformer.mask(4)
    frequencies_hz = np.linspace(either_bank.band.low_hz, either_bank.band.high_hz, 97)
    (weights,) = engine_weights(beamformer, frequencies_hz)
    steering = either_bank.array.response(frequencies_hz, [(13, 0), (-52.5, 0)])
    at_look, at_null = decibels(np.einsum("fc,fdc->df", weights.conj(), steering))
    assert np.abs(at_look).max() < 0.05
    assert at_null.max() < -50
    assert decibels(weights[:, 4]).max() < -120


def test_taking_a_null_and_a_mask_away_restores_the_beam(radio_bank):
    beamformer = Beamformer(radio_bank, [0], TAPS, nulls=[282], masked=[1])
    beamformer.remove_null(-78)
    beamformer.unmask(1)
    np.testing.assert_array_equal(
        beamformer.filters(0), Beamformer(radio_bank, [0], TAPS).filters(0)
    )


def test_beams_keep_their_columns_as_others_come_and_go(ring_bank):
    samples, looks = noise_for(ring_bank, 9000), list(range(0, 80, 10))
    beamformer = Beamformer(ring_bank, looks, TAPS)
    beamformer.remove_beam(2, at=1000)
    assert beamformer.add_beam(200, at=1500) == (8, 1500)
    head = beamformer.process(samples[:5000])
    beam, start = beamformer.add_beam(300)
    assert beam == 2
    beams = np.concatenate([head, stream_through(beamformer, samples[5000:])])
    expected = steady(ring_bank, samples, [*looks, None])
    for at, third, last in [(1000, None, None), (1500, None, 200), (start, 300, 200)]:
        then = steady(ring_bank, samples, [*looks[:2], third, *looks[3:], last])
        expected = cross_faded(expected, then, at, beamformer.fade_samples)
    assert error_db(beams, expected) < SAME_DB


def test_turning_the_clock_back_finishes_what_was_waiting(radio_bank):
    samples = noise_for(radio_bank, 2000)
    beamformer = Beamformer(radio_bank, [0], TAPS)
    beamformer.process(samples)
    beamformer.steer(0, 30, at=10**9)
    beamformer.reset()
    assert beamformer.looks == ((30, 0),)
    assert (
        error_db(stream_through(beamformer, samples), steady(radio_bank, samples, [30])) < SAME_DB
    )


@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda beamformer: beamformer.steer(0, 50), "outside the bank"),
        (lambda beamformer: beamformer.steer(1, 0), "no beam 1. The beams are: 0"),
        (lambda beamformer: beamformer.steer(-1, 0), "no beam -1"),
        (lambda beamformer: beamformer.steer(0, 0, at=-5), "at must be a whole number"),
        (lambda beamformer: beamformer.steer(0, 0, at=1.5), "at must be a whole number"),
        (lambda beamformer: beamformer.add_null(20), "cannot tell the look"),
        (lambda beamformer: beamformer.add_null(160), "cannot tell the look"),
        (lambda beamformer: beamformer.remove_null(3), "No null was added"),
        (lambda beamformer: beamformer.mask(16), "0 to 15"),
        (
            lambda beamformer: beamformer.swap_bank(
                replace(beamformer.bank, band=Band(300e6, 1.2e9, 1.4e9, 1.3e9))
            ),
            "300 MHz.*250 MHz",
        ),
    ],
)
def test_a_refused_change_changes_nothing(radio_bank, change, phrase):
    samples, beamformer = noise_for(radio_bank, 1000), Beamformer(radio_bank, [20], TAPS)
    with pytest.raises(RtbeamError, match=phrase):
        change(beamformer)
    np.testing.assert_array_equal(
        stream_through(beamformer, samples), steady(radio_bank, samples, [20])
    )


def test_more_nulls_than_the_elements_allow_are_refused(ring_bank):
    beamformer = Beamformer(ring_bank, [0], TAPS, masked=range(6), nulls=[100, 200])
    with pytest.raises(RtbeamError, match="3 working channels can hold 2 nulls"):
        beamformer.add_null(300)


def test_threads_that_split_many_beams_give_the_same_bits(either_bank):
    samples, results = noise_for(either_bank, 6000), []
    for threads in (1, 2):
        beamformer = Beamformer(either_bank, np.linspace(-40, 40, 51), TAPS, threads=threads)
        for beam in (0, 30, 50):
            beamformer.steer(beam, 3, at=1000 + beam)
        results.append(stream_through(beamformer, samples))
    np.testing.assert_array_equal(*results)
