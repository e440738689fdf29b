"""Tell which axis of a stored array is time."""

import logging

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import expected_channels
from rtbeam.io.options import SourceOptions
from rtbeam.limits import MAX_CHANNELS
from rtbeam.wording import option

log = logging.getLogger(__name__)


def time_axis(
    name: str, shape: tuple[int, ...], options: SourceOptions, is_stated: bool = False
) -> int:
    """Take the longer axis, unless the channels that are expected say otherwise.

    is_stated: the format puts time first, so only a shape that cannot be so is turned.
    """
    if len(shape) not in (1, 2) or min(shape) < 0 or shape[1:] == (0,):
        raise RtbeamError(
            f"{name} has the shape {shape}, but samples must be (time, channel) or (channel, time)."
        )
    rows, columns = (*shape, 1)[:2]
    expected = expected_channels(options)
    if columns == expected or not rows or len(shape) == 1:
        return 0
    is_wide = columns > (MAX_CHANNELS if is_stated else rows)
    if not (is_wide or rows == options.input_channels or (rows == expected and rows < columns)):
        return 0
    otherwise = f" If each column is one, give {option('input_channels', columns)}."
    log.info(
        "%s is %d by %d, so each row is taken as a channel.%s",
        *(name, rows, columns, otherwise if expected is None and columns <= MAX_CHANNELS else ""),
    )
    return 1


def length_and_channels(shape: tuple[int, ...], axis: int) -> tuple[int, int]:
    rows, columns = (*shape, 1)[:2]
    return (columns, rows) if axis else (rows, columns)
