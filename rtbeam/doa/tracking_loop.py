"""The tracking loop: find a stream's sources at a steady pace, and track them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

from rtbeam.bank.bank import Bank
from rtbeam.doa.bearings import Bearings
from rtbeam.doa.finder import DirectionFinder
from rtbeam.doa.tracking import Track, Tracker
from rtbeam.io.times import as_field, time_at
from rtbeam.model.calibration import Calibration
from rtbeam.model.compass import Swing
from rtbeam.model.types import Samples

MESSAGE_VERSION = 1

# About one update a syllable; and at radio rates, no more samples than are cheap to hold.
_EVERY_S = 0.2
_LONGEST_INTERVAL = 1 << 15
# A slow signal, such as infrasound, needs this many new frames to be worth an update.
_FEWEST_FRAMES = 4
# A window spans this many intervals: half a second of speech, in which every talker has onsets.
_WINDOW_INTERVALS = 2.6

# Sources this far apart, in RMS phase or else in degrees, are told apart within a short window.
_RESOLUTION_RAD = 2.0
_RESOLUTION_DEG = (1.0, 12.0)


class TrackUpdate(NamedTuple):
    """The bearings of the window that ends at `sample`, and the tracks as they stand there.

    epoch_ns: the time of day at which `time_s` is 0, if the stream has one.
    heading_deg: the bearing of the array's +x at `sample`, if there is a compass.
    """

    sample: int
    time_s: float
    bearings: Bearings
    tracks: tuple[Track, ...]
    epoch_ns: int | None = None
    heading_deg: float | None = None

    def time_of_day(self, time_s: float) -> dict[str, str]:
        """Return the `time` for JSON, to the microsecond; or nothing."""
        return as_field("time", time_at(self.epoch_ns, round(1e6 * time_s), 1e6))

    def message(self) -> dict[str, Any]:
        return {
            "version": MESSAGE_VERSION,
            "sample": self.sample,
            "time_s": self.time_s,
            **self.time_of_day(self.time_s),
            **({} if self.heading_deg is None else {"heading_deg": self.heading_deg}),
            "tracks": [track.as_json() for track in self.tracks],
        }


class TrackingLoop:
    """Turns a stream's samples, in element order, into updates of its tracks.

    every_s, window_s: how often to look, and how far back; chosen to suit the band if None.
    tracks: false if only the bearings are wanted.
    """

    def __init__(
        self,
        finder: DirectionFinder,
        every_s: float | None = None,
        window_s: float | None = None,
        tracker: Tracker | None = None,
        tracks: bool = True,
    ) -> None:
        self._tracks = tracks
        self._finder, self._rate_hz = finder, finder.stft.band.sample_rate_hz
        if every_s is None:
            least = _FEWEST_FRAMES * finder.stft.frame_samples
            every_s = max(min(_EVERY_S * self._rate_hz, _LONGEST_INTERVAL), least) / self._rate_hz
            window_s = window_s or _WINDOW_INTERVALS * every_s
        self.every_s = every_s
        self.windows = finder.windows(every_s, window_s)
        self.stft = finder.stft
        finest_deg, coarsest_deg = _RESOLUTION_DEG
        resolution_deg = math.degrees(_RESOLUTION_RAD / finder.grid.reach_rad)
        self._resolution_deg = min(max(resolution_deg, finest_deg), coarsest_deg)
        self.tracker = tracker or Tracker(every_s, resolution_deg=self._resolution_deg)
        self._heading_deg: float | None = None

    @classmethod
    def live(
        cls, bank: Bank, calibration: Calibration | None, tracker: Tracker | None = None
    ) -> Self:
        """Return a loop that is cheap enough to run beside an engine."""
        return cls(DirectionFinder(bank, calibration=calibration, quick=True), tracker=tracker)

    def restart(self, start: int, *, forget: bool = False) -> None:
        """Go on from sample `start` after a break, and `forget` the tracks if the clock is new."""
        self.windows.restart(start)
        if forget:
            self.tracker.clear()

    def push(
        self,
        samples: Samples,
        masked: Iterable[int] = (),
        epoch_ns: int | None = None,
        swing_over: Callable[[range], Swing | None] = lambda _: None,
    ) -> Iterator[TrackUpdate]:
        """Yield the updates that fall due. `swing_over` tells how a turning array lay."""
        for window in self.windows.push(samples):
            start = round(2 * window.time_s * self._rate_hz) - window.stop
            swing = swing_over(range(start, window.stop))
            bearings = self._finder.find_in_window(window, masked, swing.spread_deg if swing else 0)
            self._heading_deg, is_blurred = bearings.heading_deg, False
            if swing:
                bearings = bearings.oriented(swing.mean.heading_deg)
                self._heading_deg = swing.last.heading_deg
                # Across a sudden turn each source is heard twice, so the tracks coast.
                is_blurred = swing.jump_deg > self._resolution_deg
            if self._tracks and not is_blurred:
                self.tracker.update(bearings.time_s, bearings.sources)
            now_s = window.stop / self._rate_hz
            tracks = self.tracks_at(now_s)
            yield TrackUpdate(window.stop, now_s, bearings, tracks, epoch_ns, self._heading_deg)

    def tracks_at(self, time_s: float) -> tuple[Track, ...]:
        """Return the tracks, each held within the looks and named as those name it."""
        name = self._finder.grid.as_look
        tracks = self.tracker.at(time_s, self._heading_deg)
        return tuple(replace(track, **name(track.look)._asdict()) for track in tracks)
