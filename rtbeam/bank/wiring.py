"""Which of a device's channels carries each element."""

from dataclasses import dataclass

from rtbeam.bank.stations import Station
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_CHANNELS, check_limit


@dataclass(frozen=True)
class Wiring:
    """On a device with `input_channels`, element k arrives on channel `channel_map[k]`.

    stations: of a seismic array, the station whose traces make up each of those channels.
    """

    input_channels: int
    channel_map: tuple[int, ...]
    stations: tuple[Station, ...] = ()

    def check_fits(self, elements: int) -> None:
        check_limit("input channels", self.input_channels, MAX_CHANNELS)
        if len(self.stations) not in (0, self.input_channels):
            raise RtbeamError(f"Each of the {self.input_channels} channels needs one station.")
        usable = {n for n in self.channel_map if 0 <= n < self.input_channels}
        if not len(usable) == len(self.channel_map) == elements:
            raise RtbeamError(
                f"The channel map must name a different one of the {self.input_channels} "
                f"input channels for each of the {elements} elements."
            )
