"""Read the samples in a .mat file."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from rtbeam.errors import RtbeamError
from rtbeam.io.files.mat.level5 import HEADER_BYTES, read_matrices
from rtbeam.io.files.recording import Recording
from rtbeam.io.files.variables import Variable, open_variables
from rtbeam.io.options import SourceOptions

_LEVEL_5_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_HDF5_MARKS = (b"\x00\x02IM", b"\x02\x00MI")


def open_mat(path: Path, options: SourceOptions, part: str | None = None) -> Recording:
    with ExitStack() as owned:
        return open_variables(str(path), find_variables(path, owned), part, options, owned)


def find_variables(path: Path, owned: ExitStack) -> Mapping[str, Variable]:
    """Return the arrays of numbers, whose file stays open for as long as `owned` does."""
    file = owned.enter_context(path.open("rb"))
    header = file.read(HEADER_BYTES)
    if header[-4:] in _HDF5_MARKS:
        from rtbeam.io.files import hdf5

        return hdf5.find_variables(path, owned, is_matlab=True)
    if header[-4:] not in _LEVEL_5_ORDERS or len(header) < HEADER_BYTES:
        raise RtbeamError(
            f"{path} is not a MATLAB file of version 5 or later. In MATLAB or Octave, save it "
            "again with -v7."
        )
    matrices = read_matrices(file, _LEVEL_5_ORDERS[header[-4:]], str(path))
    for matrix in matrices.values():
        owned.callback(matrix.close)
    return matrices
