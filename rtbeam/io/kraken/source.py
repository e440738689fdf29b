"""Samples from a KrakenSDR, through the data port of its Heimdall server or of the Suite V2."""

import logging
import queue
import threading
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError
from rtbeam.io.assume import resolve_info, retuned_hz
from rtbeam.io.base import Block, Source, Stopped
from rtbeam.io.kraken.heimdall import Heimdall
from rtbeam.io.kraken.link import Arrival, Frame, Link
from rtbeam.io.kraken.suite import USUAL_RATE_HZ, Suite
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import sample_at, time_at
from rtbeam.io.zmq.messages import Malformed
from rtbeam.io.zmq.sockets import POLL_MS
from rtbeam.io.zmq.waiting import count_malformed
from rtbeam.model.band import format_hz

logger = logging.getLogger(__name__)

_WRAP = 1 << 32


class KrakenSource(Source):
    """Yields only frames that are fit to beamform. The clock jumps over the others.

    A thread downloads one frame while the last is in use. When neither has been taken, it
    stops asking, and Heimdall drops frames, which their index then shows.
    """

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__()
        self._name, self._options = address, options
        self._closing = threading.Event()
        self._link = self._make_link()
        self._arrivals: queue.Queue[Arrival] = queue.Queue(1)
        self._has_heard = self._restart = False
        self._position = 0
        self._epoch_ns: int | None = None
        self._stop_sample = 0  # Of the latest frame that was used.
        self._has_paused = False
        self._index: int | None = None
        self._form: Frame | None = None
        self._next: NDArray[np.complex64] | None = None
        self._frames = self._usable_frames()
        self._thread = threading.Thread(target=self._download, name="kraken", daemon=True)
        logger.info("Waiting for synchronised frames from %s", address)
        self._thread.start()
        try:
            self._await_first_frame()
        except BaseException:
            self.close()
            raise

    def blocks(self) -> Iterator[Block]:
        size = self._options.block_samples
        while self._next is not None:
            rows, start, restart = self._next.T, self._position, self._restart
            self._position, self._restart = start + len(rows), False
            assert self._form
            center_hz = retuned_hz(self.info, self._first_hz, float(self._form.center_hz))
            for offset in range(0, len(rows), size):
                samples = np.ascontiguousarray(rows[offset : offset + size])
                is_anew = restart and not offset
                yield Block(
                    samples,
                    start + offset,
                    restart=is_anew,
                    epoch_ns=self._epoch_ns,
                    center_hz=center_hz,
                )
            self._next = next(self._frames, None)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(1.0)  # It may be in a slow connect or name look-up.

    def _make_link(self) -> Link:
        return Heimdall(self._name, self._closing)

    def _stated_rate_hz(self, frame: Frame) -> float | None:
        return float(frame.sample_rate_hz)

    def _await_first_frame(self) -> None:
        self._next = next(self._frames, None)
        if self._form is None:
            raise Stopped
        self.burst_samples, self._first_hz = self._form.samples, float(self._form.center_hz)
        self.info = resolve_info(
            self._name,
            self._options,
            channels=self._form.channels,
            sample_rate_hz=self._stated_rate_hz(self._form),
            is_complex=True,
            center_hz=self._first_hz,
            live=True,
        )

    def _download(self) -> None:
        for arrival in self._link.arrivals():
            while not self._closing.is_set():
                with suppress(queue.Full):
                    self._arrivals.put(arrival, timeout=POLL_MS / 1000)
                    break

    def _usable_frames(self) -> Iterator[NDArray[np.complex64]]:
        while not self._options.stop.is_set():
            try:
                arrival = self._arrivals.get(timeout=POLL_MS / 1000)
            except queue.Empty:
                continue
            if isinstance(arrival, Exception):
                self._note_break(arrival)
            elif self._is_usable(arrival[0]):
                yield arrival[1]

    def _note_break(self, error: OSError | Malformed) -> None:
        if isinstance(error, Malformed):
            if not self._has_heard and self.losses[error.cause] >= 2:
                raise RtbeamError(
                    f"{self._name} does not answer as {self._link.title} does: {error}."
                )
            count_malformed(self.losses, error, self._name)
        elif not self._has_heard:
            raise RtbeamError(f"Cannot reach {self._name}: {error.strerror or error}.")
        elif self._index is not None:
            logger.warning("%s went away. Waiting for it to come back.", self._name)
            self.losses["lost_senders"] += 1
        self._index, self._restart = None, self._form is not None

    def _is_usable(self, frame: Frame) -> bool:
        self._has_heard = True
        step = 1 if self._index is None else (frame.number - self._index) % _WRAP
        self._index = frame.number
        if step == 0:
            self.losses["repeated_frames"] += 1
            return False
        if step > _WRAP // 2:
            self._restart = self._form is not None
        elif step > 1 and self._form:
            self.losses["lost_frames"] += step - 1
            self._position += (step - 1) * self._form.samples
        if cause := frame.fault or self._mismatch(frame):
            self.losses[cause] += 1
            self._position += self._span(frame)
            self._has_paused = True
            return False
        self._keep_time(frame)
        self._form = frame
        if frame.overdriven:
            if not self.losses["overdriven_frames"]:
                logger.warning("%s is overdriven; lower its gain.", self._name)
            self.losses["overdriven_frames"] += 1
        return True

    def _keep_time(self, frame: Frame) -> None:
        """A frame that is not data stands for a buffer of unknown length, so a pause is timed."""
        before, rate_hz = self._form, frame.sample_rate_hz
        if before is None or self._restart:
            self._epoch_ns = time_at(frame.end_ns, -self._position - frame.samples, rate_hz)
        elif self._has_paused and before.end_ns and frame.end_ns:
            paused = sample_at(before.end_ns, frame.end_ns, rate_hz) - frame.samples
            self._position = self._stop_sample + min(max(paused, 0), _WRAP)
        self._stop_sample, self._has_paused = self._position + frame.samples, False

    def _mismatch(self, frame: Frame) -> str | None:
        form = self._form or frame
        if (frame.channels, frame.sample_rate_hz) == (form.channels, form.sample_rate_hz):
            return None
        if not self.losses["mismatched_frames"]:
            logger.warning(
                "%s now has %d channels at %s. Skipping frames until it is set back.",
                *(self._name, frame.channels, format_hz(frame.sample_rate_hz)),
            )
        return "mismatched_frames"

    def _span(self, skipped: Frame) -> int:
        """A frame's length in our samples, for a server with no clock. Some are not decimated."""
        if self._form is None:
            return 0
        if not (skipped.samples and skipped.sample_rate_hz):
            return self._form.samples
        span = skipped.samples * self._form.sample_rate_hz / skipped.sample_rate_hz
        return round(min(span, _WRAP))


class SuiteSource(KrakenSource):
    """The same from the Suite V2, whose packets state no rate, and no index to show a loss."""

    sees_loss = False

    def _make_link(self) -> Link:
        assumed = self._options.assumed
        likely_hz = assumed.sample_rate_hz if assumed else USUAL_RATE_HZ
        return Suite(self._name, self._closing, self._options.sample_rate_hz or likely_hz)

    def _stated_rate_hz(self, frame: Frame) -> float | None:
        is_known = self._options.sample_rate_hz or self._options.assumed
        return None if is_known else USUAL_RATE_HZ
