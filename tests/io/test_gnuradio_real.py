"""Against GNU Radio itself, in its own process."""

import itertools
import json
import os
import shlex
import subprocess
from contextlib import contextmanager
from dataclasses import replace
from importlib import resources
from pathlib import Path

import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal

from rtbeam.control.gnuradio import GnuRadioControl
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.gnuradio.sink import GnuRadioSink
from rtbeam.io.gnuradio.source import GnuRadioSource
from rtbeam.io.zmq.sockets import Caller
from rtbeam.model import layouts
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from tests.io.peers import joined
from tests.support import (
    error_db,
    free_endpoint,
    plain_bank,
    rtbeam_command,
    rtbeam_process,
    wait_until,
)
from tests.tuned import CENTER_HZ, RANGE_HZ, RATE_HZ, heard, signal, tunable_bank

SYSTEM_PYTHON = "/usr/bin/python3"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
ITEMS = 20_000
# Tags, a key for PUB/SUB, and whether samples are complex.
VARIANTS = [(False, "", False), (True, "", True), (False, "iq", True), (True, "iq", False)]


@pytest.fixture(scope="module", autouse=True)
def _gnuradio():
    probe = [SYSTEM_PYTHON, "-c", "import gnuradio"]
    if not Path(SYSTEM_PYTHON).exists() or subprocess.run(probe, check=False).returncode:
        pytest.skip("GNU Radio is not installed; on Debian, apt install gnuradio")


@contextmanager
def flowgraph(**plan):
    """Yield a flowgraph whose sockets are open. It starts on a line of input."""
    script = Path(__file__).with_name("flowgraph.py")
    with subprocess.Popen([SYSTEM_PYTHON, script, json.dumps(plan)], **PIPES) as process:
        try:
            assert "bound\n" in process.stdout
            yield process
        finally:
            process.kill()


def start(process):
    print(file=process.stdin, flush=True)
    assert "taken\n" in process.stdout


def port(folder, pattern, tags=False, key="", is_complex=False, vlen=3, **more):
    address = free_endpoint()
    file = str(folder / f"{address.rpartition(':')[2]}.npy")
    key = key if pattern in ("pub", "sub") else ""
    fields = {"tags": tags, "key": key, "complex": is_complex, "vlen": vlen, "items": ITEMS}
    return {"pattern": pattern, "address": address, "file": file, **fields, **more}


def our_address(entry):
    ours = {"push": "pull", "pub": "sub", "pull": "push", "sub": "pub"}[entry["pattern"]]
    key = f"&key={entry['key']}" if entry["key"] else ""
    return f"gr-{ours}+{entry['address']}?tags={int(entry['tags'])}{key}"


def noise(is_complex, columns=3):
    parts = np.random.default_rng(1).normal(size=(ITEMS, columns * (1 + is_complex)))
    return parts.astype(np.float32).view(np.complex64 if is_complex else np.float32)


@pytest.fixture
def subscribers(monkeypatch):
    """The SUB sockets that have been seen to connect."""
    connected, watch = set(), Caller.watch

    def spy(caller):
        was_connected = caller.connected
        watch(caller)
        # A whole poll after the handshake, the subscription has gone out too.
        if was_connected and caller.socket.type == zmq.SUB:
            connected.add(caller)

    monkeypatch.setattr(Caller, "watch", spy)
    return connected


def await_subscriptions(subscribers, count):
    """PUB sends only to those that have arrived, and GNU Radio cannot wait for them."""
    wait_until(lambda: len(subscribers) >= count)


def test_samples_and_tags_come_in_from_every_kind_of_sink(peers, tmp_path, subscribers):
    marks = [
        [0, "rx_rate", 1e6],
        [0, "rx_freq", 915e6],
        [5, "note", {"a": [1, "two", None, True, 1 << 40], "b": [0.5, -7]}],
        [ITEMS - 1, "pdu", {"pair": ["x", {"f32": [0.5] * 100}]}],
    ]
    entries = [
        port(tmp_path, pattern, *variant, marks=marks)
        for pattern, variant in itertools.product(("push", "pub"), VARIANTS)
    ]

    def read(entry):
        assumed, blocks = StreamInfo(3, 48e3, entry["complex"]), []
        with peers.source(our_address(entry), GnuRadioSource, assumed=assumed) as source:
            for block in source.blocks():
                blocks.append(block)
                if block.stop >= ITEMS:
                    break
        return source, blocks

    for entry in entries:
        np.save(entry["file"], noise(entry["complex"]))
    with flowgraph(send=entries) as process:
        readers = [peers.start(read, entry) for entry in entries]
        await_subscriptions(subscribers, 4)
        start(process)
        results = [reader.result() for reader in readers]
    for entry, (source, blocks) in zip(entries, results, strict=True):
        assert_array_equal(joined(blocks), noise(entry["complex"]), strict=True)
        assert source.info.live == (entry["pattern"] == "pub")
        assert source.info.sample_rate_hz == (1e6 if entry["tags"] else 48e3)
        assert source.info.center_hz == (915e6 if entry["tags"] and entry["complex"] else None)
        assert not source.losses


def test_samples_and_tags_go_out_to_every_kind_of_source(peers, tmp_path):
    entries = [
        port(tmp_path, pattern, *variant)
        for pattern, variant in itertools.product(("pull", "sub"), VARIANTS)
    ]
    senders = []
    for entry in entries:
        samples = noise(entry["complex"])
        blocks = [Block(samples[:99], 0), Block(samples[99:], 99, gaps=(range(200, 230),))]
        blocks = [replace(block, epoch_ns=1_714_564_800_250_000_000) for block in blocks]
        info = StreamInfo(3, 48e3, entry["complex"], 1e9 if entry["complex"] else None)
        senders.append(peers.send(our_address(entry), blocks, info, kind=GnuRadioSink))
    with flowgraph(take=entries) as process:
        start(process)
        assert not any(sender.result().losses for sender in senders)
    for entry in entries:
        assert_array_equal(np.load(entry["file"]), noise(entry["complex"]))
        center = [[0, "rx_freq", 1e9]] if entry["complex"] else []
        time = [0, "rx_time", [1_714_564_800, 0.25]]
        expected = [[0, "rx_rate", 48e3], *center, time, [200, "gap", 30]] if entry["tags"] else []
        assert json.loads(Path(entry["file"]).with_suffix(".json").read_text()) == expected


@pytest.mark.parametrize(("theirs", "ours"), [("push", ""), ("pub", "gr-sub+")])
def test_message_blocks_steer(endpoint, subscribers, theirs, ours):
    messages = [
        {"pair": ["az", 30.0]},
        {"pair": ["beam2", {"f32": [-10.0, 5.0]}]},
        "nonsense",
        {"az": 12, "el": 3.5, "beam": 1, "at": 1 << 40},
        {"command": "follow", "beam": 0, "track": None},
        -45.0,
    ]
    heard = []
    plan = [{"pattern": theirs, "address": endpoint, "messages": messages}]
    control = GnuRadioControl(ours + endpoint, lambda request: heard.append(request) or {})
    with control, flowgraph(say=plan) as process:
        await_subscriptions(subscribers, theirs == "pub")
        start(process)
        wait_until(lambda: len(heard) == 5)
    assert heard == [
        {"command": "steer", "beam": 0, "look": 30.0},
        {"command": "steer", "beam": 2, "look": [-10.0, 5.0]},
        {"command": "steer", "beam": 1, "look": [12, 3.5], "at": 1 << 40},
        {"command": "follow", "beam": 0, "track": None},
        {"command": "steer", "beam": 0, "look": -45.0},
    ]
    assert control.losses["malformed_messages"] == 1


def test_beams_that_come_back_from_a_flowgraph_equal_the_file_runs(tmp_path):
    bank, looks = tmp_path / "bank.h5", ["--look", "20", "--look", "-35"]
    array, band = ArrayModel(layouts.ula(3, 0.15), 3e8), Band(1e6, 0.9996e9, 1.0004e9, 1e9)
    plain_bank(array, band, range(-40, 41, 10)).save(bank)
    samples = port(tmp_path, "push", tags=True, is_complex=True)
    beams = port(tmp_path, "pull", is_complex=True, vlen=2)
    np.save(samples["file"], noise(True))
    from_file = ["--in", samples["file"], "--out", tmp_path / "file.npy"]
    assert rtbeam_command("run", bank, *from_file, *looks).returncode == 0
    ends = ["--in", our_address(samples), "--out", our_address(beams), "--duration", ITEMS / 1e6]
    with (
        rtbeam_process("run", bank, *ends, *looks) as engine,
        flowgraph(send=[samples], take=[beams]) as process,
    ):
        start(process)
        assert "Losses: none" in engine.communicate()[1]
    assert error_db(np.load(beams["file"]), np.load(tmp_path / "file.npy")) < -120


def test_a_flowgraphs_tags_retune_a_running_engine_on_their_samples(tmp_path):
    tunable_bank().save(bank := tmp_path / "bank.h5")
    starts, centers_hz = [0, 6001, 13_007], [CENTER_HZ, *RANGE_HZ]
    waves = [signal(count) for count in np.diff([*starts, ITEMS])]
    marks = [[start, "rx_freq", hz] for start, hz in zip(starts, centers_hz, strict=True)]
    samples = port(tmp_path, "push", tags=True, is_complex=True, vlen=7, marks=marks)
    beams = port(tmp_path, "pull", tags=True, is_complex=True, vlen=1)
    np.save(samples["file"], np.vstack(list(map(heard, waves, [45] * 3, centers_hz))))
    ends = ["--in", our_address(samples), "--out", our_address(beams)]
    with (
        rtbeam_process("run", bank, *ends, "--look", 45, "--duration", ITEMS / RATE_HZ) as engine,
        flowgraph(send=[samples], take=[beams]) as process,
    ):
        start(process)
        assert "Losses: none" in engine.communicate()[1]
    tags = json.loads(Path(beams["file"]).with_suffix(".json").read_text())
    assert [tag for tag in tags if tag[1] == "rx_freq"] == marks
    for part, wave in zip(np.split(np.load(beams["file"])[:, 0], starts[1:]), waves, strict=True):
        assert error_db(part[100:-100], wave[100:-100]) < -60


# Shows the example's window on no screen, moves its slider on request, and reports the beam.
DRIVER = """
import sys
from gnuradio import blocks
from PyQt5 import Qt
from steer import steer
application = Qt.QApplication([])
graph, probe = steer(), blocks.probe_signal_c()
graph.connect(graph.from_rtbeam, probe)
graph.start()
for line in sys.stdin:
    if float(line) != graph.get_az():
        graph.set_az(float(line))
    print("level", abs(probe.level()), flush=True)
"""


def test_the_example_flowgraph_steers_the_example_bank(tmp_path):
    examples = resources.files("designer") / "examples"
    text = (examples / "steer.grc").read_text()
    for number in ("5600", "5601", "5603"):
        text = text.replace(f"tcp://127.0.0.1:{number}", free_endpoint())
    (tmp_path / "steer.grc").write_text(text)
    home = {**os.environ, "HOME": str(tmp_path), "QT_QPA_PLATFORM": "offscreen"}
    subprocess.run(["grcc", "steer.grc"], cwd=tmp_path, env=home, check=True)
    # The command is the one in the example's own comment.
    words = shlex.split(
        text[text.index("run kraken.toml") : text.index("options:")].replace("\\\n#", "")
    )
    command = [SYSTEM_PYTHON, "-c", DRIVER]
    with (
        rtbeam_process(*words, cwd=examples),
        subprocess.Popen(command, cwd=tmp_path, env=home, **PIPES) as window,
    ):

        def level(azimuth_deg):
            print(azimuth_deg, file=window.stdin, flush=True)
            return next(float(line[5:]) for line in window.stdout if line.startswith("level"))

        try:
            wait_until(lambda: abs(level(40) - 0.5) < 0.005)
            # Five elements, clockwise, 0.2 m from the centre, with the beam 60 degrees off.
            places = np.radians(-72 * np.arange(5))
            lead_m = 0.2 * (np.cos(np.radians(40) - places) - np.cos(np.radians(100) - places))
            expected = 0.5 * abs(np.exp(2j * np.pi * lead_m * 434.12e6 / 299_792_458).mean())
            wait_until(lambda: abs(level(100) - expected) < 0.005)
        finally:
            window.kill()
