"""Hold every cell that a bank calls met to an independent measure of the engine."""

from collections.abc import Iterator

import numpy as np

import rtbeam
from rtbeam.model.types import Complexes
from tools.sweep.witness import engine_weights, pattern, read_beam, toward

SLACK_DB, WIDTH_SLACK = 1.0, 0.03
_NULL_DB = -50.0
_UNJUDGED = 0.025  # Of half the sample rate.


def rejections(bank: rtbeam.Bank, seed: int = 0, draws: int = 2) -> Iterator[str]:
    """Yield a line for each fault of a met cell, at its ends and at some frequencies within."""
    assert bank.achieved is not None
    band, random, met = bank.band, np.random.default_rng(seed), bank.achieved.met
    shares = np.column_stack(
        [[0.001] * len(met), random.random((len(met), draws)), [0.999] * len(met)]
    )
    frequencies_hz = band.low_hz + (np.arange(len(met))[:, None] + shares) * (
        (band.high_hz - band.low_hz) / len(met)
    )
    reach_hz = (1 - _UNJUDGED) * band.sample_rate_hz / 2
    frequencies_hz = np.clip(frequencies_hz, band.carrier_hz - reach_hz, band.carrier_hz + reach_hz)
    beamformer = rtbeam.Beamformer(bank, list(bank.looks_deg))
    weights = engine_weights(beamformer, frequencies_hz.ravel())
    weights = weights.reshape(len(weights), *frequencies_hz.shape, -1)
    for row, column in np.argwhere(met):
        for frequency_hz, beam in zip(frequencies_hz[row], weights[column, row], strict=True):
            for fault in _faults(bank, column, frequency_hz, beam):
                yield f"subband {row}, look {column}, {frequency_hz:.0f} Hz: {fault}"


def _faults(
    bank: rtbeam.Bank, column: int, frequency_hz: float, weights: Complexes
) -> Iterator[str]:
    goals = bank.goals
    heights_deg = (
        goals.sidelobe_lowest_elevation_deg or -90,
        goals.sidelobe_highest_elevation_deg or 90,
    )
    read = read_beam(bank, frequency_hz, weights, bank.looks_deg[column], heights_deg)
    has_width = bool(goals.width_key)
    for what, value_db, most_db in (
        ("gain off by", abs(read.gain_db), 0.0),
        ("sidelobes at", read.sidelobe_db, goals.sidelobe_db or (-1.4 if has_width else np.inf)),
        ("loudest at", read.loudest_db, 0.1 if has_width else np.inf),
        ("noise over its limit by", _noise_db(bank, read.white_noise_gain_db), 0.0),
        ("null over its depth by", _leak_db(bank, frequency_hz, weights), 0.0),
    ):
        if not value_db <= most_db + SLACK_DB:
            yield f"{what} {value_db:.1f} dB"
    if key := goals.width_key:
        error = getattr(read, key) / getattr(goals, key) - 1
        may_widen = (
            bank.width_from_hz is not None and not frequency_hz >= bank.width_from_hz[column]
        )
        if error < -WIDTH_SLACK or not (may_widen or error <= WIDTH_SLACK):
            yield f"width {getattr(read, key):.1f}°, against {getattr(goals, key):.1f}°"


def _noise_db(bank: rtbeam.Bank, white_noise_gain_db: float) -> float:
    least_db = bank.goals.min_white_noise_gain_db
    return 0.0 if least_db is None else least_db - white_noise_gain_db


def _leak_db(bank: rtbeam.Bank, frequency_hz: float, weights: Complexes) -> float:
    places = [(toward(*null[:2]), _NULL_DB) for null in bank.nulls]
    places += [
        (toward(np.linspace(*each[:2], 57), each[2]), each.depth_db) for each in bank.sectors
    ]
    heard = [
        (pattern(bank, frequency_hz, weights, where).max(), depth_db) for where, depth_db in places
    ]
    return max((20 * np.log10(level) - depth_db for level, depth_db in heard), default=0.0)
