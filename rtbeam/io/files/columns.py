"""CSV and TSV: a row for each sample, and a column for each channel.

The text is parsed once into a temporary binary file, so that a bad cell is refused before the
run starts, and any excerpt can then be sought.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.files.column_roles import Roles, assign_roles, stated_labels
from rtbeam.io.files.datatype import Datatype, real_parts
from rtbeam.io.files.labels import as_comment, roundest
from rtbeam.io.files.packed import Interleaved
from rtbeam.io.files.recording import Recording
from rtbeam.io.files.spool import spooling
from rtbeam.io.files.writing import GrowingSink
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import if_set
from rtbeam.model.types import Samples
from rtbeam.text.table import SPACES, Line, Row, Table, open_table
from rtbeam.wording import option

BATCH_CELLS = 1 << 16  # Parsed at once, to bound memory.

_EPOCH = datetime(1970, 1, 1)


def open_columns(path: Path, options: SourceOptions) -> Recording:
    with open_table(path) as table, spooling() as spool:
        roles = assign_roles(table, options)
        datatype = Datatype("f", 32, roles.is_complex)
        timing = _Timing(table.name)
        length = 0
        for lines, values, times_s in _batches(table, roles):
            with np.errstate(over="ignore"):
                spool.write(datatype.encode(values).data)
            length += len(values)
            timing.add(lines, times_s)
        recording = Interleaved(table.name, spool, 0, datatype, roles.channels, length)
        recording.labels = labels = stated_labels(table)
        if roles.time is not None and options.sample_rate_hz is None:
            assumed_hz = options.assumed.sample_rate_hz if options.assumed else None
            likely_hz = labels.sample_rate_hz or assumed_hz
            rate_hz = timing.rate_hz(likely_hz) if length > 1 else labels.sample_rate_hz
            recording.labels = replace(labels, sample_rate_hz=rate_hz)
        if start_ns := timing.start_ns:
            recording.labels = replace(recording.labels, start_ns=start_ns)
        return recording


def _batches(table: Table, roles: Roles) -> Iterator[tuple[list[int], NDArray[Any], NDArray[Any]]]:
    """Yield line numbers, the values of the sample columns, and times in seconds (or none)."""
    source = table.lines()
    while lines := list(islice(source, max(1, BATCH_CELLS // max(table.width, 1)))):
        if (values := _parse_plain(table, roles, lines)) is not None:
            times = values[:, roles.time].real if roles.time is not None else values[:0, 0].real
            yield (
                [line.number for line in lines],
                values[:, roles.samples],
                times * roles.time_unit_s,
            )
        elif rows := [row for row in map(table.split, lines) if row.cells]:
            times = np.array(
                [_time(table, row, roles.time) for row in rows if roles.time is not None]
            )
            values = np.array([_parse_row(table, roles, row) for row in rows], roles.cell_type)
            yield [row.line for row in rows], values, times * roles.time_unit_s


def _parse_plain(table: Table, roles: Roles, lines: list[Line]) -> NDArray[Any] | None:
    """Let NumPy parse lines that hold nothing but numbers; return None for any others."""
    texts = [line.text for line in lines]
    if table.mark == "," and table.delimiter != "," and not any("." in text for text in texts):
        texts = [text.replace(",", ".") for text in texts]
    elif table.mark != ".":
        return None
    values: NDArray[Any]
    delimiter = None if table.delimiter == SPACES else table.delimiter
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(texts, roles.cell_type, None, delimiter, ndmin=2, quotechar='"')
    except ValueError:
        return None
    return values if values.shape == (len(lines), roles.width) else None


def _parse_row(table: Table, roles: Roles, row: Row) -> list[float | complex]:
    table.check_width(row, roles.width)
    values = [table.number(row, column) for column in roles.samples]
    if roles.cell_type is float and any(isinstance(value, complex) for value in values):
        raise RtbeamError(f"{table.name}, line {row.line} is complex, but the first rows are real.")
    return values


def _time(table: Table, row: Row, column: int) -> float:
    if column in table.numeric:
        return table.number(row, column).real
    try:
        moment = datetime.fromisoformat(row.cell(column))
        return (moment - _EPOCH).total_seconds() if moment.tzinfo is None else moment.timestamp()
    except (ValueError, OverflowError):
        raise RtbeamError(
            f"{table.where(row, column)} holds {row.cell(column)[:40]!r}, which is not a time. "
            "Write seconds, or a date such as 2024-05-31T12:00:00.25."
        ) from None


class _Timing:
    """The shortest and longest step of a time column, which must be near enough alike."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._first_s = self._last_s = 0.0
        self._count = 0
        self._extremes: list[tuple[float, int]] = []

    @property
    def start_ns(self) -> int | None:
        """The first time, if it is one of day. As a float it is good to the microsecond."""
        return if_set(1000 * round(1e6 * self._first_s)) if self._first_s > 0 else None

    def add(self, lines: list[int], times_s: NDArray[Any]) -> None:
        if not len(times_s):
            return
        if not (np.abs(times_s) < 1e30).all():
            line = lines[np.argmin(np.abs(times_s) < 1e30)]
            raise RtbeamError(f"{self._name}, line {line} has no finite time.")
        if self._count:
            steps_s = np.diff(times_s, prepend=self._last_s)
        else:
            self._first_s, steps_s, lines = float(times_s[0]), np.diff(times_s), lines[1:]
        if len(steps_s):
            found = [(float(steps_s[i]), lines[i]) for i in (steps_s.argmin(), steps_s.argmax())]
            self._extremes = [min(self._extremes + found), max(self._extremes + found)]
        self._last_s = float(times_s[-1])
        self._count += len(times_s)

    def rate_hz(self, likely_hz: float | None) -> float:
        """Return `likely_hz` if the times' rounding allows it, or else the roundest rate."""
        span_s = self._last_s - self._first_s
        mean_s = span_s / (self._count - 1)
        step_s, line = max(self._extremes, key=lambda extreme: abs(extreme[0] - mean_s))
        (shortest_s, _), (longest_s, _) = self._extremes
        if not 1e-30 < longest_s < 1.75 * shortest_s:
            raise RtbeamError(
                f"{self._name}, line {line}: time steps by {step_s:.4g} s, against {mean_s:.4g} s "
                "on average. Rows are missing or repeated, or the times are too coarse; in that "
                f"case, give {option('sample_rate_hz')}."
            )
        tolerance = max((longest_s - shortest_s) / span_s, 1e-9)
        if likely_hz and abs(likely_hz * mean_s - 1) <= tolerance:
            return likely_hz
        return roundest(1 / mean_s, tolerance)


class ColumnsSink(GrowingSink):
    title = "a table"

    def header(self, length: int) -> bytes:
        return b"" if length else f"# {as_comment(self.info, self.start_ns)}\n".encode()

    def encode(self, samples: Samples) -> bytes:
        # Nine digits bring back every float32 exactly.
        cell = "%.9g%+.9gj" if self.info.is_complex else "%.9g"
        delimiter = "\t" if self.name.lower().endswith(".tsv") else ","
        row = delimiter.join([cell] * self.info.channels) + "\n"
        marks = (
            f"# skipped {count} samples\n" for at, count in self.skips[-1:] if at == self.length
        )
        return ("".join(marks) + row * len(samples) % tuple(real_parts(samples).tolist())).encode()
