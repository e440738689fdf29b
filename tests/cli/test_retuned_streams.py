"""The commands that only listen, and those that ask an engine, on a stream that is retuned."""

import json

import numpy as np
import pytest

import rtbeam
from rtbeam.cli.main import main
from rtbeam.io.base import Block, StreamInfo
from tests.support import free_endpoint, noise_for
from tests.tuned import RANGE_HZ, RATE_HZ, heard, signal, tunable_bank

BANK, COUNT = tunable_bank(), 20_000


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("rtbeam.cli.main._send_notices_to_stderr", lambda: None)
    BANK.save("bank.h5")

    def run(line):
        assert main(line.split()) == 0, capsys.readouterr().err
        return capsys.readouterr().out

    return run


@pytest.fixture
def retuned(peers, endpoint):
    """A stream with a source at 45° at one centre, and then one at 200° at another."""
    blocks = [
        Block(
            heard(signal(COUNT), azimuth_deg, center_hz) + noise_for(BANK, COUNT, number) / 20,
            number * COUNT,
            center_hz=center_hz,
        )
        for number, (azimuth_deg, center_hz) in enumerate(zip((45, 200), RANGE_HZ, strict=True))
    ]
    peers.send(endpoint, blocks, StreamInfo(7, RATE_HZ, True, RANGE_HZ[0]))
    return endpoint


def test_doa_searches_each_centre_of_a_stream_on_its_own(command, retuned):
    sources = json.loads(command(f"doa bank.h5 --in {retuned} --json"))["sources"]
    found = {round(each["azimuth_deg"]) % 360: each["centers_hz"] for each in sources}
    assert found == {45: [RANGE_HZ[0]], 200: [RANGE_HZ[1]]}


def test_calibrate_uses_a_stream_only_up_to_its_retune(command, retuned, caplog):
    command(f"calibrate bank.h5 --in {retuned} --look 45 -o errors.json")
    assert np.abs(rtbeam.load_calibration("errors.json").phase_deg).max() < 1
    assert f"retuned at sample {COUNT}" in caplog.text


def test_control_retunes_an_engine_and_its_status_shows_the_centre(command):
    control = free_endpoint()
    with rtbeam.Run(BANK, free_endpoint(), "beam.npy", looks=[45], control=control):
        assert "sample 0" in command(f"control --control {control} --retune 446.1MHz")
        assert "centre    446100000 Hz, of 340000000 to" in command(f"status --control {control}")
