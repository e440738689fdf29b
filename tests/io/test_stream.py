import itertools
import json
import logging
import struct
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zmq
from numpy.testing import assert_array_equal

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Stopped, StreamInfo
from rtbeam.io.zmq import fanout, waiting, wire
from rtbeam.limits import MAX_MESSAGE_BYTES
from tests.io.peers import INFO, LIVE, bare_socket, joined, ramp, ramp_blocks
from tests.support import wait_until

MIB = 65_536  # samples of four real channels
WINDOW = wire.WINDOW_BYTES >> 20


@pytest.fixture(autouse=True)
def _notices(caplog):
    caplog.set_level(logging.INFO, "rtbeam")


def attach(peers, sink, endpoint, start=0):
    """Feed a live sink one sample at a time until a source has joined."""
    joining = peers.start(peers.source, endpoint)
    clock = itertools.count(start)
    wait_until(lambda: sink.write(Block(ramp(at := next(clock), 1), at)) or joining.done())
    return joining.result(), next(clock)


@pytest.mark.parametrize("scheme", ["tcp", "ipc"])
@pytest.mark.parametrize("first", ["sender", "receiver"])
def test_replay_is_whole_in_either_order(peers, endpoint, tmp_path, caplog, scheme, first):
    address = endpoint if scheme == "tcp" else f"ipc://{tmp_path}/s"
    blocks = ramp_blocks(300, 100, start=7)
    if first == "sender":
        sending = peers.send(address, blocks)
        wait_until(lambda: "Waiting for a subscriber" in caplog.text)
        receiving = peers.receive(address)
    else:
        receiving = peers.receive(address)
        wait_until(lambda: "Waiting for a sender" in caplog.text)
        sending = peers.send(address, blocks)
    source, received = receiving.result()
    assert_array_equal(joined(received), joined(blocks))
    assert [block.start for block in received] == [block.start for block in blocks]
    assert source.info == INFO
    assert not source.losses
    assert not sending.result().losses


def test_description_gaps_restarts_and_new_columns_travel(peers, endpoint):
    info = StreamInfo(2, 2.4e6, True, 433.92e6, looks_deg=((20.0, -5.0), None))
    wave = np.exp(1j * np.arange(30)).astype(np.complex64)
    blocks = [
        Block(wave[:20].reshape(10, 2), 100, gaps=(range(102, 105), range(109, 110))),
        Block(wave.reshape(3, 10).T, 110),
        Block(wave.reshape(10, 3), 0, restart=True),
    ]
    peers.send(endpoint, blocks, info)
    source, received = peers.receive(endpoint).result()
    assert source.info == info
    for got, sent in zip(received, blocks, strict=True):
        assert_array_equal(got.samples, sent.samples, strict=True)
        assert (got.start, got.gaps, got.restart) == (sent.start, sent.gaps, sent.restart)
        assert got.samples.flags.behaved


def test_all_that_were_already_waiting_get_a_short_replay(peers, endpoint, caplog, monkeypatch):
    monkeypatch.setattr(waiting, "SETTLE_S", 2.0)  # Room for a loaded machine.
    receivers = [peers.receive(endpoint) for _ in range(3)]
    wait_until(lambda: caplog.text.count("Waiting for a sender") == 3)
    peers.send(endpoint, ramp_blocks(1, 10))
    for receiver in receivers:
        assert_array_equal(joined(receiver.result()[1]), ramp(0, 10))


def test_an_empty_stream_still_ends(peers, endpoint):
    sending = peers.send(endpoint, [])
    source, received = peers.receive(endpoint).result()
    assert (source.info, received) == (INFO, [])
    assert not sending.result().losses


def test_a_block_over_the_message_limit_is_cut_up(peers, endpoint):
    samples = np.zeros((MAX_MESSAGE_BYTES // 16 + 5, 4), np.float32)
    samples[-1] = 1
    peers.send(endpoint, [Block(samples, 0, gaps=(range(10, 5 * MIB),))])
    _, received = peers.receive(endpoint).result()
    assert_array_equal(joined(received), samples)
    assert sum(len(gap) for block in received for gap in block.gaps) == 5 * MIB - 10


def test_a_slow_subscriber_holds_the_sender_back_and_all_get_everything(peers, endpoint):
    samples, written = ramp(0, MIB), []

    def blocks():
        for index in range(WINDOW + 20):
            yield Block(samples, index * MIB)
            written.append(index)

    def count():
        with peers.source(endpoint) as source:
            return sum(np.array_equal(block.samples, samples) for block in source.blocks())

    sending = peers.send(endpoint, blocks(), subscribers=2)
    quick = peers.start(count)
    with peers.source(endpoint) as slow:
        wait_until(lambda: len(written) >= WINDOW)
        for index, block in enumerate(slow.blocks()):
            assert block.start == index * MIB
            assert len(written) <= index + 1 + WINDOW
    assert index + 1 == quick.result() == WINDOW + 20
    assert not sending.result().losses


SENDER = """
import os, sys
import numpy as np
from rtbeam.io.zmq.sink import StreamSink
from rtbeam.io.base import *
from rtbeam.io.options import SinkOptions
with StreamSink(sys.argv[1], StreamInfo(4, 48000.0, False), SinkOptions()) as sink:
    for start in range(0, 1 << 19, 1 << 14):
        sink.write(Block(np.full((1 << 14, 4), start, np.float32), start))
    print("written", flush=True)
    sys.stdin.read()
os._exit(0)
"""


def sender_process(endpoint):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", SENDER, endpoint], **pipes)


def test_the_tail_survives_a_sender_that_exits_at_once(peers, endpoint):
    with sender_process(endpoint) as sender, peers.source(endpoint) as source:
        sender.stdin.close()
        sender.stdout.readline()
        assert joined(source.blocks()).shape == (1 << 19, 4)
    assert sender.returncode == 0
    assert not source.losses


def test_a_killed_sender_is_counted_and_its_successor_begins_a_stretch(peers, endpoint, caplog):
    with sender_process(endpoint) as sender, peers.source(endpoint) as source:
        blocks = source.blocks()
        assert len(list(itertools.islice(blocks, 32))) == 32
        sender.kill()
        sender.wait()
        rest = peers.start(list, blocks)
        wait_until(lambda: "went away at sample 524288" in caplog.text)
        peers.send(endpoint, ramp_blocks(2, 10))
        assert [(block.start, block.restart) for block in rest.result()] == [(0, True), (10, False)]
    assert source.losses == {"lost_senders": 1}


def test_a_quick_successor_is_not_taken_for_dead_when_it_pauses(peers, endpoint):
    first = peers.sink(endpoint, LIVE)
    source, _ = attach(peers, first, endpoint)
    with source:
        first.abort()
        wait_until(lambda: source._caller.watch() or source._caller.has_lost_peer)
        source._acknowledge()  # Waits in the queue, and subscribes before the source looks again.
        with peers.sink(endpoint, LIVE) as second:
            wait_until(lambda: second.write(Block(ramp(0, 1), 0)) or second._fanout.backlogs)
            reading = peers.start(list, source.blocks())
            wait_until(lambda: source._caller.connected)
        reading.result()
    assert source.losses == {"lost_senders": 1}


def test_what_a_subscriber_left_untaken_goes_to_the_next(peers, endpoint, caplog):
    blocks = ramp_blocks(10, 100)
    sending = peers.send(endpoint, blocks)
    peers.source(endpoint).close()  # As `run` does on finding the wrong channel count.
    with peers.source(endpoint) as second:
        head = list(itertools.islice(second.blocks(), 3))
    wait_until(lambda: caplog.text.count("has left") == 2)
    third, tail = peers.receive(endpoint).result()
    assert_array_equal(joined(head + tail), joined(blocks))
    assert not second.losses
    assert third.losses == {"missed_samples": 300}
    assert sending.result().losses == {"lost_subscribers": 2}


def test_a_late_subscriber_is_told_what_it_missed(peers, endpoint, caplog):
    with peers.sink(endpoint) as sink:
        early = peers.receive(endpoint)
        for block in ramp_blocks(WINDOW + 2, MIB):
            sink.write(block)
        late = peers.receive(endpoint)
        clock = itertools.count((WINDOW + 2) * MIB)
        wait_until(
            lambda: sink.write(Block(ramp(0, 1), next(clock))) or "late" in caplog.messages[-1]
        )
    source, received = late.result()
    assert source.losses["missed_samples"] == received[0].start > 0
    assert received[-1].stop == early.result()[1][-1].stop == next(clock)


def test_a_stuck_live_subscriber_loses_only_its_own_samples_and_all_are_counted(peers, endpoint):
    samples = ramp(0, MIB)
    sink = peers.sink(endpoint, LIVE)
    stuck, start = attach(peers, sink, endpoint)
    healthy, start = attach(peers, sink, endpoint, start)
    with stuck, healthy:
        assert stuck.info.live
        arriving = (block for block in healthy.blocks() if len(block.samples) == MIB)
        for at in range(start, start + 3 * WINDOW * MIB, MIB):
            sink.write(Block(samples, at))
            assert next(arriving).start == at
        closing = peers.start(sink.close)
        assert not list(arriving)
        kept = list(stuck.blocks())
    closing.result()
    assert joined(kept).nbytes <= wire.WINDOW_BYTES + samples.nbytes
    assert kept[-1].stop == at + MIB
    assert kept[-1].stop - kept[0].start == len(joined(kept)) + sink.losses["dropped_samples"]
    assert sink.losses["unheard_samples"] == kept[0].start


def test_a_live_sink_needs_no_subscriber(peers, endpoint):
    assert peers.send(endpoint, ramp_blocks(5, 10), LIVE).result().losses == {"unheard_samples": 50}


def test_a_live_sink_notices_a_dead_subscriber(peers, endpoint):
    with peers.sink(endpoint, LIVE) as sink:
        source, start = attach(peers, sink, endpoint)
        source.close()
        clock = itertools.count(start)
        wait_until(
            lambda: sink.write(Block(ramp(0, 1), next(clock))) or sink.losses["lost_subscribers"]
        )
    assert sink.losses["unheard_samples"] + sink.losses["unconfirmed_samples"] == next(clock)


@pytest.mark.parametrize("info", [INFO, LIVE], ids=["lossless", "live"])
def test_a_subscriber_over_the_limit_is_served_once_another_leaves(
    peers, endpoint, monkeypatch, info
):
    monkeypatch.setattr(fanout, "MAX_SUBSCRIBERS", 1)
    first, clock = peers.start(peers.source, endpoint), itertools.count()
    with peers.sink(endpoint, info) as sink:

        def write_until(condition):
            wait_until(lambda: sink.write(Block(ramp(at := next(clock), 1), at)) or condition(), 60)

        write_until(first.done)
        second = peers.receive(endpoint)
        write_until(lambda: sink.losses["refused_subscriptions"])
        # It repeats its request once, a moment after connecting. Let that be refused too.
        later = next(clock) + 100
        write_until(lambda: next(clock) > later)
        first.result().close()
        write_until(lambda: sink.losses["lost_subscribers"])
        sink.write(Block(ramp(last := next(clock), 1), last))
    assert_array_equal(second.result(60)[1][-1].samples, ramp(last, 1))


def test_a_newcomer_is_told_the_looks_of_the_first_samples_that_it_gets(peers, endpoint):
    looks = [((azimuth, 0.0), None, None, None) for azimuth in (10.0, 20.0, 30.0)]
    blocks = [Block(ramp(5 * n, 5), 5 * n, looks_deg=each) for n, each in enumerate(looks)]
    peers.send(endpoint, blocks, replace(INFO, looks_deg=looks[0]))
    with peers.source(endpoint) as first:
        next(first.blocks())
    assert first.info.looks_deg == looks[0]
    second, received = peers.receive(endpoint).result()
    assert second.info.looks_deg == looks[received[0].start // 5]


def test_stop_ends_every_wait(peers, endpoint, monkeypatch):
    monkeypatch.setattr(waiting, "GRACE_S", 0.05)
    stop = threading.Event()
    stop.set()
    with pytest.raises(Stopped):
        peers.source(endpoint, stop=stop)
    sink = peers.send(endpoint, ramp_blocks(50, 10), stop=stop).result()
    assert sink.losses == {"unheard_samples": 500}


def test_a_failed_sender_says_so(peers, endpoint):
    def blocks():
        yield from ramp_blocks(2, 10)
        raise OSError

    peers.send(endpoint, blocks())
    source, received = peers.receive(endpoint).result()
    assert len(received) == 2
    assert source.losses == {"failed_senders": 1}


def test_a_successor_of_another_form_is_refused_and_keeps_its_samples(peers, endpoint, caplog):
    sink = peers.sink(endpoint, LIVE)
    source, _ = attach(peers, sink, endpoint)
    sink.abort()
    with source:
        reading = peers.start(list, source.blocks())
        other = peers.send(endpoint, ramp_blocks(1, 5), replace(INFO, sample_rate_hz=8000.0))
        wait_until(lambda: source.losses["mismatched_messages"])
        assert "at 8000 Hz, and the stream began with 4 real channels at 48000" in caplog.text
        assert not other.done()
        peers.stop.set()
        assert all(len(block.samples) == 1 for block in reading.result())


# The rest speak the protocol from its description alone.
HEADER = struct.Struct("<4sBBBBQQqIIddII")


def header(kind, sequence=0, start=0, samples=0, channels=4, version=1, stream=9):
    fields = (stream, sequence, start, samples, channels, 48_000.0, float("nan"), 0, 0)
    return HEADER.pack(b"RTBM", version, kind, 1, 0, *fields)


def test_a_subscriber_written_from_the_manual(peers, endpoint):
    blocks, received = ramp_blocks(3, 10), []
    sending = peers.send(endpoint, blocks)
    with bare_socket(zmq.DEALER) as socket:
        socket.connect(endpoint)
        socket.send(b"rubbish")
        socket.send(b"RTBM\x01" + bytes(19))
        while not received or received[-1][0][2] != 3:
            head, payload = socket.recv_multipart()
            received.append((HEADER.unpack(head), payload))
            socket.send(b"RTBM\x01\0\0\0" + head[8:24])
        assert sending.result().losses == {"foreign_messages": 1}
    assert json.loads(received[0][1]) == {"looks_deg": [], "missed_samples": 0}
    data = [(fields, payload) for fields, payload in received if fields[2] == 2]
    assert [fields[6:11] for fields, _ in data] == [(1 + k, 10 * k, 10, 4, 48e3) for k in range(3)]
    assert b"".join(payload for _, payload in data) == joined(blocks).astype("<f4").tobytes()


def test_the_manuals_own_subscriber_works(peers, endpoint):
    page = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text()
    script = page.split("```text\n")[1].split("```")[0]
    sending = peers.send(endpoint, ramp_blocks(2, 10))
    printed = subprocess.check_output([sys.executable, "-c", script, endpoint], text=True)
    assert printed == "0 (10, 4)\n10 (10, 4)\n"
    assert not sending.result().losses


def test_bad_messages_are_counted_by_cause_and_the_stream_goes_on(peers, endpoint):
    good = ramp(0, 2).tobytes()
    receiving = peers.receive(endpoint)
    with bare_socket(zmq.ROUTER) as socket:
        socket.bind(endpoint)
        peer, _ = socket.recv_multipart()
        for frames in [
            [header(1), b"{}"],
            [header(2, 1, 0, 2), good],
            [header(2, 1, 0, 2), good],
            [b"hello"],
            [header(2, 2, 2, 2), good, b"", b""],
            [header(2, 2, 2, 2, version=2), good],
            [header(2, 2, 2, 2)[:40], good],
            [header(2, 3, 2, 2), good[:-1]],
            [header(2, 4, 2, 4, channels=2), good],
            [header(77), b"a kind from the future"],
            [header(2, 5, 2, 2), bytes(MAX_MESSAGE_BYTES + 1)],
        ]:
            socket.send_multipart([peer, *frames])
        successor = wait_until(lambda: (who := socket.recv_multipart()[0]) != peer and who)
        for frames in [[header(1), b"{}"], [header(2, 6, 4, 2), good], [header(3, 7, 6), b""]]:
            socket.send_multipart([successor, *frames])
        source, received = receiving.result()
    assert [(block.start, block.restart) for block in received] == [(0, False), (4, False)]
    del source.losses["lost_senders"]
    assert source.losses == {
        "repeated_messages": 1,
        "foreign_messages": 2,
        "wrong_version_messages": 1,
        "malformed_messages": 2,
        "mismatched_messages": 1,
        "oversized_messages": 1,
    }


def test_a_source_that_hears_itself_calls_again(peers, endpoint):
    receiving = peers.receive(endpoint)
    with bare_socket(zmq.ROUTER) as socket:
        socket.bind(endpoint)
        socket.send_multipart(echo := socket.recv_multipart())
        peer = wait_until(lambda: (who := socket.recv_multipart()[0]) != echo[0] and who)
        for frames in [[header(1), b"{}"], [header(3, 1), b""]]:
            socket.send_multipart([peer, *frames])
        assert not receiving.result()[0].losses


def test_a_newer_sender_is_one_clear_message(peers, endpoint):
    receiving = peers.receive(endpoint)
    with bare_socket(zmq.ROUTER) as socket:
        socket.bind(endpoint)
        socket.send_multipart([socket.recv_multipart()[0], header(1, version=2), b"{}"])
        with pytest.raises(RtbeamError, match="wire version 2"):
            receiving.result()


def test_another_kind_of_socket_is_one_clear_message(peers, endpoint):
    with bare_socket(zmq.PUSH) as socket:
        socket.bind(endpoint)
        with pytest.raises(RtbeamError, match="another kind of socket"):
            peers.source(endpoint)
