"""What the running engine realises, measured from its impulse responses."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from rtbeam import ArrayModel, Beamformer, RtbeamError, RtbeamWarning
from rtbeam.engine.fit import FilterFit
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.nulls import Null
from rtbeam.model.phasors import lead_phasors
from tests.support import decibels, error_db, plain_bank, stream_through
from tools.sweep.witness import engine_weights

CLOUD_M = np.random.default_rng(3).uniform(-1, 1, (5, 3))
BANDS = {
    "speech": (0.1, 343, Band(16_000, 300, 4000)),
    "oversampled": (0.5, 343, Band(48_000, 800, 3200)),
    "everything": (0.05, 343, Band(16_000, 0, 8000)),
    "infrasound": (80, 343, Band(100, 1, 5)),
    "sonar": (0.4, 1500, Band(20_000, 27_000, 36_000, 30_000)),
    "all of the baseband": (3, 3e8, Band(20e6, 90e6, 110e6, 100e6)),
    "sliver": (0.3, 3e8, Band(2.4e6, 433e6, 433.01e6, 433.5e6)),
}


@pytest.fixture(params=BANDS)
def cloud_bank(request):
    size_m, speed_m_s, band = BANDS[request.param]
    return plain_bank(ArrayModel(size_m * CLOUD_M, speed_m_s), band, range(0, 360, 30), [0, 30])


def test_delay_and_sum_is_exact_between_looks_and_subbands(cloud_bank):
    band, look = cloud_bank.band, (347.3, 11.0)
    beamformer = Beamformer(cloud_bank, [look])
    guard_hz = 0.0125 * band.sample_rate_hz
    edges_hz = np.clip([band.low_hz, band.high_hz], *np.add(band.sampled_hz, [guard_hz, -guard_hz]))
    frequencies_hz = np.linspace(*edges_hz, 101)
    (weights,) = engine_weights(beamformer, frequencies_hz)
    assert decibels(5 * weights - cloud_bank.array.response(frequencies_hz, look)).max() < -55
    assert beamformer.error_db < -60


@pytest.mark.parametrize("taps", [None, 129, 200])
@pytest.mark.filterwarnings("ignore:Filters of")
def test_nothing_is_amplified_outside_the_band(cloud_bank, taps):
    frequencies_hz = np.linspace(*cloud_bank.band.sampled_hz, 1001)
    (weights,) = engine_weights(Beamformer(cloud_bank, [123.0], taps), frequencies_hz)
    assert decibels(np.abs(weights).sum(axis=1)).max() < 0.05


def test_by_default_the_filters_reject_what_is_far_outside_the_band(ring_bank):
    (weights,) = engine_weights(Beamformer(ring_bank, [0]), [0, 50, 7000, 8000])
    assert decibels(np.abs(weights).sum(axis=1)).max() < -40


def test_output_sample_n_is_the_wave_at_the_centre_at_sample_n(radio_bank):
    def pulse(time_s):
        return np.exp(-(((time_s - 2e-6) / 20e-9) ** 2))

    time_s = np.arange(1000) / 250e6
    lead_s = radio_bank.positions_m[:, 1] * np.sin(np.radians(33.3)) / 299_792_458
    heard = pulse(time_s[:, None] + lead_s) * np.exp(2j * np.pi * 1.3e9 * lead_s)
    assert (
        error_db(stream_through(Beamformer(radio_bank, [33.3]), heard)[:, 0], pulse(time_s)) < -70
    )


def test_taps_come_from_the_bank_and_not_from_the_looks(cloud_bank):
    assert Beamformer(cloud_bank, [0]).taps == Beamformer(cloud_bank, [(77, 30), 200]).taps


def test_the_reported_pattern_is_the_measured_one(either_bank):
    beamformer = Beamformer(either_bank, [12.3])
    frequencies_hz, directions_deg = either_bank.band.centers_hz(5), [(0, 0), (50, 10), (-70, 0)]
    (weights,) = engine_weights(beamformer, frequencies_hz)
    steering = either_bank.array.response(frequencies_hz, directions_deg)
    measured = np.einsum("fc,fdc->fd", weights.conj(), steering)
    assert error_db(beamformer.pattern(0, frequencies_hz, directions_deg), measured) < -100


def test_the_banks_nulls_survive_interpolation(radio_bank):
    nulls = (Null(-55), Null(60))
    beamformer = Beamformer(replace(radio_bank, nulls=nulls), [13.0, -21.0])
    frequencies_hz = np.linspace(1.2e9, 1.4e9, 83)
    steering = radio_bank.array.response(frequencies_hz, [null[:2] for null in nulls])
    leaks = np.einsum("bfc,fdc->bfd", engine_weights(beamformer, frequencies_hz).conj(), steering)
    assert decibels(leaks).max() < -60


def test_mode_signals_are_the_transform_of_the_channels(either_bank):
    rows = np.random.default_rng(0).normal(size=(3, either_bank.channels, 2)) @ [1, 1j]
    bank = replace(either_bank, transform=np.tile(rows, (8, 1, 1)))
    beamformer = Beamformer(bank, [0], modes=True)
    weights = engine_weights(beamformer, bank.band.centers_hz(7))
    assert beamformer.looks == ((0, 0), None, None, None)
    assert error_db(weights[1:].conj(), np.repeat(rows[:, None], 7, axis=1)) < -60


def test_too_few_taps_are_reported():
    bank = plain_bank(ArrayModel(layouts.ula(4, 0.5), 343), Band(16_000, 300, 4000), [0, 90])
    with pytest.warns(RtbeamWarning, match="Filters of 17 taps"):
        assert Beamformer(bank, [90], taps=17).error_db > -10


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        ({"looks": [41]}, "covers azimuth -40° to 40°"),
        ({"looks": [(0, 5)]}, "elevation 0°"),
        ({"looks": []}, "at least one look"),
        ({"looks": 20}, r"such as \[20\]"),
        ({"taps": 0}, "taps must be a whole number"),
        ({"taps": 10**6}, "8,193"),
        ({"fade_samples": 8}, "from 64 to 4,096"),
        ({"prefer": "latncy"}, "Did you mean 'latency'"),
        ({"modes": True}, "no mode signals"),
        ({"looks": [0] * 5000}, "5,000 beams is over the limit"),
    ],
)
def test_a_wrong_argument_is_refused(radio_bank, arguments, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        Beamformer(radio_bank, **{"looks": [0], **arguments})


@pytest.mark.parametrize("fft", ["fftw", "scipy"])
def test_the_engine_loads_only_what_it_needs(ring_bank, tmp_path, fft):
    ring_bank.save(tmp_path / "bank.h5")
    program = f"""
import sys, numpy, rtbeam
beamformer = rtbeam.Beamformer(rtbeam.load_bank("bank.h5"), [0], fft={fft!r})
beamformer.process(numpy.ones((9000, 9)))
print(*{{"cvxpy", "designer", "matplotlib", "pyfftw", "zmq"}} & set(sys.modules))
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert loaded.split() == (["pyfftw"] if fft == "fftw" else [])


@pytest.mark.parametrize("taps", [1, 33, 257])
def test_the_fits_matrices_agree_with_its_transforms(either_bank, monkeypatch, taps):
    lead_s, results = either_bank.array.lead_s((30, 0)), []
    for largest in (10**9, 0):
        monkeypatch.setattr("rtbeam.engine.fit._LARGEST_MATRIX", largest)
        fit = FilterFit(either_bank.band, taps, np.abs(lead_s).max())
        filters = fit.filters(either_bank.weights_at(fit.frequencies_hz, 30), lead_s)
        results.append((filters, fit.realised(filters)))
    for quick, plain in zip(*results, strict=True):
        assert error_db(quick, plain) < -120


@pytest.mark.parametrize("jitter_hz", [0, 1e-3])
def test_phasors_on_an_even_grid_are_the_plain_ones(jitter_hz):
    rng = np.random.default_rng(0)
    frequencies_hz = np.linspace(100, 8000, 301) + jitter_hz * rng.normal(size=301)
    lead_s = rng.normal(0, 0.01, (3, 7))
    expected = np.exp(2j * np.pi * frequencies_hz[:, None, None] * lead_s)
    np.testing.assert_allclose(lead_phasors(frequencies_hz, lead_s), expected, atol=1e-11, rtol=0)
