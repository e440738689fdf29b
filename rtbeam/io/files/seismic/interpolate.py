"""Band-limited interpolation, which puts a trace on another clock.

It is the windowed sinc of Smith and Gossett, "A flexible sampling-rate conversion method",
ICASSP 1984.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbeam.model.types import Reals

FLAT_SHARE = 0.4
"""Up to this share of the lower of the two rates, the error is under −60 dB."""

_HALF_WIDTH, _KAISER_BETA = 16, 8.0  # In samples at the lower rate.
_PHASES = 4096  # For each sample at the lower rate.
_VALUES_AT_ONCE = 1 << 20


def interpolate(take: Callable[[range], Reals], first: float, step: float, count: int) -> Reals:
    """Return a signal at `first`, `first + step` and so on. `take` gives its own samples."""
    if step == 1 and first == round(first):
        return take(range(round(first), round(first) + count))
    kernels = _kernels(round(max(step, 1.0), 3))
    phases, width = kernels.shape
    out, at_once = np.empty(count), count if step == 1 else max(_VALUES_AT_ONCE // width, 1)
    for start in range(0, count, at_once):
        positions = first + step * np.arange(start, min(start + at_once, count))
        whole, phase = np.divmod(np.rint(positions * phases).astype(np.int64), phases)
        samples = take(range(whole[0] - width // 2 + 1, whole[-1] + width // 2 + 1))
        if step == 1:
            return np.correlate(samples, kernels[phase[0]])
        windows = sliding_window_view(samples, width)[whole - whole[0]]
        out[start : start + at_once] = np.einsum("nk,nk->n", windows, kernels[phase])
    return out


@lru_cache(8)
def _kernels(stretch: float) -> Reals:
    """Return (phases, taps) filters, which cut off at half of 1 / `stretch` of the rate."""
    half, phases = math.ceil(_HALF_WIDTH * stretch), math.ceil(_PHASES / stretch)
    offsets = np.arange(1 - half, half + 1) - np.arange(phases)[:, None] / phases
    kernels = np.sinc(offsets / stretch) * np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    return kernels / kernels.sum(axis=1, keepdims=True)
