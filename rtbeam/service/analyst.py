"""Analysis beside a running engine: tracks, beams that follow them, and adaptive weights."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from rtbeam.adaptive.adapter import Adapter
from rtbeam.adaptive.postfilter import Postfilter
from rtbeam.adaptive.surroundings import Surroundings
from rtbeam.bank.bank import Bank
from rtbeam.diagnostics.levels import channel_health
from rtbeam.doa.tracking import Track
from rtbeam.doa.tracking_loop import TrackingLoop, TrackUpdate
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block
from rtbeam.io.clock import in_floats
from rtbeam.model.compass import Compass
from rtbeam.model.types import Samples
from rtbeam.service.analysis_queue import AnalysisQueue
from rtbeam.service.following import Following, TrackSelector
from rtbeam.wording import option

log = logging.getLogger(__name__)

_SPARING_SHARE = 0.05  # Of a core: an open dashboard must hardly slow the beams.
_QUEUE_S = 0.5  # Results that are staler than this are of little use for steering.
_MOST_QUEUED_SAMPLES = 1 << 17  # Bounds that queue's memory at a radio's rate.
_GLANCE_S = 0.25  # Between looks at the channels' health: as often as a person reads it.
_GLANCE_SAMPLES = (256, 2048)  # Enough to judge a level, and few enough to cost nothing.


class Analyst:
    """Give `feed` each block just before the engine gets it. Any thread may call the rest.

    A live stream is analysed on another thread, which skips what it cannot keep up with. A file is
    analysed in full, and each change starts at a fixed sample, however the file is cut into blocks.
    Whatever goes wrong with analysis, it stops alone, and the beams go on.

    adapt: a method of `Adapter`. `adaptation` holds further arguments for it.
    postfilter_floor_db: unless it is None, make a `postfilter` for the pipeline to apply.
    speech: report and follow only the tracks of talkers. The rest still count as interferers.
    publish: is given each track message, and implies `track`.
    sparing: the tracks are only for show. Treat even a file as live, and skip as much as keeps
        analysis to a small share of a core, for as long as no beam follows a track.
    """

    def __init__(
        self,
        beamformer: Beamformer,
        *,
        adapt: str | None = None,
        publish: Callable[[dict[str, Any]], None] | None = None,
        track: bool = False,
        sparing: bool = False,
        speech: bool = False,
        postfilter_floor_db: float | None = None,
        **adaptation: Any,
    ) -> None:
        self._beamformer, self._publish = beamformer, publish
        self._bank, self._adapt, self._is_sparing = beamformer.bank, adapt, sparing
        self._center_hz = beamformer.center_hz
        self._speech, self._surroundings = speech, Surroundings(beamformer)
        self._adapter = self.postfilter = None
        if adapt is not None:
            adaptation["_surroundings"] = self._surroundings
            self._adapter = Adapter(beamformer, adapt, **adaptation)
        if postfilter_floor_db is not None:
            self.postfilter = Postfilter(beamformer, self._surroundings, postfilter_floor_db)
        separates = speech or adapt == "mask-mvdr" or self.postfilter is not None
        # The beams trail the input, so on a file too a change can start that much sooner.
        self._lead = beamformer.delay_samples if separates else 0
        self._make_loop = partial(
            TrackingLoop.live,
            calibration=beamformer.calibration,
            hears_voices=not sparing,
            separates=separates,
        )
        self._loop = self._make_loop(self._bank) if track or publish or separates else None
        self._following = Following(beamformer, speech=speech, learns=adapt == "mask-mvdr")
        self._queue: AnalysisQueue | None = None
        self.losses: Counter[str] = Counter()
        self._failure: str | None = None
        self._position: int | None = None
        self._glance_due = 0
        self._unseen: list[Samples] = []
        self._channels: list[dict[str, Any]] = []
        self._latest: TrackUpdate | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._queue is not None:
            self._queue.close()

    def feed(self, block: Block, live: bool) -> None:
        if not (live or self._is_sparing):
            self._try(block, live=False)
            return
        if self._queue is None:
            wanted = min(_QUEUE_S * self._bank.band.sample_rate_hz, _MOST_QUEUED_SAMPLES)
            least = 4 * self._loop.windows.every_samples if self._loop else 0
            self._queue = AnalysisQueue(partial(self._try, live=True), max(round(wanted), least))
        is_for_show = self._is_sparing and not self._following.orders
        self._queue.core_share = _SPARING_SHARE if is_for_show else None
        self._queue.offer(block)

    def follow(self, beam: int, track: TrackSelector | None) -> None:
        """Keep a beam on a track's number, the "strongest" or its "own". None lets it go."""
        if track is not None and self._loop is None:
            raise RtbeamError(
                f"This engine is not tracking. Start it with {option('track', True)}."
            )
        if track is not None and self._failure:
            raise RtbeamError(f"Tracking has stopped until the engine restarts: {self._failure}")
        self._following.follow(beam, track)

    def latest(self) -> TrackUpdate | None:
        return self._latest

    def snapshot(self, compass: bool = False) -> dict[str, Any]:
        """Return the latest results, ready for JSON; docs/direction-finding.md lists them."""
        skipped = self._queue.skipped_samples if self._queue else 0
        part = self._loop or self._adapter
        latest, orders = self._latest, {} if self._failure else self._following.orders
        tracks = latest.message(self._following.chosen)["tracks"] if latest else []
        if compass and latest and latest.heading_deg is None:
            tracks = list(map(Compass().labelled, tracks))
        return {
            "sample": latest.sample if latest else 0,
            "tracks": tracks,
            "map": latest.bearings.map.as_json() if latest else None,
            "following": {str(beam): order for beam, order in orders.items()},
            "channels": self._channels,
            "skipped_frames": -(-skipped // part.stft.hop_samples) if part else 0,
            "adapt": self._adapt,
            "speech": self._speech,
            "failure": self._failure,
        }

    def _try(self, block: Block, live: bool) -> None:
        if self._failure:
            return
        try:
            self._take(in_floats(block), live)
        except Exception as error:
            # Old results would pass for present ones.
            self._latest, self._channels = None, []
            self._surroundings.note(block.start, [])
            self.losses["failed_analyses"] += 1
            self._failure = str(error) or type(error).__name__
            log.error("Analysis has failed, and the beams stay as they are: %s", self._failure)
            log.debug("Where analysis failed:", exc_info=True)

    def _take(self, block: Block, live: bool) -> None:
        if block.restart or block.start != self._position:
            self._resume(block)
        bank = self._beamformer.bank
        if block.center_hz not in (None, bank.band.center_hz):
            self._position = None  # It waited its turn, and the receiver has moved on meanwhile.
            return
        if bank.band.center_hz != self._center_hz:
            self._retune(bank, block.start)
        self._position = block.stop
        self._glance(block)
        samples, start = block.samples, block.start
        # Updates are made in the order of their samples, so that none has to be made twice.
        while len(samples):
            waits = (each.samples_to_update for each in (self._loop, self._adapter) if each)
            room = min([len(samples), *waits])
            part, samples, start = samples[:room], samples[room:], start + room
            if self._loop:
                masked, swing = self._surroundings.at(start).masked, self._beamformer.swing
                for update in self._loop.push(part, masked, block.epoch_ns, swing):
                    self._report(self._loop, update, live)
                self._notice_swap(self._loop, start)
            if self._adapter:
                self._adapter.feed(part, live=live)

    def _resume(self, block: Block) -> None:
        self._glance_due, self._unseen = min(self._glance_due, block.start), []
        if self._adapter:
            self._adapter.resume(block.start, forget=block.restart)
        if self._loop:
            self._loop.restart(block.start, forget=block.restart)

    def _retune(self, bank: Bank, start: int) -> None:
        """Covariances belong to one centre, but tracks go on."""
        self._center_hz = bank.band.center_hz
        if self._adapter:
            self._adapter.resume(start, forget=True)
        if self._loop:
            self._notice_swap(self._loop, start)

    def _notice_swap(self, loop: TrackingLoop, start: int) -> None:
        bank = self._beamformer.bank
        if bank is not self._bank and bank.band.center_hz == self._center_hz:
            self._bank, self._loop = bank, self._make_loop(bank, tracker=loop.tracker)
            self._loop.restart(start)

    def _report(self, loop: TrackingLoop, update: TrackUpdate, live: bool) -> None:
        self._surroundings.note(update.sample, update.places)
        # A beam stays put until the next update, so it is aimed at the middle of that time.
        ahead = self._wanted(loop.tracks_at(update.time_s + loop.every_s / 2))
        at = None if live else max(update.sample - self._lead, 0)
        before = self._following.chosen
        self._following.steer(ahead, update.time_s, 2 * loop.resolution_deg, at)
        chosen, orders = self._following.chosen, self._following.orders
        loop.tracker.keep({track for beam, track in chosen.items() if orders.get(beam) == "own"})
        self._latest = update._replace(tracks=self._wanted(update.tracks))
        if self._publish and (chosen != before or not update.is_early):
            self._publish(self._latest.message(chosen))

    def _wanted(self, tracks: tuple[Track, ...]) -> tuple[Track, ...]:
        return tuple(each for each in tracks if each.spoke_s is not None or not self._speech)

    def _glance(self, block: Block) -> None:
        if block.stop <= self._glance_due or block.gaps:  # Zeros would pass for dead channels.
            return
        fewest, most = _GLANCE_SAMPLES
        self._unseen.append(block.samples[-most:])
        pause = round(_GLANCE_S * self._bank.band.sample_rate_hz)
        if sum(map(len, self._unseen)) >= max(min(pause, most), fewest):
            health = channel_health(self._bank.array, np.concatenate(self._unseen))
            before, self._channels = self._channels, health
            self._glance_due, self._unseen = block.stop + min(pause, 1 << 18), []
            if not before:
                _mention_dead(self._channels, self._beamformer.masked)


def _mention_dead(channels: list[dict[str, Any]], masked: tuple[int, ...]) -> None:
    for number, channel in enumerate(channels):
        if "dead" in channel["faults"] and number not in masked:
            log.info("Channel %d seems dead. Masking it would restore the beams' gain.", number)
