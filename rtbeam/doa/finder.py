"""Direction finding: from samples to the bearings of the sources in them."""

import warnings
from collections.abc import Iterable, Iterator
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.bank.bank import Bank
from rtbeam.bank.intake import ChannelOrder, Intake
from rtbeam.bank.interpolate import across_subbands
from rtbeam.doa.appraisal import Findings, locate
from rtbeam.doa.bearings import Bearings, PowerMap, relative_db
from rtbeam.doa.carriers import as_directions, locate_carriers, occupancy_of, pooled
from rtbeam.doa.manifold import Manifold
from rtbeam.doa.mirror import describe_ambiguity
from rtbeam.doa.panorama import Surveyor
from rtbeam.doa.residual import NO_SOURCES
from rtbeam.doa.search import METHODS, MOST_SOURCES, Estimate, Search
from rtbeam.doa.sizing import choose_frame, refine_frame, size_search
from rtbeam.doa.slowness import SlownessPlane
from rtbeam.errors import RtbeamError, RtbeamWarning, suggest
from rtbeam.model.calibration import Calibration, check_calibration
from rtbeam.model.compass import Compass
from rtbeam.model.dead import are_dead
from rtbeam.model.directions import as_look
from rtbeam.model.suspects import watch_channels
from rtbeam.model.types import Samples
from rtbeam.spectral.covariance import CovarianceAccumulator
from rtbeam.spectral.stft import LONGEST_FRAME, SHORTEST_FRAME
from rtbeam.spectral.tuning import analysis_band
from rtbeam.spectral.windows import Window, Windows
from rtbeam.wording import option

# A recording is transformed this many numbers at a time, which bounds memory.
_BLOCK_NUMBERS = 1 << 20
# One that is shorter than this many frames may be better served by shorter ones.
_SHORT_FRAMES = 32

_MOST_CARRIERS = 1000

# Within a window, a source that turns this fast is still one source. Allowing it to
# wander further than the limit would hide its neighbours.
_BRISK_DEG_S = 15.0
_WIDEST_WANDER_DEG = 3.0


class DirectionFinder:
    """Finds sources within the span of a bank's looks.

    method: "auto", "votes", "likelihood", "srp-phat", "capon" or "music".
    sources: how many there are; None to estimate it.
    band_hz: (low, high) true frequencies to use, in place of the bank's band.
    calibration: channel errors to divide out.
    modes: run "music" on the modes of the bank's phase-mode or beamspace transform.
    frame_samples: the STFT's length; chosen from the array and the band if left out.
    quick: keep up with a live stream: use fewer bins, count at most four sources, start each
        search from the one before, and give no uncertainties, aliases or warnings.
    channel_order: as for `Beamformer`.
    carriers: give a source for each signal in the band, with its frequency and its bandwidth.
    speeds_m_s: (low, high) also search each wave's speed across the array, in place of the bank's.
    center_hz: where complex samples were tuned, if not to the bank's centre.
    compass, heading_deg: as for `Beamformer`; each source then has a `bearing_deg` too.
    """

    def __init__(
        self,
        bank: Bank,
        method: str = "auto",
        *,
        sources: int | None = None,
        band_hz: tuple[float, float] | None = None,
        calibration: Calibration | None = None,
        modes: bool = False,
        frame_samples: int | None = None,
        quick: bool = False,
        channel_order: ChannelOrder | None = None,
        carriers: bool = False,
        speeds_m_s: tuple[float, float] | None = None,
        center_hz: float | None = None,
        compass: bool = False,
        heading_deg: float | None = None,
    ) -> None:
        self._compass = Compass.chosen(compass, heading_deg)
        self._intake = Intake(bank, channel_order)
        self._bank, self._calibration, self._quick = bank, calibration, quick
        self._method, self._count, self._modes = method, sources, modes
        self.band, self._carriers = analysis_band(bank, center_hz, band_hz), carriers
        self._parts_band = carriers or (method == "auto" and self.band.is_complex and not quick)
        self._stated_frame, self._sized_frame = frame_samples, 0
        self._warned_of: set[str] = set()
        self._plane = None
        if speeds_m_s is not None:
            self._plane = SlownessPlane(bank, speeds_m_s, self.band.high_hz)
        self._check_settings()
        self._size(None)

    def __repr__(self) -> str:
        return f"<DirectionFinder: {self._method}, {self.band}, {self.grid.looks}>"

    @property
    def ambiguity(self) -> str | None:
        """In plain words, what the array's geometry cannot tell apart; None if nothing."""
        return None if self._plane else describe_ambiguity(self._bank.array, self.grid.axes)

    def find(self, samples: ArrayLike) -> Bearings:
        """Return one answer for a (time, channel) recording."""
        return self.find_in_blocks(self._split(self._checked(samples)))

    def over_time(
        self, samples: ArrayLike, every_s: float, window_s: float | None = None
    ) -> Iterator[Bearings]:
        """Yield an answer each `every_s` of a (time, channel) recording, from the last `window_s`.

        By default the window is as long as the interval.
        """
        checked = self._checked(samples)
        windows = self.windows(every_s, window_s)
        for block in self._split(checked):
            yield from map(self.find_in_window, windows.push(block))

    def find_in_blocks(self, blocks: Iterable[Samples]) -> Bearings:
        """Return one answer for consecutive blocks in element order, in bounded memory."""
        self.begin()
        for block in blocks:
            self.take(block)
        return self.answer()

    def begin(self) -> None:
        """Start on a recording whose blocks are to be given to `take`."""
        self._size(None)
        self.stft.reset()
        self._warned_of.clear()
        self._frames, self._length = self._accumulator(), 0
        self._opening: list[Samples] = []

    def take(self, block: Samples) -> None:
        """Add the next block of the recording, in element order."""
        self._length += len(block)
        self._frames.add(self.stft.push(block))
        if self._length < _SHORT_FRAMES * self.stft.frame_samples:
            self._opening.append(block)

    def answer(self) -> Bearings:
        """Return one answer for all that was taken."""
        frames, length = self._frames, self._length
        if length and length == sum(map(len, self._opening)) and self._size(length):
            frames = self._accumulator()
            frames.add(self.stft.push(np.concatenate(self._opening)))
        if length < self.stft.span_samples:
            raise RtbeamError(
                f"The input has {length:,} samples, and finding directions with this array "
                f"needs at least {self.stft.span_samples:,}."
            )
        return self._conclude(frames, length / 2 / self.band.sample_rate_hz)

    def windows(self, every_s: float, window_s: float | None = None) -> Windows:
        """Return what cuts a stream into the windows that `find_in_window` takes."""
        rate_hz = self.band.sample_rate_hz
        window_s = every_s if window_s is None else window_s
        if not (0 < every_s < np.inf and 0 < window_s < np.inf):
            raise RtbeamError("The interval and the window must be positive numbers of seconds.")
        self._size(max(round(window_s * rate_hz), 1))
        self._warned_of.clear()
        return Windows(self.stft, every_s * rate_hz, window_s * rate_hz)

    def find_in_window(
        self, window: Window, masked: Iterable[int] = (), turn_deg: float = 0.0
    ) -> Bearings:
        """Return the answer for one window of a stream, without the masked channels.

        turn_deg: how far, rms, the array turned within it. That spreads each source as much.
        """
        frames = self._accumulator()
        for spectra in window.spectra:
            frames.add(spectra)
        window_s = frames.count * self.stft.hop_samples / self.band.sample_rate_hz
        frames.wander_deg = min(_BRISK_DEG_S * window_s / 12**0.5, _WIDEST_WANDER_DEG) + turn_deg
        return self._conclude(frames, window.time_s, masked)

    def _check_settings(self) -> None:
        channels, frame = self._bank.array.channels, self._stated_frame
        if self._method not in METHODS:
            raise RtbeamError(f"Unknown method {self._method!r}. {suggest(self._method, METHODS)}")
        if self._modes and (self._method != "music" or self._bank.transform is None):
            raise RtbeamError(
                "Searching through modes needs the music method, and a bank with a transform: "
                'one designed with method = "phase-mode" or "beamspace".'
            )
        is_retuned = (
            abs(self.band.carrier_hz - self._bank.band.carrier_hz) > 1e-4 * self.band.high_hz
        )
        if self._modes and (self._plane or is_retuned):
            raise RtbeamError(
                f"Modes hold only at the bank's speed and centre. Leave out {option('modes')}."
            )
        if self._carriers and (self._modes or self._quick):
            raise RtbeamError(
                f"{option('carriers', True)} cannot search through modes, nor be quick enough "
                f"for tracks. For answers over time, give {option('every_s')}."
            )
        most = channels - 1 if self._method in ("music", "likelihood") else 4 * MOST_SOURCES
        most = _MOST_CARRIERS if self._carriers else max(most, channels - 1)
        if self._count is not None and not 1 <= self._count <= most:
            raise RtbeamError(
                f"The {self._method} method finds 1 to {most} sources "
                f"with {channels} channels, not {self._count}."
            )
        if frame is not None and (frame % 2 or not SHORTEST_FRAME <= frame <= LONGEST_FRAME):
            raise RtbeamError(
                f"A frame must be an even number of samples from {SHORTEST_FRAME} "
                f"to {LONGEST_FRAME:,}, not {frame:,}."
            )
        check_calibration(self._calibration, channels, self.band)

    def _size(self, length: int | None) -> bool:
        """Choose the frame and the grid for so many samples, and say if those have changed."""
        array, looks, calibration = self._bank.array, self._bank.look_grid, self._calibration
        if self._plane:
            array, looks = self._plane.array, self._plane.looks
        frame = choose_frame(array, self.band, length, self._quick)
        if self._parts_band:
            frame = refine_frame(frame, array, self.band, length, self._carriers)
        # A short window is still good for the fast waves, whose transit is short too.
        while self._plane and length and frame > max(length / 2, SHORTEST_FRAME):
            frame //= 2
        frame = self._stated_frame or frame
        if frame == self._sized_frame:
            return False
        self._sized_frame = frame
        self.grid, self.stft = size_search(
            array,
            self.band,
            looks,
            frame,
            calibration,
            self._quick,
            flat=self._modes,
            carriers=self._carriers,
        )
        self._search: Search | None = None
        return True

    def _checked(self, samples: ArrayLike) -> Samples:
        checked = self._intake(samples)
        watch = watch_channels(self._bank.array, "the samples", self._intake.columns)
        watch.see(checked)
        watch.end()
        return checked

    def _split(self, samples: Samples) -> Iterator[Samples]:
        step = max(_BLOCK_NUMBERS // samples.shape[1], 8 * self.stft.frame_samples)
        return (samples[first : first + step] for first in range(0, len(samples), step))

    def _accumulator(self) -> CovarianceAccumulator:
        bins, channels = len(self.stft.frequencies_hz), self._bank.array.channels
        keeps_frames = not self._carriers or self._method not in ("auto", "likelihood")
        return CovarianceAccumulator(bins, channels, self._method == "srp-phat", keeps_frames)

    def _conclude(
        self, frames: CovarianceAccumulator, time_s: float, masked: Iterable[int] = ()
    ) -> Bearings:
        power = frames.channel_power
        working = ~are_dead(self._bank.array, power) & (power > 0)
        working[list(masked)] = False
        grid, plane = self.grid, self._plane
        found = Findings(
            [], [], Estimate(self._method, NO_SOURCES, lambda: np.zeros(len(grid.places)))
        )
        if working.sum() > 1:
            found = self._locate(self._search_with(working), frames)
        sources = sorted(found.sources, key=lambda source: -source.power_db)[: self._count]
        found = found._replace(sources=sources)
        if plane:
            found = plane.translate(found, self.stft.frame_samples / self.band.sample_rate_hz)
        messages = tuple(doubt.worded(self._compass) for doubt in found.doubts)
        for doubt, message in zip(found.doubts, messages, strict=True):
            if doubt.kind not in self._warned_of:
                self._warned_of.add(doubt.kind)
                warnings.warn(message, RtbeamWarning, stacklevel=5)

        def draw() -> PowerMap:
            power_db = relative_db(grid.spread(found.estimate.map()))
            speeds_m_s = plane.speed_m_s(grid.elevations_deg) if plane else None
            return PowerMap(grid.azimuths_deg, grid.elevations_deg, power_db, speeds_m_s)

        found_deg, method = found.estimate.found_deg, found.estimate.method
        beyond = () if plane else tuple(map(as_look, found_deg[~grid.holds(found_deg)]))
        survey = None
        if self._quick and not plane and working.sum() > 1:
            histogram = found.estimate.map if method == "votes" else None
            survey = cache(partial(self._surveyor.draw, frames, histogram, len(found_deg) > 0))
        answer = Bearings(
            tuple(found.sources), method, time_s, draw, messages, beyond=beyond, _survey=survey
        )
        return answer.oriented(self._compass.heading_deg) if self._compass else answer

    def _locate(self, search: Search, frames: CovarianceAccumulator) -> Findings:
        """Fit the whole band at once, unless it holds separate carriers, which raise ghosts."""
        manifold, method, goals = search.manifold, self._method, self._bank.goals
        if not self._parts_band:
            return locate(search, frames, method, self._count, None if self._quick else goals)
        occupancy = occupancy_of(manifold, frames)
        if self._carriers:
            return locate_carriers(manifold, frames, occupancy, method, goals)
        if occupancy.is_sparse:
            found = locate_carriers(manifold, frames, occupancy, method, goals)
            directions = as_directions(found, self._count, int(manifold.working.sum()))
            if len(found.sources) > 1 and len(directions.sources) >= (self._count or 0):
                return directions
        coarse, heard = pooled(manifold, frames, slice(0, len(manifold.frequencies_hz)))
        search = search if coarse is manifold else Search(coarse)
        return locate(search, heard, method, self._count, goals)

    def _search_with(self, working: NDArray[np.bool_]) -> Search:
        if self._search is None or (self._search.manifold.working != working).any():
            frequencies_hz = self.stft.frequencies_hz
            bin_hz = self.band.sample_rate_hz / self.stft.frame_samples
            modal = None
            if self._modes:
                assert self._bank.transform is not None
                centers_hz, known = self._bank.frequencies_hz, self._bank.transform
                transform = across_subbands(centers_hz, known, frequencies_hz) * working
                modal = Manifold(self.grid, frequencies_hz, bin_hz, working, transform)
            self._search = Search(
                Manifold(self.grid, frequencies_hz, bin_hz, working), modal, self._quick
            )
            self._surveyor = Surveyor(self._bank, self._search.manifold)
        return self._search
