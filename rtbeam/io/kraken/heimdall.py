"""The frames of Heimdall, the KrakenSDR's acquisition server, and how to ask for them."""

import socket
import struct
from collections.abc import Iterator

from rtbeam.io.kraken.link import Download, Frame, Link
from rtbeam.io.kraken.suite import MAGIC as SUITE_MAGIC
from rtbeam.io.times import if_set
from rtbeam.io.zmq.messages import Malformed

MAX_FRAME_BYTES = 512 << 20  # Far above a real frame: more means a damaged header.

_SYNC_WORD = 0x2BF7B95A
_DATA, _CALIBRATION = 0, 3
_MOST_CHANNELS = 32  # The header has a gain for each of this many.
# Only the fields that we use, at their places in the 1024-byte C structure.
_HEADER = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xII128xII4xI772x")


def decode_frame(header: bytes) -> Frame:
    if len(header) != _HEADER.size:
        raise Malformed("its header is cut short", "malformed_frames")
    fields = _HEADER.unpack(header)
    sync_word, kind, channels, center_hz, rate_hz, samples, end_ms, number = fields[:8]
    bits, overdrive, delays_aligned, phases_aligned, noise_source_on = fields[8:]
    if sync_word != _SYNC_WORD:
        raise Malformed("its header has no sync word", "malformed_frames")
    if channels > _MOST_CHANNELS or channels * samples * 8 > MAX_FRAME_BYTES:
        raise Malformed(f"{channels} channels of {samples} samples is too much", "oversized_frames")
    if samples and bits != 32:
        raise Malformed(f"its samples have {bits} bits, not 32", "malformed_frames")
    fault = None
    if kind == _CALIBRATION or noise_source_on:
        fault = "calibration_frames"
    elif kind != _DATA or not (channels and samples and rate_hz):
        fault = "dummy_frames"
    elif not (delays_aligned and phases_aligned):
        fault = "unsynchronised_frames"
    end_ns = if_set(end_ms * 10**6)
    return Frame(channels, rate_hz, center_hz, samples, number, bool(overdrive), fault, end_ns)


class Heimdall(Link):
    """Asks for one frame at a time."""

    title = "Heimdall's data port"
    goodbye = b"q"

    def _frames(self, link: socket.socket) -> Iterator[Download]:
        # The server compares each word with one read, so only one may ever be on its way.
        link.sendall(b"streaming")
        while True:
            header = self._read(link, _HEADER.size).tobytes()
            if header.startswith(SUITE_MAGIC):
                raise Malformed("it is the Suite V2, so write kraken2://", "malformed_frames")
            frame = decode_frame(header)
            payload = self._read(link, frame.channels * frame.samples * 8)
            yield frame, payload.view("<c8").reshape(frame.channels, frame.samples)
            link.sendall(b"IQDownload")
