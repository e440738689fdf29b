"""The innermost steps of the kernels. Each takes addresses and strides in bytes.

They work on rows of `LANES` complex numbers, the real parts and then the imaginary ones, which is
one cache line. A transform has a channel or a beam in each lane, and a weighted sum a subband.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rtbeam.engine.vectors import LANES, VECTOR_BYTES, Integer, Total, Vector, has_avx512, inlined

ROW_BYTES = 2 * VECTOR_BYTES

# The sums of one tile. They fill the registers, and are enough to keep the multipliers busy.
TILE_FRAMES = 6
TILE_BEAMS, LONE_FRAME_BEAMS = (2, 8) if has_avx512() else (1, 4)

# Weights are read in bursts, which the processor's own prefetcher does not follow.
_WEIGHTS_AHEAD = 1024


@dataclass(frozen=True)
class _Row:
    real: Vector
    imag: Vector

    @classmethod
    def at(cls, address: Integer) -> _Row:
        return cls(address.load(), (address + VECTOR_BYTES).load())

    @classmethod
    def of_number(cls, address: Integer) -> _Row:
        """One complex64 in every lane."""
        return cls(address.load_everywhere(), (address + 4).load_everywhere())

    def store(self, address: Integer) -> None:
        address.store(self.real)
        (address + VECTOR_BYTES).store(self.imag)

    def __add__(self, other: _Row) -> _Row:
        return _Row(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: _Row) -> _Row:
        return _Row(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: _Row) -> _Row:
        return _Row(
            (self.real * other.real).plus_product(-self.imag, other.imag),
            (self.imag * other.real).plus_product(self.real, other.imag),
        )

    def conj(self) -> _Row:
        return _Row(self.real, -self.imag)

    def times_j(self) -> _Row:
        return _Row(-self.imag, self.real)


def _in_halves(*indices: int) -> list[int]:
    """Apply a shuffle of two sets of four floats to each half of two vectors."""
    return [index % 4 + index // 4 * LANES + half for half in (0, 4) for index in indices]


@inlined
def copy_float(source: Integer, target: Integer) -> None:
    target.store(source.load(1))


@inlined
def copy_vector(source: Integer, target: Integer) -> None:
    target.store(source.load())


@inlined
def clear_vector(target: Integer) -> None:
    target.store(Total.zero(target.builder, LANES).get())


@inlined
def unzip(source: Integer, target: Integer) -> None:
    """Make a row of complex64 numbers."""
    a, b, c, d = ((source + 16 * quarter).load(4) for quarter in range(4))
    # Loaded in this order, no number has to cross the middle of a vector, which is slow.
    parts = (a.beside(c).pick(_in_halves(n, n + 2, n + 4, n + 6), b.beside(d)) for n in range(2))
    _Row(*parts).store(target)


@inlined
def zip_row(source: Integer, target: Integer) -> None:
    """Make complex64 numbers of a row."""
    order = (lane + part for lane in range(LANES) for part in (0, LANES))
    target.store(source.load(2 * LANES).pick(order))


def _butterfly(rows: Sequence[_Row]) -> list[_Row]:
    """The transform of two or four rows, with its bins in bit-reversed order."""
    if len(rows) == 2:
        return [rows[0] + rows[1], rows[0] - rows[1]]
    (a, c), (b, d) = _butterfly(rows[::2]), _butterfly(rows[1::2])
    return [*_butterfly([a, b]), *_butterfly([c, d.times_j()])[::-1]]


def first_pass(radix: int) -> Any:
    """The butterflies that need no twiddle factors, from a ring of samples into `radix` runs.

    Point n has its real parts at `start` + n · `step`, and its imaginary ones `apart` from them.
    """

    def emit(
        ring: Integer,
        mask: Integer,
        start: Integer,
        step: Integer,
        apart: Integer,
        rows: Integer,
        run: Integer,
    ) -> None:
        with run.loop() as row:
            points = [run * index + row for index in range(radix)]
            reals = [start + point * step for point in points]
            loaded = [_Row(*((ring + (n & mask)).load() for n in (at, at + apart))) for at in reals]
            for point, result in zip(points, _butterfly(loaded), strict=True):
                result.store(rows + point * ROW_BYTES)

    return inlined(emit)


@inlined
def radix_2(rows: Integer, run: Integer) -> None:
    """The sums and differences of two runs of rows."""
    with run.loop() as row:
        places = rows + row * ROW_BYTES, rows + (run + row) * ROW_BYTES
        for place, result in zip(places, _butterfly([*map(_Row.at, places)]), strict=True):
            result.store(place)


def radix_4(inverse: bool) -> Any:
    """Butterflies between four runs of rows, which share three twiddle factors.

    They keep the multipliers busy and leave the memory idle, so each fetches a line for later.
    """

    def emit(rows: Integer, run: Integer, twiddles: Integer, ahead: Integer, step: Integer) -> None:
        u1, u2, u3 = (_Row.of_number(twiddles + 8 * index) for index in range(3))
        with run.loop() as row:
            (ahead + row * step).prefetch()
            places = [rows + (run * index + row) * ROW_BYTES for index in range(4)]
            a, b, c, d = map(_Row.at, places)
            if inverse:
                a, b, c, d = a + b, a - b, c + d, (c - d).times_j()
                results = [a + c, (b + d) * u1.conj(), (a - c) * u2.conj(), (b - d) * u3.conj()]
            else:
                results = _butterfly([a, b * u1, c * u2, d * u3])
            for place, result in zip(places, results, strict=True):
                result.store(place)

    return inlined(emit)


def mix(adds: bool) -> Any:
    """Store, or add, α·rows[a] + β·conj(rows[b]). `entry` holds a, b, α and β."""

    def emit(rows: Integer, entry: Integer, target: Integer) -> None:
        a, b = (_Row.at(rows + (entry + at).load_integer() * ROW_BYTES) for at in (0, 8))
        total = a * _Row.of_number(entry + 16) + b.conj() * _Row.of_number(entry + 24)
        (total + _Row.at(target) if adds else total).store(target)

    return inlined(emit)


@inlined
def transpose(source: Integer, target: Integer) -> None:
    """Transpose a square of `LANES` rows. Each shuffle is one instruction of AVX2."""
    half = LANES // 2
    zips = _in_halves(0, 4, 1, 5), _in_halves(2, 6, 3, 7)
    pairs = _in_halves(0, 1, 4, 5), _in_halves(2, 3, 6, 7)
    for part in (0, VECTOR_BYTES):
        for column in (0, half):
            start = source + (part + 4 * column)
            halves = [(start + row * ROW_BYTES).load(half) for row in range(LANES)]
            a, b, c, d = (halves[row].beside(halves[row + half]) for row in range(half))
            rows = [a.pick(z, b).pick(pair, c.pick(z, d)) for z in zips for pair in pairs]
            for row, vector in enumerate(rows, start=column):
                (target + (row * ROW_BYTES + part)).store(vector)


def weighted_sums(beams: int, frames: int) -> Any:
    """sums[f, b] = Σ_k Σ_c weights[b][k, c] · spectra[slots[f + k], c], for one row of subbands.

    As in a matrix product, each value that is loaded serves several sums, which stay in registers.
    `voices` holds the address of each beam's weights. Lines from `ahead` are fetched for later.
    """

    def emit(
        voices: Integer,
        offset: Integer,
        spectra: Integer,
        slots: Integer,
        partitions: Integer,
        channels: Integer,
        sums: Integer,
        frame_bytes: Integer,
        ahead: Integer,
    ) -> None:
        cells = [(frame, beam) for frame in range(frames) for beam in range(beams)]
        # A whole row is one register of AVX-512, and elsewhere LLVM takes it apart again.
        totals = {cell: Total.zero(sums.builder, 2 * LANES) for cell in cells}
        starts = [(voices + 8 * beam).load_integer() + offset for beam in range(beams)]
        with partitions.loop() as partition:
            inputs = [
                spectra + (slots + (partition + frame) * 8).load_integer()
                for frame in range(frames)
            ]
            with channels.loop() as channel:
                weights = [each + (partition * channels + channel) * ROW_BYTES for each in starts]
                if frames > 1:
                    for line in (
                        ahead + channel * ROW_BYTES,
                        *(w + _WEIGHTS_AHEAD for w in weights),
                    ):
                        line.prefetch()
                for (frame, beam), total in totals.items():
                    w, x = _Row.at(weights[beam]), _Row.at(inputs[frame] + channel * ROW_BYTES)
                    total.add_product(w.real.beside(w.imag), x.real.beside(x.real))
                    total.add_product((-w.imag).beside(w.real), x.imag.beside(x.imag))
        for (frame, beam), total in totals.items():
            (sums + frame_bytes * frame + beam * ROW_BYTES).store(total.get())

    return inlined(emit)
