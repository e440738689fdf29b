"""What phase-mode and beamspace share: a transform that stays bounded, and smooth in frequency."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from designer.methods.base import Task
from rtbeam.errors import RtbeamError
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.types import Complexes

_LEAST_DAMPING, _MOST_DAMPING = 1e-12, 1e4


def level_reach(array: ArrayModel, frequency_hz: float) -> float:
    """Return k r: the array's radius in the horizontal plane, in radians of phase."""
    radius_m = np.linalg.norm(array.positions_m[:, :2], axis=1).max()
    return float(2 * np.pi * frequency_hz * radius_m / array.speed_m_s)


def middle_hz(band: Band) -> float:
    """Return the band's middle in octaves, of its top four at most."""
    return float(np.sqrt(band.high_hz * max(band.low_hz, band.high_hz / 16)))


def transform_elevation_deg(task: Task) -> float:
    """A bank stores one transform for each subband: that of the looks nearest the horizon."""
    elevations_deg = task.looks_deg[:, 1]
    return float(elevations_deg[np.abs(elevations_deg).argmin()])


def check_odd(modes: int) -> int:
    if modes < 3 or modes % 2 == 0:
        raise RtbeamError(
            f"must be odd and at least 3, as it counts the orders -H to H; not {modes}"
        )
    return modes


def least_damping(
    weights_for: Callable[[float], Complexes], steering: Complexes, floor_db: float, start: float
) -> float:
    """Return the least damping, from `start` up, at which every beam holds the noise floor.

    `weights_for(damping)` gives (looks, channels) beams at any gain, for the looks of `steering`.
    """

    def margin_db(log_damping: float) -> float:
        weights = weights_for(np.exp(log_damping))
        gains = np.abs(np.sum(weights.conj() * steering, axis=-1)) ** 2
        noise = np.sum(np.abs(weights) ** 2, axis=-1)
        return float(10 * np.log10(np.min(gains / np.maximum(noise, 1e-300)) + 1e-300) - floor_db)

    low, high = np.log(max(start, _LEAST_DAMPING)), np.log(_MOST_DAMPING)
    if margin_db(low) >= 0:
        return start
    if margin_db(high) <= 0:
        return _MOST_DAMPING
    return float(np.exp(brentq(margin_db, low, high, xtol=1e-9)))
