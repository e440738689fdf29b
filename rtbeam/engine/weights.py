"""From a beam's filters to its subband weights, laid out as the kernels read them."""

import math
import threading
from collections.abc import Sequence

import numpy as np
import scipy.fft

from rtbeam.engine import vectors
from rtbeam.engine.buffers import aligned
from rtbeam.engine.fft import Planner
from rtbeam.engine.framing import Framing
from rtbeam.engine.vectors import LANES
from rtbeam.jit import kernel_compiler
from rtbeam.model.types import Complexes, Indices, Samples

_BUFFER_BYTES = 256 << 10


class Weights:
    """One beam's, for each framing. They never change, so the kernels are given only addresses."""

    def __init__(self, arrays: Sequence[Samples]) -> None:
        self._arrays = arrays
        self.addresses = [array.ctypes.data for array in arrays]


class Voices:
    """The weights that are heard at one time: each column's, and then those that are fading in.

    addresses: (framings, voices), for the kernels.
    """

    def __init__(self, weights: tuple[Weights, ...]) -> None:
        self.weights = weights
        self.addresses = list(np.array([each.addresses for each in weights], np.intp).T.copy())


def weight_bytes(framings: Sequence[Framing]) -> int:
    """Return the size of one beam's weights."""
    return 4 * sum(math.prod(framing.weights_shape) for framing in framings)


class WeightMaker:
    """Turns (taps, channels) filters into `Weights`, for any thread."""

    def __init__(self, framings: Sequence[Framing], planner: Planner) -> None:
        self._transforms = [_PartitionTransform(framing, planner) for framing in framings]
        self._lock = threading.Lock()
        self.silence = Weights([aligned(framing.weights_shape) for framing in framings])

    def __call__(self, filters: Samples) -> Weights:
        if not filters.any():
            return self.silence
        with self._lock:
            return Weights([transform(filters) for transform in self._transforms])


class _PartitionTransform:
    """Takes a few channels at a time, so that its buffers are small and stay in the cache."""

    def __init__(self, framing: Framing, planner: Planner) -> None:
        self._framing = framing
        length, bins, is_halved = framing.length, framing.bins, not framing.is_complex
        count = max(min(_BUFFER_BYTES // (8 * length), framing.weights_shape[1]), 1)
        self._padded = aligned((count, length), framing.dtype)
        self._spectra = aligned((count, length // 2 + 1 if is_halved else length), np.complex64)
        self._plan = planner(self._padded, self._spectra)
        gains = scipy.fft.fft(framing.output.band_filter, length)[bins] / length
        self._gains = gains.astype(np.complex64)
        # A real filter's response at −f is the conjugate of that at f.
        self._bins = np.where(is_halved & (bins > length // 2), bins - length, bins)

    def __call__(self, filters: Samples) -> Samples:
        framing, count = self._framing, len(self._padded)
        starts = range(0, framing.partitions * framing.stride, framing.stride)
        longest = max(framing.taps - starts[-1], framing.stride if starts[-1] else 0)
        parts = np.zeros((framing.partitions, framing.channels, longest), framing.dtype)
        for part, start, stop in zip(parts[::-1], starts, [*starts[1:], framing.taps], strict=True):
            part[:, : stop - start] = filters[start:stop].T
        terms, weights = parts.reshape(-1, longest), aligned(framing.weights_shape, zeroed=False)
        for first in range(0, len(terms), count):
            some = terms[first : first + count]
            self._padded[: len(some), :longest] = some
            self._plan()
            _lay_out(self._spectra[: len(some)], self._bins, self._gains, weights, first)
        return weights


@kernel_compiler(vectors)
def _lay_out(
    spectra: Complexes, bins: Indices, gains: Complexes, weights: Samples, first: int
) -> None:
    """Put the `bins` of (terms, length) spectra, times `gains`, into (rows, terms, 2, LANES).

    A negative bin stands for the conjugate of the positive one.
    """
    for index in range(len(bins)):
        gain, place = gains[index], np.uint64(abs(bins[index]))
        sign = np.float32(-1 if bins[index] < 0 else 1)
        target = weights[index // LANES, first:, :, index % LANES]
        for term in range(len(spectra)):
            real, imag = spectra[term, place].real, sign * spectra[term, place].imag
            target[term, 0] = gain.real * real - gain.imag * imag
            target[term, 1] = gain.real * imag + gain.imag * real
