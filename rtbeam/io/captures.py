"""Read a source as analysis does: at any centre, and knowing which captures are calibration."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from rtbeam.io.base import Block
from rtbeam.io.excerpt import ENDLESS
from rtbeam.io.feed import Feed


class Capture(NamedTuple):
    """How some samples were taken.

    calibration: None for data, or else SigMF's `caltype`, such as "xcorr".
    """

    center_hz: float | None
    calibration: str | None = None


class Captures:
    """The captures of a feed that was opened for any centre. A stream is one capture of data.

    lengths: the samples of each; 0 for a stream.
    stops: where on the clock each ends for good; empty for a stream.
    """

    def __init__(self, feed: Feed) -> None:
        self._feed, self._starts = feed, [segment.span.start for segment in feed.segments[1:]]
        is_retuned = len({each.center_hz for each in feed.segments} - {None}) > 1
        self._each, center_hz = [], feed.info.center_hz
        self.lengths: Counter[Capture] = Counter()
        self.stops: dict[Capture, int] = {}
        for segment in feed.segments:
            if is_retuned and feed.info.is_complex and segment.center_hz is not None:
                center_hz = segment.center_hz
            self._each.append(capture := Capture(center_hz, segment.calibration))
            self.lengths[capture] += len(segment.span)
            self.stops[capture] = segment.span.stop
        if not self._each:
            self._each.append(Capture(center_hz))
            self.lengths[self._each[0]] = 0

    def blocks(self, wanted: Collection[Capture]) -> Iterator[tuple[Capture, Block]]:
        """Yield the blocks of some captures, without the gaps that lie after the last of each."""
        for block in self._feed:
            capture = self._each[bisect_right(self._starts, block.start)]
            if capture in wanted and block.start < self.stops.get(capture, ENDLESS):
                yield capture, block
