"""How deep the live nulls really are, measured on the engine's filters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtbeam.engine.targets import Shaping
from rtbeam.model.band import format_hz
from rtbeam.model.types import Samples

_DEEP_DB = 40.0  # Channels that match to 1% fill in any null that is deeper.


class NullDepth(NamedTuple):
    """How far a live null lies under the look, in the beam where it is shallowest.

    median_db, least_db: over the band. `least_at_hz` is where it is least.
    deep_share: the share of the band over which it is 40 dB or more.
    """

    azimuth_deg: float
    elevation_deg: float
    median_db: float
    least_db: float
    least_at_hz: float
    deep_share: float

    def __str__(self) -> str:
        return (
            f"{_DEEP_DB:g} dB deep or more over {self.deep_share:.0%} of the band, with a median "
            f"of {self.median_db:.0f} dB, and {self.least_db:.0f} dB at "
            f"{format_hz(self.least_at_hz)}"
        )


def null_depths(shaping: Shaping, filters: Mapping[int, Samples]) -> list[NullDepth]:
    """Measure each live null on the (taps, channels) filters of some beams."""
    if not (shaping.nulls and filters):
        return []
    frequencies_hz, bank = shaping.fit.frequencies_hz, shaping.bank
    low_hz, high_hz = bank.judged_hz
    heard = np.max([shaping.heard_at_nulls(*beam) for beam in filters.items()], axis=0)
    if (judged := (low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)).any():
        frequencies_hz, heard = frequencies_hz[judged], heard[judged]
    return [
        NullDepth(
            *null,
            median_db=float(np.median(depths_db)),
            least_db=max(float(depths_db.min()), 0.0),
            least_at_hz=float(f"{frequencies_hz[depths_db.argmin()]:.6g}"),
            deep_share=float(np.mean(depths_db >= _DEEP_DB)),
        )
        for null, depths_db in zip(shaping.nulls, -20 * np.log10(heard.T + 1e-10), strict=True)
    ]
