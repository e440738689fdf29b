"""What makes a channel dead."""

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.array import ArrayModel
from rtbeam.model.types import Reals

# Working elements of one array differ by a few dB. An open input holds only its converter's noise.
_DEAD_DB = -30.0


def are_faint(power: Reals) -> NDArray[np.bool_]:
    """Say which of (channels,) powers are far below the louder half; in silence, none is."""
    ranked = np.sort(power)
    # Where most are exactly silent, as stations with no trace are, the others set the level.
    usual = ranked[len(power) // 2] or ranked[(len(power) + np.sum(power == 0) - 1) // 2]
    return np.asarray(power < 10 ** (_DEAD_DB / 10) * usual)


def are_dead(array: ArrayModel, power: Reals) -> NDArray[np.bool_]:
    """Say which channels are dead, given each one's power: those that are faint.

    A directional element is also faint while it faces away, so it is dead only if it is silent.
    """
    return are_faint(power) & (array.is_isotropic | (power == 0))
