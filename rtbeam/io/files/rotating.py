"""Record into a series of files of one length, whose names sort in time."""

import logging
import os
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Sink, StreamInfo, total_losses
from rtbeam.io.clock import part_of
from rtbeam.io.excerpt import ENDLESS
from rtbeam.io.times import as_datetime, start_of
from rtbeam.wording import option

log = logging.getLogger(__name__)

_STAMP = "%Y%m%dT%H%M%S_%fZ"
_TICK = timedelta(microseconds=1)
_LONG_AGO = datetime.min.replace(tzinfo=UTC)


class RotatingSink(Sink):
    """`x.wav` becomes `x-20250131T235959_123456Z.wav` and so on, by when each part starts.

    That is the time of day of its first sample or, where that has none, the present time.
    A retune also starts a new part, in a format that has room for only one centre.

    A full part is finished on another thread, since that waits for the disk, and may repack it.

    open_part: makes the sink of one part, from its address and what it will hold.
    """

    is_file = marks_retunes = True

    def __init__(
        self,
        address: str,
        info: StreamInfo,
        rotate_s: float,
        open_part: Callable[[str, StreamInfo], Sink],
    ) -> None:
        super().__init__(info)
        self._path, self._open_part = Path(address), open_part
        self._part_samples = round(min(rotate_s * info.sample_rate_hz, ENDLESS))
        if self._part_samples < 1:
            raise RtbeamError(
                f"{option('rotate_s', rotate_s)} is less than a sample; "
                f"give at least {1 / info.sample_rate_hz:.3g} s."
            )
        self._stamped = _LONG_AGO
        self._part: Sink | None = None
        self._room = 0
        self._finishing: Future[None] | None = None
        # One value, so that another thread never counts a part both as open and as done.
        self._ledger: tuple[Counter[str], tuple[Sink, ...]] = (Counter(), ())
        self._finisher = ThreadPoolExecutor(1, "rtbeam-rotation")
        self._begin_part().abort()  # What cannot be written is refused before the run starts.
        self._stamped = _LONG_AGO

    @property
    def losses(self) -> Counter[str]:
        done, parts = self._ledger
        return total_losses([self._counted, done, *(part.losses for part in parts)])

    def write(self, block: Block) -> None:
        is_retuned = len(block.samples) and self.take_center(block, str(self._path))
        if is_retuned and self._part and not self._part.marks_retunes:
            self._finish_part(self._part)
        while len(block.samples):
            if self._part is None:
                self._part, self._room = self._begin_part(block), self._part_samples
                self._ledger = (self._ledger[0], (*self._ledger[1], self._part))
            end = min(block.start + self._room, block.stop)
            self._part.live = self.live
            self._part.write(part_of(block, range(block.start, end)))
            self._room -= end - block.start
            block = part_of(block, range(end, block.stop))
            if not self._room:
                self._finish_part(self._part)
        if self._finishing and self._finishing.done():
            self._await_finisher()

    def close(self) -> None:
        with self._finisher:
            if self._part:
                self._part.close()
        self._await_finisher()

    def abort(self) -> None:
        self._give_up(self._part.abort if self._part else None)

    def fail(self) -> None:
        self._give_up(self._part.fail if self._part else None)

    def _give_up(self, end_part: Callable[[], None] | None) -> None:
        with self._finisher:
            if end_part:
                end_part()
        if self._finishing and (error := self._finishing.exception()):
            log.warning("%s", error)

    def _finish_part(self, part: Sink) -> None:
        self._await_finisher()
        self._finishing, self._part = self._finisher.submit(part.close), None

    def _await_finisher(self) -> None:
        finishing, self._finishing = self._finishing, None
        if finishing:
            finishing.result()
            done, (finished, *others) = self._ledger
            self._ledger = (done + finished.losses, tuple(others))

    def _begin_part(self, first: Block | None = None) -> Sink:
        """Names rise even if the clock is set back, and pass over any that is taken."""
        start_ns = start_of(first, self.info.sample_rate_hz) if first else None
        moment = datetime.now(UTC) if start_ns is None else as_datetime(start_ns)
        self._stamped = max(moment, self._stamped + _TICK)
        while os.path.lexists(self._address.replace("{}", "0")):
            self._stamped += _TICK
        length = self.info.length and min(self.info.length, self._part_samples)
        info = replace(self.info, length=length, center_hz=self.center_hz)
        if first and len(first.looks_deg) == info.channels:  # The beams may have been steered.
            info = replace(info, looks_deg=first.looks_deg, heading_deg=first.heading_deg)
        return self._open_part(self._address, info)

    @property
    def _address(self) -> str:
        return str(self._path.with_stem(f"{self._path.stem}-{self._stamped:{_STAMP}}"))
