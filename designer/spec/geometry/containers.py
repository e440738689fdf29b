"""Geometry from a file that may hold several tables: a workbook, JSON, or named arrays."""

import csv
import io
import logging
import math
import re
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from designer.spec.geometry import workbook
from designer.spec.geometry.documents import Rows, tables_in
from designer.spec.geometry.headings import unit_in_name
from designer.spec.geometry.stated_units import stated_units
from designer.spec.geometry.table import find_header
from rtbeam.errors import RtbeamError, suggest
from rtbeam.limits import MAX_CHANNELS, MAX_TEXT_BYTES, check_limit
from rtbeam.text import read_text
from rtbeam.text.json import parse_json
from rtbeam.text.table import Table
from rtbeam.wording import listed

log = logging.getLogger(__name__)

MAX_TABLES = 64
MAX_VALUES = 64 * MAX_CHANNELS  # Of all the arrays that are small enough to be positions.

_ARRAY_FILES = {
    ".npy": "npy:find_array",
    ".npz": "npz:find_variables",
    ".mat": "mat.source:find_variables",
    ".h5": "hdf5:find_variables",
    ".hdf5": "hdf5:find_variables",
}
SUFFIXES = (".json", *_ARRAY_FILES, *workbook.SUFFIXES)

_TELLING_NAMES = (r"mic|sensor|element|antenna|array|geom|layout", r"pos|coord|xyz|loc")


def is_container(path: Path) -> bool:
    return path.suffix.lower() in (".json", *_ARRAY_FILES) or workbook.is_workbook(path)


def open_part(path: Path, part: str | None, has_unit: bool) -> Table:
    """Return the table that is named, or else the one that is plainly the positions."""
    found = _tables(path, has_unit)
    check_limit(f"tables in {path}", len(found), MAX_TABLES)
    if part is not None and part not in found:
        raise RtbeamError(f"{path} has no table named {part!r}. {suggest(part, found)}")
    names = {key: f"{path}:{key}" if key else str(path) for key in found if part in (None, key)}
    tables = {key: _as_table(name, found[key]) for key, name in names.items()}
    tables = {key: table for key, table in tables.items() if table.head and table.numeric}
    if not tables:
        raise RtbeamError(
            f"{path} holds no positions. Give x, y and z for each element, as an N × 3 table of "
            "numbers outside any MATLAB struct or cell."
        )
    signs = {key: _signs(key, table) for key, table in tables.items()}
    best = [
        key for key in tables if all(signs[key] > signs[other] for other in tables if other != key)
    ]
    if not best:
        raise RtbeamError(
            f"{path} has several tables that could be the positions: {listed(tables)}. "
            f'Pick one, as in file = "{path.name}:{next(iter(tables))}".'
        )
    if len(tables) > 1:
        log.info("Reading the positions in %s.", tables[best[0]].name)
    return tables[best[0]]


def _signs(key: str, table: Table) -> set[str]:
    """Return what suggests that a table is the positions: words in its name, and a header."""
    signs = {words for words in _TELLING_NAMES if re.search(words, key, re.IGNORECASE)}
    return signs | {"header"} if find_header(table) else signs


def _tables(path: Path, has_unit: bool) -> dict[str, Rows]:
    suffix = path.suffix.lower()
    if suffix == ".json":
        return dict(tables_in(parse_json(read_text(path), str(path))))
    if suffix in _ARRAY_FILES:
        return dict(tables_in(_arrays(path, _ARRAY_FILES[suffix]) | stated_units(path, has_unit)))
    check_limit(f"bytes in {path}", path.stat().st_size, MAX_TEXT_BYTES)
    if (sheets := workbook.read_sheets(path)) is None:
        raise RtbeamError(
            f"{path} is damaged, has a password, or is over the limit of {workbook.MAX_CELLS:,} "
            "cells. Save the positions alone, in a new workbook or as CSV."
        )
    for name, rows in sheets.items():
        if rows and (unit := unit_in_name(name)):
            rows[:0] = [[f"Units: {unit}"]]
    return sheets


def _arrays(path: Path, finder: str) -> dict[str, Any]:
    with ExitStack() as owned:
        variables = resolve_name(f"rtbeam.io.files.{finder}")(path, owned)
        sizes = {
            key: size
            for key, each in variables.items()
            if 0 < (size := math.prod(each.shape)) <= 4 * MAX_CHANNELS and not each.is_complex
        }
        check_limit(f"numbers in the small arrays of {path}", sum(sizes.values()), MAX_VALUES)
        return {
            key: variables[key].take(0, 0, (*variables[key].shape, 1)[0])[0].astype(float).tolist()
            for key in sizes
            if len(variables[key].shape) < 3
        }


def _as_table(name: str, rows: Rows) -> Table:
    text = io.StringIO()
    cells = (list(map(_as_text, row)) for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(cells)
    text.seek(0)
    return Table(name, text, "\t")


def _as_text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).replace("\0", "").split())
