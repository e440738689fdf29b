"""Against a loopback server that streams as the KrakenSDR Suite V2 does. No hardware is used."""

import itertools
import socket
import struct
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtbeam import open_source
from rtbeam.errors import RtbeamError
from rtbeam.io.base import StreamInfo
from rtbeam.io.kraken.link import parse_host
from rtbeam.io.registry import make_source
from tests.io.peers import PATIENCE_S, joined

LENGTH = 1000
RATE_HZ = 2000  # So a packet is half a second: 750 ms takes two of them, and 4 s takes eight.


def counts(number, length=LENGTH):
    """(channel, time, I and Q), different in every packet."""
    return np.random.default_rng(number).integers(0, 256, (5, length, 2), np.uint8)


def samples(*numbers):
    parts = (np.hstack([counts(number) for number in numbers]) - 127.5) / 127.5
    return (parts[..., 0] + 1j * parts[..., 1]).T


def packet(number, center=433.92e6, state=4, noise=0, changes=0, retuning=0, length=LENGTH):
    header = b"MCHQ" + struct.pack(">7I", 5, length, state, noise, changes, 9, retuning)
    tuners = b"".join(struct.pack("<2f", hz, 49.6) for hz in np.broadcast_to(center, 5))
    return header + tuners + counts(number, length).tobytes()


def serve(listener, *sessions):
    """Send each session's bytes in pieces that ignore the packets. Return what the client sent."""
    heard = b""
    with listener:
        listener.settimeout(PATIENCE_S)
        for content in sessions:
            with listener.accept()[0] as link, suppress(ConnectionError):
                for first in range(0, len(content), 777):
                    link.sendall(content[first : first + 777])
                link.shutdown(socket.SHUT_WR)
                heard += link.recv(1024)
    return heard


def download(peers, count, *sessions, scheme="kraken2", rate_hz=RATE_HZ):
    listener = socket.create_server(("127.0.0.1", 0))
    address = f"{scheme}://127.0.0.1:{listener.getsockname()[1]}"
    serving = peers.start(serve, listener, *map(b"".join, sessions))
    with peers.source(address, make_source, sample_rate_hz=rate_hz) as source:
        blocks = list(itertools.islice(source.blocks(), count))
    assert serving.result() == b""
    return source, blocks


def test_packets_become_time_by_channel_blocks_and_nothing_is_sent(peers):
    source, blocks = download(peers, 2, [packet(0), packet(1, state=0x104)], rate_hz=None)
    assert source.info == StreamInfo(5, 2.4e6, True, 433.92e6, live=True)
    assert_allclose(joined(blocks), samples(0, 1), atol=1e-7)
    assert [block.start for block in blocks] == [0, 1000]
    assert not source.losses
    assert not source.sees_loss


def test_a_frequency_that_a_float_rounds_is_read_as_it_was_typed(peers):
    assert float(np.float32(1090.0125e6)) != 1090.0125e6
    assert download(peers, 1, [packet(0, 1090.0125e6)])[0].info.center_hz == 1090.0125e6


def test_unfit_packets_are_skipped_and_counted_and_the_clock_holds(peers):
    unfit = [{"state": 3}, {"state": 0x804}, {"center": 433.92e6 + 2e6 * np.arange(5)}]
    packets = [packet(0), packet(1, noise=1), *map(packet, (2, 3, 4))]
    packets += [*(packet(5, **fields) for fields in unfit), packet(8)]
    source, blocks = download(peers, 3, packets)
    assert_allclose(joined(blocks), samples(0, 4, 8), atol=1e-7)
    assert [block.start for block in blocks] == [0, 4000, 8000]
    assert source.losses == {
        "calibration_frames": 1,
        "settling_frames": 2,
        "unsynchronised_frames": 3,
    }


@pytest.mark.parametrize(
    ("first", "later"),
    [({"retuning": 1}, {}), ({"changes": 1},) * 2, ({"center": 446e6},) * 2],
    ids=["flag", "count", "frequency"],
)
def test_any_sign_of_a_retune_holds_the_stream_for_four_seconds(peers, first, later):
    packets = [packet(0), packet(1, **first), *(packet(n, **later) for n in range(2, 11))]
    source, blocks = download(peers, 2, packets)
    assert_allclose(joined(blocks), samples(0, 10), atol=1e-7)
    assert (blocks[1].start, blocks[1].center_hz) == (10_000, later.get("center", 433.92e6))
    assert source.losses == {"settling_frames": 9}


@pytest.mark.parametrize("extra", [0, 1, 27, 28, 29, 30, 31, 32, 5000])
def test_the_next_packet_is_found_after_damage(peers, extra):
    damage = b"MCHQ" + struct.pack(">2I", 5, 1 << 20) + b"MCH" + bytes(extra)
    source, blocks = download(peers, 3, [packet(0), damage, packet(1), packet(2)])
    assert_allclose(joined(blocks), samples(0, 1, 2), atol=1e-7)
    assert [block.restart for block in blocks] == [False, True, False]
    assert source.losses == {"malformed_frames": 1}


def test_half_a_packet_is_never_joined_to_the_next_connections(peers):
    source, blocks = download(peers, 2, [packet(0), packet(1)[:5000]], [packet(2)])
    assert_allclose(joined(blocks), samples(0, 2), atol=1e-7)
    assert (blocks[1].restart, source.losses) == (True, {"lost_senders": 1})


def test_the_wrong_kind_of_server_is_one_clear_message(peers):
    with pytest.raises(RtbeamError, match="it is the Suite V2, so write kraken2://"):
        download(peers, 1, *[[packet(0)]] * 3, scheme="kraken")
    with pytest.raises(RtbeamError, match="does not answer as the KrakenSDR Suite's data port"):
        download(peers, 1, *[[b"HTTP/1.1 400 Bad Request" * 9]] * 3)


def test_addresses():
    assert parse_host("kraken2://radio.local") == ("radio.local", 8091)
    with pytest.raises(RtbeamError, match=r"kraken2://HOST\[:PORT\]"):
        open_source("kraken2://a/b")
