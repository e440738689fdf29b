"""Keep the sample clock whole, whatever arrives, and count what was wrong by its cause."""

import logging
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtbeam.io.base import Block
from rtbeam.model.counts import as_floats, is_counts

log = logging.getLogger(__name__)

LONGEST_GAP_S = 30.0
LONGEST_GAP_SAMPLES = (1 << 18, 1 << 24)
"""A gap is filled up to `LONGEST_GAP_S`, kept within this range. A longer one is a restart."""

_FILL_SAMPLES = 16_384  # A long gap is filled in blocks, to bound memory.
_REMEMBERED_GAPS = 64  # Late samples come soon after their gap, or never.


class Clock:
    """Turns blocks as they arrived into blocks that follow each other, or are marked `restart`.

    center_hz: that of the blocks, until one states another.
    """

    def __init__(self, sample_rate_hz: float, center_hz: float | None = None) -> None:
        self._center_hz = center_hz
        self.losses: Counter[str] = Counter()
        self._longest_gap = longest_gap(sample_rate_hz)
        self._expected: int | None = None
        self._epoch_ns: int | None = None
        self._filled: deque[range] = deque(maxlen=_REMEMBERED_GAPS)

    def mend(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            for piece in self._place(block):
                self._expected = piece.stop
                if len(piece.samples) or piece.epoch_ns is not None:
                    self._epoch_ns = piece.epoch_ns
                if piece.center_hz is not None:
                    self._center_hz = piece.center_hz
                elif self._center_hz is not None:
                    piece = replace(piece, center_hz=self._center_hz)
                if len(piece.samples) or piece.restart:
                    yield piece

    def _place(self, block: Block) -> Iterator[Block]:
        if self._expected is None:
            block = replace(block, restart=False, skipped=0)
        elif block.skipped and block.start > self._expected:  # Whoever skipped has counted it.
            block = replace(block, restart=True, skipped=block.start - self._expected)
        elif block.restart or abs(block.start - self._expected) > self._longest_gap:
            block = self._begin_stretch(block, self._expected)
        elif block.start > self._expected:
            yield from self._fill(range(self._expected, block.start), block)
        elif block.start < self._expected:
            block = self._drop_past(block, self._expected)
        if block.gaps:
            self._count("upstream_lost_samples", sum(map(len, block.gaps)))
        yield block

    def _begin_stretch(self, block: Block, expected: int) -> Block:
        self._count("restarts", 1)
        if not block.restart:
            self._count("skipped_samples", max(block.start - expected, 0))
        self._filled.clear()
        return replace(block, restart=True, skipped=0)

    def _fill(self, gap: range, following: Block) -> Iterator[Block]:
        self._count("lost_samples", len(gap))
        self._filled.append(gap)
        columns, dtype = following.samples.shape[1], following.samples.dtype
        for offset in range(0, len(gap), _FILL_SAMPLES):
            part = gap[offset : offset + _FILL_SAMPLES]
            zeros = np.zeros((len(part), columns), dtype)
            yield Block(zeros, part.start, gaps=(part,), epoch_ns=self._epoch_ns)

    def _drop_past(self, block: Block, expected: int) -> Block:
        """Samples behind the clock are late if zeros stood in for them, and else repeated."""
        past = range(block.start, min(block.stop, expected))
        late = sum(map(len, within(self._filled, past)))
        self._count("late_samples", late)
        self._count("repeated_samples", len(past) - late)
        gaps = within(block.gaps, range(expected, block.stop))
        rest = block.samples[len(past) :]
        return Block(rest, expected, gaps, epoch_ns=block.epoch_ns, center_hz=block.center_hz)

    def _count(self, cause: str, amount: int) -> None:
        if amount:
            if cause not in self.losses:
                log.warning("The input has %s; they are being counted.", cause.replace("_", " "))
            self.losses[cause] += amount


def longest_gap(sample_rate_hz: float) -> int:
    """Return the most samples by which the index may jump within one stretch."""
    return int(np.clip(LONGEST_GAP_S * sample_rate_hz, *LONGEST_GAP_SAMPLES))


def part_of(block: Block, span: range) -> Block:
    """Return a block's samples in a span of the clock. Only its first part restarts."""
    part = overlap(span, range(block.start, block.stop))
    samples = block.samples[part.start - block.start :][: len(part)]
    if part.start != block.start:
        block = replace(block, start=part.start, restart=False, skipped=0)
    return replace(block, samples=samples, gaps=within(block.gaps, part))


def dated(block: Block, epochs: deque[tuple[int, int | None]]) -> Iterator[Block]:
    """Yield a block in parts, each with its epoch.

    epochs: each with the sample from which it holds. Those that have ended are taken out.
    """
    while len(epochs) > 1 and (change := epochs[1][0]) < block.stop:
        if change > block.start:
            yield replace(part_of(block, range(block.start, change)), epoch_ns=epochs[0][1])
            block = part_of(block, range(change, block.stop))
        epochs.popleft()
    yield block if epochs[0][1] is None else replace(block, epoch_ns=epochs[0][1])


def in_floats(block: Block) -> Block:
    """Return a block with any counts made into float32 or complex64."""
    return replace(block, samples=as_floats(block.samples)) if is_counts(block.samples) else block


def cut(block: Block, size: int) -> Iterator[Block]:
    """Yield a block in parts of at most `size` samples."""
    if len(block.samples) <= size:
        yield block
    else:
        for start in range(block.start, block.stop, size):
            yield part_of(block, range(start, start + size))


def within(gaps: Iterable[range], span: range) -> tuple[range, ...]:
    """Return the parts of the gaps that lie in a span of samples."""
    return tuple(part for gap in gaps if (part := overlap(gap, span)))


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))
