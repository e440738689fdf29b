"""A whole run follows its source's centre, or a command's."""

from dataclasses import replace

import numpy as np
import pytest
import sigmf

import rtbeam
from rtbeam import RtbeamError
from rtbeam.control.gnuradio import decode_command
from tests.io.test_parsers import pmt_bytes
from tests.support import error_db
from tests.tuned import CENTER_HZ, RANGE_HZ, RATE_HZ, heard, save_captures, signal, tunable_bank

BANK = tunable_bank()
COUNT = 5000
WAVE = signal(COUNT)
LOW_HZ, HIGH_HZ = RANGE_HZ


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recording(tmp_path, *centers_hz):
    return save_captures(
        tmp_path / "in.sigmf-meta", [(hz, heard(WAVE, 45, hz)) for hz in centers_hz]
    )


def written():
    """The captures' starts and centres, and the beam, as the sigmf library reads them."""
    beams = sigmf.sigmffile.fromfile("out.sigmf-meta")
    beams.validate()
    captures = beams.get_captures()
    return {c["core:sample_start"]: c["core:frequency"] for c in captures}, beams.read_samples()


def assert_is_the_wave(*parts):
    for part in parts:
        assert error_db(part[100:-100], WAVE[100:-100]) < -60


def test_a_recordings_captures_are_followed_and_written_with_their_times(tmp_path):
    source = recording(tmp_path, LOW_HZ, HIGH_HZ, CENTER_HZ)
    assert not rtbeam.run(BANK, source, "out.sigmf-meta", looks=[45]).losses
    centers_hz, beam = written()
    assert centers_hz == {0: LOW_HZ, COUNT: HIGH_HZ, 2 * COUNT: CENTER_HZ}
    assert_is_the_wave(*beam.reshape(3, -1))
    last = sigmf.sigmffile.fromfile("out.sigmf-meta").get_captures()[-1]
    assert last["core:datetime"] == "2024-05-01T12:00:00.004166667Z"


def test_at_a_lower_rate_the_centre_changes_at_the_first_output_after_the_retune(tmp_path):
    source = recording(tmp_path, LOW_HZ, HIGH_HZ)
    rtbeam.run(BANK, source, "out.sigmf-meta", looks=[45], out_rate_hz=RATE_HZ / 3)
    assert written()[0] == {0: LOW_HZ, 1667: HIGH_HZ}


@pytest.mark.parametrize("bank", [BANK, replace(BANK, tuning=None)], ids=["range", "none"])
def test_a_centre_with_no_beams_is_named_counted_and_left_silent(tmp_path, bank, caplog):
    source = recording(tmp_path, 900e6, CENTER_HZ, 900e6)
    run = rtbeam.Run(bank, source, "out.sigmf-meta", looks=[45], track=True)
    assert run.wait().losses == {"untuned_samples": 2 * COUNT}
    assert "tuned to 900 MHz from sample 0" in caplog.text
    assert (run.status()["center_hz"], run.status()["untuned"]) == (900e6, True)
    before, served, after = written()[1].reshape(3, -1)
    assert_is_the_wave(served)
    assert np.abs([before[:-100], after[100:]]).max() < 1e-5


def test_an_input_that_is_never_in_range_is_refused(tmp_path):
    source = recording(tmp_path, 900e6)
    with pytest.raises(RtbeamError, match=r"900000000 Hz.* 340 MHz to 460 MHz.*give center_hz"):
        rtbeam.run(BANK, source, "out.npy", looks=[45])
    with pytest.raises(RtbeamError, match=r"tuning_hz that holds that\.$"):
        rtbeam.run(BANK, source, "out.npy", looks=[45], center_hz=800e6)


def test_a_command_retunes_a_source_that_cannot_say_so():
    np.save("in.npy", np.vstack([heard(WAVE, 45, hz) for hz in (LOW_HZ, HIGH_HZ)]))
    run = rtbeam.Run(BANK, "in.npy", "out.sigmf-meta", looks=[45])
    assert run.retune(LOW_HZ) == 0
    message = pmt_bytes({"freq": HIGH_HZ, "at": COUNT})
    assert run.request(decode_command(message))["at"] == COUNT
    assert not run.wait().losses
    centers_hz, beam = written()
    assert centers_hz == {0: LOW_HZ, COUNT: HIGH_HZ}
    assert_is_the_wave(*beam.reshape(2, -1))
    assert (run.status()["center_hz"], run.status()["tuning_hz"]) == (HIGH_HZ, RANGE_HZ)


def test_a_stream_may_begin_at_another_centre_which_holds_the_channel(tmp_path, peers, endpoint):
    def play():
        opening = {"channels": 7, "sample_rate_hz": RATE_HZ, "center_hz": HIGH_HZ}
        source = recording(tmp_path, HIGH_HZ, HIGH_HZ - 3e5)
        with rtbeam.open_source(source) as blocks, rtbeam.open_sink(endpoint, **opening) as sink:
            for block in blocks:
                sink.write(block)

    playing = peers.start(play)
    result = rtbeam.run(BANK, endpoint, "out.sigmf-meta", looks=[45], out_center_hz=HIGH_HZ - 1e5)
    playing.result()
    centers_hz, beam = written()
    assert (centers_hz, result.losses) == ({0: HIGH_HZ - 1e5}, {})
    shifts_hz = np.repeat([1e5, -2e5], COUNT)
    unshifted = beam * np.exp(-2j * np.pi * shifts_hz * np.arange(2 * COUNT) / RATE_HZ)
    for part in unshifted.reshape(2, -1):  # The output's edges take a little of the wave.
        assert error_db(part[200:-200], WAVE[200:-200]) < -25


def test_adaptation_and_tracks_use_the_new_centre(tmp_path):
    """A null or a bearing from the first centre would be degrees out at the second."""
    count, rng = 150_000, np.random.default_rng(0)
    wave, parts = signal(count), []
    for center_hz in RANGE_HZ:
        noise = (rng.normal(size=(count, 7, 2)) @ [0.02, 0.02j]).astype("c8")
        jammer = heard(10 * signal(count, 1), 160, center_hz)
        parts.append((center_hz, heard(wave, 45, center_hz) + jammer + noise))
    source = save_captures(tmp_path / "in.sigmf-meta", parts)
    run = rtbeam.Run(BANK, source, "out.sigmf-meta", looks=[45], adapt="mvdr", track=True)
    assert not run.wait().losses
    for part in written()[1].reshape(2, -1):
        assert error_db(part[20_000:-100], wave[20_000:-100]) < -20
    tracks = {round(each["azimuth_deg"]): each for each in run.status()["analysis"]["tracks"]}
    assert tracks[160]["active"]
    assert tracks[160]["id"] <= 2
    assert set(tracks) <= {45, 160}
