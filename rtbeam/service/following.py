"""Beams that follow tracks."""

import logging
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from rtbeam.doa.tracking import Track
from rtbeam.engine.beamformer import Beamformer
from rtbeam.engine.changes import is_whole
from rtbeam.errors import RtbeamError
from rtbeam.model.compass import Direction, TrueLook
from rtbeam.model.directions import separation_deg

log = logging.getLogger(__name__)

TrackSelector = int | Literal["strongest"]

# A beam leaves the strongest track only for one this much stronger, or when it falls silent.
_STRONGER_DB = 3.0
_LEAST_TURN_DEG = 0.25


@dataclass
class _Order:
    """That a beam follow a track; also the track that it is on, and the last look that it got."""

    track: TrackSelector
    placement: int
    chosen: int = 0
    sent: Direction | None = None


class Following:
    """Any thread may call `follow`. Once it returns, no earlier order will steer that beam.

    An order also ends on the sample at which its beam is steered by hand, or removed.
    """

    def __init__(self, beamformer: Beamformer) -> None:
        self._beamformer = beamformer
        self._orders: dict[int, _Order] = {}
        self._tracks: dict[int, Track] = {}
        self._lock = threading.Lock()

    @property
    def orders(self) -> dict[int, TrackSelector]:
        """The track of each beam that follows one. This never waits."""
        return {beam: order.track for beam, order in self._in_force().items()}

    def follow(self, beam: int, track: TrackSelector | None) -> None:
        with self._lock:
            if track is not None:
                # Read first, so that a removal which the check has missed still ends the order.
                placement = self._beamformer.placement(beam) if is_whole(beam) else 0
                self._check(beam, track)
                self._orders = self._orders | {beam: _Order(track, placement)}
            elif is_whole(beam):
                self._release(beam)

    def steer(self, tracks: Sequence[Track], at: int | None) -> None:
        with self._lock:
            self._tracks = {track.id: track for track in tracks}
            self._orders = self._in_force()
            for beam, order in self._orders.items():
                wanted = order.track
                track = (
                    self._strongest(order) if wanted == "strongest" else self._tracks.get(wanted)
                )
                if track is not None:
                    self._turn(beam, order, track, at)
                elif wanted != "strongest":
                    log.info("Track %d has ended, so beam %d stays where it is.", wanted, beam)
                    self._release(beam)

    def _in_force(self) -> dict[int, _Order]:
        placement = self._beamformer.placement
        return {b: order for b, order in self._orders.items() if order.placement == placement(b)}

    def _check(self, beam: int, track: object) -> None:
        looks = self._beamformer.looks
        if not (is_whole(beam) and 0 <= beam < len(looks) and looks[beam] is not None):
            raise RtbeamError(f"There is no beam {beam!r} to follow a track with.")
        if track != "strongest" and not (is_whole(track) and track in self._tracks):
            listed = ", ".join(map(str, self._tracks)) or "none"
            raise RtbeamError(
                f'There is no track {str(track)[:40]}. Follow "strongest", or one of: {listed}.'
            )

    def _release(self, beam: int) -> None:
        self._orders = {other: order for other, order in self._orders.items() if other != beam}

    def _strongest(self, order: _Order) -> Track | None:
        present = self._tracks.get(order.chosen)
        heard = [track for track in self._tracks.values() if track.active]
        best = max(heard, key=lambda track: track.power_db, default=None)
        if best is None or (
            present and present.active and best.power_db < present.power_db + _STRONGER_DB
        ):
            return present
        order.chosen = best.id
        return best

    def _turn(self, beam: int, order: _Order, track: Track, at: int | None) -> None:
        look: Direction = track.look
        if track.bearing_deg is not None:  # The beam then turns with each heading, between updates.
            look = TrueLook(track.bearing_deg, track.elevation_deg)
        if type(order.sent) is type(look) and separation_deg(order.sent, look) < _LEAST_TURN_DEG:
            return
        try:
            self._beamformer.nudge(beam, look, order.placement, at)
        except RtbeamError as error:  # Such as while the track passes through a null.
            log.debug("Beam %d waits for its track: %s", beam, error)
        else:
            order.sent = look
