"""Tell a recording's columns apart: samples, time, a row count, or the halves of I/Q pairs."""

import logging
import re
from dataclasses import dataclass

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import expected_channels
from rtbeam.io.files.labels import CENTER_NAME, RATE_NAME, Labels
from rtbeam.io.files.names import natural_key
from rtbeam.io.files.recording import warn
from rtbeam.io.options import SourceOptions
from rtbeam.limits import check_limit
from rtbeam.text.numbers import is_number, parse_real
from rtbeam.text.quantities import HERTZ, SECONDS
from rtbeam.text.table import MAX_COLUMNS, Row, Table
from rtbeam.wording import option

log = logging.getLogger(__name__)

_SECONDS = {**SECONDS, "": 1.0, "utc": 1.0}
_TIME_NAME = re.compile(
    r"(?:t|time|times|time ?stamp|date ?time|zeit|sec|seconds?)(?: in)?(?: (\w+))?"
)
_INDEX_NAME = re.compile(r"unnamed 0|n|no|nr|idx|index|row|sample(?: (?:no|nr|number|index))?")
_HALVES = (("i", "q"), ("re", "im"), ("real", "imag"), ("real", "imaginary"))
_RAMP_ROWS = 8  # Fewer values could rise evenly by chance.


@dataclass(frozen=True)
class Roles:
    """samples: the columns that hold them; cell_type: float, or complex for cells like 1+2j."""

    width: int
    samples: list[int]
    cell_type: type
    is_paired: bool = False
    time: int | None = None
    time_unit_s: float = 1.0

    @property
    def is_complex(self) -> bool:
        return self.is_paired or self.cell_type is complex

    @property
    def channels(self) -> int:
        return len(self.samples) // (1 + self.is_paired)


def assign_roles(table: Table, options: SourceOptions) -> Roles:
    if not table.head or not table.numeric:
        raise RtbeamError(f"{table.name} holds no samples. Give a row of numbers for each one.")
    header = _find_header(table)
    width = max(table.width, len(header.cells))
    check_limit(f"columns in {table.name}", width, MAX_COLUMNS)
    names = [_words(header.cell(column)) for column in range(width)]
    time, time_unit_s = _named_time(table, header)
    counts = [c for c in table.numeric[:2] if c != time and _is_row_count(table, c, names)]
    if time is None and not counts:
        time, counts = _unnamed_time(table, options)
    samples = [column for column in table.numeric if column != time and column not in counts]
    if not samples:
        raise RtbeamError(f"{table.name} has no column of samples beside its time or row count.")
    for column in sorted(set(range(width)) - {*samples, *counts, time}):
        if names[column] or any(row.cell(column) for row in table.head):
            warn(f"{table.name}: column {column + 1} does not hold numbers, and is left out.")
    if counts:
        log.info("%s: column %d counts the rows, and is not a channel.", table.name, counts[0] + 1)
    cells = (row.cell(column) for row in table.head for column in samples)
    cell_type = complex if any(c[-1:] in "ijIJ)" and is_number(c) for c in cells) else float
    is_paired = cell_type is float and _are_pairs([names[column] for column in samples])
    _check_order(table, [names[column] for column in samples])
    return Roles(width, samples, cell_type, is_paired, time, time_unit_s)


def stated_labels(table: Table) -> Labels:
    """Read our own comment, or lines such as "Sample rate: 48 kHz" above the numbers."""
    for title in table.titles:
        if (labels := Labels.from_comment(title)).sample_rate_hz is not None:
            return labels
    return Labels(_setting_hz(table, RATE_NAME), _setting_hz(table, CENTER_NAME))


def _setting_hz(table: Table, names: re.Pattern[str]) -> float | None:
    pattern = (
        rf"\b(?:{names.pattern})[ _(\[]*(?:(?P<before>[kmg]?)hz)?[)\]\"]*\s*[:=,;\t][\s\"]*"
        r"(?P<number>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)\"? ?(?:(?P<after>[kmg]?)(?:hz|s/s|sps))?"
        r"[\"]?(?=$|[,;\t]\D|[,;\t]$| *$)"
    )
    for title in table.titles:
        if match := re.search(pattern, title[:200].lower(), re.ASCII):
            number = parse_real(match["number"], table.mark, f"{table.name}: {match[0]!r}")
            return number * HERTZ[(match["after"] or match["before"] or "") + "hz"]
    return None


def _find_header(table: Table) -> Row:
    """Return the row that names the columns, which is empty if there is none."""
    rows = [row for row in table.headings if row.line not in table.comment_lines]
    full = [
        row
        for row in table.headings
        if (len(row.cells) == table.width or (len(row.cells) > table.width and row in rows))
        and not any(re.search(r"[:=]", cell) for cell in row.cells[1:])
    ]
    if not full and rows and table.delimiter == "," and table.width == 2 * len(rows[-1].cells) > 2:
        table.check_width(table.head[0], len(rows[-1].cells))  # Decimal commas between commas.
    timed = (row for row in full[-3:] if any(_TIME_NAME.fullmatch(_words(c)) for c in row.cells))
    return next(timed, full[-1] if full else Row(0, []))


def _named_time(table: Table, header: Row) -> tuple[int | None, float]:
    """Return the column of times, and the seconds in its unit, which may stand below it."""
    for column, heading in enumerate(header.cells):
        if match := _TIME_NAME.fullmatch(_words(heading)):
            below = (_words(row.cell(column)) for row in table.headings if row.line > header.line)
            unit = match[1] or next((word for word in below if word in _SECONDS), "")
            if unit in _SECONDS:
                return column, _SECONDS[unit]
            if unit.isalpha():
                raise RtbeamError(f"{table.name}: time in {unit!r} is not known; use s, ms or us.")
    return None, 1.0


def _check_order(table: Table, names: list[str]) -> None:
    stems = {re.sub(r"\d+", "", name) for name in names}
    if len(stems) == 1 and names != sorted(names, key=natural_key):
        warn(
            f"{table.name} numbers its columns out of order. They are read from left to right; "
            f"{option('channels')} puts them in another order."
        )


def _is_row_count(table: Table, column: int, names: list[str]) -> bool:
    is_named = bool(_INDEX_NAME.fullmatch(names[column])) or (any(names) and not names[column])
    return is_named and len(table.numeric) > 1 and _step(table, column) is not None


def _unnamed_time(table: Table, options: SourceOptions) -> tuple[int | None, list[int]]:
    """A first column that climbs evenly is no signal, unless the next one does too."""
    expected = expected_channels(options)
    first, *others = table.numeric
    if not others or len(table.numeric) == expected or len(table.head) < _RAMP_ROWS:
        return None, []
    step = _step(table, first)
    if step is None or _step(table, others[0]) is not None:
        return None, []
    if step == 1 and table.head[0].cell(first) in ("0", "1"):
        return None, [first]
    log.info("%s: column %d climbs evenly, so it is taken as seconds.", table.name, first + 1)
    return first, []


def _step(table: Table, column: int) -> float | None:
    """Return the step of a column that climbs evenly, or else None."""
    values = np.array([table.number(row, column).real for row in table.head])
    if len(values) < 2:
        return 1.0
    if not (np.abs(values) < 1e30).all():
        return None
    steps = np.diff(values)
    return float(steps.mean()) if 0 < steps.max() < 1.25 * steps.min() else None


def _are_pairs(names: list[str]) -> bool:
    """Whether the columns run like i0, q0, i1, q1, or like "ch1 real", "ch1 imag"."""
    words = [name.split() for name in names]
    return len(words) % 2 == 0 and any(
        all(
            real in first and [imaginary if word == real else word for word in first] == second
            for first, second in zip(words[::2], words[1::2], strict=True)
        )
        for real, imaginary in _HALVES
    )


def _words(heading: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", heading[:80].lower()))
