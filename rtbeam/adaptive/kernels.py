"""The loops over every cell of an STFT, whose matrices are too small for BLAS to be worth it."""

import numpy as np

from rtbeam.jit import kernel_compiler
from rtbeam.model.types import Complexes, Reals

kernel = kernel_compiler()


@kernel
def whitened_powers(whitener: Complexes, vectors: Complexes, out: Reals) -> None:
    """Set (bins, frames) `out` to ‖W z‖², for a lower-triangular W in each bin."""
    bins, frames, channels = vectors.shape
    for index in range(bins):
        for frame in range(frames):
            vector, total = vectors[index, frame], 0.0
            for row in range(channels):
                value = whitener[index, row, 0] * vector[0]
                for column in range(1, row + 1):
                    value += whitener[index, row, column] * vector[column]
                total += value.real**2 + value.imag**2
            out[index, frame] = total


@kernel
def masked_sum(spectra: Complexes, mask: Reals, out: Complexes) -> None:
    """Add Σ m x xᴴ over the frames to (bins, channels, channels) `out`, in its precision."""
    bins, frames, channels = spectra.shape
    for index in range(bins):
        for row in range(channels):
            for column in range(row + 1):
                total = 0j
                for frame in range(frames):
                    cell = spectra[index, frame]
                    total += mask[index, frame] * complex(cell[row]) * cell[column].conjugate()
                out[index, row, column] += total
                out[index, column, row] = out[index, row, column].conjugate()


def load_kernels() -> None:
    """Compile them now, and not once a live stream is waiting."""
    single = np.zeros((0, 0, 0), np.complex64)
    whitened_powers(single, single, np.zeros((0, 0), np.float32))
    masked_sum(single, np.zeros((0, 0)), single.astype(complex))
