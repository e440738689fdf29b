"""Nulls that are added while running: as deep as the white-noise gain allows.

An exact null needs ever longer weights as the array loses the difference between it and the look:
at low frequency, and wherever one aliases onto the other. That is heard as a rumble or a whistle.
"""

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from rtbeam.bank.bank import Bank
from rtbeam.engine.fit import FilterFit
from rtbeam.model.norms import power
from rtbeam.model.suppression import Suppression
from rtbeam.model.types import Complexes, Reals

USUAL_LEAST_DB = -10.0
"""The least white-noise gain beside a live null, for a bank that has no limit of its own."""

_GIVEN_UP = 3.0  # A loading at which a null is a quarter made, at most.


def max_noise_gain(bank: Bank, steering: Complexes, weights: Complexes) -> Reals:
    """Return the most ‖w‖² at each frequency. A beam that is over the limit gets no worse."""
    most: Reals | float = 10 ** (-(bank.goals.min_white_noise_gain_db or 0.0) / 10)
    if bank.goals.min_white_noise_gain_db is None:
        # A measured table has a scale of its own, so the limit counts from one element's gain.
        element = power(steering) / bank.channels + 1e-300
        most = 10 ** (-USUAL_LEAST_DB / 10) / (1.0 if bank.array.measured is None else element)
    return np.maximum(most, power(weights))


def with_safe_nulls(
    weights: Complexes,
    steering: Complexes,
    exact: Complexes,
    live: Complexes,
    max_power: Reals,
    fit: FilterFit,
) -> Complexes:
    """Null the `live` vectors in (frequencies, channels) weights, as far as `max_power` allows.

    The depth changes no faster than the filters resolve, or they would overshoot.
    """
    suppression = Suppression(steering, exact, live)
    loading, reach = suppression.loading_for_norm(max_power), fit.points_a_resolution
    # At the ends of what is sampled a filter cannot turn a phase, and trying would spoil the gain.
    room_hz = np.abs(fit.frequencies_hz[:, None] - fit.band.sampled_hz).min(axis=1)
    loading[room_hz < fit.band.sample_rate_hz / fit.taps / 2] += _GIVEN_UP
    loading = maximum_filter1d(loading, 2 * reach + 1)
    window = np.hanning(2 * reach + 3)[1:-1]
    loading = convolve1d(loading, window / window.sum())
    return suppression.shortened(suppression.lowered(weights, loading), loading, max_power)
