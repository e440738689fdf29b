"""Unit complex numbers: of a phase, of a lead in time, and of a phase mode."""

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.model.types import Complexes, Reals


def phasors(radians: Reals) -> Complexes:
    """Return exp(j radians), in about half the time that the complex exponential takes."""
    result = np.empty(np.shape(radians), dtype=np.result_type(radians, np.complex64))
    np.cos(radians, out=result.real)
    np.sin(radians, out=result.imag)
    return result


def lead_phasors(frequencies_hz: ArrayLike, lead_s: Reals) -> Complexes:
    """Return exp(+j 2π f τ), shaped as the frequencies and then as the leads τ."""
    return phasors(np.multiply.outer(2 * np.pi * np.asarray(frequencies_hz, dtype=float), lead_s))


def mode_phasors(azimuths_deg: ArrayLike, modes: int) -> Complexes:
    """Return (..., modes) values of exp(j m azimuth), for the orders m = −H to H."""
    return phasors(np.multiply.outer(np.radians(azimuths_deg), np.arange(modes) - modes // 2))
