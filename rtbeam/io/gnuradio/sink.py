"""Samples for GNU Radio's ZMQ PULL Source or ZMQ SUB Source."""

import logging
import threading
from contextlib import suppress

import numpy as np
import zmq

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Sink, StreamInfo
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.gnuradio.address import check_is_local, parse_address
from rtbeam.io.gnuradio.pmt import Tag, encode_tags
from rtbeam.io.options import Access, SinkOptions
from rtbeam.io.times import start_of
from rtbeam.io.zmq.sockets import NOBLOCK, POLL_MS, Listener
from rtbeam.io.zmq.waiting import Patience
from rtbeam.io.zmq.wire import pieces

logger = logging.getLogger(__name__)

# ZeroMQ counts messages, so together these bound each peer's queue at 32 MiB.
PIECE_BYTES = 128 << 10
QUEUE_MESSAGES = 256

Frames = list[bytes | memoryview]


class GnuRadioSink(Sink):
    """Binds, and sends vectors of float or complex with one element for each column."""

    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        super().__init__(info)
        self._address = parse_address(address, ("gr-push", "gr-pub"))
        self._name, self.marks_retunes = address.partition("?")[0], self._address.tags
        check_is_local(self._address.endpoint)
        floats = Datatype("f", 32, info.is_complex)
        if options.out_type and Datatype.parse(options.out_type, info.is_complex) != floats:
            raise RtbeamError(f"{self._name} sends {floats}; convert that in the flowgraph.")
        self._publishes = self._address.pattern == "gr-pub"
        if options.subscribers > 1 and not self._publishes:
            raise RtbeamError("gr-push deals messages out; for several subscribers, use gr-pub.")
        settings: dict[int, int] = {zmq.SNDHWM: QUEUE_MESSAGES, zmq.MAXMSGSIZE: 4096}
        if self._publishes:
            settings |= {zmq.XPUB_NODROP: 1, zmq.XPUB_VERBOSER: 1}
        kind = zmq.XPUB if self._publishes else zmq.PUSH
        endpoint = self._address.endpoint
        self._listener = Listener(kind, endpoint, Access(), settings, watch=not self._publishes)
        self._patience = Patience(options.stop)
        self._needed = options.subscribers
        self._peers = self._strangers = 0
        self._has_begun = self._closed = False
        self._epoch_ns: int | None = None

    def write(self, block: Block) -> None:
        if not len(block.samples):
            return
        if block.samples.shape[1] != self.info.channels:
            raise RtbeamError(f"{self._name} has a fixed vector length of {self.info.channels}.")
        if not self.live:
            self._patience.settle()
        self._count_peers()
        if self.take_center(block, self._name):
            self._has_begun = False  # So it is announced until a message with its tags has gone.
        for piece in pieces(block, PIECE_BYTES):
            if not self.live:
                self._await_peers()
            frames = self._frames(piece)
            if not self._peers:
                self.losses["unheard_samples"] += len(piece.samples)
            elif self._send(frames):
                self._has_begun = True
            elif self._publishes:
                self._send_to_those_with_room(frames)
            else:
                self.losses["dropped_samples"] += len(piece.samples)

    def abort(self) -> None:
        self._patience.hurry()
        self.close()

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self.live:
            self._patience.hurry()
        # Only closing tells when the queue is empty, and nothing can interrupt a closing socket.
        closing = threading.Thread(target=self._listener.close, args=(-1,), daemon=True)
        closing.start()
        closing.join(POLL_MS / 1000)
        while closing.is_alive() and self._patience.lasts:
            closing.join(POLL_MS / 1000)
        if closing.is_alive():
            logger.warning("A flowgraph on %s did not take the last samples.", self._name)
            self.losses["lost_subscribers"] += 1

    def _frames(self, block: Block) -> Frames:
        dtype = np.complex64 if self.info.is_complex else np.float32
        payload: bytes | memoryview = np.ascontiguousarray(block.samples, dtype).data
        if self._address.tags:
            payload = b"".join((encode_tags(block.start, self._tags(block)), payload))
        return [self._address.key, payload] if self._address.key else [payload]

    def _tags(self, block: Block) -> list[Tag]:
        tags = []
        if block.restart or not self._has_begun:
            tags.append(Tag(block.start, "rx_rate", float(self.info.sample_rate_hz)))
            if self.center_hz is not None:
                tags.append(Tag(block.start, "rx_freq", float(self.center_hz)))
        if (tags or block.epoch_ns != self._epoch_ns) and (
            time_ns := max(start_of(block, self.info.sample_rate_hz) or 0, 0)
        ):
            tags.append(Tag(block.start, "rx_time", (time_ns // 10**9, time_ns % 10**9 / 1e9)))
        self._epoch_ns = block.epoch_ns
        if block.skipped:
            tags.append(Tag(block.start, "skip", block.skipped))
        return tags + [Tag(gap.start, "gap", len(gap)) for gap in block.gaps]

    def _send(self, frames: Frames) -> bool:
        while True:
            waits = not self.live and self._patience.lasts
            with suppress(zmq.Again):
                self._listener.socket.send_multipart(frames, 0 if waits else NOBLOCK, copy=False)
                return True
            if not waits:
                return False
            self._count_peers()
            self._await_peers()

    def _send_to_those_with_room(self, frames: Frames) -> None:
        """ZeroMQ now skips the full subscriber until it has room, and does not say how long."""
        if not self.losses["overflow_events"]:
            logger.warning("A flowgraph on %s is too slow, and is losing samples.", self._name)
        self.losses["overflow_events"] += 1
        socket = self._listener.socket
        socket.set(zmq.XPUB_NODROP, 0)
        socket.send_multipart(frames, NOBLOCK, copy=False)
        socket.set(zmq.XPUB_NODROP, 1)

    def _await_peers(self) -> None:
        if self._peers < self._needed and self._patience.lasts:
            logger.info("Waiting for a flowgraph on %s", self._name)
        while self._peers < self._needed and self._patience.lasts:
            self._listener.socket.poll(POLL_MS // 5)
            self._count_peers()
        self._needed = 1

    def _count_peers(self) -> None:
        for joined in self._subscriptions() if self._publishes else self._connections():
            if joined:
                self._peers += 1
                self._has_begun = False
                if self._peers == 2 and not self._publishes:
                    logger.warning("Two flowgraphs share %s, and each gets a part.", self._name)
            elif self._peers:
                self._peers -= 1
                self.losses["lost_subscribers"] += 1
                logger.warning("A flowgraph left %s, with what was queued for it.", self._name)

    def _subscriptions(self) -> list[bool]:
        changes = []
        while (frames := self._listener.receive(1, NOBLOCK)) is not None:
            notice = frames[0].bytes if frames else b""
            if notice[:1] in (b"\0", b"\1") and self._address.key.startswith(notice[1:]):
                changes.append(bool(notice[0]))
        return changes

    def _connections(self) -> list[bool]:
        changes = []
        for event in self._listener.news():
            if event == zmq.EVENT_ACCEPTED:
                self._strangers += 1
                continue
            # What hangs up before its handshake, such as a port probe, was never a peer.
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED or not self._strangers:
                changes.append(event == zmq.EVENT_HANDSHAKE_SUCCEEDED)
            self._strangers = max(0, self._strangers - 1)
        return changes
