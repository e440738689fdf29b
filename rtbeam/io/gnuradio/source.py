"""Samples from GNU Radio's ZMQ PUSH Sink or ZMQ PUB Sink."""

import logging
from collections.abc import Iterator
from itertools import chain

import numpy as np
import zmq

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import resolve_info
from rtbeam.io.base import Block, Source, Stopped, StreamInfo
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.gnuradio.address import parse_address
from rtbeam.io.gnuradio.pmt import TAG_MAGIC, Tag, decode_tags
from rtbeam.io.gnuradio.tags import TagClock, VlenCheck, first_stated_hz
from rtbeam.io.options import Access, SourceOptions
from rtbeam.io.zmq.guards import check_names_a_machine
from rtbeam.io.zmq.messages import Malformed
from rtbeam.io.zmq.sockets import Caller
from rtbeam.io.zmq.waiting import Patience, count_malformed
from rtbeam.limits import MAX_MESSAGE_BYTES
from rtbeam.model.types import Samples

logger = logging.getLogger(__name__)

QUEUE_MESSAGES = 512  # Bounds memory while the engine is behind.
_HOPELESS_MESSAGES = 20  # So many bad ones, and none good, is a wrong setting.

Message = tuple[int, list[Tag], memoryview]
"""The index of the first item (0 without tags), the tags, and the samples' bytes."""


class GnuRadioSource(Source):
    """Connects. A flowgraph marks no end, so without ?once=1 this waits for the next one."""

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__()
        self._address = parse_address(address, ("gr-pull", "gr-sub"))
        self._name = address.partition("?")[0]
        check_names_a_machine(self._address.endpoint)
        self._live = self._address.pattern == "gr-sub"
        self.sees_loss = self._address.tags or not self._live
        if not self.sees_loss:
            logger.warning(
                "Loss cannot be seen on %s: ZeroMQ drops in silence. To count it, turn on Pass "
                "Tags, and add ?tags=1 to the address.",
                self._name,
            )
        self._stop = options.stop
        self._remainder = b""
        self._has_heard = self._restart = False
        if not self._address.tags:
            self._describe(options, [])
        settings: dict[int, int | bytes] = {
            zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
            zmq.RCVHWM: QUEUE_MESSAGES,
            **({zmq.SUBSCRIBE: self._address.key} if self._live else {}),
        }
        kind = zmq.SUB if self._live else zmq.PULL
        self._caller = Caller(kind, self._address.endpoint, Access(), settings)
        logger.info("Waiting for a flowgraph on %s", self._name)
        self._messages = self._receive()
        try:
            if self._address.tags:
                self._await_tags(options)
        except BaseException:
            self.close()
            raise

    def blocks(self) -> Iterator[Block]:
        clock = TagClock(self.info, self._first_hz, self.losses)
        vlen = VlenCheck(self._name, self.info.channels, self._datatype.sample_bytes)
        position = 0
        for first_item, tags, payload in self._messages:
            if self._address.tags:
                vlen.see(first_item, len(payload))
            try:
                samples = self._rows(payload)
            except Malformed as error:
                self._skip(error)
                continue
            if len(samples):
                self._has_heard = True
                restart, self._restart = self._restart, False
                start = first_item if self._address.tags else position
                position += len(samples)
                yield from clock.place(samples, start, tags, restart)
        self._drop_remainder()

    def close(self) -> None:
        self._caller.close()

    def _await_tags(self, options: SourceOptions) -> None:
        first = next(self._messages, None)
        if first is None:
            raise Stopped
        self._describe(options, first[1])
        self._messages = chain([first], self._messages)

    def _describe(self, options: SourceOptions, tags: list[Tag]) -> None:
        is_complex = bool(options.assumed and options.assumed.is_complex)
        stated = Datatype.parse(options.raw, is_complex) if options.raw else None
        self._first_hz = first_stated_hz(tags, "rx_freq")
        self.info: StreamInfo = resolve_info(
            self._name,
            options,
            sample_rate_hz=first_stated_hz(tags, "rx_rate"),
            center_hz=self._first_hz,
            is_complex=stated.is_complex if stated else None,
            live=self._live,
        )
        self._datatype = stated or Datatype("f", 32, self.info.is_complex)

    def _receive(self) -> Iterator[Message]:
        # Once stopped, a lossless source still takes what the flowgraph has already handed over.
        patience = Patience(self._stop, share=0.25)
        while patience.lasts and not (self._live and self._stop.is_set()):
            frames = self._caller.receive(2)
            if frames is None:
                if self._stop.is_set() or self._is_over():
                    return
                continue
            try:
                yield self._unwrap(frames)
            except Malformed as error:
                self._skip(error)

    def _unwrap(self, frames: list[zmq.Frame]) -> Message:
        if not frames or (len(frames) == 2 and not self._live):
            raise Malformed("it has more frames than GNU Radio sends", "foreign_messages")
        data = frames[-1].buffer
        if self._address.tags:
            first_item, tags, offset = decode_tags(data)
            return first_item, tags, data[offset:]
        # Samples never begin with the magic number and a small count of tags.
        if not self._has_heard and data[:3] == TAG_MAGIC and data[14:19] == bytes(5):
            raise RtbeamError(f"{self._name} passes tags; add ?tags=1 to its address.")
        return 0, [], data

    def _rows(self, payload: memoryview) -> Samples:
        channels, sample_bytes = self.info.channels, self._datatype.sample_bytes
        row_bytes = channels * sample_bytes
        if len(payload) % (row_bytes if self._address.tags else sample_bytes):
            raise Malformed(
                f"its {len(payload)} bytes are not whole vectors of {channels} {self._datatype} "
                "samples; check the block's type and vector length"
            )
        if self._remainder or len(payload) % row_bytes:
            payload = self._carry(payload, row_bytes)
        content = np.frombuffer(payload, np.uint8)
        # Samples that follow tags start at any byte.
        if content.ctypes.data % 8 or not content.flags.writeable:
            content = content.copy()
        return self._datatype.decode(content).reshape(-1, channels)

    def _carry(self, payload: memoryview, row_bytes: int) -> memoryview:
        if not self.losses["split_messages"]:
            logger.warning(
                "A message from %s ends within a vector of %d channels. That is harmless if the "
                "flowgraph interleaves them itself; otherwise the channel count or type is wrong.",
                *(self._name, self.info.channels),
            )
        joined = self._remainder + payload
        whole = len(joined) - len(joined) % row_bytes
        self._remainder = joined[whole:]
        self.losses["split_messages"] += bool(self._remainder)
        return memoryview(joined)[:whole]

    def _drop_remainder(self) -> None:
        if self._remainder:
            self.losses["trailing_bytes"] += len(self._remainder)
        self._remainder = b""

    def _skip(self, error: Malformed) -> None:
        count_malformed(self.losses, error, self._name)
        if not self._has_heard and self.losses[error.cause] >= _HOPELESS_MESSAGES:
            raise RtbeamError(f"No message from {self._name} can be read: {error}.")

    def _is_over(self) -> bool:
        """Called when nothing is queued, so that the sender's last messages have been read."""
        caller = self._caller
        hung_up = caller.events.pop("disconnected", 0)
        caller.watch()
        if hung_up:
            if self._address.once and not caller.connected:
                return True
            logger.warning("The flowgraph on %s stopped. Waiting for the next.", self._name)
            self.losses["lost_senders"] += 1
            # If the next has begun, the seam has passed, and only tags could have shown it.
            if not caller.connected:
                self._drop_remainder()
                self._restart = self._has_heard
        caller.report(self.losses)
        if caller.is_refused:
            raise RtbeamError(
                f"{self._name} refuses the connection. gr-pull needs a ZMQ PUSH Sink at that "
                "address, and gr-sub a ZMQ PUB Sink."
            )
        return False
