"""Linear algebra on stacks of small matrices, one for each frequency bin."""

import numpy as np

from rtbeam.model.types import Complexes, Reals

# Work on a large table in pieces of about this many numbers, which stay in the cache.
_PIECE = 1 << 16


def outer_sum(spectra: Complexes) -> Complexes:
    """Map (bins, frames, channels) spectra to (bins, channels, channels) sums of x xᴴ."""
    if spectra.shape[1] < 8 * spectra.shape[2] or spectra.strides[2] != spectra.itemsize:
        return (spectra.mT @ spectra.conj()).astype(complex)
    # With many frames, a product of real and imaginary parts is twice as quick: it copies nothing.
    parts = spectra.view(spectra.real.dtype)
    sums = (parts.mT @ parts).astype(float).view(complex).conj()
    return sums[:, ::2] + 1j * sums[:, 1::2]


def quadratic(forms: Complexes, vectors: Complexes) -> Reals:
    """Return aᴴMa for (bins, channels, channels) forms and (bins, directions, channels) vectors."""
    return np.vecdot(vectors, vectors @ forms.swapaxes(1, 2)).real


def adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)


def outer(vectors: Complexes) -> Complexes:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def trace(matrices: Complexes) -> Reals:
    return np.einsum("...cc->...", matrices).real


def unit(vectors: Complexes) -> Complexes:
    """Scale vectors along the last axis to length 1. Those of no length stay zero."""
    lengths = np.sqrt(np.vecdot(vectors, vectors).real)[..., None]
    return vectors * (1 / np.where(lengths > 0, lengths, np.inf))


def pieces(count: int, size_each: int) -> list[slice]:
    """Split `count` items, of `size_each` numbers, into runs that fit in the cache."""
    step = max(_PIECE // max(size_each, 1), 1)
    return [slice(first, first + step) for first in range(0, count, step)]
