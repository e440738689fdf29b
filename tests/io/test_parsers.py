"""Whatever the bytes, a parser gives a value or an RtbeamError, and reads back what was written."""

import math
import struct
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from rtbeam.control.gnuradio import decode_command
from rtbeam.control.server import decode_request
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.gnuradio.address import parse_address
from rtbeam.io.gnuradio.pmt import MAX_VALUES, Tag, decode_pmt, decode_tags, encode_tags
from rtbeam.io.gnuradio.tags import TagClock
from rtbeam.io.kraken.heimdall import MAX_FRAME_BYTES, decode_frame
from rtbeam.io.kraken.link import parse_host
from rtbeam.io.kraken.suite import decode_packet
from rtbeam.io.zmq import wire
from rtbeam.io.zmq.endpoint import parse_endpoint
from rtbeam.io.zmq.keys import parse_keys
from rtbeam.io.zmq.messages import decode_json, encode_json
from rtbeam.limits import MAX_CHANNELS, MAX_NESTING
from tests.io.peers import joined, ramp
from tests.io.test_kraken import frame
from tests.io.test_kraken_suite import packet

finite = st.floats(allow_nan=False, allow_infinity=False)
int64 = st.integers(-(2**63), 2**63 - 1)
uint64 = st.integers(0, 2**64 - 1)
words = st.text(max_size=8) | st.sampled_from(["command", "az", "el", "beam", "beam1", "look"])
values = st.recursive(
    st.none() | st.booleans() | int64 | finite | words,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner, min_size=1),
    max_leaves=12,
)
headers = st.builds(
    wire.Header,
    kind=st.integers(1, 4),
    sample_type=st.integers(1, 2),
    flags=st.integers(0, 3),
    stream=uint64,
    sequence=uint64,
    start=st.integers(0, 2**62),
    samples=st.integers(10, 2**32 - 1),
    channels=st.integers(1, MAX_CHANNELS),
    sample_rate_hz=st.floats(1e-3, 1e12),
    center_hz=finite,
    stretch=st.integers(0, 2**32 - 1),
)


@st.composite
def damaged(draw, good):
    """Good bytes with a few overwritten, and perhaps the end cut or extended."""
    data = bytearray(draw(good))
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, min(len(data), 255)))
        patch = draw(st.binary(min_size=1, max_size=4))
        data[at : at + len(patch)] = patch
    return bytes(data[: draw(st.none() | st.integers(0, len(data)))])


def pmt_bytes(value):
    """A plain writer, from the format's description."""
    if value is None or isinstance(value, bool):
        return {None: b"\x06", True: b"\x00", False: b"\x01"}[value]
    if isinstance(value, int):
        return struct.pack(">Bi", 3, value) if abs(value) < 2**31 else struct.pack(">Bq", 13, value)
    if isinstance(value, float):
        return struct.pack(">Bd", 4, value)
    if isinstance(value, str):
        return struct.pack(">BH", 2, len(value.encode())) + value.encode()
    if isinstance(value, list):
        return struct.pack(">BI", 12, len(value)) + b"".join(map(pmt_bytes, value))
    return b"".join(b"\x09\x07" + pmt_bytes(k) + pmt_bytes(v) for k, v in value.items()) + b"\x06"


@given(headers)
def test_headers_read_back(header):
    gaps = (range(header.start + 2, header.start + 10),)
    assert wire.decode_header(wire.encode_header(header, gaps)) == (header, gaps)


@given(damaged(headers.map(lambda h: wire.encode_header(h, (range(h.start, h.start + 5),)))))
def test_damaged_headers(data):
    with suppress(RtbeamError):
        header, gaps = wire.decode_header(data)
        assert 0 < header.channels <= MAX_CHANNELS
        assert 0 < header.sample_rate_hz < math.inf
        assert all(header.start <= g.start <= g.stop <= header.start + header.samples for g in gaps)


@given(damaged(st.builds(wire.encode_ack, uint64, uint64)))
def test_damaged_acknowledgements(data):
    with suppress(RtbeamError):
        assert wire.encode_ack(*wire.decode_ack(data))[8:] == data[8:]


@given(st.fixed_dictionaries({"looks_deg": values, "missed_samples": st.integers(0, 9) | values}))
@example({"looks_deg": [[1, 10**400]], "missed_samples": 0})
def test_odd_descriptions(description):
    with suppress(RtbeamError):
        looks, missed = wire.decode_start(encode_json(description))
        assert missed >= 0
        assert all(look is None or len(look) == 2 for look in looks)


@given(st.integers(1, 60), st.integers(1, 400), st.sets(st.integers(0, 60), max_size=6))
def test_pieces_keep_every_sample_and_gap(count, most_bytes, edges):
    edges = sorted(100 + edge for edge in edges if edge <= count)
    gaps = tuple(map(range, edges[::2], edges[1::2]))
    parts = list(wire.pieces(Block(ramp(100, count), 100, gaps, restart=True), most_bytes))
    assert_array_equal(joined(parts), ramp(100, count))
    assert all(part.samples[0, 0] == 8 * part.start for part in parts)
    assert all(part.samples.nbytes <= max(16, most_bytes) for part in parts)
    assert [part.restart for part in parts] == [True] + [False] * (len(parts) - 1)
    assert [n for part in parts for gap in part.gaps for n in gap] == [n for g in gaps for n in g]


@given(st.dictionaries(words, values))
def test_json_reads_back(message):
    assert decode_json(encode_json(message)) == message


@given(damaged(st.fixed_dictionaries({"command": words, "look": values}).map(encode_json)))
@example(b'{"command": "steer", "at": ' + b"9" * 5000 + b"}")
def test_damaged_requests(data):
    with suppress(RtbeamError):
        assert isinstance(decode_request(data)["command"], str)


@given(values)
def test_pmts_read_back(value):
    assert decode_pmt(pmt_bytes(value)) == value


@given(damaged(values.map(pmt_bytes)))
@example(b"\x05" + bytes(16))
@example(b"\x07\x02\x00\x02az\x05" + bytes(16))
def test_damaged_pmts(data):
    with suppress(RtbeamError):
        assert isinstance(decode_command(data)["command"], str)


@pytest.mark.parametrize(
    ("data", "phrase"),
    [
        (b"\x0c\0\0\0\x01" * MAX_NESTING + b"\x06", "nested"),
        (b"\x07" * 50_000, "nested"),
        (b"\x08\xff\xff\xff\xff" + b"\x06" * MAX_VALUES, "values"),
        (b"\x0a\x0b\xff\xff\xff\xff\x01\x00", "values"),
    ],
    ids=range(4),
)
def test_huge_pmts_are_refused(data, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        decode_pmt(data)


tag_lists = st.lists(st.builds(Tag, uint64, words, finite | uint64), max_size=3)


@given(st.integers(0, 2**62 - 1), tag_lists, st.binary(max_size=16))
def test_tags_read_back(first_item, tags, payload):
    header = encode_tags(first_item, tags)
    assert decode_tags(header + payload) == (first_item, tags, len(header))


@given(damaged(st.builds(encode_tags, st.integers(0, 1000), tag_lists)))
def test_damaged_tags(data):
    with suppress(RtbeamError):
        assert 19 <= decode_tags(data)[2] <= len(data)


radio_tags = st.builds(
    Tag,
    st.integers(0, 30),
    st.sampled_from(["rx_time", "rx_rate", "rx_freq"]),
    values | st.lists(st.floats(), min_size=2, max_size=2),
)


@given(st.lists(radio_tags, max_size=6))
def test_no_tag_costs_a_sample_or_turns_the_clock_back(tags):
    blocks = list(
        TagClock(StreamInfo(4, 1e6, True), None, Counter()).place(ramp(0, 20), 5, tags, False)
    )
    assert_array_equal(joined(blocks), ramp(0, 20))
    assert (np.diff([block.start for block in blocks]) > 0).all()


@given(damaged(st.just(frame(3)[:1024])))
def test_damaged_kraken_headers(data):
    with suppress(RtbeamError):
        header = decode_frame(data)
        assert header.channels * header.samples * 8 <= MAX_FRAME_BYTES
        assert header.fault or (header.samples and header.channels and header.sample_rate_hz)


@given(damaged(st.just(packet(3, length=4))))
def test_damaged_kraken_suite_headers(data):
    with suppress(RtbeamError):
        header = decode_packet(data)
        assert 0 < header.channels * header.samples <= 1 << 20
        assert math.isfinite(header.center_hz)


@given(damaged(st.just(b'curve\n  public-key = "' + b"0aB#:" * 8 + b'"\n')))
def test_damaged_key_files(data):
    with suppress(RtbeamError):
        assert all(len(key) == 40 for key in parse_keys(data.decode(errors="replace")).public)


ADDRESSES = [b"tcp://[::1]:80", b"ipc://a/b", b"kraken://a:1", b"gr-sub+tcp://a:1?tags=1&key=k"]


@given(damaged(st.sampled_from(ADDRESSES)))
def test_damaged_addresses(data):
    text = data.decode(errors="surrogateescape")
    with suppress(RtbeamError):
        endpoint = parse_endpoint(text)
        assert parse_endpoint(endpoint.address) == endpoint
    with suppress(RtbeamError):
        assert 0 < parse_host(text)[1] < 65_536
    with suppress(RtbeamError):
        assert parse_address(text, ["gr-sub"]).pattern == "gr-sub"
