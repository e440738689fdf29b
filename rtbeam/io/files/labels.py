"""Rate, centre, looks and time of day, in the forms in which files carry them."""

import json
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

from rtbeam.io.base import StreamInfo
from rtbeam.io.times import SECOND_NS, as_field, parse_time

Looks = tuple[tuple[float, float] | None, ...]

RATE_NAME = re.compile(r"fs|sr|(samp(le|ling)?[ _]?)?rate|samp(le|ling)?[ _]?freq(uency)?")
CENTER_NAME = re.compile(r"fc|cent(er|re)([ _]?freq(uency)?)?|carrier([ _]?freq(uency)?)?")
START_NAME = "start_unix_s_ns"

_COMMENT_MARK = "rtbeam/1 "


@dataclass(frozen=True)
class Labels:
    """What a file states about its samples; None for what it does not."""

    sample_rate_hz: float | None = None
    center_hz: float | None = None
    looks_deg: Looks = ()
    start_ns: int | None = None

    @classmethod
    def from_comment(cls, comment: str, sample_rate_hz: float | None = None) -> Self:
        """Read what `as_comment` wrote. Any other comment states nothing."""
        try:
            fields = json.loads(comment.partition(_COMMENT_MARK)[2])
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            return cls(sample_rate_hz)
        if sample_rate_hz is None:
            sample_rate_hz = finite(fields.get("sample_rate_hz"))
        center_hz, looks_deg = finite(fields.get("center_hz")), as_looks(fields.get("looks_deg"))
        return cls(sample_rate_hz, center_hz, looks_deg, parse_time(str(fields.get("start_time"))))


def as_comment(info: StreamInfo, start_ns: int | None) -> str:
    """Return one line of ASCII, for a format whose only place for these is a comment."""
    fields = {"sample_rate_hz": float(info.sample_rate_hz), "center_hz": finite(info.center_hz)}
    stated = {key: value for key, value in fields.items() if value is not None}
    looks = {"looks_deg": as_looks(info.looks_deg)} if info.looks_deg else {}
    return _COMMENT_MARK + json.dumps(stated | looks | as_field("start_time", start_ns))


def as_variables(info: StreamInfo, start_ns: int | None) -> dict[str, Any]:
    """Return the centre, looks and time as numbers, with NaN for a beam that has no look."""
    variables: dict[str, Any] = {}
    if info.center_hz is not None:
        variables["center_hz"] = float(info.center_hz)
    if info.looks_deg:
        variables["looks_deg"] = [look or (math.nan, math.nan) for look in as_looks(info.looks_deg)]
    if start_ns is not None:
        variables[START_NAME] = [list(map(float, divmod(start_ns, SECOND_NS)))]
    return variables


def as_looks(rows: object) -> Looks:
    """Read rows of azimuth and elevation. A row that is anything else has no look."""
    if not isinstance(rows, list | tuple):
        return ()
    return tuple(_as_look(row) for row in rows)


def finite(value: object) -> float | None:
    """Return a finite number as a float, and anything else as None."""
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value) if math.isfinite(value) else None
    return None


def roundest(value: float, tolerance: float) -> float:
    """Return the number with the fewest digits within a relative `tolerance` of `value`."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 17))
    return next((near for near in rounded if abs(near - value) <= tolerance * abs(value)), value)


def _as_look(row: object) -> tuple[float, float] | None:
    if not isinstance(row, list | tuple) or len(row) != 2:
        return None
    azimuth_deg, elevation_deg = map(finite, row)
    return None if azimuth_deg is None or elevation_deg is None else (azimuth_deg, elevation_deg)
