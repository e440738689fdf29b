"""The finished tiles of a design, kept on disk so that an interrupted one can resume.

They are only a saving of time, so a cache that is unwritable or damaged is passed over.
"""

import shutil
import time
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from designer.methods.base import Solved
from rtbeam.atomic import partial_path
from rtbeam.bank.goals import Goals
from rtbeam.cache import cache_folder

_KEPT_S = 30 * 24 * 3600  # Work left unused for a month is unlikely to be wanted.


class Checkpoint:
    """The solved tiles of one design, on disk: a folder, with a checksummed file for each tile."""

    def __init__(self, fingerprint: str) -> None:
        self._folder = cache_folder() / "unfinished" / fingerprint
        with suppress(OSError):
            forget_stale(self._folder.parent)

    def load(self, goals: Goals, tile: str) -> Solved | None:
        try:
            with self._path(goals, tile).open("rb") as file, np.load(file) as stored:
                return Solved(**stored)
        except (OSError, ValueError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile):
            return None

    def save(self, goals: Goals, tile: str, solved: Solved) -> None:
        parts = {name: part for name, part in solved._asdict().items() if part is not None}
        path = self._path(goals, tile)
        with suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
            np.savez(partial := partial_path(path), **parts)
            partial.replace(path)

    def discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _path(self, goals: Goals, tile: str) -> Path:
        """A method that revises its goals solves every tile again, under another name."""
        return self._folder / f"{zlib.crc32(repr(goals).encode()):08x}-{tile}.npz"


def forget_stale(folder: Path) -> None:
    """Remove the entries of a cache folder that have gone unused for a month."""
    for entry in folder.iterdir():
        if time.time() - entry.stat().st_mtime > _KEPT_S:
            shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
