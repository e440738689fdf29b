"""The two ends of every ZeroMQ link, with the rules on who may use them.

Each socket has a context, and so an I/O thread, of its own: input and output then move in
parallel, and closing one link never waits for another.
"""

import errno
import logging
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

import zmq

from rtbeam.errors import RtbeamError
from rtbeam.io.options import Access
from rtbeam.io.zmq.endpoint import Endpoint
from rtbeam.io.zmq.guards import check_may_bind, check_path_is_free
from rtbeam.io.zmq.keys import read_allowed_keys, read_secret_key, read_server_key
from rtbeam.io.zmq.liveness import keep_alive, time_limit
from rtbeam.wording import option

logger = logging.getLogger(__name__)

POLL_MS = 100
"""How long any wait lasts before it looks at its stop flag."""

# As plain integers: arithmetic on pyzmq's enums costs more than sending a small message.
NOBLOCK = int(zmq.NOBLOCK)
MORE = int(zmq.SNDMORE)

Settings = Mapping[int, int | bytes]

_DEFAULTS: Settings = {zmq.LINGER: 0, zmq.RCVTIMEO: POLL_MS, zmq.SNDTIMEO: POLL_MS}
_WATCHED = (
    zmq.EVENT_ACCEPTED
    | zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_CONNECT_RETRIED
)


class _Link:
    def __init__(self, kind: int, endpoint: Endpoint, settings: Settings) -> None:
        self.endpoint = endpoint
        self._cleanup = ExitStack()
        self._context = zmq.Context()
        self._cleanup.callback(self._context.term)
        self.socket = self._context.socket(kind)
        self.socket.set(zmq.IPV6, ":" in (endpoint.host or ""))
        for name, value in {**_DEFAULTS, **keep_alive(), **settings}.items():
            self.socket.set(name, value)
        self._monitor: zmq.Socket[bytes] | None = None

    def receive(self, most_frames: int, flags: int = 0) -> list[zmq.Frame] | None:
        """Return the next message, or None if there is none yet. One too long comes back empty."""
        try:
            frames = [self.socket.recv(flags, copy=False)]
        except zmq.Again:
            return None
        while frames[-1].more:
            frames[most_frames:] = [self.socket.recv(copy=False)]
        return frames if len(frames) <= most_frames else []

    def close(self, linger_ms: int = 0) -> None:
        """Close, after up to `linger_ms` for what is still queued. Safe to call twice."""
        if self._monitor and not self.socket.closed:
            self.socket.disable_monitor()
        self.socket.close(linger_ms)
        self._cleanup.close()

    def news(self) -> Iterator[int]:
        """Yield the connection events since the last call, if they are being watched."""
        while self._monitor and self._monitor.poll(0):
            yield int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)

    def _start_watching(self) -> None:
        self._monitor = self._context.socket(zmq.PAIR)
        self._cleanup.callback(self._monitor.close, 0)
        self.socket.monitor("inproc://events", _WATCHED)
        self._monitor.set(zmq.RCVHWM, 0)  # A full monitor would block the I/O thread.
        self._monitor.connect("inproc://events")


class Listener(_Link):
    """A socket that binds. With `access.allowed_keys`, only those clients get through."""

    def __init__(
        self, kind: int, endpoint: Endpoint, access: Access, settings: Settings, watch: bool = False
    ) -> None:
        check_may_bind(endpoint, access)
        super().__init__(kind, endpoint, settings)
        try:
            if access.key and access.allowed_keys:
                self._require_keys(access.key, access.allowed_keys)
            if watch:
                self._start_watching()
            self._bind()
        except BaseException:
            self.close()
            raise

    def _require_keys(self, key: Path, allowed_keys: Path) -> None:
        from zmq.auth.thread import ThreadAuthenticator

        self.socket.set(zmq.CURVE_SECRETKEY, read_secret_key(key))
        self.socket.set(zmq.CURVE_SERVER, 1)
        self.socket.set(zmq.ZAP_DOMAIN, b"rtbeam")
        # Without an authenticator, CURVE would admit anyone who knows the server's public key.
        guest_list = _GuestList(self.endpoint, read_allowed_keys(allowed_keys))
        authenticator = ThreadAuthenticator(self._context)
        authenticator.configure_curve_callback("rtbeam", guest_list)
        authenticator.start()
        self._cleanup.callback(authenticator.stop)

    def _bind(self) -> None:
        path = self.endpoint.path
        try:
            if path:
                check_path_is_free(path)
            self.socket.bind(self.endpoint.address)
        except (zmq.ZMQError, OSError) as error:
            raise RtbeamError(f"Cannot listen on {self.endpoint}: {_advice(error)}") from None
        if path:
            self._cleanup.callback(path.absolute().unlink, missing_ok=True)


class Caller(_Link):
    """A socket that connects, and keeps doing so until its peer is there.

    `connected` and `events` are as of the last `watch`. The events are "connected",
    "disconnected", "denied" (our key is not on the list) and "broken" (the peer sent a frame
    over the size limit, or something that is not ZeroMQ).
    """

    def __init__(self, kind: int, endpoint: Endpoint, access: Access, settings: Settings) -> None:
        super().__init__(kind, endpoint, {**time_limit(), **settings})
        self.connected = False
        self.events: Counter[str] = Counter()
        self._refusals_s: deque[float] = deque(maxlen=3)
        self._given_up = self._was_connected = False
        try:
            if access.server_key:
                self._present_key(access.key, access.server_key)
            self._start_watching()
            self._connect()
        except BaseException:
            self.close()
            raise

    def watch(self) -> None:
        """Catch up with the connection. Call it when a wait has timed out."""
        news = list(self.news())
        if self._given_up and not news:
            # libzmq never calls again after a protocol error, so one bad frame would be final.
            self._given_up = False
            self.events["broken"] += self._was_connected
            self.call_again()
        for event in news:
            self._note(event)

    def call_again(self) -> None:
        with suppress(zmq.ZMQError):
            self.socket.disconnect(self.endpoint.address)
        self._connect()

    @property
    def has_lost_peer(self) -> bool:
        return bool(self.events["disconnected"]) and not self.connected

    @property
    def is_refused(self) -> bool:
        # A stray failed handshake can be a peer that was just exiting, so it takes a run of them.
        times_s = self._refusals_s
        return len(times_s) == 3 and times_s[-1] - times_s[0] < 30 and not self.events["connected"]

    def report(self, losses: Counter[str]) -> None:
        """Count the links that libzmq has broken off since the last call."""
        if broken := self.events.pop("broken", 0):
            logger.warning("Hung up on %s, whose message was over the size limit.", self.endpoint)
            losses["oversized_messages"] += broken

    def _note(self, event: int) -> None:
        self._given_up = event == zmq.EVENT_DISCONNECTED
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.connected = True
            self.events["connected"] += 1
        elif event == zmq.EVENT_DISCONNECTED:
            self._was_connected, self.connected = self.connected, False
            if self._was_connected:
                self.events["disconnected"] += 1
            else:
                self._refusals_s.append(time.monotonic())
        elif event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self.events["denied"] += 1

    def _present_key(self, key: Path | None, server_key: Path) -> None:
        if key is None:
            raise RtbeamError(
                f"{option('server_key')} also needs {option('key')}, this end's secret key file."
            )
        secret = read_secret_key(key)
        self.socket.set(zmq.CURVE_SECRETKEY, secret)
        self.socket.set(zmq.CURVE_PUBLICKEY, zmq.curve_public(secret))
        self.socket.set(zmq.CURVE_SERVERKEY, read_server_key(server_key))

    def _connect(self) -> None:
        try:
            self.socket.connect(self.endpoint.address)
        except zmq.ZMQError as error:
            reason = zmq.strerror(error.errno or 0)
            raise RtbeamError(f"Cannot connect to {self.endpoint}: {reason}.") from None


def refusal(caller: Caller) -> str | None:
    """Return why the peer turns the caller away, if it does."""
    if caller.events["denied"]:
        return (
            f"{caller.endpoint} does not allow this key. Add its public half to that end's "
            f"{option('allowed_keys')} list, and restart that end."
        )
    if caller.is_refused:
        return (
            f"{caller.endpoint} refuses the connection. Either the keys do not match "
            f"({option('key')} and {option('server_key')} are needed if, and only if, that end has "
            f"{option('allowed_keys')}), or another kind of socket is there."
        )
    return None


class _GuestList:
    """Answers pyzmq's authenticator."""

    def __init__(self, endpoint: Endpoint, allowed: frozenset[bytes]) -> None:
        self._endpoint, self._allowed = endpoint, allowed
        self._last_refused = b""

    def callback(self, _domain: str, key: bytes) -> bool:
        if key not in self._allowed and key != self._last_refused:
            self._last_refused = key
            logger.warning("%s refused the unlisted key %s", self._endpoint, key.decode())
        return key in self._allowed


def _advice(error: zmq.ZMQError | OSError) -> str:
    not_ours = "this machine has no such address. Give one of its IP addresses."
    return {
        errno.EADDRINUSE: "the address is already in use. Stop what holds it, or choose another.",
        errno.EEXIST: "a file that is not a socket has that name. Choose another path.",
        errno.ENOENT: "its folder does not exist.",
        errno.EADDRNOTAVAIL: not_ours,
        errno.ENODEV: not_ours,
    }.get(error.errno or 0, f"{zmq.strerror(error.errno or 0)}.")
