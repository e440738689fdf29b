"""The time of day in a Broadcast WAV's bext chunk, which EBU Tech 3285 describes."""

import re
import struct

from rtbeam.io.times import SECOND_NS, duration_ns, if_set, parse_time

_FIELDS = "320x10s8sII"  # OriginationDate, OriginationTime, and TimeReference's two halves.
_DAY_NS = 86_400 * SECOND_NS
_AGREED_NS = 60 * SECOND_NS  # A recorder's timecode may be this far from its own clock.


def start_from_bext(chunk: bytes, order: str, sample_rate_hz: float) -> int | None:
    """Return the first sample's time, taken as UTC since no zone is stated; or None.

    TimeReference counts samples from midnight, and so is exact. But an editor puts a place on its
    timeline there, so it is believed only where OriginationTime agrees with it.
    """
    if len(chunk) < struct.calcsize(order + _FIELDS) or sample_rate_hz <= 0:
        return None
    date, time, low, high = struct.unpack_from(order + _FIELDS, chunk)
    # Any of several characters may part the numbers.
    day, clock = (re.findall(r"[0-9]+", each.decode("latin-1")) for each in (date, time))
    if len(day) != 3 or len(clock) != 3:
        return None
    if (stated_ns := parse_time(f"{'-'.join(day)}T{':'.join(clock)}")) is None:
        return None
    counted_ns = duration_ns(high << 32 | low, sample_rate_hz)
    later_ns = (counted_ns - stated_ns + _DAY_NS // 2) % _DAY_NS - _DAY_NS // 2
    return if_set(stated_ns + later_ns) if abs(later_ns) <= _AGREED_NS else stated_ns
