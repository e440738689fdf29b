"""Bring a stream to the bank's sample rate, with the SoX resampler.

Both clocks count from the same instant: output sample m lies at input sample m × in / out. So the
time of day of sample 0 is unchanged, and an event keeps its time to within one output sample.
"""

import logging
import math
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block
from rtbeam.io.clock import cut, within
from rtbeam.model.band import Band, format_hz
from rtbeam.model.counts import as_floats
from rtbeam.model.types import Samples
from rtbeam.wording import option

log = logging.getLogger(__name__)

MAX_DOWNSAMPLING, MAX_UPSAMPLING = 4096, 64
PASSBAND = 0.91
"""The share of the lower rate's band that soxr's high quality keeps flat."""

_REACH_SAMPLES = 512  # At the lower rate: beyond this, the filter's response is under rounding.
_MOST_LEAD_SAMPLES = 4096
_MOST_VALUES = 1 << 22  # That come out at once, to bound memory.


def announce_resampling(name: str, rate_hz: float, band: Band) -> None:
    """Say that `name` is resampled and what that loses, or refuse a rate that is of no use."""
    rates = f"{name} has a sample rate of {format_hz(rate_hz)}"
    bank_hz = band.sample_rate_hz
    flat_hz = PASSBAND * min(rate_hz, bank_hz) / 2
    offsets_hz = band.low_hz - band.carrier_hz, band.high_hz - band.carrier_hz
    is_in_range = 1 / MAX_DOWNSAMPLING <= bank_hz / rate_hz <= MAX_UPSAMPLING
    if not is_in_range or offsets_hz[0] >= flat_hz or offsets_hz[1] <= -flat_hz:
        raise RtbeamError(
            f"{rates}, too far from the bank's {format_hz(bank_hz)} to resample for its band, "
            f"{band}. Design it with sample_rate_hz = {rate_hz:.10g}, or if the source is "
            f"mislabelled, give {option('sample_rate_hz')}."
        )
    log.warning("%s; resampling it to the bank's %s.", rates, format_hz(bank_hz))
    if max(map(abs, offsets_hz)) > flat_hz:
        edge = format_hz(flat_hz) + " from the centre" * band.is_complex
        log.warning("Resampled, it fades beyond %s, which is within the bank's band.", edge)


class Resampler:
    """Resamples blocks that follow each other, or are marked `restart`.

    reach: how many input samples before or after an output sample can affect it.
    """

    def __init__(self, in_rate_hz: float, out_rate_hz: float) -> None:
        self.losses: Counter[str] = Counter()
        self._rates_hz = in_rate_hz, out_rate_hz
        self._ratio = Fraction(out_rate_hz) / Fraction(in_rate_hz)
        self.reach = math.ceil(_REACH_SAMPLES * max(in_rate_hz / out_rate_hz, 1))

    def index(self, sample: int) -> int:
        """Return the first output sample that is not before an input sample."""
        return -(-int(sample) * self._ratio.numerator // self._ratio.denominator)

    def span(self, samples: range) -> range:
        return range(self.index(samples.start), self.index(samples.stop))

    def resampled(self, blocks: Iterable[Block], breaks: Collection[int] = ()) -> Iterator[Block]:
        """Nothing leaks across a restart, a retune, or one of the input samples in `breaks`."""
        running, center_hz = None, None
        try:
            for block in blocks:
                is_break = block.restart or block.start in breaks or block.center_hz != center_hz
                if running and is_break:
                    yield from running.flush()
                if running is None or is_break:
                    running, center_hz = self._begin(block), block.center_hz
                growth = math.ceil(self._ratio) * block.samples.shape[1]
                for part in cut(block, max(_MOST_VALUES // growth, 1)):
                    yield from running.push(self._finite(part), *self._relabelled(part))
        except RtbeamError:  # What came before a failure is kept to its last sample.
            yield from running.flush() if running else ()
            raise
        yield from running.flush() if running else ()

    def _begin(self, block: Block) -> "_RunningFilter":
        """The filter's first input and output coincide, so zeros lead up from such an instant."""
        start, leads = int(block.start), np.arange(min(self._ratio.denominator, _MOST_LEAD_SAMPLES))
        places = float(start * self._ratio % 1) - leads * float(self._ratio)
        lead = int(np.abs(places - places.round()).argmin())
        unwanted = self.index(start) - round((start - lead) * self._ratio)
        return _RunningFilter(self._rates_hz, as_floats(block.samples[:0]), lead, unwanted)

    def _finite(self, block: Block) -> Samples:
        """One NaN would spread over thousands of samples."""
        samples = as_floats(block.samples)
        if (is_finite := np.isfinite(samples)).all():
            return samples
        self.losses["non_finite_samples"] += int(np.count_nonzero(~is_finite))
        return np.where(is_finite, samples, 0)

    def _relabelled(self, block: Block) -> tuple[Block, int]:
        """Return a block's marks on the output's clock, with no samples, and where it stops."""
        skipped = len(self.span(range(block.start - block.skipped, block.start)))
        marks = replace(
            block,
            samples=block.samples[:0].copy(),
            start=self.index(block.start),
            gaps=tuple(map(self.span, block.gaps)),
            # A skip that lies between two output samples is none.
            restart=block.restart and (skipped > 0 or not block.skipped),
            skipped=skipped,
        )
        return marks, self.index(block.stop)


class _RunningFilter:
    """Resamples one unbroken run. Its output comes late and in bursts, so marks wait for it.

    empty: no samples, of the stream's kind. lead: zeros to feed first. unwanted: outputs to drop.
    """

    def __init__(
        self, rates_hz: tuple[float, float], empty: Samples, lead: int, unwanted: int
    ) -> None:
        import soxr

        self._dtype, self._unwanted = empty.dtype, unwanted
        self._parts = empty.shape[1] * (2 if empty.dtype.kind == "c" else 1)
        self._stream = soxr.ResampleStream(*rates_hz, self._parts, "float32", "HQ")
        self._early = self._stream.resample_chunk(np.zeros((lead, self._parts), np.float32))
        self._one_output = math.ceil(rates_hz[0] / rates_hz[1])
        self._waiting: deque[tuple[Block, int]] = deque()

    def push(self, samples: Samples, marks: Block, stop: int) -> Iterator[Block]:
        if stop > marks.start or marks.restart:
            self._waiting.append((marks, stop))
        parts = np.ascontiguousarray(samples).view(np.float32)
        return self._hand_out(self._stream.resample_chunk(parts))

    def flush(self) -> Iterator[Block]:
        """soxr rounds its length to the nearest sample, and ours is rounded up."""
        zeros = np.zeros((2 * self._one_output, self._parts), np.float32)
        return self._hand_out(self._stream.resample_chunk(zeros, last=True))

    def _hand_out(self, parts: Samples) -> Iterator[Block]:
        parts = np.concatenate([self._early, parts]) if len(self._early) else parts
        ready = np.ascontiguousarray(parts[self._unwanted :]).view(self._dtype)
        self._unwanted = max(self._unwanted - len(parts), 0)
        while self._waiting and (len(ready) or self._waiting[0][0].start == self._waiting[0][1]):
            marks, stop = self._waiting.popleft()
            samples, ready = ready[: stop - marks.start], ready[stop - marks.start :]
            span = range(marks.start, marks.start + len(samples))
            gaps = within(marks.gaps, span)
            for gap in gaps:  # Which the samples beside it have rung into.
                samples[gap.start - span.start : gap.stop - span.start] = 0
            if span.stop < stop:
                rest = replace(marks, start=span.stop, restart=False, skipped=0)
                self._waiting.appendleft((rest, stop))
            yield replace(marks, samples=samples, gaps=gaps)
        self._early = ready.view(np.float32)
