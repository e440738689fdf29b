"""Geometry from a table: CSV, TSV, or columns set apart by spaces."""

import logging
import re
import warnings
from collections.abc import Sequence
from itertools import islice, zip_longest

import numpy as np

from designer.spec.geometry import headings, polar
from designer.spec.geometry.geometry import Geometry, has_a_row_for_each_axis
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.text.numbers import is_number, parse_real
from rtbeam.text.quantities import DEGREES, METRES, metres_per
from rtbeam.text.table import SPACES, Row, Table, split_unit

log = logging.getLogger(__name__)

Columns = dict[int, headings.AxisHeading]

_ADD_HEADER = "Put a header such as x_m,y_m,z_m above the coordinates."


def read_table(table: Table, unit: str | None, radius_m: float | None = None) -> Geometry:
    """radius_m: that of a ring or a sphere, for a table that gives only angles."""
    rows = list(islice(table.rows(), MAX_CHANNELS + 1))
    check_limit(f"elements in {table.name}", len(rows), MAX_CHANNELS)
    while rows and _is_footnote(table, rows[-1]):
        log.warning("%s, line %d is taken as a note, and left out.", table.name, rows.pop().line)
    if not rows or not table.numeric:
        raise RtbeamError(
            f"{table.name} holds no positions. Give a row of x, y, z for each element."
        )
    if table.mark is None and not any("," in cell for row in rows for cell in row.cells):
        table.mark = "."  # Between semicolons, with no number such as 0.5 to prove it.
        if any(re.search(r"\d\.\d", cell) for row in rows for cell in row.cells):
            log.warning("The points in %s are taken to mark decimals, not thousands.", table.name)
    title_end, units_row = rows[0].line, Row(0, [])
    found = None
    if _has_row_headings(rows):
        header, *rows = _transposed(rows)
    elif found := find_header(table):
        header, units_row = found, _units_row(table, found)
        title_end = header.line + (table.delimiter == SPACES)  # "x y z (mm)" speaks for all three.
        for row in rows:
            table.check_width(row, len(header.cells))
    else:
        header, rows = _made_up_header(table, rows)
    angles = polar.polar_columns(table, header, units_row) if polar.is_polar(header) else {}
    columns = _length_columns(table, header, units_row, angles)
    if found:
        _review_other_columns(table, header, rows, {*columns, *angles})
    titles = [" ".join(row.cells) for row in table.headings if row.line < title_end]
    _check_given_unit(table, columns, unit)
    lengths_m = _positions_m(table, rows, columns, _general_unit(table, rows, titles, unit))
    has_radius = not angles or any(heading.role == "radius" for heading in angles.values())
    if has_radius == (radius_m is not None):
        raise RtbeamError(
            f"{table.name} gives whole positions; leave out radius_m."
            if has_radius
            else f"{table.name} gives angles, but no radius. Add a column such as radius_mm, or "
            "give radius_m beside file."
        )
    if not angles:
        return Geometry(lengths_m)
    radii_m = lengths_m[:, :1] if radius_m is None else radius_m
    return Geometry(radii_m * polar.directions(table, rows, angles) + lengths_m * [0, 0, 1])


def _has_row_headings(rows: list[Row]) -> bool:
    """Whether each row is a coordinate, but for one that numbers the elements."""
    names = [next(filter(None, row.cells)) for row in rows]
    if len(rows) > 2 and (is_number(names[0]) or headings.names_an_index(names[0])):
        names = names[1:]
    # Elements named "R1" and "R2" are not two radii.
    return all(map(_coordinate_named, names)) and not re.search(r"\d", "".join(names))


def _coordinate_named(cell: str) -> str | None:
    if axis := headings.axis_named(cell):
        return "xyz"[axis.place]
    return heading.role if (heading := polar.polar_named(cell)) else None


def _is_footnote(table: Table, row: Row) -> bool:
    """Whether a row is a phrase with no coordinates, and too long to be an element's name."""
    text = " ".join(row.cells) if table.delimiter == SPACES else row.cells[0]
    has_numbers = any(is_number(split_unit(row.cell(column))[0]) for column in table.numeric)
    return not has_numbers and len(re.findall(r"[^\W\d]{2,}", text)) > 2


def _transposed(rows: list[Row]) -> list[Row]:
    columns = zip_longest(*(row.cells for row in rows), fillvalue="")
    return [Row(rows[0].line, list(cells)) for cells in columns if any(cells)]


def find_header(table: Table) -> Row | None:
    """Return the heading that names the most coordinates, with its cells over their columns."""

    def coordinates(row: Row) -> int:
        if polar.is_polar(row):
            return sum(map(bool, map(_coordinate_named, row.cells)))
        return len({axis.place for axis in map(headings.axis_named, row.cells) if axis})

    rows = [_mended(table, row) for row in reversed(table.headings)]
    header = max(rows, key=coordinates, default=None)
    return header if header and coordinates(header) >= min(2, len(table.numeric) - 1 or 1) else None


def _mended(table: Table, heading: Row) -> Row:
    cells = heading.cells
    if len(cells) == 1 and table.width > 1:  # A comment above the table, spaced in its own way.
        cells = re.split(r"\s*[,;\t]\s*|\s+", cells[0])
    if table.delimiter == SPACES or cells is not heading.cells:
        cells = re.findall(r"[^\s,]+(?: (?:[(\[]\S+|in \w+))?", " ".join(cells))
    if len(cells) == table.width - 1 and _is_count([row.cell(0) for row in table.head]):
        cells = ["", *cells]  # R leaves the column of row numbers without a heading.
    return Row(heading.line, cells)


def _length_columns(
    table: Table, header: Row, units_row: Row, angles: dict[int, polar.PolarHeading]
) -> Columns:
    """Return the columns that are lengths. A radius takes the place of x."""
    cells = ["" if column in angles else cell for column, cell in enumerate(header.cells)]
    if any(each and each.role == "azimuth" for each in map(polar.polar_named, cells)):
        # Beside x, y and an azimuth, an elevation is the other angle of where an element faces.
        cells = ["" if polar.polar_named(cell) else cell for cell in cells]
    columns = _named_columns(table, Row(header.line, cells))
    for column, axis in columns.items():
        if not axis.unit and units_row.cell(column):
            columns[column] = axis._replace(unit=units_row.cell(column).strip("()[] ").lower())
    radii = {c: headings.AxisHeading(0, h.unit) for c, h in angles.items() if h.role == "radius"}
    return columns | radii


def _named_columns(table: Table, header: Row) -> Columns:
    named = {c: axis for c, cell in enumerate(header.cells) if (axis := headings.axis_named(cell))}
    found = [axis.place for axis in named.values()]
    for column, cell in enumerate(header.cells):
        if column in named and found.count(named[column].place) > 1:
            raise RtbeamError(
                f"{table.name}, line {header.line}: {cell!r} is one of two columns for the same "
                "axis. Remove or rename the other."
            )
        if column not in named and headings.axis_mentioned(cell) not in (None, *found):
            raise RtbeamError(
                f"{table.name}, line {header.line}: cannot tell the unit or meaning of {cell!r}. "
                "Name it like x, y_mm or z (ft)."
            )
    return named


def _units_row(table: Table, header: Row) -> Row:
    """Return the row of units below the header, which is empty if there is none."""
    found = Row(0, [])
    coordinates = [column for column, cell in enumerate(header.cells) if _coordinate_named(cell)]
    for row in table.headings:
        if row.line <= header.line or not re.search(r"\w", "".join(row.cells)):
            continue
        units = (row.cell(column).strip("()[] ").lower() for column in coordinates)
        if all(unit in METRES or unit in DEGREES or unit == "-" for unit in units):
            found = Row(row.line, [cell if cell.strip("-[]()") else "" for cell in row.cells])
        elif row.line not in table.comment_lines:
            raise RtbeamError(
                f"{table.name}, line {row.line} is below the header, but holds neither units nor "
                "a position. Complete it, or remove it."
            )
    return found


def _review_other_columns(table: Table, header: Row, rows: list[Row], used: set[int]) -> None:
    for column in sorted(set(table.numeric) - used):
        heading, cells = header.cell(column), [row.cell(column) for row in rows]
        if headings.names_an_index(heading):
            _check_order(table, cells)
        elif len(used) < 3 and not _is_count(cells):
            _warn(f"{table.name}: the column {heading!r} is not x, y or z, and is left out.")


def _made_up_header(table: Table, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Return the header that a table lacks, and a row for each element."""
    for row in rows:
        table.check_width(row, table.width)
    numeric = table.numeric
    first = [row.cell(numeric[0]) for row in rows]
    others = {tuple(row.cell(column) for column in numeric[1:]) for row in rows}
    is_numbered = len(numeric) == 4 and (_is_count(first) or _are_labels(first))
    is_labelled = _is_count(first) or any(any(row.cells[: numeric[0]]) for row in rows)
    if not (is_numbered or is_labelled) and has_a_row_for_each_axis(
        table.name, len(rows), len(numeric), is_headed=_has_header_row(table)
    ):
        turned = _transposed([Row(row.line, row.cells[numeric[0] :]) for row in rows])
        return Row(rows[0].line, list("xyz"[: len(rows)])), turned
    _refuse_other_headers(table)
    if is_numbered:
        _check_order(table, first)
        numeric = numeric[1:]
    elif len(numeric) not in (2, 3):
        turn = " If each row is an axis, start the rows with x, y and z." * (len(rows) <= 3)
        raise RtbeamError(
            f"{table.name} has {len(numeric)} columns of numbers and no header, so it is not "
            f"clear which are x, y and z. {_ADD_HEADER}{turn}"
        )
    elif _is_count(first) and len(others) == len(rows):
        raise RtbeamError(
            f"{table.name} has no header, and its first column counts {first[0]}, {first[1]}, ..., "
            f"so it could be the element's number or x. {_ADD_HEADER}"
        )
    if numeric[-1] - numeric[0] >= len(numeric) and not _unit_cells(rows):
        raise RtbeamError(f"{table.name} has a column without numbers among its coordinates.")
    names = dict(zip(numeric, "xyz", strict=False))
    return Row(rows[0].line, [names.get(column, "") for column in range(table.width)]), rows


def _has_header_row(table: Table) -> bool:
    """Whether the columns have names that differ by more than a number, as elements' do not."""
    cells = table.headings[-1].cells if table.headings else []
    stems = {re.sub(r"\d+", "", cell) for cell in cells if cell}
    return len(cells) == table.width and len(stems) > 1 and table.delimiter != SPACES


def _refuse_other_headers(table: Table) -> None:
    """Degrees of latitude, or other angles, must never be taken for x and y."""
    if not table.headings:
        return
    heading = table.headings[-1]
    names = [heading.cell(column) for column in table.numeric]
    if re.search(r"(?i)\b(lat|lon|azim|theta|phi\b|angle)", " ".join(names)) and all(names):
        advice = "Convert them to x, y and z in a unit of length."
    elif len(heading.cells) == table.width and not all(map(headings.says_nothing, names)):
        if heading.line in table.comment_lines or table.delimiter == SPACES:
            return
        advice = "Name them x, y and z, with a unit if it is not metres: x_mm."
    else:
        return
    raise RtbeamError(f"{table.name}, line {heading.line} names {', '.join(names)}. {advice}")


def _is_count(cells: Sequence[str]) -> bool:
    counts = ([str(n) for n in range(first, first + len(cells))] for first in (0, 1))
    return len(cells) > 1 and [cell.lstrip("0") or "0" for cell in cells] in counts


def _are_labels(cells: Sequence[str]) -> bool:
    """Whether these are distinct whole numbers, or a count that was saved as decimals."""
    if all(map(str.isdecimal, cells)):
        return len(set(cells)) == len(cells) > 3
    try:
        return _is_count([f"{float(cell):g}" for cell in cells])
    except ValueError:
        return False


def _check_order(table: Table, labels: list[str]) -> None:
    numbers = [int(label) for label in labels if is_number(label) and label.isdecimal()]
    if numbers != sorted(numbers):
        _warn(
            f"{table.name} numbers its elements out of order. The order of the rows is taken as "
            "the order of the channels; sort them if the numbers are what counts."
        )


def _unit_cells(rows: list[Row]) -> set[str]:
    """Return the units in columns that hold nothing else."""
    columns = (
        [headings.unit_named(c) for c in cells]
        for cells in zip(*(r.cells for r in rows), strict=False)
    )
    return {unit for units in columns if all(units) for unit in units if unit}


def _check_given_unit(table: Table, columns: Columns, given: str | None) -> None:
    for axis in columns.values():
        if given and axis.unit and metres_per(given) != metres_per(axis.unit):
            raise RtbeamError(f"{table.name} is in {axis.unit}, not {given}; leave out file_unit.")


def _general_unit(table: Table, rows: list[Row], titles: list[str], given: str | None) -> set[str]:
    stated = _unit_cells(rows) or headings.units_in_titles(titles)
    return stated | {given} if given else stated


def _positions_m(table: Table, rows: list[Row], columns: Columns, units: set[str]) -> np.ndarray:
    positions = np.zeros((len(rows), 3))
    scales = np.full_like(positions, np.nan)
    for index, row in enumerate(rows):
        for column, axis in columns.items():
            number, unit = split_unit(row.cell(column))
            positions[index, axis.place] = parse_real(number, table.mark, table.where(row, column))
            if stated := unit or axis.unit:
                scales[index, axis.place] = metres_per(stated)
    return positions * np.where(
        np.isnan(scales), _fallback(table, positions, scales, units), scales
    )


def _fallback(table: Table, positions: np.ndarray, scales: np.ndarray, units: set[str]) -> float:
    """Return the metres in a unit, for numbers that have none in their cell or heading."""
    general = {metres_per(unit) for unit in units}
    beside = set(scales[~np.isnan(scales)])
    if not positions[np.isnan(scales)].any():
        return 1.0
    if len(general) > 1:
        raise RtbeamError(
            f"{table.name} is said to be in {' and in '.join(sorted(units))}. "
            "Put the unit in the header, as in x_mm, and leave out file_unit."
        )
    if not general and beside - {1.0}:
        raise RtbeamError(f"{table.name} gives a unit for some coordinates only; give it for all.")
    if general - {1.0}:
        log.info("Reading %s in %s.", table.name, min(units))
    return general.pop() if general else 1.0


def _warn(message: str) -> None:
    warnings.warn(message, RtbeamWarning, stacklevel=2)
