"""Overlap-save on a batch of frames: FFT, weighted sum over the channels, inverse FFT."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
        size = max(1 << (overlaps * (taps - 1) - 1).bit_length(), 64 if short else 1024)
        return cls(channels, taps, size, is_complex)

    @property
    def weight_bytes(self) -> int:
        """The size of one beam's weights."""
        return 8 * self.size * self.channels

    @property
    def dtype(self) -> DTypeLike:
        return np.complex64 if self.is_complex else np.float32

    @cached_property
    def hop(self) -> int:
        """The samples of one transform that wrap-around leaves untouched, in whole tiles."""
        return (self.size - self.taps + 1) // GROUP * GROUP

    @cached_property
    def stride(self) -> int:
        """The output samples that a frame gives. Real frames go two to a transform."""
        return self.hop if self.is_complex else 2 * self.hop

    @cached_property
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


class Input(NamedTuple):
    """The samples held over, then a new block. Only the frames that straddle both are copied."""

    head: Samples
    body: Samples
    body_start: int


class Workspace:
    """One thread's buffers and plans, for up to `batch` frames at a time."""

    def __init__(self, framing: Framing, batch: int, planner: Planner) -> None:
        self._size, self._hop, self._paired = framing.size, framing.hop, not framing.is_complex
        self._channels = framing.channels
        self._planner = planner
        self._stages: dict[tuple[int, int, bool], tuple[Samples, Samples, Plan]] = {}
        length = framing.size + _ROW_PADDING
        self._waves = aligned((batch * max(framing.channels, GROUP), length), np.complex64)
        self._spectra = aligned((batch * framing.channels, length), np.complex64)
        self._sums = aligned((batch * GROUP, length), np.complex64)
        self._analysed = self._spectra[:0]

    def analyse(self, samples: Input, start: int, frames: int) -> None:
        """Split the frames from `start` on into subbands."""
        waves, self._analysed, transform = self._stage(frames, self._channels, inverse=False)
        kernels.gather(*samples, start, self._hop, self._size, self._paired, waves)
        transform()

    def synthesise(self, weights: Samples, out: Samples, first_column: int) -> None:
        """Form up to `GROUP` beams from the analysed frames, into columns of `out`."""
        sums, waves, transform = self._stage(len(self._analysed), weights.shape[1], inverse=True)
        kernels.weigh_and_sum(weights, self._analysed, sums)
        transform()
        kernels.scatter(waves, self._hop, self._paired, out.view(np.float32), first_column)

    def _stage(self, frames: int, columns: int, inverse: bool) -> tuple[Samples, Samples, Plan]:
        """Return a transform's source and target, as (frames, columns, length), and its plan."""
        if (key := (frames, columns, inverse)) not in self._stages:
            buffers = (self._sums, self._waves) if inverse else (self._waves, self._spectra)
            source, target = (buffer[: frames * columns] for buffer in buffers)
            plan = self._planner(source[:, : self._size], target[:, : self._size], inverse)
            shape = (frames, columns, -1)
            self._stages[key] = source.reshape(shape), target.reshape(shape), plan
        return self._stages[key]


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
