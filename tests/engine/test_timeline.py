"""Random commands from several threads, against a plain model that takes one at a time.

The engine passes if some order of the calls, among those that their overlaps allow, makes the
model give every answer that the engine gave, and the same beams.
"""

import itertools
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import cache
from threading import Barrier

import numpy as np
import pytest

from rtbeam import ArrayModel, Beamformer, RtbeamError
from rtbeam.model import layouts
from rtbeam.model.band import Band
from tests.engine.test_changes import cross_faded
from tests.support import error_db, noise_for, plain_bank, stream_through

# So few elements and directions that commands often clash: a null at a look is refused.
CHANNELS, DIRECTIONS = 4, (0, 70, 140, 250)
BANK = plain_bank(
    ArrayModel(layouts.uca(CHANNELS, 0.05), 343.0), Band(16_000, 1000, 3000), range(0, 360, 10)
)
TAPS, FADE, BLOCK, ROUNDS, CLIENTS = 33, 64, 100, 25, 3
BEAMS = ("steer", "add_beam", "remove_beam")
REFUSED = "refused"


def changed(state, command, *keys):
    looks, nulls, masked = dict(state[0]), state[1], state[2]
    if command == "add_beam" or (command == "steer" and keys[0] in looks):
        looks[keys[0]] = keys[1]
    elif command == "remove_beam":
        looks.pop(keys[0], None)
    elif command.endswith("null"):
        nulls = tuple(null for null in nulls if null != keys[0]) + keys * (command == "add_null")
    elif command.endswith("mask"):
        masked = masked | set(keys) if command == "mask" else masked - set(keys)
    return looks, nulls, masked


def reformed(old, new):
    """The columns whose filters differ."""
    beams = old[0].keys() | new[0].keys()
    return {beam for beam in beams if old[0].get(beam) != new[0].get(beam) or old[1:] != new[1:]}


def is_possible(old, new):
    looks, nulls, masked = new
    clashes = any(looks.get(beam) in nulls for beam in reformed(old, new))
    return len(nulls) < CHANNELS - len(masked) and not clashes


class Model:
    def __init__(self):
        self.state = {0: 0, 1: 70}, (), frozenset()
        self.history = [(-FADE, ({}, (), frozenset())), (-FADE, self.state)]
        self.booked, self.position, self.last_id, self.dropped = [], 0, 0, 0

    def process(self, count):
        self.position += count
        while self.booked and self.booked[0][0] <= self.position:
            at, _, *change = self.booked.pop(0)
            if is_possible(self.state, new := changed(self.state, *change)):
                self.begin(at, new)
            else:
                self.dropped += 1

    def begin(self, at, state):
        self.state = state
        self.history.append((at, state))

    def bookings(self):
        return [booking[:3] for booking in self.booked]

    def of_beam(self, beam):
        return [each for each in self.booked if each[2] in BEAMS and each[3] == beam]

    def cancel(self, booking, beam):
        among = self.booked if beam is None else self.of_beam(beam)
        gone = {each for each in among if booking in ("all", each[1])}
        gone |= {other for each in gone if each[2] == "add_beam" for other in self.of_beam(each[3])}
        self.booked = [each for each in self.booked if each not in gone]
        return len(gone) if gone or booking == "all" else REFUSED

    def change(self, command, *keys):
        *keys, at = keys
        old = self.state
        for booking in self.booked:
            old = changed(old, *booking[2:]) if booking[0] <= at else old
        if command == "add_beam":
            free = (n for n in itertools.count() if n not in self.state[0] and not self.of_beam(n))
            keys.insert(0, next(free))
        later = [each for each in self.of_beam(keys[0]) if each[0] > at]
        is_there = {
            "steer": keys[0] in old[0],
            "remove_beam": keys[0] in old[0] or any(each[2] == "add_beam" for each in later),
            "remove_null": keys[0] in old[1],
        }.get(command, True)
        if not (is_there and is_possible(old, new := changed(old, command, *keys))):
            return REFUSED
        if command == "remove_beam":
            self.booked = [each for each in self.booked if each not in later]
        if at > self.position:
            self.last_id += 1
            self.booked = sorted([*self.booked, (at, self.last_id, command, *keys)])
        else:
            self.begin(at := self.position, new)
        return (keys[0], at) if command == "add_beam" else at

    def call(self, name, *keys):
        return getattr(self, name)(*keys) if hasattr(self, name) else self.change(name, *keys)

    def seen(self):
        return *self.state, self.bookings(), self.dropped


def call(beamformer, name, *keys):
    try:
        answer = getattr(beamformer, name)(*keys)
    except RtbeamError:
        return REFUSED
    if name == "bookings":
        return [(each["at"], each["id"], each["command"]) for each in answer]
    return answer


def seen(beamformer):
    looks = {beam: look[0] for beam, look in enumerate(beamformer.looks) if look}
    state = looks, tuple(null[0] for null in beamformer.nulls), set(beamformer.masked)
    return *state, call(beamformer, "bookings"), beamformer.dropped_bookings


def draw(rng, position, last_id):
    at = rng.choice([0, position + rng.randrange(0, 6 * BLOCK, 25)])
    beam, direction, channel = rng.randrange(3), rng.choice(DIRECTIONS), rng.randrange(CHANNELS)
    return rng.choice(
        [
            *[("steer", beam, direction, at)] * 4,
            ("add_beam", direction, at),
            ("remove_beam", beam, at),
            *[("add_null", direction, at), ("remove_null", direction, at)] * 2,
            ("mask", channel % 2, at),
            ("unmask", channel % 2, at),
            ("cancel", last_id - rng.randrange(3), None),
            ("cancel", "all", rng.choice([0, 1, None])),
            ("bookings",),
        ]
    )


def identity(model):
    """Tells apart the models that could sound different, or go on differently."""
    return frozenset(fades_of(model).items()), tuple(model.booked), model.last_id


def fades_of(model):
    """On one sample, a column fades once, to the last that was asked of it."""
    return {
        (at, beam): (new[0][beam], *new[1:]) if beam in new[0] else None
        for (_, old), (at, new) in itertools.pairwise(model.history)
        for beam in reformed(old, new)
    }


def outcomes(model, calls):
    """Yield the model after each order of (began, ended, call, answer) that explains them."""
    if not calls:
        yield model
    for first in calls:
        if all(first[0] < other[1] for other in calls):
            then = deepcopy(model)
            if then.call(*first[2]) == first[3]:
                yield from outcomes(then, [each for each in calls if each is not first])


def beams_of(model, samples, columns):
    @cache
    def steady(look, nulls, masked):
        return stream_through(Beamformer(BANK, [look], TAPS, nulls=nulls, masked=masked), samples)

    beams = np.zeros((len(samples), columns))
    for (at, beam), target in fades_of(model).items():
        beams[:, [beam]] = cross_faded(beams[:, [beam]], steady(*target) if target else 0, at, FADE)
    return beams


@pytest.fixture
def restless_threads():
    usual_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(usual_s)


@pytest.mark.filterwarnings("ignore::rtbeam.RtbeamWarning")
@pytest.mark.parametrize("seed", range(8))
def test_commands_from_several_threads_act_as_if_in_some_order(seed, restless_threads):
    rng, ticks, together = random.Random(seed), itertools.count(), Barrier(CLIENTS + 1)
    beamformer = Beamformer(BANK, [0, 70], TAPS, fade_samples=FADE, prefer="latency")
    samples = noise_for(BANK, ROUNDS * BLOCK + beamformer.delay_samples, seed)
    head, *blocks = np.split(samples, range(beamformer.delay_samples, len(samples), BLOCK))
    parts, models = [beamformer.process(head)], [Model()]

    def timed(words, act):
        together.wait()
        began, answer = next(ticks), act()
        return began, next(ticks), words, answer

    def feed(block):
        # Time for the commands to begin, so that the clock often moves under them.
        for _ in range(rng.randrange(3)):
            beamformer.pattern(0, [2000], [(0, 0)])
        parts.append(beamformer.process(block))

    with ThreadPoolExecutor(CLIENTS) as pool:
        for block in blocks:
            drawn = [draw(rng, models[0].position, models[0].last_id) for _ in range(CLIENTS)]
            jobs = [pool.submit(timed, w, lambda w=w: call(beamformer, *w)) for w in drawn]
            calls = [timed(("process", BLOCK), lambda block=block: feed(block))]
            calls += [job.result() for job in jobs]
            possible = (then for model in models for then in outcomes(model, calls))
            fitting = [model for model in possible if model.seen() == seen(beamformer)]
            assert fitting, (calls, models[0].seen(), seen(beamformer))
            models = list({identity(model): model for model in fitting}.values())

    columns = beamformer.columns
    beams = np.vstack([np.pad(part, [(0, 0), (0, columns - part.shape[1])]) for part in parts])
    expected = (beams_of(model, samples, columns)[: len(beams)] for model in models)
    assert any(error_db(beams, each) < -100 for each in expected)
