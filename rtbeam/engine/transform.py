"""The FFT of the sample path, which transforms several channels at once, one in each lane.

A library's FFT wants each channel as a row of its own, and shuffles within every vector. Samples
arrive with their channels side by side, which is just what a vector wants. So this is the textbook
radix-4 transform (Cooley and Tukey, 1965), with a vector in place of each number. It works in
place on a power of two of rows, unscaled, and leaves bin k in row `bit_reversed(points)[k]`. The
inverse takes them in that order (Gentleman and Sande, 1966), so nothing is ever sorted.
"""

from functools import cache

import numpy as np

from rtbeam.engine import tiles, vectors
from rtbeam.engine.tiles import ROW_BYTES, first_pass, radix_2, radix_4
from rtbeam.jit import kernel_compiler
from rtbeam.model.phasors import phasors
from rtbeam.model.types import Complexes, Indices

# So many rows go through all their remaining passes at once, while they are in the nearest cache.
_LEAF = 256
_TWIDDLE_BYTES = 3 * 8
_POWERS_OF_FOUR = 0x5555555555555555

Ring = tuple[int, int, int, int, int]
"""Where a frame's samples lie: the first five arguments of `first_pass`."""

kernel = kernel_compiler(tiles, vectors)
_first_of_two, _first_of_four = first_pass(2), first_pass(4)
_forward_pass, _inverse_pass = radix_4(inverse=False), radix_4(inverse=True)


def bit_reversed(points: int) -> Indices:
    """Return each index with its bits reversed."""
    indices = np.zeros(1, dtype=np.intp)
    while len(indices) < points:
        indices = np.concatenate([2 * indices, 2 * indices + 1])
    return indices


def fetches(points: int) -> int:
    """Return how many steps of fetching `forward` takes."""
    return points // 4 * (points.bit_length() // 2 - 1)


@cache
def twiddles(points: int) -> Complexes:
    """Return u, u² and u³ for each block of a pass. All passes read the same table from its top."""
    turns = np.outer(bit_reversed(points // 4) / points, [1, 2, 3])
    return phasors(-2 * np.pi * turns).astype(np.complex64)


@kernel
def forward(samples: Ring, rows: int, points: int, table: int, ahead: int, step: int) -> int:
    """Transform a frame of samples into `rows`.

    Meanwhile memory is fetched from `ahead` on, in steps. Return how far that has come.
    """
    if points & _POWERS_OF_FOUR:
        top = points // 4
        _first_of_four(*samples, rows, top)
    else:
        top = points // 2
        _first_of_two(*samples, rows, top)
    leaf = min(top, _LEAF)
    for start in range(0, points, leaf):
        span = top
        while span > 1:
            for block in range(-(-start // span), -(-(start + leaf) // span)):
                first, twiddle = rows + block * span * ROW_BYTES, table + block * _TWIDDLE_BYTES
                _forward_pass(first, span // 4, twiddle, ahead, step)
                ahead += span // 4 * step
            span //= 4
    return ahead


@kernel
def inverse(rows: int, points: int, table: int, ahead: int, step: int) -> None:
    """Transform `rows` back in place, and fetch memory as `forward` does."""
    top = points if points & _POWERS_OF_FOUR else points // 2
    leaf = min(top, _LEAF)
    for start in range(0, points, leaf):
        span = 4
        while span <= top:
            for block in range(start // span, (start + leaf) // span):
                first, twiddle = rows + block * span * ROW_BYTES, table + block * _TWIDDLE_BYTES
                _inverse_pass(first, span // 4, twiddle, ahead, step)
                ahead += span // 4 * step
            span *= 4
    if top < points:
        radix_2(rows, top)
