"""Banks for a range of centres, measured on the running engine against plane waves."""

import numpy as np
import pytest

import designer
from rtbeam import Beamformer, RtbeamError, RtbeamWarning, load_bank
from rtbeam.report.summary import describe
from tests.support import decibels, stream_through
from tests.tuned import CENTER_HZ, RANGE_HZ, RATE_HZ, heard

LEVEL = {"sidelobe_elevation_deg": [0, 0]}
BEAMS = [
    {"method": "delay-and-sum", "nulls_deg": [200]},
    {"method": "constant-beamwidth", "half_power_deg": 60, "sidelobe_db": -20, **LEVEL},
    {"method": "minimax", "half_power_deg": 60, **LEVEL},
    {"method": "max-directivity"},
    {"method": "phase-mode"},
    {"method": "beamspace"},
    {"method": "shaped", "mask": [{"offset_deg": [-10, 10], "shape": "flat"}], "sidelobe_db": -10},
]


def ring(beam, radius_m=0.2, **band):
    edges = {"low_hz": CENTER_HZ - 1e6, "high_hz": CENTER_HZ + 1e6}
    tuned = {"center_hz": CENTER_HZ, "tuning_hz": RANGE_HZ}
    return {
        "array": {"kind": "uca", "elements": 9, "radius_m": radius_m, "medium": "vacuum"},
        "band": {"sample_rate_hz": RATE_HZ, **edges, **tuned, "subbands": 2, **band},
        "looks": {"azimuth_deg": {"start": 35, "stop": 45, "step": 5}},
        "beam": beam,
    }


def gains_db(beamformer, center_hz, azimuths_deg):
    """Of tones at the band's centre and near its edges, as (tones, azimuths)."""
    beamformer.retune(center_hz)
    bins, gains = [-100, 0, 100], []
    tones = np.exp(2j * np.pi * np.outer(np.arange(768), bins) / 256).sum(axis=1)
    for azimuth_deg in azimuths_deg:
        samples = heard(tones, azimuth_deg, center_hz, beamformer.bank.positions_m)
        gains.append(np.fft.fft(stream_through(beamformer, samples)[256:512, 0])[bins] / 256)
    return decibels(np.transpose(gains))


@pytest.mark.filterwarnings("ignore::rtbeam.RtbeamWarning")
@pytest.mark.parametrize("beam", BEAMS, ids=lambda beam: beam["method"])
def test_a_ring_retuned_by_15_percent_keeps_its_gain_and_its_beam(beam, tmp_path):
    designer.design(ring(beam)).save(tmp_path / "bank.h5")
    bank = load_bank(tmp_path / "bank.h5")
    assert bank.tuning_hz == RANGE_HZ
    beamformer = Beamformer(bank, [42], modes=bank.transform is not None)
    for center_hz in np.linspace(*RANGE_HZ, 6):
        assert np.abs(gains_db(beamformer, center_hz, [42])).max() < 0.3
        if "nulls_deg" in beam:
            assert gains_db(beamformer, center_hz, [200]).max() < -50
        if "half_power_deg" in beam:
            assert gains_db(beamformer, center_hz, [12, 72]) == pytest.approx(-3, abs=0.3)
        if beam["method"] == "constant-beamwidth":
            assert bank.meets_spec
            assert gains_db(beamformer, center_hz, np.arange(117, 330, 5)).max() < -19.5


def test_a_miss_at_another_centre_is_told_and_fails_a_strict_design():
    spec = ring({"method": "delay-and-sum", "nulls_deg": [83]}, radius_m=0.21)
    assert designer.design({**spec, "band": {**spec["band"], "tuning_hz": None}}, strict=True)
    with pytest.warns(RtbeamWarning, match="Over the tuning range: the nulls degrade"):
        bank = designer.design(spec)
    assert "met at the bank's own centre, but not over all of its tuning range" in describe(bank)
    with pytest.raises(RtbeamError, match="cannot be met"):
        designer.design(spec, strict=True)


@pytest.mark.parametrize(
    ("band", "phrase"),
    [
        ({"tuning_hz": ["500 MHz", "600 MHz"]}, "400 MHz lies outside tuning_hz, 500 MHz to 600"),
        ({"tuning_hz": [5e8, 3e8]}, r"is \[low, high\]"),
        ({"tuning_hz": [1e5, 5e8]}, "Start it above 1 MHz"),
        ({"center_hz": None, "low_hz": 1e3, "high_hz": 1e5}, "a range for center_hz"),
    ],
)
def test_an_impossible_range_is_refused(band, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        designer.design(ring(BEAMS[0], **band))
