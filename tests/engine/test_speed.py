"""Steering at a wave that crosses the array at another speed than the bank's."""

from dataclasses import replace

import numpy as np
import pytest

import rtbeam
from rtbeam import ArrayModel, Beamformer, RtbeamError
from rtbeam.model.band import Band
from tests.support import decibels, error_db, plain_bank

STATIONS_M = np.random.default_rng(0).uniform(-10_000, 10_000, (12, 3)) * [1, 1, 0]
BANK = plain_bank(ArrayModel(STATIONS_M, 4000.0), Band(20, 0.5, 3), np.arange(0, 360, 10))


@pytest.mark.parametrize("speed_m_s", [2500, 15_000])
def test_a_wave_at_that_speed_comes_out_whole(tmp_path, speed_m_s):
    frequencies_hz, toward = np.fft.rfftfreq(4000, 1 / 20), np.radians(233)
    spectrum = np.fft.rfft(np.random.default_rng(1).normal(size=4000))
    spectrum *= (frequencies_hz > 0.5) & (frequencies_hz < 3)
    lead_s = STATIONS_M @ [np.cos(toward), np.sin(toward), 0] / speed_m_s
    heard = spectrum[:, None] * np.exp(2j * np.pi * np.outer(frequencies_hz, lead_s))
    np.save(name := tmp_path / "in.npy", np.fft.irfft(heard, axis=0))
    wave, middle = np.fft.irfft(spectrum), slice(700, -700)
    with rtbeam.Run(BANK, name, tmp_path / "out.npy", looks=[233], speed_m_s=speed_m_s):
        pass
    assert error_db(np.load(tmp_path / "out.npy")[middle, 0], wave[middle]) < -50
    assert error_db(rtbeam.beamform(np.load(name), BANK, [233])[middle, 0], wave[middle]) > -3


def test_a_shaped_beam_keeps_its_shape_at_each_wavelength_and_through_a_swap():
    shading = np.linspace(0.2, 1, 12) ** np.linspace(0, 2, 8)[:, None, None]
    bank = replace(BANK, weights=BANK.weights * shading)
    faster = Beamformer(BANK, [40], 513, speed_m_s=6000)
    faster.swap_bank(bank)
    directions_deg = [(azimuth_deg, 0) for azimuth_deg in range(0, 360, 3)]
    expected = Beamformer(bank, [40], 513).pattern(0, [1.0, 1.8], directions_deg)
    assert decibels(faster.pattern(0, [1.5, 2.7], directions_deg) - expected).max() < -45


@pytest.mark.parametrize("speed_m_s", [0, -340, np.inf, "fast", True])
def test_what_is_no_speed_is_refused(speed_m_s):
    with pytest.raises(RtbeamError, match="speed_m_s must be a positive number"):
        Beamformer(BANK, [0], speed_m_s=speed_m_s)
