"""Bearings from an input that may be retuned: each centre has a finder of its own."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

from rtbeam.bank.bank import Bank
from rtbeam.doa.bearings import Bearing, Bearings
from rtbeam.doa.carriers import agree, gathered
from rtbeam.doa.finder import DirectionFinder
from rtbeam.doa.tracking_loop import TrackingLoop, TrackUpdate
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.io.base import Block
from rtbeam.io.captures import Capture, Captures
from rtbeam.io.times import start_of
from rtbeam.model.band import format_hz
from rtbeam.wording import option

# Each holds a table of steering vectors, so a long scan keeps only the latest.
_KEPT_LOOPS = 16
_MOST_OPEN = 64  # A stream never says that it has left a centre for good.


class Tunings:
    """Finds sources in some captures of a feed.

    settings: those of `DirectionFinder`. Of `band_hz`, each centre takes the part that it holds.
    start_ns: the time of day of the first sample that was used, if it had one.
    """

    def __init__(
        self, bank: Bank, captures: Captures, wanted: list[Capture], **settings: Any
    ) -> None:
        self._bank, self._captures, self._settings = bank, captures, settings
        self.start_ns: int | None = None
        self._is_retuned = len(wanted) > 1
        self._wanted = [each for each in wanted if self._holds_band(each)]
        if not self._wanted:
            raise RtbeamError(
                f"No capture holds any of {option('band_hz')}, which takes true frequencies. The "
                f"first is tuned to {format_hz(wanted[0].center_hz or 0)}."
            )
        self.first = self._make_finder(self._wanted[0])

    def answer(self) -> Bearings:
        """Return one answer for all of the input, with the map of its strongest source's centre."""
        finders: dict[Capture, DirectionFinder] = {}
        answers: list[Bearings] = []
        for capture, block in self._blocks():
            if capture not in finders:
                if len(finders) == _MOST_OPEN:
                    oldest = next(iter(finders))
                    answers = self._joined(answers, finders.pop(oldest), oldest)
                finders[capture] = self._finder(capture)
                finders[capture].begin()
            finders[capture].take(block.samples)
            if block.stop == self._captures.stops.get(capture):
                answers = self._joined(answers, finders.pop(capture), capture)
        for capture, finder in finders.items():
            answers = self._joined(answers, finder, capture)
        return answers[0] if answers else self.first.find_in_blocks([])

    def updates(
        self, every_s: float | None, window_s: float | None, tracks: bool
    ) -> Iterator[TrackUpdate]:
        """Yield an answer at each interval. No window spans a retune, but tracks outlive one."""
        loop = first = TrackingLoop(self.first, every_s, window_s, tracks=tracks)

        @lru_cache(_KEPT_LOOPS)
        def loop_for(capture: Capture) -> TrackingLoop:
            return TrackingLoop(self._finder(capture), every_s, window_s, first.tracker, tracks)

        last, answers = None, 0
        for capture, block in self._blocks():
            if block.restart or last != (capture, block.start):
                loop = first if capture == self._wanted[0] else loop_for(capture)
                loop.restart(block.start, forget=block.restart)
            last = capture, block.stop
            for update in loop.push(block.samples, epoch_ns=block.epoch_ns):
                answers += 1
                yield update._replace(bearings=self._marked(update.bearings, capture))
        if not answers:
            raise RtbeamError(
                f"{'Each capture' if self._is_retuned else 'The input'} ended before the first "
                f"answer was due, at {first.every_s:.3g} s. Give a shorter {option('every_s')}."
            )

    def _joined(
        self, answers: list[Bearings], finder: DirectionFinder, capture: Capture
    ) -> list[Bearings]:
        """Join a centre's answer to any so far. That is done at once, since it holds its tables."""
        if not self._is_retuned:
            return [finder.answer()]
        try:
            return [_combined([*answers, self._marked(finder.answer(), capture)])]
        except RtbeamError as error:
            message = f"What was tuned to {format_hz(capture.center_hz or 0)} is left out. {error}"
            warnings.warn(message, RtbeamWarning, stacklevel=3)
            return answers

    def _blocks(self) -> Iterator[tuple[Capture, Block]]:
        for capture, block in self._captures.blocks(set(self._wanted), follow=True):
            self._is_retuned |= capture != self._wanted[0]
            if not self._holds_band(capture):
                continue
            self.start_ns = self.start_ns or start_of(block, self._bank.band.sample_rate_hz)
            yield capture, block

    def _band_hz(self, capture: Capture) -> tuple[float, float] | None:
        band_hz, center_hz = self._settings.get("band_hz"), capture.center_hz
        if band_hz is None or center_hz is None or not self._is_retuned:
            return band_hz
        half_hz = self._bank.band.sample_rate_hz / 2
        return max(band_hz[0], center_hz - half_hz), min(band_hz[1], center_hz + half_hz)

    def _holds_band(self, capture: Capture) -> bool:
        band_hz = self._band_hz(capture)
        return band_hz is None or band_hz[0] < band_hz[1] or not self._is_retuned

    def _finder(self, capture: Capture) -> DirectionFinder:
        return self.first if capture == self._wanted[0] else self._make_finder(capture)

    def _make_finder(self, capture: Capture) -> DirectionFinder:
        tuning: dict[str, Any] = {"center_hz": capture.center_hz, "band_hz": self._band_hz(capture)}
        return DirectionFinder(self._bank, **self._settings | tuning)

    def _marked(self, found: Bearings, capture: Capture) -> Bearings:
        """Say which centre an answer's sources and warnings come from, if there are several."""
        if not self._is_retuned or (center_hz := capture.center_hz) is None:
            return found
        return replace(
            found,
            sources=tuple(replace(source, centers_hz=(center_hz,)) for source in found.sources),
            warnings=tuple(f"Tuned to {format_hz(center_hz)}: {each}" for each in found.warnings),
        )


def _combined(answers: list[Bearings]) -> Bearings:
    sources = [source for found in answers for source in found.sources]
    sources = gathered(sorted(sources, key=lambda each: each.uncertainty_deg or 0), _heard_at_both)
    return replace(
        max(answers, key=lambda found: [source.power_db for source in found.sources[:1]]),
        sources=tuple(sorted(sources, key=lambda source: -source.power_db)),
        warnings=tuple(warning for found in answers for warning in found.warnings),
    )


def _heard_at_both(surer: Bearing, other: Bearing) -> Bearing | None:
    apart_hz = abs((surer.frequency_hz or 0) - (other.frequency_hz or 0))
    apart_m_s = abs((surer.speed_m_s or 0) - (other.speed_m_s or 0))
    is_one = (
        set(surer.centers_hz).isdisjoint(other.centers_hz)
        and apart_hz <= (surer.bandwidth_hz or 0) / 2
        and apart_m_s <= 3 * (other.speed_uncertainty_m_s or 0)
        and agree(surer, other)
    )
    centers_hz = tuple(sorted(surer.centers_hz + other.centers_hz))
    power_db = max(surer.power_db, other.power_db)
    return replace(surer, power_db=power_db, centers_hz=centers_hz) if is_one else None
