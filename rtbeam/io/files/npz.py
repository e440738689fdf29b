"""NumPy's .npz: a zip archive of .npy arrays. One expands into a temporary file on first use."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from rtbeam.errors import RtbeamError
from rtbeam.io.files.npy import MAX_HEADER_BYTES, StoredArray
from rtbeam.io.files.recording import Recording
from rtbeam.io.files.spool import PIECE_BYTES, check_expansion, expand, spooling
from rtbeam.io.files.variables import MAX_VARIABLES, open_variables
from rtbeam.io.options import SourceOptions
from rtbeam.limits import check_limit


def open_npz(path: Path, options: SourceOptions, part: str | None = None) -> Recording:
    with ExitStack() as owned:
        return open_variables(str(path), find_variables(path, owned), part, options, owned)


def find_variables(path: Path, owned: ExitStack) -> dict[str, StoredArray]:
    """Return the arrays of numbers. No object is ever unpickled."""
    name, arrays = str(path), {}
    file = owned.enter_context(path.open("rb"))

    def expanded(member: zipfile.ZipInfo) -> IO[bytes]:
        stored_bytes = min(member.compress_size, path.stat().st_size)
        check_expansion(name, stored_bytes, member.file_size)
        with spooling() as spool:
            expand(name, stored_bytes, _pieces(archive, member, name), spool)
        return owned.enter_context(spool)

    with _as_damage(name):
        archive = owned.enter_context(zipfile.ZipFile(file))
        check_limit(f"arrays in {name}", len(archive.infolist()), MAX_VARIABLES)
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise zipfile.BadZipFile  # NumPy writes no other, and they expand unchecked.
                with archive.open(member) as content:
                    head = io.BytesIO(content.read(MAX_HEADER_BYTES))
                array = StoredArray(name, head, partial(expanded, member))
                if array.dtype.kind in "fiu":
                    arrays[member.filename.removesuffix(".npy")] = array
    return arrays


def _pieces(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Iterator[bytes]:
    with _as_damage(name), archive.open(member) as content:
        yield from iter(partial(content.read, PIECE_BYTES), b"")


@contextmanager
def _as_damage(name: str) -> Iterator[None]:
    try:
        yield
    except RtbeamError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        raise RtbeamError(
            f"{name} is damaged, truncated or not an .npz file. Write it with numpy.savez."
        ) from None
