"""What direction finding returns."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rtbeam.model.compass import Compass, named
from rtbeam.model.directions import Look
from rtbeam.model.types import Reals
from rtbeam.wording import listed

# Far below what any picture shows, and keeps the logarithm finite.
_LOWEST_MAP_DB = -60.0


@dataclass(frozen=True)
class Bearing:
    """One source: its direction in degrees, and its power.

    power_db: its mean square within the band at the phase centre, against a sample value of 1.
    mirror: another direction within the looks that would give the very same samples.
    aliases: any further directions that fit as well, as grating lobes do; within the looks or not.
    uncertainty_deg: the standard uncertainty of the azimuth; for an upright line, the elevation.
    found_elevation_deg, elevation_uncertainty_deg: where it is, even if the looks have only one
        elevation. None if the array cannot tell.
    frequency_hz, bandwidth_hz: a carrier's true frequency, and the width of 99% of its power.
    speed_m_s, speed_uncertainty_m_s, alias_speeds_m_s: its speed across the array, if searched.
    centers_hz: in a recording that is retuned, the centres at which it was heard.
    bearing_deg, mirror_bearing_deg, alias_bearings_deg: clockwise from north, with a compass.
    """

    azimuth_deg: float
    elevation_deg: float
    power_db: float
    mirror: Look | None = None
    _: KW_ONLY
    aliases: tuple[Look, ...] = ()
    uncertainty_deg: float | None = None
    found_elevation_deg: float | None = None
    elevation_uncertainty_deg: float | None = None
    frequency_hz: float | None = None
    bandwidth_hz: float | None = None
    speed_m_s: float | None = None
    speed_uncertainty_m_s: float | None = None
    alias_speeds_m_s: tuple[float, ...] = ()
    centers_hz: tuple[float, ...] = ()
    bearing_deg: float | None = None
    mirror_bearing_deg: float | None = None
    alias_bearings_deg: tuple[float, ...] = ()

    @property
    def look(self) -> Look:
        """Its (azimuth, elevation) in degrees, to steer a beam at."""
        return Look(self.azimuth_deg, self.elevation_deg)

    def oriented(self, heading_deg: float) -> "Bearing":
        """Return it with compass bearings, for an array whose +x has this one."""
        bearing_deg = Compass.at(heading_deg).bearing_deg
        return replace(
            self,
            bearing_deg=bearing_deg(self.azimuth_deg),
            mirror_bearing_deg=bearing_deg(self.mirror.azimuth_deg) if self.mirror else None,
            alias_bearings_deg=tuple(bearing_deg(alias.azimuth_deg) for alias in self.aliases),
        )

    def as_json(self) -> dict[str, Any]:
        """Return the source as `rtbeam doa` prints it in JSON."""
        fields: dict[str, Any] = {
            "azimuth_deg": round(self.azimuth_deg, 4),
            "elevation_deg": round(self.elevation_deg, 4),
            "power_db": round(self.power_db, 2),
        }
        optional = {
            "bearing_deg": self.bearing_deg and round(self.bearing_deg, 4) % 360,
            "uncertainty_deg": self.uncertainty_deg,
            "found_elevation_deg": self.found_elevation_deg,
            "elevation_uncertainty_deg": self.elevation_uncertainty_deg,
            "frequency_hz": self.frequency_hz,
            "bandwidth_hz": self.bandwidth_hz,
            "speed_m_s": self.speed_m_s,
            "speed_uncertainty_m_s": self.speed_uncertainty_m_s,
            "mirror_deg": self.mirror,
            "aliases_deg": self.aliases or None,
            "mirror_bearing_deg": self.mirror_bearing_deg,
            "alias_bearings_deg": self.alias_bearings_deg or None,
            "alias_speeds_m_s": self.alias_speeds_m_s or None,
            "centers_hz": self.centers_hz or None,
        }
        return fields | {
            key: np.round(value, 4).tolist() for key, value in optional.items() if value is not None
        }


@dataclass(frozen=True, eq=False, repr=False)
class PowerMap:
    """A method's own measure of each direction: (elevations, azimuths), in dB from its peak.

    speeds_m_s: where speeds were searched, that of each row. Its elevation is then the one from
        which the slowest wave would cross the array so fast.
    """

    azimuths_deg: Reals
    elevations_deg: Reals
    power_db: Reals
    speeds_m_s: Reals | None = None

    def __repr__(self) -> str:
        row, column = np.unravel_index(self.power_db.argmax(), self.power_db.shape)
        peak = Look(round(self.azimuths_deg[column], 1), round(self.elevations_deg[row], 1))
        return f"<PowerMap of {self.power_db.shape} elevations and azimuths, highest at {peak}>"

    def as_json(self, most_azimuths: int = 360, most_elevations: int = 46) -> dict[str, Any]:
        """Return the map as lists. A fine one is made coarser, keeping the peak of each patch."""
        azimuths_deg, power_db = _pooled(self.azimuths_deg, self.power_db, 1, most_azimuths)
        elevations_deg, power_db = _pooled(self.elevations_deg, power_db, 0, most_elevations)
        return {
            "azimuths_deg": azimuths_deg.round(3).tolist(),
            "elevations_deg": elevations_deg.round(3).tolist(),
            "power_db": power_db.round(1).tolist(),
        }


class Panorama(NamedTuple):
    """map: over the field of view. level_db: the channels' mean power, to compare windows by."""

    map: PowerMap
    level_db: float


@dataclass(frozen=True, eq=False, repr=False)
class Bearings:
    """The sources in a recording or a window, strongest first.

    method: the one that gave them, which for "auto" is "votes" or "likelihood".
    time_s: the middle of what was searched, from the first sample.
    warnings: in plain words, any reason to doubt them.
    heading_deg: that from which their compass bearings were worked out, if they have any.
    beyond: the directions of any sources that were found outside the bank's looks.
    """

    sources: tuple[Bearing, ...]
    method: str
    time_s: float
    _draw: Callable[[], PowerMap]
    warnings: tuple[str, ...] = ()
    heading_deg: float | None = None
    beyond: tuple[Look, ...] = ()
    _survey: Callable[[], Panorama | None] | None = None

    def __repr__(self) -> str:
        compass = Compass.chosen(False, self.heading_deg)
        found = (
            f"{named(Look(*np.round(each.look, 1)), compass)} at {each.power_db:.1f} dB"
            for each in self.sources
        )
        return f"<Bearings by {self.method}, at {self.time_s:.6g} s: {listed(found, 6)}>"

    def oriented(self, heading_deg: float) -> "Bearings":
        """Return them with compass bearings, for an array whose +x has this one."""
        sources = tuple(source.oriented(heading_deg) for source in self.sources)
        return replace(self, sources=sources, heading_deg=Compass.at(heading_deg).heading_deg)

    def as_json(self) -> dict[str, Any]:
        """Return the answer as `rtbeam doa` prints it in JSON."""
        warnings = {"warnings": list(self.warnings)} if self.warnings else {}
        heading = {} if self.heading_deg is None else {"heading_deg": self.heading_deg}
        return {"sources": [source.as_json() for source in self.sources], **heading, **warnings}

    @cached_property
    def map(self) -> PowerMap:
        """The method's measure of every direction. It is worked out when first asked for."""
        return self._draw()


def panorama_of(found: Bearings) -> Panorama | None:
    """Return all that was heard in a live window; None if nothing was, even beyond the looks."""
    return found._survey() if found._survey else None


def relative_db(values: Reals) -> Reals:
    """Return powers in dB from their peak, down to a floor. Zeros throughout lie on the floor."""
    shares = values.astype(float) / max(float(values.max()), 1e-300)
    return 10 * np.log10(np.maximum(shares, 10 ** (_LOWEST_MAP_DB / 10)))


def _pooled(angles_deg: Reals, power_db: Reals, axis: int, most: int) -> tuple[Reals, Reals]:
    firsts = np.arange(0, len(angles_deg), -(-len(angles_deg) // most))
    middles_deg = np.add.reduceat(angles_deg, firsts) / np.diff(firsts, append=len(angles_deg))
    return middles_deg, np.maximum.reduceat(power_db, firsts, axis=axis)
