"""A live source whose reader is held up, over each kind of link. A sample tells its own index."""

import itertools
import math
import os
import queue
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rtbeam.io import lag
from rtbeam.io.base import Block, Source
from rtbeam.io.feed import Feed
from rtbeam.io.options import SourceOptions
from tests.io import test_kraken as kraken
from tests.io.peers import INFO, LIVE, bare_socket, ramp
from tests.io.test_gnuradio import tagged
from tests.support import free_endpoint, free_port, wait_until

SIZE = 1000


@contextmanager
def own_stream(peers, _folder):
    with peers.sink(endpoint := free_endpoint(), LIVE) as sink:
        yield endpoint, {}, lambda start: sink.write(Block(ramp(start, SIZE), start))
        sink.abort()


@contextmanager
def flowgraph(_peers, _folder):
    with bare_socket(zmq.PUB) as publisher:
        publisher.bind(endpoint := free_endpoint())
        address = f"gr-sub+{endpoint}?tags=1"
        yield address, {}, lambda start: publisher.send(tagged(start, ramp(start, SIZE)))


@contextmanager
def pipe(_peers, folder):
    os.mkfifo(path := folder / "pipe")
    with os.fdopen(os.open(path, os.O_RDWR), "wb", buffering=0) as writer:
        options = {"raw": "rf32_le", "live": True}
        yield str(path), options, lambda start: writer.writelines([ramp(start, SIZE)])


@pytest.mark.parametrize("link", [own_stream, flowgraph, pipe])
def test_a_held_reader_skips_to_the_present_and_every_sample_is_counted(peers, tmp_path, link):
    with ExitStack() as stack:
        address, more, send = stack.enter_context(link(peers, tmp_path))
        options = SourceOptions(INFO, max_lag_s=0.05, stop=peers.stop, **more)
        opening = peers.start(lambda: (feed := Feed(address, options), next(feed)))
        starts = itertools.count(0, SIZE)
        wait_until(lambda: send(next(starts)) or opening.done())
        feed, first = opening.result()
        stack.enter_context(feed)
        wait_until(lambda: send(next(starts)) or feed.lag_s > 1)
        blocks, sent = [first, next(feed)], next(starts)
        while blocks[-1].stop < sent:
            blocks.append(next(feed))
    assert blocks[1].skipped > 0.9 * 48_000
    for before, block in itertools.pairwise(blocks):
        assert block.start == before.stop + block.skipped
        assert_array_equal(block.samples, ramp(block.start, len(block.samples)))
    delivered = sum(len(block.samples) for block in blocks)
    assert feed.losses.keys() == {"lag_skipped_samples"}
    assert sent - first.start <= delivered + feed.losses.total() <= sent
    assert feed.lag_s == 0


def test_a_radios_frame_is_one_block_however_long_and_older_frames_are_skipped(peers):
    orders, port = queue.SimpleQueue(), free_port()
    frames = (kraken.frame(index, rate=10_000) for index in iter(orders.get, None))
    peers.start(kraken.serve, port, frames)
    options = SourceOptions(block_samples=100, max_lag_s=0.01, stop=peers.stop)
    orders.put(0)
    try:
        with Feed(f"kraken://127.0.0.1:{port}", options) as feed:
            starts = [(next(feed).start, time.sleep(0.03))[0] for _ in range(10)]
            assert starts == list(range(0, 1000, 100))
            for index in range(1, 5):
                orders.put(index)
            wait_until(lambda: feed._source._received == 5000)
            time.sleep(0.2)
            block = next(feed)
    finally:
        orders.put(None)
    assert (block.start, block.skipped) == (4900, 3900)
    assert_array_equal(block.samples, kraken.signal(4).T[900:])


class Script(Source):
    """Gives the blocks that a test hands it, as a device would."""

    info = LIVE

    def __init__(self):
        super().__init__()
        self.orders = queue.Queue()

    def send(self, *blocks):
        """Return once they have all been received."""
        for block in blocks:
            self.orders.put(block)
        self.orders.join()

    def blocks(self):
        for block in iter(self.orders.get, None):
            yield block
            self.orders.task_done()


@contextmanager
def scripted(max_lag_s):
    """Yield the source, and a feed that has given its first block."""
    script = Script()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rtbeam.io.feed.make_source", lambda *_: script)
        feed = Feed("script", SourceOptions(max_lag_s=max_lag_s))
    script.orders.put(at(0))
    with feed:
        next(feed)
        try:
            yield script, feed
        finally:
            script.orders.put(None)


def at(start, count=SIZE, restart=False):
    return Block(ramp(start, count), start, restart=restart)


def test_a_burst_that_is_taken_at_once_is_not_lag():
    with scripted(60) as (script, feed):
        script.send(*(at(SIZE + n * 10**6, 10**6) for n in range(5)))
        assert feed.lag_s > 60
        assert not any(next(feed).skipped for _ in range(5))


def test_a_sender_that_pauses_is_not_lag():
    with scripted(0.1) as (script, feed):
        time.sleep(0.3)
        script.send(at(SIZE), at(2 * SIZE))
        assert [next(feed).start, next(feed).start] == [SIZE, 2 * SIZE]
        assert not feed.losses


@pytest.mark.parametrize(("max_lag_s", "cause"), [(2, "skipped"), (math.inf, "lost")])
def test_a_gap_beyond_the_limit_is_left_out_and_not_filled(max_lag_s, cause):
    with scripted(max_lag_s) as (script, feed):
        script.send(at(SIZE + 240_000))
        blocks = list(itertools.takewhile(lambda block: block.gaps, feed))
        assert sum(len(block.samples) for block in blocks) == 240_000 * (cause == "lost")
        assert feed.losses == {f"{cause}_samples": 240_000}


def test_memory_is_bounded_with_a_limit_and_without(monkeypatch):
    monkeypatch.setattr(lag, "MOST_HELD_BYTES", 100_000)
    blocks = [at(n * SIZE) for n in range(1, 21)]
    with scripted(1000) as (script, feed):
        script.send(*blocks)
        assert next(feed).skipped == 19 * SIZE
    with scripted(math.inf) as (script, feed):
        for block in blocks:
            script.orders.put(block)
        wait_until(lambda: feed.lag_s > 0.1)
        time.sleep(0.1)
        assert script.orders.qsize() == 14
        assert [next(feed).start for _ in blocks] == [block.start for block in blocks]


STEPS = st.tuples(st.sampled_from([0, 0, 0, 7, 6000, 20_000]), st.integers(0, 9000), st.booleans())


@settings(max_examples=30)
@given(st.lists(STEPS, min_size=1, max_size=12))
def test_however_gaps_and_skips_fall_each_sample_is_given_or_counted_once(steps):
    with pytest.MonkeyPatch.context() as patch, scripted(0.3) as (script, feed):
        patch.setattr(lag, "MOST_HELD_BYTES", 200_000)
        sent, blocks = SIZE, [at(0)]
        for gap, count, is_read in steps:
            script.send(at(sent + gap, count + 1))
            sent += gap + count + 1
            if is_read:
                blocks.append(next(feed))
        script.orders.put(None)
        blocks += feed
    for before, block in itertools.pairwise(blocks):
        assert block.start == before.stop + block.skipped
        expected = 0 if block.gaps else ramp(block.start, len(block.samples))
        assert np.all(block.samples == expected)
    assert blocks[-1].stop == sent
    assert sum(len(b.samples) for b in blocks if not b.gaps) + feed.losses.total() == sent
