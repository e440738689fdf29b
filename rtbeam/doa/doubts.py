"""The warnings that an answer carries when the array's model does not explain the data."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rtbeam.doa.manifold import Manifold
from rtbeam.doa.misfit import CLEARLY_BETTER, Wavefronts
from rtbeam.model.compass import Compass
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.occupancy import Occupancy
from rtbeam.wording import option

# One echo as strong as its source gives a misfit of a half. Rooms give up to about 0.3.
_GREATEST_MISFIT = 0.4
# Channel errors alone give less than this, so no other cause is sought.
_NOTABLE_MISFIT = 0.1
# A beam at the looks' elevation that loses more than this of a source is of little use on it.
_GREATEST_LOSS_DB = 6.0


class Doubt(NamedTuple):
    """A warning. A stream gives each kind only once.

    azimuth_deg: of the source that it is about, which the message calls "{source}".
    """

    kind: str
    message: str
    azimuth_deg: float | None = None

    def worded(self, compass: Compass | None) -> str:
        if (angle_deg := self.azimuth_deg) is None:
            return self.message
        where = f"bearing {compass.bearing_deg(angle_deg):.0f}" if compass else f"{angle_deg:.0f}"
        return self.message.replace("{source}", f"source at {where}°")


def doubts_of(
    manifold: Manifold,
    covariance: Complexes,
    snapshots: float,
    found_deg: Reals,
    weights: dict[int, Reals],
    mismatch: float,
    is_steady: Callable[[], bool],
) -> list[Doubt]:
    """Return the most telling reason, if any, to doubt some (sources, 2) directions.

    weights: for those that are reported, by their row, how much each bin says of them.
    is_steady: false for sources that come and go, whose spectra have gaps anyway.
    """
    heard = Wavefronts(manifold, covariance, snapshots, mismatch)
    misfit = heard.misfit(found_deg)
    if misfit > _NOTABLE_MISFIT and (wave := heard.free_wave()):
        slowness_s_m, free_misfit = wave
        if CLEARLY_BETTER * free_misfit < misfit:
            return [_wrong_speed(slowness_s_m, manifold.grid.array.speed_m_s)]
    if misfit > _NOTABLE_MISFIT and Occupancy(covariance, snapshots).is_sparse and is_steady():
        message = "The band holds separate signals, which these bearings do not all explain."
        return [Doubt("carriers", f"{message} {carriers_advice()}")]
    if misfit > _GREATEST_MISFIT:
        return [_unexplained(len(found_deg))]
    steep = (_too_steep(manifold, found_deg[row], each) for row, each in weights.items())
    return [doubt for doubt in steep if doubt][:1]


def carriers_advice() -> str:
    return f"Give {option('carriers', True)} for the bearing, frequency and bandwidth of each."


def _wrong_speed(slowness_s_m: float, stated_m_s: float) -> Doubt:
    wave = "reaches every element at once"
    if slowness_s_m * stated_m_s > 0.01:
        wave = f"crosses the array at {format_speed(1 / slowness_s_m)}"
    return Doubt(
        "speed",
        "The array's model does not explain the data, so any bearing may be wrong. They fit a "
        f"wave that {wave}, and the model's travels at {format_speed(stated_m_s)}. Check the "
        f"speed and the array's size, or search the speed with {option('speeds_m_s')}.",
    )


def _unexplained(sources: int) -> Doubt:
    result = "the bearings may be wrong" if sources else "no bearing fits"
    return Doubt(
        "misfit",
        f"The array's model does not explain what the channels share, so {result}. Check the "
        "positions, the channels' order and calibration, and the wave's speed, which "
        f"{option('speeds_m_s')} searches. Strong echoes do this too, and so do more signals "
        "than channels.",
    )


def _too_steep(manifold: Manifold, found_deg: Reals, weights: Reals) -> Doubt | None:
    """A wave that is faster than the model's looks just like one that comes down steeply."""
    grid = manifold.grid
    if not grid.hides_elevation:
        return None
    look = grid.report(found_deg)[0]
    gains = np.vecdot(*manifold.steering(np.array([look, found_deg])).swapaxes(0, 1))
    loss_db = -10 * np.log10(np.average(np.abs(gains) ** 2, weights=weights) + 1e-30)
    is_beyond = grid.is_at_steepest(found_deg)
    if loss_db < _GREATEST_LOSS_DB and not is_beyond:
        return None
    stated_m_s, more = grid.array.speed_m_s, " or more" * is_beyond
    result = "its azimuth may be wrong" if is_beyond else f"a beam there loses {loss_db:.0f} dB"
    return Doubt(
        "steep",
        f"The {{source}} does not fit the looks' elevation, so {result}. "
        f"Either it is {abs(found_deg[1]):.0f}°{more} from level, or its wave travels at "
        f"{format_speed(stated_m_s / np.cos(np.radians(found_deg[1])))}{more}, and not at "
        f"{format_speed(stated_m_s)}. Give the looks more elevations, or search the speed with "
        f"{option('speeds_m_s')}.",
        look.azimuth_deg,
    )


def format_speed(speed_m_s: float) -> str:
    return f"{float(f'{speed_m_s:.3g}'):,.10g} m/s"
