"""Linear algebra on stacks of small matrices, one for each frequency bin."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.types import Complexes, Reals

_Number = TypeVar("_Number", bound=np.inexact)

# Work on a large table in pieces of about this many numbers, which stay in the cache.
_PIECE = 1 << 16


def outer_sum(spectra: Complexes) -> Complexes:
    """Map (bins, frames, channels) spectra to (bins, channels, channels) sums of x xᴴ."""
    if spectra.shape[1] < 8 * spectra.shape[2]:
        return (spectra.mT @ spectra.conj()).astype(complex)
    # With many frames, a product of real and imaginary parts is twice as quick: it copies nothing.
    parts = real_parts(spectra)
    sums = (parts.mT @ parts).astype(float).view(complex).conj()
    return sums[:, ::2] + 1j * sums[:, 1::2]


def real_parts(values: Complexes) -> Reals:
    """Return real and imaginary parts in turn along the last axis; a view, where that can be."""
    is_packed = values.strides[-1] == values.itemsize
    return (values if is_packed else np.ascontiguousarray(values)).view(values.real.dtype)


def quadratic(forms: Complexes, vectors: Complexes) -> Reals:
    """Return aᴴMa for (bins, channels, channels) forms and (bins, directions, channels) vectors."""
    return np.vecdot(vectors, vectors @ forms.swapaxes(1, 2)).real


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def outer(vectors: Complexes) -> Complexes:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def trace(matrices: Complexes) -> Reals:
    return np.einsum("...cc->...", matrices).real


def pool(values: NDArray[_Number], bins: slice) -> NDArray[_Number]:
    """Pool a run of bins into one for each `bins.step`. Pools overlap by half, as Hann bins do."""
    run = values[bins.start : bins.stop]
    if bins.step == 1:
        return run
    # Each pool must hold about as many bins as the rest, or its noise would pass for a source.
    groups = max(len(run) // bins.step, 2)
    halves = np.add.reduceat(run, np.arange(groups) * len(run) // groups) / 2
    halves[[0, -1]] *= 2
    return np.asarray(halves[1:] + halves[:-1], values.dtype)


def pool_means(values: Reals, bins: slice) -> Reals:
    """Return the mean of (bins,) values in each of the pools."""
    return pool(values, bins) / pool(np.ones(len(values)), bins)


def pieces(count: int, size_each: int) -> list[slice]:
    """Split `count` items, of `size_each` numbers, into runs that fit in the cache."""
    step = max(_PIECE // max(size_each, 1), 1)
    return [slice(first, first + step) for first in range(0, count, step)]
