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
    def __init__(self, framing: Framing, planner: Planner) -> None:
        self._framing = framing
        length, output = framing.length, framing.output
        terms, bins = framing.weights_shape[1], framing.bins
        is_halved = not framing.is_complex
        self._padded = aligned((terms, length), framing.dtype)
        self._spectra = aligned((terms, length // 2 + 1 if is_halved else length), np.complex64)
        self._plan = planner(self._padded, self._spectra)
        self._gains = (scipy.fft.fft(output.band_filter, length)[bins] / length).astype("F")
        # A real filter's response at −f is the conjugate of that at f.
        self._bins = np.where(is_halved & (bins > length // 2), bins - length, bins)

    def __call__(self, filters: Samples) -> Samples:
        framing = self._framing
        starts = range(0, framing.partitions * framing.stride, framing.stride)
        places = self._padded.reshape(framing.partitions, framing.channels, -1)[::-1]
        for place, start, stop in zip(places, starts, [*starts[1:], framing.taps], strict=True):
            place[:, : stop - start] = filters[start:stop].T
        self._plan()
        weights = aligned(framing.weights_shape, zeroed=False)
        _lay_out(self._spectra, self._bins, self._gains, weights)
        return weights


@kernel_compiler(vectors)
def _lay_out(spectra: Complexes, bins: Indices, gains: Complexes, weights: Samples) -> None:
    """Put the `bins` of (terms, length) spectra, times `gains`, into (rows, terms, 2, LANES).

    A negative bin stands for the conjugate of the positive one.
    """
    for term in range(len(spectra)):
        for row in range(len(weights)):
            for lane in range(LANES):
                index = row * LANES + lane
                value = spectra[term, abs(bins[index])]
                weight = gains[index] * (value.conjugate() if bins[index] < 0 else value)
                weights[row, term, 0, lane], weights[row, term, 1, lane] = weight.real, weight.imag
