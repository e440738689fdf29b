"""Interpolate weights or transforms between subbands."""

import numpy as np
from scipy.interpolate import make_interp_spline

from rtbeam.model.types import Complexes, Reals


def across_subbands(centers_hz: Reals, values: Complexes, frequencies_hz: Reals) -> Complexes:
    """Interpolate (subbands, ...) values. Past the outer centres they level off smoothly."""
    if len(centers_hz) == 1:
        return np.repeat(values, len(frequencies_hz), axis=0)
    spline = make_interp_spline(centers_hz, values, bc_type="natural", check_finite=False)
    inside_hz = np.clip(frequencies_hz, centers_hz[0], centers_hz[-1])
    step_hz = (centers_hz[-1] - centers_hz[0]) / (len(centers_hz) - 1)
    result, outer = spline(inside_hz), frequencies_hz != inside_hz
    beyond_hz = step_hz * np.tanh((frequencies_hz - inside_hz)[outer] / step_hz)
    result[outer] += np.einsum("f,f...->f...", beyond_hz, spline(inside_hz[outer], 1))
    return result
