"""What a geometry file states."""

from dataclasses import dataclass

from rtbeam.bank.stations import Station
from rtbeam.errors import RtbeamError
from rtbeam.io.files.labels import finite
from rtbeam.model.types import Reals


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


def as_point(value: object, where: str) -> list[float]:
    """Check a position that a structured file gives as a list."""
    numbers = [finite(number) for number in value] if isinstance(value, list) else []
    if len(numbers) != 3 or None in numbers:
        raise RtbeamError(f"{where} must be three numbers: x, y and z in metres.")
    return [number for number in numbers if number is not None]
