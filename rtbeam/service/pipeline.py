"""The path of a sample from a feed, through the beamformer, to a sink."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from rtbeam.engine.beamformer import Beamformer
from rtbeam.io.base import Block, Sink, StreamInfo
from rtbeam.io.clock import within
from rtbeam.io.feed import Feed
from rtbeam.model.types import Samples

if TYPE_CHECKING:
    from rtbeam.service.analyst import Analyst

_LOAD_MEMORY_S = 2.0  # Steady enough to read, and still shows a change soon.


def beams_info(beamformer: Beamformer, source: StreamInfo | None = None) -> StreamInfo:
    """Describe the beamformer's output, with what is known of its source."""
    band = beamformer.bank.band
    return StreamInfo(
        channels=len(beamformer.looks),
        sample_rate_hz=band.sample_rate_hz,
        is_complex=band.is_complex,
        center_hz=band.center_hz,
        live=source is not None and source.live,
        length=source.length if source else None,
        looks_deg=beamformer.looks,
    )


class Pipeline:
    """`run` has a thread to itself. Any other may ask for `status`, or steer `beamformer`.

    listeners: called with each block of beams, on the sample path, so they must not wait.
    counters: more losses to show in the status, such as a control socket's.
    """

    def __init__(self, beamformer: Beamformer, sink: Sink, analyst: Analyst | None = None) -> None:
        self.beamformer = beamformer
        self.sink = sink
        self.analyst = analyst
        self.listeners: list[Callable[[Block], None]] = []
        self.counters: list[Counter[str]] = [sink.losses]
        self.samples_in = self.samples_out = 0
        self._looks = beamformer.looks
        self.busy_s = 0.0
        self._rate_hz = beamformer.bank.band.sample_rate_hz
        self._state = "waiting"
        self.feed: Feed | None = None
        self._load = 0.0
        self._gaps: tuple[range, ...] = ()
        self._restarted = False

    def run(self, feed: Feed) -> None:
        """Form beams until the feed ends, and give out the tail."""
        self.feed, self.sink.live = feed, feed.info.live
        for block in feed:
            if self._state == "waiting" or block.restart:
                self._begin_stretch(block)
            self._gaps += block.gaps
            began_s = time.perf_counter()
            if self.analyst:
                self.analyst.feed(block, feed.info.live)
            self._looks = self.beamformer.looks
            beams = self.beamformer.process(block.samples)
            self._account(len(block.samples), time.perf_counter() - began_s)
            self._deliver(beams)
        self._deliver(self.beamformer.flush())
        self._state = "finished"

    @property
    def losses(self) -> dict[str, int]:
        total = Counter(non_finite_samples=self.beamformer.non_finite_samples)
        total.update(self.analyst.losses if self.analyst else {})
        total.update(dropped_bookings=self.beamformer.dropped_bookings)
        for counter in [*self.counters, self.feed.losses if self.feed else {}]:
            total.update(dict(counter))
        return {cause: int(count) for cause, count in sorted(total.items()) if count}

    def status(self) -> dict[str, Any]:
        """Return what docs/control.md lists, ready for JSON."""
        beamformer, bank = self.beamformer, self.beamformer.bank
        status = {
            "state": self._state,
            "sample": beamformer.position,
            "samples_in": self.samples_in,
            "samples_out": self.samples_out,
            "live": self.sink.live,
            "channels": bank.channels,
            "sample_rate_hz": self._rate_hz,
            "center_hz": bank.band.center_hz,
            "method": bank.method,
            "beams": [
                {"beam": beam, **look._asdict()}
                for beam, look in enumerate(beamformer.looks)
                if look
            ],
            "columns": beamformer.columns,
            "bookings": beamformer.booked,
            "nulls": [null._asdict() for null in beamformer.nulls],
            "masked": list(beamformer.masked),
            "taps": beamformer.taps,
            "error_db": beamformer.error_db,
            "delay_samples": beamformer.delay_samples,
            "latency_s": beamformer.latency_samples / self._rate_hz,
            "load": self._load,
            "losses": self.losses,
        }
        if self.analyst:
            status["analysis"] = self.analyst.snapshot()
        return status

    def _begin_stretch(self, block: Block) -> None:
        self._deliver(self.beamformer.flush())
        self.beamformer.reset(block.start)
        self._restarted, self._gaps, self._state = block.restart, (), "running"

    def _deliver(self, beams: Samples) -> None:
        if not len(beams):
            return
        stop = self.beamformer.position
        start, gaps = stop - len(beams), self._gaps
        marked = within(gaps, range(start, stop))
        block = Block(beams, start, marked, self._restarted, looks_deg=self._looks)
        self._gaps, self._restarted = tuple(gap for gap in gaps if gap.stop > stop), False
        for listen in self.listeners:
            listen(block)
        self.sink.write(block)
        self.samples_out += len(beams)

    def _account(self, samples: int, busy_s: float) -> None:
        """Load is the share of real time that the work takes, averaged over recent samples."""
        self.samples_in += samples
        self.busy_s += busy_s
        if samples:
            remembered = min(self.samples_in, max(_LOAD_MEMORY_S * self._rate_hz, samples))
            self._load += (busy_s * self._rate_hz - self._load * samples) / remembered
