"""The path of a sample from a feed, through the beamformer, to a sink."""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Sink, StreamInfo, begins_anew, total_losses
from rtbeam.io.clock import dated, in_floats, part_of, within
from rtbeam.io.feed import Feed
from rtbeam.io.times import as_field, time_at
from rtbeam.model.types import Samples
from rtbeam.service.load import LoadMeter
from rtbeam.service.pointing import pointing

if TYPE_CHECKING:
    from rtbeam.service.analyst import Analyst


def beams_info(beamformer: Beamformer, feed: Feed | None = None) -> StreamInfo:
    """Describe the beamformer's output, with what is known of its source."""
    output, span = beamformer.output, feed.span if feed else None
    return StreamInfo(
        channels=len(beamformer.looks),
        sample_rate_hz=output.rate_hz,
        is_complex=output.is_complex,
        center_hz=output.center_hz,
        live=feed is not None and feed.info.live,
        length=None if span is None else len(output.span(span)),
        looks_deg=beamformer.looks,
        heading_deg=beamformer.heading_deg,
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
        self.postfilter = analyst.postfilter if analyst else None
        self.listeners: list[Callable[[Block], None]] = []
        self.counters: list[Counter[str]] = []
        self.samples_in = self.samples_out = 0
        self._setting = beamformer.setting
        self._rate_hz = beamformer.bank.band.sample_rate_hz
        self._first_center_hz = beamformer.center_hz
        self._state = "waiting"
        self.feed: Feed | None = None
        self.meter = LoadMeter(self._rate_hz)
        self._gaps: tuple[range, ...] = ()
        self._epochs: deque[tuple[int, int | None]] = deque([(0, None)])
        self._is_anew, self._skipped = False, 0

    def run(self, feed: Feed) -> None:
        """Form beams until the feed ends, and give out the tail."""
        self.feed, self.sink.live = feed, feed.info.live
        if feed.screen:
            feed.screen.follow(self._retune, self._first_center_hz)
        self.meter.begin()
        for block in self._blocks_of(feed):
            self.meter.take_block()
            if self._state == "waiting" or block.restart:
                self._begin_stretch(block)
            self._gaps += tuple(map(self.beamformer.output.span, block.gaps))
            if block.epoch_ns != self._epochs[-1][1]:
                self._epochs.append((self.beamformer.output.index(block.start), block.epoch_ns))
            for part in self._at_one_center(block):
                self.form(part, feed.info.live)
            self.meter.finish_block(len(block.samples))
        self.flush()
        self._state = "finished"

    def flush(self) -> None:
        """Give out the tail, which makes the output as long as the input so far."""
        beams = self.beamformer.flush()
        self._deliver(self.postfilter.flush(beams) if self.postfilter else beams)

    @property
    def postfilter_samples(self) -> int:
        """The latency that the post-filter adds."""
        return self.postfilter.latency_samples if self.postfilter else 0

    @property
    def losses(self) -> dict[str, int]:
        own = {
            "non_finite_samples": self.beamformer.non_finite_samples,
            "dropped_bookings": self.beamformer.dropped_bookings,
        }
        parts = (part.losses for part in (self.feed, self.sink, self.analyst) if part)
        total = total_losses([own, *parts, *self.counters])
        return {cause: int(count) for cause, count in sorted(total.items())}

    @property
    def sees_loss(self) -> bool:
        return self.feed is None or self.feed.sees_loss

    def status(self, compass: bool = False) -> dict[str, Any]:
        """Return what docs/control.md lists; with `compass`, bearings even if none was given."""
        beamformer, bank = self.beamformer, self.beamformer.bank
        untuned_hz = self.feed.screen.untuned_hz if self.feed and self.feed.screen else None
        status = {
            "state": self._state,
            "sample": beamformer.position,
            **as_field("time", time_at(self._epochs[0][1], beamformer.position, self._rate_hz)),
            "samples_in": self.samples_in,
            "samples_out": self.samples_out,
            "live": self.sink.live,
            "channels": bank.channels,
            "sample_rate_hz": self._rate_hz,
            "center_hz": bank.band.center_hz if untuned_hz is None else untuned_hz,
            "tuning_hz": beamformer.tuning_hz,
            "untuned": untuned_hz is not None,
            "out_rate_hz": beamformer.out_rate_hz,
            "out_center_hz": beamformer.out_center_hz,
            "method": bank.method,
            **pointing(beamformer, compass),
            "columns": beamformer.columns,
            "bookings": beamformer.booked,
            "masked": list(beamformer.masked),
            "taps": beamformer.taps,
            "error_db": beamformer.error_db,
            "delay_samples": beamformer.delay_samples,
            "latency_s": (beamformer.latency_samples + self.postfilter_samples) / self._rate_hz,
            "lag_s": self.feed.lag_s if self.feed else 0.0,
            "load": self.meter.load,
            "output_wait": self.meter.output_wait,
            "sees_loss": self.sees_loss,
            "losses": self.losses,
        }
        if self.postfilter:
            latency_s = self.postfilter_samples / self._rate_hz
            status["postfilter"] = {"floor_db": self.postfilter.floor_db, "latency_s": latency_s}
        if self.analyst:
            status["analysis"] = self.analyst.snapshot(compass)
        return status

    def _blocks_of(self, feed: Feed) -> Iterator[Block]:
        """What a source gave before it failed is kept to its last sample."""
        try:
            yield from feed
        except RtbeamError:
            self.flush()
            raise

    def _retune(self, center_hz: float) -> None:
        """Follow the source. Once the tail is out this acts at once, so no one can cancel it."""
        if center_hz != self.beamformer.center_hz:
            self.flush()
            self.beamformer.retune(center_hz)

    def _at_one_center(self, block: Block) -> Iterator[Block]:
        """Cut a block at the retunes that commands have booked, and give out the tail at each."""
        while (room := self.beamformer.samples_to_retune(len(block.samples))) < len(block.samples):
            if room:
                yield part_of(block, range(block.start, block.start + room))
                block = part_of(block, range(block.start + room, block.stop))
            else:
                self.flush()
        yield block

    def form(self, block: Block, live: bool) -> None:
        """Pass the next block, which is all at one centre, through to the sink."""
        if self.analyst:
            # What it has learnt still holds after a skip. A command overrules the source's centre.
            restart, center_hz = begins_anew(block), self.beamformer.center_hz
            self.analyst.feed(replace(block, restart=restart, center_hz=center_hz), live)
        self._setting = self.beamformer.setting
        if self.postfilter:
            self.postfilter.feed(in_floats(block).samples, block.start)
        beams = self.beamformer.process(block.samples)
        self.samples_in += len(block.samples)
        self._deliver(self.postfilter.apply(beams) if self.postfilter else beams)

    def _begin_stretch(self, block: Block) -> None:
        self.flush()
        self.beamformer.reset(block.start)
        # A stretch that gave no beams leaves its own restart or skip to the next one.
        self._is_anew |= begins_anew(block)
        skip = self.beamformer.output.span(range(block.start - block.skipped, block.start))
        self._skipped = 0 if self._is_anew else self._skipped + len(skip)
        self._gaps, self._epochs, self._state = (), deque([(0, block.epoch_ns)]), "running"

    def _deliver(self, beams: Samples) -> None:
        if not len(beams):
            return
        stop = self.beamformer.output.index(self.beamformer.position)
        stop -= self.postfilter.held if self.postfilter else 0
        start, gaps, skipped = stop - len(beams), self._gaps, self._skipped
        marked, restart = within(gaps, range(start, stop)), self._is_anew or skipped > 0
        looks, center_hz = self._setting.looks, self._setting.stage.output.center_hz
        block = Block(
            beams,
            start,
            marked,
            restart,
            skipped,
            looks_deg=looks,
            heading_deg=self._setting.heading_deg,
            center_hz=center_hz,
        )
        self._gaps = tuple(gap for gap in gaps if gap.stop > stop)
        self._is_anew, self._skipped = False, 0
        for part in dated(block, self._epochs):
            for listen in self.listeners:
                listen(part)
            with self.meter.writing():
                self.sink.write(part)
        self.samples_out += len(beams)
