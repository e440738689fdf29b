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
    entries = [address] if os.path.lexists(address) else split_list(address)
    paths = [path for entry in entries for path in _expand(entry, kind_of)]
    check_limit(f"files in {address}", len(paths), MAX_CHANNELS)
    return paths


def split_list(address: str) -> list[str]:
    """Split a list at its commas, but for those in the name of a folder that exists."""
    pieces, entries = address.split(","), []
    while pieces:
        joined = (
            ",".join(pieces[:n]).strip() for n in range(min(len(pieces), _MOST_COMMAS), 1, -1)
        )
        entry = next((each for each in joined if _is_comma_in_folder(each)), pieces[0].strip())
        entries.append(entry)
        del pieces[: entry.count(",") + 1]
    return entries


def _is_comma_in_folder(entry: str) -> bool:
    """Whether the last comma lies in the name of a folder."""
    end = entry.find(os.sep, entry.rfind(","))
    return end > 0 and os.path.isdir(entry[:end])  # noqa: PTH112


def natural_key(name: str | Path) -> list[str | int]:
    pieces = re.split(r"([0-9]{1,18})", str(name).casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _expand(entry: str, kind_of: KindOf) -> list[Path]:
    path = Path(entry).expanduser() if entry.startswith("~/") else Path(entry)
    if entry and path.is_dir():
        return _in_folder(path, kind_of)
    if entry and path.exists():
        return [path]
    # A folder that exists, such as "Take [2]", is no pattern.
    root = next((folder for folder in path.parents if folder.is_dir()), Path())
    names = glob.glob(str(path.relative_to(root)), root_dir=root)  # noqa: PTH207
    if matches := _in_order(root / name for name in names):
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
