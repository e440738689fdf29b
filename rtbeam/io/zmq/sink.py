"""The sending end of our own stream."""

import logging
import math
import secrets
from collections.abc import Callable

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.files.writing import TypedSink
from rtbeam.io.options import SinkOptions
from rtbeam.io.times import if_set
from rtbeam.io.zmq import wire
from rtbeam.io.zmq.endpoint import parse_endpoint
from rtbeam.io.zmq.fanout import MAX_SUBSCRIBERS, Fanout, Parcel
from rtbeam.io.zmq.waiting import Patience
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.model.types import Samples

logger = logging.getLogger(__name__)


class StreamSink(TypedSink):
    """Binds tcp:// or ipc://, and sends every block to every subscriber.

    `info` and `live` are first read by the first `write`. Blocks are sent without a copy.
    """

    title = "a stream"
    sample_types = ("f32", "i8", "i16", "i32")
    can_grow = takes_counts = marks_retunes = True

    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        super().__init__(address, info, options.wire_type)
        self._dtype = self.datatype.in_memory
        self._sample_type = next(n for n, each in wire.SAMPLE_TYPES.items() if each == self._dtype)
        check_limit("channels", info.channels, MAX_CHANNELS)
        if not 1 <= options.subscribers <= MAX_SUBSCRIBERS:
            raise RtbeamError(
                f"A stream cannot wait for {options.subscribers} subscribers; "
                f"use 1 to {MAX_SUBSCRIBERS}."
            )
        self._endpoint = parse_endpoint(address)
        self._stream = secrets.randbits(63) + 1
        self._fanout = Fanout(
            self._endpoint, options.access, self._stream, self._notice, self.losses
        )
        self._patience = Patience(options.stop)
        self._needed = options.subscribers
        self._channels, self._looks_deg = info.channels, info.looks_deg
        self._sequence = self._stretch = self._position = 0
        self._closed = False

    def write(self, block: Block) -> None:
        self._stretch += block.restart
        if not len(block.samples):
            return
        self._channels = block.samples.shape[1]
        self.take_center(block, self.name)
        self._looks_deg = block.looks_deg or self.info.looks_deg
        self._prepare()
        for piece in wire.pieces(
            block, wire.PIECE_BYTES * block.samples.itemsize // self._dtype.itemsize
        ):
            self._position = piece.start
            self._fanout.listen()
            if not self.live:
                self._wait_until(self._can_send)
                self._needed = 1
            self._fanout.send(self._data(piece))
        self._position = block.stop

    def close(self) -> None:
        self._finish(failed=False)
        self.report_clipping()

    def abort(self) -> None:
        self._finish(failed=True)

    def _finish(self, *, failed: bool) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            # Subscribers of a live sender that fails wait for it to come back, as if it had died.
            if failed and (self.live or not self._sequence):
                return
            if failed or self.live:
                self._patience.hurry()
            self._prepare()
            self._fanout.listen()
            if not self.live and not self._sequence:
                self._wait_until(self._can_send)
            self._needed = 1
            self._sequence += 1
            header = self._header(wire.END, self._sequence, flags=wire.FAILED if failed else 0)
            self._fanout.finish(Parcel(wire.encode_header(header), sequence=self._sequence))
            self._wait_until(self._all_arrived)
        finally:
            self._fanout.close()

    def _prepare(self) -> None:
        self._fanout.keeps = not self.live
        if not self.live:
            self._patience.settle()

    def _can_send(self) -> bool:
        backlogs = self._fanout.backlogs.values()
        return len(backlogs) >= self._needed and all(backlog.has_room for backlog in backlogs)

    def _all_arrived(self) -> bool:
        backlogs = [self._fanout.unclaimed, *self._fanout.backlogs.values()]
        return not any(backlog.parcels for backlog in backlogs)

    def _wait_until(self, done: Callable[[], bool]) -> None:
        announced = 0
        while not done() and self._patience.lasts:
            absent = self._needed - len(self._fanout.backlogs)
            if absent > 0 and absent != announced:
                whom = "a subscriber" if absent == 1 else f"{absent} subscribers"
                logger.info("Waiting for %s on %s", whom, self._endpoint)
            announced = absent
            self._fanout.wait()

    def _data(self, block: Block) -> Parcel:
        self._sequence += 1
        count = len(block.samples)
        header = self._header(wire.DATA, self._sequence, count, wire.SKIPPED * bool(block.skipped))
        payload = self._encoded(block.samples)
        encoded = wire.encode_header(header, block.gaps)
        labels = self._looks_deg, if_set(block.epoch_ns)
        return Parcel(encoded, payload.data, self._sequence, count, payload.nbytes, *labels)

    def _encoded(self, samples: Samples) -> Samples:
        if samples.dtype == self._dtype:
            return np.ascontiguousarray(samples).view(np.uint8)
        return self.datatype.encode(self.within_range(samples))

    def _notice(self, kind: int, missed_samples: int, looks_deg: wire.Looks) -> Parcel:
        header = wire.encode_header(self._header(kind))
        if kind != wire.START:
            return Parcel(header)
        return Parcel(header, wire.encode_start(looks_deg or self._looks_deg, missed_samples))

    def _header(
        self, kind: int, sequence: int = 0, samples: int = 0, flags: int = 0
    ) -> wire.Header:
        info = self.info
        return wire.Header(
            kind=kind,
            sample_type=self._sample_type,
            flags=flags | (wire.LIVE if self.live else 0),
            stream=self._stream,
            sequence=sequence,
            start=self._position,
            samples=samples,
            channels=self._channels,
            sample_rate_hz=info.sample_rate_hz,
            center_hz=math.nan if self.center_hz is None else self.center_hz,
            stretch=self._stretch % (1 << 32),
        )
