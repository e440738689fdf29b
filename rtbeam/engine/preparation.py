"""Make the filters that changes need: each once if possible, and ahead of the samples."""

from collections.abc import Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from rtbeam.engine.setting import Change, Setting
from rtbeam.engine.targets import Reserved
from rtbeam.engine.weights import Weights
from rtbeam.model.directions import Look
from rtbeam.model.types import Samples

# Far longer than a change takes to make, and short enough that the next command wastes little.
_HORIZON_S = 1.0
_MOST_AHEAD = 32  # At a radio's rate, that time can hold every booking.


class BeamFilters(NamedTuple):
    """One column's filters, and the same as the convolver takes them."""

    beam: int
    filters: Samples
    weights: Weights


Made = dict[Hashable, BeamFilters]
"""Filters, under all that decides them. One that is out of date is therefore never found."""


class Transition(NamedTuple):
    """A new setting, and the filters of the columns in which it differs from the old."""

    setting: Setting
    made: Made


@dataclass(eq=False)
class Booking:
    """A change that waits for its sample. `made` is only a cache, which any thread may renew."""

    at: int
    id: int
    change: Change
    made: Made


class Preparer:
    """Makes filters on its caller's thread, or for the next few bookings, on one of its own."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._horizon = round(_HORIZON_S * sample_rate_hz)
        # The thread starts with its first job, so most engines never have one.
        self._pool: ThreadPoolExecutor | None = ThreadPoolExecutor(1, "rtbeam-bookings")
        self._job: tuple[Setting, Sequence[Booking]] | None = None

    def transition(self, before: Setting, changes: Sequence[Change], made: Made) -> Transition:
        """Carry changes out, or refuse them. Filters are taken from `made`, or added to it."""
        after = before.after(changes)
        after.check()
        is_reshaped = after.conditions != before.conditions
        is_same_bank = after.shaping.bank is before.shaping.bank
        needed: Made = {}
        named = {beam for change in changes for beam in change.outputs}
        if after.compass != before.compass:
            named.update(after.bearings)
        if after.shaping.has_turned and after.nulls:
            _check_apart(after, changes)
        for beam, output in enumerate(after.outputs):
            if not (is_reshaped or beam in named or beam >= len(before.outputs)):
                continue
            is_kept = beam < len(before.outputs) and before.outputs[beam] == output
            if is_kept and (output in (None, Reserved.COLUMN) or not is_reshaped):
                continue
            if (key := (beam, output, after.conditions)) not in made:
                if isinstance(output, Look) and not (is_kept and is_same_bank):
                    after.shaping.bank.look_grid.check(output)
                filters = after.shaping.filters(beam, output)
                made[key] = BeamFilters(beam, filters, after.stage.weigh(filters))
            needed[key] = made[key]
        return Transition(after, needed)

    def is_near(self, booking: Booking, position: int) -> bool:
        return booking.at <= position + self._horizon

    def look_ahead(self, setting: Setting, bookings: Sequence[Booking], position: int) -> int:
        """Have the near bookings made ready, without waiting. Return the sample to ask again at."""
        near = [each for each in bookings[:_MOST_AHEAD] if self.is_near(each, position)]
        if near and (pool := self._pool):
            self._job = setting, near
            with suppress(RuntimeError):  # The program is ending, or has no thread to spare.
                pool.submit(self._prepare, self._job)
        halfway = bookings[: _MOST_AHEAD // 2][-1]
        return min(position + self._horizon // 2, halfway.at)

    def close(self) -> None:
        pool, self._pool, self._job = self._pool, None, None
        if pool:
            pool.shutdown()

    def _prepare(self, job: tuple[Setting, Sequence[Booking]]) -> None:
        setting, bookings = job
        for booking in bookings:
            if self._job is not job:
                return
            with suppress(Exception):  # It is reported if it still fails at its sample.
                setting, needed = self.transition(setting, [booking.change], made := booking.made)
                if booking.made is made:  # Or else a command has renewed them meanwhile.
                    booking.made = needed


def _check_apart(after: Setting, changes: Sequence[Change]) -> None:
    """A turn may bring a null onto a look, but no other change may."""
    adds_null = any(change.null and change.null.is_added for change in changes)
    steered = {beam for change in changes for beam in change.outputs}
    for beam, look in enumerate(after.looks):
        if look and (adds_null or beam in steered):
            after.shaping.check_apart(look)
