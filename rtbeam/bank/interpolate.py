"""Weights between a bank's subbands and looks.

Weights spin quickly with frequency and look, because they carry the steering delay. With that
divided out they are smooth, so the smooth part is interpolated and the exact delay put back.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.interpolate import CubicSpline

from rtbeam.model.array import phasors
from rtbeam.model.directions import Look
from rtbeam.model.nulls import hold_floor, null_vectors, with_nulls
from rtbeam.model.types import Complexes, Reals

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank

# Below this gain the array is deaf to the look, and restoring unit gain would only add noise.
_DEAF = 1e-6
# Weights that ride the noise floor ripple about it; clipping every ripple would roughen them.
_FLOOR_SLACK_DB = 0.02


def interpolate_weights(bank: Bank, frequencies_hz: Reals, look: Look) -> Complexes:
    """Return (frequencies, channels) weights with the bank's nulls, and unit gain at the look."""
    neighbours, shares = bank.look_grid.stencil(look)
    delays = _delays(bank.frequencies_hz, bank.array.lead_s(bank.looks_deg[neighbours]))
    smooth = np.einsum("n,snc->sc", shares, bank.weights[:, neighbours] * delays.conj())
    weights = across_subbands(bank.frequencies_hz, smooth, frequencies_hz)
    weights = weights * _delays(frequencies_hz, bank.array.lead_s(look))
    steering = bank.array.response(frequencies_hz, look)
    # Nulls stay at fixed angles while the look moves, so interpolation fills them in.
    nulls = null_vectors(bank.array, frequencies_hz, bank.nulls)
    weights = with_nulls(with_unit_gain(weights, steering), steering, nulls)
    if (floor_db := bank.goals.min_white_noise_gain_db) is None:
        return weights
    return hold_floor(weights, steering, nulls, floor_db - _FLOOR_SLACK_DB)


def across_subbands(centers_hz: Reals, values: Complexes, frequencies_hz: Reals) -> Complexes:
    """Interpolate (subbands, ...) values. Past the outer centres they level off smoothly."""
    if len(centers_hz) == 1:
        return np.repeat(values, len(frequencies_hz), axis=0)
    spline = CubicSpline(centers_hz, values, bc_type="natural")
    inside_hz = np.clip(frequencies_hz, centers_hz[0], centers_hz[-1])
    step_hz = (centers_hz[-1] - centers_hz[0]) / (len(centers_hz) - 1)
    beyond_hz = step_hz * np.tanh((frequencies_hz - inside_hz) / step_hz)
    return spline(inside_hz) + np.einsum("f,f...->f...", beyond_hz, spline(inside_hz, 1))


def with_unit_gain(weights: Complexes, steering: Complexes) -> Complexes:
    """Scale (..., channels) weights so that wᴴa = 1."""
    gain = np.sum(weights.conj() * steering, axis=-1, keepdims=True)
    return weights * (gain / np.maximum(np.abs(gain), _DEAF) ** 2)


def _delays(frequencies_hz: Reals, lead_s: Reals) -> Complexes:
    return phasors(np.multiply.outer(2 * np.pi * frequencies_hz, lead_s))
