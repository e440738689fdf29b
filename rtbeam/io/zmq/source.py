"""The receiving end of our own stream."""

import logging
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import zmq

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import resolve_info, retuned_hz
from rtbeam.io.base import Block, Source, Stopped, StreamInfo
from rtbeam.io.options import SourceOptions
from rtbeam.io.zmq import wire
from rtbeam.io.zmq.endpoint import parse_endpoint
from rtbeam.io.zmq.guards import check_may_connect
from rtbeam.io.zmq.messages import Malformed
from rtbeam.io.zmq.sockets import NOBLOCK, Caller, refusal
from rtbeam.io.zmq.waiting import count_malformed
from rtbeam.limits import MAX_MESSAGE_BYTES
from rtbeam.model.counts import as_floats
from rtbeam.model.types import Samples
from rtbeam.wording import option

logger = logging.getLogger(__name__)


class StreamSource(Source):
    """Connects to a `StreamSink`. It outlives its sender, and ends only at an end marker.

    If the last samples were dropped, the last block is an empty one at the stream's true end.
    """

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__()
        self._endpoint = parse_endpoint(address)
        check_may_connect(self._endpoint, options.access)
        self._stop, self._any_center = options.stop, options.any_center
        self._stream = self._taken = self._acknowledged = self._unacknowledged_bytes = 0
        self._channels = self._last_sound = 0
        self._sender_is_up = False
        self._stretch: tuple[int, int] | None = None
        self._position = 0
        self._epoch_ns: int | None = None
        settings: dict[int, int] = {
            zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES,
            zmq.RCVHWM: 2 * wire.WINDOW_MESSAGES,
            zmq.RECONNECT_IVL: 25,
        }
        self._caller = Caller(zmq.DEALER, self._endpoint, options.access, settings)
        try:
            self._acknowledge()
            self._first, looks_deg = self._await_start()
            self._channels, self._stated_hz = self._first.channels, wire.center_hz(self._first)
            self.info = self._describe(looks_deg, options)
        except BaseException:
            self._caller.close()
            raise

    def blocks(self) -> Iterator[Block]:
        for header, gaps, payload in self._messages():
            try:
                block = self._take(header, gaps, payload)
            except Malformed as error:
                count_malformed(self.losses, error, self._endpoint)
                continue
            if block:
                yield block
            if header.kind == wire.END and header.stream == self._stream:
                return

    def close(self) -> None:
        if not self._caller.socket.closed:
            self._acknowledge()
            self._caller.watch()
            self._caller.close(linger_ms=1000 if self._caller.connected else 0)

    def _messages(self) -> Iterator[tuple[wire.Header, tuple[range, ...], zmq.Frame]]:
        while not self._stop.is_set():
            frames = self._caller.receive(2)
            if frames is None:
                self._idle()
                continue
            if len(frames) == 1 and self._is_misdial(frames[0].bytes):
                continue
            try:
                if len(frames) != 2:
                    raise Malformed("it is not part of an rtbeam stream", "foreign_messages")
                header, gaps = wire.decode_header(frames[0].bytes)
            except Malformed as error:
                if error.cause == "wrong_version_messages" and not self._stream:
                    raise RtbeamError(f"Cannot read {self._endpoint}: {error}.") from None
                count_malformed(self.losses, error, self._endpoint)
            else:
                yield header, gaps, frames[1]

    def _is_misdial(self, data: bytes) -> bool:
        if not self._stream and data.startswith(b'{"ok"'):
            raise RtbeamError(
                f"{self._endpoint} is an engine's control socket. Its beams are at the address "
                f"that it was given as {option('sink')}."
            )
        # Calling an idle port of this machine for long enough, TCP connects a socket to itself.
        is_echo = data == wire.encode_ack(self._stream, self._taken)
        if is_echo:
            self._caller.call_again()
            self._acknowledge()
        return is_echo

    def _await_start(self) -> tuple[wire.Header, wire.Looks]:
        logger.info("Waiting for a sender on %s", self._endpoint)
        for header, _, payload in self._messages():
            try:
                if header.kind == wire.START:
                    return header, self._join(header, payload)
            except Malformed as error:
                count_malformed(self.losses, error, self._endpoint)
        raise Stopped

    def _describe(self, looks_deg: wire.Looks, options: SourceOptions) -> StreamInfo:
        first = self._first
        self._holds_beams = bool(looks_deg)
        return resolve_info(
            str(self._endpoint),
            options,
            channels=first.channels,
            sample_rate_hz=first.sample_rate_hz,
            is_complex=wire.is_complex(first),
            center_hz=wire.center_hz(first),
            live=bool(first.flags & wire.LIVE),
            looks_deg=looks_deg and (*looks_deg, *[None] * first.channels)[: first.channels],
        )

    def _take(
        self, header: wire.Header, gaps: tuple[range, ...], payload: zmq.Frame
    ) -> Block | None:
        if header.stream != self._stream:
            # A stream that does not fit is never acknowledged, so a lossless sender keeps it.
            self._check_fits(header)
            if header.kind != wire.START:
                raise Malformed("its stream was never announced")
        if header.kind == wire.START:
            self._join(header, payload)
        elif header.kind == wire.EPOCH:
            self._epoch_ns = wire.decode_epoch(payload.bytes)
        elif header.kind == wire.END:
            return self._end(header)
        elif header.kind == wire.DATA:
            return self._data(header, gaps, payload)
        return None

    def _join(self, header: wire.Header, payload: zmq.Frame) -> wire.Looks:
        looks_deg, missed_samples = wire.decode_start(payload.bytes)
        if header.stream != self._stream:
            self._lose_sender()
            if self._stream:
                logger.info("A sender is back on %s, and begins a new stretch.", self._endpoint)
            self._stream = header.stream
            self._taken = self._acknowledged = self._last_sound = 0
            if missed_samples and not header.flags & wire.LIVE:
                self.losses["missed_samples"] += missed_samples
                logger.warning(
                    "Joined %s late, and missed its first %d samples. For the whole stream, "
                    "have the sender wait with %s.",
                    *(self._endpoint, missed_samples, option("subscribers")),
                )
        self._sender_is_up, self._epoch_ns = True, None
        return looks_deg

    def _data(
        self, header: wire.Header, gaps: tuple[range, ...], payload: zmq.Frame
    ) -> Block | None:
        if header.sequence <= self._last_sound:
            raise Malformed("it came twice", "repeated_messages")
        self._note_taken(header.sequence, len(payload))
        self._check_fits(header)
        samples = self._widened(wire.decode_samples(header, payload.buffer))
        # Only now: a damaged sequence would make all that follow count as repeats.
        self._last_sound = header.sequence
        stretch = (header.stream, header.stretch)
        restart = self._stretch is not None and stretch != self._stretch
        skipped = 0
        if header.flags & wire.SKIPPED and self._stretch and self._stretch[0] == header.stream:
            skipped = max(header.start - self._position, 0)
            self.losses["upstream_skipped_samples"] += skipped
        self._stretch, self._position = stretch, header.start + header.samples
        restart |= skipped > 0
        self._stated_hz = wire.center_hz(header)
        center_hz = retuned_hz(self.info, wire.center_hz(self._first), self._stated_hz)
        return Block(
            samples,
            header.start,
            gaps,
            restart,
            skipped,
            epoch_ns=self._epoch_ns,
            center_hz=center_hz,
        )

    def _note_taken(self, sequence: int, size_bytes: int) -> None:
        self._taken = sequence
        self._unacknowledged_bytes += size_bytes
        if (
            self._unacknowledged_bytes >= wire.ACK_EVERY_BYTES
            or abs(self._taken - self._acknowledged) >= wire.ACK_EVERY_MESSAGES
        ):
            self._acknowledge()

    def _end(self, header: wire.Header) -> Block | None:
        self._taken = header.sequence
        self._acknowledge()
        if header.flags & wire.FAILED:
            self.losses["failed_senders"] += 1
            self.failure = f"The sender on {self._endpoint} failed, so its stream is cut short."
        if self._stretch == (header.stream, header.stretch) and header.start > self._position:
            dtype = wire.SAMPLE_TYPES[self._first.sample_type]
            return Block(np.zeros((0, self._channels), dtype), header.start)
        return None

    def _check_fits(self, header: wire.Header) -> None:
        """Beams may come and go, but an array's channels and the kind of sample may not change.

        A sender may be retuned. A new one at another centre may be a mistake, unless any will do.
        """
        first = self._first
        may_retune = header.stream == self._stream or self._any_center
        may_differ = self._holds_beams or (
            header.stream == self._stream and header.channels > first.channels
        )
        if not (
            (header.channels == first.channels or may_differ)
            and wire.is_complex(header) == wire.is_complex(first)
            and header.sample_rate_hz == first.sample_rate_hz
            and (may_retune or wire.center_hz(header) in (self._stated_hz, wire.center_hz(first)))
        ):
            raise Malformed(
                f"it has {_form(header)}, and the stream began with {_form(first)}",
                "mismatched_messages",
            )

    def _widened(self, samples: Samples) -> Samples:
        """A restarted engine may have fewer beams than before; the others have fallen silent."""
        missing = self._channels - samples.shape[1]
        if missing > 0 and self._holds_beams:
            return np.pad(as_floats(samples), ((0, 0), (0, missing)))
        self._channels = samples.shape[1]
        return samples

    def _idle(self) -> None:
        caller = self._caller
        was_gone, connections = caller.has_lost_peer, caller.events["connected"]
        caller.watch()
        is_new = caller.events["connected"] > connections
        # Only at the second look, so that the sender's last messages have been read.
        if was_gone and not is_new:
            self._lose_sender()
        caller.report(self.losses)
        if reason := refusal(caller):
            if not self._stream:
                raise RtbeamError(reason)
            count_malformed(self.losses, Malformed(reason, "refused_connections"), self._endpoint)
            del caller.events["denied"]
        # A new connection knows nothing of us, and an acknowledgement is also a subscription.
        if is_new or self._taken != self._acknowledged:
            self._acknowledge()

    def _lose_sender(self) -> None:
        if self._sender_is_up:
            self._sender_is_up = False
            self.losses["lost_senders"] += 1
            logger.warning(
                "The sender on %s went away at sample %d, before its stream's end. "
                "Waiting for it to come back.",
                *(self._endpoint, self._position),
            )

    def _acknowledge(self) -> None:
        with suppress(zmq.Again):
            self._caller.socket.send(wire.encode_ack(self._stream, self._taken), NOBLOCK)
            self._acknowledged, self._unacknowledged_bytes = self._taken, 0


def _form(header: wire.Header) -> str:
    kind = "complex" if wire.is_complex(header) else "real"
    center = "" if wire.center_hz(header) is None else f" around {header.center_hz:.10g} Hz"
    return f"{header.channels} {kind} channels at {header.sample_rate_hz:.10g} Hz{center}"
