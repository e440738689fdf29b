"""Write a .mat file: level 5, which every reader opens, or -v7.3 beyond its 2 GiB.

MATLAB keeps one whole channel after another, so the samples grow as a .npy file, which is
rearranged at the end.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.atomic import replacing
from rtbeam.io.files.labels import as_variables
from rtbeam.io.files.mat.level5 import CLASSES, COMPLEX_FLAG, MATRIX, STORED_TYPES
from rtbeam.io.files.npy import HEADER_BYTES, NpySink

MAX_LEVEL_5_BYTES = (1 << 31) - 1024  # MATLAB's 2 GiB for a variable, less its header.
PIECE_BYTES = 8 << 20  # Transposed at once, to bound memory.
SAMPLES = "samples"

_CLASS_OF = {name: code for code, name in CLASSES.items()}
_TYPE_OF = {name: code for code, name in STORED_TYPES.items()}


class MatSink(NpySink):
    title = "a .mat file"

    def begin(self) -> None:
        self.partial = self.partial.with_suffix(".npy")
        super().begin()

    def finish(self) -> None:
        size = self.length * self.info.channels * self.datatype.sample_bytes
        labels: dict[str, Any] = {"sample_rate_hz": self.info.sample_rate_hz}
        labels |= as_variables(self.info, self.start_ns)
        labels |= {"skips": self.skips} if self.skips else {}
        matrices = {key: np.array(value, "<f8", ndmin=2) for key, value in labels.items()}
        with replacing(self.path) as path:
            (self._write_level_5 if size <= MAX_LEVEL_5_BYTES else self._write_hdf5)(path, matrices)
        self.discard()

    def _pieces(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yield each piece's first sample, and its (time, channel, real or imaginary) numbers."""
        shape = self.info.channels, 1 + self.info.is_complex
        frame_bytes = self.info.channels * self.datatype.sample_bytes
        step = max(1, PIECE_BYTES // frame_bytes)
        with self.partial.open("rb") as file:
            file.seek(HEADER_BYTES)
            for first in range(0, self.length, step):
                piece = np.frombuffer(file.read(step * frame_bytes), self.datatype.part)
                yield first, piece.reshape(-1, *shape)

    def _write_level_5(self, path: Path, labels: dict[str, NDArray[Any]]) -> None:
        part, shape = self.datatype.part, (self.length, self.info.channels)
        with path.open("wb") as file:
            file.write(_file_header("5.0", version=0x0100))
            offsets = _lay_out(file, SAMPLES, shape, part, self.info.is_complex)
            for key, values in labels.items():
                (offset,) = _lay_out(file, key, values.shape, values.dtype, is_complex=False)
                file.seek(offset)
                file.write(values.tobytes("F"))
            for first, piece in self._pieces():
                for channel, index in np.ndindex(piece.shape[1:]):
                    file.seek(offsets[index] + (channel * self.length + first) * part.itemsize)
                    file.write(piece[:, channel, index].tobytes())

    def _write_hdf5(self, path: Path, labels: dict[str, NDArray[Any]]) -> None:
        import h5py

        part = self.datatype.part
        dtype = np.dtype([("real", part), ("imag", part)]) if self.info.is_complex else part
        with h5py.File(path, "w", userblock_size=512) as file:
            samples = file.create_dataset(SAMPLES, (self.info.channels, self.length), dtype)
            for first, piece in self._pieces():
                samples[:, first : first + len(piece)] = piece.view(dtype)[..., 0].T
            samples.attrs["MATLAB_class"] = np.bytes_("single" if part.itemsize == 4 else "double")
            for key, values in labels.items():
                file.create_dataset(key, data=values.T).attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(_file_header("7.3", version=0x0200))


def _file_header(release: str, version: int) -> bytes:
    title = f"MATLAB {release} MAT-file, written by rtbeam".encode()
    return title.ljust(116) + bytes(8) + struct.pack("<H2s", version, b"IM")


def _lay_out(
    file: IO[bytes], key: str, shape: tuple[int, ...], part: np.dtype[Any], is_complex: bool
) -> list[int]:
    """Append a matrix of zeros, and return where its real and imaginary parts lie."""
    code = part.str[1:]
    flags = struct.pack("<II", _CLASS_OF[code] | COMPLEX_FLAG * is_complex, 0)
    dimensions = struct.pack("<ii", *shape)
    preface = _element("u4", flags) + _element("i4", dimensions) + _element("i1", key.encode())
    size = shape[0] * shape[1] * part.itemsize
    padded = size + -size % 8
    file.seek(0, 2)
    file.write(struct.pack("<II", MATRIX, len(preface) + (1 + is_complex) * (8 + padded)) + preface)
    offsets = []
    for _ in range(1 + is_complex):
        file.write(struct.pack("<II", _TYPE_OF[code], size))
        offsets.append(file.tell())
        file.truncate(file.seek(padded, 1))
    return offsets


def _element(code: str, content: bytes) -> bytes:
    return struct.pack("<II", _TYPE_OF[code], len(content)) + content + bytes(-len(content) % 8)
