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


_EVERY_TYPE = {counts_type(part, is_complex) for part in PARTS for is_complex in (False, True)}


def is_counts(samples: Samples) -> bool:
    return samples.dtype in _EVERY_TYPE


def holds_complex(dtype: np.dtype[Any]) -> bool:
    """Whether samples of this type, counts or not, are complex."""
    return dtype.kind == "c" or dtype.names == ("i", "q")


def side_by_side(*parts: Samples) -> Samples:
    """Return a new C-contiguous array of the columns of (time, channel) samples.

    Counts are moved as whole words: NumPy copies records a field at a time, 70 times as slowly.
    """
    dtype = parts[0].dtype
    if any(part.dtype != dtype for part in parts):
        parts = tuple(map(as_floats, parts))
        dtype = parts[0].dtype
    out = np.empty((len(parts[0]), sum(part.shape[1] for part in parts)), dtype)
    word = f"u{dtype.itemsize}"
    np.concatenate([part.view(word) for part in parts], axis=1, out=out.view(word))
    return out


def as_floats(samples: Samples) -> Samples:
    """Return counts as float32 or complex64, and any other samples as they are."""
    if not is_counts(samples):
        return samples
    part = samples.dtype[0]
    step = np.float32(2.0 ** (1 - 8 * part.itemsize))
    floats = np.multiply(np.ascontiguousarray(samples).view(part), step, dtype=np.float32)
    return floats.view(np.complex64) if holds_complex(samples.dtype) else floats
