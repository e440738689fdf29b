"""Pick the excerpt of a source that `start_s` and `duration_s` name."""

import math
from collections.abc import Iterable, Iterator

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Source, begins_anew
from rtbeam.io.clock import overlap, part_of
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import TimeOfDay, duration_ns, format_time, sample_at
from rtbeam.wording import option

ENDLESS = 1 << 62  # More samples than any source has, and still an int64.


def wanted_samples(
    options: SourceOptions, sample_rate_hz: float, first: int | None = None
) -> range:
    """Return the excerpt in samples, each of its start and its length to the nearest one.

    first: where it starts, if that was given as a time of day.
    """
    if first is None:
        assert not isinstance(options.start_s, TimeOfDay)
        first = round(min(options.start_s * sample_rate_hz, ENDLESS))
    duration_s = math.inf if options.duration_s is None else options.duration_s
    return range(first, first + round(min(duration_s * sample_rate_hz, ENDLESS)))


def first_sample(
    name: str, start: TimeOfDay, spans: Iterable[tuple[range, int | None]], sample_rate_hz: float
) -> int:
    """Return the sample at a time of day, among spans of the clock and their epochs."""
    dated = [(span, epoch_ns) for span, epoch_ns in spans if epoch_ns is not None]
    if not dated:
        raise RtbeamError(f"{name} states no time of day, so give {option('start_s')} in seconds.")
    for place, (span, epoch_ns) in enumerate(dated):
        sample = sample_at(epoch_ns, start.ns, sample_rate_hz)
        if sample in span:
            return sample
        if sample < span.start and place:
            # Within lost samples there is a place for it, but not where time alone has jumped.
            return max(sample, dated[place - 1][0].stop)
        if sample < span.start:
            break
    (first, first_ns), (last, last_ns) = dated[0], dated[-1]
    held = f"starts at {format_time(first_ns + duration_ns(first.start, sample_rate_hz))}"
    if last.stop < ENDLESS:
        held += f" and ends at {format_time(last_ns + duration_ns(last.stop, sample_rate_hz))}"
    raise RtbeamError(f"{name} {held}, so {option('start_s')} cannot be {start}.")


class Excerpt(Source):
    """Part of a source that cannot seek: what comes before it is read and let go."""

    def __init__(self, source: Source, options: SourceOptions) -> None:
        self._source = source
        self._stop = options.stop
        self._options = options
        self.losses = source.losses
        self.info = source.info
        self.burst_samples, self.sees_loss = source.burst_samples, source.sees_loss

    def blocks(self) -> Iterator[Block]:
        elapsed, origin, wanted = 0, 0, None
        for block in self._source.blocks():
            if wanted is None or begins_anew(block):
                origin = block.start - elapsed
            wanted = self._wanted(block) if wanted is None else wanted
            elapsed = max(elapsed, block.stop - origin)
            span = range(origin + wanted.start, origin + wanted.stop)
            if overlap(span, range(block.start, block.stop)):
                yield part_of(block, span)
            if elapsed >= wanted.stop:
                return
        self.failure = self._source.failure
        is_missed = wanted is None or 0 < wanted.start >= elapsed
        if self._options.start_s and is_missed and not (self.failure or self._stop.is_set()):
            raise starts_too_late("The input", elapsed, self.info.sample_rate_hz)

    def _wanted(self, first: Block) -> range:
        """Return the excerpt, counted from the first block."""
        start, rate_hz = self._options.start_s, self.info.sample_rate_hz
        if not isinstance(start, TimeOfDay):
            return wanted_samples(self._options, rate_hz)
        spans = [(range(first.start, ENDLESS), first.epoch_ns)]
        sample = first_sample("The input", start, spans, rate_hz)
        return wanted_samples(self._options, rate_hz, sample - first.start)

    def close(self) -> None:
        self._source.close()


def starts_too_late(name: str, length: int, sample_rate_hz: float) -> RtbeamError:
    length_s = length / sample_rate_hz
    return RtbeamError(f"{name} lasts only {length_s:g} s; give an earlier {option('start_s')}.")
