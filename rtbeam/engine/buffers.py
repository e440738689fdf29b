"""Arrays as the kernels want them."""

import math

import numpy as np
from numpy.typing import DTypeLike

from rtbeam.model.types import Samples

_CACHE_LINE = 64
_WORTH_ALIGNING = 4096  # Numbers, for the microseconds that it takes.


def aligned(shape: tuple[int, ...], dtype: DTypeLike = np.float32, zeroed: bool = True) -> Samples:
    """Return an array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = (np.zeros if zeroed else np.empty)(size + _CACHE_LINE, dtype=np.uint8)
    offset = -memory.ctypes.data % _CACHE_LINE
    return memory[offset : offset + size].view(dtype).reshape(shape)


def blank(samples: int, columns: int, dtype: DTypeLike) -> Samples:
    """Return an array for the kernels to write beams into."""
    if samples * columns < _WORTH_ALIGNING:
        return np.empty((samples, columns), dtype)
    return aligned((samples, columns), dtype, zeroed=False)


def read_only(samples: Samples, dtype: DTypeLike = np.float32) -> Samples:
    """Return a view for a kernel, which Numba would otherwise compile once for each access mode."""
    view = samples.view(dtype)
    view.setflags(write=False)
    return view
