"""Times of day, as whole nanoseconds of Unix time, since a float would not tell samples apart.

A stream's epoch is the time of day of sample 0 of its clock. It holds however blocks are cut, and
at a lower rate too.
"""

import numbers
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from typing import Any

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block
from rtbeam.options import kinds

SECOND_NS = 10**9
UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# A clock that nobody has set counts from 1970.
_UNSET_NS = 365 * 86_400 * SECOND_NS
_FRACTION = re.compile(r"(?<=\d\d)[.,](\d+)")


@dataclass(frozen=True)
class TimeOfDay:
    """One that a user gave, where a number would have meant seconds."""

    ns: int

    def __str__(self) -> str:
        return format_time(self.ns)


def seconds_or_time(value: Any) -> float | TimeOfDay:
    """The kind of an option that takes either."""
    is_written = not isinstance(value, numbers.Real) and re.match(r"\d{4}-|\d{8}T", str(value))
    if not is_written:
        return kinds.number(0)(value)
    return TimeOfDay(time_of_day(value))


def time_of_day(value: Any) -> int:
    """The kind of an option that takes ISO 8601 text, a `datetime`, or the like."""
    if (time_ns := parse_time(str(value))) is None:
        raise RtbeamError(f"{value!s:.60} is not a time of day, such as 2024-05-01T12:00:00.25Z")
    return time_ns


def parse_time(text: str) -> int | None:
    """Read ISO 8601, as UTC if it names no zone. Return None for anything else."""
    fraction = _FRACTION.search(text := text.strip().upper())
    try:
        moment = datetime.fromisoformat(_FRACTION.sub("", text, 1))
    except ValueError:
        return None
    whole_s = (moment.replace(tzinfo=moment.tzinfo or UTC) - UNIX_EPOCH) // timedelta(seconds=1)
    return if_set(whole_s * SECOND_NS + int((fraction[1] if fraction else "").ljust(9, "0")[:9]))


def format_time(time_ns: int) -> str:
    """Write ISO 8601 in UTC, to the millisecond, or as much further as it takes."""
    fraction = f"{time_ns % SECOND_NS:09}".removesuffix("000").removesuffix("000")
    return f"{as_datetime(time_ns):%Y-%m-%dT%H:%M:%S}.{fraction}Z"


def as_datetime(time_ns: int) -> datetime:
    return UNIX_EPOCH + timedelta(microseconds=int(time_ns) // 1000)


def if_set(time_ns: int | None) -> int | None:
    """Return a time if it can be one of day: not in 1970, and within 64 bits."""
    is_set = time_ns is not None and not 0 <= time_ns < _UNSET_NS and abs(time_ns) < 1 << 63
    return time_ns if is_set else None


def duration_ns(samples: int, sample_rate_hz: float) -> int:
    return round(int(samples) * SECOND_NS / Fraction(sample_rate_hz))


def time_at(epoch_ns: int | None, sample: int, sample_rate_hz: float) -> int | None:
    """Return a sample's time of day, if its clock has one."""
    return None if epoch_ns is None else if_set(epoch_ns + duration_ns(sample, sample_rate_hz))


def start_of(block: Block, sample_rate_hz: float) -> int | None:
    return time_at(block.epoch_ns, block.start, sample_rate_hz)


def sample_at(epoch_ns: int, time_ns: int, sample_rate_hz: float) -> int:
    """Return the sample that is nearest to a time of day."""
    return round((time_ns - epoch_ns) * Fraction(sample_rate_hz) / SECOND_NS)


def as_field(key: str, time_ns: int | None) -> dict[str, str]:
    """Return a time as an entry for JSON, or no entry if there is no time."""
    return {} if time_ns is None else {key: format_time(time_ns)}
