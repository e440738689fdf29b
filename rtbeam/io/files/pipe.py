"""Bare samples through `-`, a named pipe or a device. Waiting always ends on `stop`."""

import errno
import math
import os
import select
import stat
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import resolve_info
from rtbeam.io.base import Block, Source, StreamInfo
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.files.packed import count_frames
from rtbeam.io.files.raw import HEAD_BYTES, raw_output_type, refuse_headers
from rtbeam.io.files.recording import MAX_BLOCK_VALUES
from rtbeam.io.files.writing import TypedSink, check_not_input
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.wording import option

POLL_S = 0.05  # How soon a stop is seen.
PATIENCE_AFTER_STOP_S = 1.0  # A reader that is alive takes the tail by then.
PIPE_BYTES = 1 << 20  # The most that Linux grants by default.
LIVE_PIPE_S = 0.25  # What waits in a pipe is read late, and no skip can reach it there.


class PipeSource(Source):
    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__()
        self._name = "standard input" if address == "-" else address
        if options.raw is None:
            raise _needs_type(self._name)
        self._datatype = Datatype.parse(options.raw)
        self._options = options
        self.info = resolve_info(self._name, options, is_complex=self._datatype.is_complex)
        # Without O_NONBLOCK, opening a named pipe waits for its writer, deaf to `stop`.
        descriptor = os.dup(0) if address == "-" else os.open(address, os.O_RDONLY | os.O_NONBLOCK)
        self._file = os.fdopen(descriptor, "rb", buffering=0)
        if self._file.isatty():
            self._file.close()
            raise RtbeamError(f"{self._name} is a terminal; pipe the samples into it.")
        _resize(descriptor, PIPE_BYTES)

    def blocks(self) -> Iterator[Block]:
        channels = self.info.channels
        frame_bytes = channels * self._datatype.sample_bytes
        frames = max(1, min(self._options.block_samples, MAX_BLOCK_VALUES // channels))
        content, filled, start = np.empty(frames * frame_bytes, np.uint8), 0, 0
        while received := self._receive(content[filled:].data):
            filled += received
            if start == 0:
                refuse_headers(self._name, content[: min(filled, HEAD_BYTES)].tobytes())
            if whole := filled - filled % frame_bytes:
                samples = self._datatype.decode(content[:whole].copy()).reshape(-1, channels)
                filled -= whole
                content[:filled] = content[whole : whole + filled]
                yield Block(samples, start)
                start += len(samples)
        if filled and not self._options.stop.is_set():
            self.losses["malformed_bytes"] += filled
            count_frames(self._name, filled, frame_bytes)

    def close(self) -> None:
        self._file.close()

    def _receive(self, room: memoryview) -> int:
        """Return as soon as anything has come, so that a slow sender's samples are not held."""
        while not self._options.stop.is_set():
            is_ready = select.select([self._file], [], [], POLL_S)[0]
            if is_ready and (received := self._file.readinto(room)) is not None:
                return received
        return 0


class PipeSink(TypedSink):
    title = "a pipe"
    sample_types = None

    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        name = "standard output" if address == "-" else address
        if raw_output_type(options) is None and address != os.devnull:
            raise _needs_type(name)
        super().__init__(name, info, raw_output_type(options))
        self._stop = options.stop
        self._descriptor: int | None = None
        self._was_blocking = True
        self._is_abandoned = self._is_sized = False
        self._deadline_s = math.inf
        if address == "-":
            if os.isatty(1):
                raise RtbeamError("Standard output is a terminal; pipe the samples to a program.")
            if stat.S_ISREG(os.fstat(1).st_mode):
                check_not_input(Path("/dev/stdout"), options.inputs)
            self._adopt(os.dup(1))

    def write(self, block: Block) -> None:
        self.take_center(block, self.name)
        rest = self.datatype.encode(self.storable(block.samples)).data
        try:
            while rest and (descriptor := self._wait_for_room()) is not None:
                rest = rest[os.write(descriptor, rest) :]
        except BrokenPipeError:
            raise RtbeamError(f"The program that was reading {self.name} has gone.") from None
        if rest:
            self.losses["undelivered_samples"] += -(-len(rest) // self._frame_bytes)

    def close(self) -> None:
        self.abort()
        self.report_clipping()

    def abort(self) -> None:
        if self._descriptor is not None:
            os.set_blocking(self._descriptor, self._was_blocking)
            os.close(self._descriptor)
        self._descriptor, self._is_abandoned = None, True

    def _adopt(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._was_blocking = os.get_blocking(descriptor)
        os.set_blocking(descriptor, False)

    @property
    def _frame_bytes(self) -> int:
        return self.info.channels * self.datatype.sample_bytes

    def _size_pipe(self, descriptor: int) -> None:
        """Linux rounds a pipe's size up to a power of two, so this rounds it down."""
        wanted = LIVE_PIPE_S * self.info.sample_rate_hz * self._frame_bytes
        size = min(wanted, PIPE_BYTES) if self.live else PIPE_BYTES
        _resize(descriptor, 1 << int(math.log2(max(size, 1))))
        self._is_sized = True

    def _wait_for_room(self) -> int | None:
        """After `stop`, a reader that is quick enough still gets the tail."""
        while not self._is_abandoned:
            if self._stop.is_set():
                self._deadline_s = min(self._deadline_s, time.monotonic() + PATIENCE_AFTER_STOP_S)
            if self._descriptor is None:
                self._open_named_pipe()
            waiting = [] if self._descriptor is None else [self._descriptor]
            if waiting and not self._is_sized:
                self._size_pipe(*waiting)
            is_late = time.monotonic() > self._deadline_s
            if select.select([], waiting, [], 0 if is_late else POLL_S)[1]:
                return self._descriptor
            self._is_abandoned = is_late
        return None

    def _open_named_pipe(self) -> None:
        try:
            self._adopt(os.open(self.name, os.O_WRONLY | os.O_NONBLOCK))
        except OSError as error:
            if error.errno != errno.ENXIO or not Path(self.name).is_fifo():  # No reader yet.
                raise


def _needs_type(name: str) -> RtbeamError:
    example = option("raw", "cf32_le")
    return RtbeamError(f"Give the type of the samples on {name}, such as {example}.")


def _resize(descriptor: int, size_bytes: int) -> None:
    """Linux's default of 64 KiB cuts a fast stream into small blocks, and delays a slow one."""
    try:
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, size_bytes)
    except (ImportError, AttributeError, OSError):
        pass
