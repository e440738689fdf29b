"""Send each message to every subscriber, within a window that their acknowledgements open.

PUB/SUB cannot do this job. Its queues count messages and not bytes, it drops without saying
for whom, and nothing tells a sender that the tail has arrived.
"""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import zmq

from rtbeam.io.options import Access
from rtbeam.io.zmq import wire
from rtbeam.io.zmq.endpoint import Endpoint
from rtbeam.io.zmq.liveness import PeerConnection
from rtbeam.io.zmq.messages import Malformed
from rtbeam.io.zmq.sockets import MORE, NOBLOCK, POLL_MS, Listener
from rtbeam.io.zmq.waiting import count_malformed

logger = logging.getLogger(__name__)

MAX_SUBSCRIBERS = 64  # Each has a window of memory to itself.
_MOST_WAITING = 1024  # For a place. Some may have left, which shows only at their turn.
_PROBE_INTERVAL_S = 0.5  # Only a send shows that a subscriber has gone.
_ACKS_PER_TURN = 256  # So that a flood of them cannot hold the samples up.
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)


class Parcel(NamedTuple):
    """One message, ready to send. `looks_deg` is for a subscriber whose first message it is."""

    header: bytes
    payload: memoryview | bytes = b""
    sequence: int = 0
    samples: int = 0
    size_bytes: int = 0
    looks_deg: wire.Looks = ()
    epoch_ns: int | None = None


class Backlog:
    """What one subscriber has been sent, and has not acknowledged, and the epoch that it knows."""

    def __init__(self, parcels: Iterable[Parcel] = ()) -> None:
        self.epoch_ns: int | None = None
        self.parcels = deque(parcels)
        self._bytes = sum(parcel.size_bytes for parcel in self.parcels)

    @property
    def has_room(self) -> bool:
        return self._bytes < wire.WINDOW_BYTES and len(self.parcels) < wire.WINDOW_MESSAGES

    @property
    def samples(self) -> int:
        return sum(parcel.samples for parcel in self.parcels)

    def add(self, parcel: Parcel) -> None:
        self.parcels.append(parcel)
        self._bytes += parcel.size_bytes

    def acknowledge(self, sequence: int) -> None:
        while self.parcels and self.parcels[0].sequence <= sequence:
            self._bytes -= self.parcels.popleft().size_bytes


class Fanout:
    """The subscribers of one stream.

    `notice(kind, missed_samples, looks_deg)` makes the messages that hold no samples. While
    `keeps` is set, a newcomer is first sent all that some subscriber has yet to acknowledge, and
    what the last one to leave had not acknowledged is kept in `unclaimed` for the next.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        access: Access,
        stream: int,
        notice: Callable[[int, int, wire.Looks], Parcel],
        losses: Counter[str],
    ) -> None:
        settings: dict[int, int] = {
            zmq.ROUTER_MANDATORY: 1,
            zmq.SNDHWM: 4 * wire.WINDOW_MESSAGES,  # A backstop: the window binds first.
            zmq.MAXMSGSIZE: 1024,
        }
        self.listener = Listener(zmq.ROUTER, endpoint, access, settings)
        self.backlogs: dict[bytes, Backlog] = {}
        self.unclaimed = Backlog()
        self.keeps = False
        self.end: Parcel | None = None
        self._stream, self._notice, self._losses = stream, notice, losses
        self._sent_samples = 0
        self._probed_s = self._checked_s = 0.0
        self._connections: dict[bytes, PeerConnection] = {}
        self._waiting: dict[bytes, tuple[int, PeerConnection]] = {}

    def listen(self) -> None:
        """Take in acknowledgements and newcomers, without waiting."""
        self._cut_the_dead()
        self._admit_waiting()
        for _ in range(_ACKS_PER_TURN):
            if not self.listener.socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
                return
            try:
                self._hear(self.listener.receive(2, NOBLOCK) or [])
            except Malformed as error:
                count_malformed(self._losses, error, f"a subscriber of {self.listener.endpoint}")

    def wait(self) -> None:
        """Wait a moment for news of the subscribers."""
        self.listener.socket.poll(POLL_MS)
        self.listen()
        self._probe_now_and_then()

    def send(self, parcel: Parcel) -> None:
        """Send to each subscriber that has room, and count the samples for any that has none."""
        self._sent_samples += parcel.samples
        if not self.backlogs:
            self._losses["unheard_samples"] += parcel.samples
        for identity, backlog in list(self.backlogs.items()):
            if backlog.has_room:
                backlog.add(parcel)
                self._deliver(identity, parcel)
            else:
                self._losses["dropped_samples"] += parcel.samples
                self._probe_now_and_then()

    def finish(self, end: Parcel) -> None:
        """Send the end marker, to those without room too, and later to newcomers."""
        self.end = end
        for identity in list(self.backlogs):
            self._send_end(identity)

    def close(self) -> None:
        backlogs = [self.unclaimed, *self.backlogs.values()]
        self._losses += Counter(unconfirmed_samples=sum(each.samples for each in backlogs))
        self.backlogs, self._connections, self.unclaimed = {}, {}, Backlog()
        self.listener.close()

    def _hear(self, frames: list[zmq.Frame]) -> None:
        if len(frames) != 2:
            raise Malformed("it is not an acknowledgement", "foreign_messages")
        identity = frames[0].bytes
        stream, sequence = wire.decode_ack(frames[1].bytes)
        taken = sequence if stream == self._stream else 0
        if identity in self.backlogs:
            self.backlogs[identity].acknowledge(taken)
        else:
            self._queue(identity, taken, PeerConnection(frames[1]))

    def _queue(self, identity: bytes, taken: int, connection: PeerConnection) -> None:
        self._probe()
        is_new = identity not in self._waiting
        self._waiting[identity] = taken, connection
        self._admit_waiting()
        if len(self._waiting) > _MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]
        if is_new and identity in self._waiting:
            reason = f"{MAX_SUBSCRIBERS} subscribers is the limit, so it waits for one to leave"
            raise Malformed(reason, "refused_subscriptions")

    def _admit_waiting(self) -> None:
        while self._waiting and len(self.backlogs) < MAX_SUBSCRIBERS:
            identity = next(iter(self._waiting))
            self._admit(identity, *self._waiting.pop(identity))

    def _admit(self, identity: bytes, taken: int, connection: PeerConnection) -> None:
        longest = max([self.unclaimed, *self.backlogs.values()], key=lambda b: len(b.parcels))
        backlog = Backlog(p for p in longest.parcels if self.keeps and p is not self.end)
        backlog.acknowledge(taken)
        looks_deg = backlog.parcels[0].looks_deg if backlog.parcels else ()
        start = self._notice(wire.START, self._sent_samples - backlog.samples, looks_deg)
        if not self._try(identity, start):
            return
        self.backlogs[identity], self.unclaimed = backlog, Backlog()
        self._connections[identity] = connection
        if all(self._deliver(identity, parcel) for parcel in list(backlog.parcels)):
            self._send_end(identity)

    def _send_end(self, identity: bytes) -> None:
        if self.end:
            self.backlogs[identity].add(self.end)
            self._deliver(identity, self.end)

    def _cut_the_dead(self) -> None:
        if (now_s := time.monotonic()) > self._checked_s + _PROBE_INTERVAL_S:
            self._checked_s = now_s
            for connection in self._connections.values():
                if connection.cut_if_dead():
                    logger.warning("A machine on %s has stopped answering.", self.listener.endpoint)

    def _probe_now_and_then(self) -> None:
        if time.monotonic() > self._probed_s + _PROBE_INTERVAL_S:
            self._probe()

    def _probe(self) -> None:
        """A ROUTER learns that a peer has gone only by sending to it."""
        self._probed_s = time.monotonic()
        for identity in list(self.backlogs):
            self._deliver(identity, self._notice(wire.IDLE, 0, ()))

    def _deliver(self, identity: bytes, parcel: Parcel) -> bool:
        if (backlog := self.backlogs.get(identity)) is None:
            return False
        delivered = True
        if parcel.samples and parcel.epoch_ns != backlog.epoch_ns:
            backlog.epoch_ns, header = parcel.epoch_ns, self._notice(wire.EPOCH, 0, ()).header
            delivered = self._try(identity, Parcel(header, wire.encode_epoch(parcel.epoch_ns)))
        delivered = delivered and self._try(identity, parcel)
        if not delivered:
            self._forget(identity)
        return delivered

    def _try(self, identity: bytes, parcel: Parcel) -> bool:
        socket = self.listener.socket
        try:
            socket.send(identity, MORE | NOBLOCK)
        except zmq.ZMQError as error:
            if error.errno in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                return False
            raise
        socket.send(parcel.header, MORE | NOBLOCK)
        socket.send(parcel.payload, NOBLOCK, copy=False)
        return True

    def _forget(self, identity: bytes) -> None:
        backlog = self.backlogs.pop(identity)
        del self._connections[identity]
        if self.end and not backlog.samples:
            return
        logger.warning("A subscriber of %s has left.", self.listener.endpoint)
        self._losses["lost_subscribers"] += 1
        if self.keeps and not self.backlogs:
            self.unclaimed = backlog
        else:
            self._losses += Counter(unconfirmed_samples=backlog.samples)
