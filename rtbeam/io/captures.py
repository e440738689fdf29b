"""Read a source as analysis does: at any centre, and knowing which captures are calibration."""

import logging
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from rtbeam.io.base import Block
from rtbeam.io.feed import Feed

log = logging.getLogger(__name__)


class Capture(NamedTuple):
    """How some samples were taken.

    calibration: None for data, or else SigMF's `caltype`, such as "xcorr".
    """

    center_hz: float | None
    calibration: str | None = None


class Captures:
    """The captures of a feed that was opened for any centre.

    lengths: the samples of each. Of a stream only the first is known, and has 0.
    stops: where on the clock each ends for good; empty for a stream.
    """

    def __init__(self, feed: Feed) -> None:
        self._feed, self._starts = feed, [segment.span.start for segment in feed.segments[1:]]
        self._each = [Capture(each.center_hz, each.calibration) for each in feed.segments]
        self.lengths: Counter[Capture] = Counter()
        self.stops: dict[Capture, int] = {}
        for capture, segment in zip(self._each, feed.segments, strict=True):
            self.lengths[capture] += len(segment.span)
            self.stops[capture] = segment.span.stop
        if not self._each:
            self.lengths[Capture(feed.info.center_hz)] = 0

    def blocks(
        self, wanted: Collection[Capture], *, follow: bool = False
    ) -> Iterator[tuple[Capture, Block]]:
        """Yield the blocks of some captures, without the gaps that lie after the last of each.

        follow: go on through the retunes of a stream, which otherwise ends at its first.
        """
        for block in self._feed:
            if self._each:
                capture = self._each[bisect_right(self._starts, block.start)]
                if capture in wanted and block.start < self.stops[capture]:
                    yield capture, block
            elif (capture := Capture(block.center_hz)) in wanted or follow:
                yield capture, block
            else:
                log.warning(
                    "The input is retuned at sample %d. Using what came before.", block.start
                )
                return
