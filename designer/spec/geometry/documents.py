"""Find the tables of positions in a document of lists and dicts, such as JSON or named arrays."""

import re
from collections.abc import Iterator
from typing import Any

from designer.spec.geometry.headings import axis_named, unit_in_name
from designer.spec.geometry.polar import polar_named
from rtbeam.io.files.names import natural_key
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.text.quantities import metres_per

Rows = list[list[Any]]

UNIT_KEY = re.compile(r"(?:length|pos(?:ition)?)?[ _]?units?", re.IGNORECASE)
_POSITION_KEY = re.compile(r"pos|point|xyz|coord|loc|^mu$|^p$", re.IGNORECASE)


def tables_in(node: Any, name: str = "", units: tuple[str, ...] = ()) -> Iterator[tuple[str, Rows]]:
    """Yield each table with its dotted name, under a title for each unit that is stated for it."""
    if isinstance(node, dict):
        units += tuple(v for k, v in node.items() if UNIT_KEY.fullmatch(k) and isinstance(v, str))
        node = {key: _flattened(value) for key, value in node.items()}
    if rows := _as_rows(node):
        for unit in units:
            metres_per(unit)
        yield name, [*([f"Units: {unit}"] for unit in units), *rows]
    elif isinstance(node, dict):
        for key, child in node.items():
            stated = (own,) if (own := unit_in_name(key)) else ()
            yield from tables_in(child, f"{name}.{key}".lstrip("."), units + stated)
    elif isinstance(node, list) and len(node) == 1:
        yield from tables_in(node[0], name, units)


def _as_rows(node: Any) -> Rows | None:
    if isinstance(node, dict):
        return _from_headed(node) or _from_columns(node) or _from_named_points(node)
    if not isinstance(node, list) or len(node) < 2:
        return None
    if all(isinstance(each, dict) for each in node):
        return _from_records(node)
    if all(map(_is_vector, node)) and 2 <= min(len(node), len(node[0])) <= 4:
        return [list(map(_as_cell, row)) for row in node]
    return None


def _from_headed(node: dict[str, Any]) -> Rows | None:
    """Read {"columns": ["x", "y"], "data": [[...], ...]}, under any keys."""
    headers = [
        each
        for each in node.values()
        if _is_vector(each) and sum(isinstance(c, str) and _is_coordinate(c) for c in each) > 1
    ]
    bodies = [v for v in node.values() if isinstance(v, list) and v and all(map(_is_vector, v))]
    is_table = len(headers) == len(bodies) == 1 and len(headers[0]) == len(bodies[0][0])
    return [*headers, *bodies[0]] if is_table else None


def _from_columns(node: dict[str, Any]) -> Rows | None:
    """Read {"x": [...], "y": [...]}, in which one number may stand for a whole column."""
    columns = {key: value for key, value in node.items() if _is_coordinate(key)}
    if all(isinstance(value, dict) and value for value in columns.values()):  # As pandas has them.
        columns = {key: list(value.values()) for key, value in columns.items()}
    lengths = [len(value) for value in columns.values() if _is_vector(value)]
    # Beside a table, a lone vector of angles is something else, such as the sources' bearings.
    if not lengths or (len(columns) == 1 and any(map(_as_rows, node.values()))):
        return None
    check_limit("elements", most := max(lengths), MAX_CHANNELS)
    filled = [each if isinstance(each, list) else [each] * most for each in columns.values()]
    rows = ([each[n] if n < len(each) else "" for each in filled] for n in range(most))
    return [list(columns), *rows]


def _from_named_points(node: dict[str, Any]) -> Rows | None:
    """Read {"mic1": [x, y, z], ...}. Keys have no order of their own, so their numbers give it."""
    points = {key: value for key, value in node.items() if isinstance(value, list | dict)}
    names = list(points)
    if len({re.sub(r"\d+", "", name) for name in names}) == 1:
        names.sort(key=natural_key)
    values: list[Any] = [points[name] for name in names]
    if len(values) < 2 or not all(_is_point(each) or _fields(each) for each in values):
        return None
    return _from_records([{"point": each} if _is_point(each) else each for each in values])


def _from_records(records: list[dict[str, Any]]) -> Rows | None:
    fields = list(map(_fields, records))
    header = list(dict.fromkeys(key for each in fields for key in each))
    if not any(map(_is_coordinate, header)):
        return None
    check_limit("elements", len(records), MAX_CHANNELS)
    check_limit("keys of an element", len(header), 256)
    return [header, *([each.get(key, "") for key in header] for each in fields)]


def _fields(record: Any) -> dict[str, Any]:
    """Return an element's plain values, with any position within it spread over x, y and z."""
    fields: dict[str, Any] = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        if not isinstance(value, list | dict):
            fields[key.strip().lower()] = value
        elif _POSITION_KEY.search(key) and _is_point(value):
            unit = unit_in_name(key) or ""
            fields |= {f"{axis} {unit}": each for axis, each in zip("xyz", value, strict=False)}
        elif _POSITION_KEY.search(key):
            fields |= _fields(value)
    return fields if any(map(_is_coordinate, fields)) else {}


def _flattened(value: Any) -> Any:
    """MATLAB keeps a vector as one row or one column, and a number as both."""
    is_matrix = isinstance(value, list) and value and all(map(_is_vector, value))
    if not is_matrix or (len(value) > 1 and any(len(row) != 1 for row in value)):
        return value
    cells = [cell for row in value for cell in row]
    return cells[0] if len(cells) == 1 else cells


def _as_cell(value: Any) -> Any:
    """With a decimal point, a coordinate cannot be taken for an element's number."""
    return f"{value}.0" if type(value) is int else value


def _is_coordinate(key: str) -> bool:
    return bool(axis_named(key) or polar_named(key))


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(each, list | dict) for each in value)


def _is_point(value: Any) -> bool:
    return _is_vector(value) and len(value) in (2, 3)
