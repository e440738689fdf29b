"""A ring that can be retuned, and what it hears, from physics alone."""

import json
from dataclasses import replace

import numpy as np

from rtbeam.bank.tuning import Tuning, seal_of
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from tests.support import plain_bank

LIGHT_M_S = 299_792_458.0
RATE_HZ, CENTER_HZ = 2.4e6, 400e6
RANGE_HZ = (340e6, 460e6)
_ANGLES = 2 * np.pi * np.arange(7) / 7
POSITIONS_M = 0.35 * np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES), 0 * _ANGLES])


def tunable_bank():
    """Delay and sum, made without the designer."""
    array, looks_deg = ArrayModel(POSITIONS_M, LIGHT_M_S), np.arange(0, 360, 10)
    bank = plain_bank(array, Band(RATE_HZ, CENTER_HZ - 1e6, CENTER_HZ + 1e6, CENTER_HZ), looks_deg)
    nodes_hz = np.linspace(RANGE_HZ[0] - 1e6, RANGE_HZ[1] + 1e6, 6)
    weights = array.response(nodes_hz, bank.looks_deg) / bank.channels
    limit, seal = np.zeros((4, len(looks_deg)), np.uint8), seal_of(bank.band, bank.weights)
    return replace(bank, tuning=Tuning(RANGE_HZ, nodes_hz, weights, None, limit, seal))


def signal(count, seed=0):
    """Noise of unit power, within 800 kHz of the centre."""
    spectrum = np.random.default_rng(seed).normal(size=(count, 2)) @ [1, 1j]
    wave = np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(count, 1 / RATE_HZ)) < 8e5))
    return wave / wave.std()


def heard(wave, azimuth_deg, center_hz, positions_m=POSITIONS_M, rate_hz=RATE_HZ):
    """A plane wave at each element, after mixing down from a centre."""
    toward = np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0
    true_hz = center_hz + np.fft.fftfreq(len(wave), 1 / rate_hz)
    turns = np.outer(true_hz, positions_m @ toward / LIGHT_M_S)
    return np.fft.ifft(np.fft.fft(wave)[:, None] * np.exp(2j * np.pi * turns), axis=0).astype("c8")


def save_captures(path, parts):
    """Write SigMF by hand, from each capture's centre and samples."""
    starts = np.cumsum([0, *(len(samples) for _, samples in parts)]).tolist()
    fields = {"datatype": "cf32_le", "num_channels": len(POSITIONS_M), "sample_rate": RATE_HZ}
    captures = [
        {"core:sample_start": start, "core:frequency": center_hz}
        for start, (center_hz, _) in zip(starts, parts, strict=False)
    ]
    captures[0]["core:datetime"] = "2024-05-01T12:00:00Z"
    document = {"global": {f"core:{k}": v for k, v in fields.items()}, "captures": captures}
    path.write_text(json.dumps(document))
    np.vstack([samples for _, samples in parts]).tofile(path.with_suffix(".sigmf-data"))
    return path
