"""Through real PortAudio, on a null sink of a PulseAudio server that the tests start."""

import importlib.util
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.io import audio
from rtbeam.io.base import Block
from rtbeam.io.feed import Feed
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.io.registry import make_sink, make_source
from tests.io.peers import INFO, LIVE, joined
from tests.support import rtbeam_process, wait_until

DEVICE = "audio:pulse"
QUAD = "front-left,front-right,rear-left,rear-right"


@contextmanager
def sound_server(folder):
    """Whatever is played comes back on the input."""
    socket = Path(folder) / "socket"
    modules = [
        f"module-native-protocol-unix socket={socket} auth-anonymous=1",
        f"module-null-sink format=float32le rate=48000 channels=4 channel_map={QUAD} norewinds=1",
    ]
    command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"]
    with pytest.MonkeyPatch.context() as patch:
        for name in ("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME", "PULSE_RUNTIME_PATH"):
            patch.setenv(name, str(folder))
        patch.setenv("PULSE_SERVER", f"unix:{socket}")
        patch.setenv("DBUS_SESSION_BUS_ADDRESS", "disabled:")
        loads = [f"--load={module}" for module in modules]
        with subprocess.Popen([*command, *loads], stderr=subprocess.DEVNULL) as server:
            try:
                listing = ["pactl", "list", "short", "sinks"]
                wait_until(lambda: subprocess.run(listing, capture_output=True, check=False).stdout)
                yield server
            finally:
                server.kill()


def require_sound_server():
    if not (shutil.which("pulseaudio") and importlib.util.find_spec("sounddevice")):
        pytest.skip("needs the audio extra, pulseaudio, libportaudio2 and libasound2-plugins")


@pytest.fixture(scope="module")
def card():
    require_sound_server()
    # A short path, because a socket's name is limited.
    with tempfile.TemporaryDirectory() as folder, sound_server(folder):
        yield


def counting(count):
    """Each value tells its own time and channel, and none is zero."""
    return ((np.arange(count)[:, None] * 4 + np.arange(1, 5)) / 2**20).astype(np.float32)


def record_while_playing(samples, is_done):
    options, blocks = SourceOptions(assumed=INFO), []
    with make_source(DEVICE, options) as source, make_sink(DEVICE, INFO, SinkOptions()) as sink:
        arriving = source.blocks()
        next(arriving)
        sink.write(Block(samples, 0))
        sink.close()
        wait_until(lambda: blocks.append(next(arriving)) or is_done(blocks[-1].samples))
    return source, sink, joined(blocks)


def test_what_is_played_comes_back_exactly_and_in_channel_order(card):
    sent = counting(48_000)
    # A busy machine can starve a sound card, so one clean pass in five is enough.
    for _ in range(5):
        source, sink, heard = record_while_playing(sent, lambda got: got.max() > sent[-2400, 0])
        heard = heard[heard.any(axis=1)]
        assert_array_equal(heard, sent[(heard[:, 0] * 2**18).astype(int)])
        if np.array_equal(heard, sent[: len(heard)]):
            break
    else:
        pytest.fail("samples went missing on every pass")
    assert source.info == LIVE
    assert not sink.losses["dropped_samples"]


def test_copied_channels_and_clipping_are_reported(card, caplog):
    sent = np.repeat(counting(24_000)[:, :2] ** [1, 2], 2, axis=1).astype(np.float32)
    sent[0] = 3
    _, sink, heard = record_while_playing(sent, lambda _: "repeats" in caplog.text)
    assert "channel 1 repeats 0, 3 repeats 2" in caplog.text
    assert sink.losses["clipped_samples"] == 4
    assert heard.max() <= 1


def test_a_card_starts_only_with_its_buffer_full_and_still_plays_a_short_stream(card):
    with make_sink(DEVICE, replace(INFO, length=48), SinkOptions()) as sink:
        sink.write(Block(counting(48), 0))
        assert not sink._stream.active
    assert not sink.losses["dropped_samples"]


def test_a_live_stream_is_dropped_and_counted_when_the_card_is_behind(card):
    sink = make_sink(DEVICE, LIVE, SinkOptions())
    block = Block(counting(480_000), 0)
    for _ in range(3):
        sink.write(block)
    assert sink.losses["dropped_samples"] == 2 * 480_000
    sink.abort()


def test_a_slow_reader_sees_the_clock_jump(card, monkeypatch):
    monkeypatch.setattr(audio, "INPUT_QUEUE_S", 0.05)
    with make_source(DEVICE, SourceOptions(assumed=INFO)) as source:
        arriving = source.blocks()
        stop = next(arriving).stop
        wait_until(lambda: source._position > stop + 20_000)
        while (block := next(arriving)).start == stop:
            stop = block.stop
    assert stop < 10_000 < block.start


def test_a_drivers_overflow_is_counted_and_measured_by_its_time_stamps(card, monkeypatch):
    with make_source(DEVICE, SourceOptions(assumed=INFO)) as source:
        monkeypatch.setattr(source._card, "start", lambda _: None)
        for time_s, overflow in ((5.0, False), (5.03, True)):
            times = SimpleNamespace(inputBufferAdcTime=time_s)
            source._capture(counting(480), 480, times, SimpleNamespace(input_overflow=overflow))
        assert [block.start for block in source.blocks()] == [0, 1440]
    assert source.losses == {"overflow_events": 1, "lost_devices": 1}


def test_a_reader_that_is_held_up_skips_to_the_present(card):
    with Feed(DEVICE, SourceOptions(assumed=INFO, max_lag_s=0.05)) as feed:
        first = next(feed)
        wait_until(lambda: feed.lag_s > 0.3)
        later = next(feed)
    assert later.start - first.stop == later.skipped > 0.3 * 48_000


def test_a_card_that_goes_away_fails_the_recording_and_both_files_are_kept(tmp_path):
    require_sound_server()
    (take := tmp_path / "take.wav").write_bytes(b"precious")
    flags = f"--in {DEVICE} --input-channels 4 --rate 48000 --out {take}"
    with (
        tempfile.TemporaryDirectory() as folder,
        sound_server(folder) as server,
        rtbeam_process("record", *flags.split()) as record,
    ):
        kept = wait_until(
            lambda: [p for p in tmp_path.glob("*partial*") if p.stat().st_size > 9999]
        )
        server.kill()
        said = record.communicate(timeout=120)[1]
    assert (record.returncode, take.read_bytes()) == (1, b"precious")
    assert "went away" in said
    assert str(kept[0]) in said
    assert soundfile.info(kept[0]).frames > 500


def test_what_a_card_cannot_do_is_one_clear_message(card):
    for address in ("audio:no such card", "audio:999"):
        with pytest.raises(RtbeamError, match=r"Choose from: .*\(pulse, \d+ channels\)"):
            make_source(address, SourceOptions(assumed=INFO))
    with pytest.raises(RtbeamError, match="500 are needed"):
        make_sink(DEVICE, replace(INFO, channels=500), SinkOptions())
    with pytest.raises(RtbeamError, match="will not open with 4 channels at 250 MHz"):
        make_sink(DEVICE, replace(INFO, sample_rate_hz=250e6), SinkOptions())
    with pytest.raises(RtbeamError, match="complex"):
        make_sink(DEVICE, replace(INFO, is_complex=True), SinkOptions())


def test_without_the_extra_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(RtbeamError, match=r"pip install '\.\[audio\]'"):
        make_source("audio:", SourceOptions())
