"""MVDR: the least output power, with unit gain at the look.

    minimise wᴴR w    subject to wᴴa = 1, and wᴴc = 0 for each null c

From Capon, "High-resolution frequency-wavenumber spectrum analysis", Proc. IEEE 57(8), 1969. This
module states the problem, and solves it as the textbooks do. `dominant_mode` solves it robustly.
"""

import numpy as np

from rtbeam.model.norms import unit
from rtbeam.model.nulls import with_nulls, with_unit_gain
from rtbeam.model.types import Complexes
from rtbeam.spectral.matrices import trace

# The least loading, which only keeps a singular covariance solvable.
_ROUNDING = 1e-10


def mvdr_problem(steering: Complexes, nulls: Complexes) -> tuple[Complexes, Complexes]:
    """Return the quiescent weights, which are delay-and-sum's, and the constraints' vectors.

    steering: (frequencies, channels). nulls: (frequencies, count, channels).
    """
    quiescent = with_nulls(with_unit_gain(steering, steering), steering, nulls)
    return quiescent, np.concatenate([unit(steering)[:, None], nulls], axis=1)


def sample_matrix_inverse(
    covariance: Complexes, loading: float, quiescent: Complexes, constraints: Complexes
) -> Complexes:
    """Return w = Q⁻¹C (CᴴQ⁻¹C)⁻¹ Cᴴq, where Q = R + δ I and δ = `loading` · tr R / channels.

    From Carlson, "Covariance matrix estimation errors and diagonal loading in adaptive arrays",
    IEEE Trans. Aerospace and Electronic Systems 24(4), 1988.
    """
    channels = covariance.shape[1]
    scaled = covariance * (channels / (trace(covariance) + 1e-300))[:, None, None]
    shaped = np.linalg.solve(scaled + max(loading, _ROUNDING) * np.eye(channels), constraints.mT)
    gram = constraints.conj() @ shaped
    wanted = constraints.conj() @ quiescent[..., None]
    return np.asarray(shaped @ np.linalg.pinv(gram, hermitian=True) @ wanted)[..., 0]
