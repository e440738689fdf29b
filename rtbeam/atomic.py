"""Replace a file only once its successor is whole."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rtbeam.errors import RtbeamError


def check_writable(path: Path) -> None:
    """Refuse, before any long work, a path that could not be written at the end of it."""
    folder = path.resolve().parent
    if path.is_dir():
        raise RtbeamError(f"{path} is a folder; give the name of a file.")
    if not folder.is_dir():
        raise RtbeamError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    if not os.access(folder, os.W_OK):
        raise RtbeamError(f"Cannot write {path}: the folder {path.parent} is read-only.")


def partial_path(path: Path) -> Path:
    """Return a fresh name beside `path`, with its suffix, so that a leftover still opens."""
    target = path.resolve()
    return target.with_name(f"{target.stem}.partial-{secrets.token_hex(4)}{target.suffix}")


def publish(partial: Path, path: Path) -> None:
    """Put a finished file on the disk, and then under its real name."""
    with partial.open("r+b") as file:
        os.fsync(file.fileno())
    partial.replace(path.resolve())


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write. It becomes `path` on success, and is removed on failure."""
    target = Path(path)
    check_writable(target)
    partial = partial_path(target)
    try:
        yield partial
        publish(partial, target)
    finally:
        partial.unlink(missing_ok=True)
