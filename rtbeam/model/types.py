"""Names for the kinds of array that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.intp]
Samples = NDArray[Any]
"""(time, channel) or (time, beam): float32, or complex64 for complex baseband; or `counts`."""
