"""Slices of the sky through a look, and the level that a beam has along them."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.probing import aperture_of, spread_out
from rtbeam.model.directions import Look, direction_grid, unit_vectors, wrap_deg
from rtbeam.model.types import Complexes, Reals
from rtbeam.report.charts import decibels

# The outermost element's phase turns by this much from one direction to the next.
_CUT_PHASE, _MAP_PHASE = 0.25, 0.6
_MOST_ON_CUT, _MOST_ON_MAP = 1441, 121
# Above this, a circle of constant elevation is too small to show the beam.
_STEEP_DEG = 60
# A search for sidelobes takes this phase step, and each direction costs as much as more channels.
_SEARCH_PHASE, _SEARCH_CHANNELS = 0.25, 12
_SMALL_SEARCH = 5e4
_KEPT_BYTES = 256 << 20


class Span(NamedTuple):
    """Evenly spaced angles, with both ends."""

    first_deg: float
    last_deg: float
    points: int = 1

    @property
    def angles_deg(self) -> Reals:
        return np.linspace(*self)

    def place(self, angle_deg: float) -> float:
        """Return an azimuth in the turn of the circle that this span uses."""
        middle_deg = (self.first_deg + self.last_deg) / 2
        return float(middle_deg + wrap_deg(angle_deg - middle_deg))


class Cut(NamedTuple):
    """Every azimuth at every elevation. Past 90°, an elevation carries on over the top."""

    azimuths: Span
    elevations: Span

    @property
    def angle(self) -> Literal["azimuth", "elevation"]:
        return "azimuth" if self.azimuths.points > 1 else "elevation"

    @property
    def span(self) -> Span:
        return self.azimuths if self.angle == "azimuth" else self.elevations

    @property
    def directions_deg(self) -> Reals:
        return direction_grid(self.azimuths.angles_deg, self.elevations.angles_deg)

    def place(self, look: Look) -> float:
        return self.span.place(look[self.angle == "elevation"])


class Survey:
    """Chooses a bank's cuts, and keeps the steering vectors that one look shares with the next."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self.aperture = aperture_of(bank)
        self._is_upright = self.aperture.dimensions == 1 and abs(self.aperture.frame[0, 2]) > 0.9
        self._kept: dict[tuple[float, Cut], Complexes] = {}
        self._kept_bytes = 0

    @property
    def resolves_elevation(self) -> bool:
        return self.aperture.dimensions > 1 or abs(self.aperture.frame[0, 2]) > 0.1

    @property
    def search_cost(self) -> float:
        """About how much work it takes to find one beam's sidelobes, against a small ring's."""
        aperture = self.aperture
        steps = np.pi / aperture.step(self.bank.band.high_hz, _SEARCH_PHASE, 4.0)
        directions = 2 * steps if aperture.dimensions == 1 else steps**2 * aperture.dimensions / 3
        return directions * (self.bank.channels + _SEARCH_CHANNELS) / _SMALL_SEARCH

    def affordable(self, count: int, fewest: int, most: int) -> list[int]:
        """Return indices below `count`, fewer of them where each beam is slow to measure."""
        return list(
            spread_out(count, int(np.clip(most / max(self.search_cost, 1), fewest, most))).tolist()
        )

    def main_cut(self, look: Look) -> Cut:
        """Return the cut that shows most of the beam, without its mirror image."""
        if self._is_upright:
            return Cut(Span(look[0], look[0]), self._span(-90, 90))
        if abs(look.elevation_deg) > _STEEP_DEG:
            first_deg = 0 if look.elevation_deg > 0 else -180
            return Cut(Span(look[0], look[0]), self._span(first_deg, first_deg + 180))
        return Cut(self._span(*self._azimuths_deg(look)), Span(look[1], look[1]))

    def circle(self, look: Look, angle: Literal["azimuth", "elevation"]) -> Cut:
        if angle == "azimuth":
            return Cut(self._span(-180, 180), Span(look[1], look[1]))
        return Cut(Span(look[0], look[0]), self._span(-180, 180))

    def map(self, look: Look) -> Cut:
        span = partial(self._span, phase=_MAP_PHASE, coarsest_deg=3.0, most=_MOST_ON_MAP)
        return Cut(span(*self._azimuths_deg(look)), span(-90, 90))

    def levels_db(self, frequencies_hz: Reals, cut: Cut, weights: Complexes) -> Reals:
        """Return the (frequencies, directions) pattern; NaN where the array was not measured."""
        rows = zip(frequencies_hz, weights.conj().astype(np.complex64), strict=True)
        return decibels([self._steering(float(hz), cut) @ row for hz, row in rows])

    def _steering(self, frequency_hz: float, cut: Cut) -> Complexes:
        if (steering := self._kept.pop((frequency_hz, cut), None)) is None:
            directions_deg = cut.directions_deg
            steering = self.bank.array.response(frequency_hz, directions_deg).astype(np.complex64)
            steering[~self.aperture.is_known(unit_vectors(directions_deg))] = np.nan
            self._kept_bytes += steering.nbytes
        self._kept[frequency_hz, cut] = steering
        while self._kept_bytes > _KEPT_BYTES:
            self._kept_bytes -= self._kept.pop(next(iter(self._kept))).nbytes
        return steering

    def _azimuths_deg(self, look: Look) -> tuple[float, float]:
        """Half of the circle where the other half mirrors it, and otherwise all of it."""
        aperture = self.aperture
        pole = aperture.pole(unit_vectors([look.azimuth_deg, 0]))
        has_mirror = aperture.dimensions == 2 and abs(aperture.frame[2, 2]) < 0.01
        is_level_line = aperture.dimensions == 1 and abs(aperture.frame[0, 2]) < 0.01
        if (has_mirror or is_level_line) and abs(pole[2]) < 0.01 and not self.bank.array.measured:
            front_deg = round(float(np.degrees(np.arctan2(pole[1], pole[0]))), 3)
            return front_deg - 90, front_deg + 90
        return (-180, 180) if abs(wrap_deg(look.azimuth_deg)) <= 90 else (0, 360)

    def _span(
        self,
        first_deg: float,
        last_deg: float,
        phase: float = _CUT_PHASE,
        coarsest_deg: float = 1.0,
        most: int = _MOST_ON_CUT,
    ) -> Span:
        step_deg = np.degrees(self.aperture.step(self.bank.band.high_hz, phase, coarsest_deg))
        halves = round((last_deg - first_deg) / step_deg / 2)
        return Span(first_deg, last_deg, min(2 * halves + 1, most))


def opening_look(bank: Bank) -> Look:
    """Return the designed look to show first: the middle azimuth, and the most level elevation."""
    azimuth, elevations_deg = bank.look_grid.azimuth, bank.look_grid.elevation.nodes_deg
    ahead = np.abs(wrap_deg(azimuth.nodes_deg)).argmin()
    azimuth_deg = azimuth.nodes_deg[ahead if azimuth.is_closed else len(azimuth.nodes_deg) // 2]
    return Look(float(azimuth_deg), float(elevations_deg[np.abs(elevations_deg).argmin()]))
