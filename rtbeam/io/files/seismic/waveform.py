"""One station's traces as one signal on the array's clock."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbeam.io.clock import overlap
from rtbeam.io.files.seismic.interpolate import interpolate
from rtbeam.io.files.seismic.traces import Trace
from rtbeam.io.files.split import NEGLIGIBLE_SKEW_SAMPLES
from rtbeam.model.types import Reals

# miniSEED's times are rounded to 0.1 ms, so two may differ by this with no break between them.
_JITTER_NS = 100_000


class _Piece(NamedTuple):
    """The end of a trace, which makes up some samples of a series."""

    span: range
    trace: Trace
    gain: float


@dataclass
class _Series:
    """Traces that follow each other with no break."""

    start_ns: int
    rate_hz: float
    pieces: list[_Piece] = field(default_factory=list)

    @property
    def length(self) -> int:
        return self.pieces[-1].span.stop if self.pieces else 0

    def samples_after(self, time_ns: int) -> float:
        """Return by how many samples it runs past a time."""
        return self.length - (time_ns - self.start_ns) * 1e-9 * self.rate_hz

    def goes_on_at(self, time_ns: int, rate_hz: float) -> bool:
        slack = max(NEGLIGIBLE_SKEW_SAMPLES, _JITTER_NS * 1e-9 * rate_hz)
        return rate_hz == self.rate_hz and abs(self.samples_after(time_ns)) <= slack


class Waveform:
    """Joins traces, each times its gain, on a clock that is 0 at `origin_ns`.

    spans: the ascending ranges of that clock that they cover.
    overlapped: how many samples were left out, as an earlier trace covers their time.
    offset: the constant that is taken off the counts; 0 if the signal is larger than it.
    is_interpolated: whether any of its samples lie between the clock's.
    """

    def __init__(
        self,
        traces: Iterable[tuple[Trace, float]],
        origin_ns: int,
        rate_hz: float,
        samples_of: Callable[[Trace], NDArray[Any]],
    ) -> None:
        self._samples_of, self._rate_hz = samples_of, rate_hz
        self._series: list[_Series] = []
        self.overlapped = 0
        for trace, gain in sorted(traces, key=lambda pair: pair[0].start_ns):
            self._append(trace, gain)
        self._leads = [_snapped((s.start_ns - origin_ns) * 1e-9 * rate_hz) for s in self._series]
        self.spans: list[range] = []
        for series, lead in zip(self._series, self._leads, strict=True):
            start = max([round(lead), *(span.stop for span in self.spans[-1:])])
            stop = round(lead) + round(series.length * rate_hz / series.rate_hz)
            self.spans.append(range(start, max(start, stop)))
        self.is_interpolated = any(lead % 1 for lead in self._leads)
        self.offset = _offset(samples_of(self._series[0].pieces[0].trace))

    def held(self, span: range) -> int:
        """Return how many of some samples were recorded."""
        return sum(len(part) for _, part in self._parts(span))

    def read(self, span: range) -> Reals:
        """Return some samples. A straight line bridges each gap, since a step would ring."""
        out, done = np.empty(len(span)), span.start
        for index, part in self._parts(span):
            series, step = self._series[index], self._series[index].rate_hz / self._rate_hz
            first = (part.start - self._leads[index]) * step
            out[done - span.start : part.start - span.start] = self._bridge(range(done, part.start))
            out[part.start - span.start : part.stop - span.start] = interpolate(
                partial(self._take, series), first, step, len(part)
            )
            done = part.stop
        out[done - span.start :] = self._bridge(range(done, span.stop))
        return out

    def _append(self, trace: Trace, gain: float) -> None:
        last, skip = self._series[-1] if self._series else None, 0
        if last is not None:
            shared = last.samples_after(trace.start_ns) * trace.rate_hz / last.rate_hz
            skip = min(max(round(shared), 0), trace.length)
            self.overlapped += skip
        if skip < trace.length:
            start_ns = trace.start_ns + round(skip * 1e9 / trace.rate_hz)
            if last is None or not last.goes_on_at(start_ns, trace.rate_hz):
                self._series.append(last := _Series(start_ns, trace.rate_hz))
            span = range(last.length, last.length + trace.length - skip)
            last.pieces.append(_Piece(span, trace, gain))

    def _parts(self, span: range) -> Iterator[tuple[int, range]]:
        for index in _touching(self.spans, span, lambda each: each):
            if part := overlap(self.spans[index], span):
                yield index, part

    def _take(self, series: _Series, wanted: range) -> Reals:
        """Beyond its ends a series is mirrored through them, which keeps its value and slope."""
        inside, parts = overlap(wanted, range(series.length)), []
        for index in _touching(series.pieces, inside, lambda piece: piece.span):
            span, trace, gain = series.pieces[index]
            part, skip = overlap(span, inside), trace.length - span.stop
            counts = self._samples_of(trace)[part.start + skip : part.stop + skip]
            parts.append((counts.astype(float) - self.offset) * gain)
        margins = inside.start - wanted.start, wanted.stop - inside.stop
        return np.pad(np.concatenate(parts), margins, "reflect", reflect_type="odd")

    def _bridge(self, gap: range) -> Reals:
        if not gap:
            return np.empty(0)
        after, ends = bisect_right(self.spans, gap.start, key=lambda span: span.stop), []
        if after > 0:
            series = self._series[after - 1]
            last = self._take(series, range(series.length - 1, series.length))
            ends.append((self.spans[after - 1].stop - 1, last[0]))
        if after < len(self.spans):
            ends.append((self.spans[after].start, self._take(self._series[after], range(1))[0]))
        return np.interp(np.arange(gap.start, gap.stop), *np.transpose(ends))


def _touching(items: Sequence[Any], span: range, span_of: Callable[[Any], range]) -> range:
    """Return the indices of the ascending items that reach into a span."""
    return range(
        bisect_right(items, span.start, key=lambda item: span_of(item).stop),
        bisect_right(items, span.stop - 1, key=lambda item: span_of(item).start),
    )


def _snapped(samples: float) -> float:
    return round(samples) if abs(samples - round(samples)) <= NEGLIGIBLE_SKEW_SAMPLES else samples


def _offset(counts: NDArray[Any]) -> float:
    values = counts[np.isfinite(counts)].astype(float)
    return float(values.mean()) if len(values) and abs(values.mean()) > values.std() else 0.0
