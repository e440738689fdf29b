"""Find the files that an address names: one, a comma list, a pattern or a folder."""

import glob
import os
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from rtbeam.errors import RtbeamError, suggest
from rtbeam.limits import MAX_CHANNELS, check_limit

_LEFTOVER = re.compile(r"\.partial-[0-9a-f]{8}\b")
# No real path has so many; the bound keeps a list of thousands of files quick to split.
_MOST_COMMAS = 8


KindOf = Callable[[Path], str | None]
"""Gives the suffix that a recording has, or would usually have; None for any other file."""


def list_files(address: str, kind_of: KindOf) -> list[Path]:
    """Return the files in channel order: as listed, or else sorted with 2 before 10."""
    entries = split_list(address)
    paths = [path for entry in entries for path in _expand(entry, kind_of)]
    check_limit(f"files in {address}", len(paths), MAX_CHANNELS)
    return paths


def split_list(address: str, folder: Path = Path()) -> list[str]:
    """Split a list at its commas, but for those in a name or a pattern that finds something."""
    if _finds(within(folder, address)):
        return [address]
    pieces, entries = address.split(","), []
    while pieces:
        joined = (
            ",".join(pieces[:n]).strip() for n in range(min(len(pieces), _MOST_COMMAS), 1, -1)
        )
        whole = (each for each in joined if _is_one(within(folder, each)))
        entry = next(whole, pieces[0].strip())
        entries.append(entry)
        del pieces[: entry.count(",") + 1]
    return entries


def within(folder: Path, entry: str) -> str:
    return entry if entry.startswith("~/") else str(folder / entry)


def _is_one(entry: str) -> bool:
    """Whether the last comma lies in the name of a file or a folder."""
    end = entry.find(os.sep, entry.rfind(","))
    return (end > 0 and os.path.isdir(entry[:end])) or _finds(entry)  # noqa: PTH112


def _finds(entry: str) -> bool:
    try:
        return os.path.lexists(entry) or bool(re.search(r"[*?\[]", entry) and _matches(entry))
    except OSError:  # A whole list is often too long to be a name.
        return False


def _matches(entry: str) -> list[Path]:
    """Brackets are first taken as part of a name, as in "Take [2]", and then as a set."""
    path = _as_path(entry)
    root = next((folder for folder in path.parents if folder.is_dir()), Path())
    pattern = str(path.relative_to(root))
    literal = pattern.replace("[", "[[]")
    # Or only the last pair is a set, as in "Take [2] ch[1-4].wav".
    for each in (literal, "[".join(literal.rsplit("[[]", 1)), pattern):
        if found := _in_order(root / name for name in glob.glob(each, root_dir=root)):  # noqa: PTH207
            return found
    return []


def _as_path(entry: str) -> Path:
    return Path(entry).expanduser() if entry.startswith("~/") else Path(entry)


def natural_key(name: str | Path) -> list[str | int]:
    pieces = re.split(r"([0-9]{1,18})", str(name).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _expand(entry: str, kind_of: KindOf) -> list[Path]:
    path = _as_path(entry)
    if entry and path.is_dir():
        return _in_folder(path, kind_of)
    if entry and path.exists():
        return [path]
    if matches := _matches(entry):
        return matches
    if re.search(r"[*?\[]", entry):
        raise RtbeamError(f"No file matches {entry}.")
    neighbours = [p.name for p in path.parent.glob("*") if kind_of(p)]
    hint = suggest(path.name, neighbours) if neighbours else ""
    raise RtbeamError(f"There is no file {entry!r}. {hint if '?' in hint else ''}".strip())


def _in_folder(folder: Path, kind_of: KindOf) -> list[Path]:
    found = {path: kind for path in _in_order(folder.glob("[!.]*")) if (kind := kind_of(path))}
    kinds = set(found.values())
    if len(kinds) > 1:
        kinds -= {".csv", ".tsv"}  # Beside other recordings, a table is their geometry or notes.
    if len(kinds) != 1:
        holds = f"several kinds of recording ({', '.join(sorted(kinds))})" if kinds else "none"
        raise RtbeamError(
            f"{folder} is a folder, and should hold one recording for each channel, but it holds "
            f"{holds}. Name a file, or a pattern such as '{folder}/*.wav'."
        )
    return [path for path, kind in found.items() if kind in kinds]


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """Leave out what a killed run left, and count a SigMF pair once."""
    whole = {path for path in paths if path.is_file() and not _LEFTOVER.search(path.name)}
    whole -= {path.with_suffix(".sigmf-data") for path in whole if path.suffix == ".sigmf-meta"}
    return sorted(sorted(whole), key=natural_key)
