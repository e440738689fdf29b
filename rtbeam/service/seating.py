"""Give each source a beam of its own, and the same one when it comes back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rtbeam.doa.tracking import Track
from rtbeam.model.directions import Look, separation_deg

# A source is sounding if it was heard within this time.
_SOUNDING_S = 0.5
# With every beam taken, one that has been quiet for this long gives way: longer than a breath.
_GIVES_WAY_S = 3.0


@dataclass
class Seat:
    """track: the id of its holder, or 0. look, heard_s: where and when that was last heard."""

    track: int = 0
    look: Look | None = None
    heard_s: float = -math.inf
    is_active: bool = False


def reseat(
    seats: Sequence[Seat],
    tracks: Sequence[Track],
    heard_s: Mapping[int, float],
    now_s: float,
    near_deg: float,
) -> None:
    """Bring the seats up to date.

    heard_s: when each track was last heard.
    near_deg: a new track this near to a seat's place is taken for the same source.
    """
    waiting = {track.id: track for track in tracks}
    for seat in seats:
        if track := waiting.pop(seat.track, None):
            seat.heard_s = heard_s[track.id]
            seat.look = track.look if track.active else seat.look
        seat.track, seat.is_active = (track.id, track.active) if track else (0, False)
    for track in sorted(waiting.values(), key=lambda each: -each.power_db):
        is_sounding = now_s - heard_s[track.id] < _SOUNDING_S
        if is_sounding and (free := _seat_for(track, seats, now_s, near_deg)):
            free.track, free.look, free.heard_s = track.id, track.look, heard_s[track.id]
            free.is_active = True


def _seat_for(track: Track, seats: Sequence[Seat], now_s: float, near_deg: float) -> Seat | None:
    """Choose the seat that it had; or else the one that has been out of use for longest."""

    def apart_deg(seat: Seat) -> float:
        return float(separation_deg(seat.look, track.look)) if seat.look else math.inf

    former = min(seats, key=apart_deg, default=None)
    if former and apart_deg(former) < near_deg:
        # While the holder is still heard, this is its twin, and must not get a second beam.
        return None if former.is_active else former
    free = [seat for seat in seats if not seat.track or now_s - seat.heard_s > _GIVES_WAY_S]
    return min(free, key=lambda seat: (bool(seat.track), seat.heard_s), default=None)
