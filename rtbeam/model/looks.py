"""A bank's grid of looks: what it covers, and how to interpolate within it."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.model.directions import Look, LookLike, as_look
from rtbeam.model.types import Indices, Reals

_SLACK_DEG = 1e-6  # A look that misses the edge only by rounding is inside.
_DECIMALS = 9  # Angles that agree this far differ only by rounding.


@dataclass(frozen=True, eq=False)
class Axis:
    """Ascending angles. An azimuth axis may run past 180° or 360°, and may close on itself."""

    nodes_deg: Reals
    wraps: bool = False
    is_closed: bool = False

    def __str__(self) -> str:
        first, last = self.nodes_deg[[0, -1]]
        if self.is_closed:
            return "all round"
        return f"{first:g}°" if first == last else f"{first:g}° to {last:g}°"

    def place(self, angle_deg: float) -> float | None:
        """Return the angle in this axis's own turn of the circle, or None if it is outside."""
        first, last = self.nodes_deg.item(0), self.nodes_deg.item(-1)
        if self.wraps:
            angle_deg = first + (angle_deg - first + _SLACK_DEG) % 360 - _SLACK_DEG
        if self.is_closed:
            return float(max(angle_deg, first))
        if first - _SLACK_DEG <= angle_deg <= last + _SLACK_DEG:
            return float(min(max(angle_deg, first), last))
        return None

    def nearest(self, angle_deg: float) -> float:
        """Return the angle itself if it is covered, or else the nearer end."""
        if self.place(angle_deg) is not None:
            return angle_deg
        ends = self.nodes_deg[[0, -1]]
        return float(ends[np.argmin(np.abs((ends - angle_deg + 180) % 360 - 180))])

    def stencil(self, angle_deg: float, linear: bool) -> list[tuple[int, float]]:
        """Return the nodes around a placed angle, each with its Lagrange coefficient."""
        count = len(self.nodes_deg)
        below = bisect_right(self.nodes_deg, angle_deg) - 1
        for points in (2,) if linear else (4, 2):
            if not self.is_closed:
                points = min(points, count)
            first = below - (points - 1) // 2
            if not self.is_closed:
                first = min(max(first, 0), count - points)
            places = range(first, first + points)
            nodes = [self.nodes_deg.item(n % count) + 360 * (n // count) for n in places]
            steps = [after - before for before, after in pairwise(nodes)]
            # A cubic through very uneven nodes swings wildly; a straight line does not.
            if points <= 2 or max(steps) <= 2.01 * min(steps):
                break
        return [
            (place % count, math.prod((angle_deg - x) / (node - x) for x in nodes if x != node))
            for place, node in zip(places, nodes, strict=True)
        ]


class LookGrid:
    """Every listed azimuth at every listed elevation."""

    def __init__(self, looks_deg: Reals) -> None:
        azimuths = np.round(looks_deg[:, 0] % 360, _DECIMALS) % 360
        on_circle, columns = np.unique(azimuths, return_inverse=True)
        elevations, rows = np.unique(np.round(looks_deg[:, 1], _DECIMALS), return_inverse=True)
        self.azimuth, first = _azimuth_axis(on_circle, opening_deg=azimuths[0])
        self.elevation = Axis(elevations)
        self._index = np.full((len(elevations), len(on_circle)), -1)
        self._index[rows, (columns - first) % len(on_circle)] = np.arange(len(looks_deg))
        if (self._index < 0).any():
            raise RtbeamError("The looks must hold every listed azimuth at every listed elevation.")

    def __str__(self) -> str:
        return f"azimuth {self.azimuth}, elevation {self.elevation}"

    def covers(self, look: Look) -> bool:
        return None not in (self.azimuth.place(look[0]), self.elevation.place(look[1]))

    @property
    def default_elevation_deg(self) -> float:
        """What a bare azimuth means: 0, or the grid's elevation where it has only one."""
        elevations = self.elevation.nodes_deg
        return float(elevations[0]) if len(elevations) == 1 else 0.0

    def check(self, look: LookLike) -> Look:
        """Return a user's look, or refuse it if the grid does not cover it."""
        checked = as_look(look, self.default_elevation_deg)
        if not self.covers(checked):
            raise RtbeamError(
                f"The look {checked} is outside the bank, which covers {self}. "
                "Choose a look in that range, or design a bank with wider [looks]."
            )
        return checked

    def nearest(self, look: Look) -> Look:
        """Return the look itself if it is covered, or else the closest point of the edge."""
        return Look(self.azimuth.nearest(look[0]), self.elevation.nearest(look[1]))

    def stencil(self, look: Look, linear: bool = False) -> tuple[Indices, Reals]:
        """Return the indices of the looks around a covered one, and coefficients that sum to 1."""
        azimuth_deg, elevation_deg = self.azimuth.place(look[0]), self.elevation.place(look[1])
        assert azimuth_deg is not None
        assert elevation_deg is not None
        across = self.azimuth.stencil(azimuth_deg, linear)
        nodes = list(product(self.elevation.stencil(elevation_deg, linear), across))
        indices = [self._index.item(row, column) for (row, _), (column, _) in nodes]
        return np.array(indices), np.array([up * along for (_, up), (_, along) in nodes], float)


def _azimuth_axis(on_circle_deg: Reals, opening_deg: float) -> tuple[Axis, int]:
    """Open the circle at its widest gap. Return the axis, and the index of its first angle."""
    gaps_before = np.diff(on_circle_deg, prepend=on_circle_deg[-1] - 360)
    widest = np.flatnonzero(gaps_before >= gaps_before.max() - _SLACK_DEG)
    is_closed = len(widest) > 1 and len(on_circle_deg) > 2
    # Two opposite looks leave two equal gaps: the span starts at the one listed first.
    first = int(widest[np.argmin(np.abs(on_circle_deg[widest] - opening_deg))])
    nodes_deg = np.concatenate([on_circle_deg[first:], on_circle_deg[:first] + 360])
    if nodes_deg[-1] >= 360:
        nodes_deg -= 360
    return Axis(np.round(nodes_deg, _DECIMALS), wraps=True, is_closed=is_closed), first
