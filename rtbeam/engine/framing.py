"""How a stream is cut into frames and a filter into partitions, and the tables that follow.

Frame j is the `length` input samples that end at (j + 1) · `stride`, and gives the outputs of its
last `stride`. Partition k of a filter is `stride` taps from k · `stride` on, and meets the
subbands of frame j − k. That is uniformly partitioned overlap-save; with one partition, which may
be of any length, it is the plain kind. See Wefers, "Partitioned convolution algorithms for
real-time auralization", 2015, chapters 5 and 6.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from rtbeam.engine.downconversion import Downconversion
from rtbeam.engine.layout import MIX
from rtbeam.engine.transform import bit_reversed
from rtbeam.engine.vectors import LANES
from rtbeam.model.phasors import phasors
from rtbeam.model.types import Indices, Samples

GROWTH = 4
"""Each stride of the short framings over the one before."""

SLACK = 2
"""So many of a framing's first partitions lie within the reach of the framing before it. The rest
need only older frames, and so leave a whole stride in which to do their work."""

_SHORTEST, _LEAST_FOR_THROUGHPUT = 128, 1024


@dataclass(frozen=True)
class Framing:
    """`taps` are the first so many of a filter's, which the partitions hold."""

    channels: int
    is_complex: bool
    output: Downconversion
    length: int
    stride: int
    taps: int
    partitions: int = 1

    @property
    def dtype(self) -> DTypeLike:
        return np.complex64 if self.is_complex else np.float32

    @property
    def reach(self) -> int:
        """How many samples a frame's outputs depend on, through all the partitions."""
        return self.length + (self.partitions - 1) * self.stride

    @property
    def out_length(self) -> int:
        """A frame's length at the output's rate, which is a power of two."""
        return self.length // self.output.factor

    @property
    def points(self) -> int:
        """The size of the forward transform. Real samples go two to a point."""
        return self.out_length // (1 if self.is_complex else 2)

    @property
    def out_points(self) -> int:
        return self.out_length // (1 if self.output.is_complex else 2)

    @cached_property
    def bins(self) -> Indices:
        """The subbands that the output keeps, as bins of `length`, in whole rows."""
        size = self.out_length
        if not self.output.is_complex:
            return np.minimum(np.arange(size // 2 + LANES), size // 2)
        lowest = round(self.output.shift * self.length) - size // 2
        return (lowest + (bit_reversed(size) - lowest) % size) % self.length

    @property
    def rows(self) -> int:
        return len(self.bins) // LANES

    @property
    def weights_shape(self) -> tuple[int, ...]:
        """Of one beam's float32 weights. The last partition is first, to meet the oldest frame."""
        return self.rows, self.partitions * self.channels, 2, LANES

    @cached_property
    def splits(self) -> Samples | None:
        """How the forward transforms make up the kept bins; None if they are those already.

        With D = `factor`, Z_d is the transform of every D-th sample from d on, and
        X[k] = Σ_d w^(kd) Z_d[k], where w = exp(−j2π / length). That costs nothing for the bins that
        are not kept (Sorensen and Burrus, 1993). For real samples, each Z_d holds two such phases,
        which part as (Z[k] + Z*[−k]) / 2 and (Z[k] − Z*[−k]) / 2j.
        """
        factor, bins = self.output.factor, self.bins
        if self.is_complex and factor == 1:
            return None
        turns = phasors(-2 * np.pi / self.length * np.outer(np.arange(factor + 1), bins))
        odd = 1 if self.is_complex else -1j * turns[-1]
        a, b = (bit_reversed(self.points)[side * bins % self.points] for side in (1, -1))
        return _mixes(a, b, turns[:-1] * (1 + odd) / 2, turns[:-1] * (1 - odd) / 2)

    @cached_property
    def joins(self) -> Samples | None:
        """The reverse, for real beams: the bins whose inverse holds two samples in each point."""
        if self.output.is_complex:
            return None
        bins = bit_reversed(self.out_points)
        odd = 1j * phasors(2 * np.pi / self.out_length * bins)
        return _mixes(bins, self.out_points - bins, 1 + odd, 1 - odd)


def framings_for(
    channels: int, is_complex: bool, taps: int, output: Downconversion, short: bool
) -> tuple[Framing, ...]:
    """Return one long framing, which wastes little on overlap; or short ones, whose strides grow.

    Each of those holds all the taps that the ones before it do. So any can stand first, and a
    long block need not be cut into the shortest frames.
    """
    factor = output.factor
    smear = _even(output.index(2 * output.delay))  # The band filter's length, in outputs.
    if not short:
        overlap = _even(output.index(taps - 1)) + smear
        size = _power_of_two(max(4 * overlap, _LEAST_FOR_THROUGHPUT // factor, _SHORTEST))
        stride = (size - overlap) * factor
        return (Framing(channels, is_complex, output, size * factor, stride, taps),)
    size = _power_of_two(max(2 * smear, _SHORTEST))
    stride, framings = (size - smear) // 4 * 2 * factor, []
    while True:
        # A frame has room for one tap more than a stride, which the last partition may use.
        needed = max(-(-(taps - 1) // stride), 1)
        partitions = min(needed, GROWTH * SLACK)
        held = taps if partitions == needed else partitions * stride
        framings += [Framing(channels, is_complex, output, size * factor, stride, held, partitions)]
        if needed <= GROWTH:
            return tuple(framings)
        size, stride = GROWTH * size, GROWTH * stride


def _mixes(*fields: Samples) -> Samples:
    table = np.empty(np.broadcast_shapes(*(each.shape for each in fields)), MIX)
    for name, values in zip(MIX.names or (), fields, strict=True):
        table[name] = values
    return table


def _even(count: int) -> int:
    return count + count % 2


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
