"""The HDF5 file that holds a bank: its version, its checksum, and reading it safely."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from rtbeam.atomic import replacing
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_BANK_BYTES, check_limit

FORMAT = "rtbeam-bank"
FORMAT_VERSION = 2
# A reader that passed these over would form other beams. Without them a bank is still version 1.
_NEW_IN_VERSION_2 = {"filters", "sectors", "stations"}

Attributes = dict[str, Any]
Datasets = dict[str, NDArray[Any]]

_REDESIGN = "Copy it again, or design it anew with `rtbeam design`."


def write_file(path: Path, attributes: Attributes, datasets: Datasets) -> None:
    """Write a bank's contents under a version and a checksum, replacing `path` once whole."""
    version = FORMAT_VERSION if _NEW_IN_VERSION_2 & datasets.keys() else 1
    attributes = {"format": FORMAT, "format_version": version, **attributes}
    check_limit("bytes of bank", sum(data.nbytes for data in datasets.values()), MAX_BANK_BYTES)
    # The 1.8 layout checksums its own metadata, and every MATLAB since 2011 reads it.
    with replacing(path) as partial, h5py.File(partial, "w", libver=("v108", "v108")) as file:
        for name, value in {**attributes, "sha256": _checksum(attributes, datasets)}.items():
            file.attrs[name] = _fixed_length(value) if isinstance(value, str) else value
        for name, data in datasets.items():
            file[name] = data


@contextmanager
def reading_file(path: Path) -> Iterator[tuple[Attributes, Datasets]]:
    """Yield a file's checked contents. Whatever the block cannot make of them is damage too."""
    if not path.is_file():
        raise RtbeamError(f"There is no bank at {path}. Make one with `rtbeam design`.")
    try:
        with h5py.File(path, "r") as file:
            attributes = {name: _plain(value) for name, value in file.attrs.items()}
            _check_version(attributes)
            datasets = _read_datasets(file)
        if attributes.pop("sha256", None) != _checksum(attributes, datasets):
            raise RtbeamError(f"It is damaged: its checksum does not match. {_REDESIGN}")
        yield attributes, datasets
    except RtbeamError as error:
        raise RtbeamError(f"Cannot use the bank {path}. {error}") from None
    except PermissionError:
        raise RtbeamError(f"Cannot read the bank {path}: permission denied.") from None
    # h5py turns an error inside a walk of the file into a SystemError.
    except (OSError, KeyError, TypeError, ValueError, RuntimeError, SystemError) as error:
        raise RtbeamError(
            f"Cannot use the bank {path}. It is damaged, or not a bank ({error}). {_REDESIGN}"
        ) from None


def _check_version(attributes: Attributes) -> None:
    version = attributes.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise RtbeamError(
            f"It has format version {version}, and this rtbeam reads up to {FORMAT_VERSION}. "
            "Upgrade rtbeam."
        )
    if attributes.get("format") != FORMAT or version not in range(1, FORMAT_VERSION + 1):
        raise RtbeamError("It is an HDF5 file, but not a bank. Make one with `rtbeam design`.")


def _read_datasets(file: h5py.File) -> Datasets:
    """Read plain numbers only: links, external storage and filters could reach other files."""
    found: dict[str, h5py.Dataset] = {}
    links: list[tuple[str, object]] = []
    file.visititems_links(lambda name, link: links.append((name, link)))
    for name, link in links:
        if not isinstance(link, h5py.HardLink):
            raise RtbeamError(f"/{name} is a link, and a bank must hold its own data.")
        if isinstance(node := file[name], h5py.Dataset):
            if node.external or node.is_virtual or node.id.get_create_plist().get_nfilters():
                raise RtbeamError(f"/{name} is stored elsewhere or compressed. {_REDESIGN}")
            if node.dtype.kind not in "fciu":
                raise RtbeamError(f"/{name} does not hold numbers. {_REDESIGN}")
            found[name] = node
    check_limit("bytes of bank", sum(node.nbytes for node in found.values()), MAX_BANK_BYTES)
    return {name: np.asarray(node) for name, node in found.items()}


def _checksum(attributes: Attributes, datasets: Datasets) -> str:
    digest = hashlib.sha256()
    for name, value in sorted(attributes.items()):
        data = value.encode() if isinstance(value, str) else np.array(value, "<f8").tobytes()
        digest.update(f"{name} {len(data)}\n".encode() + data)
    for name, values in sorted(datasets.items()):
        stored = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
        digest.update(f"{name} {stored.dtype.str} {' '.join(map(str, stored.shape))}\n".encode())
        digest.update(stored.tobytes())
    return digest.hexdigest()


def _fixed_length(text: str) -> NDArray[np.bytes_]:
    """Variable-length strings live in an unchecked heap, where damage can hang the library."""
    encoded = text.encode()
    return np.array(encoded, dtype=h5py.string_dtype("utf-8", max(len(encoded), 1)))


def _plain(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode()
    return value.item() if isinstance(value, np.generic) else value
