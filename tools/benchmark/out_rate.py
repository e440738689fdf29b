"""Beams at a lower rate, against ideal ones that are cut from the full-rate beam's spectrum."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from rtbeam import beamform
from tools.benchmark.rows import Row, at_most
from tools.benchmark.workloads import BANDS, TAPS, bank_for, noise

_CASES = [("real", 8, 7000.0), ("radio", 50, 433.92e6), ("complex", 5, 1.33e9)]
_OUTPUTS = 4096


def accuracy() -> Iterator[Row]:
    """Noise fills the flat band. Beyond the output's very edges it is 10 dB stronger."""
    errors_db = []
    for kind, factor, center_hz in _CASES:
        band, count = BANDS[kind], factor * _OUTPUTS
        rate_hz, shift_hz = band.sample_rate_hz / factor, center_hz - band.carrier_hz
        offsets = np.abs(scipy.fft.fftfreq(count, 1 / band.sample_rate_hz) - shift_hz) / rate_hz
        levels = (offsets <= 0.4) + 10**0.5 * (offsets >= 0.5)
        if not band.is_complex:
            levels[count // 2 :] = 0
        period = scipy.fft.ifft(levels[:, None] * noise("complex", count), axis=0)
        # Of three periods, the middle one has no ends.
        samples = np.tile(period if band.is_complex else period.real, (3, 1))
        whole = beamform(samples, bank_for(kind), [20], TAPS)[count : 2 * count, 0]
        ideal = scipy.fft.ifft(scipy.fft.fft(whole) * (offsets < 0.5)) * (2 - band.is_complex)
        times_s = np.arange(_OUTPUTS, 2 * _OUTPUTS) / rate_hz
        ideal = ideal[::factor] * np.exp(-2j * np.pi * shift_hz * times_s)
        options = {"out_rate_hz": rate_hz, "out_center_hz": center_hz}
        beam = beamform(samples, bank_for(kind), [20], TAPS, **options)[_OUTPUTS:-_OUTPUTS, 0]
        errors_db.append(20 * np.log10(np.linalg.norm(beam - ideal) / np.linalg.norm(ideal)))
    what = "A decimated beam's error, beside signals 10 dB stronger"
    yield at_most(what, max(errors_db), -50, " dB", "the worst at 1/5, 1/8 and 1/50 of the rate")
