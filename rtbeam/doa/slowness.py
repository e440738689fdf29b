"""Search a wave's speed across the array along with its bearing.

To a level array, a wave of speed c from elevation θ is one that crosses it at c / cos θ. So the sky
over an array whose waves have the lowest speed is the plane of horizontal slowness, which the
search grid then samples evenly. That is the frequency-wavenumber analysis of seismology: Rost and
Thomas, "Array seismology: methods and applications", Reviews of Geophysics 40(3), 2002.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.bank.bank import Bank
from rtbeam.doa.appraisal import Findings
from rtbeam.doa.bearings import Bearing
from rtbeam.doa.doubts import Doubt, format_speed
from rtbeam.errors import RtbeamError
from rtbeam.model.aperture import element_axes
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.looks import LookGrid
from rtbeam.model.types import Reals
from rtbeam.wording import option

# A speed within this share of an end of the range has been held there.
_AT_THE_END = 1e-3


class SlownessPlane:
    """The array and the looks whose directions stand for a bank's azimuths at a range of speeds."""

    def __init__(self, bank: Bank, speeds_m_s: tuple[float, float], top_hz: float) -> None:
        name = option("speeds_m_s")
        if np.shape(speeds_m_s) != (2,) or not 0 < speeds_m_s[0] < speeds_m_s[1] < math.inf:
            raise RtbeamError(
                f"{name} takes two positive speeds, the lower first, not {speeds_m_s}."
            )
        if not bank.array.is_plain:
            raise RtbeamError(f"{name} needs isotropic elements and plane waves.")
        self._low_m_s, self._high_m_s = speeds_m_s
        level_m = bank.array.positions_m * [1, 1, 0]
        self.array = replace(bank.array, positions_m=level_m, speed_m_s=self._low_m_s)
        if len(element_axes(self.array, top_hz)) < 2:
            raise RtbeamError(
                "Seen from above, the elements lie on a line, which cannot tell a wave's speed "
                f"from its bearing. Leave out {name}, or use elements that spread over x and y."
            )
        azimuths_deg = bank.look_grid.azimuth.nodes_deg
        steepest_deg = math.degrees(math.acos(self._low_m_s / self._high_m_s))
        self.looks = LookGrid(
            direction_grid(
                azimuths_deg if len(azimuths_deg) > 1 else [-180, -60, 60], [0, steepest_deg]
            )
        )
        self._elevation_deg = bank.look_grid.nearest(Look(0.0, 0.0)).elevation_deg

    def speed_m_s(self, elevation_deg: ArrayLike) -> Reals:
        return self._low_m_s / np.cos(np.radians(elevation_deg))

    def translate(self, found: Findings, frame_s: float) -> Findings:
        """Return what was found over the level array, with speeds in place of elevations."""
        sources = [self._with_speed(source) for source in found.sources]
        ends_m_s = np.array([self._low_m_s, self._high_m_s])
        doubts = [doubt for doubt in found.doubts if doubt.kind != "speed"]
        is_held = any(np.abs(each.speed_m_s / ends_m_s - 1).min() < _AT_THE_END for each in sources)
        if is_held or len(doubts) < len(found.doubts):
            message = (
                f"A wave's speed may lie outside {' to '.join(map(format_speed, ends_m_s))}, and "
                f"then its bearing may be wrong too. Widen {option('speeds_m_s')}."
            )
            doubts.append(Doubt("speed", message))
        # A frame must hold most of a wavefront's passage over the array.
        slowest_m_s = 4 * self.array.radius_m / frame_s
        if min((each.speed_m_s or 0 for each in sources), default=self._low_m_s) < slowest_m_s:
            message = (
                f"The input is too short to measure a wave under {format_speed(slowest_m_s)} "
                "well. Give a longer stretch of it."
            )
            doubts.append(Doubt("short", message))
        return found._replace(sources=sources, doubts=doubts)

    def _with_speed(self, source: Bearing) -> Bearing:
        speed_m_s, uncertainty_m_s = float(self.speed_m_s(source.elevation_deg)), None
        if source.elevation_uncertainty_deg is not None:
            span_deg = source.elevation_deg + 2 * source.elevation_uncertainty_deg * np.r_[-1, 1]
            span_m_s = self.speed_m_s(np.clip(span_deg, *self.looks.elevation.nodes_deg))
            uncertainty_m_s = float(np.abs(span_m_s - speed_m_s).max() / 2)
        return replace(
            source,
            elevation_deg=self._elevation_deg,
            found_elevation_deg=None,
            elevation_uncertainty_deg=None,
            aliases=tuple(Look(each.azimuth_deg, self._elevation_deg) for each in source.aliases),
            speed_m_s=speed_m_s,
            speed_uncertainty_m_s=uncertainty_m_s,
            alias_speeds_m_s=tuple(float(self.speed_m_s(each[1])) for each in source.aliases),
        )
