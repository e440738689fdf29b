"""Well-formed input for each network parser, for a fuzzer to start from."""

from rtbeam.io.gnuradio.pmt import Tag, encode_tags
from rtbeam.io.zmq import wire
from tests.io.test_kraken import frame
from tests.io.test_kraken_suite import packet
from tests.io.test_parsers import pmt_bytes

_HEADER = wire.Header(wire.DATA, 2, wire.LIVE, 9, 1, 100, 50, 4, 48e3, 1e9, 0)
_PMTS = [
    pmt_bytes({"command": "steer", "beam": 1, "look": [10.0, -5], "at": 1 << 40, "x": None}),
    pmt_bytes({"az": 30.0, "el": 2}),
    b"\x07" + pmt_bytes("beam1") + b"\x0a\x08\0\0\0\x02\x01\0" + bytes(8),
]

SEEDS = {
    "rtbeam.io.zmq.wire:decode_header": [wire.encode_header(_HEADER, (range(110, 120),))],
    "rtbeam.io.zmq.wire:decode_ack": [wire.encode_ack(9, 1)],
    "rtbeam.io.zmq.wire:decode_start": [wire.encode_start(((20.0, 5.0), None), 7)],
    "rtbeam.control.server:decode_request": [b'{"command":"steer","beam":0,"look":[1e1,2],"at":5}'],
    "rtbeam.io.gnuradio.pmt:decode_pmt": _PMTS,
    "rtbeam.io.gnuradio.pmt:decode_tags": [encode_tags(5, [Tag(6, "rx_rate", 1e6)]) + bytes(16)],
    "rtbeam.control.gnuradio:decode_command": _PMTS,
    "rtbeam.io.kraken.heimdall:decode_frame": [frame(3)[:1024]],
    "rtbeam.io.kraken.suite:decode_packet": [packet(3, length=4)],
    "rtbeam.io.zmq.keys:parse_keys": ['curve\n    public-key = "' + "0aB#:" * 8 + '"\n'],
    "rtbeam.io.zmq.endpoint:parse_endpoint": ["tcp://127.0.0.1:80", "tcp://[::1]:80", "ipc://a/b"],
    "rtbeam.io.kraken.link:parse_host": ["kraken://radio.local:5000", "kraken://[::1]"],
}
