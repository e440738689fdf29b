"""MVDR: the least output power, with unit gain at the look.

    minimise wᴴR w    subject to wᴴa = 1, and wᴴc = 0 for each null c

From Capon, "High-resolution frequency-wavenumber spectrum analysis", Proc. IEEE 57(8), 1969. This
module states the problem, and `dominant_mode` solves it robustly.
"""

import numpy as np

from rtbeam.model.norms import unit
from rtbeam.model.nulls import with_nulls, with_unit_gain
from rtbeam.model.types import Complexes


def mvdr_problem(steering: Complexes, nulls: Complexes) -> tuple[Complexes, Complexes]:
    """Return the quiescent weights, which are delay-and-sum's, and the constraints' vectors.

    steering: (frequencies, channels). nulls: (frequencies, count, channels).
    """
    quiescent = with_nulls(with_unit_gain(steering, steering), steering, nulls)
    return quiescent, np.concatenate([unit(steering)[:, None], nulls], axis=1)
