"""Nulls, and the least changes of weights that give a beam them, unit gain, or robustness."""

from collections.abc import Sequence
from functools import lru_cache
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lu_factor, lu_solve

from rtbeam.model.array import ArrayModel
from rtbeam.model.norms import divided, power, unit
from rtbeam.model.phasors import phasors
from rtbeam.model.types import Complexes, Reals

GIVE_WAY = 1e-4
"""Nulls give way once they leave a beam less than this share of the best white-noise gain."""

# Below this gain the array is deaf to the look, and restoring unit gain would only add noise.
_DEAF = 1e-6

_DERIVATIVE_STEP_DEG = 0.05  # Far inside a beamwidth, and far above rounding.
_SHARPENINGS = 6  # Steps of inverse iteration: a fixed count gives the same result everywhere.

# A difference below this share of the response is rounding error, as at a line's end.
_ROUNDING = 1e-13

# Constraints that repeat others to within this share fade out, rather than switch off,
# so that the weights stay smooth over frequency.
_DEPENDENCE = 1e-7


class Null(NamedTuple):
    """The pattern is zero here, and so are its first `order` derivatives in azimuth.

    A null of a sector is not exact: a beam as robust as delay-and-sum may pass up to `leak` of a
    source there, as an amplitude, and a less robust one more, in proportion to ‖w‖.
    """

    azimuth_deg: float
    elevation_deg: float = 0.0
    order: int = 0
    leak: float = 0.0


def null_vectors(array: ArrayModel, frequencies_hz: ArrayLike, nulls: Sequence[Null]) -> Complexes:
    """Return (..., constraints, channels) unit vectors c, for each of which wᴴc must be 0.

    A constraint that every beam meets, such as a null behind a reflector, is a row of zeros.
    """
    rows = [
        _azimuth_difference(array, frequencies_hz, null, order)
        for null in nulls
        for order in range(null.order + 1)
    ]
    if not rows:
        return np.empty((*np.shape(frequencies_hz), 0, array.channels), dtype=complex)
    vectors = unit(np.stack(rows, axis=-2))
    leaks = np.array([null.leak for null in nulls for _ in range(null.order + 1)])
    if not (leaking := np.flatnonzero(leaks)).size:
        return vectors
    # At low frequency a sector's nulls are nearly one, and holding each exactly would amount to a
    # derivative null of high order. Nudged, the spare ones fall on weights that no beam needs.
    nudges = np.zeros((len(leaks), array.channels), dtype=complex)
    nudges[leaking] = leaks[leaking, None] * _roughest_weights(array, len(leaking))
    return unit(vectors + nudges * vectors.any(axis=-1, keepdims=True))


def project_out(weights: Complexes, vectors: Complexes) -> Complexes:
    """Return the (..., channels) weights nearest to `weights` with wᴴc = 0 for each vector c."""
    if not vectors.shape[-2]:
        return weights
    basis = null_basis(vectors)
    return weights - combined(np.vecdot(basis, weights[..., None, :]), basis)


def null_basis(vectors: Complexes) -> Complexes:
    """Return orthogonal vectors b, such that Σ b bᴴ projects onto (..., k, channels) vectors."""
    _, strengths, basis = thin_svd(vectors)
    return basis * (strengths**2 / np.sqrt(strengths**4 + _DEPENDENCE**4))[..., None]


def thin_svd(vectors: Complexes) -> tuple[Complexes, Reals, Complexes]:
    """Decompose (..., k, channels) vectors. A lone one, as is usual, needs no LAPACK."""
    if vectors.shape[-2] != 1:
        return np.linalg.svd(vectors, full_matrices=False)
    lengths = np.sqrt(power(vectors))
    return np.ones((*lengths.shape, 1), dtype=complex), lengths, divided(vectors, lengths)


def combined(amounts: Complexes, vectors: Complexes) -> Complexes:
    """Return the (..., channels) sums of (..., k, channels) vectors, in (..., k) amounts."""
    if vectors.shape[-2] == 1:
        return amounts * vectors[..., 0, :]
    return (amounts[..., None, :] @ vectors)[..., 0, :]


def look_share(steering: Complexes, vectors: Complexes) -> Reals:
    """Return the share of the best white-noise gain that nulls leave to (..., channels) looks.

    It is 1 far from every null, and 0 where the array cannot tell the look from one.
    """
    return power(project_out(steering, vectors)) / np.maximum(power(steering), 1e-300)


def with_unit_gain(weights: Complexes, steering: Complexes) -> Complexes:
    """Scale (..., channels) weights so that wᴴa = 1."""
    gain = np.vecdot(weights, steering)[..., None]
    return weights * (gain / np.maximum(np.abs(gain), _DEAF) ** 2)


def with_nulls(weights: Complexes, steering: Complexes, vectors: Complexes) -> Complexes:
    """Project nulls out of (..., channels) weights of unit gain, and restore that gain.

    No beam can both pass and reject one steering vector, so the cost of a null grows without bound
    as it nears the look, or aliases onto it. Beyond `GIVE_WAY` the look wins: the nulls fill in
    smoothly, and the weights stay finite.
    """
    if not vectors.shape[-2]:
        return weights
    nulled = project_out(weights, vectors)
    gain = np.vecdot(nulled, steering)
    best = power(nulled) * power(steering)
    shortfall = np.maximum(1 - np.abs(gain) ** 2 / np.maximum(GIVE_WAY * best, 1e-300), 0)
    refill = GIVE_WAY * best * shortfall**2 + _ROUNDING
    blend = gain[..., None] * nulled + refill[..., None] * weights
    return blend / (np.abs(gain) ** 2 + refill)[..., None]


def with_white_noise_gain(
    weights: Complexes, steering: Complexes, vectors: Complexes, least_db: float
) -> Complexes:
    """Move (..., channels) weights toward the most robust beam, up to a white-noise gain.

    They have unit gain and the nulls already, and keep both. A white-noise gain that is out of
    reach gives the most robust beam itself.
    """
    matched = steering / np.maximum(power(steering), 1e-300)[..., None]
    robust = with_nulls(matched, steering, vectors)
    # The difference passes nothing from the look, so it is at right angles to the robust beam.
    spare = np.maximum(10 ** (-least_db / 10) - power(robust), 0)
    kept = np.sqrt(spare / np.maximum(power(weights - robust), np.maximum(spare, 1e-300)))
    return robust + kept[..., None] * (weights - robust)


@lru_cache(maxsize=8)
def _roughest_weights(array: ArrayModel, count: int) -> Complexes:
    """Return (count, channels) orthonormal weights that change fastest from element to element.

    Long waves hardly excite them. Inverse iteration from fixed waves finds the same ones on every
    machine, where the eigenvectors of a symmetric array would be an arbitrary mixture.
    """
    places = array.positions_m / (array.radius_m or 1)
    gaps = np.linalg.norm(places[:, None] - places, axis=-1)
    smoothing = lu_factor(np.exp(-gaps) + 1e-6 * np.eye(array.channels))
    waves = array.channels * np.cos(np.outer([1, 2**0.5, 3**0.5], np.arange(1, count + 1) ** 2))
    weights = phasors(places @ waves)
    for _ in range(_SHARPENINGS):
        weights, triangle = np.linalg.qr(lu_solve(smoothing, weights))
        weights = weights * np.copysign(1, np.diag(triangle).real)
    return weights.T


def _azimuth_difference(
    array: ArrayModel, frequencies_hz: ArrayLike, null: Null, order: int
) -> Complexes:
    """A central difference, since a measured response has no formula to differentiate."""
    steps = np.arange(order + 1)
    azimuths_deg = null.azimuth_deg + (steps - order / 2) * _DERIVATIVE_STEP_DEG * order
    directions_deg = np.stack([azimuths_deg, np.full(order + 1, null.elevation_deg)], -1)
    signs = np.array([(-1) ** step * comb(order, step) for step in range(order + 1)])
    responses = array.response(frequencies_hz, directions_deg)
    difference = signs @ responses
    is_real = power(difference) > _ROUNDING**2 * power(responses[..., 0, :])
    return difference * is_real[..., None]
