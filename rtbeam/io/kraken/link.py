"""What the clients of a KrakenSDR's two kinds of server share: a frame, and a link that mends."""

import socket
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import urlsplit

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.zmq.messages import Malformed
from rtbeam.io.zmq.sockets import POLL_MS

DATA_PORTS = {"kraken": 5000, "kraken2": 8091}
_RETRY_S = 0.25  # Between calls to a server that is down.


class Frame(NamedTuple):
    """A frame's header. `fault` names the counter for one that is not fit to beamform.

    end_ns: when it ended, by the server's clock, to the millisecond; None if that is not set.
    """

    channels: int
    sample_rate_hz: float
    center_hz: float
    samples: int
    number: int
    overdriven: bool
    fault: str | None
    end_ns: int | None


Download = tuple[Frame, NDArray[np.complex64]]
"""A frame, with its (channel, time) samples."""

Arrival = Download | OSError | Malformed


def parse_host(address: str) -> tuple[str, int]:
    scheme = "kraken2" if address.startswith("kraken2:") else "kraken"
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.port != 0 and parts.path in ("", "/") and not parts.query:
            return parts.hostname.encode("idna").decode(), parts.port or DATA_PORTS[scheme]
    raise RtbeamError(f"{address!r} is not a KrakenSDR's address. Write {scheme}://HOST[:PORT].")


class Link(ABC):
    """A client that calls again whenever the link is refused or breaks, until `closing` is set.

    title: the server, as messages name it.
    goodbye: what it sends as it leaves.
    """

    title: str
    goodbye = b""

    def __init__(self, address: str, closing: threading.Event) -> None:
        self._where, self._closing = parse_host(address), closing

    def arrivals(self) -> Iterator[Arrival]:
        """Yield each frame, and the reason for each break."""
        is_up = False
        while not self._closing.is_set():
            try:
                with socket.create_connection(self._where, timeout=5.0) as link:
                    if link.getsockname() == link.getpeername():  # TCP allows this on an idle port.
                        raise ConnectionRefusedError
                    link.settimeout(POLL_MS / 1000)
                    _keep_alive(link)
                    for arrival in self._frames(link):
                        is_up |= not isinstance(arrival, Malformed)
                        yield arrival
            except (OSError, Malformed) as error:
                if is_up or isinstance(error, socket.gaierror | Malformed):
                    yield error
                is_up = False
            self._closing.wait(_RETRY_S)

    @abstractmethod
    def _frames(self, link: socket.socket) -> Iterator[Download | Malformed]:
        """Read one connection until it breaks. Yield a fault that can be read past, or raise it."""

    def _read(self, link: socket.socket, size: int) -> NDArray[np.uint8]:
        content = np.empty(size, np.uint8)
        rest = content.data
        while rest:
            if self._closing.is_set():
                link.sendall(self.goodbye)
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
