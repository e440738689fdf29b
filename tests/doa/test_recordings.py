"""Real recordings, whose bearings are known from where the sources stood."""

from collections import defaultdict

import numpy as np
import pytest
import soundfile

from rtbeam import RtbeamWarning
from rtbeam.diagnostics.check import check_channels
from rtbeam.doa.finder import DirectionFinder
from rtbeam.doa.tracking_loop import TrackingLoop
from rtbeam.model.band import Band
from rtbeam.model.directions import separation_deg
from tests.scenes import ALL_ROUND, azimuth_errors_deg, geometry, lofar
from tests.support import plain_bank

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")

TALKERS = {
    "one-talker-50cm": [180],
    "one-talker-150cm": [180],
    "two-talkers-50cm": [180, 225],
    "two-talkers-150cm": [180, 225],
    "three-talkers-50cm": [180, 225, 270],
}
RAISED_DEG = {180: 20, 225: 35, 270: 50}


def recording(data, name):
    return soundfile.read(data / "respeaker4" / f"{name}.wav", dtype="float32")[0]


def infrasound(data):
    paths = sorted((data / "infrasound-brp").glob("*.SAC"))
    return np.transpose([np.fromfile(path, "<f4", offset=632) for path in paths])[42_000:43_000]


def respeaker(data, band_hz=(300, 4000), elevations_deg=0):
    array = geometry(data / "respeaker4", 343)
    return plain_bank(array, Band(16_000, *band_hz), ALL_ROUND, elevations_deg)


@pytest.mark.parametrize("elevations_deg", [0, range(0, 91, 10)], ids=["level", "sky"])
@pytest.mark.parametrize("band_hz", [(300, 3400), (500, 4000), (1500, 5000), (100, 7900)])
def test_talkers_are_counted_and_found_with_the_defaults(data, band_hz, elevations_deg):
    finder = DirectionFinder(respeaker(data, band_hz, elevations_deg))
    for name, azimuths_deg in TALKERS.items():
        found = finder.find(recording(data, name))
        assert azimuth_errors_deg(found.sources, azimuths_deg).max() < 3
        for source in found.sources:
            azimuth_deg = min(azimuths_deg, key=lambda each: abs(each - source.azimuth_deg))
            assert abs(source.azimuth_deg - azimuth_deg) < 2 * source.uncertainty_deg < 6
            assert source.found_elevation_deg == pytest.approx(RAISED_DEG[azimuth_deg], abs=5)
            assert source.aliases == ()


def test_swapped_microphones_raise_a_warning(data):
    with pytest.warns(RtbeamWarning, match="channels' order"):
        DirectionFinder(respeaker(data)).find(recording(data, "one-talker-50cm")[:, [1, 0, 2, 3]])


@pytest.mark.filterwarnings("ignore:The array's model does not explain")
def test_merged_talkers_are_far_from_certain_and_are_not_taken_for_carriers(data):
    finder = DirectionFinder(respeaker(data), "srp-phat", sources=1)
    (source,) = finder.find(recording(data, "two-talkers-150cm")).sources
    assert source.uncertainty_deg > 5


def test_a_talker_in_a_live_room_raises_none(data):
    bank = plain_bank(geometry(data / "kinect", 343), Band(16_000, 100, 7900), ALL_ROUND)
    found = DirectionFinder(bank).find(soundfile.read(data / "kinect" / "talker.wav")[0])
    assert azimuth_errors_deg(found.sources, [15.2]) < 2


@pytest.mark.parametrize("method", ["auto", "srp-phat", "music"])
@pytest.mark.parametrize("speed_m_s", [343, 371])
def test_the_infrasound_arrival(data, speed_m_s, method):
    bank = plain_bank(geometry(data / "infrasound-brp", speed_m_s), Band(100, 1, 5), ALL_ROUND)
    found = DirectionFinder(bank, method).find(infrasound(data))
    assert azimuth_errors_deg(found.sources, [131.8]) < 2


@pytest.mark.parametrize("speeds_m_s", [(300, 600), (250, 1000), (100, 10_000)])
def test_the_infrasound_arrival_with_no_speed_known(data, speeds_m_s):
    bank = plain_bank(geometry(data / "infrasound-brp", 1500), Band(100, 1, 5), ALL_ROUND)
    (source,) = DirectionFinder(bank, speeds_m_s=speeds_m_s).find(infrasound(data)).sources
    assert source.azimuth_deg == pytest.approx(131.8, abs=2)
    assert source.speed_m_s == pytest.approx(371, rel=0.05)


@pytest.mark.parametrize("method", ["auto", "srp-phat"])
def test_cassiopeia_cygnus_and_the_sun(data, method):
    bank, samples = lofar(data)
    with pytest.warns(RtbeamWarning, match="samples, channel 46 is silent, so"):
        found = DirectionFinder(bank, method, sources=3).find(samples)
    looks_deg = [source.look for source in found.sources]
    assert separation_deg(looks_deg, [(150.0, 68.9), (154.0, 32.6), (352.4, 35.2)]).max() < 2


@pytest.mark.parametrize("count", [1000, 20_000])
def test_check_names_the_dead_antenna_and_no_other(data, count):
    report = check_channels(*lofar(data, count))
    assert [fault[:2] for fault in report.faults] == [(46, "dead")]


@pytest.mark.parametrize("name", TALKERS)
def test_check_passes_sound_microphones(data, name):
    assert check_channels(respeaker(data), recording(data, name)).faults == ()


@pytest.mark.parametrize("look", [None, (180, 20), 180])
def test_check_finds_an_inverted_microphone(data, look):
    samples = recording(data, "one-talker-150cm") * [1, 1, -1, 1]
    report = check_channels(respeaker(data), samples, look)
    assert [fault[:2] for fault in report.faults] == [(2, "inverted")]
    assert report.order is None


@pytest.mark.parametrize("name", ["two-talkers-50cm", "two-talkers-150cm", "three-talkers-50cm"])
def test_each_talker_gets_one_track(data, name):
    paths_deg = defaultdict(list)
    for update in TrackingLoop.live(respeaker(data), None).push(recording(data, name)):
        for track in update.tracks:
            paths_deg[track.id] += [track.azimuth_deg] * track.active
    middles_deg = sorted(np.median(path_deg) for path_deg in paths_deg.values())
    np.testing.assert_allclose(middles_deg, TALKERS[name], atol=5)
