"""What the outputs are at each sample, as changes arrive in any order and from any thread.

There is the present setting, and a sorted queue of the changes to come. A command makes its own
filters, on its caller's thread. It leaves those of later bookings, which it may have put out of
date, to be made again shortly before their samples. So its cost does not grow with the queue.
"""

import itertools
import logging
import math
import threading
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

from rtbeam.engine.convolver import Fade
from rtbeam.engine.preparation import Booking, Made, Preparer, Transition
from rtbeam.engine.setting import Change, Setting
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_PENDING_CHANGES
from rtbeam.model.compass import Compass, Swing
from rtbeam.model.types import Samples

log = logging.getLogger(__name__)

# A command starts again if a booking begins meanwhile. Each try has fewer filters left to make,
# but a sweep that steps faster than one can be made would outrun it for ever.
_FREE_TRIES = 4
_AT = attrgetter("at")
_KEPT_TURNS = 1024  # Ten seconds of a fast gyro: longer than analysis ever trails.


class Present(NamedTuple):
    """The setting at the next output sample, its filters, and the changes after that sample."""

    setting: Setting
    filters: dict[int, Samples]
    queue: tuple[Booking, ...] = ()

    @property
    def free_column(self) -> int:
        """The first column that is silent now, and has nothing booked."""
        taken = {column for column, output in enumerate(self.setting.outputs) if output is not None}
        taken.update(column for each in self.queue for column in each.change.outputs)
        return min(set(range(len(taken) + 1)) - taken)

    def added_after(self, sample: int) -> set[int]:
        adding = (each.change for each in self.queue if each.change.adds and each.at > sample)
        return {beam for change in adding for beam in change.outputs}


Ask = Callable[[Setting, Present], Change]
"""Given the setting that a command will meet, and the present, returns its change or refuses."""


class Timeline:
    """Turns changes into fades. Any thread may `apply` and `cancel`; one calls the rest.

    now: is replaced whole and never altered, so reading it needs no lock.
    """

    def __init__(self, setting: Setting, filters: Sequence[Samples], preparer: Preparer) -> None:
        self.now = Present(setting, dict(enumerate(filters)))
        self.position = self.dropped_bookings = 0
        self.columns = len(filters)
        self._preparer = preparer
        self._ids = itertools.count(1)
        self._turn = threading.RLock()  # Puts commands in order. Samples never wait for it.
        self._clock = threading.RLock()  # Guards all that is written here.
        self._fades: dict[tuple[int, int], Fade] = {}
        self._restarts = self._reserved = 0
        self._look_ahead_at = math.inf
        self._turns = deque([(0, setting.compass or Compass())], _KEPT_TURNS)

    def swing(self, samples: range) -> Swing | None:
        """Return how the array lies over some recent or booked samples; None with no compass."""
        with self._clock:
            now, turns = self.now, list(self._turns)
        due = now.queue[: bisect_right(now.queue, samples.stop, key=_AT)]
        booked = [(each.at, each.change.compass) for each in due if each.change.compass]
        if not (booked or now.setting.compass):
            return None
        return Swing.of([(0, turns[0][1]), *turns[1:], *booked], samples)

    @property
    def booked(self) -> int:
        return _count(self.now.queue)

    def apply(self, ask: Ask, at: int, *, of_input: bool = False) -> int:
        """Make a change at a sample, or as soon after it as can be. Return that sample.

        of_input: it is a change in the input, so it comes after all that has been reserved.
        """
        made: Made = {}
        with self._turn:
            for _ in range(_FREE_TRIES):
                if (start := self._try(ask, at, made, of_input)) is not None:
                    return start
            with self._clock:
                start = self._try(ask, at, made, of_input, is_clock_held=True)
        assert start is not None
        return start

    def cancel(self, is_chosen: Callable[[Booking], bool], beam: int | None = None) -> int:
        """Drop the chosen bookings, or one beam's part in them. Return how many that touches.

        The bookings of any beam that they would add go too.
        """
        with self._turn, self._clock:
            queue = self.now.queue
            chosen = {each for each in queue if each.change.request and is_chosen(each)}
            unborn = {beam for each in chosen if each.change.adds for beam in each.change.outputs}
            left: tuple[Booking, ...] = ()
            for each in queue:
                if each not in chosen:
                    left += _without(unborn, [each])
                elif beam is not None:
                    left += _without({beam}, [each])
            self.now = self.now._replace(queue=left)
            self._look_ahead_at = 0
        return _count(set(queue) - set(left))

    def reserve(self, first: int, count: int) -> int:
        """Return how many input samples from `first` come before a retune, and keep it so."""
        with self._clock:
            setting, _, queue = self.now
            for booking in queue:
                if booking.at >= first + count:
                    break
                if booking.change.center_hz not in (None, setting.center_hz):
                    count = booking.at - first
            self._reserved = first + count
        return count

    def cut(self) -> Present:
        """Return the present, for a convolver that starts on it with no fade."""
        with self._clock:
            self._fades = {}
            return self.now

    def advance(self, count: int) -> list[Fade]:
        """Move on by `count` output samples, and return the fades that start among them."""
        with self._clock:
            stop, now = self.position + count, self.now
            if now.queue and now.queue[0].at <= stop:
                due = bisect_right(now.queue, stop, key=_AT)
                for booking in now.queue[:due]:
                    now = self._begin(now, [booking], booking.at)
                self.now = now = now._replace(queue=now.queue[due:])
            self.position = stop
            if stop >= self._look_ahead_at:
                self._look_ahead_at = (
                    self._preparer.look_ahead(now.setting, now.queue, stop)
                    if now.queue
                    else math.inf
                )
            if not self._fades:
                return []
            # A fade at the next sample stays, since another change there would replace it.
            started = [key for key in self._fades if key[0] < stop]
            return [self._fades.pop(key) for key in started]

    def restart(self, start: int) -> list[Fade]:
        """Move the clock. Return the fades that it passes over: all of them, if it goes back."""
        with self._clock:
            self._reserved = start
            if start == self.position:
                return []
            now = self.now
            passed = bisect_left(now.queue, start, key=_AT) if start > self.position else None
            if skipped := now.queue[:passed]:
                now = self._begin(now, skipped, self.position)
            self.now = now._replace(queue=now.queue[len(skipped) :])
            fades, self._fades = self._fades, {}
            if start < self.position:
                self._restarts += 1
                self._turns = deque([(0, now.setting.compass or Compass())], _KEPT_TURNS)
            self.position = start
            self.advance(0)
        return list(fades.values())

    def _try(
        self, ask: Ask, at: int, made: Made, of_input: bool, is_clock_held: bool = False
    ) -> int | None:
        """Return None if the setting that the change would meet has moved on meanwhile."""
        with self._clock:
            now, position, restarts = self.now, self.position, self._restarts
            at = max(at, self._reserved) if of_input else at
        place = bisect_right(now.queue, at, key=_AT)
        before = now.setting.after([each.change for each in now.queue[:place]])
        change = ask(before, now)
        removed = {beam for beam, output in change.outputs.items() if output is None}
        later = _without(removed, now.queue[place:])
        if at > position and change.request:
            _check_room(_count(now.queue[:place] + later))
        try:
            transition = self._preparer.transition(before, [change], made)
        except RtbeamError:
            if not (change.adapts and place):
                raise
            # The fault is that of a booking before it, which will have been dropped by then.
            transition = Transition(before, {})

        # The very next booking may fall due before the preparer's thread could get to it.
        upcoming, renewed = next(iter(later), None), None
        if upcoming and not is_clock_held and self._preparer.is_near(upcoming, self.position):
            made.update(upcoming.made)
            with suppress(Exception):  # It is reported if it still fails at its sample.
                _, renewed = self._preparer.transition(transition.setting, [upcoming.change], made)

        with self._clock:
            is_booked = at > self.position
            if of_input and at < self._reserved:
                return None
            if self.now is not now and not (is_booked and self._restarts == restarts):
                return None
            queue = self.now.queue
            place = bisect_right(queue, at, key=_AT)
            queue = queue[:place] + later
            if is_booked:
                booking = Booking(
                    at, next(self._ids) if change.request else 0, change, transition.made
                )
                self.now = self.now._replace(queue=(*queue[:place], booking, *queue[place:]))
            else:
                self.now = self._fade_to(now, transition, self.position)._replace(queue=queue)
            if upcoming:
                upcoming.made = upcoming.made if renewed is None else renewed
                self._look_ahead_at = 0
            self.columns = max(self.columns, len(transition.setting.outputs))
            return max(at, self.position)

    def _begin(self, now: Present, bookings: Sequence[Booking], start: int) -> Present:
        """Carry bookings out as one, so that only the filters of the outcome are needed."""
        made: Made = {}
        for booking in bookings:
            made.update(booking.made)
        try:
            changes = [booking.change for booking in bookings]
            return self._fade_to(now, self._preparer.transition(now.setting, changes, made), start)
        except Exception as error:  # Whatever is wrong with a change, the beams go on.
            if len(bookings) == 1:
                self._drop(bookings[0], error)
                return now
        half = len(bookings) // 2
        return self._begin(self._begin(now, bookings[:half], start), bookings[half:], start)

    def _fade_to(self, now: Present, transition: Transition, start: int) -> Present:
        filters = dict(now.filters)
        for beam, taps, weights in transition.made.values():
            filters[beam] = taps
            self._fades[start, beam] = Fade(start, beam, weights)
        if (compass := transition.setting.compass) and compass != now.setting.compass:
            self._turns.append((start, compass))
            _report_range(now.setting, transition.setting, start)
        return Present(transition.setting, filters, now.queue)

    def _drop(self, booking: Booking, error: Exception) -> None:
        self._look_ahead_at = 0
        if request := booking.change.request:
            self.dropped_bookings += 1
            log.warning(
                "Dropped the %s booked for sample %d, which a change since has ruled out. %s",
                *(request["command"], booking.at, error),
            )
        else:  # Adaptation and following try again at their next update.
            log.debug("Dropped an update at sample %d: %s", booking.at, error)


def _report_range(before: Setting, after: Setting, start: int) -> None:
    for beam, bearing in after.bearings.items():
        if beam in after.out_of_range and beam not in before.out_of_range:
            log.warning(
                "From sample %d, the turn puts %s outside the bank's looks. Beam %d waits at "
                "their edge until it is back.",
                *(start, bearing, beam),
            )
        elif beam in before.out_of_range and beam not in after.out_of_range:
            log.info("From sample %d, beam %d is back on %s.", start, beam, bearing)


def _without(beams: set[int], queue: Sequence[Booking]) -> tuple[Booking, ...]:
    """Return the bookings as they stand for all other beams."""
    if not beams:
        return tuple(queue)
    left = ((each, each.change.without(beams)) for each in queue)
    return tuple(
        each if change is each.change else replace(each, change=change)
        for each, change in left
        if change
    )


def _count(queue: Iterable[Booking]) -> int:
    """The engine's own changes wait in the same queue, but count for nothing."""
    return sum(1 for each in queue if each.change.request)


def _check_room(bookings: int) -> None:
    if bookings >= MAX_PENDING_CHANGES:
        raise RtbeamError(
            f"{bookings:,} changes are booked already, which is the limit. Cancel some, "
            "or book this one once others have begun."
        )
