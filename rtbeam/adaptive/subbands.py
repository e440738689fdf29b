"""Carry weights from the subbands in which they are found to the engine's finer frequencies."""

from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array

from rtbeam.bank.interpolate import across_subbands
from rtbeam.model.types import Complexes, Reals


def to_finer(weights: Complexes, coarse_hz: Reals, fine_hz: Reals) -> Complexes:
    """Interpolate (subbands, channels) weights."""
    spline = _spline(coarse_hz.tobytes(), fine_hz.tobytes())
    return np.asarray(spline @ np.ascontiguousarray(weights).view(float)).view(complex)


@lru_cache(maxsize=2)
def _spline(coarse_hz: bytes, fine_hz: bytes) -> csr_array:
    """Return the (fine, coarse) matrix that interpolates; it serves every beam and update."""
    centers_hz = np.frombuffer(coarse_hz)
    matrix = across_subbands(centers_hz, np.eye(len(centers_hz)) + 0j, np.frombuffer(fine_hz)).real
    return csr_array(np.where(np.abs(matrix) > 1e-7, matrix, 0))
