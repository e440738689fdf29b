"""What every format's reader gives, and the source that streams it."""

import math
import warnings
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from rtbeam.errors import RtbeamWarning
from rtbeam.io.assume import resolve_info, retuned_hz
from rtbeam.io.base import Block, Source
from rtbeam.io.clock import overlap, within
from rtbeam.io.excerpt import first_sample, starts_too_late, wanted_samples
from rtbeam.io.files.labels import Labels
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import TimeOfDay, if_set
from rtbeam.model.types import Samples
from rtbeam.wording import option

MAX_BLOCK_VALUES = 1 << 22  # Bounds a block's memory, however many channels.


class Segment(NamedTuple):
    """Samples that were recorded without a break, by their place on the recording's clock.

    calibration: the kind of calibration signal that they hold; None if they are data.
    epoch_ns: as a block's. If it is None, that of the segment before holds, unless this restarts.
    """

    span: range
    restart: bool = False
    center_hz: float | None = None
    calibration: str | None = None
    epoch_ns: int | None = None


class Recording(ABC):
    """Samples that can be read in any order. The clock is 0 at the first one.

    states_channels: False where `channels` is only what the user or the bank said.
    start_ns: when it began, in Unix time, if the format's times are good enough to align by.
    zero_filled: ascending ranges that the file holds as zeros in place of lost input.
    """

    states_channels = True
    start_ns: int | None = None
    zero_filled: Sequence[range] = ()

    def __init__(self, name: str, channels: int, is_complex: bool, length: int) -> None:
        self.name = name
        self.channels = channels
        self.is_complex = is_complex
        self.length = length
        self.labels = Labels()

    def segments(self) -> list[Segment]:
        epoch_ns = self.labels.start_ns or if_set(self.start_ns)
        return [Segment(range(self.length), center_hz=self.labels.center_hz, epoch_ns=epoch_ns)]

    @abstractmethod
    def read(self, first: int, count: int) -> Samples:
        """Return (count, channels) samples, all of which lie in one segment."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class RecordingSource(Source):
    """Streams the wanted excerpt of a recording, and closes the recording after it."""

    def __init__(self, recording: Recording, options: SourceOptions) -> None:
        super().__init__()
        self._recording = recording
        self._stop = options.stop
        rate_hz = _likely_rate_hz(recording, options)
        segments, first = list(accumulate(recording.segments(), _with_epoch)), None
        segments = list(accumulate(segments, _with_center))
        if isinstance(options.start_s, TimeOfDay):
            dates = ((segment.span, segment.epoch_ns) for segment in segments)
            first = first_sample(recording.name, options.start_s, dates, rate_hz)
        wanted = wanted_samples(options, rate_hz, first)
        cut = (segment._replace(span=overlap(segment.span, wanted)) for segment in segments)
        self.segments = [segment for segment in cut if segment.span]
        stated = (segment.center_hz for segment in self.segments if segment.center_hz is not None)
        first_hz = next(stated, recording.labels.center_hz)
        info = resolve_info(
            recording.name,
            options,
            channels=recording.channels if recording.states_channels else None,
            sample_rate_hz=recording.labels.sample_rate_hz,
            is_complex=recording.is_complex,
            center_hz=first_hz,
            looks_deg=recording.labels.looks_deg,
        )
        for place, segment in enumerate(self.segments):
            center_hz = retuned_hz(info, first_hz, segment.center_hz)
            center_hz = info.center_hz if center_hz is None else center_hz
            self.segments[place] = segment._replace(center_hz=center_hz)
        if wanted.start > 0 and not self.segments and wanted.start >= recording.length:
            raise starts_too_late(recording.name, recording.length, info.sample_rate_hz)
        if options.duration_s is not None and wanted.stop > recording.length + 1:
            end_s = recording.length / rate_hz
            warn(f"{recording.name} ends at {end_s:g} s, within {option('duration_s')}.")
        # How long a broken recording comes out depends on how its breaks are mended.
        spans = [segment.span for segment in self.segments]
        self.excerpt = whole = overlap(wanted, range(recording.length))
        self.info = replace(info, length=len(whole) if spans in ([], [whole]) else None)
        self._block_samples = max(1, min(options.block_samples, MAX_BLOCK_VALUES // info.channels))

    def blocks(self) -> Iterator[Block]:
        # Where the excerpt begins or ends in a gap, an empty block shows how far the gap reaches.
        if self.excerpt and not (
            self.segments and self.segments[0].span.start == self.excerpt.start
        ):
            yield self._marker(self.excerpt.start)
        for index, segment in enumerate(self.segments):
            for first in segment.span[:: self._block_samples]:
                if self._stop.is_set():
                    return
                span = range(first, min(first + self._block_samples, segment.span.stop))
                restart = segment.restart and index > 0 and first == segment.span.start
                samples = self._recording.read(first, len(span))
                yield Block(
                    samples,
                    first,
                    self._gaps_within(span),
                    restart,
                    epoch_ns=segment.epoch_ns,
                    center_hz=segment.center_hz,
                )
        if self.excerpt and not (
            self.segments and self.segments[-1].span.stop == self.excerpt.stop
        ):
            yield self._marker(self.excerpt.stop)

    def close(self) -> None:
        self._recording.close()

    def _marker(self, start: int) -> Block:
        dtype = np.complex64 if self.info.is_complex else np.float32
        epoch_ns = self.segments[0].epoch_ns if self.segments else None
        return Block(np.empty((0, self.info.channels), dtype), start, epoch_ns=epoch_ns)

    def _gaps_within(self, span: range) -> tuple[range, ...]:
        gaps = self._recording.zero_filled
        first = bisect_right(gaps, span.start, key=lambda gap: gap.stop)
        last = bisect_right(gaps, span.stop - 1, key=lambda gap: gap.start)
        return within(gaps[first:last], span)


def _with_center(before: Segment, segment: Segment) -> Segment:
    """A capture that states no centre, or the last but for rounding, keeps the last."""
    stated_hz, last_hz = segment.center_hz, before.center_hz
    is_same = stated_hz is None or math.isclose(stated_hz, last_hz or math.inf, rel_tol=1e-12)
    return segment._replace(center_hz=last_hz) if is_same else segment


def _with_epoch(before: Segment, segment: Segment) -> Segment:
    is_unstated = segment.epoch_ns is None and not segment.restart
    return segment._replace(epoch_ns=before.epoch_ns) if is_unstated else segment


def _likely_rate_hz(recording: Recording, options: SourceOptions) -> float:
    """The rate that `resolve_info` will settle on; any will do if it is going to refuse."""
    assumed_hz = options.assumed and options.assumed.sample_rate_hz
    rates_hz = (options.sample_rate_hz, recording.labels.sample_rate_hz, assumed_hz)
    return next((rate for rate in rates_hz if rate and 0 < rate < float("inf")), 1.0)


def warn(message: str) -> None:
    warnings.warn(message, RtbeamWarning, stacklevel=3)
