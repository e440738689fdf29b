"""Tell the bins that hold a wave from those that hold only each channel's own noise.

The test is on the largest eigenvalue of the coherence, so it needs no noise level, no equal gains
and no geometry. With M channels, N snapshots and a share s of the trace in that eigenvalue,

    log Λ = −N [log(M s) + (M − 1) log(M (1 − s) / (M − 1))]

is the likelihood ratio of Bianchi, Debbah, Maida and Najim, "Performance of statistical tests for
single-source detection using random matrix theory", IEEE Trans. Information Theory 57(4), 2011.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.types import Complexes, Reals

# The chance that one search of pure noise finds a source: at five a second, twice an hour.
FALSE_ALARM = 1e-4


def channel_levels(covariance: Complexes) -> Reals:
    """Return the (bins, channels) rms levels of (bins, channels, channels) covariances."""
    return np.sqrt(np.einsum("fcc->fc", covariance).real + 1e-300)


def coherence_of(covariance: Complexes) -> Complexes:
    levels = channel_levels(covariance)
    return covariance / levels[:, :, None] / levels[:, None]


def rank_one_gain(shares: Reals, dimensions: int) -> Reals:
    """Return log Λ for each snapshot, where one direction of so many holds a share of the power."""
    shares = np.clip(shares, 1 / dimensions, 1 - 8 * np.finfo(shares.dtype).eps)
    others = (1 - shares) * (dimensions / (dimensions - 1))
    return -(np.log(shares * dimensions) + (dimensions - 1) * np.log(others))


def hold_waves(values: Reals, snapshots: Reals | float) -> NDArray[np.bool_]:
    """Say which bins hold a wave, given the (bins, channels) ascending eigenvalues of each.

    In noise, √(log Λ / 2) lies below √M, with a tail that is no heavier than exp(−2 t²).
    """
    channels = values.shape[1]
    margin = math.sqrt(math.log(len(values) / FALSE_ALARM) / 2)
    gains = rank_one_gain(values[:, -1] / (values.sum(axis=1) + 1e-300), channels)
    return np.asarray(gains * (snapshots - 1) > 2 * (math.sqrt(channels - 1) + margin) ** 2)
