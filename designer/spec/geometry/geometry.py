"""What a geometry file states."""

import logging
from dataclasses import dataclass

from rtbeam.bank.stations import Station
from rtbeam.errors import RtbeamError
from rtbeam.io.files.labels import finite
from rtbeam.model.types import Reals

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Geometry:
    """An array's positions and channels, as a file gives them. None is what it does not state.

    positions_m: (elements, 3), in the file's order.
    channels: for each element, the input channel that feeds it, counted from 0.
    input_channels: how many channels the device delivers.
    stations: for each element, the seismic station that it is.
    """

    positions_m: Reals
    channels: tuple[int, ...] | None = None
    input_channels: int | None = None
    speed_m_s: float | None = None
    sample_rate_hz: float | None = None
    stations: tuple[Station, ...] = ()


def has_a_row_for_each_axis(name: str, rows: int, columns: int, is_headed: bool = False) -> bool:
    """Whether a table of bare coordinates is 3 × N or 2 × N. If it can be N × 3 or N × 2, it is."""
    if rows not in (2, 3) or is_headed:
        return False
    if columns > 3:
        log.info("%s is %d by %d, so each row is taken as an axis.", name, rows, columns)
    elif columns > 1:
        log.warning(
            "%s is %d by %d, which can be read two ways. Each row is taken as an element; "
            "if each is an axis, transpose it.",
            *(name, rows, columns),
        )
    return columns > 3


def as_point(value: object, where: str) -> list[float]:
    """Check a position that a structured file gives as a list."""
    numbers = [finite(number) for number in value] if isinstance(value, list) else []
    if len(numbers) != 3 or None in numbers:
        raise RtbeamError(f"{where} must be three numbers: x, y and z in metres.")
    return [number for number in numbers if number is not None]
