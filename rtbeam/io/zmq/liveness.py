"""Tell a machine that has lost power from a process that is only paused.

A paused process sends nothing, but its kernel still answers TCP. So the test is always TCP's, and
never a heartbeat of our own. Keep-alive applies it only while nothing is being sent.
"""

import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import zmq

SILENCE_S = 30
"""How long a peer's machine may leave TCP unanswered. A network heals sooner, if it will."""

_KEEP_ALIVE_PROBES = 4
_FEWEST_TRIES = 2  # One packet can be lost by chance.
# From Linux's tcp_info: unanswered retransmissions and probes, and the ms since the last answer.
_TCP_INFO = struct.Struct("=2xBB52xI")
_TCP_RTO_MAX_MS = 44  # Linux 6.15 has it, but Python has no name for it.


def keep_alive() -> dict[int, int]:
    """Return the settings that end an idle link to a dead machine."""
    return {
        zmq.TCP_KEEPALIVE: 1,
        zmq.TCP_KEEPALIVE_IDLE: max(SILENCE_S - _KEEP_ALIVE_PROBES * _probe_interval_s(), 1),
        zmq.TCP_KEEPALIVE_INTVL: _probe_interval_s(),
        zmq.TCP_KEEPALIVE_CNT: _KEEP_ALIVE_PROBES,
    }


def time_limit() -> dict[int, int]:
    """Return the settings that end a busy one, for an end that sends little.

    They would also end a link whose peer is paused with its buffers full, so no sink uses them.
    """
    return {zmq.TCP_MAXRT: 1000 * SILENCE_S}


class PeerConnection:
    """The TCP connection that a frame came by, which is watched where the system allows."""

    def __init__(self, frame: zmq.Frame) -> None:
        self._descriptor = self._peer = None
        if sys.platform != "linux":
            return
        with suppress(OSError, zmq.ZMQError), _borrowed(descriptor := frame.get(zmq.SRCFD)) as link:
            if link.family != socket.AF_UNIX:
                self._descriptor, self._peer = descriptor, link.getpeername()
                # Or the probes of a paused peer grow two minutes apart, and its death goes unseen.
                link.setsockopt(socket.IPPROTO_TCP, _TCP_RTO_MAX_MS, 1000 * _probe_interval_s())

    def cut_if_dead(self) -> bool:
        """Break the connection if the peer's machine is silent. ZeroMQ then sees the peer leave."""
        if self._descriptor is None:
            return False
        with suppress(OSError), _borrowed(self._descriptor) as link:
            if link.getpeername() != self._peer:  # It has closed, and its number is in new use.
                return False
            info = link.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            *tries, silent_ms = _TCP_INFO.unpack(info)
            if max(tries) >= _FEWEST_TRIES and silent_ms >= 1000 * SILENCE_S:
                # With no lingering, the kernel drops the unsent samples instead of trying on.
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                link.shutdown(socket.SHUT_RDWR)
                self._descriptor = None
                return True
        return False


def _probe_interval_s() -> int:
    return max(SILENCE_S // 6, 1)


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    """ZeroMQ may close its own descriptor at any moment, so work on a copy."""
    copy = os.dup(descriptor)
    try:
        link = socket.socket(fileno=copy)
    except OSError:
        os.close(copy)
        raise
    with link:
        yield link
