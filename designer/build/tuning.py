"""A bank that serves a range of centres: its method designs every frequency that they reach.

So a beam's width, its modes and the designer's other choices are the same at every centre.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.centers import at_center
from rtbeam.bank.tuning import Tuning, seal_of
from rtbeam.engine.accuracy import fit_errors_db, shaping_for
from rtbeam.errors import RtbeamError
from rtbeam.model.band import Band, format_hz
from rtbeam.model.types import Reals

_FILL = 0.8  # Of the sample rate that stands in for the span's, so that its edges are judged too.
_PROBED_CENTERS = 5
_POOR_FIT_DB = -40.0  # An error that begins to show in a beam's sidelobes.


class TuningPlan(NamedTuple):
    """The range of centres, and the band and subbands of the bank's own."""

    range_hz: tuple[float, float]
    band: Band
    frequencies_hz: Reals


def span_of(band: Band, range_hz: tuple[float, float] | None) -> Band:
    """Return all the frequencies that a band covers as it is tuned, as one wide band."""
    if range_hz is None:
        return band
    if not band.is_complex:
        raise RtbeamError("[band] tuning_hz is a range for center_hz. Give that too, or neither.")
    lowest, highest = range_hz
    if not lowest < highest:
        raise RtbeamError(f"[band] tuning_hz is [low, high], not [{lowest:g}, {highest:g}].")
    if not lowest <= band.carrier_hz <= highest:
        raise RtbeamError(
            f"[band] center_hz = {format_hz(band.carrier_hz)} lies outside tuning_hz, "
            f"{format_hz(lowest)} to {format_hz(highest)}. Move the range, or leave it out."
        )
    if lowest <= (least_hz := band.carrier_hz - band.low_hz):
        raise RtbeamError(
            f"[band] tuning_hz takes the band below 0 Hz. Start it above {format_hz(least_hz)}."
        )
    low_hz, high_hz = band.about(lowest).low_hz, band.about(highest).high_hz
    return Band((high_hz - low_hz) / _FILL, low_hz, high_hz, (low_hz + high_hz) / 2)


def with_tuning(bank: Bank, tuning: Tuning) -> Bank:
    """Return a bank with this table, sealed to its present weights."""
    return replace(bank, tuning=replace(tuning, seal=seal_of(bank.band, bank.weights)))


def at_some_centers(bank: Bank) -> list[Bank]:
    """Return a bank at the ends of its range and between them; nothing if it has no range."""
    if bank.tuning_hz is None:
        return []
    return [at_center(bank, hz) for hz in np.linspace(*bank.tuning_hz, _PROBED_CENTERS).tolist()]


def review_filters(bank: Bank) -> list[str]:
    """Away from its own centre a bank has no designed filters, so a plain fit must serve."""
    assert bank.taps is not None
    errors_db = {
        each.band.carrier_hz: float(fit_errors_db(shaping_for(each, bank.taps)).max())
        for each in at_some_centers(bank)
        if each is not bank
    }
    center_hz = max(errors_db, key=errors_db.__getitem__)
    if errors_db[center_hz] <= _POOR_FIT_DB:
        return []
    return [
        f"Tuned to {format_hz(center_hz)}, filters of {bank.taps} taps follow the beams only to "
        f"{errors_db[center_hz]:.0f} dB. More taps follow them better."
    ]
