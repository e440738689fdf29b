"""Integer samples as a converter gives them, which stay so until the engine gathers them.

Each is a record of one count, or of I and Q. So a block keeps its (time, channel) shape, and cannot
be taken for plain numbers. The counts span −1 to 1.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rtbeam.model.types import Samples

PARTS = tuple(map(np.dtype, (np.int8, np.int16, np.int32)))
"""The types that a count may have."""


def counts_type(part: DTypeLike, is_complex: bool) -> np.dtype[Any]:
    return np.dtype([(name, part) for name in ("i", "q")[: 1 + is_complex]], align=True)


def as_floats(samples: Samples) -> Samples:
    """Return counts as float32 or complex64, and any other samples as they are."""
    if not samples.dtype.names:
        return samples
    part = samples.dtype[0]
    step = np.float32(2.0 ** (1 - 8 * part.itemsize))
    floats = np.multiply(np.ascontiguousarray(samples).view(part), step, dtype=np.float32)
    return floats.view(np.complex64) if len(samples.dtype) == 2 else floats
