"""Short ways to design a bank, and to measure its beams on the running engine."""

import warnings

import numpy as np

import designer
import rtbeam
from rtbeam.model.directions import direction_grid
from tools.sweep.witness import engine_weights

LINE = {"kind": "ula", "elements": 16, "spacing_m": 0.04, "medium": "air"}
RING = {"kind": "uca", "elements": 16, "radius_m": 0.1, "medium": "air"}
WALL = {"kind": "ura", "rows": 5, "columns": 6, "spacing_m": 0.04, "medium": "air"}


def audio(low_hz, high_hz, subbands=None):
    return {"sample_rate_hz": 16000, "low_hz": low_hz, "high_hz": high_hz, "subbands": subbands}


def narrowband(frequency_hz):
    """One subband, centred on the frequency."""
    edges = {"low_hz": 0.999 * frequency_hz, "high_hz": 1.001 * frequency_hz}
    return {"sample_rate_hz": frequency_hz / 100, "center_hz": frequency_hz, "subbands": 1, **edges}


def sweep(start, stop, step):
    return {"start": start, "stop": stop, "step": step}


def design(array, band, azimuth_deg, method, elevation_deg=0, **keys):
    """Design without warnings: the bank's notes hold the same words."""
    looks = {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg}
    spec = {"array": array, "band": band, "looks": looks, "beam": {"method": method, **keys}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rtbeam.RtbeamWarning)
        return designer.design(spec)


def across_band(bank, count=61):
    """Frequencies from the first subband's centre to the last's, mostly between subbands."""
    return np.linspace(bank.frequencies_hz[0], bank.frequencies_hz[-1], count)


def realised(bank, looks, frequencies_hz, **options):
    """The (looks, frequencies, channels) weights that the running engine applies."""
    return engine_weights(rtbeam.Beamformer(bank, looks, **options), frequencies_hz)


def pattern(bank, weights, frequencies_hz, azimuths_deg, elevation_deg=0):
    """The (..., frequencies, azimuths) pattern of (..., frequencies, channels) weights."""
    steering = bank.array.response(frequencies_hz, direction_grid(azimuths_deg, elevation_deg))
    return np.einsum("...fc,fdc->...fd", weights.conj(), steering)


def white_noise_gain_db(weights):
    return -10 * np.log10(np.sum(np.abs(weights) ** 2, axis=-1))
