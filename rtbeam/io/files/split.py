"""One file for each channel: several read side by side, or written from `beam{}.wav`."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, Sink, StreamInfo, total_losses
from rtbeam.io.clock import overlap
from rtbeam.io.files.labels import Labels
from rtbeam.io.files.recording import Recording, Segment, warn
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.model.counts import side_by_side
from rtbeam.model.types import Samples

log = logging.getLogger(__name__)

NEGLIGIBLE_SKEW_SAMPLES = 0.01  # Under 2° of phase, even at half the rate.


class SideBySide(Recording):
    """The channels of several recordings, over the time that all of them cover."""

    def __init__(self, name: str, members: Sequence[Recording]) -> None:
        self._members = members
        rate_hz = _agreed(members, "sample rate", lambda m: m.labels.sample_rate_hz)
        center_hz = _agreed(members, "centre frequency", lambda m: m.labels.center_hz)
        if len({member.is_complex for member in members}) > 1:
            raise RtbeamError(f"{name} mixes real and complex files; all must be of one kind.")
        self._skips = _align(members, rate_hz)
        lengths = [m.length - skip for m, skip in zip(members, self._skips, strict=True)]
        if min(lengths) <= 0 < max(self._skips):
            raise RtbeamError(f"The files of {name} share no moment: check their start times.")
        if min(lengths) != max(lengths):
            warn(
                f"{members[lengths.index(min(lengths))].name} ends first, so up to "
                f"{max(lengths) - min(lengths):,} samples at the end of the others are left out."
            )
        channels = sum(member.channels for member in members)
        super().__init__(name, channels, members[0].is_complex, min(lengths))
        looks_deg = tuple(
            look for m in members for look in m.labels.looks_deg or [None] * m.channels
        )
        self.labels = Labels(rate_hz, center_hz, looks_deg if any(looks_deg) else ())
        self.zero_filled = merge_spans(gap for member in members for gap in member.zero_filled)
        log.info("Channel order: %s.", ", ".join(Path(member.name).name for member in members))

    @staticmethod
    def options_for_one(options: SourceOptions) -> SourceOptions:
        """A member that states no channel count has one channel."""
        return replace(options, input_channels=1, assumed=None)

    def segments(self) -> list[Segment]:
        segments = [Segment(range(self.length))]
        for member, skip in zip(self._members, self._skips, strict=True):
            if not skip:  # One that skips is a single segment, which covers all of ours.
                segments = _common_segments(segments, member.segments())
        return segments

    def read(self, first: int, count: int) -> Samples:
        pairs = zip(self._members, self._skips, strict=True)
        return side_by_side(*(member.read(first + skip, count) for member, skip in pairs))

    def close(self) -> None:
        for member in self._members:
            member.close()


def merge_spans(spans: Iterable[range]) -> list[range]:
    """Return the same samples as ascending ranges that do not touch."""
    merged: list[range] = []
    for span in sorted(filter(None, spans), key=lambda span: span.start):
        if merged and span.start <= merged[-1].stop:
            merged[-1] = range(merged[-1].start, max(merged[-1].stop, span.stop))
        else:
            merged.append(span)
    return merged


def _agreed(
    members: Sequence[Recording], what: str, value_hz: Callable[[Recording], float | None]
) -> float | None:
    stated = [(member.name, hz) for member in members if (hz := value_hz(member)) is not None]
    for (name, hz), (other, other_hz) in pairwise(stated):
        if not math.isclose(hz, other_hz, rel_tol=1e-9):
            raise RtbeamError(
                f"{name} has a {what} of {hz:.10g} Hz, but {other} has {other_hz:.10g} Hz. "
                "The files of one array must agree."
            )
    return stated[0][1] if stated else None


def _align(members: Sequence[Recording], rate_hz: float | None) -> list[int]:
    """Return how many samples of each come before the latest one's start."""
    starts_ns = [member.start_ns for member in members if member.start_ns is not None]
    if len(starts_ns) < len(members) or rate_hz is None:
        return [0] * len(members)
    leads = [(max(starts_ns) - start_ns) * 1e-9 * rate_hz for start_ns in starts_ns]
    skips = [round(lead) for lead in leads]
    if any(skips):
        log.info("The files start up to %d samples apart; reading from the latest.", max(skips))
    skews = [lead - skip for lead, skip in zip(leads, skips, strict=True)]
    if (skew := max(skews) - min(skews)) > NEGLIGIBLE_SKEW_SAMPLES:
        warn(
            f"The files' samples were taken up to {skew:.2f} of a sample apart, which tilts the "
            "beams. Resample them onto one clock, or calibrate the delays."
        )
    return skips


def _common_segments(ours: list[Segment], theirs: list[Segment]) -> list[Segment]:
    common = []
    i = j = 0
    while i < len(ours) and j < len(theirs):
        pair = ours[i], theirs[j]
        if span := overlap(pair[0].span, pair[1].span):
            restart = any(segment.restart and segment.span.start == span.start for segment in pair)
            center_hz = next(
                (segment.center_hz for segment in pair if segment.center_hz is not None), None
            )
            calibration = pair[0].calibration or pair[1].calibration
            epoch_ns = pair[0].epoch_ns or pair[1].epoch_ns
            common.append(Segment(span, restart, center_hz, calibration, epoch_ns))
        i, j = (i + 1, j) if pair[0].span.stop <= pair[1].span.stop else (i, j + 1)
    return common


class SplitSink(Sink):
    """Writes column k to the file that has k in place of `{}`."""

    is_file = True

    def __init__(
        self,
        pattern: str,
        info: StreamInfo,
        options: SinkOptions,
        writer: Callable[[str, StreamInfo, SinkOptions], Sink],
    ) -> None:
        super().__init__(info)
        self.members: list[Sink] = []
        before, _, after = pattern.rpartition("{}")
        with ExitStack() as undo:
            for column in range(info.channels):
                one = replace(info, channels=1, looks_deg=info.looks_deg[column : column + 1])
                self.members.append(writer(f"{before}{column}{after}", one, options))
                undo.callback(self.members[-1].abort)
            undo.pop_all()

    @property
    def losses(self) -> Counter[str]:
        return total_losses(member.losses for member in self.members)

    def write(self, block: Block) -> None:
        columns = np.hsplit(block.samples, block.samples.shape[1])
        for member, samples in zip(self.members, columns, strict=True):
            member.live = self.live
            member.write(replace(block, samples=samples))

    def close(self) -> None:
        with ExitStack() as each:
            for member in self.members:
                each.push(member)

    def abort(self) -> None:
        for member in self.members:
            member.abort()

    def fail(self) -> None:
        for member in self.members:
            member.fail()
