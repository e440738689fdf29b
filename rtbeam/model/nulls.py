"""Directions that a beam must not hear, and the least change of weights that deafens it."""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.model.array import ArrayModel
from rtbeam.model.types import Complexes

_DERIVATIVE_STEP_DEG = 0.05

# Constraints that repeat others to within this share fade out, rather than switch off,
# so that the weights stay smooth over frequency.
_DEPENDENCE = 1e-7


class Null(NamedTuple):
    """The pattern is zero here, and so are its first `order` derivatives in azimuth."""

    azimuth_deg: float
    elevation_deg: float = 0.0
    order: int = 0


def null_vectors(array: ArrayModel, frequencies_hz: ArrayLike, nulls: Sequence[Null]) -> Complexes:
    """Return (..., constraints, channels) unit vectors c, for each of which wᴴc must be 0."""
    rows = [
        _azimuth_difference(array, frequencies_hz, null, order)
        for null in nulls
        for order in range(null.order + 1)
    ]
    if not rows:
        return np.empty((*np.shape(frequencies_hz), 0, array.channels), dtype=complex)
    vectors = np.stack(rows, axis=-2)
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def project_out(weights: Complexes, vectors: Complexes) -> Complexes:
    """Return the (..., channels) weights nearest to `weights` with wᴴc = 0 for each vector c."""
    if not vectors.shape[-2]:
        return weights
    _, strengths, basis = np.linalg.svd(vectors, full_matrices=False)
    share = strengths**2 / (strengths**2 + _DEPENDENCE**2)
    along = np.einsum("...kc,...c->...k", basis.conj(), weights)
    return weights - np.einsum("...k,...kc->...c", share * along, basis)


def _azimuth_difference(
    array: ArrayModel, frequencies_hz: ArrayLike, null: Null, order: int
) -> Complexes:
    """A central difference, since a measured response has no formula to differentiate."""
    steps = np.arange(order + 1)
    azimuths_deg = null.azimuth_deg + (steps - order / 2) * _DERIVATIVE_STEP_DEG * order
    directions_deg = np.stack([azimuths_deg, np.full(order + 1, null.elevation_deg)], -1)
    signs = np.array([(-1) ** step * comb(order, step) for step in range(order + 1)])
    return signs @ array.response(frequencies_hz, directions_deg)
