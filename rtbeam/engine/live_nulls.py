"""Nulls that are added while running: as deep as the white-noise gain allows, and how deep that is.

An exact null needs ever longer weights as the array loses the difference between it and the look:
at low frequency, and wherever one aliases onto the other. That is heard as a rumble or a whistle.
"""

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from rtbeam.bank.bank import Bank
from rtbeam.model.suppression import Suppression
from rtbeam.model.types import Complexes, Reals

USUAL_LEAST_DB = -10.0
"""The least white-noise gain beside a live null, for a bank that has no limit of its own."""


def max_noise_gain(bank: Bank, steering: Complexes, weights: Complexes) -> Reals:
    """Return the most ‖w‖² at each frequency. A beam that is over the limit gets no worse."""
    most = 10 ** (-(bank.goals.min_white_noise_gain_db or 0.0) / 10)
    if bank.goals.min_white_noise_gain_db is None:
        # A measured table has a scale of its own, so the limit counts from one element's gain.
        element = np.vecdot(steering, steering).real / bank.channels + 1e-300
        most = 10 ** (-USUAL_LEAST_DB / 10) / (1.0 if bank.array.measured is None else element)
    return np.maximum(most, np.vecdot(weights, weights).real)


def with_safe_nulls(
    weights: Complexes,
    steering: Complexes,
    exact: Complexes,
    live: Complexes,
    max_power: Reals,
    reach: int,
) -> Complexes:
    """Null the `live` vectors in (frequencies, channels) weights, as far as `max_power` allows.

    reach: how many of the frequencies the filters resolve. The depth changes no faster than that,
    or they would overshoot.
    """
    suppression = Suppression(steering, exact, live)
    loading = maximum_filter1d(suppression.loading_for_norm(max_power), 2 * reach + 1)
    window = np.hanning(2 * reach + 3)[1:-1]
    loading = convolve1d(loading, window / window.sum())
    return suppression.shortened(suppression.lowered(weights, loading), loading, max_power)
