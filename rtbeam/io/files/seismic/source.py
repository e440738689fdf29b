"""The traces of an array as one recording, with a channel for each station."""

import logging
import statistics
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rtbeam.bank.stations import Station
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Source
from rtbeam.io.clock import overlap, within
from rtbeam.io.files.labels import Labels
from rtbeam.io.files.recording import Recording, RecordingSource, Segment, warn
from rtbeam.io.files.seismic.choosing import choose_channels, is_at
from rtbeam.io.files.seismic.gains import equalising_gains
from rtbeam.io.files.seismic.matching import Match, match_traces, stations_of
from rtbeam.io.files.seismic.traces import Trace
from rtbeam.io.files.seismic.waveform import Waveform
from rtbeam.io.files.split import merge_spans
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import if_set
from rtbeam.model.types import Samples
from rtbeam.wording import listed

log = logging.getLogger(__name__)

# A data centre cuts each station at the edge of a record, so their ends are ragged by about
# this much. A station that lacks more, or more than this share of the whole, has a gap there.
_RAGGED_NS, _RAGGED_SHARE = 60 * 10**9, 0.25
# Beyond one for each station, so that a block may span several chunks of a multiplexed file.
_SPARE_CHUNKS = 8


def open_traces(name: str, files: Sequence[Sequence[Trace]], options: SourceOptions) -> Source:
    """Stream the traces of some files in the order of `options.stations`, or else of their own."""
    if not (traces := [trace for each in files for trace in each]):
        raise RtbeamError(f"{name} holds no samples.")
    stations = options.stations or stations_of(files)
    chosen, rate_hz = choose_channels(name, match_traces(name, traces, stations), options)
    recording = StationRecording(name, stations, chosen, rate_hz)
    source = RecordingSource(recording, options)
    source.missing, source.losses = recording.missing_from(source.excerpt), recording.losses
    if options.assumed and not options.stations:
        log.info("The array names no stations, so check that order, or give it as StationXML.")
    return source


class StationRecording(Recording):
    """Each station's traces on one clock. A station that has none is a channel of zeros."""

    def __init__(
        self, name: str, stations: Sequence[Station], chosen: dict[int, list[Match]], rate_hz: float
    ) -> None:
        self._names = [station.name for station in stations]
        start_ns, stop_ns = _common_time(list(chosen.values()), rate_hz)
        super().__init__(name, len(stations), False, round((stop_ns - start_ns) * 1e-9 * rate_hz))
        self.labels, self.start_ns = Labels(rate_hz), start_ns
        self.losses: Counter[str] = Counter()
        log.info("Channel order: %s.", listed((own[0].trace.codes for own in chosen.values()), 64))
        gain = equalising_gains([match for own in chosen.values() for match in own])
        self._decode = decode = lru_cache(len(chosen) + _SPARE_CHUNKS)(lambda chunk: chunk())
        self._waveforms = {
            element: Waveform(
                ((match.trace, gain(match.epoch)) for match in own),
                start_ns,
                rate_hz,
                lambda trace: decode(trace.chunk)[trace.place],
            )
            for element, own in chosen.items()
        }
        self._tell_changes({n for n, own in chosen.items() if not is_at(own[0], rate_hz)})

    def segments(self) -> list[Segment]:
        spans = merge_spans(span for each in self._waveforms.values() for span in each.spans)
        epoch_ns = if_set(self.start_ns)
        return [Segment(span, epoch_ns=epoch_ns) for span in within(spans, range(self.length))]

    def read(self, first: int, count: int) -> Samples:
        span, samples = range(first, first + count), np.zeros((count, self.channels), np.float32)
        for element, waveform in self._waveforms.items():
            with np.errstate(over="ignore", invalid="ignore"):  # Counted where they are used.
                samples[:, element] = waveform.read(span)
            if lacking := count - waveform.held(span):
                self.losses["bridged_station_samples"] += lacking
        return samples

    def close(self) -> None:
        self._decode.cache_clear()

    def missing_from(self, span: range) -> tuple[int, ...]:
        """Return the elements that have no trace in an excerpt, and say which have gaps in it."""
        if not (recorded := sum(len(overlap(each.span, span)) for each in self.segments())):
            return tuple(n for n in range(self.channels) if n not in self._waveforms)
        held = {element: each.held(span) for element, each in self._waveforms.items()}
        missing = tuple(n for n in range(self.channels) if not held.get(n))
        if missing:
            names = listed((f"{self._names[n]} (element {n})" for n in missing), 64)
            log.warning("Leaving out %s, for which there is no trace to use.", names)
        if gaps := [
            f"{self._names[n]} lacks {recorded - count:,}"
            for n, count in held.items()
            if 0 < count < recorded
        ]:
            warn(
                f"Of {recorded:,} samples, {listed(gaps)}. A straight line bridges each gap, "
                "and a beam is weaker there by that station's share."
            )
        return missing

    def _tell_changes(self, resampled: set[int]) -> None:
        waveforms = self._waveforms.items()
        shifted = {n for n, each in waveforms if each.is_interpolated} - resampled
        overlapped = {n for n, each in waveforms if each.overlapped}
        for elements, message in (
            (resampled, "Resampling %s to the array's rate."),
            (shifted, "Interpolating %s, sampled between the others' samples."),
            ({n for n, each in waveforms if each.offset}, "Taking a constant offset off %s."),
            (overlapped, "The traces of %s overlap; the earlier samples are kept."),
        ):
            if elements:
                log.info(message, listed(self._names[n] for n in sorted(elements)))


def _common_time(stations: Sequence[Sequence[Match]], rate_hz: float) -> tuple[int, int]:
    """Return when the array's recording starts and stops: while half of its stations run."""
    starts = [min(each.trace.start_ns for each in own) for own in stations]
    stops = [max(each.trace.stop_ns for each in own) for own in stations]
    first, last = statistics.median_low(starts), statistics.median_high(stops)
    ragged_ns = round(min(_RAGGED_NS, _RAGGED_SHARE * (last - first)))
    start_ns = max(each for each in starts if each <= first + ragged_ns)
    stop_ns = min(each for each in stops if each >= last - ragged_ns)
    # On the clock that most stations share, the fewest need interpolating.
    leads = [(start_ns - each) * 1e-9 * rate_hz for each in starts]
    phases = [round(100 * lead) % 100 for lead in leads]
    usual = phases.index(statistics.mode(phases))
    start_ns = starts[usual] + round(round(leads[usual]) * 1e9 / rate_hz)
    before_s, after_s = (max(ns, 0) / 1e9 for ns in (start_ns - min(starts), max(stops) - stop_ns))
    if max(before_s, after_s) * rate_hz >= 1:
        log.info(
            "The traces' ends differ. Leaving out up to %.4g s at the start and %.4g s at the end.",
            *(before_s, after_s),
        )
    return start_ns, stop_ns
