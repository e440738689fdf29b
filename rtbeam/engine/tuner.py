"""All that the engine needs anew at each centre frequency: a fitted bank, and an output stage."""

import warnings
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from rtbeam.bank.bank import Bank, Interpolator
from rtbeam.bank.centers import at_center
from rtbeam.bank.speed import at_speed
from rtbeam.engine.accuracy import fit_bank
from rtbeam.engine.downconversion import Downconversion
from rtbeam.engine.fft import Planner
from rtbeam.engine.fit import FilterFit
from rtbeam.engine.framing import Framing, framings_for
from rtbeam.engine.weights import WeightMaker, weight_bytes
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.limits import MAX_BEAMS, MAX_FILTER_BYTES, MAX_FRAME_BYTES, check_limit
from rtbeam.model.band import Band, format_hz
from rtbeam.model.calibration import Calibration, check_calibration
from rtbeam.wording import option

_KEPT_CENTERS = 32  # A scanner that goes round this many channels fits each of them once.


class FittedBank(NamedTuple):
    """A bank at one centre, how its filters are made, and how well they follow it.

    design: the bank as it was given, from which any other centre's is made.
    """

    design: Bank
    bank: Bank
    fit: FilterFit
    interpolate: Interpolator
    error_db: float


@dataclass(frozen=True, eq=False)
class OutputStage:
    """The output's rate and centre, the frames that give them, and the maker of their weights."""

    output: Downconversion
    framings: tuple[Framing, ...]
    weigh: WeightMaker


class OutputChoice(NamedTuple):
    """What was asked of the output, for any centre of the input."""

    rate_hz: float | None
    center_hz: float | None
    eager: bool
    planner: Planner


class Tuner:
    """Fits banks at one length of filter, and keeps what it has made for the latest centres.

    fitted: takes a design and a centre to their `FittedBank`; `fit_anew` does, and keeps nothing.
    stage: takes a fitted bank's `bank`, and a number of columns to check for, to its `OutputStage`.
    """

    def __init__(
        self,
        taps: int,
        calibration: Calibration | None,
        speed_m_s: float | None,
        choice: OutputChoice,
    ) -> None:
        self.fit_anew = partial(fit_at, taps=taps, calibration=calibration, speed_m_s=speed_m_s)
        self.fitted = lru_cache(_KEPT_CENTERS)(self.fit_anew)
        self.stage = lru_cache(_KEPT_CENTERS)(partial(stage_for, taps=taps, choice=choice))


def fit_at(
    design: Bank,
    center_hz: float | None,
    *,
    taps: int | None,
    calibration: Calibration | None,
    speed_m_s: float | None,
    modes: bool = False,
) -> FittedBank:
    bank = at_speed(at_center(design, center_hz), speed_m_s)
    shaping, error_db = fit_bank(bank, taps, calibration, modes)
    return FittedBank(design, bank, shaping.fit, shaping.interpolate, error_db)


def stage_for(bank: Bank, columns: int = 1, *, taps: int, choice: OutputChoice) -> OutputStage:
    """Refuse an output that is too large for so many columns before anything is allocated."""
    output = Downconversion.chosen(bank, choice.rate_hz, choice.center_hz)
    framings = framings_for(bank.channels, bank.band.is_complex, taps, output, choice.eager)
    check_size(columns, taps, framings)
    longest = framings[-1]
    if (size := 16 * longest.length * (longest.channels + 8)) > MAX_FRAME_BYTES:
        raise RtbeamError(
            f"A rate of 1/{output.factor:,} needs frames of {size / 2**30:.1f} GiB here, "
            f"over the limit of {MAX_FRAME_BYTES >> 30} GiB. Give a higher {option('out_rate_hz')}."
        )
    return OutputStage(output, framings, WeightMaker(framings, choice.planner))


def warn_after_retune(calibration: Calibration | None, band: Band) -> bool:
    """Warn if a calibration may not hold about a new centre, and return whether it may not."""
    if calibration is None:
        return False
    if not calibration.meets(band):
        check_calibration(calibration, calibration.channels, band)
        return True
    # Its delays turn the phase with the true frequency, but one that follows the mixer does not.
    if has_offsets := calibration.longest_delay_s * band.sample_rate_hz > 0.5:
        warnings.warn(
            "The calibration has delays of whole samples. Unless cables make them, its phases "
            f"do not hold about {format_hz(band.carrier_hz)}; calibrate again there.",
            RtbeamWarning,
            stacklevel=3,
        )
    return has_offsets


def check_size(columns: int, taps: int, framings: tuple[Framing, ...]) -> None:
    check_limit("beams", columns, MAX_BEAMS)
    if (size := columns * weight_bytes(framings)) > MAX_FILTER_BYTES:
        raise RtbeamError(
            f"{columns} beams of {taps} taps need {size / 2**30:.0f} GiB of weights, over "
            f"the limit of {MAX_FILTER_BYTES >> 30} GiB. Spread the beams over several engines."
        )
