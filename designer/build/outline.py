"""A spec's array, band and looks as a bank, with nothing designed: enough to find bearings."""

from pathlib import Path

from designer.spec.read import read_spec
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Goals
from rtbeam.model.nulls import with_unit_gain


def outline(path: Path) -> Bank:
    """Return a bank with one subband of delay-and-sum weights, whatever the spec's [beam] asks."""
    spec, text = read_spec(path)
    band = spec.band.model()
    (array, wiring), looks_deg = spec.array.model(band), spec.looks.directions_deg()
    frequencies_hz = band.centers_hz(1)
    steering = array.response(frequencies_hz, looks_deg)
    weights = with_unit_gain(steering, steering)
    return Bank(
        array,
        band,
        frequencies_hz,
        looks_deg,
        weights,
        "delay-and-sum",
        Goals(gain_error_db=spec.array.gain_error_db, phase_error_deg=spec.array.phase_error_deg),
        spec_text=text,
        wiring=wiring,
    )
