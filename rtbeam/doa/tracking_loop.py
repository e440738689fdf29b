"""The tracking loop: find a stream's sources at a steady pace, and track them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

from rtbeam.bank.bank import Bank
from rtbeam.doa.bearings import Bearing, Bearings
from rtbeam.doa.finder import DirectionFinder
from rtbeam.doa.tracking import Track, Tracker
from rtbeam.doa.voices import Voice, VoiceFinder, can_hear_voices
from rtbeam.io.times import as_field, time_at
from rtbeam.model.calibration import Calibration
from rtbeam.model.compass import Compass, Swing
from rtbeam.model.directions import Look
from rtbeam.model.types import Samples
from rtbeam.spectral.stft import frame_for, transit_samples

MESSAGE_VERSION = 1

# About one update a syllable; and at radio rates, no more samples than are cheap to hold.
_EVERY_S = 0.2
_LONGEST_INTERVAL = 1 << 15
# A slow signal, such as infrasound, needs this many new frames to be worth an update.
_FEWEST_FRAMES = 4
# A window spans this many intervals: half a second of speech, in which every talker has onsets.
_WINDOW_INTERVALS = 2.6

# For separating talkers, the windows come more often, and are searched where speech is loud.
_TALKERS_EVERY_S, _TALKERS_WINDOW_S, _TALKERS_FRAME_S = 0.128, 0.4, 0.032
_TALKERS_HZ = (300.0, 5000.0)
# So many of a window's bearings count as interferers at once. A false one does little harm.
_UNTRACKED = 2

# Sources this far apart, in RMS phase or else in degrees, are told apart within a short window.
_RESOLUTION_RAD = 2.0
_RESOLUTION_DEG = (1.0, 12.0)


class TrackUpdate(NamedTuple):
    """The bearings of the window that ends at `sample`, and the tracks as they stand there.

    epoch_ns: the time of day at which `time_s` is 0, if the stream has one.
    heading_deg: the bearing of the array's +x at `sample`, if there is a compass.
    beyond: where sources are tracked outside the bank's looks.
    is_early: a voice has brought this update ahead of its window, so `bearings` are the last one's.
    """

    sample: int
    time_s: float
    bearings: Bearings
    tracks: tuple[Track, ...]
    epoch_ns: int | None = None
    heading_deg: float | None = None
    beyond: tuple[Look, ...] = ()
    is_early: bool = False

    @property
    def places(self) -> list[Look]:
        """Where every source is, even one that has yet to earn a track."""
        latest = (source.look for source in self.bearings.sources[:_UNTRACKED])
        return [*(track.look for track in self.tracks), *latest, *self.beyond]

    def time_of_day(self, time_s: float) -> dict[str, str]:
        """Return the `time` for JSON, to the microsecond; or nothing."""
        return as_field("time", time_at(self.epoch_ns, round(1e6 * time_s), 1e6))

    def message(self, followed: Mapping[int, int] | None = None) -> dict[str, Any]:
        """followed: the id of the track that each following beam is on."""
        beams = {track: {"beam": beam} for beam, track in reversed(list((followed or {}).items()))}
        return {
            "version": MESSAGE_VERSION,
            "sample": self.sample,
            "time_s": self.time_s,
            **self.time_of_day(self.time_s),
            **({} if self.heading_deg is None else {"heading_deg": self.heading_deg}),
            "tracks": [track.as_json() | beams.get(track.id, {}) for track in self.tracks],
        }


class TrackingLoop:
    """Turns a stream's samples, in element order, into updates of its tracks.

    every_s, window_s: how often to look, and how far back; chosen to suit the band if None.
    tracks: false if only the bearings are wanted.
    voices: finds talkers between the windows, and tells which tracks are theirs.
    """

    def __init__(
        self,
        finder: DirectionFinder,
        every_s: float | None = None,
        window_s: float | None = None,
        tracker: Tracker | None = None,
        tracks: bool = True,
        voices: VoiceFinder | None = None,
    ) -> None:
        self._tracks, self._voices = tracks, voices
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
        self.resolution_deg = min(max(resolution_deg, finest_deg), coarsest_deg)
        self.tracker = tracker or Tracker(every_s, resolution_deg=self.resolution_deg)
        self._beyond = Tracker(every_s, resolution_deg=self.resolution_deg)
        self._heading_deg: float | None = None
        self._latest: TrackUpdate | None = None
        self._position = 0

    @classmethod
    def live(
        cls,
        bank: Bank,
        calibration: Calibration | None,
        tracker: Tracker | None = None,
        *,
        hears_voices: bool = True,
        separates: bool = False,
    ) -> Self:
        """Return a loop that is cheap enough to run beside an engine.

        separates: the tracks are for masks. Only onsets are then searched, since the likelihood
            finds a talker's echoes too.
        """
        voices = VoiceFinder(bank, calibration) if hears_voices and can_hear_voices(bank) else None
        find = partial(DirectionFinder, bank, calibration=calibration, quick=True)
        if not (voices and separates):
            return cls(find(), tracker=tracker, voices=voices)
        band = bank.band
        band_hz = max(_TALKERS_HZ[0], band.low_hz), min(_TALKERS_HZ[1], band.high_hz)
        frame = max(_TALKERS_FRAME_S * band.sample_rate_hz, 6 * transit_samples(bank.array, band))
        finder = find("votes", band_hz=band_hz, frame_samples=frame_for(frame))
        return cls(finder, _TALKERS_EVERY_S, _TALKERS_WINDOW_S, tracker, voices=voices)

    @property
    def samples_to_update(self) -> int:
        """How many more samples may bring the next update."""
        to_window = self.windows.samples_to_window
        return min(to_window, self._voices.samples_to_answer) if self._voices else to_window

    def restart(self, start: int, *, forget: bool = False) -> None:
        """Go on from sample `start` after a break, and `forget` the tracks if the clock is new."""
        self.windows.restart(start)
        self._position = start
        if self._voices:
            self._voices.restart()
        if forget:
            self.tracker.clear()
            self._beyond.clear()

    def push(
        self,
        samples: Samples,
        masked: Iterable[int] = (),
        epoch_ns: int | None = None,
        swing_over: Callable[[range], Swing | None] = lambda _: None,
    ) -> Iterator[TrackUpdate]:
        """Yield the updates that fall due. `swing_over` tells how a turning array lay."""
        while len(samples):
            room = self.samples_to_update
            part, samples = samples[:room], samples[room:]
            self._position += len(part)
            yield from self._search(part, masked, epoch_ns, swing_over)
            if self._voices and (voice := self._voices.push(part, masked)) and self._latest:
                yield from self._hear(self._latest, voice)

    def _hear(self, latest: TrackUpdate, voice: Voice) -> Iterator[TrackUpdate]:
        now_s, source = self._position / self._rate_hz, voice.bearing
        if compass := Compass.chosen(False, self._heading_deg):
            source = replace(source, bearing_deg=compass.bearing_deg(source.azimuth_deg))
        self.tracker.hear_voice(now_s, source, voice.is_sure)
        if voice.is_sure:
            tracks = self.tracks_at(now_s)
            yield latest._replace(sample=self._position, time_s=now_s, tracks=tracks, is_early=True)

    def _search(
        self,
        samples: Samples,
        masked: Iterable[int],
        epoch_ns: int | None,
        swing_over: Callable[[range], Swing | None],
    ) -> Iterator[TrackUpdate]:
        for window in self.windows.push(samples):
            start = round(2 * window.time_s * self._rate_hz) - window.stop
            swing = swing_over(range(start, window.stop))
            bearings = self._finder.find_in_window(window, masked, swing.spread_deg if swing else 0)
            self._heading_deg, is_blurred = bearings.heading_deg, False
            if swing:
                bearings = bearings.oriented(swing.mean.heading_deg)
                self._heading_deg = swing.last.heading_deg
                # Across a sudden turn each source is heard twice, so the tracks coast.
                is_blurred = swing.jump_deg > self.resolution_deg
            if self._tracks and not is_blurred:
                self.tracker.update(bearings.time_s, bearings.sources)
            now_s = window.stop / self._rate_hz
            outside = [Bearing(*look, 0.0) for look in bearings.beyond]
            beyond = tuple(each.look for each in self._beyond.update(bearings.time_s, outside))
            found = bearings, self.tracks_at(now_s), epoch_ns, self._heading_deg, beyond
            self._latest = TrackUpdate(window.stop, now_s, *found)
            yield self._latest

    def tracks_at(self, time_s: float) -> tuple[Track, ...]:
        """Return the tracks, each held within the looks and named as those name it."""
        name = self._finder.grid.as_look
        tracks = self.tracker.at(time_s, self._heading_deg)
        return tuple(replace(track, **name(track.look)._asdict()) for track in tracks)
