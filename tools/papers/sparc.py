"""Ai and Gan: SPARC-MPD on a line and on a square. The poster publishes plots only."""

import numpy as np
from numpy.typing import NDArray

from designer.maths.sparc import mask_deviations_db, sparc_mpd
from rtbeam.model.directions import direction_grid
from rtbeam.model.types import Complexes, Reals

from . import Figure, Figures

Problem = tuple[Complexes, Complexes, Reals, NDArray[np.bool_]]
"""The first four arguments of `sparc_mpd`."""

_EDGE = 1e-9


def cosecant() -> Problem:
    """Example 1: 30 elements at half a wavelength, looking at u = 0.1."""
    u = np.linspace(-1, 1, 1001).round(9)
    is_mainlobe = (u > 0.1) & (u <= 0.5)
    levels_db = np.select([u <= -0.3, u <= 0, u >= 0.55], [-45, -25, -30], np.nan)
    levels = np.where(is_mainlobe, 0.1 / np.maximum(u, 0.1), 10 ** (levels_db / 20))
    steering = np.exp(1j * np.pi * np.outer(np.append(0.1, u), np.arange(30)))
    kept = ~np.isnan(levels)
    return steering[0], steering[1:][kept], levels[kept], is_mainlobe[kept]


def flat_top(transition: float = 0.2, step: float = 0.02) -> Problem:
    """Example 2: 16 × 16 elements, looking at (0.3, 0.3). The poster gives no transition."""
    ticks = np.linspace(-1, 1, round(2 / step) + 1)
    # A square grid stops short of the horizon, where the pattern would then rise by up to 2 dB.
    rim = np.arange(0, 2 * np.pi, step)
    points = np.vstack([direction_grid(ticks, ticks), np.stack([np.cos(rim), np.sin(rim)], -1)])
    distance = np.abs(points - 0.3).max(axis=1)
    is_mainlobe = distance <= 0.2 + _EDGE
    is_notch = np.abs(points[:, 0] + 0.65) <= 0.15 + _EDGE
    levels_db = np.select([is_mainlobe, is_notch], [0, -35], -25)
    is_visible = np.sum(points**2, axis=1) <= 1 + _EDGE
    kept = is_visible & (is_mainlobe | (distance >= 0.2 + transition - _EDGE))
    elements = direction_grid(np.arange(16), np.arange(16))
    steering = np.exp(1j * np.pi * np.vstack([(0.3, 0.3), points[kept]]) @ elements.T)
    return steering[0], steering[1:], 10 ** (levels_db[kept] / 20), is_mainlobe[kept]


def figures() -> Figures:
    line, square = cosecant(), flat_top()
    shaped = {
        "Cosecant, literal rule, 1 dB": sparc_mpd(*line, rule="literal", tolerance_db=1),
        "Cosecant, literal rule, 0.5 dB": sparc_mpd(*line, rule="literal"),
        "Cosecant, mainlobe first, 0.5 dB": sparc_mpd(*line),
        "Cosecant, mainlobe first, 0.1 dB": sparc_mpd(*line, tolerance_db=0.1),
        "Flat top, literal rule, 0.5 dB": sparc_mpd(*square, rule="literal"),
        "Flat top, mainlobe first, 0.5 dB": sparc_mpd(*square),
    }
    found = {
        f"{name}: steps, worst dB": Figure(
            (result.steps if result.met else "not met", result.deviation_db)
        )
        for name, result in shaped.items()
    }
    _, steering, levels, is_mainlobe = flat_top(step=0.01)
    magnitudes = np.abs(steering @ shaped["Flat top, mainlobe first, 0.5 dB"].weights.conj())
    between_db = mask_deviations_db(magnitudes, levels, is_mainlobe).max()
    return found | {"Flat top between grid points, worst dB": Figure(between_db)}
