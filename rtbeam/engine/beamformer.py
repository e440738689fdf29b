"""The engine's public face."""

import numbers
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.bank.bank import Bank, require_bank
from rtbeam.bank.centers import at_center
from rtbeam.bank.filters import weights_of
from rtbeam.bank.intake import ChannelOrder, Intake
from rtbeam.engine import changes
from rtbeam.engine.convolver import Convolver
from rtbeam.engine.downconversion import Downconversion, finite_hz
from rtbeam.engine.fft import PLANNERS
from rtbeam.engine.null_depths import NullDepth, null_depths
from rtbeam.engine.preparation import Preparer
from rtbeam.engine.setting import Change, Setting, outputs_for
from rtbeam.engine.targets import Adaptation, Mode, Output, Reserved, Shaping
from rtbeam.engine.timeline import Present, Timeline
from rtbeam.engine.tuner import (
    FittedBank,
    OutputChoice,
    OutputStage,
    Tuner,
    check_size,
    fit_at,
    warn_after_retune,
)
from rtbeam.errors import RtbeamError, RtbeamWarning, check_choice
from rtbeam.limits import MAX_TAPS
from rtbeam.model.calibration import Calibration, check_calibration
from rtbeam.model.compass import (
    Compass,
    Direction,
    Swing,
    TrueLook,
    as_direction,
    coverage,
    covered,
    named,
    seen_from,
)
from rtbeam.model.counts import side_by_side
from rtbeam.model.directions import Look, LookLike
from rtbeam.model.types import Complexes, Samples
from rtbeam.wording import counted, listed, option

# A fade this long makes no click.
_FADE_S = 0.01
_FADE_SAMPLES = (64, 4096)
# An error of 5% in the weights shows in the sidelobes.
_POOR_FIT_DB = -26.0
_LAST_SAMPLE = 2**63 - 1


class Beamformer:
    """Forms beams from a stream of samples, and steers them while it runs.

    Output sample n is the wave at the phase centre at input sample n. Beam k is column k.
    One thread calls `process`, `flush` and `reset`; any thread may make changes. Each change
    cross-fades from sample `at`, or from the first that has not been given out yet, and returns
    the sample at which it starts. One that waits for its sample is a booking.

    looks: for each beam, an azimuth or (azimuth, elevation) in degrees; None keeps a column free.
    taps: the filters' length; by default the one that the bank was designed for.
    modes: add the bank's mode signals, −H to H, as columns after the beams.
    nulls, masked: as `add_null` and `mask`, from the first sample.
    calibration: channel errors to divide out.
    fade_samples: from 64 to 4,096; by default, 10 ms.
    prefer: "latency" gives out every sample as soon as it can be known, for more work.
    threads: share each block's work out; worth it for many beams and long blocks.
    fft: "scipy" keeps FFTW, and so its licence, out of the process.
    channel_order: for a bank with a channel map, whether blocks are in "device" or in "element"
        order. By default their width tells; where it cannot, they are taken in element order.
    exact_nulls: make added nulls exact, whatever noise that costs. By default they give up depth
        to keep the bank's least white-noise gain, or −10 dB.
    out_rate_hz: give the beams at this whole fraction of the input's rate. Output m is then at
        input sample m · `decimation`. `at` and `position` still count input samples.
    out_center_hz: give complex beams about this true frequency.
    speed_m_s: steer at a wave that crosses the array at this speed, in place of the bank's.
    center_hz: where complex samples are tuned at first, if not to the bank's own centre.
    compass: directions are bearings, clockwise from north, which hold as the array turns. Each
        method that takes a direction can say otherwise, and a result's `look` is always an azimuth.
    heading_deg: the bearing of the array's +x; 90 by default. It implies `compass`.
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
        calibration: Calibration | None = None,
        fade_samples: int | None = None,
        prefer: Literal["throughput", "latency"] = "throughput",
        threads: int = 1,
        fft: Literal["fftw", "scipy"] = "fftw",
        channel_order: ChannelOrder | None = None,
        exact_nulls: bool = False,
        out_rate_hz: float | None = None,
        out_center_hz: float | None = None,
        speed_m_s: float | None = None,
        center_hz: float | None = None,
        compass: bool = False,
        heading_deg: float | None = None,
    ) -> None:
        self.intake = Intake(bank, channel_order)
        lying = Compass.chosen(compass, heading_deg)
        self.compass = lying is not None
        aims = _first_aims(bank, looks, modes, lying)
        check_choice("prefer", prefer, ("throughput", "latency"))
        check_choice("fft", fft, PLANNERS)
        center_hz = None if center_hz is None else finite_hz("center_hz", center_hz)
        check_calibration(calibration, bank.channels, at_center(bank, center_hz).band)
        if fade_samples is None:
            fade_samples = int(np.clip(_FADE_S * bank.band.sample_rate_hz, *_FADE_SAMPLES))
        self.fade_samples = _whole("fade_samples", fade_samples, *_FADE_SAMPLES)
        self._threads, self._eager = _whole("threads", threads, 1, 256), prefer == "latency"
        if taps is not None:
            taps = _whole("taps", taps, 1, MAX_TAPS)

        fit = partial(fit_at, bank, calibration=calibration, speed_m_s=speed_m_s, modes=modes)
        fitted = fit(None, taps=taps)  # The length is chosen at the bank's own centre.
        self.taps, self.delay_samples = fitted.fit.taps, fitted.fit.delay
        if center_hz not in (None, bank.band.center_hz):
            fitted = fit(center_hz, taps=self.taps)
        choice = OutputChoice(out_rate_hz, out_center_hz, self._eager, PLANNERS[fft])
        tuner = Tuner(self.taps, calibration, speed_m_s, choice)
        stage = tuner.stage(fitted.bank, len(aims))
        self.out_rate_hz, self.decimation = stage.output.rate_hz, stage.output.factor
        self._warn_of_poor_fit(fitted)
        shaping = Shaping(fitted.bank, fitted.fit, fitted.interpolate, calibration)
        shaping = replace(shaping, exact_nulls=bool(exact_nulls), compass=lying)
        outputs = outputs_for(aims, shaping)
        bearings = {beam: aim for beam, aim in enumerate(aims) if isinstance(aim, TrueLook)}
        setting = Setting(outputs, shaping, fitted.error_db, bank, stage, tuner, bearings=bearings)
        first = [changes.add_null(setting, as_direction(each, self.compass)) for each in nulls]
        first += [changes.mask(setting, channel, masked=True) for channel in masked]
        setting = setting.after(first)
        setting.check()
        filters = tuple(setting.shaping.filters(*column) for column in enumerate(outputs))
        self._preparer = Preparer(bank.band.sample_rate_hz)
        self._timeline = Timeline(setting, filters, self._preparer)
        self._stage, self._convolver = self._make_convolver()
        self._is_complex = bank.band.is_complex
        self._replaced_before, self._has_doubted_calibration = 0, False
        _warn_of_shallow(self.null_depths(), setting)

    def __repr__(self) -> str:
        looks = listed(named(look, self.setting.compass) for look in self.looks if look)
        return (
            f"<Beamformer: {counted(self.bank.channels, 'element')} into "
            f"{counted(len(self.looks), 'column')}; looks {looks}; {self.taps} taps, "
            f"which follow the bank to {self.error_db:.0f} dB; at sample {self.position:,}>"
        )

    def process(self, block: ArrayLike) -> Samples:
        """Take (time, channel) samples; return the (time, beam) samples that are now ready.

        A NaN or an infinity is read as zero, and counted in `non_finite_samples`. Integers are
        not scaled. The beams are float32, or complex64 where there is an `out_center_hz`.
        """
        samples = self.intake.keeping_counts(block)
        if not ((flags := samples.flags).c_contiguous and flags.aligned):
            samples = side_by_side(samples)
        if not self._is_complex:
            return self._convolve(samples)
        parts = []
        while (room := self.samples_to_retune(len(samples))) < len(samples):
            self._follow_retune()
            parts += [self._convolve(samples[:room]), self.flush()]
            samples = samples[room:]
        self._follow_retune()
        beams = self._convolve(samples)
        if not parts:
            return beams
        # Another thread may have added a column meanwhile.
        parts = [np.pad(each, ((0, 0), (0, beams.shape[1] - each.shape[1]))) for each in parts]
        return np.concatenate([*parts, beams])

    def flush(self) -> Samples:
        """Return the (time, beam) tail, which makes the output as long as the input."""
        self._advance(self._convolver.owed)
        return self._convolver.flush()

    def reset(self, start: int = 0) -> None:
        """Drop the samples held, and number the next input sample `start`.

        The bookings that the clock jumps over are in force from `start`, with no fade. If it
        turns back, all of them are.
        """
        start = _whole("start", start, 0, _LAST_SAMPLE)
        fades = self._timeline.restart(start)
        if not self._follow_retune():
            self._convolver.schedule(fades, self.columns)
            self._convolver.restart(start)

    def close(self) -> None:
        """End the engine's own threads now, rather than when this is collected."""
        self._preparer.close()
        self._convolver.close()

    def steer(
        self, beam: int, look: LookLike, at: int | None = None, *, compass: bool | None = None
    ) -> int:
        """Point a beam at an azimuth, or (azimuth, elevation), in degrees."""
        is_bearing = self._is_bearing(compass)
        return self._apply(partial(changes.steer, beam=beam, look=look, is_bearing=is_bearing), at)

    def steer_many(
        self, looks: changes.ManyLooks, at: int | None = None, *, compass: bool | None = None
    ) -> int:
        """Point several beams on one sample, or none of them if any is refused.

        looks: one for each beam in turn, where None leaves a beam alone; or a {beam: look} table.
        """
        asked = list(looks) if isinstance(looks, Iterator) else looks  # It may be read again.
        is_bearing = self._is_bearing(compass)
        return self._apply(partial(changes.steer_many, looks=asked, is_bearing=is_bearing), at)

    def set_heading(self, heading_deg: float, at: int | None = None) -> int:
        """Say where the array's +x now points. Beams and nulls that were given bearings hold them.

        A beam whose bearing leaves the bank's looks waits at their edge until it is back.
        """
        change = changes.set_heading(Compass.at(heading_deg))
        return self._apply(lambda _: change, at)

    def add_beam(
        self, look: LookLike, at: int | None = None, *, compass: bool | None = None
    ) -> tuple[int, int]:
        """Start a beam in the first free column, or a new one. Return it, and its first sample."""
        beam = 0

        def ask(setting: Setting, now: Present) -> Change:
            nonlocal beam
            beam = now.free_column
            check_size(beam + 1, self.taps, setting.stage.framings)
            return changes.add_beam(setting, beam, look, self._is_bearing(compass))

        start = self._timeline.apply(ask, _sample(at))
        return beam, start

    def remove_beam(self, beam: int, at: int | None = None) -> int:
        """Fade a beam to silence, and cancel its later bookings. Its column stays."""
        start = _sample(at)
        return self._timeline.apply(
            lambda setting, now: changes.remove_beam(setting, beam, now.added_after(start)), start
        )

    def add_null(
        self, direction: LookLike, at: int | None = None, *, compass: bool | None = None
    ) -> int:
        """Make every beam deaf to an azimuth, or (azimuth, elevation), in degrees.

        A warning gives its depth, if it has had to give some up.
        """
        asked = as_direction(direction, self._is_bearing(compass))
        start = self._apply(partial(changes.add_null, direction=asked), at)
        setting, depths = self._timeline.now.setting, []
        look = seen_from(setting.compass, asked)
        if look in setting.shaping.nulls:
            depths = self.null_depths()
        else:  # It is booked; the present beams stand in.
            shaping = replace(setting.shaping, nulls=(*setting.shaping.nulls, look))
            with suppress(RtbeamError):
                beams = [(beam, each) for beam, each in enumerate(setting.looks) if each]
                depths = null_depths(shaping, {k: shaping.filters(k, at) for k, at in beams[:1]})
        _warn_of_shallow([each for each in depths if each[:2] == look], setting)
        return start

    def null_depths(self) -> list[NullDepth]:
        """Measure each of `nulls` on the present filters, in the beam where it is shallowest."""
        setting, filters, _ = self._timeline.now
        beams = {beam: filters[beam] for beam, look in enumerate(setting.looks) if look}
        return null_depths(setting.shaping, beams)

    def remove_null(
        self, direction: LookLike, at: int | None = None, *, compass: bool | None = None
    ) -> int:
        """Take away the null that was added at a direction."""
        asked = as_direction(direction, self._is_bearing(compass))
        return self._apply(partial(changes.remove_null, direction=asked), at)

    def mask(self, channel: int, at: int | None = None) -> int:
        """Carry on without an element, at unit gain."""
        return self._apply(partial(changes.mask, channel=channel, masked=True), at)

    def unmask(self, channel: int, at: int | None = None) -> int:
        """Use a masked element again."""
        return self._apply(partial(changes.mask, channel=channel, masked=False), at)

    def swap_bank(self, bank: Bank, at: int | None = None) -> int:
        """Change to another bank for the same stream and channel map, at the present taps."""
        require_bank(bank)
        fit = cache(partial(self._timeline.now.setting.tuner.fit_anew, bank))
        fitted: FittedBank | None = None

        def ask(setting: Setting) -> Change:
            nonlocal fitted
            changes.check_same_stream(setting, bank)
            self.intake.check_swap(bank)
            band = setting.shaping.bank.band
            fitted = fit(band.center_hz if bank.tuning_hz else None)
            if fitted.bank.band != band:
                check_calibration(self.calibration, bank.channels, fitted.bank.band)
            return changes.swap_bank(setting, fitted)

        start = self._apply(ask, at)
        assert fitted is not None
        self._warn_of_poor_fit(fitted)
        return start

    def retune(self, center_hz: float, at: int | None = None) -> int:
        """Take the input to be about a new centre, from sample `at` or the next that is given.

        Nothing fades: the beams on each side of that sample are those of its samples alone. They
        move to the new centre, unless there is an `out_center_hz`.
        """
        center_hz = finite_hz("center_hz", center_hz)
        start = self._timeline.apply(
            lambda setting, _: changes.retune(setting, center_hz), _sample(at), of_input=True
        )
        if not self._has_doubted_calibration:  # Or a scanner would bring a warning at every step.
            band = self.bank.band.about(center_hz)
            self._has_doubted_calibration = warn_after_retune(self.calibration, band)
        return start

    def samples_to_retune(self, most: int) -> int:
        """Return how many of the next `most` input samples are at the present centre, and stay so.

        With 0, a retune is due: `flush` gives the last beams before it, and brings it about.
        """
        if not self._is_complex:
            return most
        return self._timeline.reserve(self.position + self._convolver.owed, most)

    def bookings(self) -> list[dict[str, Any]]:
        """List the changes that wait, in order: each one's `id`, `at`, `command` and arguments."""
        queue = self._timeline.now.queue
        return [{"id": b.id, "at": b.at, **b.change.request} for b in queue if b.change.request]

    def cancel(self, booking: int | Literal["all"], beam: int | None = None) -> int:
        """Cancel a booking by its `id`, or "all", or all of one `beam`. Return how many went.

        Cancelling an `add_beam` also cancels the rest of that beam's bookings.
        """
        is_all = isinstance(booking, str) and booking == "all"
        if not (is_all or changes.is_whole(booking)):
            raise RtbeamError(f'Cancel a booking by its id, or "all", not {booking!r:.60}.')
        if beam is not None:
            beam = _whole("beam", beam, 0, self.columns - 1)
        count = self._timeline.cancel(
            lambda each: (
                (is_all or each.id == booking) and (beam is None or beam in each.change.outputs)
            ),
            beam,
        )
        if not (count or is_all):
            whose = "" if beam is None else f" for beam {beam}"
            ids = listed(each["id"] for each in self.bookings())
            raise RtbeamError(
                f"There is no booking {booking}{whose}; it may have begun. The bookings are: {ids}."
            )
        return count

    def adapt(
        self,
        adaptation: Adaptation | None,
        at: int | None = None,
        *,
        center_hz: float | None = None,
    ) -> int:
        """Pass each beam's designed weights through `adaptation`, now and after later changes.

        center_hz: the centre at which it was learnt, if it is to lapse at any other.
        """
        change = changes.adapt(adaptation, center_hz)
        return self._apply(lambda _: change, at)

    def placement(self, beam: int) -> int:
        """Return a number that changes when a steer, an addition or a removal acts on a beam."""
        return self._timeline.now.setting.placements.get(beam, 0)

    def nudge(
        self, beam: int, look: Direction | Reserved | None, placement: int, at: int | None = None
    ) -> int:
        """Turn a beam as near a look as the bank allows, unless it has left that `placement`."""
        return self._apply(partial(changes.follow, beam=beam, look=look, placement=placement), at)

    def setting_at(self, sample: int) -> Setting:
        """Return what will be in force at a sample, as things are booked now."""
        now = self._timeline.now
        return now.setting.after([each.change for each in now.queue if each.at <= sample])

    def swing(self, samples: range) -> Swing | None:
        """Return how the array lies over some recent or booked samples; None with no compass."""
        return self._timeline.swing(samples)

    @property
    def setting(self) -> Setting:
        """All that is in force now, read at one moment."""
        return self._timeline.now.setting

    @property
    def heading_deg(self) -> float | None:
        """The bearing of the array's +x now; None until a heading or a bearing is given."""
        return self.setting.heading_deg

    @property
    def bearings_deg(self) -> tuple[float | None, ...]:
        """The bearing of each of `looks`."""
        setting = self.setting
        bearing_deg = (setting.compass or Compass()).bearing_deg
        return tuple(bearing_deg(look.azimuth_deg) if look else None for look in setting.looks)

    @property
    def position(self) -> int:
        """The first sample of the input's clock that the output has not yet reached."""
        return self._timeline.position

    @property
    def columns(self) -> int:
        """The output's width, which grows as soon as a beam in a new column is booked."""
        return self._timeline.columns

    @property
    def booked(self) -> int:
        """How many bookings wait."""
        return self._timeline.booked

    @property
    def dropped_bookings(self) -> int:
        """How many bookings had become impossible by their sample, through changes made since."""
        return self._timeline.dropped_bookings

    @property
    def error_db(self) -> float:
        """How far the filters stray from the weights of the bank that is in use now."""
        return self._timeline.now.setting.error_db

    @property
    def latency_samples(self) -> int:
        """The most by which the output trails the input: the delay, and the wait for a frame."""
        return self._convolver.latency

    @property
    def non_finite_samples(self) -> int:
        """How many input values have been read as zero."""
        return self._replaced_before + self._convolver.history.replaced

    @property
    def frame_samples(self) -> int:
        """How many input samples the longest frames are apart."""
        return self._stage.framings[-1].stride

    @property
    def bank(self) -> Bank:
        """The bank that is in use now, as it is at the present centre."""
        return self._timeline.now.setting.shaping.bank

    @property
    def center_hz(self) -> float | None:
        """The centre of the input that the output has reached; None for real samples."""
        return self._timeline.now.setting.center_hz

    @property
    def tuning_hz(self) -> tuple[float, float] | None:
        """The lowest and highest centre that `retune` takes; None if the bank has no range."""
        return self._timeline.now.setting.design.tuning_hz

    @property
    def output(self) -> Downconversion:
        """The rate and the centre of the output's next sample."""
        return self._timeline.now.setting.stage.output

    @property
    def out_center_hz(self) -> float | None:
        """The true frequency that the beams are about now; None for real ones."""
        return self.output.center_hz

    @property
    def calibration(self) -> Calibration | None:
        """The channel errors that are divided out."""
        return self._timeline.now.setting.shaping.calibration

    @property
    def looks(self) -> tuple[Look | None, ...]:
        """Where each column points now; None for a mode signal or a removed beam."""
        return self._timeline.now.setting.looks

    @property
    def free_column(self) -> int:
        """The column that `add_beam` would take."""
        return self._timeline.now.free_column

    @property
    def nulls(self) -> tuple[Look, ...]:
        """The nulls added while running. The bank's own are in `bank.nulls`."""
        return self._timeline.now.setting.shaping.nulls

    @property
    def masked(self) -> tuple[int, ...]:
        """The elements that are left out now."""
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

    def _is_bearing(self, compass: bool | None) -> bool:
        return self.compass if compass is None else Compass.chosen(compass) is not None

    def _apply(self, ask: Callable[[Setting], Change], at: int | None) -> int:
        return self._timeline.apply(lambda setting, _: ask(setting), _sample(at))

    def _advance(self, count: int) -> None:
        self._convolver.schedule(self._timeline.advance(count), self._timeline.columns)

    def _convolve(self, samples: Samples) -> Samples:
        self._advance(ready := self._convolver.ready(len(samples)))
        return self._convolver.process(samples, ready)

    def _make_convolver(self) -> tuple[OutputStage, Convolver]:
        setting, filters, _ = self._timeline.cut()
        stage = setting.stage
        return stage, Convolver(
            stage.framings,
            [stage.weigh(filters[column]) for column in range(len(setting.outputs))],
            stage.weigh.silence,
            delay=self.delay_samples,
            fade_samples=self.fade_samples,
            eager=self._eager,
            threads=self._threads,
        )

    def _follow_retune(self) -> bool:
        """Start afresh if the centre has changed, since no filter may join samples of two."""
        if self._timeline.now.setting.stage is self._stage:
            return False
        old = self._convolver
        self._stage, convolver = self._make_convolver()
        convolver.restart(self.position)
        self._convolver, self._replaced_before = convolver, self.non_finite_samples
        old.close()
        return True

    def _warn_of_poor_fit(self, fitted: FittedBank) -> None:
        """At a bank's own length the designer has judged the beams, and its notes tell of them."""
        if fitted.error_db > _POOR_FIT_DB and self.taps != fitted.bank.taps:
            warnings.warn(
                f"Filters of {self.taps} taps follow the bank's weights only to "
                f"{fitted.error_db:.0f} dB, so the beams will differ from the design. "
                "More taps would follow them better.",
                RtbeamWarning,
                stacklevel=3,
            )


def _warn_of_shallow(depths: Iterable[NullDepth], setting: Setting) -> None:
    for depth in depths:
        if depth.deep_share < 1 and not setting.shaping.exact_nulls:
            warnings.warn(
                f"The null at {named(Look(*depth[:2]), setting.compass)} is {depth}. It gives up "
                "depth where more would amplify the channels' noise; "
                f"{option('exact_nulls', True)} pays that price.",
                RtbeamWarning,
                stacklevel=3,
            )


def _first_aims(
    bank: Bank, looks: Iterable[LookLike | None], modes: bool, compass: Compass | None
) -> tuple[Output | TrueLook, ...]:
    if isinstance(looks, numbers.Real | str):
        raise RtbeamError(f"looks is a list with one look for each beam, such as [{looks!r}].")
    grid, is_bearing = bank.look_grid, compass is not None
    outputs: list[Output | TrueLook] = [
        None if look is None else covered(grid, look, is_bearing, compass) for look in looks
    ]
    if modes:
        if bank.transform is None:
            raise RtbeamError(
                f"A {bank.method} bank has no mode signals; phase-mode and beamspace banks do."
            )
        outputs += [Mode(row) for row in range(bank.transform.shape[1])]
    if not outputs:
        raise RtbeamError(f"Give at least one look. The bank covers {coverage(grid, compass)}.")
    return tuple(outputs)


def _sample(at: int | None) -> int:
    return 0 if at is None else _whole("at", at, 0, _LAST_SAMPLE)


def _whole(name: str, value: float, lowest: int, highest: int) -> int:
    is_whole = changes.is_whole(value) or (isinstance(value, float) and value.is_integer())
    if not (is_whole and lowest <= value <= highest):
        span = f"{lowest} or more" if highest == _LAST_SAMPLE else f"from {lowest} to {highest:,}"
        raise RtbeamError(f"{option(name)} must be a whole number, {span}, not {value!r}.")
    return int(value)
