"""Specs that the designer's tests share, and a plain way to measure a beam, apart from ours."""

import tomllib
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import designer
from rtbeam import RtbeamWarning
from tools.sweep.witness import pattern, toward

EXAMPLES = Path(designer.__file__).parent / "examples"


def example(name, **changes):
    """A ready spec as a dict. Each table named is replaced."""
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")) | changes


def audio(array, low_hz, high_hz, azimuth_deg=0, elevation_deg=0, subbands=4, **beam):
    band = {"sample_rate_hz": 16000, "low_hz": low_hz, "high_hz": high_hz}
    return {
        "array": {"medium": "air", **array},
        "band": band | ({"subbands": subbands} if subbands else {}),
        "looks": {"azimuth_deg": azimuth_deg, "elevation_deg": elevation_deg},
        "beam": beam,
    }


def line(elements=12, spacing_m=0.05, **keys):
    return {"kind": "ula", "elements": elements, "spacing_m": spacing_m, **keys}


def steps(start, stop, step):
    return {"start": start, "stop": stop, "step": step}


def quietly(spec, **options):
    """Design, leaving the warnings to be read from `bank.notes`."""
    with warnings.catch_warnings(action="ignore", category=RtbeamWarning):
        return designer.design(spec, **options)


class Cut(NamedTuple):
    gain_db: float
    half_power_deg: float
    null_to_null_deg: float
    sidelobe_db: float


def read_cut(angles_deg, magnitudes, look_deg):
    """Walk outward from the look on a fine cut."""
    middle = np.abs(angles_deg - look_deg).argmin()
    step_deg = angles_deg[1] - angles_deg[0]
    half_power = null = sidelobe = 0
    for side in (magnitudes[middle:], magnitudes[middle::-1]):
        side = side / side[0]
        below = np.argmax(side < 0.5**0.5)
        half_power += np.interp(-(0.5**0.5), -side[below - 1 : below + 1], [below - 1, below])
        lowest = below + np.argmax(np.diff(side[below:], append=np.inf) > 0)
        null += lowest
        sidelobe = max(sidelobe, side[lowest + 1 :].max(initial=1e-15))
    gain_db, sidelobe_db = 20 * np.log10([magnitudes[middle], sidelobe])
    return Cut(gain_db, half_power * step_deg, null * step_deg, sidelobe_db)


def front_cut(bank, frequency_hz, weights, look_deg, step_deg=0.05):
    """Measure a line's beam over the azimuths in front of it."""
    angles_deg = np.linspace(-90, 90, round(180 / step_deg) + 1)
    return read_cut(angles_deg, pattern(bank, frequency_hz, weights, toward(angles_deg)), look_deg)


def assert_unit_gain_and_wng(bank, min_wng_db):
    steering = bank.array.response(bank.frequencies_hz, bank.looks_deg)
    np.testing.assert_allclose(np.vecdot(bank.weights, steering), 1, atol=1e-7)
    assert -20 * np.log10(np.linalg.norm(bank.weights, axis=-1).max()) >= min_wng_db - 1e-3
