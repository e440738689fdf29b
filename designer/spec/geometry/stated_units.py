"""The unit that a file of named arrays states as text, such as `unit = "mm"` beside them."""

import io
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from designer.spec.geometry.documents import UNIT_KEY
from rtbeam.errors import RtbeamError
from rtbeam.io.files.mat.level5 import read_texts

_MOST_BYTES = 1024


def stated_units(path: Path, is_given: bool) -> dict[str, str]:
    """Return the text of each variable that is named for a unit, in a file known to be sound.

    is_given: the spec has a unit, so one that cannot be read does no harm.
    """
    import h5py

    if path.suffix.lower() == ".npz":
        texts = _in_npz(path)
    elif h5py.is_hdf5(path):
        texts = dict.fromkeys(_names_in_hdf5(path), "")
    else:
        texts = read_texts(path) if path.suffix.lower() == ".mat" else {}
    units = {key: text for key, text in texts.items() if UNIT_KEY.fullmatch(key)}
    if not is_given and (unread := [key for key, text in units.items() if not text]):
        raise RtbeamError(
            f"{path} has a {unread[0]!r}, whose text cannot be read from such a file. "
            'Give the unit beside the file, as in file_unit = "mm".'
        )
    return {key: text for key, text in units.items() if text}


def _in_npz(path: Path) -> dict[str, str]:
    texts = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if UNIT_KEY.fullmatch(key := name.removesuffix(".npy")):
                texts[key] = ""
                damage = ValueError, EOFError, MemoryError, zipfile.BadZipFile, zlib.error
                with suppress(*damage), archive.open(name) as content:
                    value = np.load(io.BytesIO(content.read(_MOST_BYTES)))
                    texts[key] = value.astype(str).item() if value.dtype.kind in "SU" else ""
    return texts


def _names_in_hdf5(path: Path) -> list[str]:
    """Only the names: damage to a variable-length string can hang the library."""
    import h5py

    with suppress(OSError, KeyError, RuntimeError, ValueError), h5py.File(path, "r") as file:
        names = list(file.attrs)
        file.visititems(lambda key, node: names.extend([key.rpartition("/")[2], *node.attrs]))
        return [name for name in names if isinstance(name, str)]
    raise RtbeamError(f"{path} is damaged: its attributes cannot be listed.")
