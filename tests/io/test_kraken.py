"""Against a loopback server that speaks Heimdall's protocol. No hardware is involved."""

import itertools
import socket
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Stopped, StreamInfo
from rtbeam.io.kraken.link import parse_host
from rtbeam.io.kraken.source import KrakenSource
from tests.io.peers import PATIENCE_S, joined
from tests.support import free_port

HEADER = struct.Struct("<II16sIII4xQQQI4xQIIQIII32IIIII192II")
LENGTH = 1000


def signal(index, length=LENGTH):
    """(channel, time), telling its own channel and time."""
    time = index * LENGTH + np.arange(length)
    return (np.arange(5)[:, None] + 1j * time).astype(np.complex64)


def frame(index, kind=0, length=LENGTH, rate=240_000, center=433_000_000, synced=(1, 1), **flags):
    fields = (
        0x2BF7B95A,
        kind,
        b"kraken5",
        0,
        5,
        0,
        center,
        2_400_000,
        rate,
        length,
        flags.get("ms", 1),
        7,
        index,
    )
    state = (*synced, 6, flags.get("noise", 0))
    rest = (0, 3, 32, flags.get("overdrive", 0), *[496] * 32, *state, *[0] * 192, 7)
    return HEADER.pack(*fields, *rest) + signal(index, length).tobytes()


def serve(port, *sessions):
    """One client at a time, with the listener closed in between, and each word read whole."""
    for frames in sessions:
        with socket.create_server(("127.0.0.1", port)) as listener:
            listener.settimeout(PATIENCE_S)
            link, _ = listener.accept()
        with link:
            for count, data in enumerate(frames):
                assert link.recv(1024) == (b"IQDownload" if count else b"streaming")
                link.sendall(data[:700])
                link.sendall(data[700:])
            link.recv(1024)


def download(peers, count, *sessions, **options):
    port = free_port()
    serving = peers.start(serve, port, *sessions)
    with peers.source(f"kraken://127.0.0.1:{port}", KrakenSource, **options) as source:
        blocks = list(itertools.islice(source.blocks(), count))
    serving.result()
    return source, blocks


def test_frames_become_time_by_channel_blocks(peers):
    source, blocks = download(peers, 6, [frame(0), frame(1)], block_samples=400)
    assert source.info == StreamInfo(5, 240_000.0, True, 433e6, live=True)
    assert_array_equal(joined(blocks), np.hstack([signal(0), signal(1)]).T, strict=True)
    assert [block.start for block in blocks] == [0, 400, 800, 1000, 1400, 1800]


def test_unfit_frames_are_skipped_and_counted_and_the_clock_holds(peers):
    frames = [
        frame(0, kind=3, noise=1),
        frame(1, synced=(1, 0)),
        frame(2),
        frame(3, kind=3, length=500, rate=2_400_000, noise=1),
        frame(4, kind=1, length=0),
        frame(5, noise=1),
        frame(6, synced=(0, 1)),
        frame(7, overdrive=4),
        frame(7),
        frame(10, rate=480_000, length=2000),
        frame(11),
    ]
    source, blocks = download(peers, 3, frames)
    assert_array_equal(joined(blocks), np.hstack([signal(2), signal(7), signal(11)]).T)
    assert [block.start for block in blocks] == [0, 4050, 8050]
    assert source.losses == {
        "calibration_frames": 3,
        "unsynchronised_frames": 2,
        "dummy_frames": 1,
        "overdriven_frames": 1,
        "repeated_frames": 1,
        "lost_frames": 2,
        "mismatched_frames": 1,
    }


def test_a_pause_lasts_as_long_as_the_servers_clock_says(peers):
    """Its frames are as long as data frames, but each stands for a much shorter buffer."""
    noon_ms, slow = 1_714_564_800_000, {"rate": 10_000}  # So a frame is 100 ms.
    pause = [
        frame(1 + n, kind=1 + 2 * (n % 2), ms=noon_ms + 125 + 25 * n, **slow) for n in range(8)
    ]
    data = [frame(n, ms=noon_ms + ms, **slow) for n, ms in ((0, 100), (9, 400), (10, 503))]
    _, blocks = download(peers, 3, [data[0], *pause, *data[1:]])
    assert [block.start for block in blocks] == [0, 3000, 4000]
    assert {block.epoch_ns for block in blocks} == {noon_ms * 10**6}


def test_a_retune_is_followed_from_its_frame(peers):
    source, blocks = download(peers, 3, [frame(0), frame(1, center=446_000_000), frame(2)])
    assert [block.center_hz for block in blocks] == [433e6, 446e6, 433e6]
    assert_array_equal(joined(blocks), np.hstack([signal(0), signal(1), signal(2)]).T)
    assert not source.losses


def test_the_frame_index_may_wrap(peers):
    _, blocks = download(peers, 2, [frame(2**32 - 1), frame(0)])
    assert [(block.start, block.restart) for block in blocks] == [(0, False), (1000, False)]


def test_a_server_that_dies_or_garbles_is_called_again(peers):
    source, blocks = download(peers, 3, [frame(50)], [frame(0), bytes(1024)], [frame(9)])
    assert [block.restart for block in blocks] == [False, True, True]
    assert source.losses == {"lost_senders": 1, "malformed_frames": 1}


def test_another_service_on_the_port_is_one_clear_message(peers):
    with pytest.raises(RtbeamError, match="does not answer as Heimdall"):
        download(peers, 1, *[[b"FNSD" * 256]] * 3)


def test_stop_ends_the_wait_for_a_server(peers):
    peers.stop.set()
    with pytest.raises(Stopped):
        peers.source(f"kraken://127.0.0.1:{free_port()}", KrakenSource)


def test_addresses():
    assert parse_host("kraken://radio.local") == ("radio.local", 5000)
    assert parse_host("kraken://[::1]:6000/") == ("::1", 6000)
    for address in (
        "kraken://",
        "kraken://a:b",
        "kraken://a:70000",
        "kraken://a/b",
        "kraken://a..b",
    ):
        with pytest.raises(RtbeamError, match=r"kraken://HOST\[:PORT\]"):
            parse_host(address)
