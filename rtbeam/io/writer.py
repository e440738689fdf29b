"""A sink for a program to write to: it takes plain arrays, and keeps the sample clock itself."""

import logging
import threading
import weakref
from collections import Counter
from dataclasses import replace
from datetime import datetime
from os import PathLike
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import retuned_hz
from rtbeam.io.base import Block, Sink, StreamInfo
from rtbeam.io.clock import Clock
from rtbeam.io.files.datatype import Datatype, as_stored
from rtbeam.io.options import OutputOptions, SinkOptions, stop_event
from rtbeam.io.registry import make_sink
from rtbeam.io.relay import relay
from rtbeam.io.times import time_of_day
from rtbeam.limits import MAX_CHANNELS
from rtbeam.model.counts import holds_complex, side_by_side
from rtbeam.model.types import Samples
from rtbeam.options import kinds
from rtbeam.options.fields import checked

log = logging.getLogger(__name__)


def open_sink(
    address: str | PathLike[str],
    *,
    channels: int,
    sample_rate_hz: float,
    center_hz: float | None = None,
    is_complex: bool | None = None,
    live: bool = False,
    start_time: datetime | str | None = None,
    stop: threading.Event | None = None,
    **options: Any,
) -> "Writer":
    """Open a file, a stream or a sound card for writing. Use it in a `with` block.

    address: any that the command can write to.
    is_complex: by default, whether there is a `center_hz`, or a complex `raw` type.
    live: drop what a subscriber cannot take. By default a stream loses nothing: `write` waits for
        its subscriber, and `close` until all has arrived.
    start_time: the time of day of the first sample; in UTC, unless it names a zone.
    stop: set it from any thread to end such a wait.
    options: `raw`, `out_type`, `wire_type`, `rotate_s`, `subscribers` and the keys of `Access`, as
        for `run`.
    """
    given = OutputOptions.from_keywords(**options)
    if center_hz is not None:
        center_hz = checked("center_hz", kinds.number(), center_hz)
    if is_complex is None:
        is_complex = center_hz is not None or Datatype.parse(given.raw or "f32").is_complex
    info = StreamInfo(
        channels=checked("channels", kinds.whole(1, MAX_CHANNELS), channels),
        sample_rate_hz=checked("sample_rate_hz", kinds.positive, sample_rate_hz),
        is_complex=checked("is_complex", kinds.switch, is_complex),
        center_hz=center_hz if is_complex else None,
        live=checked("live", kinds.switch, live),
    )
    address = checked("address", kinds.address, address)
    writing = given.narrowed(SinkOptions, stop=stop_event(stop))
    epoch_ns = None if start_time is None else checked("start_time", time_of_day, start_time)
    return Writer(address, make_sink(address, info, writing), epoch_ns)


class Writer:
    """An open sink. A file gets its name on `close`; after an error, an older one is still there.

    info: the `StreamInfo` that it was opened with.
    """

    def __init__(self, address: str, sink: Sink, epoch_ns: int | None = None) -> None:
        self.info, self._epoch_ns = sink.info, epoch_ns
        self._address, self._sink = address, sink
        self._clock = Clock(sink.info.sample_rate_hz)
        self._position = self._written = 0
        self._first_hz: float | None = None
        self._lock = threading.Lock()
        self._if_forgotten = weakref.finalize(self, _give_up, address, sink, self._lock)

    def __repr__(self) -> str:
        return f"<Writer to {self._address:.200}: {self.info}; {self._written:,} samples written>"

    @property
    def losses(self) -> Counter[str]:
        """What has been dropped, filled in or clipped so far, by cause."""
        return self._sink.losses + self._clock.losses

    def write(self, samples: ArrayLike | Block) -> None:
        """Send (time, channel) samples after the last ones. Integers are scaled as in a file.

        Complex integers are (time, channel, 2), with I before Q.

        A `Block` keeps its place on the clock. Samples that it skips are zeros, marked as lost;
        if it goes back, as a second recording's do, the stream restarts there. The sink's
        centre starts as it was opened, and then moves as the blocks' does.
        """
        with self._lock:
            if not self._if_forgotten.alive:
                raise RtbeamError(f"The sink {self._address} is closed.")
            if isinstance(samples, Block):
                restart = samples.restart or samples.start < self._position
                # An engine's beams may grow in number, and `relay` knows what to do then.
                own = self._own_copy(samples.samples, may_be_wider=self._written > 0)
                is_undated = samples.epoch_ns is None and not restart
                epoch_ns = self._epoch_ns if is_undated else samples.epoch_ns
                self._first_hz = self._first_hz if self._written else samples.center_hz
                center_hz = retuned_hz(self.info, self._first_hz, samples.center_hz)
                block = replace(
                    samples, samples=own, restart=restart, epoch_ns=epoch_ns, center_hz=center_hz
                )
            else:
                block = Block(self._own_copy(samples), self._position, epoch_ns=self._epoch_ns)
            self._written += relay(self._clock.mend([block]), self._sink)
            self._position, self._epoch_ns = block.stop, block.epoch_ns

    def close(self) -> None:
        """Finish the file, or deliver the stream's tail and its end."""
        self.__exit__(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._lock:
            if self._if_forgotten.detach():
                (self._sink.abort if failure else self._sink.close)()

    def _own_copy(self, given: ArrayLike, may_be_wider: bool = False) -> Samples:
        """A stream sends samples after `write` has returned, when the caller may reuse them."""
        samples, channels = np.asarray(given), self.info.channels
        if samples.ndim == 1 and channels == 1:
            samples = samples[:, None]
        if self.info.is_complex and samples.shape[2:] == (2,) and samples.dtype.kind in "iu":
            datatype = replace(Datatype.of(samples.dtype, "The array"), is_complex=True)
            samples = np.ascontiguousarray(datatype.native(samples)).view(datatype.in_memory)[
                ..., 0
            ]
        width = samples.shape[1] if samples.ndim == 2 else 0
        if width != channels and not (may_be_wider and width > channels):
            advice = " Transpose them." if width and len(samples) == channels else ""
            raise RtbeamError(f"Samples must be (time, {channels}), not {samples.shape}.{advice}")
        stored = as_stored(samples)
        if stored.size and holds_complex(stored.dtype) != self.info.is_complex:
            kind = "complex" if self.info.is_complex else "real"
            raise RtbeamError(
                f"The sink was opened for {kind} samples, and these are not. Complex ones need "
                "center_hz, or is_complex=True."
            )
        # Converting has already made a copy of any other type.
        is_own = stored.flags.c_contiguous and not np.may_share_memory(stored, samples)
        return stored if is_own else side_by_side(stored)


def _give_up(address: str, sink: Sink, lock: threading.Lock) -> None:
    if lock.acquire(blocking=False):  # At exit, a daemon thread may still be writing.
        log.warning("The sink %s was never closed, so it is unfinished.", address)
        sink.abort()
