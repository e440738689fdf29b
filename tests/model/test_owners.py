"""Facts about an array that several parts use, and that they must all agree on."""

import numpy as np
import pytest

import rtbeam
from rtbeam import ArrayModel, RtbeamError, RtbeamWarning
from rtbeam.diagnostics.levels import channel_health
from rtbeam.model import layouts
from rtbeam.model.aperture import Aperture, element_axes
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.directions import direction_grid
from tests.scenes import AUDIO, IN_FRONT, audio_bank, steady
from tests.support import error_db, plain_bank, stream_through


def by_quadrature(array, frequency_hz):
    """Gauss-Legendre in sin(elevation) and even steps in azimuth: exact far beyond this k r."""
    sines, shares = np.polynomial.legendre.leggauss(200)
    azimuths_deg = np.arange(400) * 0.9
    covariance = 0
    for sine, share in zip(sines, shares, strict=True):
        ring = direction_grid(azimuths_deg, np.degrees(np.arcsin(sine)))
        steering = array.response(frequency_hz, ring).reshape(400, -1)
        covariance += share / 2 * steering.T @ steering.conj() / 400
    return covariance


@pytest.mark.parametrize("frequency_hz", [200, 4000, 8000])
@pytest.mark.parametrize("element", ["isotropic", "cardioid", "patch"])
def test_the_diffuse_field_of_a_large_ring_is_the_integral(element, frequency_hz):
    positions_m = layouts.uca(32, 0.5)
    facing = None if element == "isotropic" else 2 * positions_m
    array = ArrayModel(positions_m, 343, element, facing)
    found = diffuse_covariance(array, frequency_hz)
    assert error_db(found, by_quadrature(array, frequency_hz)) < -40


def test_a_line_measured_with_a_ruler_is_a_line_to_the_designer_and_to_direction_finding():
    positions_m = layouts.ula(12, 0.04) + np.random.default_rng(3).normal(0, 1e-3, (12, 3))
    array = ArrayModel(positions_m, 343)
    assert Aperture(array, 4000).dimensions == len(element_axes(array, 4000)) == 1
    bank = plain_bank(array, AUDIO, IN_FRONT)
    (source,) = rtbeam.DirectionFinder(bank).find(steady(bank, [(30, 20)])).sources
    assert source.azimuth_deg == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize("top_hz", [4000, 8000, 20_000])
def test_a_ruler_leaves_a_line_a_line_in_any_band_but_two_rows_are_a_plane(top_hz):
    for seed in range(50):
        errors_m = np.random.default_rng(seed).normal(0, 2e-3, (8, 3))
        assert len(element_axes(ArrayModel(layouts.ula(8, 0.036) + errors_m, 343), top_hz)) == 1
    rows = ArrayModel(layouts.ura(2, 48, 0.04, 0.04), 343)
    assert len(element_axes(rows, top_hz)) == 2
    assert len(element_axes(rows, 200)) == 1


@pytest.mark.parametrize(("level_db", "is_dead"), [(-35, True), (-25, False)])
def test_one_rule_says_whether_a_channel_is_dead(level_db, is_dead):
    bank = audio_bank("ring")
    samples = steady(bank, [(70, 10)])
    samples[:, 3] *= 10 ** (level_db / 20)
    faults = {(fault.channel, fault.kind) for fault in rtbeam.check_channels(bank, samples).faults}
    assert ((3, "dead") in faults) == is_dead
    assert ("dead" in channel_health(bank.array, samples)[3]["faults"]) == is_dead
    # What direction finding leaves out cannot change its map.
    finder = rtbeam.DirectionFinder(bank, "capon")
    maps = [finder.find(samples * np.where(np.arange(8) == 3, sign, 1)).map for sign in (1, -1)]
    assert np.allclose(maps[0].power_db, maps[1].power_db, atol=1e-3) == is_dead


def test_an_adapter_takes_its_engines_calibration():
    bank, rng = audio_bank("ring"), np.random.default_rng(2)
    calibration = rtbeam.Calibration(rng.normal(0, 2, 8), rng.normal(0, 30, 8), np.zeros(8))
    samples = steady(bank, [(20, 10), (140, 30)], 32_000)

    def adapted(**given):
        beamformer = rtbeam.Beamformer(bank, [20], calibration=calibration)
        rtbeam.Adapter(beamformer, **given).feed(samples)
        return stream_through(beamformer, samples)

    np.testing.assert_array_equal(adapted(), adapted(calibration=calibration))
    none = rtbeam.Calibration(*np.zeros((3, 8)))
    assert error_db(adapted(calibration=none), adapted()) > -10


@pytest.mark.parametrize(
    "make",
    [
        lambda bank, **given: rtbeam.Beamformer(bank, [0], **given),
        lambda bank, **given: rtbeam.beamform(np.zeros((9, 8)), bank, 0, **given),
        rtbeam.DirectionFinder,
    ],
)
def test_a_calibration_for_another_band_or_array_is_noticed(make):
    with pytest.warns(RtbeamWarning, match="measured from 6 kHz to 7 kHz"):
        make(audio_bank("ring"), calibration=rtbeam.Calibration(*np.zeros((3, 8)), 0, (6e3, 7e3)))
    with pytest.raises(RtbeamError, match="has 5 channels and the bank has 8"):
        make(audio_bank("ring"), calibration=rtbeam.Calibration(*np.zeros((3, 5))))


@pytest.mark.parametrize(
    "call",
    [
        rtbeam.DirectionFinder,
        lambda array: rtbeam.Beamformer(array, [0]),
        lambda array: rtbeam.beamform(np.zeros((9, 4)), array, [0]),
        lambda array: rtbeam.check_channels(array, np.zeros((9, 4))),
        lambda array: rtbeam.measure_calibration(array, np.zeros((9, 4))),
        lambda array: rtbeam.simulate(array, [0]),
        lambda array: rtbeam.run(array, "a.wav", "b.wav", looks=[0]),
    ],
)
def test_an_array_in_place_of_a_bank_gets_one_message(call):
    with pytest.raises(RtbeamError, match="Expected a bank, not an ArrayModel"):
        call(ArrayModel(layouts.uca(4, 0.05), 343))
