"""The frames of Heimdall, the KrakenSDR's acquisition server, and how to ask for them."""

import socket
import struct
import threading
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.times import if_set
from rtbeam.io.zmq.messages import Malformed
from rtbeam.io.zmq.sockets import POLL_MS

DATA_PORT = 5000
MAX_FRAME_BYTES = 512 << 20  # Far above a real frame: more means a damaged header.

_SYNC_WORD = 0x2BF7B95A
_DATA, _CALIBRATION = 0, 3
_MOST_CHANNELS = 32  # The header has a gain for each of this many.
_RETRY_S = 0.25  # Between calls to a server that is down.
# Only the fields that we use, at their places in the 1024-byte C structure.
_HEADER = struct.Struct("<II20xI8xQ8xQI4xQ4xI12xII128xII4xI772x")


class Frame(NamedTuple):
    """A frame's header. `fault` names the counter for one that is not fit to beamform.

    end_ns: when it ended, by the server's clock, to the millisecond; None if that is not set.
    """

    channels: int
    sample_rate_hz: int
    center_hz: int
    samples: int
    number: int
    overdriven: bool
    fault: str | None
    end_ns: int | None

    @property
    def tuning(self) -> tuple[int, int, int]:
        return self.channels, self.sample_rate_hz, self.center_hz


def parse_host(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.port != 0 and parts.path in ("", "/") and not parts.query:
            return parts.hostname.encode("idna").decode(), parts.port or DATA_PORT
    raise RtbeamError(f"{address!r} is not a KrakenSDR's address. Write kraken://HOST[:PORT].")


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


class Heimdall:
    """A client that calls again whenever the link is refused or breaks, until `closing` is set."""

    def __init__(self, host: str, port: int, closing: threading.Event) -> None:
        self._where, self._closing = (host, port), closing

    def arrivals(self) -> Iterator[tuple[Frame, NDArray[np.complex64]] | OSError | Malformed]:
        """Yield each frame with its (channel, time) samples, and the reason for each break."""
        is_up = False
        while not self._closing.is_set():
            try:
                with socket.create_connection(self._where, timeout=5.0) as link:
                    for arrival in self._frames(link):
                        is_up = True
                        yield arrival
            except (OSError, Malformed) as error:
                if is_up or isinstance(error, socket.gaierror | Malformed):
                    yield error
                is_up = False
            self._closing.wait(_RETRY_S)

    def _frames(self, link: socket.socket) -> Iterator[tuple[Frame, NDArray[np.complex64]]]:
        if link.getsockname() == link.getpeername():  # TCP allows this on an idle local port.
            raise ConnectionRefusedError
        link.settimeout(POLL_MS / 1000)
        _keep_alive(link)
        # The server compares each word with one read, so only one may ever be on its way.
        link.sendall(b"streaming")
        while True:
            frame = decode_frame(self._read(link, _HEADER.size).tobytes())
            payload = self._read(link, frame.channels * frame.samples * 8)
            yield frame, payload.view("<c8").reshape(frame.channels, frame.samples)
            link.sendall(b"IQDownload")

    def _read(self, link: socket.socket, size: int) -> NDArray[np.uint8]:
        content = np.empty(size, np.uint8)
        rest = content.data
        while rest:
            if self._closing.is_set():
                link.sendall(b"q")
                raise ConnectionAbortedError
            try:
                count = link.recv_into(rest)
            except TimeoutError as error:
                if error.errno:  # Keep-alive gave up; our own timeout has no number.
                    raise
                continue
            if not count:
                raise ConnectionResetError
            rest = rest[count:]
        return content


def _keep_alive(link: socket.socket) -> None:
    """Notice a receiver that was unplugged, which never closes its end."""
    link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (("TCP_KEEPIDLE", 5), ("TCP_KEEPINTVL", 2), ("TCP_KEEPCNT", 3)):
        if hasattr(socket, name):
            link.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
