"""The latest input samples, in a ring, with each group of channels kept together."""

import numpy as np
from numba import carray

from rtbeam.engine import layout, tiles, vectors
from rtbeam.engine.buffers import aligned
from rtbeam.engine.tiles import ROW_BYTES, clear_vector, copy_float, copy_vector, unzip
from rtbeam.engine.vectors import LANES, VECTOR_BYTES, pointer_to
from rtbeam.jit import kernel_compiler
from rtbeam.model.counts import is_counts
from rtbeam.model.types import Samples

LARGEST_SAMPLE = 1e24
"""Anything larger could overflow float32 inside a transform, so it counts as infinite."""

_LARGEST_BITS = int(np.float32(LARGEST_SAMPLE).view(np.int32))
_PIECE = 64  # So many samples stay in the nearest cache between being checked and being copied.

kernel = kernel_compiler(layout, tiles, vectors)


class History:
    """Sample t is kept in place t modulo a power of two. Those before the first are silence.

    held: how many samples have come since it was cleared.
    replaced: how many values have been read as zero, as they were not finite.
    """

    def __init__(self, channels: int, is_complex: bool, least_samples: int) -> None:
        samples, parts = 1 << (least_samples - 1).bit_length(), 1 + is_complex
        self.groups = -(-channels // LANES)
        # Groups that lay a power of two apart would all compete for the same few cache sets.
        self._ring = aligned((self.groups, samples + 2 * LANES, parts, LANES))
        self.scratch_shape = _PIECE, channels, parts  # Each thread that gathers needs its own.
        self._scratch = aligned(self.scratch_shape)
        self.layout = layout.layout_of(
            channels=channels,
            is_real=not is_complex,
            ring=self._ring,
            ring_samples=samples,
            ring_bytes=self._ring[0].nbytes,
            scratch=self._scratch,
        )
        self.held = self.replaced = 0

    def clear(self) -> None:
        self._ring.fill(0)
        self.held = 0

    def append(self, block: Samples) -> None:
        """Take C-contiguous samples, as floats or as counts."""
        self.replaced += self.put(block, self.held)
        self.held += len(block)

    def put(self, block: Samples, first: int) -> int:
        """Store samples from number `first` on, and return how many values were not usable."""
        return gather(self.layout, block.ctypes.data, len(block), count_bits(block), first)


def count_bits(block: Samples) -> int:
    """Return the width of a block's counts, or 0 if it holds floats."""
    return 8 * block.dtype[0].itemsize if is_counts(block) else 0


@kernel
def gather(layouts: Samples, source: int, count: int, bits: int, held: int) -> int:
    """Add samples to the ring, after those `held`. Return how many values were not usable."""
    at, replaced = layouts[0], 0
    parts = 1 if at.is_real else 2
    width, last = at.channels * parts, at.ring_samples - 1
    for first in range(held, held + count, _PIECE):
        times = range(first, min(first + _PIECE, held + count))
        size, stored, floats = len(times) * width, pointer_to(source), at.scratch
        scratch = carray(pointer_to(floats), size, np.float32)
        if bits == 8:
            _scale(carray(stored, size, np.int8), 2.0**-7, scratch)
        elif bits == 16:
            _scale(carray(stored, size, np.int16), 2.0**-15, scratch)
        elif bits == 32:
            _scale(carray(stored, size, np.int32), 2.0**-31, scratch)
        elif all_usable(carray(stored, size, np.int32)):
            floats = source
        else:
            values, usable = (
                carray(stored, size, np.int32),
                carray(pointer_to(floats), size, np.int32),
            )
            replaced += _keep_usable(values, parts, usable)
        source += size * (bits or 32) // 8
        for channel in range(0, at.channels, LANES):
            ring, lanes = at.ring + channel // LANES * at.ring_bytes, at.channels - channel
            here = floats + 4 * parts * channel
            for time in times:
                there = ring + (time & last) * parts * VECTOR_BYTES
                if lanes < LANES:
                    for lane in range(lanes):
                        copy_float(here + 4 * parts * lane, there + 4 * lane)
                        if parts == 2:
                            copy_float(here + 8 * lane + 4, there + 4 * lane + VECTOR_BYTES)
                elif parts == 1:
                    copy_vector(here, there)
                else:
                    unzip(here, there)
                here += 4 * width
    return replaced


@kernel
def pad(layouts: Samples, held: int, stop: int) -> None:
    """Put silence in the ring after the samples `held`, for a frame that is only part filled."""
    at = layouts[0]
    size = VECTOR_BYTES if at.is_real else ROW_BYTES
    for group in range(-(-at.channels // LANES)):
        ring, mask = at.ring + group * at.ring_bytes, at.ring_samples * size - 1
        for place in range(held * size, stop * size, VECTOR_BYTES):
            clear_vector(ring + (place & mask))


@kernel
def all_usable(bits: Samples) -> bool:
    """Whether the float32 values with these int32 bit patterns are finite and not huge."""
    largest = np.int32(0)
    for index in range(len(bits)):
        largest = max(largest, np.int32(bits[index] & 0x7FFFFFFF))
    return bool(largest <= _LARGEST_BITS)


@kernel
def _keep_usable(bits: Samples, parts: int, usable: Samples) -> int:
    replaced = 0
    for first in range(0, len(bits), parts):
        is_usable = all_usable(bits[first : first + parts])
        replaced += not is_usable
        for index in range(first, first + parts):
            usable[index] = bits[index] if is_usable else 0
    return replaced


@kernel
def _scale(counts: Samples, step: float, floats: Samples) -> None:
    for index in range(len(counts)):
        floats[index] = np.float32(counts[index]) * np.float32(step)
