"""LCMV: the least output power, with set gains in several directions.

    minimise wᴴR w    subject to Cᴴw = f

From Frost, "An algorithm for linearly constrained adaptive array processing", Proc. IEEE 60(8),
1972. Here the beam also falls back to the designed one, rather than to delay-and-sum, where there
is only white noise. This module states the problem, and `dominant_mode` solves it robustly.
"""

from collections.abc import Iterable

import numpy as np

from rtbeam.model.norms import power, unit
from rtbeam.model.nulls import project_out, with_nulls, with_unit_gain
from rtbeam.model.types import Complexes

# A gain gives way once the other constraints leave it less than this share of its steering
# vector, since holding it would then magnify noise by 17 dB.
_GIVE_WAY = 0.02
# The mainlobe's sides are held only if that leaves this many degrees of freedom for interferers.
_SPARE_DEGREES = 2


def lcmv_problem(
    designed: Complexes,
    steering: Complexes,
    nulls: Complexes,
    gains: Iterable[tuple[Complexes, complex]],
    sides: Complexes,
    working: int,
) -> tuple[Complexes, Complexes]:
    """Return the quiescent weights, which meet the constraints, and the constraints' vectors.

    designed, steering: (frequencies, channels) weights, and the look's steering vectors.
    gains: other steering vectors of that shape, each with the gain to hold toward it.
    nulls, sides: (frequencies, count, channels) vectors of the nulls and of the mainlobe's sides.
    working: how many channels are in use.
    """
    quiescent = with_nulls(with_unit_gain(designed, steering), steering, nulls)
    constraints = np.concatenate([unit(steering)[:, None], nulls], axis=1)
    for vector, gain in gains:
        quiescent = _with_gain(quiescent, vector, gain, constraints)
        constraints = np.concatenate([constraints, unit(vector)[:, None]], axis=1)
    if working - constraints.shape[1] - sides.shape[1] >= _SPARE_DEGREES:
        constraints = np.concatenate([constraints, unit(sides)], axis=1)
    return quiescent, constraints


def _with_gain(
    weights: Complexes, vector: Complexes, gain: complex, constraints: Complexes
) -> Complexes:
    """Make wᴴ`vector` equal `gain`, unless the array can hardly tell it from the `constraints`."""
    free = project_out(vector, constraints)
    room, length = power(free), power(vector)
    shortfall = np.maximum(1 - room / (_GIVE_WAY * length + 1e-300), 0)
    missing = np.conj(gain) - np.vecdot(vector, weights)
    return weights + free * (missing / (room + _GIVE_WAY * length * shortfall**2 + 1e-300))[:, None]
