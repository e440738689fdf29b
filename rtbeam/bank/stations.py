"""The seismic or infrasound station behind each element, by which its traces are known."""

import json
from collections.abc import Sequence
from typing import NamedTuple


class Epoch(NamedTuple):
    """One channel of a station, over a time in which it did not change. None is not stated.

    channel: empty where only the station is described.
    dip_deg: down from level, so a vertical that is positive upward has −90.
    sensitivity: counts per `unit`.
    """

    location: str = ""
    channel: str = ""
    start_ns: int | None = None
    stop_ns: int | None = None
    dip_deg: float | None = None
    sensitivity: float | None = None
    unit: str | None = None

    def away_ns(self, time_ns: int) -> int:
        """Return how far outside it a time lies."""
        early_ns = 0 if self.start_ns is None else self.start_ns - time_ns
        return max(early_ns, 0 if self.stop_ns is None else time_ns - self.stop_ns, 0)


class Station(NamedTuple):
    """The channels of one station that stood at one place."""

    name: str
    network: str
    code: str
    epochs: tuple[Epoch, ...]


def stations_to_json(stations: Sequence[Station]) -> bytes:
    rows = [each._asdict() | {"epochs": [e._asdict() for e in each.epochs]} for each in stations]
    return json.dumps(rows).encode()


def stations_from_json(content: bytes) -> tuple[Station, ...]:
    return tuple(
        Station(**row | {"epochs": tuple(Epoch(**epoch) for epoch in row["epochs"])})
        for row in json.loads(content)
    )
