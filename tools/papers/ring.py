"""Lau, Leung, Liu and Teo (2001): robust Dolph-Chebyshev beams on a circular array."""

import cvxpy as cp
import numpy as np

from designer.maths.phase_modes import (
    chebyshev_weights,
    davies_transform,
    mode_vectors,
    robust_row,
)
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.layouts import uca
from rtbeam.model.types import Complexes, Reals

from . import Figure, Figures, design_quietly

ELEMENTS, MODES, SIDELOBE_DB = 29, 23, -30.0
# The paper prints 2.1273. Its third row is next to a Bessel zero, and needs these digits.
RADIUS_WAVELENGTHS = 2.1272853136
EPSILON = {9: 1.0, 6: 0.5, 1: 0.7}

_RING = ArrayModel(uca(ELEMENTS, RADIUS_WAVELENGTHS), speed_m_s=1.0)
_PLACES_DEG = np.arange(ELEMENTS) * 360 / ELEMENTS
_ANGLES_DEG = np.arange(1440) / 4
_SIDELOBES_DEG = np.arange(22.96, 360 - 22.96, 0.1)
_DRAWS = 500
# Where the Chebyshev mainlobe falls to the level of its sidelobes.
_EDGE_DEG = 21.47


def figures() -> Figures:
    davies = davies_transform(_PLACES_DEG, RADIUS_WAVELENGTHS, MODES)
    mended = np.array(
        [
            robust(order, EPSILON[abs(order)]) if abs(order) in EPSILON else row
            for order, row in enumerate(davies, start=-(MODES // 2))
        ]
    )
    found = {
        "Davies rows 1-12, squared norm": Figure(
            _norms(davies)[:12],
            "0.43, 0.99, 6935.23, 0.96, 0.68, 16.38, 1.02, 1.02, 6.28, 0.73, 403.12, 0.72",
        ),
        "Davies rows 1-12, error × 10⁶": Figure(
            1e6 * _errors(davies)[:12],
            "31682, 19395, 616799, 2581, 732, 1145, 86, 25, 17, 2, 10, 0",
            0,
        ),
        "Row 6 at ε = 0.5: squared norm, error": Figure(
            (_norms(mended)[5], _errors(mended)[5]), "5.86, 0.4635", 3
        ),
        "Row 11 at ε = 0.7: squared norm, error": Figure(
            (_norms(mended)[10], _errors(mended)[10]), "6.96, 0.7248", 3
        ),
        "Rows 6 and 11 at ε = 0.402 and 0.704, squared norm": Figure(
            _norms(np.array([robust(-6, 0.402), robust(-1, 0.704)])), "5.86, 6.96"
        ),
    }
    for name, transform in (("Davies", davies), ("Robust", mended)):
        found |= _beam_figures(name, chebyshev_weights(transform, 0.0, SIDELOBE_DB))
    for bound in (0.25, 11.34):
        found |= _beam_figures(f"Optimal (‖w‖² ≤ {bound})", _optimal(bound))
        found |= _beam_figures(f"Minimax (‖w‖² ≤ {bound})", _minimax(bound))
    return found


def _beam_figures(name: str, weights: Complexes) -> Figures:
    """Return the robustness of one beam toward 0°."""
    weights = weights / np.vdot(_RING.response(1.0, (0, 0)), weights)
    perturbed_db = _sidelobes_db(weights, _DRAWS, 1.0)
    sky = np.abs(_RING.response(1.0, direction_grid(range(0, 360, 2), range(91))) @ weights.conj())
    return {
        f"{name} beam, squared norm": Figure(np.vdot(weights, weights).real, digits=3),
        f"{name} beam, loudest direction in dB": Figure(20 * np.log10(sky.max()), digits=1),
        f"{name} beam, sidelobes in dB: ideal, perturbed median, 90th percentile": Figure(
            (*_sidelobes_db(weights, 1, 0.0), *np.percentile(perturbed_db, [50, 90])), digits=1
        ),
    }


def robust(order: int, epsilon: float) -> Complexes:
    """Return the robust row of one order."""
    steering = _RING.response(1.0, direction_grid(_ANGLES_DEG))
    row = robust_row(steering, mode_vectors(MODES, _ANGLES_DEG)[:, order + MODES // 2], epsilon)
    assert row is not None
    return row


def _optimal(squared_norm: float) -> Complexes:
    """For comparison: the lowest sidelobes outside the Chebyshev mainlobe, for a given norm."""
    outside_deg = np.arange(_EDGE_DEG, 180, 0.5)
    sidelobes = _RING.response(1.0, direction_grid(np.append(outside_deg, -outside_deg)))
    w = cp.Variable(ELEMENTS, complex=True)
    limits = [_RING.response(1.0, (0, 0)).conj() @ w == 1, cp.norm(w) <= np.sqrt(squared_norm)]
    cp.Problem(cp.Minimize(cp.max(cp.abs(sidelobes.conj() @ w))), limits).solve(cp.CLARABEL)
    return np.asarray(w.value)


def _minimax(squared_norm: float) -> Complexes:
    """The designer's answer, which must also keep every direction overhead under the look."""
    ring = {"kind": "uca", "elements": ELEMENTS, "radius_m": RADIUS_WAVELENGTHS, "speed_m_s": 1}
    band = {"sample_rate_hz": 1, "center_hz": 1, "low_hz": 0.999, "high_hz": 1.001, "subbands": 1}
    beam = {
        "method": "minimax",
        "sidelobe_from_deg": _EDGE_DEG,
        "sidelobe_elevation_deg": [0, 0],
        "min_white_noise_gain_db": -10 * np.log10(squared_norm),
    }
    return design_quietly(ring, band, [0], beam).weights[0, 0]


def _norms(transform: Complexes) -> Reals:
    return np.sum(np.abs(transform) ** 2, axis=1)


def _errors(transform: Complexes) -> Reals:
    steering = _RING.response(1.0, direction_grid(_ANGLES_DEG))
    errors = steering @ transform.T - mode_vectors(MODES, _ANGLES_DEG)
    return np.maximum(np.abs(errors.real), np.abs(errors.imag)).max(axis=0)


def _sidelobes_db(weights: Complexes, draws: int, severity: float) -> Reals:
    """Return the peak sidelobe under each draw of gain, phase, position and coupling errors."""
    random = np.random.default_rng(2001)
    toward = unit_vectors(direction_grid(np.append(0, _SIDELOBES_DEG)))

    def within(bound: float) -> Reals:
        return severity * random.uniform(-bound, bound, ELEMENTS)

    levels = []
    for _ in range(draws):
        gains = (1 + within(0.005)) * np.exp(1j * np.radians(within(1)))
        radii, places = RADIUS_WAVELENGTHS + within(0.005), _PLACES_DEG + within(1)
        coupling = np.roll(np.diag(within(0.01) + 1j * within(0.01)), 1, axis=1)
        heard = gains * ((np.eye(ELEMENTS) + coupling + coupling.T) @ weights.conj())
        positions = radii[:, None] * unit_vectors(direction_grid(places))
        # Single precision is ample here, and its sines are many times faster.
        phases = (2 * np.pi * toward @ positions.T).astype(np.float32)
        pattern = np.abs((np.cos(phases) + 1j * np.sin(phases)) @ heard.astype(np.complex64))
        levels.append(pattern[1:].max() / pattern[0])
    return 20 * np.log10(levels, dtype=float)
