"""What every format's writer shares: guard the inputs, count clipping, replace only when whole."""

import logging
import os
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from rtbeam.atomic import check_writable, partial_path, publish
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Sink, StreamInfo
from rtbeam.io.files.datatype import Datatype, real_parts
from rtbeam.io.files.recording import warn
from rtbeam.io.options import SinkOptions
from rtbeam.io.times import start_of
from rtbeam.model.counts import as_floats
from rtbeam.model.types import Samples

log = logging.getLogger(__name__)

MAX_MARKS = 50_000  # Of gaps, and of skips: keeps a file's metadata small enough to read back.


class TypedSink(Sink):
    """A sink that stores one type of sample.

    title: the format, as messages name it.
    sample_types: those that it offers, the default first; None for any.
    """

    title: ClassVar[str]
    sample_types: ClassVar[tuple[str, ...] | None] = ("f32", "f64")
    holds_complex: ClassVar[bool] = True

    def __init__(self, address: str, info: StreamInfo, sample_type: str | None) -> None:
        super().__init__(info)
        self.name = address
        self.datatype = self._choose_datatype(sample_type)
        self._peak = 0.0

    def refuse(self, what: str) -> RtbeamError:
        return RtbeamError(
            f"Cannot write {self.name}: {self.title} cannot hold {what}. "
            "Write .sigmf-meta, .h5 or .npy instead."
        )

    def whole_rate_hz(self, highest_hz: int) -> int:
        """Return the sample rate, for a format that stores it as an integer."""
        rate_hz = self.info.sample_rate_hz
        if abs(rate_hz - round(rate_hz)) > 1e-12 * rate_hz:
            raise self.refuse(f"a sample rate of {rate_hz:.12g} Hz, which is not a whole number")
        if rate_hz > highest_hz:
            raise self.refuse(f"a sample rate of {rate_hz:,.0f} Hz; its limit is {highest_hz:,} Hz")
        return round(rate_hz)

    def storable(self, samples: Samples) -> Samples:
        """As `within_range`, for a format whose columns are fixed."""
        if samples.shape[1] != self.info.channels:
            raise RtbeamError(
                f"{self.name} was begun with {self.info.channels} columns, "
                f"and cannot take {samples.shape[1]}."
            )
        return self.within_range(samples)

    def within_range(self, samples: Samples) -> Samples:
        """Return floats to encode, and count those that integers will not hold."""
        dtype = np.complex64 if self.info.is_complex else np.float32
        samples = as_floats(samples).astype(dtype, copy=False)
        if self.datatype.kind == "f" or np.abs(real_parts(samples)).max(initial=0) <= 1:
            return samples
        if not (is_finite := np.isfinite(samples)).all():
            self.losses["non_finite_samples"] += int(np.count_nonzero(~is_finite))
            samples = np.where(is_finite, samples, 0)
        sizes = np.maximum(np.abs(samples.real), np.abs(samples.imag))
        if clipped := int(np.count_nonzero(sizes > 1)):
            self.losses["clipped_samples"] += clipped
            self._peak = max(self._peak, float(sizes.max()))
        return samples

    def report_clipping(self) -> None:
        if self._peak:
            warn(
                f"{self.losses['clipped_samples']:,} samples were clipped in {self.name}: they "
                f"reach {self._peak:.3g}, and {self.datatype.bits}-bit integers end at 1. "
                "Write floats, or lower the input's level."
            )

    def _choose_datatype(self, sample_type: str | None) -> Datatype:
        is_complex = self.info.is_complex
        if is_complex and not self.holds_complex:
            raise self.refuse("complex samples")
        offered = self.sample_types
        datatype = Datatype.parse(sample_type or (offered or ("f32",))[0], is_complex)
        if datatype.is_complex != is_complex:
            raise RtbeamError(
                f"The samples for {self.name} are {'complex' if is_complex else 'real'}, and "
                f"{datatype} is not. Use {replace(datatype, is_complex=is_complex)}."
            )
        if offered and (f"{datatype.kind}{datatype.bits}" not in offered or datatype.order != "<"):
            raise RtbeamError(
                f"Cannot write {self.name} as {sample_type}: "
                f"{self.title} takes {', '.join(offered)}."
            )
        return datatype


class FileSink(TypedSink):
    """Grows under the name `partial`, which becomes `path` on a clean close.

    start_ns: the time of day of its first sample, once that has come, if it has one.
    skips: for a format to mark: the sample of the file that follows each skip, and its length.
    """

    is_file = True

    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        super().__init__(address, info, options.out_type)
        self.path = Path(address)
        check_output(self.path, options.inputs)
        self.partial = partial_path(self.path)
        self.length = 0
        self.start_ns: int | None = None
        self.skips: list[tuple[int, int]] = []
        self._is_open = True
        with self._failing_cleanly():
            self.begin()

    @abstractmethod
    def begin(self) -> None:
        """Refuse a stream that the format cannot hold, and then create `partial`."""

    def date(self) -> None:
        """Record `start_ns` and the first centre, for a format whose labels are written."""

    @abstractmethod
    def append(self, samples: Samples) -> None:
        """Store samples after the `length` that are there."""

    @abstractmethod
    def release(self) -> None:
        """Leave `partial` readable, and let go of it."""

    def finish(self) -> None:
        """Give the released file its real name."""
        publish(self.partial, self.path)

    def discard(self) -> None:
        self.partial.unlink(missing_ok=True)

    def write(self, block: Block) -> None:
        samples = self.storable(block.samples)
        if len(samples):
            if block.skipped and self.has_room_for_mark(len(self.skips)):
                self.skips.append((self.length, block.skipped))
            with self._failing_cleanly():
                is_retuned = self.take_center(block, self.name)
                if not self.length and (is_retuned or block.epoch_ns is not None):
                    self.info = replace(self.info, center_hz=self.center_hz)
                    self.start_ns = start_of(block, self.info.sample_rate_hz)
                    self.date()
                self.append(samples)
            self.length += len(samples)

    def has_room_for_mark(self, marks: int) -> bool:
        if marks >= MAX_MARKS:
            if not self.losses["unmarked_gaps"]:
                warn(f"{self.name} has {MAX_MARKS:,} gaps; later ones are only counted.")
            self.losses["unmarked_gaps"] += 1
        return marks < MAX_MARKS

    def close(self) -> None:
        if self._is_open:
            with self._failing_cleanly():
                self.release()
                self.finish()
            self._is_open = False
            self.report_clipping()

    def abort(self) -> None:
        # What came from a live source cannot be had again.
        self._abandon(keep=self.live)

    def fail(self) -> None:
        self._abandon(keep=True)

    def _abandon(self, keep: bool) -> None:
        if self._is_open and (note := self._give_up(keep)):
            log.warning(note.strip())

    def _give_up(self, keep: bool) -> str:
        self._is_open = False
        with suppress(OSError, RuntimeError):
            self.release()
        if keep and self.length:
            seconds = self.length / self.info.sample_rate_hz
            return f" The first {seconds:g} s are kept in {self.partial}."
        self.discard()
        return ""

    @contextmanager
    def _failing_cleanly(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:  # HDF5 and libsndfile raise either.
            number = getattr(error, "errno", None)
            cause = os.strerror(number) if number else str(error).rstrip(".")
            note = self._give_up(keep=True)
            raise RtbeamError(f"Cannot write {self.name}: {cause}.{note}") from error


class GrowingSink(FileSink):
    """A header and then the samples. The header is kept true, so a killed run's file opens."""

    def header(self, length: int) -> bytes:
        """Return the header for `length` samples; once it has any, its size never changes."""
        return b""

    def encode(self, samples: Samples) -> bytes | memoryview:
        return self.datatype.encode(samples).data

    def trailer(self) -> bytes:
        return b""

    def begin(self) -> None:
        header = self.header(0)
        self._whole_bytes = 0
        self._file = self.partial.open("xb", buffering=0)
        self._extend(header)

    def date(self) -> None:
        self._whole_bytes = 0
        self._extend(self.header(0))

    def append(self, samples: Samples) -> None:
        self._extend(self.encode(samples))
        self._restate(self.length + len(samples))

    def release(self) -> None:
        if hasattr(self, "_file") and not self._file.closed:
            with self._file:
                self._file.truncate(self._whole_bytes)  # A full disk may have left part of a block.
                self._extend(self.trailer())
                self._restate(self.length)

    def _restate(self, length: int) -> None:
        if header := self.header(length):
            self._file.seek(0)
            self._file.write(header)

    def _extend(self, content: bytes | memoryview) -> None:
        self._file.seek(self._whole_bytes)
        rest = memoryview(content)
        while rest:
            rest = rest[self._file.write(rest) :]
        self._whole_bytes += len(content)


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse a path that cannot be written, or that is an input under any name."""
    check_writable(path)
    check_not_input(path, inputs)


def check_not_input(path: Path, inputs: Iterable[Path]) -> None:
    for source in inputs:
        with suppress(OSError):
            if path.samefile(source):
                raise RtbeamError(
                    f"Writing {path} would overwrite the input {source}; choose another output."
                )
