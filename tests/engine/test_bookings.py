"""Bookings: their cost, counted in filters made, and how they are listed, dropped and skipped."""

import threading
from collections import Counter

import numpy as np
import pytest

from rtbeam import Adapter, Beamformer, RtbeamError
from rtbeam.engine.targets import Shaping
from rtbeam.limits import MAX_PENDING_CHANGES
from tests.engine.test_changes import SAME_DB, TAPS, cross_faded, steady, tapered
from tests.support import error_db, noise_for, stream_through, wait_until

FAR = 10**9


@pytest.fixture
def made(monkeypatch):
    """How many filters each thread has made, apart from those left over from other tests."""
    strangers = set(threading.enumerate()) - {threading.current_thread()}
    counts, filters = Counter(), Shaping.filters

    def counting(*arguments):
        result = filters(*arguments)
        if (thread := threading.current_thread()) not in strangers:
            counts[thread] += 1
        return result

    monkeypatch.setattr(Shaping, "filters", counting)
    return counts


def sweeping(bank, steps, every=800):
    """Beam 0 turns to n° at step n."""
    beamformer = Beamformer(bank, [0, 90], TAPS, prefer="latency")
    for step in range(1, steps + 1):
        beamformer.steer(0, step % 360, at=step * every)
    return beamformer


def test_a_command_a_skip_and_a_restart_make_few_filters_however_many_are_booked(ring_bank, made):
    beamformer, samples = sweeping(ring_bank, 600), noise_for(ring_bank, 600)
    for act, now, masked in [
        (lambda: beamformer.mask(3), None, None),
        (lambda: beamformer.mask(4, at=200_100), None, None),
        (lambda: beamformer.reset(240_001), 300, [3, 4]),
        (lambda: beamformer.unmask(3), None, None),
        (lambda: beamformer.reset(0), 600 % 360, [4]),
    ]:
        made.clear()
        act()
        assert made[threading.current_thread()] <= 3  # Two beams, and the next booking.
        if now:
            expected = steady(ring_bank, samples, [now, 90], masked=masked)
            assert error_db(stream_through(beamformer, samples), expected) < SAME_DB
    assert beamformer.bookings() == []


def test_a_sweep_that_a_mask_has_overtaken_is_remade_off_the_sample_thread(ring_bank, made):
    beamformer, samples = sweeping(ring_bank, 10), noise_for(ring_bank, 9000)
    beamformer.mask(3)
    made.clear()
    head = beamformer.process(samples[:100])
    wait_until(lambda: made.total() == 9)
    beams = np.concatenate([head, stream_through(beamformer, samples[100:])])
    assert threading.current_thread() not in made
    beamformer.close()
    assert not any(thread.is_alive() for thread in made)
    expected, fade = steady(ring_bank, samples, [0, 90]), beamformer.fade_samples
    for step in range(11):
        then = steady(ring_bank, samples, [step, 90], masked=[3])
        expected = cross_faded(expected, then, 800 * step, fade)
    assert error_db(beams, expected) < SAME_DB


def test_the_bits_do_not_depend_on_who_remakes_the_filters(ring_bank):
    samples, results = noise_for(ring_bank, 30_000), []
    for has_thread in (True, False):
        beamformer = sweeping(ring_bank, 50, every=590)
        beamformer.add_null(200, at=100)
        if not has_thread:
            beamformer.close()
        results.append(stream_through(beamformer, samples, range(500, 30_000, 500)))
    np.testing.assert_array_equal(*results)


def test_samples_and_restarts_go_on_while_a_command_makes_its_filters(ring_bank, peers):
    beamformer, samples = sweeping(ring_bank, 5), noise_for(ring_bank, 2000)
    has_begun, may_finish = threading.Event(), threading.Event()

    def slowly(target):
        has_begun.set()
        assert may_finish.wait(20)
        return 2 * target.weights

    adapting = peers.start(beamformer.adapt, slowly)
    assert has_begun.wait(120)
    beamformer.process(samples)
    beamformer.reset(3300)
    may_finish.set()
    assert adapting.result() == 3300
    expected = 2 * Beamformer(ring_bank, [4], TAPS).filters(0)
    assert error_db(beamformer.filters(0), expected) < SAME_DB


def test_a_sweep_that_steps_faster_than_filters_are_made_cannot_starve_a_command(ring_bank, peers):
    beamformer, step = sweeping(ring_bank, 100, every=50), noise_for(ring_bank, 100)
    beamformer.close()
    commander, steps = threading.current_thread(), []

    def outrun(target):
        if threading.current_thread() is commander and all(each.done() for each in steps):
            steps.append(peers.start(beamformer.process, step))
            threading.Event().wait(0.05)
        return target.weights

    assert beamformer.adapt(outrun) < 2000
    for each in steps:
        each.result()


def test_adaptation_takes_no_room_and_a_full_book_still_takes_commands(ring_bank):
    beamformer, samples = Beamformer(ring_bank, [0], 33), noise_for(ring_bank, 20_000)
    for step in range(MAX_PENDING_CHANGES):
        beamformer.steer(0, 5, at=FAR + step)
    with pytest.raises(RtbeamError, match=r"1,024 changes are booked already.*Cancel some"):
        beamformer.mask(1, at=FAR)
    before = beamformer.filters(0)
    Adapter(beamformer).feed(samples)
    assert len(beamformer.bookings()) == MAX_PENDING_CHANGES
    beamformer.process(samples)
    assert error_db(beamformer.filters(0), before) > -40
    assert beamformer.mask(1) == beamformer.position
    assert beamformer.remove_beam(0, at=FAR) == FAR


def test_bookings_are_listed_in_order_and_a_cancelled_one_leaves_no_trace(ring_bank):
    beamformer, samples = Beamformer(ring_bank, [0, 90], TAPS), noise_for(ring_bank, 5000)
    beamformer.steer(0, 40, at=3000)
    beamformer.add_null((200, 10), at=1000)
    beamformer.swap_bank(tapered(ring_bank), at=2000)
    beamformer.steer(1, 50, at=500)
    assert beamformer.bookings() == [
        {"id": 4, "at": 500, "command": "steer", "beam": 1, "look": (50, 0)},
        {"id": 2, "at": 1000, "command": "add_null", "direction": (200, 10)},
        {"id": 3, "at": 2000, "command": "swap_bank", "method": "delay-and-sum"},
        {"id": 1, "at": 3000, "command": "steer", "beam": 0, "look": (40, 0)},
    ]
    assert [beamformer.cancel(2), beamformer.cancel(3), beamformer.cancel("all", 1)] == [1, 1, 1]
    for booking, phrase in [(2, "no booking 2.*are: 1"), (None, "by its id"), (True, "by its id")]:
        with pytest.raises(RtbeamError, match=phrase):
            beamformer.cancel(booking)
    old, new = (steady(ring_bank, samples, [look, 90]) for look in (0, 40))
    expected = cross_faded(old, new, 3000, beamformer.fade_samples)
    assert error_db(stream_through(beamformer, samples), expected) < SAME_DB


def test_a_beam_takes_its_bookings_with_it(ring_bank):
    beamformer = Beamformer(ring_bank, [0, 90], TAPS)
    for beam in (0, 1):
        beamformer.steer(beam, 40, at=10**6)
    assert beamformer.remove_beam(0) == 0
    assert beamformer.looks == (None, (90, 0))
    for undo in (lambda: beamformer.remove_beam(0), lambda: beamformer.cancel(5)):
        assert beamformer.add_beam(10, at=500) == (0, 500)
        beamformer.steer(0, 20, at=600)
        undo()
        assert [each["beam"] for each in beamformer.bookings()] == [1]


@pytest.mark.parametrize("skips", [False, True])
def test_a_booking_that_a_later_null_rules_out_is_dropped_aloud(ring_bank, caplog, skips):
    beamformer = Beamformer(ring_bank, [0], TAPS)
    beamformer.steer(0, 60, at=100)
    beamformer.steer(0, 120, at=200)
    assert beamformer.add_null(120) == 0
    beamformer.adapt(lambda target: 2 * target.weights, at=300)
    if skips:
        beamformer.reset(1000)
    else:
        stream_through(beamformer, noise_for(ring_bank, 1000))
    assert (beamformer.looks, beamformer.dropped_bookings) == (((60, 0),), 1)
    assert "Dropped the steer booked for sample 200" in caplog.text
    expected = 2 * Beamformer(ring_bank, [60], TAPS, nulls=[120]).filters(0)
    assert error_db(beamformer.filters(0), expected) < -60


@pytest.mark.parametrize(
    "asked", [[30, None, (200, 10)], {2: "200,10", 0: 30}, {"0": 30, "2": [200, 10]}]
)
def test_many_beams_turn_on_one_sample_as_they_would_one_by_one(ring_bank, asked):
    together, singly = (Beamformer(ring_bank, [0, 90, 180], TAPS) for _ in range(2))
    assert together.steer_many(asked, at=700) == 700
    singly.steer(0, 30, at=700)
    singly.steer(2, (200, 10), at=700)
    (booking,) = together.bookings()
    assert (booking["command"], booking["looks"]) == ("steer_many", {0: (30, 0), 2: (200, 10)})
    samples = noise_for(ring_bank, 3000)
    assert error_db(stream_through(together, samples), stream_through(singly, samples)) < SAME_DB


@pytest.mark.parametrize(
    ("asked", "phrase"),
    [([10, (10, 80)], "outside the bank"), ([1, 2, 3], "no beam 2"), (20, "a look for each beam"),
     ([], "a look for each beam"), ({"x": 5}, "no beam 'x'"), ({"²": 5}, "no beam")],
)  # fmt: skip
def test_if_one_of_many_is_refused_none_turns(ring_bank, asked, phrase):
    beamformer = Beamformer(ring_bank, [0, 90], TAPS)
    with pytest.raises(RtbeamError, match=phrase):
        beamformer.steer_many(asked)
    assert beamformer.looks == ((0, 0), (90, 0))


def test_a_beam_that_is_removed_or_cancelled_leaves_the_others_their_booking(ring_bank):
    beamformer = Beamformer(ring_bank, [0, 90, 180], TAPS)
    beamformer.steer_many(iter([10, 100, 190]), at=500)
    beamformer.remove_beam(0)
    assert beamformer.cancel("all", beam=1) == 1
    assert [each["looks"] for each in beamformer.bookings()] == [{2: (190, 0)}]
    stream_through(beamformer, noise_for(ring_bank, 1000))
    assert beamformer.looks == (None, (90, 0), (190, 0))
