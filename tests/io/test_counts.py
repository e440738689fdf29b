"""Integer samples stay integers as far as the engine, and give the very beams of their floats."""

import h5py
import numpy as np
import pytest
import soundfile
import zmq

import rtbeam
from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.engine.convolver import Convolver
from rtbeam.io.zmq.endpoint import free_endpoints
from tests.io.peers import bare_socket
from tests.support import assert_refused, rtbeam_command, rtbeam_process

COUNTS = np.random.default_rng(0).integers(-32_768, 32_768, (5000, 9), dtype=np.int16)
IQ = np.random.default_rng(1).integers(-32_768, 32_768, (5000, 16, 2), dtype=np.int16)
RADIO = {"channels": 16, "sample_rate_hz": 250e6, "center_hz": 1.3e9}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def gathered(monkeypatch):
    """The widths in bytes of the counts that have reached an engine."""
    widths, process = set(), Convolver.process

    def watching(self, block, ready):
        widths.update([block.dtype["i"].itemsize] if block.dtype.names else [])
        return process(self, block, ready)

    monkeypatch.setattr(Convolver, "process", watching)
    return widths


def in_hdf5():
    with h5py.File("in.h5", "w") as file:
        file["samples"] = COUNTS


def in_many_files():
    for channel, column in enumerate(COUNTS.T):
        soundfile.write(f"in{channel}.flac", column, 16_000)


@pytest.mark.parametrize(
    ("name", "save", "options", "width"),
    [
        ("in.wav", lambda: soundfile.write("in.wav", COUNTS, 16_000), {}, 2),
        ("in.wav", lambda: soundfile.write("in.wav", COUNTS, 16_000, "PCM_24"), {}, 4),
        ("in.npy", lambda: np.save("in.npy", np.asfortranarray(COUNTS.astype(">i2"))), {}, 2),
        ("in", lambda: (COUNTS.view("u2") ^ 0x8000).tofile("in"), {"raw": "ru16_le"}, 2),
        ("in.h5", in_hdf5, {}, 2),
        ("in*.flac", in_many_files, {}, 2),
    ],
)
def test_from_a_file(ring_bank, gathered, name, save, options, width):
    save()
    expected = rtbeam.beamform(COUNTS / 32_768, ring_bank, [20])
    rtbeam.run(ring_bank, name, "out.npy", looks=[20], track=True, **options)
    assert gathered == {width}
    np.testing.assert_array_equal(np.load("out.npy"), expected)
    with rtbeam.open_source(name, bank=ring_bank, **options) as source:
        np.testing.assert_array_equal(
            next(source).samples, np.float32(COUNTS / 32_768), strict=True
        )


def test_from_a_radios_bytes(radio_bank, gathered):
    (stored := (IQ >> 8).astype(np.uint8)).tofile("in.cu8")
    rtbeam.run(radio_bank, "in.cu8", "out.npy", looks=[20], raw="cu8")
    assert gathered == {1}
    expected = rtbeam.beamform((stored / 128 - 1) @ [1, 1j], radio_bank, [20])
    np.testing.assert_array_equal(np.load("out.npy"), expected)


@pytest.mark.parametrize(("wire_type", "widths"), [("i16", {2}), ("i32", {4}), (None, set())])
def test_over_the_wire_only_if_the_sender_says_so(
    radio_bank, gathered, endpoint, wire_type, widths
):
    with rtbeam.Run(radio_bank, endpoint, "out.npy", looks=[20]) as run:
        with rtbeam.open_sink(endpoint, wire_type=wire_type, **RADIO) as sink:
            sink.write(IQ[:2000])
            sink.write(IQ[2000:] @ [1, 1j] / 32_768)
        run.wait()
    assert gathered == widths
    expected = rtbeam.beamform(IQ @ [1, 1j] / 32_768, radio_bank, [20])
    np.testing.assert_array_equal(np.load("out.npy"), expected)


@pytest.mark.parametrize(
    ("flags", "sample_type", "expected"),
    [("--wire-type i16", 5, COUNTS), ("--out-type i16", 1, np.float32(COUNTS / 32_768))],
)
def test_the_bytes_that_play_sends(endpoint, flags, sample_type, expected):
    soundfile.write("in.wav", COUNTS, 16_000)
    words = f"play --fast --in in.wav --out {endpoint} {flags}".split()
    with rtbeam_process(*words), bare_socket(zmq.DEALER) as socket:
        socket.connect(endpoint)
        socket.send(b"RTBM\x01" + bytes(19))
        while (message := socket.recv_multipart())[0][5] != 2:
            pass
    assert (message[0][6], message[1]) == (sample_type, expected.tobytes())


def test_a_program_may_ask_for_counts_and_pass_them_on(ring_bank):
    soundfile.write("in.wav", COUNTS, 16_000)
    with rtbeam.open_source("in.wav", integers=True) as source:
        block = next(source)
    np.testing.assert_array_equal(block.samples["i"], COUNTS, strict=True)
    with rtbeam.open_sink("out.npy", channels=9, sample_rate_hz=16_000) as sink:
        sink.write(block)
    np.testing.assert_array_equal(np.load("out.npy"), COUNTS / 32_768)
    beams = [rtbeam.Beamformer(ring_bank, [0]).process(x) for x in (block.samples, COUNTS / 32_768)]
    np.testing.assert_array_equal(*beams)


def test_what_the_wires_integers_cannot_hold_is_counted(peers):
    (endpoint,) = free_endpoints(1)
    received = peers.receive(endpoint)
    with (
        pytest.warns(RtbeamWarning, match="2 samples were clipped"),
        rtbeam.open_sink(endpoint, channels=1, sample_rate_hz=8000, wire_type="i8") as sink,
    ):
        sink.write([0.5, 3.0, -1.5, np.nan])
    assert sink.losses == {"clipped_samples": 2, "non_finite_samples": 1}
    assert received.result()[1][0].samples["i"].ravel().tolist() == [64, 127, -128, 0]


def test_a_wire_type_that_cannot_be_used_is_refused(endpoint):
    with pytest.raises(RtbeamError, match="a stream takes f32, i8, i16, i32"):
        rtbeam.open_sink(endpoint, wire_type="i24", **RADIO)
    soundfile.write("in.wav", COUNTS, 16_000)
    result = rtbeam_command("record", "--in", "in.wav", "--out", "out.wav", "--wire-type", "i16")
    assert_refused(result, "--wire-type is for a tcp://", "--out-type")
