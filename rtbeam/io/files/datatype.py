"""Sample types, by their SigMF names, and packed 24-bit. Integers span -1 to 1."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.model.counts import counts_type, is_counts
from rtbeam.model.types import Samples

_NAME = re.compile(r"([rc]?)(f|i|u|s|float|int|uint)(8|16|24|32|64)(?:_?(le|be))?")
_WIDTHS = {"f": (32, 64), "i": (8, 16, 24, 32), "u": (8, 16, 32)}


@dataclass(frozen=True)
class Datatype:
    """`kind` is "f", "i" or "u", and `bits` counts one of a complex sample's two parts."""

    kind: str
    bits: int
    is_complex: bool = False
    order: str = "<"

    @classmethod
    def parse(cls, name: str, is_complex: bool = False) -> Self:
        """Read a name such as "ci16_le". `is_complex` serves one such as "int16"."""
        if match := _NAME.fullmatch(name.strip().lower()):
            prefix, kind, bits = match[1], match[2][0].replace("s", "i"), int(match[3])
            if bits in _WIDTHS[kind]:
                order = ">" if match[4] == "be" else "<"
                return cls(kind, bits, prefix == "c" if prefix else is_complex, order)
        raise RtbeamError(
            f"{name!r} is not a sample type. Write r (real) or c (complex); then f32, f64, i16, "
            "i24, i32, u16 or u32 with _le or _be, or else i8 or u8. For example: cf32_le, ri16_le."
        )

    @classmethod
    def of(cls, dtype: np.dtype[Any], name: str) -> Self:
        """Describe the NumPy type of the array `name`."""
        is_complex = dtype.kind == "c"
        bits = 8 * dtype.itemsize // (1 + is_complex)
        if dtype.kind not in "fciu" or bits > 64:
            raise RtbeamError(f"{name} holds {dtype}, but samples must be plain numbers.")
        order = ">" if dtype.str[0] == ">" else "<"
        return cls("f" if is_complex else dtype.kind, bits, is_complex, order)

    def __str__(self) -> str:
        ending = "" if self.bits == 8 else {"<": "_le", ">": "_be"}[self.order]
        return f"{'c' if self.is_complex else 'r'}{self.kind}{self.bits}{ending}"

    @property
    def sample_bytes(self) -> int:
        return self.bits // 8 * (1 + self.is_complex)

    @property
    def part(self) -> np.dtype[Any]:
        """The NumPy type that holds one real number."""
        return np.dtype(f"{self.order}{self.kind}{4 if self.bits == 24 else self.bits // 8}")

    @property
    def is_scaled(self) -> bool:
        """No converter has 64 bits: such integers are plain numbers."""
        return self.kind != "f" and self.bits < 64

    @property
    def in_memory(self) -> np.dtype[Any]:
        """The type of its samples in a block: counts, float32 or complex64."""
        if self.is_scaled:
            return counts_type(f"i{self.part.itemsize}", self.is_complex)
        return np.dtype(np.complex64 if self.is_complex else np.float32)

    def decode(self, content: NDArray[np.uint8]) -> Samples:
        """Map bytes to a flat array of samples, which may share their memory."""
        stored = self._unpack(content) if self.bits == 24 else content.view(self.part)
        return self.native(stored).view(self.in_memory)

    def native(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Map stored real numbers to the parts of samples: signed integers, or float32."""
        if not self.is_scaled:
            with np.errstate(over="ignore", invalid="ignore"):
                return stored.astype(np.float32, copy=False)
        if self.kind == "u":
            stored = stored ^ (1 << self.bits - 1)
        return stored.astype(f"i{stored.itemsize}", copy=False)

    def encode(self, samples: Samples) -> NDArray[np.uint8]:
        """Map finite floats to interleaved bytes. Integers saturate."""
        parts = real_parts(samples)
        if self.kind != "f":
            full_scale, exact = 2.0 ** (self.bits - 1), np.float32 if self.bits <= 24 else float
            parts = np.multiply(parts.clip(-1, 1), full_scale, dtype=exact)
            np.minimum(np.rint(parts, out=parts), full_scale - 1, out=parts)
            if self.kind == "u":
                parts += full_scale
        content = parts.astype(self.part, copy=False).view(np.uint8)
        if self.bits == 24:
            padded, packed = content.reshape(-1, 4), np.empty((len(parts), 3), np.uint8)
            for byte in range(3):
                packed[:, byte] = padded[:, byte + (self.order == ">")]
            return packed.reshape(-1)
        return content

    def _unpack(self, content: NDArray[np.uint8]) -> NDArray[np.int32]:
        padded = np.zeros(len(content) + 1, np.uint8)
        padded[slice(1, None) if self.order == "<" else slice(-1)] = content
        # Four bytes read at every third hold a sample on top, and a neighbour's byte below.
        return np.ndarray((len(content) // 3,), self.part, padded, strides=(3,)) & ~0xFF


def as_stored(samples: NDArray[Any]) -> Samples:
    """Return a program's array as counts, float32 or complex64, as a file of it would be read."""
    if is_counts(samples):
        return samples
    datatype = Datatype.of(samples.dtype, "The array")
    if not datatype.is_complex:
        return datatype.native(samples).view(datatype.in_memory)
    with np.errstate(over="ignore", invalid="ignore"):
        return samples.astype(np.complex64, copy=False)


def real_parts(samples: Samples) -> NDArray[Any]:
    """Return a flat array of every real number in `samples`, I before Q."""
    flat = np.ascontiguousarray(samples).reshape(-1)
    return flat.view(flat.real.dtype)
