"""What a stream's tags and item indices say about its samples."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import retuned_hz
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.gnuradio.pmt import Tag
from rtbeam.io.times import SECOND_NS, if_set, sample_at, time_at
from rtbeam.model.band import format_hz
from rtbeam.model.types import Samples
from rtbeam.wording import option

logger = logging.getLogger(__name__)

_VLEN_EVIDENCE = 3  # One message could have that size by chance.
_MOST_SHIFT = 1 << 60  # Damaged times must not take the index beyond 64 bits.


def first_stated_hz(tags: Sequence[Tag], key: str) -> float | None:
    """Return the first rx_rate or rx_freq that is a number."""
    return next((float(t.value) for t in tags if t.key == key and _is_number(t.value)), None)


class _Labels(NamedTuple):
    """What the tags so far say of the samples. `shift` takes an item's index to its sample's."""

    shift: int = 0
    epoch_ns: int | None = None
    center_hz: float | None = None


class TagClock:
    """Places samples on the radio's clock, and at its centre frequency.

    The item index shows what the network lost. What the radio lost shows only in the rx_time
    tag that follows an overflow.

    first_hz: the centre that the first message stated, if it did.
    """

    def __init__(self, info: StreamInfo, first_hz: float | None, losses: Counter[str]) -> None:
        self._info, self._first_hz, self._losses = info, first_hz, losses
        self._sample_rate_hz = info.sample_rate_hz
        self._stated_rate_hz: float | None = None
        self._anchor: tuple[int, int, float] | None = None
        self._next_item = 0
        self._labels = _Labels(center_hz=info.center_hz)

    def place(
        self, samples: Samples, first_item: int, tags: Sequence[Tag], restart: bool
    ) -> Iterator[Block]:
        restart = restart or first_item < self._next_item
        if restart:
            self._anchor, self._labels = None, _Labels(center_hz=self._labels.center_hz)
        self._next_item = first_item + len(samples)
        item = first_item
        for tag in sorted(tags, key=lambda tag: tag.item):
            self._notice_rate(tag)
            if not item <= tag.item < self._next_item:
                continue
            labels = self._labels_from(tag)
            if labels != self._labels and tag.item > item:
                yield self._block(samples[item - first_item : tag.item - first_item], item, restart)
                item, restart = tag.item, False
            self._labels = labels
        yield self._block(samples[item - first_item :], item, restart)

    def _block(self, samples: Samples, item: int, restart: bool) -> Block:
        shift, epoch_ns, center_hz = self._labels
        return Block(samples, item + shift, restart=restart, epoch_ns=epoch_ns, center_hz=center_hz)

    def _labels_from(self, tag: Tag) -> _Labels:
        if _is_time(tag):
            shift = (self._labels.shift + self._overflow(tag)) % _MOST_SHIFT
            epoch_ns = self._epoch_by(tag, tag.item + shift)
            return self._labels._replace(shift=shift, epoch_ns=epoch_ns)
        if (stated_hz := first_stated_hz([tag], "rx_freq")) is not None:
            center_hz = retuned_hz(self._info, self._first_hz, stated_hz)
            return self._labels._replace(center_hz=center_hz)
        return self._labels

    def _epoch_by(self, tag: Tag, sample: int) -> int | None:
        """A tag that agrees with the clock, to within half a sample, leaves it as it is."""
        time_ns = if_set(round(sum(map(Fraction, tag.value)) * SECOND_NS))
        known, rate_hz = self._labels.epoch_ns, self._sample_rate_hz
        if known and time_ns and sample_at(known, time_ns, rate_hz) == sample:
            return known
        return time_at(time_ns, -sample, rate_hz)

    def _overflow(self, tag: Tag) -> int:
        value = tag.value
        anchor, self._anchor = self._anchor, (tag.item, value[0], value[1])
        if anchor is None or anchor[0] == tag.item:
            return 0
        elapsed_s = (value[0] - anchor[1]) + (value[1] - anchor[2])
        lost = round(min(abs(elapsed_s) * self._sample_rate_hz, 2.0**48)) - (tag.item - anchor[0])
        return lost if elapsed_s > 0 and lost > 0 else 0

    def _notice_rate(self, tag: Tag) -> None:
        if (rate_hz := first_stated_hz([tag], "rx_rate")) is not None:
            if self._stated_rate_hz not in (None, rate_hz):
                if not self._losses["retune_events"]:
                    logger.warning(
                        "The radio's rx_rate changed to %s at item %d; the beams no longer fit it.",
                        *(format_hz(rate_hz), tag.item),
                    )
                self._losses["retune_events"] += 1
            self._stated_rate_hz = rate_hz


class VlenCheck:
    """Learns the size of the flowgraph's items from how the index moves between messages."""

    def __init__(self, name: str, channels: int, sample_bytes: int) -> None:
        self._name, self._channels, self._sample_bytes = name, channels, sample_bytes
        self._previous = (0, 0)
        self._sizes: Counter[int] = Counter()

    def see(self, first_item: int, size_bytes: int) -> None:
        row_bytes = self._channels * self._sample_bytes
        if self._sizes[row_bytes]:
            return
        (item, size), self._previous = self._previous, (first_item, size_bytes)
        if size and first_item > item and size % (first_item - item) == 0:
            item_bytes = size // (first_item - item)
            self._sizes[item_bytes] += 1
            if self._sizes[item_bytes] >= _VLEN_EVIDENCE:
                raise RtbeamError(
                    f"{self._name} sends items of {item_bytes} bytes, but {self._channels} "
                    f"channels of {self._sample_bytes} bytes make {row_bytes}. Set the block's "
                    f"vector length to the channel count, or give {option('input_channels')} or "
                    f"{option('raw')}."
                )


def _is_time(tag: Tag) -> bool:
    """Whole seconds, and their fraction."""
    is_pair = isinstance(tag.value, list) and len(tag.value) == 2
    return tag.key == "rx_time" and is_pair and all(map(_is_number, tag.value))


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value) and abs(value) < 1e30
