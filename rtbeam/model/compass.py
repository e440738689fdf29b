"""Compass bearings, which run clockwise from north, and their conversion to the array's azimuths.

With the heading h as the bearing of the array's +x, and the array level:

    bearing = h − azimuth,    azimuth = h − bearing
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, Self

from rtbeam.errors import RtbeamError
from rtbeam.model.directions import Look, LookLike, as_look
from rtbeam.model.looks import LookGrid
from rtbeam.model.types import Reals
from rtbeam.options import kinds
from rtbeam.options.fields import checked
from rtbeam.wording import option

EAST_DEG = 90.0
"""The usual heading, which puts x east and y north."""

_DECIMALS = 9  # So that rounding never makes north 359.99999999999994°.


class TrueLook(NamedTuple):
    """A direction over the ground, which stays where it is as the array turns."""

    bearing_deg: float
    elevation_deg: float = 0.0

    def __str__(self) -> str:
        return f"bearing {Look(*self)}"


Direction = Look | TrueLook


@dataclass(frozen=True)
class Compass:
    """How an array lies on the ground."""

    heading_deg: float = EAST_DEG

    @classmethod
    def at(cls, heading_deg: object) -> Self:
        """Check a user's heading."""
        return cls(_on_circle(checked(option("heading_deg"), kinds.number(), heading_deg)))

    @classmethod
    def chosen(cls, compass: object, heading_deg: object = None) -> Self | None:
        """Return what a user's two options ask for. A heading implies the compass."""
        is_on = compass is not None and checked(option("compass"), kinds.switch, compass)
        if heading_deg is not None:
            return cls.at(heading_deg)
        return cls() if is_on else None

    @classmethod
    def between(cls, azimuth_deg: float, bearing_deg: float) -> Self:
        """Return the heading at which these two are one direction."""
        return cls(_on_circle(azimuth_deg + bearing_deg))

    def bearing_deg(self, azimuth_deg: float) -> float:
        """Return a bearing within [0, 360)."""
        return _on_circle(self.heading_deg - azimuth_deg)

    def azimuth_deg(self, bearing_deg: float) -> float:
        """Return an azimuth within (−180, 180]."""
        return round(180 - _on_circle(180 - self.heading_deg + bearing_deg), _DECIMALS)

    def bearings_deg(self, azimuths_deg: Reals) -> Reals:
        """Convert a run of azimuths with no jump at north, as a plot's axis needs."""
        middle_deg = float(azimuths_deg.mean())
        return self.bearing_deg(middle_deg) - (azimuths_deg - middle_deg)

    def look(self, direction: Direction) -> Look:
        """Return a direction as the array sees it."""
        if isinstance(direction, Look):
            return direction
        return Look(self.azimuth_deg(direction.bearing_deg), direction.elevation_deg)

    def true_look(self, look: Look) -> TrueLook:
        return TrueLook(self.bearing_deg(look.azimuth_deg), look.elevation_deg)

    def labelled(self, fields: Mapping[str, Any]) -> dict[str, Any]:
        """Return a result that has an `azimuth_deg`, with its `bearing_deg` too."""
        return {**fields, "bearing_deg": self.bearing_deg(fields["azimuth_deg"])}


def as_direction(
    given: LookLike, is_bearing: bool, default_elevation_deg: float = 0.0
) -> Direction:
    """Read a user's direction. A `Look`, such as a result's, is an azimuth whatever is typed."""
    look = as_look(given, default_elevation_deg)
    if isinstance(given, TrueLook) or (is_bearing and not isinstance(given, Look)):
        return TrueLook(_on_circle(look[0]), look[1])
    return look


def seen_from(compass: Compass | None, direction: Direction) -> Look:
    """Return a direction as the array sees it, at the usual heading if none was given."""
    return (compass or Compass()).look(direction)


def typed_look(given: LookLike, compass: Compass | None) -> Look:
    """Read a user's direction for an array that stands still."""
    return seen_from(compass, as_direction(given, compass is not None))


def covered(
    grid: LookGrid, given: LookLike, is_bearing: bool, compass: Compass | None
) -> Direction:
    """Read a user's look, or refuse it if the grid does not cover it at this heading."""
    direction = as_direction(given, is_bearing, grid.default_elevation_deg)
    if isinstance(direction, Look):
        return grid.check(direction)
    if not grid.covers(seen_from(compass, direction)):
        raise RtbeamError(
            f"The look at {direction} is outside the bank, which covers "
            f"{coverage(grid, compass or Compass())}. Choose a look in that range, check "
            f"{option('heading_deg')}, or design a bank with wider [looks]."
        )
    return direction


def coverage(grid: LookGrid, compass: Compass | None) -> str:
    """Say what a grid covers: in bearings, if there is a compass."""
    if compass is None:
        return str(grid)
    first, last = (compass.bearing_deg(end) for end in grid.azimuth.nodes_deg[[-1, 0]].tolist())
    span = f"{first:g}°" if first == last else f"{first:g}° clockwise to {last:g}°"
    span = "all round" if grid.azimuth.is_closed else span
    return f"bearing {span} at heading {compass.heading_deg:g}°, elevation {grid.elevation}"


def named(look: Look, compass: Compass | None) -> str:
    """Name a look in a message: by its bearing, if there is a compass."""
    return str(compass.true_look(look) if compass else look)


class Swing(NamedTuple):
    """How an array lay over some samples: on average and at their end; its rms and worst turns."""

    mean: Compass
    last: Compass
    spread_deg: float
    jump_deg: float

    @classmethod
    def of(cls, turns: Sequence[tuple[int, Compass]], samples: range) -> Self:
        """Take the circular mean of headings, each in force from its sample until the next."""
        before = [compass for at, compass in turns if at <= samples.start] or [Compass()]
        inside = [turn for turn in turns if samples.start < turn[0] < samples.stop]
        starts, compasses = zip((samples.start, before[-1]), *inside, strict=True)
        phasors = [cmath.rect(1, math.radians(each.heading_deg)) for each in compasses]
        lengths = (stop - start for start, stop in pairwise([*starts, samples.stop]))
        total = sum(length * phasor for length, phasor in zip(lengths, phasors, strict=True))
        jump = max((abs(cmath.phase(new / old)) for old, new in pairwise(phasors)), default=0)
        last = [compass for at, compass in turns if at <= samples.stop] or compasses
        mean = Compass(_on_circle(math.degrees(cmath.phase(total))))
        spread = math.sqrt(2 * max(1 - abs(total) / len(samples), 0))
        return cls(mean, last[-1], math.degrees(spread), math.degrees(jump))


def _on_circle(angle_deg: float) -> float:
    return round(float(angle_deg) % 360, _DECIMALS) % 360
