"""Turn bearings over time into tracks that keep their identities.

Each track is a constant-velocity Kalman filter on the unit sphere, so neither the seam at ±180°
nor the poles are special. For a step T, and white acceleration of density q:

    x ← F x,    P ← F P Fᵀ + q [[T³/3, T²/2], [T²/2, T]],    where F = [[1, T], [0, 1]]

Bearings are matched to tracks by the assignment of least total cost, within a gate. This is the
global nearest neighbour tracker of Blackman and Popoli, "Design and Analysis of Modern Tracking
Systems", 1999.

Sources that have compass bearings are tracked over the ground, with x east and y north, so a turn
of the array does not move their tracks.
"""

import itertools
import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rtbeam.doa.bearings import Bearing
from rtbeam.errors import RtbeamError
from rtbeam.model.compass import Compass
from rtbeam.model.directions import Look, directions_of, separation_deg, unit_vectors, wrap_deg
from rtbeam.model.types import Reals

# Rates and times suit sources that are heard about this often; slower updates lengthen them.
_BRISK_S = 0.2
# A talker who walks past a few metres away turns this fast, and changes pace by this in a second.
_FIRST_RATE_DEG_S = 15.0
_RATE_DRIFT_DEG_S = 4.0
# Longer than a pause between sentences.
_COASTING_S = 3.0

# A false bearing seldom comes three times in one place.
_HITS_TO_BE_BORN = 3
# The gate passes 99.8% of a track's own bearings, but a long coast must not let it take any.
_GATE_SIGMAS = 3.5
_WIDEST_GATE_DEG = 25.0

# A bearing that two tracks could both have given is trusted this many times less, in variance.
_SHARED = 100.0
# Close tracks that part more slowly than this are one source found twice, and one should end.
_SLOWEST_PASS_DEG_S = 2.0
# A track that has missed more updates had fallen silent before the crossing, and may end.
_MISSES_WHILE_CROSSING = 4

# A voice that is heard once, and not again within this time, was an echo.
_ECHO_S = 0.6
# A source that has sounded for this long with no voice needs two, this close, to be a talker.
_VOICELESS_S, _SECOND_VOICE_S = 1.0, 1.0
# One that sounds on for this long with none is no talker after all. A machine that is switched on
# can pass for one syllable, so a source with no more than that gets only the shorter time.
_LONGEST_VOICELESS_S, _SYLLABLE_S = 5.0, 0.35
# People stand still more than they walk, so a silent talker's track stops within this time.
_TALKER_COASTING_S = 0.7
# A track that has a beam of its own outlasts a pause this many times longer than others do.
_KEPT_PAUSES = 10

_GROUND = Compass()


@dataclass(frozen=True)
class Track:
    """One source, at one time.

    id: counts from 1, and is never used again.
    rate_deg_s: how fast its azimuth is growing, leaving out any turn of the array.
    power_db: as a `Bearing`'s, smoothed.
    active: it is being heard; false while it pauses.
    bearing_deg: clockwise from north, if its sources had compass bearings.
    spoke_s: when a voice was last heard from it; None unless it is known for a talker.
    """

    id: int
    azimuth_deg: float
    elevation_deg: float
    rate_deg_s: float
    power_db: float
    active: bool
    bearing_deg: float | None = None
    spoke_s: float | None = None

    @property
    def look(self) -> Look:
        """Its (azimuth, elevation) in degrees, to steer a beam at."""
        return Look(self.azimuth_deg, self.elevation_deg)

    def as_json(self) -> dict[str, Any]:
        """Return the track as a track message has it."""
        fields = {k: round(v, 3) if isinstance(v, float) else v for k, v in vars(self).items()}
        if self.bearing_deg is not None:
            fields["bearing_deg"] %= 360
        return {key: value for key, value in fields.items() if value is not None}


class Tracker:
    """Joins bearings into tracks. Give `update` each window's sources, in order of time.

    every_s: about how often it is fed.
    pause_s: a source that is silent for longer ends its track; by default 3 s, or 15 updates.
    resolution_deg: sources nearer to each other than this may be found as one.
    """

    def __init__(
        self, every_s: float, *, pause_s: float | None = None, resolution_deg: float = 12.0
    ) -> None:
        self._slowness = max(every_s / _BRISK_S, 1.0)
        self._pause_s = _COASTING_S * self._slowness if pause_s is None else pause_s
        if not (every_s > 0 and self._pause_s >= 0 and resolution_deg > 0):
            raise RtbeamError("A tracker's interval, pause and resolution must be positive.")
        self._resolution_deg = resolution_deg
        self._compass: Compass | None = None
        self._ids = itertools.count(1)
        self._filters: list[_Filter] = []
        self._time_s = -math.inf
        self._kept: Container[int] = ()

    def __repr__(self) -> str:
        return f"<Tracker: {len(self._filters)} candidate tracks at {self._time_s:g} s>"

    def update(self, time_s: float, sources: Sequence[Bearing]) -> tuple[Track, ...]:
        """Return the tracks at `time_s`. If time has gone back, the earlier ones all end."""
        if time_s < self._time_s:
            self.clear()
        sources = list(map(self._over_ground, sources))
        self._filters = [each for each in self._filters if self._lives(each, time_s)]
        for each in self._filters:
            each.advance(time_s - self._time_s)
        self._time_s = time_s
        pairs = self._match(sources)
        unheard = [each for each in self._filters if each not in pairs.values()]
        for each in unheard:
            each.misses += 1
        for index, source in enumerate(sources):
            if index in pairs:
                self._hear(pairs[index], source, unheard)
            elif all(
                each.distance_deg(source) > self._resolution_deg / 2 for each in self._filters
            ):
                self._start(source)
        return self.at(time_s)

    def hear_voice(self, time_s: float, voice: Bearing, is_sure: bool = True) -> None:
        """Take the bearing of a voice, heard since the last update.

        A sure one starts a track at once. Any other only bears out a talker.
        """
        if self._time_s == -math.inf:
            return
        voice = self._over_ground(voice)
        gate_deg = min(2 * self._resolution_deg, _WIDEST_GATE_DEG)
        near = [each for each in self._filters if each.distance_deg(voice) < gate_deg]
        # A known talker comes first, or an echo's track beside it would become its twin.
        own = min(
            near,
            key=lambda each: (each.spoke_s is None, each.distance_deg(voice)),
            default=None,
        )
        nearest = min(near, key=lambda each: each.distance_deg(voice), default=None)
        if own and nearest and nearest.spoke_s is None and nearest.is_far_nearer(own, voice):
            # An echo has led the talker's track astray, and another has begun in its true place.
            own.take_place_of(nearest)
            self._filters.remove(nearest)
        if not is_sure:
            if own:
                own.voice(time_s, is_sure=False)
            return
        if own is None:
            own = self._start(voice)
        elif own.misses:  # Otherwise the windows are hearing it, and they place it better.
            own.correct(voice, self._time_s, is_shared=False)
        own.id = own.id or next(self._ids)
        own.voice(time_s)

    def keep(self, ids: Container[int]) -> None:
        """Let these tracks outlast long pauses, in place of any that were named before."""
        self._kept = ids

    def at(self, time_s: float, heading_deg: float | None = None) -> tuple[Track, ...]:
        """Return where the tracks are expected to be, soon after the last update.

        heading_deg: where the array's +x then points, if it has turned since the last source.
        """
        tracks = tuple(each.track(time_s - self._time_s) for each in self._filters if each.id)
        if (compass := Compass.chosen(False, heading_deg) or self._compass) is None:
            return tracks
        bearings_deg = (_GROUND.bearing_deg(track.azimuth_deg) for track in tracks)
        return tuple(
            replace(track, azimuth_deg=compass.azimuth_deg(bearing_deg), bearing_deg=bearing_deg)
            for track, bearing_deg in zip(tracks, bearings_deg, strict=True)
        )

    def clear(self) -> None:
        """End every track."""
        self._filters, self._time_s = [], -math.inf

    def _start(self, source: Bearing) -> "_Filter":
        self._filters.append(
            _Filter(source, self._time_s, self._resolution_deg / 8, self._slowness)
        )
        return self._filters[-1]

    def _over_ground(self, source: Bearing) -> Bearing:
        if source.bearing_deg is None:
            return source
        self._compass = Compass.between(source.azimuth_deg, source.bearing_deg)
        return replace(source, azimuth_deg=_GROUND.azimuth_deg(source.bearing_deg))

    def _lives(self, each: "_Filter", time_s: float) -> bool:
        if not each.id:
            return each.misses < 2
        pause_s = self._pause_s * (_KEPT_PAUSES if each.id in self._kept else 1)
        return each.misses == 0 or time_s - each.heard_s <= (pause_s if each.hits > 1 else _ECHO_S)

    def _match(self, sources: Sequence[Bearing]) -> dict[int, "_Filter"]:
        """Pair each source with at most one filter. Talkers choose first, and budding ones last."""
        from scipy.optimize import linear_sum_assignment

        pairs: dict[int, _Filter] = {}
        for rank in ((True, True), (True, False), (False, False)):
            filters = [f for f in self._filters if (bool(f.id), f.spoke_s is not None) == rank]
            free = [index for index in range(len(sources)) if index not in pairs]
            costs = np.array(
                [[f.cost(sources[i], self._resolution_deg) for f in filters] for i in free]
            )
            if costs.size:
                rows, columns = linear_sum_assignment(np.minimum(costs, 1e6))
                chosen = zip(rows, columns, strict=True)
                pairs |= {free[r]: filters[c] for r, c in chosen if np.isfinite(costs[r, c])}
        return pairs

    def _hear(self, own: "_Filter", source: Bearing, unheard: list["_Filter"]) -> None:
        """Crossing sources are found as one, or drawn together; so both tracks coast through."""
        crossing = [each for each in self._filters if each.is_crossing(own, self._resolution_deg)]
        for other in crossing:
            if other in unheard:
                other.heard_s, other.misses = self._time_s, 0
        own.correct(source, self._time_s, is_shared=bool(crossing))
        if not own.id and own.hits >= _HITS_TO_BE_BORN:
            own.id = next(self._ids)


class _Filter:
    """A direction and its velocity, as 3-vectors. Variances are in degrees, and alike all round."""

    def __init__(self, source: Bearing, time_s: float, sigma_deg: float, slowness: float) -> None:
        self.id, self.hits, self.misses, self.heard_s = 0, 1, 0, time_s
        self.spoke_s: float | None = None
        self._first_voiced_s, self._voiced_s, self._voiceless_s = math.inf, -math.inf, 0.0
        self._toward, self._velocity = unit_vectors(source.look), np.zeros(3)
        self._latest, self._power_db, self._slowness = source, source.power_db, slowness
        self._least_noise = self._noise = sigma_deg**2
        self._variance = np.diag([self._noise, (_FIRST_RATE_DEG_S / slowness) ** 2])

    def advance(self, step_s: float) -> None:
        # A silent source may have stopped, so its track slows down.
        coasting_s = _COASTING_S * self._slowness if self.spoke_s is None else _TALKER_COASTING_S
        kept = math.exp(-step_s / coasting_s) if self.misses else 1.0
        self._voiceless_s += 0 if self.misses else step_s
        has_gone_on = self._voiced_s - self._first_voiced_s > _SYLLABLE_S
        if self._voiceless_s > (_LONGEST_VOICELESS_S if has_gone_on else _VOICELESS_S):
            self.spoke_s = None
        self._settle(self._toward + self._velocity * step_s, self._velocity * kept)
        motion = np.array([[1, step_s], [0, kept]])
        drift = np.array([[step_s**2 / 3, step_s / 2], [step_s / 2, 1]]) * step_s
        drift *= _RATE_DRIFT_DEG_S**2 / self._slowness**3
        self._variance = motion @ self._variance @ motion.T + drift

    def correct(self, source: Bearing, time_s: float, is_shared: bool) -> None:
        error = unit_vectors(source.look) - self._toward
        if not is_shared:
            # Rooms and small arrays scatter bearings, and each track learns by how much.
            scatter = self.distance_deg(source) ** 2 - self._variance[0, 0]
            self._noise = max(self._noise + 0.1 * (scatter - self._noise), self._least_noise)
            self._power_db += 0.3 * (source.power_db - self._power_db)
        noise = self._noise * (_SHARED if is_shared else 1)
        gain = self._variance[0] / (self._variance[0, 0] + noise)
        self._settle(self._toward + gain[0] * error, self._velocity + gain[1] * error)
        self._variance = self._variance - np.outer(gain, self._variance[0])
        self._latest, self.heard_s, self.hits, self.misses = source, time_s, self.hits + 1, 0

    def voice(self, time_s: float, is_sure: bool = True) -> None:
        """A clatter that falls on someone's vowel can pass for a voice, but seldom twice."""
        is_likely = self._voiceless_s < _VOICELESS_S or time_s - self._voiced_s < _SECOND_VOICE_S
        self._first_voiced_s, self._voiced_s = min(self._first_voiced_s, time_s), time_s
        if (is_sure and is_likely) or self.spoke_s is not None:
            self.spoke_s, self._voiceless_s = time_s, 0.0

    def is_far_nearer(self, other: "_Filter", source: Bearing) -> bool:
        return not self.misses and 2 * self.distance_deg(source) < other.distance_deg(source)

    def take_place_of(self, other: "_Filter") -> None:
        self._toward, self._velocity = other._toward, other._velocity
        self._variance, self._noise = other._variance, other._noise
        self._latest, self.heard_s, self.misses = other._latest, other.heard_s, 0

    def distance_deg(self, source: Bearing) -> float:
        return float(separation_deg(directions_of(self._toward), source.look))

    def cost(self, source: Bearing, resolution_deg: float) -> float:
        """Return −2 log of the likelihood that a bearing is this track's; infinite if it is not."""
        variance, distance_deg = self._variance[0, 0] + self._noise, self.distance_deg(source)
        gate_deg = min(max(_GATE_SIGMAS * math.sqrt(variance), resolution_deg), _WIDEST_GATE_DEG)
        return (
            distance_deg**2 / variance + math.log(variance) if distance_deg < gate_deg else math.inf
        )

    def is_crossing(self, other: "_Filter", resolution_deg: float) -> bool:
        """Whether this track was heard just now, and is passing close by the other."""
        if not (self.id and other.id and self.misses <= _MISSES_WHILE_CROSSING):
            return False
        passing_deg_s = math.degrees(np.linalg.norm(self._velocity - other._velocity))
        gap_deg = math.degrees(np.linalg.norm(self._toward - other._toward))
        return gap_deg < resolution_deg and passing_deg_s > _SLOWEST_PASS_DEG_S / self._slowness

    def track(self, ahead_s: float) -> Track:
        x, y, _ = toward = self._toward + self._velocity * ahead_s
        azimuth_deg, elevation_deg = directions_of(toward)
        # Named in the same turn of the circle as its bearings are.
        azimuth_deg = self._latest.azimuth_deg + wrap_deg(azimuth_deg - self._latest.azimuth_deg)
        rate_rad_s = (x * self._velocity[1] - y * self._velocity[0]) / max(x * x + y * y, 1e-6)
        angles = float(azimuth_deg), float(elevation_deg), math.degrees(rate_rad_s)
        return Track(self.id, *angles, float(self._power_db), self.misses < 2, spoke_s=self.spoke_s)

    def _settle(self, toward: Reals, velocity: Reals) -> None:
        self._toward = toward / np.linalg.norm(toward)
        self._velocity = velocity - (velocity @ self._toward) * self._toward
