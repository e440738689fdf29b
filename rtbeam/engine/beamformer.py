"""The engine's public face."""

import numbers
import warnings
from collections.abc import Iterable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.bank.bank import Bank
from rtbeam.engine import changes
from rtbeam.engine.accuracy import choose_taps, fit_error_db, shaping_for
from rtbeam.engine.convolver import Convolver
from rtbeam.engine.fft import PLANNERS
from rtbeam.engine.fit import weights_of
from rtbeam.engine.frames import Framing
from rtbeam.engine.intake import take_in
from rtbeam.engine.targets import Adaptation, ChannelErrors, Mode, Output
from rtbeam.engine.timeline import Change, Setting, Timeline
from rtbeam.errors import RtbeamError, RtbeamWarning, suggest
from rtbeam.limits import MAX_BEAMS, MAX_FILTER_BYTES, MAX_TAPS, check_limit
from rtbeam.model.directions import Look, LookLike, as_look
from rtbeam.model.types import Complexes, Samples

_FADE_S = 0.01
_FADE_SAMPLES = (64, 4096)
_POOR_FIT_DB = -26.0
_LAST_SAMPLE = 2**63 - 1


class Beamformer:
    """Forms beams from a stream of samples, and steers them while it runs.

    Output sample n is the wave at the phase centre at input sample n. Beam k is column k.
    One thread calls `process`, `flush` and `reset`; any thread may make changes. Each change
    cross-fades from sample `at`, or from the first that has not been given out yet, and returns
    the sample at which it starts.

    looks: an azimuth, or an (azimuth, elevation) pair, for each beam; None keeps a column free.
    taps: the filters' length; by default the shortest that realises the bank accurately.
    modes: add the bank's mode signals, −H to H, as columns after the beams.
    nulls, masked: as `add_null` and `mask`, from the first sample.
    calibration: channel errors to divide out.
    fade_samples: from 64 to 4,096; by default, 10 ms.
    prefer: "latency" gives out every sample as soon as it can be known, for more work.
    fft: "scipy" keeps FFTW, and so its licence, out of the process.
    """

    def __init__(
        self,
        bank: Bank,
        looks: Iterable[LookLike | None] = (),
        taps: int | None = None,
        *,
        modes: bool = False,
        nulls: Iterable[LookLike] = (),
        masked: Iterable[int] = (),
        calibration: ChannelErrors | None = None,
        fade_samples: int | None = None,
        prefer: Literal["throughput", "latency"] = "throughput",
        threads: int = 1,
        fft: Literal["fftw", "scipy"] = "fftw",
    ) -> None:
        outputs = _first_outputs(bank, looks, modes)
        _check_choice("prefer", prefer, ("throughput", "latency"))
        _check_choice("fft", fft, PLANNERS)
        if calibration is not None and calibration.channels != bank.channels:
            raise RtbeamError(
                f"The calibration has {calibration.channels} channels and the bank has "
                f"{bank.channels}. Use a calibration made for this array."
            )
        if taps is None:
            taps = choose_taps(bank, calibration, modes)
        if fade_samples is None:
            fade_samples = int(np.clip(_FADE_S * bank.band.sample_rate_hz, *_FADE_SAMPLES))
        self.taps = _whole("taps", taps, 1, MAX_TAPS)
        self.fade_samples = _whole("fade_samples", fade_samples, *_FADE_SAMPLES)
        threads = _whole("threads", threads, 1, 256)
        self._eager = prefer == "latency"
        self._framing = Framing.chosen(bank.channels, self.taps, bank.band.is_complex, self._eager)
        self._check_size(len(outputs))

        shaping = shaping_for(bank, self.taps, calibration)
        self.delay_samples = shaping.fit.delay
        self.error_db = fit_error_db(shaping, modes)
        self.non_finite_samples = 0
        self._warn_of_poor_fit(self.error_db)
        setting = Setting(outputs, shaping)
        for direction in nulls:
            setting = changes.add_null(setting, as_look(direction))
        for channel in masked:
            setting = changes.mask(setting, channel, masked=True)
        filters = tuple(setting.shaping.filters(*column) for column in enumerate(outputs))
        self._convolver = Convolver(
            self._framing,
            filters,
            delay=self.delay_samples,
            fade_samples=self.fade_samples,
            planner=PLANNERS[fft],
            eager=self._eager,
            threads=threads,
        )
        self._timeline = Timeline(self._convolver, setting, filters)
        self.process(np.zeros((0, bank.channels), dtype=self._framing.dtype))

    def process(self, block: ArrayLike) -> Samples:
        """Take (time, channel) samples; return the (time, beam) samples that are now ready.

        A NaN or an infinity is read as zero, and counted in `non_finite_samples`.
        """
        samples, replaced = take_in(block, self._framing)
        self.non_finite_samples += replaced
        return self._convolver.process(samples)

    def flush(self) -> Samples:
        """Return the tail, which makes the output as long as the input."""
        return self._convolver.flush()

    def reset(self, start: int = 0) -> None:
        """Drop the samples held, and number the next input sample `start`.

        If that turns the clock back, the changes that were waiting take effect at once.
        """
        self._timeline.restart(_whole("start", start, 0, _LAST_SAMPLE))

    def steer(self, beam: int, look: LookLike, at: int | None = None) -> int:
        return self._apply(partial(changes.steer, beam=beam, look=look), at)

    def add_beam(self, look: LookLike, at: int | None = None) -> tuple[int, int]:
        """Start a beam in the first free column, or a new one. Return it, and its first sample."""
        with self._timeline.lock:
            beam = self.free_column
            self._check_size(beam + 1)
            return beam, self._apply(partial(changes.add_beam, beam=beam, look=look), at)

    def remove_beam(self, beam: int, at: int | None = None) -> int:
        """Fade a beam to silence. Its column stays, so that the others keep their numbers."""
        return self._apply(partial(changes.remove_beam, beam=beam), at)

    def add_null(self, direction: LookLike, at: int | None = None) -> int:
        """Make every beam deaf to a direction."""
        return self._apply(partial(changes.add_null, direction=as_look(direction)), at)

    def remove_null(self, direction: LookLike, at: int | None = None) -> int:
        return self._apply(partial(changes.remove_null, direction=as_look(direction)), at)

    def mask(self, channel: int, at: int | None = None) -> int:
        """Carry on without a channel, at unit gain."""
        return self._apply(partial(changes.mask, channel=channel, masked=True), at)

    def unmask(self, channel: int, at: int | None = None) -> int:
        return self._apply(partial(changes.mask, channel=channel, masked=False), at)

    def swap_bank(self, bank: Bank, at: int | None = None) -> int:
        """Change to another bank for the same stream. It is fitted to the present taps."""
        start = self._apply(partial(changes.swap_bank, bank=bank), at)
        calibration = self._timeline.now.setting.shaping.calibration
        self.error_db = fit_error_db(shaping_for(bank, self.taps, calibration))
        self._warn_of_poor_fit(self.error_db)
        return start

    def adapt(self, adaptation: Adaptation | None, at: int | None = None) -> int:
        """Pass each beam's designed weights through `adaptation`, now and after later changes."""
        return self._apply(partial(changes.adapt, adaptation=adaptation), at)

    @property
    def position(self) -> int:
        """The index of the next output sample."""
        return self._convolver.position

    @property
    def latency_samples(self) -> int:
        """The most by which the output trails the input: the delay, and the wait for a frame."""
        framing = self._framing
        return self.delay_samples + (0 if self._eager else framing.span - framing.taps)

    @property
    def frame_samples(self) -> int:
        """How many output samples one transform gives."""
        return self._framing.stride

    @property
    def bank(self) -> Bank:
        return self._timeline.now.setting.shaping.bank

    @property
    def looks(self) -> tuple[Look | None, ...]:
        """Where each column points now; None for a mode signal or a removed beam."""
        outputs = self._timeline.now.setting.outputs
        return tuple(output if isinstance(output, Look) else None for output in outputs)

    @property
    def free_column(self) -> int:
        """The column that `add_beam` would take."""
        taken = {
            column
            for epoch in self._timeline.ahead
            for column, output in enumerate(epoch.setting.outputs)
            if output is not None
        }
        return min(set(range(len(taken) + 1)) - taken)

    @property
    def nulls(self) -> tuple[Look, ...]:
        """The nulls added while running. The bank's own are in `bank.nulls`."""
        return self._timeline.now.setting.shaping.nulls

    @property
    def masked(self) -> tuple[int, ...]:
        return tuple(sorted(self._timeline.now.setting.shaping.masked))

    def filters(self, beam: int) -> Samples:
        """Return a column's (taps, channels) FIR filters, which delay by `delay_samples`."""
        every = self._timeline.now.filters
        return every[_whole("beam", beam, 0, len(every) - 1)].copy()

    def pattern(self, beam: int, frequencies_hz: ArrayLike, directions_deg: ArrayLike) -> Complexes:
        """Return the (frequencies, directions) response that a column's filters realise."""
        shaping = self._timeline.now.setting.shaping
        frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        gains = weights_of(self.filters(beam), shaping.bank.band, frequencies).conj()
        if shaping.calibration is not None:
            gains *= shaping.calibration.response(frequencies)
        steering = shaping.bank.array.response(frequencies, directions_deg)
        return np.einsum("fc,f...c->f...", gains, steering)

    def _apply(self, change: Change, at: int | None) -> int:
        return self._timeline.apply(change, 0 if at is None else _whole("at", at, 0, _LAST_SAMPLE))

    def _check_size(self, outputs: int) -> None:
        check_limit("beams", outputs, MAX_BEAMS)
        if (size := outputs * self._framing.weight_bytes) > MAX_FILTER_BYTES:
            raise RtbeamError(
                f"{outputs} beams of {self.taps} taps need {size / 2**30:.0f} GiB of weights, over "
                f"the limit of {MAX_FILTER_BYTES >> 30} GiB. Spread the beams over several engines."
            )

    def _warn_of_poor_fit(self, error_db: float) -> None:
        if error_db > _POOR_FIT_DB:
            warnings.warn(
                f"Filters of {self.taps} taps follow the bank's weights only to {error_db:.0f} dB, "
                "so the beams will differ from the design. More taps would follow them better.",
                RtbeamWarning,
                stacklevel=3,
            )


def _first_outputs(bank: Bank, looks: Iterable[LookLike | None], modes: bool) -> tuple[Output, ...]:
    if not isinstance(bank, Bank):
        raise RtbeamError(f"Expected a bank, not {bank!r}. Open one with rtbeam.load_bank(path).")
    if isinstance(looks, numbers.Real | str):
        raise RtbeamError(f"looks is a list with one look for each beam, such as [{looks!r}].")
    outputs: list[Output] = [None if look is None else bank.look_grid.check(look) for look in looks]
    if modes:
        if bank.transform is None:
            raise RtbeamError(
                f"A {bank.method} bank has no mode signals; phase-mode and beamspace banks do."
            )
        outputs += [Mode(row) for row in range(bank.transform.shape[1])]
    if not outputs:
        raise RtbeamError(f"Give at least one look. The bank covers {bank.look_grid}.")
    return tuple(outputs)


def _check_choice(name: str, value: str, known: Iterable[str]) -> None:
    if value not in known:
        raise RtbeamError(f"{name} cannot be {value!r}. {suggest(str(value), known)}")


def _whole(name: str, value: float, lowest: int, highest: int) -> int:
    is_whole = changes.is_whole(value) or (isinstance(value, float) and value.is_integer())
    if not (is_whole and lowest <= value <= highest):
        span = f"{lowest} or more" if highest == _LAST_SAMPLE else f"from {lowest} to {highest:,}"
        raise RtbeamError(f"{name} must be a whole number, {span}, not {value!r}.")
    return int(value)
