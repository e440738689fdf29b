"""Compass bearings, against scenes that are laid out on the ground with east and north."""

import json

import numpy as np
import pytest
import sigmf

import rtbeam
from rtbeam.control.gnuradio import _request
from rtbeam.doa.plot import _AngleAxis
from rtbeam.io.base import Block
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.service.analyst import Analyst
from tests.scenes import white
from tests.support import error_db, free_endpoint, plain_bank, rtbeam_command, stream_through

BAND = Band(1e6, 433.6e6, 434.4e6, center_hz=434e6)
LIGHT_M_S = 299_792_458
RING = plain_bank(rtbeam.ArrayModel(layouts.uca(8, 0.4), LIGHT_M_S), BAND, range(0, 360, 5))
LINE = plain_bank(rtbeam.ArrayModel(layouts.ula(8, 0.34), LIGHT_M_S), BAND, range(-60, 61, 5))


def heard(bank, bearing_deg, headings_deg, signal):
    """A narrow signal at an array on a turntable, whose +y is a right angle to the left of +x."""
    heading, bearing = np.radians(headings_deg).reshape(-1, 1), np.radians(bearing_deg)
    x, y, _ = bank.positions_m.T
    east = x * np.sin(heading) - y * np.cos(heading)
    north = x * np.cos(heading) + y * np.sin(heading)
    nearer_m = east * np.sin(bearing) + north * np.cos(bearing)
    return signal[:, None] * np.exp(2j * np.pi * BAND.center_hz * nearer_m / LIGHT_M_S)


def tone(count, offset_hz=0.0):
    return np.exp(2j * np.pi * offset_hz * np.arange(count) / BAND.sample_rate_hz)


def noisy(bank, bearing_deg, headings_deg, count, seed=0):
    source = heard(bank, bearing_deg, headings_deg, white(BAND, (count,), seed))
    return 0.1 * (source + 0.3 * white(BAND, source.shape, seed + 1))


def test_a_beam_and_a_null_hold_their_bearings_through_a_whole_turn():
    count, step = 72_000, 200
    headings_deg = 30 + 360 * np.arange(count) / count
    wanted = tone(count, 20e3)
    samples = heard(RING, 350, headings_deg, wanted) + heard(
        RING, 80, headings_deg, 3 * tone(count)
    )
    errors_db = []
    for is_told in (True, False):
        engine = rtbeam.Beamformer(RING, [350], nulls=[80], heading_deg=30, fade_samples=step)
        for at in range(0, count - step, step) if is_told else ():
            engine.set_heading(headings_deg[at + step], at)  # The fade ends at that sample.
        errors_db.append(error_db(stream_through(engine, samples)[500:-500, 0], wanted[500:-500]))
    assert errors_db[0] < -35
    assert errors_db[1] > -3


@pytest.mark.parametrize("heading_is_first", [True, False])
def test_a_booked_bearing_holds_whichever_is_booked_first(heading_is_first):
    engine = rtbeam.Beamformer(RING, [0, 0], compass=True)
    changes = [lambda: engine.set_heading(200, at=100), lambda: engine.steer(0, 230, at=200)]
    for change in changes if heading_is_first else changes[::-1]:
        change()
    engine.steer(1, 15, compass=False)
    assert engine.bookings()[1]["compass"] is True
    stream_through(engine, np.zeros((1000, 8), complex))
    assert engine.looks == ((-30, 0), (15, 0))
    assert (engine.heading_deg, engine.bearings_deg) == (200, (230, 185))


def test_a_look_that_a_turn_takes_out_of_range_waits_at_the_edge(caplog):
    engine = rtbeam.Beamformer(LINE, [40], heading_deg=0)
    engine.set_heading(320)
    assert engine.looks[0] == (-60, 0)
    assert "bearing 40° outside the bank's looks" in caplog.text
    with pytest.raises(rtbeam.RtbeamError, match="bearing 260° clockwise to 20° at heading 320°"):
        engine.steer(0, 50)
    engine.set_heading(10)
    assert engine.looks[0] == (-30, 0)


@pytest.mark.parametrize("exact", [False, True])
def test_a_turn_that_mirrors_a_null_onto_the_look_is_not_refused(exact):
    engine = rtbeam.Beamformer(LINE, [0], nulls=[140], heading_deg=30, exact_nulls=exact)
    engine.set_heading(340)  # The line now lies halfway between the two.
    assert abs(engine.pattern(0, BAND.center_hz, [-20, 0])) == pytest.approx(1, abs=0.02)
    engine.mask(3)
    engine.set_heading(30)
    assert abs(engine.pattern(0, BAND.center_hz, [-110, 0])) < 0.01
    with pytest.raises(rtbeam.RtbeamError, match="cannot have nulls at bearing 140°, bearing 0°"):
        engine.add_null(0)


@pytest.mark.parametrize("is_sudden", [False, True])
def test_a_track_and_its_beam_hold_their_bearing_as_the_array_turns(is_sudden):
    count, step = 1 << 19, 1 << 11
    share = np.arange(count) / count
    headings_deg = 340 + 40 * (share > 0.5 if is_sudden else share)
    samples = noisy(RING, 20, headings_deg, count).astype(np.complex64)
    engine, messages = rtbeam.Beamformer(RING, [100], heading_deg=340), []
    with Analyst(engine, publish=messages.append) as analyst:
        analyst.follow(0, "strongest")
        for start in range(0, count, step):
            engine.set_heading(headings_deg[start + step // 2], start)
            analyst.feed(Block(samples[start : start + step], start), live=False)
            engine.process(samples[start : start + step])
    tracks = [(each["heading_deg"], track) for each in messages for track in each["tracks"]]
    assert len(tracks) > 10
    for heading_deg, track in tracks:
        assert (track["id"], track["bearing_deg"]) == (1, pytest.approx(20, abs=1.5))
        assert np.cos(np.radians(heading_deg - track["azimuth_deg"] - 20)) > 0.999
    assert engine.bearings_deg[0] == pytest.approx(20, abs=1.5)


def test_results_have_bearings_and_their_looks_still_steer():
    samples = noisy(LINE, 10, 340, 8192)
    found = rtbeam.DirectionFinder(LINE, heading_deg=340).find(samples)
    (source,) = found.sources
    assert (source.bearing_deg, source.azimuth_deg) == pytest.approx((10, -30), abs=0.3)
    assert rtbeam.Beamformer(LINE, [source.look], heading_deg=340).looks[0] == source.look
    axis = _AngleAxis(found.map.azimuths_deg, found.heading_deg)
    peak_deg = axis.angles_deg[found.map.power_db[0, axis.order].argmax()]
    assert (peak_deg, *axis.place([-30])) == pytest.approx((370, 370), abs=2)
    assert rtbeam.check_channels(LINE, samples, 10, heading_deg=340).ok
    calibration = rtbeam.measure_calibration(LINE, samples, 10, heading_deg=340)
    assert np.abs(calibration.phase_deg).max() < 2


def test_each_client_says_whether_it_means_bearings(tmp_path):
    control = free_endpoint()
    options = {"looks": [40], "nulls": [280], "heading_deg": 0, "control": control}
    with (
        rtbeam.Run(LINE, free_endpoint(), free_endpoint(), **options) as run,
        rtbeam.Client(control) as plain,
        rtbeam.Client(control, compass=True) as client,
    ):
        plain.add_beam(10)
        client.add_beam(350)
        run.add_beam(355)
        turn = rtbeam_command("steer", "--control", control, "--heading", 330, "--add", 300)
        assert "starts at bearing 300" in turn.stdout
        status = plain.status()
        assert [beam["azimuth_deg"] for beam in status["beams"]] == [-60, 10, -20, -25, 30]
        assert [beam["bearing_deg"] for beam in status["beams"]] == [30, 320, 350, 355, 300]
        assert status["beams"][0]["out_of_range_bearing_deg"] == 40
        printed = rtbeam_command("status", "--control", control, "--compass").stdout
        assert "bearing 30°, elevation 0°, waiting at the bank's edge for bearing 40°" in printed
        with pytest.raises(rtbeam.RtbeamError, match="heading_deg: 'north' is not a number"):
            plain.set_heading("north")


def test_a_flowgraph_gives_headings_and_bearings():
    assert _request(("heading", 12.0)) == {"command": "set_heading", "heading_deg": 12.0}
    steer = {"command": "steer", "beam": 0, "look": 30.0, "compass": True}
    assert _request(("bearing", 30.0)) == steer


def test_the_commands_agree_with_the_ground(tmp_path):
    RING.save(bank := tmp_path / "ring.h5")
    scene, beams = tmp_path / "scene.npy", tmp_path / "beams.sigmf-meta"
    source = ("--source", "200:tone=434e6:level=0", "--duration", 0.01)
    rtbeam_command("simulate", bank, *source, "--heading", 315, "--out", scene)
    np.testing.assert_allclose(
        np.load(scene)[5000], heard(RING, 200, 315, tone(1))[0], rtol=0, atol=1e-3
    )
    np.save(scene, noisy(RING, 200, 315, 8192).astype(np.complex64))
    flags = ("--in", scene, "--compass", "--heading", 315, "--plot", tmp_path / "map.png")
    names, values = map(str.split, rtbeam_command("doa", bank, *flags).stdout.splitlines())
    assert (names[0], float(values[0])) == ("bearing_deg", pytest.approx(200, abs=0.5))
    (config := tmp_path / "run.toml").write_text("compass = true\nheading_deg = 315\nlooks = [200]")
    rtbeam_command("run", bank, "--config", config, "--in", scene, "--out", beams)
    recording = sigmf.fromfile(beams)
    recording.validate()
    assert np.std(recording.read_samples()) == pytest.approx(0.1 * 0.8**0.5, rel=0.15)
    meta = json.loads(beams.read_text())
    off_boresight_deg = meta["annotations"][0]["spatial:signal_bearing"]["azimuth"]
    assert (meta["captures"][0]["spatial:aperture_azimuth"] + off_boresight_deg) % 360 == 200
