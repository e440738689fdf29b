"""Each walk-through as written, with a stand-in for its hardware."""

import itertools
import re
import socket
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
import obspy
import pytest
import sigmf
import soundfile

from designer.build.outline import outline
from rtbeam.simulator.scene import Emitter, Scene
from tests.io.stations import inventory, plane_wave, save_miniseed, trace
from tests.io.test_audio import require_sound_server, sound_server
from tests.io.test_kraken import HEADER, frame
from tests.manual.reader import ROOT, Reader, blocks_of
from tests.support import rtbeam_process, wait_until

EXAMPLES = ROOT / "designer/examples"

ALSA_DEVICES = """
pcm.!default { type pulse }
pcm.room { type pulse device "array" }
pcm.ReSpeaker { type pulse device "array.monitor" }
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def first_bearing_deg(printed):
    return float(printed.splitlines()[1].split()[0])


def azimuths_deg(reader):
    return [beam["azimuth_deg"] for beam in reader.status()["beams"]]


def test_from_python(capsys):
    with Reader("start-python.md") as reader:
        reader.follow()
    found_deg = [float(angle) for angle in re.findall(r"(-?[\d.]+)°", capsys.readouterr().out)]
    assert found_deg == pytest.approx([20, -22], abs=0.3)
    assert soundfile.info("beam.wav").duration == 5


@contextmanager
def virtual_respeaker(talker_deg):
    """A six-channel sound card named ReSpeaker, which hears a simulated talker."""
    require_sound_server()
    six = "front-left,front-right,rear-left,rear-right,front-center,lfe"
    sink = f"module-null-sink sink_name=array format=float32le rate=16000 channel_map={six}"
    talk = f"--source {talker_deg} --noise -50 --duration 600 --out audio:room"
    with tempfile.TemporaryDirectory() as home, sound_server(home):
        Path(home, ".asoundrc").write_text(ALSA_DEVICES)
        subprocess.run(["pactl", "load-module", *sink.split(), "norewinds=1"], check=True)
        with rtbeam_process("simulate", EXAMPLES / "respeaker-usb.toml", *talk.split()):
            listing = ["pactl", "list", "short", "sink-inputs"]
            wait_until(lambda: subprocess.check_output(listing))
            yield


def test_a_usb_microphone_array():
    with virtual_respeaker(120), Reader("start-microphones.md") as reader:
        reader.follow()
        assert first_bearing_deg(reader.printed["doa"]) == pytest.approx(120, abs=3)
        wait_until(lambda: azimuths_deg(reader) == [120])
        reader.press_ctrl_c()


@contextmanager
def simulated_kraken(ports, transmitter_deg):
    """A Heimdall server that repeats one frame of a scene, at a tenth of the true rate."""
    radio = outline(EXAMPLES / "kraken.toml")
    length, done, centers_hz = 1 << 16, threading.Event(), [433_920_000]

    @cache
    def payload(center_hz):
        band = radio.band.about(center_hz)
        scene = Scene(radio.array, band, [Emitter(transmitter_deg, -20)], noise_db=-40)
        return scene.render(0, length).T.tobytes()

    def send_frames(link):
        for index in itertools.count():
            if link.recv(1024) not in (b"streaming", b"IQDownload"):
                break
            header = frame(index, length=length, rate=2_400_000, center=(center := centers_hz[-1]))
            link.sendall(header[: HEADER.size] + payload(center))
            time.sleep(0.25)

    def take_commands(link):
        while (message := link.recv(128, socket.MSG_WAITALL))[:4] in (b"INIT", b"FREQ"):
            if message.startswith(b"FREQ"):
                centers_hz.append(int.from_bytes(message[4:12], "little"))
            link.sendall(b"FNSD".ljust(128, b"\0"))

    def serve(listener, answer):
        while not done.is_set():
            with suppress(OSError), listener.accept()[0] as link:
                answer(link)

    with ExitStack() as stack:
        for port, answer in (("5000", send_frames), ("5001", take_commands)):
            listener = stack.enter_context(socket.create_server(("127.0.0.1", int(ports[port]))))
            listener.settimeout(0.2)
            threading.Thread(target=serve, args=[listener, answer], daemon=True).start()
        stack.callback(done.set)
        yield


def test_a_radio_array():
    """The transmitter is 55° counter-clockwise of antenna 0, whose bearing is 20°."""
    with Reader("start-radio.md") as reader, simulated_kraken(reader.ports, 55):
        reader.follow()
        assert first_bearing_deg(reader.printed["doa"]) == pytest.approx(325, abs=1)
        assert "bearing 325°" in reader.printed["status"]
        wait_until(lambda: reader.status()["center_hz"] == 446e6)
        retuned = reader.status()["sample"]
        wait_until(lambda: reader.status()["sample"] > retuned + 100_000)
        reader.press_ctrl_c()
    recording = sigmf.sigmffile.fromfile("beam.sigmf-meta")
    recording.validate()
    centers_hz = [capture["core:frequency"] for capture in recording.get_captures()]
    assert (centers_hz[0], centers_hz[-1]) == (433.92e6, 446e6)
    beam = recording.read_samples()
    assert np.std(beam[-60_000:]) == pytest.approx(0.1, rel=0.05)
    assert np.std(beam[:60_000]) < 0.095


def test_a_seismic_array():
    """Nine stations over 20 km hear a wave at 15 km/s. Its traces are shuffled, and one is lost."""
    inventory().write("stations.xml", "STATIONXML")
    noise = np.random.default_rng(0).normal(0, 300, (9, 2400))
    traces = [
        trace(n, np.int32(plane_wave(n, 2400, late_s=n / 7) + noise[n] + 1e5 * n), late_s=n / 7)
        for n in (5, 2, 8, 0, 7, 1, 6, 3)
    ]
    save_miniseed("event.mseed", traces)
    with Reader("start-seismic.md") as reader:
        Path("array.toml").write_text(dict(blocks_of(reader.text))["toml"], encoding="utf-8")
        reader.follow()
    found = dict(zip(*map(str.split, reader.printed["doa"].splitlines()), strict=True))
    assert float(found["azimuth_deg"]) == pytest.approx(117, abs=3)
    assert float(found["speed_m_s"]) == pytest.approx(15_000, rel=0.1)
    assert Path("slowness.png").read_bytes().startswith(b"\x89PNG")
    # Without the lost station's share made up, it would be 11% weak.
    beam = obspy.read("beam.sac")[0].data[200:-200]
    assert beam.std() == pytest.approx(plane_wave(None, 2400)[200:-200].std(), rel=0.03)
