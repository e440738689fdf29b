"""HDF5 in Acoular's layout: /time_data, shaped (time, channel), with a sample_freq attribute."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.files.labels import as_variables
from rtbeam.io.files.recording import Recording
from rtbeam.io.files.spool import check_expansion
from rtbeam.io.files.variables import MAX_VARIABLES, is_label, open_variables
from rtbeam.io.files.writing import FileSink
from rtbeam.io.options import SourceOptions
from rtbeam.limits import check_limit
from rtbeam.model.types import Samples

MAX_CHUNK_BYTES = 256 << 20  # HDF5 inflates a whole chunk to read any of it.
CHUNK_BYTES = 64 << 10  # Of those that we write: small, so that an excerpt reads little.
CACHE_BYTES = 32 << 20  # So that a chunk is not inflated again for each block.
FLUSH_INTERVAL_S = 1.0  # The most that a killed run loses.

_COMPLEX_FIELDS = (("real", "imag"), ("r", "i"), ("re", "im"))
_NOT_NUMBERS = (b"char", b"logical")


def open_hdf5(path: Path, options: SourceOptions, part: str | None = None) -> Recording:
    name = str(path)

    def notes_of(key: str) -> dict[str, Any]:
        return _numeric_attributes(file) | _numeric_attributes(variables[key].dataset)

    with ExitStack() as owned, _as_damage(name):
        file = owned.enter_context(h5py.File(path, "r", rdcc_nbytes=CACHE_BYTES))
        variables, links = _walk(file, name, is_matlab=False)
        if (wanted := (part or "time_data").lstrip("/")) in links:
            raise _kept_elsewhere(name, wanted)
        return open_variables(name, variables, part, options, owned, notes_of)


def find_variables(path: Path, owned: ExitStack, is_matlab: bool = False) -> dict[str, "_Dataset"]:
    """Return the arrays of numbers, whose file stays open for as long as `owned` does."""
    with _as_damage(str(path)):
        file = owned.enter_context(h5py.File(path, "r", rdcc_nbytes=CACHE_BYTES))
        return _walk(file, str(path), is_matlab)[0]


class _Dataset:
    """MATLAB stores its arrays column by column, so that HDF5 sees them transposed."""

    def __init__(self, name: str, dataset: h5py.Dataset, is_matlab: bool) -> None:
        self.dataset = dataset
        self._name = name
        self._is_transposed = is_matlab
        self._is_checked = False
        self._fields = dataset.dtype.names
        self.shape: tuple[int, ...] = dataset.shape[::-1] if is_matlab else dataset.shape
        self.dtype: np.dtype[Any] = (
            dataset.dtype[0] if self._fields else np.zeros(0, dataset.dtype).real.dtype
        )
        self.is_complex = bool(self._fields) or dataset.dtype.kind == "c"

    def take(self, axis: int, first: int, count: int) -> list[NDArray[Any]]:
        index = [slice(None)] * len(self.shape)
        if index:
            index[-1 - axis if self._is_transposed else axis] = slice(first, first + count)
        with _as_damage(self._name):
            self.check_storage()
            values = np.asarray(self.dataset[tuple(index)])
        values = values.T if self._is_transposed else values
        if self._fields:
            return [values[field] for field in self._fields]
        return [values.real, values.imag] if self.is_complex else [values]

    def check_storage(self) -> None:
        if not self._is_checked:
            check_storage(self.dataset, self._name)
            self._is_checked = True


def check_storage(dataset: h5py.Dataset, name: str) -> None:
    """Refuse a dataset of the file `name` that lies in other files, or expands without bound."""
    if dataset.external or dataset.is_virtual:
        raise _kept_elsewhere(name, dataset.name)
    stored_bytes = min(dataset.id.get_storage_size(), dataset.file.id.get_filesize())
    check_expansion(name, stored_bytes, math.prod(dataset.shape or ()) * dataset.dtype.itemsize)
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    check_limit(f"bytes in a chunk of {name}", chunk_bytes, MAX_CHUNK_BYTES)
    pipeline = dataset.id.get_create_plist()
    for code, _, _, title in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise RtbeamError(
                f"{name} is compressed with {title.decode('latin-1') or code}, which "
                "h5py lacks. Save it with gzip (zlib) compression, or with none."
            )


def _walk(file: h5py.File, name: str, is_matlab: bool) -> tuple[dict[str, _Dataset], set[str]]:
    """Return the arrays of numbers, and the links, which are never followed."""
    links: dict[str, object] = {}
    file.visititems_links(
        lambda key, link: links.update({key: link}) or len(links) > MAX_VARIABLES or None
    )
    check_limit(f"objects in {name}", len(links), MAX_VARIABLES)
    own = [key for key, link in links.items() if isinstance(link, h5py.HardLink)]
    nodes = ((key, file[key]) for key in own if not key.startswith("#"))
    variables = {
        key: _Dataset(name, node, is_matlab) for key, node in nodes if _holds_numbers(node)
    }
    return variables, set(links) - set(own)


def _holds_numbers(node: object) -> bool:
    if not isinstance(node, h5py.Dataset) or node.shape is None:
        return False
    if "MATLAB_empty" in node.attrs or _attribute(node, "MATLAB_class", "S") in _NOT_NUMBERS:
        return False
    if node.dtype.names in _COMPLEX_FIELDS:
        return node.dtype[0] == node.dtype[1] and node.dtype[0].kind in "fiu"
    return node.dtype.kind in "fciu"


def _numeric_attributes(node: h5py.HLObject) -> dict[str, Any]:
    keys = (key for key in node.attrs if isinstance(key, str) and is_label(key))
    return {key: value for key in keys if (value := _attribute(node, key, "fiu")) is not None}


def _attribute(node: h5py.HLObject, key: str, kinds: str) -> Any:
    """Check the type first: damage to a variable-length string can hang the library."""
    is_plain = key in node.attrs and node.attrs.get_id(key).dtype.kind in kinds
    value = node.attrs[key] if is_plain else None
    return None if isinstance(value, h5py.Empty) else value


def _kept_elsewhere(name: str, key: str) -> RtbeamError:
    return RtbeamError(
        f"{name} holds only a link to {key}, and links are not followed. Name the file and the "
        "dataset that hold the samples, as in x.h5:/path."
    )


@contextmanager
def _as_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (RtbeamError, PermissionError):
        raise
    except (
        OSError,
        RuntimeError,
        KeyError,
        ValueError,
        TypeError,
        OverflowError,
        SystemError,
    ) as error:
        raise RtbeamError(f"{name} is damaged, truncated or not HDF5: {error}.") from None


class Hdf5Sink(FileSink):
    title = "HDF5"

    def begin(self) -> None:
        channels, size = self.info.channels, self.datatype.sample_bytes
        self._file = h5py.File(self.partial, "x", rdcc_nbytes=0)
        self._samples = self._file.create_dataset(
            "time_data",
            shape=(0, channels),
            maxshape=(None, channels),
            chunks=(max(1, CHUNK_BYTES // (channels * size)), channels),
            dtype=f"{'c' if self.info.is_complex else 'f'}{size}",
        )
        self._samples.attrs["sample_freq"] = float(self.info.sample_rate_hz)
        self._samples.attrs["rtbeam_version"] = 1
        self._flush_at = 0.0
        self.date()

    def date(self) -> None:
        for key, value in as_variables(self.info, self.start_ns).items():
            # An attribute holds at most 64 KiB, which the looks of many beams exceed.
            if not np.ndim(value):
                self._samples.attrs[key] = value
            elif key not in self._file:
                self._file[key] = value

    def append(self, samples: Samples) -> None:
        self._reserve(len(samples) * self.info.channels * self.datatype.sample_bytes)
        self._samples.resize(self.length + len(samples), axis=0)
        self._samples[self.length :] = samples
        if time.monotonic() >= self._flush_at:
            self._file.flush()
            self._flush_at = time.monotonic() + FLUSH_INTERVAL_S

    def release(self) -> None:
        if getattr(self, "_file", None):  # A closed file is false.
            if self.skips:
                with suppress(OSError):  # On a full disk, the samples matter more than the marks.
                    self._reserve(16 * len(self.skips))
                    self._file["skips"] = np.array(self.skips, np.int64)
            self._file.flush()
            size = self._file.id.get_filesize()
            self._file.close()
            os.truncate(self.partial, size)

    def _reserve(self, size: int) -> None:
        """Meet a full disk here: once one of HDF5's own writes fails, the file is spoilt."""
        if hasattr(os, "posix_fallocate"):
            end = self._file.id.get_filesize()
            os.posix_fallocate(self._file.id.get_vfd_handle(), end, size + 2 * CHUNK_BYTES)
