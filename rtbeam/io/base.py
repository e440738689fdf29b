"""The contract between the pipeline and every source and sink."""

from __future__ import annotations

import logging
import threading
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rtbeam.model.types import Samples

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StreamInfo:
    """What a stream holds: how many channels, how fast, and of what kind.

    center_hz: the first carrier of complex samples; None for real ones, or if it is not known.
    live: it cannot wait, so what does not fit is dropped and counted.
    length: samples per channel, where that is known beforehand.
    looks_deg: for beams, where each column pointed at the start; None for one with no look.
    heading_deg: the bearing of the array's +x at the start, if it was given.
    """

    channels: int
    sample_rate_hz: float
    is_complex: bool
    center_hz: float | None = None
    live: bool = False
    length: int | None = None
    looks_deg: tuple[tuple[float, float] | None, ...] = ()
    heading_deg: float | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        kind = "complex" if self.is_complex else "real"
        center = "" if self.center_hz is None else f" around {self.center_hz:.10g} Hz"
        length = "" if self.length is None else f", {self.length:,} samples long"
        return (
            f"<{'live' if self.live else 'lossless'} stream of {self.channels} {kind} channels "
            f"at {self.sample_rate_hz:.10g} Hz{center}{length}>"
        )


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive samples, (time, channel), which the receiver may keep.

    They are float32 or complex64; or, for one who asks for integers, they may be counts.

    start: the index of the first one on the stream's sample clock.
    gaps: ranges of that clock, within this block, where the input was lost and read as zeros.
    restart: nothing joins this block to the one before. The clock begins anew, unless `skipped`.
    skipped: the clock ran on, but this many samples were left out before this block, to keep up.
    looks_deg: for a run's own beams, where each column points at `start`; otherwise empty.
    heading_deg: the array's heading that goes with those looks, if it was given.
    epoch_ns: the time of day of sample 0 of the clock, in Unix time; None if it is not known.
    center_hz: the carrier of complex samples, which a retune changes. None leaves it as it was.
    """

    samples: Samples
    start: int
    gaps: tuple[range, ...] = ()
    restart: bool = False
    skipped: int = 0
    looks_deg: tuple[tuple[float, float] | None, ...] = field(default=(), kw_only=True)
    heading_deg: float | None = field(default=None, kw_only=True)
    epoch_ns: int | None = field(default=None, kw_only=True)
    center_hz: float | None = field(default=None, kw_only=True)

    def __repr__(self) -> str:
        lost = f", {sum(map(len, self.gaps)):,} of them lost" if self.gaps else ""
        restart = f", after a {'skip' if self.skipped else 'restart'}" if self.restart else ""
        return f"<Block: {self.samples.shape} samples from {self.start:,}{lost}{restart}>"

    @property
    def stop(self) -> int:
        """The index of the sample after the last."""
        return self.start + len(self.samples)


def begins_anew(block: Block) -> bool:
    """Whether the clock begins anew at a block. After a skip it only runs on."""
    return block.restart and not block.skipped


def queued_bytes(block: Block) -> int:
    """Return what a block weighs in a queue, with enough overhead that tiny ones are bounded."""
    return block.samples.nbytes + 1024


class Stopped(Exception):
    """`stop` was set before there were any samples, so no output may replace an older one."""


class LinkedStop(threading.Event):
    """Stops one part alone, and also counts as set once the whole run's `stop` is."""

    def __init__(self, whole: threading.Event) -> None:
        super().__init__()
        self._whole = whole

    def is_set(self) -> bool:
        return super().is_set() or self._whole.is_set()


def total_losses(counters: Iterable[Mapping[str, int]]) -> Counter[str]:
    """Add counters up. Each is copied in one step, as another thread may be counting in it."""
    return sum((Counter(dict(counter)) for counter in counters), Counter())


class Source(ABC):
    """Made as `Source(address, options)`, which waits until `info` is known.

    A source reports what it received. Where samples went missing, `Block.start` jumps, and
    `rtbeam.io.clock` mends and counts that for all sources alike. `losses` counts what
    only the source can see, under names that end in their unit: "malformed_messages".
    Integer samples stay counts.

    burst_samples: how many arrive at once, where they are then cut into smaller blocks.
    sees_loss: false if samples can go missing with nothing to show it.
    failure: why the stream was cut short, once it has ended so.
    missing: the channels that stand for a station with no trace.
    """

    info: StreamInfo
    burst_samples = 0
    sees_loss = True
    failure: str | None = None
    missing: tuple[int, ...] = ()

    def __init__(self) -> None:
        self.losses: Counter[str] = Counter()

    @abstractmethod
    def blocks(self) -> Iterator[Block]:
        """Yield the stream's blocks until it ends, or until `stop` is set."""

    def close(self) -> None:  # noqa: B027
        """Release files, sockets and devices."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Sink(ABC):
    """Made as `Sink(address, info, options)`, which refuses a stream that it cannot hold.

    Making one never waits for a peer, so that it can be done before the source has spoken.
    `live`, and the centre, may therefore still change with the first `write`.
    """

    can_grow = False
    """Whether a block may have more columns than the one before."""
    takes_counts = False
    """Whether a block may hold counts, as well as floats."""
    is_file = False
    """Whether it is a recording, which loses nothing by being written late."""
    marks_retunes = False
    """Whether it can say where the centre changes."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.live = info.live
        self.center_hz = info.center_hz
        self._has_center = False
        self._counted: Counter[str] = Counter()

    @property
    def losses(self) -> Counter[str]:
        """What it has dropped or clipped so far, by cause."""
        return self._counted

    def take_center(self, block: Block, name: str) -> bool:
        """Note a block's centre, and return whether it is new. Count a change that is unmarked."""
        is_first, self._has_center = not self._has_center, True
        if block.center_hz is None or block.center_hz == self.center_hz:
            return False
        self.center_hz = block.center_hz
        if not (is_first or self.marks_retunes):
            if not self.losses["unmarked_retunes"]:
                log.warning(
                    "%s cannot mark a retune, so nothing in it shows that it is about %.10g Hz "
                    "from sample %d. SigMF, a tcp:// stream and GNU Radio's tags can.",
                    *(name, block.center_hz, block.start),
                )
            self.losses["unmarked_retunes"] += 1
        return True

    @abstractmethod
    def write(self, block: Block) -> None:
        """Take the next block. Unless `live`, wait for as long as the peer needs."""

    @abstractmethod
    def close(self) -> None:
        """Finish the stream: deliver its tail, or give the file its real name."""

    @abstractmethod
    def abort(self) -> None:
        """Give up, leaving any existing file as it was."""

    def fail(self) -> None:
        """As `abort`, but keep whatever was recorded under another name, and say where."""
        self.abort()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.close()
        elif failure is Stopped:
            self.abort()
        else:
            self.fail()
