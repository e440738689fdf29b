"""Which centre frequencies a bank serves, and its beams at each."""

from dataclasses import replace

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.interpolate import across_subbands
from rtbeam.errors import RtbeamError
from rtbeam.model.band import format_hz
from rtbeam.model.nulls import with_unit_gain
from rtbeam.model.phasors import lead_phasors

# Tuners round their centres: by this share of the centre, and of the sample rate, at most.
_OF_CENTER, _OF_RATE = 1e-5, 1e-3
# A node's pull on a cubic spline falls to 27% with each step, so farther ones are left out.
_REACH = 8


def serves(bank: Bank, center_hz: float) -> bool:
    """Whether a bank has beams for complex samples about a centre."""
    band = bank.band
    low_hz, high_hz = bank.tuning_hz or (band.carrier_hz, band.carrier_hz)
    slack_hz = min(_OF_CENTER * abs(band.carrier_hz), _OF_RATE * band.sample_rate_hz)
    return band.is_complex and low_hz - slack_hz <= center_hz <= high_hz + slack_hz


def served_words(bank: Bank) -> str:
    """Finish the sentence "The bank is for …"."""
    if bank.tuning_hz is None:
        return f"{bank.band.carrier_hz:.10g} Hz alone"
    return "centres from {} to {}".format(*map(format_hz, bank.tuning_hz))


def check_serves(bank: Bank, center_hz: float) -> None:
    if not bank.band.is_complex:
        raise RtbeamError("The bank is for real samples, which have no centre frequency.")
    if not serves(bank, center_hz):
        raise RtbeamError(
            f"The bank is for {served_words(bank)}, and has no beams at {center_hz:.10g} Hz. "
            "Design it with a [band] tuning_hz = [low, high] that holds that centre."
        )


def at_center(bank: Bank, center_hz: float | None) -> Bank:
    """Return a bank for one centre, about which the band keeps its place; with None, the bank."""
    if center_hz is None or center_hz == bank.band.center_hz:
        return bank
    check_serves(bank, center_hz)
    if bank.tuning is None or bank.tuning_hz is None:
        return bank
    tuning, array = bank.tuning, bank.array
    frequencies_hz = bank.frequencies_hz + (center_hz - bank.band.carrier_hz)
    first, last = np.searchsorted(tuning.frequencies_hz, frequencies_hz[[0, -1]])
    near = slice(max(first - _REACH, 0), last + _REACH)
    nodes_hz, lead_s = tuning.frequencies_hz[near], array.lead_s(bank.looks_deg)
    # As between a bank's subbands, only what is left without the steering delay is interpolated.
    undelayed = tuning.weights[near] * lead_phasors(nodes_hz, -lead_s)
    weights = across_subbands(nodes_hz, undelayed, frequencies_hz)
    weights *= lead_phasors(frequencies_hz, lead_s)
    transform = tuning.transform
    return replace(
        bank,
        band=bank.band.about(center_hz),
        frequencies_hz=frequencies_hz,
        weights=with_unit_gain(weights, array.response(frequencies_hz, bank.looks_deg)),
        transform=(
            None
            if transform is None
            else across_subbands(nodes_hz, transform[near], frequencies_hz)
        ),
        achieved=None,
        filters=None,
        tuning=None,
    )
