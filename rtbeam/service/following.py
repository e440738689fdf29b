"""Beams that follow tracks."""

import logging
import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, cast

from rtbeam.doa.tracking import Track
from rtbeam.engine.beamformer import Beamformer
from rtbeam.engine.changes import is_whole
from rtbeam.engine.targets import Reserved
from rtbeam.errors import RtbeamError
from rtbeam.model.compass import Direction, TrueLook
from rtbeam.model.directions import separation_deg
from rtbeam.service.seating import Seat, reseat

log = logging.getLogger(__name__)

TrackSelector = int | Literal["strongest", "own"]

# A beam leaves the strongest track only for one this much stronger, or when it falls silent.
_STRONGER_DB = 3.0
# A talker has given way once another speaks this long after their own last vowel.
_HANDOVER_S = 0.3
# A beam is not refitted for a smaller turn. One that learns its talker hardly heeds its look.
_LEAST_TURN_DEG, _LEAST_LEARNT_TURN_DEG = 0.25, 3.0


@dataclass
class _Order:
    """That a beam follow a track; also the track that it is on, and the last look that it got."""

    track: TrackSelector
    placement: int
    seat: Seat = field(default_factory=Seat)
    sent: Direction | Reserved | None = None


class Following:
    """Any thread may call `follow`. Once it returns, no earlier order will steer that beam.

    An order also ends on the sample at which its beam is steered by hand, or removed.

    speech: the tracks are talkers', who count as heard only while they speak.
    learns: the beams learn their sources, so they need not be turned so finely.
    """

    def __init__(self, beamformer: Beamformer, *, speech: bool = False, learns: bool = False):
        self._beamformer, self._speech = beamformer, speech
        self._least_turn_deg = _LEAST_LEARNT_TURN_DEG if learns else _LEAST_TURN_DEG
        self._orders: dict[int, _Order] = {}
        self._tracks: dict[int, Track] = {}
        self._heard_s: dict[int, float] = {}
        self._lock = threading.Lock()

    @property
    def orders(self) -> dict[int, TrackSelector]:
        """What each following beam was told to follow. This never waits."""
        return {beam: order.track for beam, order in self._in_force().items()}

    @property
    def chosen(self) -> dict[int, int]:
        """The id of the track that each following beam is on, if it is on one."""
        return {beam: each.seat.track for beam, each in self._in_force().items() if each.seat.track}

    def follow(self, beam: int, track: TrackSelector | None) -> None:
        with self._lock:
            if track is None:
                if is_whole(beam):
                    self._release(beam)
                return
            # Read first, so that a removal which the check has missed still ends the order.
            placement = self._beamformer.placement(beam) if is_whole(beam) else 0
            self._check(beam, track)
            order = _Order(track, placement)
            if track == "own" and self._beamformer.looks[beam] is None:
                self._send(beam, order, Reserved.COLUMN, None)
            self._orders = self._orders | {beam: order}

    def steer(self, tracks: Sequence[Track], now_s: float, near_deg: float, at: int | None) -> None:
        """Turn the beams. A source that returns to within `near_deg` gets its beam back."""
        with self._lock:
            self._tracks = {track.id: track for track in tracks}
            self._heard_s = {track.id: self._last_heard_s(track, now_s) for track in tracks}
            self._orders = self._in_force()
            own = [order.seat for order in self._orders.values() if order.track == "own"]
            reseat(own, tracks, self._heard_s, now_s, near_deg)
            for beam, order in self._orders.items():
                if order.track != "own":
                    order.seat.track = self._choice(order)
                if track := self._tracks.get(order.seat.track):
                    self._turn(beam, order, track, at)
                elif order.track == "own":
                    self._send(beam, order, Reserved.COLUMN, at)
                elif order.track != "strongest":
                    log.info("Track %d has ended, so beam %d stays where it is.", order.track, beam)
                    self._release(beam)

    def _in_force(self) -> dict[int, _Order]:
        placement = self._beamformer.placement
        return {b: order for b, order in self._orders.items() if order.placement == placement(b)}

    def _check(self, beam: int, track: object) -> None:
        outputs = self._beamformer.setting.outputs
        is_column = is_whole(beam) and 0 <= beam < len(outputs)
        is_silent = is_column and outputs[beam] in (None, Reserved.COLUMN)
        if not (is_column and (self._beamformer.looks[beam] or (is_silent and track == "own"))):
            raise RtbeamError(f"There is no beam {beam!r} to follow a track with.")
        if track not in ("strongest", "own") and not (is_whole(track) and track in self._tracks):
            listed = ", ".join(map(str, self._tracks)) or "none"
            raise RtbeamError(
                f'There is no track {str(track)[:40]}. Follow "strongest" or "own", '
                f"or one of: {listed}."
            )

    def _release(self, beam: int) -> None:
        if (order := self._orders.get(beam)) and order.sent is Reserved.COLUMN:
            self._beamformer.nudge(beam, None, order.placement)
        self._orders = {other: order for other, order in self._orders.items() if other != beam}

    def _last_heard_s(self, track: Track, now_s: float) -> float:
        if self._speech and track.spoke_s is not None:
            return track.spoke_s
        return now_s if track.active else self._heard_s.get(track.id, -math.inf)

    def _choice(self, order: _Order) -> int:
        """Return the track that was named; or else the strongest that no other beam is on."""
        if isinstance(order.track, int):
            return order.track
        taken = {other.seat.track for other in self._orders.values() if other is not order}
        free = [track for track in self._tracks.values() if track.id not in taken]
        latest_s = max((track.spoke_s or 0 for track in free), default=0)
        heard = {
            track.id: track.power_db + _STRONGER_DB * (track.id == order.seat.track)
            for track in free
            if track.active and (track.spoke_s is None or latest_s - track.spoke_s < _HANDOVER_S)
        }
        present = order.seat.track if order.seat.track in self._tracks else 0
        return max(heard, key=heard.__getitem__, default=present)

    def _turn(self, beam: int, order: _Order, track: Track, at: int | None) -> None:
        look: Direction = track.look
        if track.bearing_deg is not None:  # The beam then turns with each heading, between updates.
            look = TrueLook(track.bearing_deg, track.elevation_deg)
        sent = order.sent
        is_alike = isinstance(sent, tuple) and type(sent) is type(look)
        if not (is_alike and separation_deg(cast(Direction, sent), look) < self._least_turn_deg):
            self._send(beam, order, look, at)

    def _send(self, beam: int, order: _Order, look: Direction | Reserved, at: int | None) -> None:
        if look is order.sent:
            return
        try:
            self._beamformer.nudge(beam, look, order.placement, at)
        except RtbeamError as error:  # Such as while the track passes through a null.
            log.debug("Beam %d waits for its track: %s", beam, error)
        else:
            order.sent = look
