"""One set of compiler options for every Numba kernel."""

from collections.abc import Callable
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, release the GIL, and keep the machine code on disk if possible.

    Kernels are serial: Numba's own thread pools do not survive forks or concurrent callers.
    """
    try:
        return njit(cache=True, nogil=True)(function)
    except RuntimeError:  # No folder can be written, so every process compiles for itself.
        return njit(nogil=True)(function)
