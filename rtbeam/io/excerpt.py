"""Pick the excerpt of a source that `start_s` and `duration_s` name."""

import math
from collections.abc import Iterator
from dataclasses import replace

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Source, begins_anew
from rtbeam.io.clock import overlap, part_of
from rtbeam.io.options import SourceOptions
from rtbeam.wording import option

ENDLESS = 1 << 62  # More samples than any source has, and still an int64.


def wanted_samples(options: SourceOptions, sample_rate_hz: float) -> range:
    """Return the excerpt in samples, each of its start and its length to the nearest one."""
    duration_s = math.inf if options.duration_s is None else options.duration_s
    first, count = (round(min(s * sample_rate_hz, ENDLESS)) for s in (options.start_s, duration_s))
    return range(first, first + count)


class Excerpt(Source):
    """Part of a source that cannot seek: what comes before it is read and let go."""

    def __init__(self, source: Source, options: SourceOptions) -> None:
        self._source = source
        self._stop = options.stop
        self._wanted = wanted_samples(options, source.info.sample_rate_hz)
        self.losses = source.losses
        self.info = source.info
        self.burst_samples, self.sees_loss = source.burst_samples, source.sees_loss
        if source.info.length is not None:
            length = len(overlap(self._wanted, range(source.info.length)))
            self.info = replace(source.info, length=length)

    def blocks(self) -> Iterator[Block]:
        elapsed = 0
        origin = None
        for block in self._source.blocks():
            if origin is None or begins_anew(block):
                origin = block.start - elapsed
            elapsed = max(elapsed, block.stop - origin)
            wanted = range(origin + self._wanted.start, origin + self._wanted.stop)
            if overlap(wanted, range(block.start, block.stop)):
                yield part_of(block, wanted)
            if elapsed >= self._wanted.stop:
                return
        self.failure = self._source.failure
        if 0 < self._wanted.start >= elapsed and not (self.failure or self._stop.is_set()):
            raise starts_too_late("The input", elapsed, self.info.sample_rate_hz)

    def close(self) -> None:
        self._source.close()


def starts_too_late(name: str, length: int, sample_rate_hz: float) -> RtbeamError:
    length_s = length / sample_rate_hz
    return RtbeamError(f"{name} lasts only {length_s:g} s; give an earlier {option('start_s')}.")
