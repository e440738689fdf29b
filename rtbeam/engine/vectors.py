"""Just enough of LLVM's vector types to write a loop's innermost step as plain arithmetic.

LLVM lowers them to AVX-512, AVX2 or NEON. The operators here run once, while a kernel is compiled,
and each emits its instruction.

This leans on Numba's internals, so pyproject.toml admits only the versions that were tested.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

LANES = 8
VECTOR_BYTES = 4 * LANES


def has_avx512() -> bool:
    """Ask Numba rather than the processor, since its settings can hold it to an older one."""
    _, _, features = cpu_target.target_context.codegen().magic_tuple()
    return "+avx512f" in features


@dataclass(frozen=True)
class _Value:
    builder: ir.IRBuilder
    value: ir.Value

    def _new(self, value: ir.Value) -> Self:
        return type(self)(self.builder, value)

    def _call(self, name: str, result: ir.Type, *values: ir.Value) -> ir.Value:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, name)
        return self.builder.call(function, values)


class Vector(_Value):
    """A few floats, which the operators treat alike."""

    def __add__(self, other: Vector) -> Vector:
        return self._new(self.builder.fadd(self.value, other.value))

    def __sub__(self, other: Vector) -> Vector:
        return self._new(self.builder.fsub(self.value, other.value))

    def __mul__(self, other: Vector) -> Vector:
        return self._new(self.builder.fmul(self.value, other.value))

    def __neg__(self) -> Vector:
        return self._new(self.builder.fneg(self.value))

    def plus_product(self, first: Vector, second: Vector) -> Vector:
        """One fused multiply-add, where the processor has them."""
        kind, values = self.value.type, (first.value, second.value, self.value)
        return self._new(self._call(f"llvm.fmuladd.v{kind.count}f32", kind, *values))

    def pick(self, indices: Iterable[int], other: Vector | None = None) -> Vector:
        """Gather floats by index from this vector, followed by `other`."""
        listed = list(indices)
        mask = ir.VectorType(ir.IntType(32), len(listed))(listed)
        return self._new(self.builder.shuffle_vector(self.value, (other or self).value, mask))

    def beside(self, other: Vector) -> Vector:
        return self.pick(range(2 * self.value.type.count), other)


@dataclass(frozen=True)
class Integer(_Value):
    """A count, or an address in bytes. A constant `offset` is kept apart, as it costs nothing."""

    offset: int = 0

    def __add__(self, other: Integer | int) -> Integer:
        if isinstance(other, int):
            return replace(self, offset=self.offset + other)
        value = self.builder.add(self.value, other.value)
        return replace(self, value=value, offset=self.offset + other.offset)

    def __mul__(self, other: Integer | int) -> Integer:
        factor = self.value.type(other) if isinstance(other, int) else other._whole()
        return self._new(self.builder.mul(self._whole(), factor))

    def __and__(self, other: Integer) -> Integer:
        return self._new(self.builder.and_(self._whole(), other._whole()))

    @contextmanager
    def loop(self) -> Iterator[Integer]:
        """Emit a loop that runs this many times, and give its index."""
        with cgutils.for_range(self.builder, self._whole()) as loop:
            yield self._new(loop.index)

    def load(self, floats: int = LANES) -> Vector:
        return Vector(self.builder, self._load(ir.VectorType(ir.FloatType(), floats)))

    def load_everywhere(self) -> Vector:
        """Load one float into every lane."""
        return self.load(1).pick([0] * LANES)

    def load_integer(self) -> Integer:
        return self._new(self._load(self.value.type))

    def store(self, vector: Vector) -> None:
        self.builder.store(vector.value, self._pointer(vector.value.type), align=4)

    def prefetch(self) -> None:
        """Ask for this line to be brought into the cache. No address can fault."""
        for_reading, keep, data = map(ir.IntType(32), (0, 2, 1))
        line = self._pointer(ir.IntType(8))
        self._call("llvm.prefetch.p0", ir.VoidType(), line, for_reading, keep, data)

    def _load(self, kind: ir.Type) -> ir.Value:
        return self.builder.load(self._pointer(kind), align=4)

    def _pointer(self, kind: ir.Type) -> ir.Value:
        start = self.builder.inttoptr(self.value, ir.IntType(8).as_pointer())
        address = self.builder.gep(start, [self.value.type(self.offset)])
        return self.builder.bitcast(address, kind.as_pointer())

    def _whole(self) -> ir.Value:
        return self.builder.add(self.value, self.value.type(self.offset))


class Total(_Value):
    """A sum of products that lasts through a loop. LLVM keeps it in registers."""

    @classmethod
    def zero(cls, builder: ir.IRBuilder, floats: int) -> Total:
        zeros = ir.VectorType(ir.FloatType(), floats)(None)
        return cls(builder, cgutils.alloca_once_value(builder, zeros))

    def get(self) -> Vector:
        return Vector(self.builder, self.builder.load(self.value))

    def add_product(self, first: Vector, second: Vector) -> None:
        self.builder.store(self.get().plus_product(first, second).value, self.value)


def inlined(emit: Callable[..., None]) -> Any:
    """Make `emit(*integers)` callable from a kernel, which gets its instructions in line."""
    integers = types.StarArgTuple([types.intp] * len(inspect.signature(emit).parameters))

    @intrinsic
    def call(_typing: Any, *_integers: Any) -> Any:
        def generate(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> None:
            emit(*(Integer(builder, each) for each in cgutils.unpack_tuple(builder, values[0])))

        return types.void(integers), generate

    return call


def _pointer_to(_typing: Any, _address: Any) -> Any:
    """Let `numba.carray` make an array of the memory at an address."""

    def generate(_context: Any, builder: ir.IRBuilder, _signature: Any, values: Any) -> ir.Value:
        return builder.inttoptr(values[0], cgutils.voidptr_t)

    return types.voidptr(types.intp), generate


pointer_to: Any = intrinsic(_pointer_to)
