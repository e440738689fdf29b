"""Tables of numbers as people save them: any delimiter, decimal commas, titles, empty rows."""

import csv
import io
import logging
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, NamedTuple

from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.text import detect_encoding
from rtbeam.text.numbers import decimal_mark, is_number, parse_number, tidy

log = logging.getLogger(__name__)

MAX_LINE_CHARACTERS = 1 << 20  # Room for the most columns; a file with no lines stops here.
MAX_COLUMNS = 2 * MAX_CHANNELS + 16
HEAD_CHARACTERS = 1 << 16  # The layout is judged from this much, or from so many rows.
HEAD_ROWS = 256
SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""

_DELIMITERS = (";", "\t", "|", ",", SPACES)
_COMMENT = re.compile(r'\s*"?(#(?![,;\t|]|[A-Z/0]{3,}|\d+"?[,;\t|])|%|//|```)')
_SUMMARY = re.compile(r'\W*(grand total|totals?|sum|mean|average|centroid)[\s:"]*[,;|\s]', re.I)
_REMARK = re.compile(r"(?<=\d)\s+(#|%|//) .*")
_RUN_TOGETHER = re.compile(r"[-+.,]?\d[-+.,;|\s\deE\"]*")
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
_WORD = re.compile(r"[^\W\d]{2}")
_WITH_UNIT = re.compile(r"(.*\d) ?([cmkµμ]?m|in|ft|°|deg|rad)")


class Line(NamedTuple):
    number: int
    text: str


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@contextmanager
def open_table(path: Path) -> Iterator["Table"]:
    with path.open("rb") as file:
        encoding = detect_encoding(file.read(HEAD_CHARACTERS), str(path))
        file.seek(0)
        # A byte that does not decode spoils only its own cell, which is refused if it matters.
        with io.TextIOWrapper(file, encoding, "replace") as text:
            try:
                yield Table(str(path), text)
            except UnicodeError as error:
                raise RtbeamError(f"{path} is damaged ({error}). Save it as UTF-8.") from error


class Table:
    """A table whose layout is learnt from its first lines, and whose rows are then read once.

    titles: the lines above the numbers, comments among them.
    headings: the same, split into cells.
    head: the first rows of numbers.
    numeric: the columns that hold numbers.
    """

    def __init__(self, name: str, file: IO[str], delimiter: str | None = None) -> None:
        self.name = name
        self._rest = _lines(file, name)
        lines = _take_head(self._rest)
        plain = [line for line in lines if not _COMMENT.match(line.text)]
        self.comment_lines = {line.number for line in lines} - {line.number for line in plain}
        plain = [line for line in plain if not _SUMMARY.match(line.text)]
        self.delimiter = delimiter or _choose_delimiter([line.text for line in plain])
        rows = [row for row in map(self.split, plain) if row.cells]
        self.numeric = _numeric_columns(rows)
        self.width = max(self.numeric, default=-1) + 1
        check_limit(f"columns in {name}", self.width, MAX_COLUMNS)
        self.head = rows[_count_headings(rows, self.numeric) :]
        first = self.head[0].line if self.head else float("inf")
        above = (
            Line(n, text.lstrip("#%/ ") if _COMMENT.match(text) else text) for n, text in lines
        )
        self.titles = [line.text for line in lines if line.number < first]
        self.headings = [row for row in map(self.split, above) if row.cells and row.line < first]
        self._head_lines = [line for line in lines if line.number >= first]
        cells = [split_unit(row.cell(column))[0] for row in self.head for column in self.numeric]
        self._proven_mark = decimal_mark(cells)
        self.mark = self._proven_mark or self._likely_mark(cells)
        if self.head and self.headings and self.headings[-1].cells[:3] == ["0", "1", "2"]:
            log.warning("%s, line %d is taken as the columns' names.", name, self.headings[-1].line)

    def lines(self) -> Iterator[Line]:
        """Yield every line from the first row of numbers on, but for comments and totals."""
        for line in chain(self._head_lines, self._rest):
            if _SUMMARY.match(line.text):
                log.info("%s, line %d sums up the others, and is left out.", self.name, line.number)
            elif not _COMMENT.match(line.text):
                yield line

    def rows(self) -> Iterator[Row]:
        return (row for row in map(self.split, self.lines()) if row.cells)

    def split(self, line: Line) -> Row:
        return Row(line.number, _split(line.text, self.delimiter))

    def number(self, row: Row, column: int) -> float | complex:
        cell = row.cell(column)
        mark = self._proven_mark if self.mark == "." and "," in cell else self.mark
        return parse_number(cell, mark, self.where(row, column))

    def where(self, row: Row, column: int) -> str:
        return f"{self.name}, line {row.line}, column {column + 1}"

    def check_width(self, row: Row, width: int) -> None:
        """Refuse a row with numbers beyond `width`: its cells may have slipped."""
        if any(map(is_number, row.cells[width:])):
            hint = " Decimal commas need semicolons between cells." * (self.delimiter == ",")
            raise RtbeamError(
                f"{self.name}, line {row.line} has {len(row.cells)} cells, "
                f"but the table has {width} columns.{hint}"
            )

    def _likely_mark(self, cells: list[str]) -> str | None:
        has_commas = any("," in cell for cell in cells)
        if self.delimiter == ";":  # Which is what spreadsheets write where the mark is a comma.
            return "," if has_commas and not any("." in cell for cell in cells) else None
        return None if has_commas else "."


def split_unit(cell: str) -> tuple[str, str]:
    """Split "12.5 mm" into its number and its unit of length or angle; the unit may be empty."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def _is_quantity(cell: str) -> bool:
    """Whether a number is meant, even if, as with an accountant's (1.5), it will be refused."""
    return is_number(cell) or is_number(split_unit(cell)[0].strip("()[]").removesuffix("-"))


def _lines(file: IO[str], name: str) -> Iterator[Line]:
    """Yield the lines that are not blank. A quoted heading may be wrapped over a few."""
    number = 0
    while text := file.readline(MAX_LINE_CHARACTERS):
        number += 1
        if len(text) == MAX_LINE_CHARACTERS:
            raise RtbeamError(
                f"{name}, line {number} is over the limit of {MAX_LINE_CHARACTERS:,} characters. "
                "Give each sample or element a row of its own."
            )
        first = number
        while text.count('"') % 2 and _OPEN_QUOTE.search(text):
            if number - first == 8 or not (more := file.readline(HEAD_CHARACTERS)):
                raise RtbeamError(f"{name}, line {first} opens a quote that is never closed.")
            text, number = f"{text.rstrip()} {more}", number + 1
        text = text.rstrip("\n\x1a").lstrip("\ufeff")
        if text and not text.isspace():
            yield Line(first, text)


def _take_head(lines: Iterator[Line]) -> list[Line]:
    head, rows, size = [], 0, 0
    for line in lines:
        head.append(line)
        rows += not _COMMENT.match(line.text)
        size += len(line.text)
        if rows == HEAD_ROWS or size > (HEAD_CHARACTERS if rows > 8 else MAX_LINE_CHARACTERS):
            break
    return head


def _split(text: str, delimiter: str) -> list[str]:
    text = _REMARK.sub("", text)
    if delimiter == SPACES:
        text = " ".join(text.split())
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        cells = text.split(delimiter)
    cells = [tidy(cell) for cell in cells]
    if cells and cells[-1].endswith(";") and is_number(cells[-1][:-1]):  # As MATLAB ends a row.
        cells[-1] = cells[-1][:-1]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _choose_delimiter(lines: list[str]) -> str:
    """Of those that split most rows, take the one that leaves the fewest numbers run together."""
    if lines and (declared := re.fullmatch(r'"?sep=([;,|\t])"?', lines[0], re.IGNORECASE)):
        return declared[1]
    lines = [line for line in lines if re.search(r"\d", line)][-32:]
    faults = {}
    for delimiter in _DELIMITERS:
        rows = [_split(line, delimiter) for line in lines]
        split = sum(len(row) > 1 and any(map(_is_quantity, row)) for row in rows)
        if split:
            cells = (cell for row in rows for cell in row)
            joined = sum(bool(_RUN_TOGETHER.fullmatch(c)) and not is_number(c) for c in cells)
            unsplit = sum(len(row) == 1 and not is_number(row[0]) for row in rows)
            faults[delimiter] = (2 * split < len(rows), joined + unsplit)
    return min(faults, key=faults.__getitem__, default=",")


def _numeric_columns(rows: list[Row]) -> list[int]:
    found = [[column for column, cell in enumerate(r.cells) if _is_quantity(cell)] for r in rows]
    most = max(map(len, found), default=0)
    found = [columns for columns in found if 2 * len(columns) > most] or found
    votes = Counter(chain.from_iterable(found))
    return sorted(column for column, count in votes.items() if 2 * count >= len(found))


def _count_headings(rows: list[Row], numeric: list[int]) -> int:
    """A first row of numbers with one bad cell is not a title: it is kept, to be refused."""
    count = 0
    for index, row in enumerate(rows):
        others = [column for column in numeric if not _is_quantity(row.cell(column))]
        numbers = len(numeric) - len(others)
        worded = [column for column in others if _WORD.match(row.cell(column))]
        is_setting = numbers == 1 and 0 in worded
        if numbers == 0 or is_setting or (index == count and _numbers_its_columns(rows, index)):
            count = index + 1
        elif not worded and numbers >= min(2, len(numeric)):
            break
    return count


def _numbers_its_columns(rows: list[Row], index: int) -> bool:
    """Whether a row is the 0, 1, 2 that pandas writes above unnamed columns of floats."""
    cells = rows[index].cells
    names = cells if cells[0] else cells[1:]
    if index + 1 == len(rows) or names != [str(column) for column in range(len(names))]:
        return False
    below = [cell for row in rows[index + 1 :] for cell in row.cells if cell != "0"]
    are_floats = bool(below) and all(re.search("[.,e]", cell) for cell in below)
    return not cells[0] or (len(names) > 2 and are_floats)
