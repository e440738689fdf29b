"""Freese, Müller, Schüßler and Jakoby: semi-circular arrays before a reflector."""

import numpy as np

from designer.maths.beamspace import (
    beamspace_transform,
    fit_errors,
    phase_referenced_transform,
    split_parts,
)
from designer.maths.directivity import directivity_db, field_covariance, max_directivity_weights
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import direction_grid
from rtbeam.model.layouts import arc

from . import Figure, Figures

_NORMAL = np.array([1.0, 0, 0])
# Lengths are in wavelengths, at a frequency of 1.
MONOPOLES = ArrayModel(arc(8, 1.0), 1.0, reflector_normal=_NORMAL)
PATCHES = ArrayModel(arc(8, 1.67), 1.0, "patch", arc(8, 1.0), _NORMAL)

_SECTOR_DEG = np.arange(-78.0, 79)
_FRONT_DEG = (np.arange(1800) + 0.5) / 10 - 90


def figures() -> Figures:
    return {
        **_array_figures("Monopoles", MONOPOLES, 11, "5", "singular"),
        **_array_figures("Patches", PATCHES, 13, "22", "1"),
    }


def _array_figures(name: str, array: ArrayModel, modes: int, error_a: str, error_b: str) -> Figures:
    steering = array.response(1.0, direction_grid(_SECTOR_DEG))
    covariance = field_covariance(array.response(1.0, direction_grid(_FRONT_DEG)), 0.1 / 360)
    gains_db = directivity_db(max_directivity_weights(covariance, steering), covariance, steering)
    phase = np.exp(1j * np.radians(10))
    parts, turned = split_parts(steering), split_parts(steering * phase)
    method_a = beamspace_transform(steering, _SECTOR_DEG, modes)
    method_b = phase_referenced_transform(steering, _SECTOR_DEG, modes)
    return {
        f"{name}, directivity in dB: mean, least, most": Figure(
            (gains_db.mean(), gains_db.min(), gains_db.max()), "12.3 ± 0.7"
        ),
        f"{name}, method A, error in %": Figure(
            100 * fit_errors(method_a, steering, _SECTOR_DEG).mean(), error_a
        ),
        f"{name}, method B, error in %": Figure(
            100 * fit_errors(method_b, parts, _SECTOR_DEG).mean(), error_b
        ),
        f"{name}, method B, rank out of 16": Figure(int(np.linalg.matrix_rank(parts))),
        f"{name}, method B, with the signal's phase 10° off, error in %": Figure(
            100 * fit_errors(method_b / phase, turned, _SECTOR_DEG).mean()
        ),
    }
