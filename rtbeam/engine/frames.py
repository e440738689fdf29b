"""Overlap-save on a batch of frames: FFT, weighted sum over the channels, inverse FFT."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from rtbeam.engine import kernels
from rtbeam.engine.fft import Plan, Planner
from rtbeam.engine.tiles import LANES
from rtbeam.model.types import Samples

GROUP = 8
"""Beams are finished this many at a time: one cache line of output, while they are still hot."""

_CACHE_LINE = 64
# Rows a power of two apart would all compete for the same few cache sets.
_ROW_PADDING = 8


@dataclass(frozen=True)
class Framing:
    """How a stream is cut up. A frame is one complex transform of `size` for each channel."""

    channels: int
    taps: int
    size: int
    is_complex: bool

    @classmethod
    def chosen(cls, channels: int, taps: int, is_complex: bool, short: bool) -> "Framing":
        """Long transforms waste less on overlap; short ones stay in cache and fill sooner."""
        overlaps = 2 if short else 4
        size = max(1 << (overlaps * (taps - 1) - 1).bit_length(), 64 if short else 512)
        return cls(channels, taps, size, is_complex)

    @property
    def weight_bytes(self) -> int:
        """The size of one beam's weights."""
        return 8 * self.size * self.channels

    @property
    def dtype(self) -> DTypeLike:
        return np.complex64 if self.is_complex else np.float32

    @property
    def hop(self) -> int:
        """The samples of one transform that wrap-around leaves untouched, in whole tiles."""
        return (self.size - self.taps + 1) // GROUP * GROUP

    @property
    def stride(self) -> int:
        """The output samples that a frame gives. Real frames go two to a transform."""
        return self.hop if self.is_complex else 2 * self.hop

    @property
    def span(self) -> int:
        """The input samples that a frame reads."""
        return self.size - self.hop + self.stride

    def weights(self, filters: Samples) -> Samples:
        """Turn (taps, channels) filters into the kernel's weights for one beam."""
        # Wrapping the taps round to the end puts a frame's good samples at its start.
        padded = np.zeros((self.channels, self.size), dtype=np.complex128)
        padded[:, np.arange(1 - self.taps, 1)] = filters.T
        spectra = scipy.fft.fft(padded, norm="forward", overwrite_x=True)
        weights = self.silent_weights(1)
        weights[:, 0] = spectra.reshape(self.channels, -1, LANES).swapaxes(0, 1)
        return weights

    def silent_weights(self, beams: int) -> Samples:
        weights = aligned((self.size // LANES, beams, self.channels, LANES), np.complex64)
        weights.fill(0)
        return weights


@dataclass(frozen=True)
class Input:
    """The samples held over, then a new block. Only the frames that straddle both are copied."""

    head: Samples
    body: Samples
    body_start: int


class Workspace:
    """One thread's buffers and plans, for up to `batch` frames at a time."""

    def __init__(self, framing: Framing, batch: int, planner: Planner) -> None:
        self._framing = framing
        self._planner = planner
        self._plans: dict[tuple[int, bool], Plan] = {}
        self._frames = 0
        length = framing.size + _ROW_PADDING
        self._waves = aligned((batch * max(framing.channels, GROUP), length), np.complex64)
        self._spectra = aligned((batch * framing.channels, length), np.complex64)
        self._sums = aligned((batch * GROUP, length), np.complex64)

    def analyse(self, samples: Input, start: int, frames: int) -> None:
        """Split the frames from `start` on into subbands."""
        framing = self._framing
        self._frames = frames
        kernels.gather(
            samples.head,
            samples.body,
            samples.body_start,
            start,
            framing.hop,
            framing.size,
            not framing.is_complex,
            self._rows(self._waves, framing.channels),
        )
        self._transform(frames * framing.channels, inverse=False)

    def synthesise(self, weights: Samples, out: Samples, first_column: int) -> None:
        """Form up to `GROUP` beams from the analysed frames, into columns of `out`."""
        framing, beams = self._framing, weights.shape[1]
        spectra = self._rows(self._spectra, framing.channels)
        kernels.weigh_and_sum(weights, spectra, self._rows(self._sums, beams))
        self._transform(self._frames * beams, inverse=True)
        waves = self._rows(self._waves, beams)
        kernels.scatter(
            waves, framing.hop, not framing.is_complex, out.view(np.float32), first_column
        )

    def _rows(self, buffer: Samples, columns: int) -> Samples:
        return buffer[: self._frames * columns].reshape(self._frames, columns, -1)

    def _transform(self, rows: int, *, inverse: bool) -> None:
        if (rows, inverse) not in self._plans:
            source, target = (self._sums, self._waves) if inverse else (self._waves, self._spectra)
            used = np.s_[:rows, : self._framing.size]
            self._plans[rows, inverse] = self._planner(source[used], target[used], inverse)
        self._plans[rows, inverse]()


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Samples:
    """Return an unfilled array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(size + _CACHE_LINE, dtype=np.uint8)
    offset = -memory.ctypes.data % _CACHE_LINE
    return memory[offset : offset + size].view(dtype).reshape(shape)


def read_only(samples: Samples, dtype: DTypeLike = np.float32) -> Samples:
    """Return a view for a kernel, which Numba would otherwise compile once for each access mode."""
    view = samples.view(dtype)
    view.flags.writeable = False
    return view
