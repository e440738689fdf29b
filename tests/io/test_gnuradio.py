"""What GNU Radio would not do on request: lose, damage, stall and die."""

import itertools
import socket
import struct
from contextlib import contextmanager

import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal

from rtbeam.control.gnuradio import GnuRadioControl
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.gnuradio.sink import GnuRadioSink
from rtbeam.io.gnuradio.source import GnuRadioSource
from rtbeam.io.zmq import waiting
from rtbeam.model.counts import as_floats
from tests.io.peers import INFO, LIVE, bare_socket, joined, ramp, ramp_blocks
from tests.support import wait_until

MIB = 65_536  # samples of four real channels


@contextmanager
def pushing(endpoint, messages):
    with bare_socket(zmq.PUSH) as push:
        push.bind(endpoint)
        for message in messages:
            push.send(message)
        yield push
        push.linger = -1


def pull(peers, endpoint, messages, query="", **options):
    address = f"gr-pull+{endpoint}?once=1{query}"
    receiving = peers.receive(address, kind=GnuRadioSource, **{"assumed": INFO, **options})
    with pushing(endpoint, messages):
        pass
    return receiving.result()


def tagged(first_item, payload, *tags):
    return struct.pack("<HBQQ", 0x5FF0, 1, first_item, len(tags)) + b"".join(tags) + bytes(payload)


def tag(item, key, value):
    return struct.pack("<Q", item) + struct.pack(">BH", 2, len(key)) + key + value + b"\x01"


def rx_time(item, seconds, fraction):
    return tag(item, b"rx_time", struct.pack(">BIBQBd", 12, 2, 11, seconds, 4, fraction))


def test_interleaved_channels_are_carried_over_and_rubbish_is_counted(peers, endpoint):
    data = ramp(0, 10).tobytes()
    source, blocks = pull(peers, endpoint, [data[:20], b"odd", data[20:24], data[24:] + bytes(4)])
    assert_array_equal(joined(blocks), ramp(0, 10))
    assert source.losses == {"split_messages": 3, "malformed_messages": 1, "trailing_bytes": 4}


@pytest.mark.parametrize(
    ("seconds", "epoch_ns"), [(1_714_564_800, 1714564800_125000000), (9, None)]
)
def test_a_radios_time_is_one_of_day_if_its_clock_was_set(peers, endpoint, seconds, epoch_ns):
    first = tagged(6000, ramp(0, 100), rx_time(6000, seconds, 0.25))
    after_overflow = tagged(6100, ramp(0, 100), rx_time(6150, seconds, 0.5))
    _, blocks = pull(peers, endpoint, [first, after_overflow], "&tags=1")
    assert [(b.start, b.epoch_ns) for b in blocks] == [(n, epoch_ns) for n in (6000, 6100, 18_000)]


def test_raw_names_the_sample_type(peers, endpoint):
    shorts = np.array([16384, -8192] * 4, "<i2")
    source, blocks = pull(peers, endpoint, [shorts], raw="ci16_le")
    assert source.info.is_complex
    assert_array_equal(as_floats(joined(blocks)), np.full((1, 4), 0.5 - 0.25j))


def test_indices_show_network_loss_and_time_tags_show_radio_overflow(peers, endpoint):
    rows = ramp(0, 100)
    source, blocks = pull(
        peers,
        endpoint,
        [
            tagged(0, rows, rx_time(0, 1_700_000_000, 0.999), rx_time(0, 1_700_000_000, 0.999)),
            tagged(100, rows, rx_time(148, 1_700_000_001, 0.009)),  # 480 samples on, not 148
            tagged(200, rows, b"damaged"),
            tagged(300, rows),
            tagged(0, rows),
        ],
        "&tags=1",
    )
    assert [(block.start, block.stop, block.restart) for block in blocks] == [
        (0, 100, False),
        (100, 148, False),
        (480, 532, False),
        (632, 732, False),
        (0, 100, True),
    ]
    assert source.losses == {"malformed_messages": 1}


def test_a_block_is_cut_at_each_retune(peers, endpoint):
    marks = [(0, 1e9), (3, 2e9), (3, 2e9), (5, 2e9), (7, 1e9)]  # Each channel brings its own tag.
    tunings = [tag(item, b"rx_freq", struct.pack(">Bd", 4, hz)) for item, hz in marks]
    assumed = StreamInfo(4, 48e3, is_complex=True)
    message = tagged(0, ramp(0, 9).astype(np.complex64), *tunings)
    source, blocks = pull(peers, endpoint, [message], "&tags=1", assumed=assumed)
    assert [(block.start, block.center_hz) for block in blocks] == [(0, 1e9), (3, 2e9), (7, 1e9)]
    assert not source.losses


def test_a_change_of_rate_is_noticed(peers, endpoint):
    tunings = [tag(k, b"rx_rate", struct.pack(">Bd", 4, hz)) for k, hz in enumerate((1e9, 2e9))]
    source, _ = pull(peers, endpoint, [tagged(0, ramp(0, 2), *tunings)], "&tags=1")
    assert source.losses == {"retune_events": 1}


@pytest.mark.parametrize(
    ("query", "messages", "phrase"),
    [
        ("", [tagged(0, ramp(0, 4))], r"add \?tags=1"),
        ("&tags=1", [ramp(0, 4)] * 20, "turn on Pass Tags"),
        ("&tags=1", [tagged(8 * k, ramp(0, 8, 5)) for k in range(4)], "items of 20 bytes"),
    ],
)
def test_blocks_that_are_set_differently_are_one_clear_message(
    peers, endpoint, query, messages, phrase
):
    with pytest.raises(RtbeamError, match=phrase):
        pull(peers, endpoint, messages, query)


def test_the_wrong_pattern_is_one_clear_message(peers, endpoint):
    with pushing(endpoint, []), pytest.raises(RtbeamError, match="gr-sub a ZMQ PUB Sink"):
        peers.receive(f"gr-sub+{endpoint}", kind=GnuRadioSource, assumed=INFO).result()


def test_a_flowgraph_that_comes_back_begins_a_new_stretch(peers, endpoint):
    with peers.source(f"gr-pull+{endpoint}", GnuRadioSource, assumed=INFO) as source:
        reading = peers.start(lambda: list(itertools.islice(source.blocks(), 2)))
        with pushing(endpoint, [ramp(0, 5)]):
            pass
        wait_until(lambda: source.losses["lost_senders"])
        with pushing(endpoint, [ramp(0, 5)]):
            assert [block.restart for block in reading.result()] == [False, True]


@pytest.mark.parametrize(("ours", "theirs"), [("push", zmq.PULL), ("pub", zmq.SUB)])
def test_a_recording_waits_for_a_slow_flowgraph_to_its_last_sample(peers, endpoint, ours, theirs):
    samples = ramp(0, MIB)
    blocks = [Block(samples, k * MIB) for k in range(64)]
    sending = peers.send(f"gr-{ours}+{endpoint}", blocks, kind=GnuRadioSink)
    socket.create_connection(("127.0.0.1", int(endpoint.rpartition(":")[2]))).close()
    with bare_socket(theirs) as peer:
        peer.rcvhwm = 2
        if theirs == zmq.SUB:
            peer.subscribe(b"")
        peer.connect(endpoint)
        for _ in blocks:
            assert b"".join(peer.recv() for _ in range(8)) == samples.tobytes()
        assert not sending.result().losses


@pytest.mark.parametrize(
    ("ours", "theirs", "counter"),
    [("push", zmq.PULL, "dropped_samples"), ("pub", zmq.SUB, "overflow_events")],
)
def test_a_live_stream_never_waits_for_a_stuck_flowgraph(
    peers, endpoint, monkeypatch, ours, theirs, counter
):
    monkeypatch.setattr(waiting, "GRACE_S", 0.05)
    block = Block(ramp(0, MIB), 0)
    with bare_socket(theirs) as peer:
        with peers.sink(f"gr-{ours}+{endpoint}", LIVE, GnuRadioSink) as sink:
            sink.write(block)
            assert sink.losses == {"unheard_samples": MIB}
            peer.rcvhwm = 2
            if theirs == zmq.SUB:
                peer.subscribe(b"")
            peer.connect(endpoint)
            wait_until(lambda: sink.write(block) or sink.losses[counter])
        assert peer.recv()


def test_a_stopped_sink_counts_what_nobody_took(peers, endpoint, monkeypatch):
    monkeypatch.setattr(waiting, "GRACE_S", 0.05)
    peers.stop.set()
    sink = peers.send(f"gr-push+{endpoint}", ramp_blocks(3, 10), kind=GnuRadioSink).result()
    assert sink.losses == {"unheard_samples": 30}


@pytest.mark.parametrize(
    ("address", "options", "phrase"),
    [
        ("gr-push+tcp://127.0.0.1:5?tag=1", {}, "Did you mean 'tags'"),
        ("gr-push+tcp://127.0.0.1:5?tags=maybe", {}, "tags=1"),
        ("gr-push+tcp://127.0.0.1:5?key=iq", {}, "no option 'key'"),
        ("gr-push+tcp://127.0.0.1:5", {"subscribers": 2}, "use gr-pub"),
        ("gr-push+tcp://127.0.0.1:5", {"out_type": "i16"}, "sends rf32_le"),
        ("gr-push+ipc://beams", {}, r"write gr-push\+tcp"),
        ("gr-pub+tcp://0.0.0.0:5", {}, "cannot use keys"),
    ],
)
def test_impossible_sinks_are_refused(peers, address, options, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        peers.sink(address, INFO, GnuRadioSink, **options)


def test_a_refused_command_is_logged_once_and_counted(endpoint, caplog):
    def refuse(_):
        raise RtbeamError("That look is outside the bank.")

    steer = bytes.fromhex("07 02 00 02 61 7a 04 40 3e 00 00 00 00 00 00")
    with GnuRadioControl(endpoint, refuse) as control, pushing(endpoint, [steer] * 3):
        wait_until(lambda: control.losses["refused_commands"] == 3)
    assert caplog.text.count("outside the bank") == 1
