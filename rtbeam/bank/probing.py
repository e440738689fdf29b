"""Measuring beams as a bank's own are measured, and picking a few of its cells to try."""

from collections.abc import Callable

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Goals
from rtbeam.model.aperture import WHOLE_SKY_DEG, Aperture
from rtbeam.model.measures import Measures, measure_beams
from rtbeam.model.types import Complexes, Indices, Reals


def sidelobe_elevations_deg(goals: Goals) -> tuple[float, float]:
    """Return the lowest and highest elevation at which sidelobes count."""
    lowest, highest = goals.sidelobe_lowest_elevation_deg, goals.sidelobe_highest_elevation_deg
    return WHOLE_SKY_DEG if lowest is None or highest is None else (lowest, highest)


def aperture_of(bank: Bank) -> Aperture:
    """Return the array as the bank's beams are judged on it."""
    return Aperture(bank.array, bank.band.high_hz, sidelobe_elevations_deg(bank.goals))


def measure(bank: Bank, frequencies_hz: Reals, looks_deg: Reals, weights: Complexes) -> Measures:
    """Measure (frequencies, looks, channels) weights just as the bank's own were measured."""
    return measure_beams(
        bank.array,
        frequencies_hz,
        looks_deg,
        weights,
        elevations_deg=sidelobe_elevations_deg(bank.goals),
        highest_hz=bank.band.high_hz,
        floors=bank.goals.sidelobe_db is not None or bank.goals.loudest_db is not None,
    )


def spread_out(count: int, most: int, rounding: Callable[[Reals], Reals] = np.round) -> Indices:
    """Return at most `most` evenly spaced indices below `count`: both ends, or else the middle."""
    if most == 1:
        return np.array([count // 2], dtype=np.intp)
    return rounding(np.linspace(0, count - 1, min(count, most))).astype(np.intp)
