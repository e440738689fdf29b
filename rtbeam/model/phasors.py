"""Unit complex numbers: of a phase, of a lead in time, and of a phase mode."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.model.types import Complexes, Reals

_FEWEST_STEPS, _FEWEST_SINES, _ROUNDING = 16, 2048, 1e-15


def phasors(radians: Reals) -> Complexes:
    """Return exp(j radians), in about half the time that the complex exponential takes."""
    result = np.empty(np.shape(radians), dtype=np.result_type(radians, np.complex64))
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def lead_phasors(frequencies_hz: ArrayLike, lead_s: Reals) -> Complexes:
    """Return exp(+j 2π f τ), shaped as the frequencies and then as the leads τ."""
    radians = 2 * np.pi * np.asarray(frequencies_hz, dtype=float)
    count = len(radians) if radians.ndim == 1 else 0
    if count >= _FEWEST_STEPS and count * np.size(lead_s) >= _FEWEST_SINES:
        steps = np.arange(count) * ((radians[-1] - radians[0]) / (count - 1))
        if np.abs(radians - radians[0] - steps).max() <= _ROUNDING * np.abs(radians).max():
            # On an even grid each is a coarse step times a fine one, which saves most of the sines.
            fine = math.isqrt(count) + 1
            coarse, within = (np.multiply.outer(x, lead_s) for x in (radians[::fine], steps[:fine]))
            products = phasors(coarse)[:, None] * phasors(within)
            return products.reshape(-1, *np.shape(lead_s))[:count]
    return phasors(np.multiply.outer(radians, lead_s))


def mode_phasors(azimuths_deg: ArrayLike, modes: int) -> Complexes:
    """Return (..., modes) values of exp(j m azimuth), for the orders m = −H to H."""
    return phasors(np.multiply.outer(np.radians(azimuths_deg), np.arange(modes) - modes // 2))
