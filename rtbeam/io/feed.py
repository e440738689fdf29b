"""A source made ready for use: its channels in order, its clock whole, and its fit checked."""

from __future__ import annotations

import logging
import math
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from os import PathLike
from typing import TYPE_CHECKING, Any, Self

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block, LinkedStop, Source, Stopped, StreamInfo, total_losses
from rtbeam.io.clock import Clock, in_floats
from rtbeam.io.lag import LagLimiter
from rtbeam.io.levels import describe_levels
from rtbeam.io.options import MAX_LAG_S, InputOptions, SourceOptions, stop_event
from rtbeam.io.registry import can_seek, make_source
from rtbeam.io.resample import Resampler, announce_resampling
from rtbeam.io.screening import Screen
from rtbeam.model.suspects import FirstSamples, watch_channels
from rtbeam.options import kinds
from rtbeam.options.fields import checked
from rtbeam.wording import option

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.bank.loading import BankLike
    from rtbeam.io.files.recording import Segment

log = logging.getLogger(__name__)

_RATE_TOLERANCE = 1e-6  # Files round their rates by more than floats do.

ALL_CALIBRATION = (
    "All of the input is marked spatial:calibration, so it holds no data. "
    "`rtbeam calibrate` can use it."
)


def open_source(
    address: str | PathLike[str],
    *,
    bank: BankLike | None = None,
    block_samples: int = SourceOptions.block_samples,
    integers: bool = False,
    stop: threading.Event | None = None,
    **options: Any,
) -> Feed:
    """Open a recording, a stream or a device, to loop over its blocks in a `with` block.

    It returns once the source has said what it holds, so for a stream it waits for the sender.

    address: any that the command can read.
    bank: read it as a run with this bank would: checked against it, at its rate, and in
        element order.
    block_samples: the most in a block of a recording or a sound card. A stream's come as sent.
    integers: leave integer samples as counts, which `Beamformer.process` and sinks take too.
    stop: set it from any thread to end the wait, or the loop.
    options: `channels`, `raw`, `sample_rate_hz`, `center_hz`, `input_channels`, `start_s`,
        `duration_s`, `component` and the keys of `Access`, as for `run`.
    """
    address = checked("address", kinds.address, address)
    size = checked("block_samples", kinds.whole(1), block_samples)
    reading = InputOptions.from_keywords(**options).narrowed(
        SourceOptions,
        block_samples=size,
        integers=checked("integers", kinds.switch, integers),
        stop=stop_event(stop),
    )
    if bank is not None:
        from rtbeam.bank.loading import as_bank  # Only a bank needs SciPy and HDF5.

        bank = as_bank(bank, needs_weights=False)
    try:
        return Feed(address, reading, bank)
    except Stopped:
        raise RtbeamError(f"Stopped before {address} had sent anything.") from None


def info_for(bank: Bank) -> StreamInfo:
    """Return the stream that a bank was designed for."""
    band = bank.band
    return StreamInfo(bank.channels, band.sample_rate_hz, band.is_complex, band.center_hz)


def device_info_for(bank: Bank) -> StreamInfo:
    """Return the stream that a bank's device sends, which may have more channels than elements."""
    return replace(info_for(bank), channels=max(bank.channel_maps))


class Feed:
    """An open source. Its blocks each follow the one before, unless they are marked `restart`.

    bank: refuse a stream that it was not designed for, and assume its values where none are stated.
        One at another sample rate is resampled, and its blocks are counted at the bank's.
    info: the `StreamInfo` of the blocks.
    input_rate_hz, input_span: the source's own rate, and `span` at that rate.
    inputs: for each of their columns, the source's channel.
    missing: the columns of stations that have no trace. Give them to `Beamformer` as `masked`.
    sees_loss: false if the source can lose samples with nothing to show it.

    A block's `center_hz` shows a retune. Calibration captures, and whatever is at a centre that
    the bank does not serve, come as gaps.

    If its sender fails or its device goes away, it raises `RtbeamError` after the last block.
    """

    def __init__(self, address: str, options: SourceOptions, bank: Bank | None = None) -> None:
        picked = options.channels
        if bank is not None:
            options = replace(
                options,
                assumed=device_info_for(bank),
                stations=bank.wiring.stations if bank.wiring else (),
                top_hz=bank.band.high_hz,
            )
            if picked is not None and len(picked) != bank.channels:
                raise RtbeamError(
                    f"{option('channels')} lists {len(picked)} channels, but the bank has "
                    f"{bank.channels} elements. List one input channel for each."
                )
        self.address, self._stop = address, options.stop
        is_tunable = bool(options.any_center or (bank and bank.tuning_hz))
        stop = LinkedStop(options.stop)
        self._source = _open(address, replace(options, any_center=is_tunable, stop=stop))
        self.sees_loss = self._source.sees_loss
        self.segments: list[Segment] = getattr(self._source, "segments", [])
        self.input_channels = self._source.info.channels
        every = tuple(range(self.input_channels))
        if bank is not None and picked is None:
            picked = bank.channel_maps.get(self.input_channels, every)
            if picked != every:
                log.info("Using the bank's channel map, %s.", ",".join(map(str, picked)))
        self.inputs = picked or every
        self.missing = tuple(k for k, n in enumerate(self.inputs) if n in self._source.missing)
        self.input_rate_hz = self._source.info.sample_rate_hz
        self.resampler: Resampler | None = None
        self._watch: FirstSamples | None = None
        self._position = 0
        breaks = {
            b.span.start for a, b in pairwise(self.segments) if a.calibration != b.calibration
        }
        try:
            self.info = self._selected(self._source.info)
            self.input_span = self.span
            if bank is not None:
                self._check_fit(info_for(bank), stop)
                if not options.any_center:
                    self._check_center(bank, options.center_hz is not None)
            if bank is not None and not options.as_recorded:
                self.resampler, self._watch = self._resample(bank), self._watch_for(bank, options)
            self.screen = None if options.any_center else self._make_screen(bank)
        except RtbeamError:
            self._source.close()
            raise
        self._clock = Clock(self.input_rate_hz, self.info.center_hz)
        blocks = self._clock.mend(self._source.blocks())
        if picked:
            # An engine may add a beam, which is no loss to one who has picked others.
            is_array = bank is not None or not self.info.looks_deg
            blocks = _picking(blocks, picked, self._source if is_array else None)
        if self.resampler:
            blocks = self.resampler.resampled(blocks, breaks)
        if self.screen:
            blocks = self.screen.screened(blocks)
        self._blocks: Iterator[Block] | None = (
            blocks if options.integers else map(in_floats, blocks)
        )

    def __repr__(self) -> str:
        return f"<Feed from {self.address:.200}: {self.info}>"

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Block:
        if self._blocks is None:
            raise RtbeamError(f"The source {self.address} is closed.")
        block = next(self._blocks, None)
        if self._watch and self._watch.wanted:
            self._show_to_watch(self._watch, block)
        if block is None and self._source.failure:
            raise RtbeamError(self._source.failure)
        # A long gap takes long to fill, and the source is not asked meanwhile.
        if block is None or (block.gaps and self._stop.is_set() and not self.info.live):
            raise StopIteration
        self._position = block.stop
        return block

    @property
    def span(self) -> range | None:
        """The samples of a recording that has no breaks. Of any other source, it is None."""
        if self.info.length is None:
            return None
        first = self.segments[0].span.start if self.segments else 0
        return range(first, first + self.info.length)

    @property
    def centers_hz(self) -> list[float]:
        """Each centre of a recording's data, in order; of a stream, the first."""
        data = (segment.center_hz for segment in self.segments if not segment.calibration)
        centers_hz = dict.fromkeys(data) or [self.info.center_hz]
        return [each for each in centers_hz if each is not None]

    @property
    def lag_s(self) -> float:
        """How far a run trails its live source. Otherwise it is not measured, and is 0."""
        return self._source.lag_s if isinstance(self._source, LagLimiter) else 0.0

    @property
    def losses(self) -> Counter[str]:
        """What has gone wrong so far, by cause. Any thread may ask."""
        return total_losses(
            part.losses for part in (self._source, self._clock, self.resampler, self.screen) if part
        )

    def share_read(self) -> float | None:
        """Return how much of a recording has been read, from 0 to 1; of a stream, None."""
        spans = [segment.span for segment in self.segments] or [self.span or range(0)]
        if not (length := sum(map(len, spans))):
            return None
        return sum(len(span[: max(self._position - span.start, 0)]) for span in spans) / length

    def examine_channels(self) -> None:
        """Read only as far as the warning of silent or copied channels needs."""
        while self._watch and self._watch.wanted:
            if next(self, None) is None:
                break

    def close(self) -> None:
        """Let go of the file, socket or device."""
        if self._blocks is not None:
            self._blocks = None
            self._source.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _show_to_watch(self, watch: FirstSamples, block: Block | None) -> None:
        """A calibration signal may well be the same on every channel."""
        if block is None:
            watch.end()
        elif not any(block.start in span for span in self._calibration_spans):
            watch.see(block.samples)

    @cached_property
    def _calibration_spans(self) -> list[range]:
        return [segment.span for segment in self.segments if segment.calibration]

    def _selected(self, info: StreamInfo) -> StreamInfo:
        for channel, uses in Counter(self.inputs).items():
            if channel >= info.channels:
                raise RtbeamError(
                    f"{option('channels')} asks for channel {channel}, but {self.address} has "
                    f"{info.channels}, counted from 0 to {info.channels - 1}. Where a source "
                    f"does not state how many it has, give {option('input_channels')}."
                )
            if uses > 1:
                raise RtbeamError(
                    f"{option('channels')} lists channel {channel} twice. List each once."
                )
        looks_deg = tuple(info.looks_deg[n] for n in self.inputs) if info.looks_deg else ()
        return replace(info, channels=len(self.inputs), looks_deg=looks_deg)

    def _check_fit(self, wanted: StreamInfo, stop: threading.Event) -> None:
        name, info = self.address, self.info
        if info.channels != wanted.channels:
            fault = f"{name} has {info.channels} channels, but the bank is for {wanted.channels}."
            if info.channels < wanted.channels:
                raise RtbeamError(f"{fault} Use a bank designed for this array.")
            raise RtbeamError(
                f"{fault}{describe_levels(self._source, stop)} Give the array's {wanted.channels} "
                f"with {option('channels')}, in the elements' order and counted from 0."
            )
        if info.is_complex != wanted.is_complex:
            raise RtbeamError(
                f"{name} holds complex samples, but the bank is for real ones. "
                "Design it with center_hz."
                if info.is_complex
                else f"{name} holds real samples, but the bank is for complex baseband. "
                "Give two channels of a sound file, I and Q, for each element; or design it "
                "without center_hz."
            )

    def _resample(self, bank: Bank) -> Resampler | None:
        """Put `info` and `segments` on the bank's clock, if they are on another."""
        rate_hz = bank.band.sample_rate_hz
        if math.isclose(self.input_rate_hz, rate_hz, rel_tol=_RATE_TOLERANCE):
            return None
        announce_resampling(self.address, self.input_rate_hz, bank.band)
        resampler = Resampler(self.input_rate_hz, rate_hz)
        length = None if self.input_span is None else len(resampler.span(self.input_span))
        self.info = replace(self.info, sample_rate_hz=rate_hz, length=length)
        self.segments = [each._replace(span=resampler.span(each.span)) for each in self.segments]
        return resampler

    def _watch_for(self, bank: Bank, options: SourceOptions) -> FirstSamples:
        advice = "`rtbeam check` tells more."
        if options.channels is not None:
            advice = f"{option('channels')} counts from 0. {advice}"
        ignored = (*self.missing, *options.masked)
        return watch_channels(bank.array, self.address, self.inputs, ignored, advice)

    def _check_center(self, bank: Bank, is_given: bool) -> None:
        """Refuse a stream that begins at a centre with no beams, or a recording with no other."""
        from rtbeam.bank.centers import served_words, serves

        if not self.centers_hz or any(serves(bank, each) for each in self.centers_hz):
            return
        found_hz = self.centers_hz[0]
        relabel = "" if is_given else f" If the source is mislabelled, give {option('center_hz')}."
        raise RtbeamError(
            f"{self.address} has a centre frequency of {found_hz:.10g} Hz, but the bank is for "
            f"{served_words(bank)}. Design it with center_hz = {found_hz:.10g}, or with a "
            f"tuning_hz that holds that.{relabel}"
        )

    def _make_screen(self, bank: Bank | None) -> Screen:
        marked = self._calibration_spans
        if marked and len(marked) == len(self.segments):
            raise RtbeamError(ALL_CALIBRATION)
        screen = Screen(self.address, marked, self.info.center_hz)
        if bank is not None and bank.band.is_complex:
            from rtbeam.bank.centers import check_serves

            screen.follow(partial(check_serves, bank), bank.band.center_hz)
        return screen


def _open(address: str, options: SourceOptions) -> Source:
    if options.live and can_seek(address):
        raise RtbeamError(
            f"{address} is a recording, which can wait. Leave out {option('live')}, or send it "
            "as a live stream with `rtbeam play`."
        )
    source = make_source(address, options)
    source.info = replace(source.info, live=source.info.live or options.live)
    if source.info.live and options.max_lag_s is not None:
        return LagLimiter(source, options.max_lag_s, options.stop)
    if options.max_lag_s not in (None, MAX_LAG_S, math.inf) and not can_seek(address):
        log.info(
            "%s is lossless, and never skips. If it is a device, give %s.", address, option("live")
        )
    return source


def _picking(
    blocks: Iterator[Block], inputs: tuple[int, ...], array: Source | None
) -> Iterator[Block]:
    """array: the source, if its number of channels should never change."""
    in_order, columns = inputs == tuple(range(len(inputs))), list(inputs)
    for block in blocks:
        if array and (extra := block.samples.shape[1] - array.info.channels) > 0:
            if "added_channel_samples" not in array.losses:
                log.warning(
                    "The input grew from %d to %d channels. The new ones are left out and counted.",
                    *(array.info.channels, block.samples.shape[1]),
                )
            array.losses["added_channel_samples"] += extra * len(block.samples)
        is_ready = in_order and block.samples.shape[1] == len(inputs)
        yield block if is_ready else replace(block, samples=block.samples.take(columns, axis=1))
