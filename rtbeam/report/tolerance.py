"""How high the sidelobes rise when the real array is not quite the modelled one."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from rtbeam.bank.bank import Bank
from rtbeam.errors import RtbeamError
from rtbeam.model.aperture import great_circle
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import Look, directions_of, unit_vectors
from rtbeam.model.sidelobes import first_minimum
from rtbeam.model.types import Complexes, Reals
from rtbeam.report.charts import BLUE, COLOURS, ORANGE, Chart, Curve, FrequencyAxis, decibels
from rtbeam.report.cuts import Survey
from rtbeam.report.trends import frequency_chart

# Moving the elements means new steering vectors, so several draws share each set of positions.
_LAYOUTS, _DRAWS_EACH = 16, 8
DRAWS = _LAYOUTS * _DRAWS_EACH
_FREQUENCIES = (5, 24)
# The outermost element's phase step between directions: it misses a peak by 0.02 or 0.5 dB.
_PHASE_STEP = {True: 0.15, False: 0.7}
_MOST_STEPS = {True: 4000, False: 90}
_POSITION_WAVELENGTHS = 0.002
_NEIGHBOURLY = 1.1


@dataclass(frozen=True)
class ArrayErrors:
    """The standard deviations of errors that are Gaussian, and independent for each element.

    position_m: along each axis; by default, 1/500 of the shortest wavelength.
    coupling_db: the level at which an element leaks into its nearest neighbours.
    """

    gain_db: float = 0.2
    phase_deg: float = 1.5
    position_m: float | None = None
    coupling_db: float = -40.0

    def __post_init__(self) -> None:
        for name, highest in (("gain_db", 20), ("phase_deg", 180), ("position_m", 1e6)):
            if not 0 <= (value := getattr(self, name) or 0) <= highest:
                raise RtbeamError(f"The error {name} = {value:g} must be from 0 to {highest:g}.")
        if not self.coupling_db < 0:
            raise RtbeamError(f"coupling_db = {self.coupling_db:g} must be below 0, such as -40.")


def errors_of(bank: Bank) -> ArrayErrors:
    """Return the usual errors, with those that the bank's spec states in their place."""
    stated = {"gain_db": bank.goals.gain_error_db, "phase_deg": bank.goals.phase_error_deg}
    return ArrayErrors(**{name: size for name, size in stated.items() if size is not None})


class Sidelobes(NamedTuple):
    """Peak sidelobes in dB at one frequency. All but `ideal` hold one for each draw."""

    ideal: Reals
    together: Reals
    gain: Reals
    phase: Reals
    position: Reals
    coupling: Reals


class Trials:
    """Seeded draws of an array's errors. Every frequency and look meets the same faulty arrays."""

    def __init__(self, survey: Survey, errors: ArrayErrors) -> None:
        self._survey, self.errors = survey, errors
        array, band = survey.bank.array, survey.bank.band
        shortest_m = array.speed_m_s / band.high_hz
        given_m = errors.position_m
        self.position_m = _POSITION_WAVELENGTHS * shortest_m if given_m is None else given_m
        normal = np.random.default_rng(0).normal
        self._gains = 10 ** (normal(0, errors.gain_db, (DRAWS, array.channels)) / 20)
        self._phases = np.exp(1j * np.radians(normal(0, errors.phase_deg, self._gains.shape)))
        self._shifts_m = normal(0, self.position_m, (_LAYOUTS, 3, array.channels))
        self._pairs = _neighbours(array)
        leaks = normal(size=(DRAWS, len(self._pairs), 2)) @ [1, 1j] / math.sqrt(2)
        self._leaks = 10 ** (errors.coupling_db / 20) * leaks

    def sidelobes_db(self, frequency_hz: float, look: Look, weights: Complexes) -> Sidelobes:
        """Search beyond the ideal beam's first minimum, against each draw's gain at the look."""
        toward, steering = self._sidelobe_region(frequency_hz, look, weights)
        ideal = weights.conj()[None]
        # A channel hears gain × (I + C) a, so its errors fold into the weights.
        together = self._coupled(ideal * self._gains * self._phases)
        placed = []
        for shifts_m, draws in zip(self._shifts_m, np.split(together, _LAYOUTS), strict=True):
            turn = toward @ (self._survey.aperture.wavenumber(frequency_hz) * shifts_m).astype(
                np.float32
            )
            moved = np.empty_like(steering)
            moved.real, moved.imag = np.cos(turn), np.sin(turn)
            placed.append(_peaks_db(moved * steering, np.vstack([ideal, draws])))
        some = slice(DRAWS // 4)
        return Sidelobes(
            ideal=_peaks_db(steering, ideal),
            together=np.array(placed)[:, 1:].ravel(),
            gain=_peaks_db(steering, ideal * self._gains[some]),
            phase=_peaks_db(steering, ideal * self._phases[some]),
            position=np.array(placed)[:, 0],
            coupling=_peaks_db(steering, self._coupled(ideal.repeat(DRAWS, axis=0))[some]),
        )

    def _coupled(self, gains: Complexes) -> Complexes:
        leaked = gains.copy()
        for one, other in (self._pairs.T, self._pairs.T[::-1]):
            np.add.at(leaked.T, one, (self._leaks * gains[:, other]).T)
        return leaked

    def _sidelobe_region(
        self, frequency_hz: float, look: Look, weights: Complexes
    ) -> tuple[Reals, Complexes]:
        """Return the look and then every sidelobe direction, with their steering vectors."""
        aperture, start = self._survey.aperture, unit_vectors(look)
        is_line = aperture.dimensions == 1
        step = aperture.step(frequency_hz, _PHASE_STEP[is_line], 0.5 if is_line else 4.0)
        steps = min(math.ceil(np.pi / step), _MOST_STEPS[is_line])
        turns = np.linspace(0, 2 * np.pi, 2 if is_line else 4 * -(-steps // 2), endpoint=False)
        tangents = great_circle(*aperture.tangents(start, look.azimuth_deg), turns)
        rays = great_circle(start, tangents[:, None], np.linspace(0, np.pi, steps + 1))
        beside = aperture.is_beside(rays, aperture.pole(start))
        beside[:, 0] = True
        steering = aperture.array.response(frequency_hz, directions_of(rays[beside])).astype(
            np.complex64
        )
        levels = np.zeros(beside.shape)
        levels[beside] = np.abs(steering @ weights.conj().astype(np.complex64))
        edges = first_minimum(levels / max(levels[0, 0], 1e-30))[:, None]
        counted = (np.arange(steps + 1) > edges) & (edges > 0) & beside & aperture.counts(rays)
        counted[0, 0] = True
        return rays[counted].astype(np.float32), steering[counted[beside]]


def tolerance_charts(survey: Survey, trials: Trials, look: Look) -> list[Chart]:
    bank, axis = survey.bank, FrequencyAxis(survey.bank.band)
    frequencies_hz = bank.frequencies_hz[survey.affordable(len(bank.frequencies_hz), *_FREQUENCIES)]
    rows = zip(frequencies_hz, bank.weights_at(frequencies_hz, look), strict=True)
    found = [trials.sidelobes_db(frequency_hz, look, weights) for frequency_hz, weights in rows]

    def curve(name: str, cause: str, colour: str, percent: float = 50, **style: Any) -> Curve:
        draws_db = np.array([getattr(sidelobes, cause) for sidelobes in found])
        levels_db = np.percentile(draws_db, percent, axis=1)
        return Curve(name, axis(frequencies_hz), levels_db, colour, **style)

    ideal = curve("no errors", "ideal", BLUE)
    together = frequency_chart(
        bank,
        "sidelobe_db",
        ideal,
        curve("median", "together", ORANGE),
        curve("90th percentile", "together", ORANGE, 90, style="dashed"),
    )
    causes = zip(Sidelobes._fields[2:], COLOURS[1:], strict=False)
    apart = frequency_chart(
        bank, "sidelobe_db", ideal, *(curve(c, c, colour) for c, colour in causes)
    )
    return [
        replace(together, title="Peak sidelobe with all four errors"),
        replace(apart, title="Median with each error alone", y_limits=together.y_limits),
    ]


def _peaks_db(steering: Complexes, gains: Complexes) -> Reals:
    """The first steering vector is the look's. With no others, there is no sidelobe."""
    if len(steering) < 2:
        return np.full(len(gains), np.nan)
    levels = np.abs(gains.astype(np.complex64) @ steering.T)
    return decibels(levels[:, 1:].max(axis=1)) - decibels(levels[:, 0])


def _neighbours(array: ArrayModel) -> NDArray[np.intp]:
    """Return (pairs, 2) channels, of which one is about as near as any to the other."""
    gaps_m = cdist(array.positions_m, array.positions_m)
    np.fill_diagonal(gaps_m, np.inf)
    is_near = gaps_m <= _NEIGHBOURLY * gaps_m.min(axis=1)
    return np.argwhere(np.triu(is_near | is_near.T, 1))
