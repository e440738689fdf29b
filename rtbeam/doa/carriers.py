"""A bearing for each signal in the band.

Each occupied stretch of the band is searched on its own, so only signals that share a frequency
count against the number of channels. What adjacent stretches find in one direction is one signal.
Its frequency is the centroid of its own spectrum, and its bandwidth holds 99% of its power.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple, TypeVar

import numpy as np

from rtbeam.bank.goals import Goals
from rtbeam.doa.appraisal import Findings, locate
from rtbeam.doa.bearings import Bearing
from rtbeam.doa.doubts import Doubt, carriers_advice
from rtbeam.doa.manifold import Manifold
from rtbeam.doa.residual import NO_SOURCES, conditioned
from rtbeam.doa.search import MOST_SOURCES, Estimate, Search
from rtbeam.doa.sizing import pool_size
from rtbeam.model.band import format_hz
from rtbeam.model.directions import separation_deg
from rtbeam.model.types import Reals
from rtbeam.spectral.covariance import CovarianceAccumulator
from rtbeam.spectral.occupancy import Occupancy

_Part = TypeVar("_Part")

# The share of a signal's power that lies beyond each edge of its occupied bandwidth.
_BEYOND_EDGE = 0.005
# Two bearings agree within this many standard deviations, and this much more.
_SIGMAS, _SLACK_DEG = 3.0, 0.2
# Parts of one signal may lie this many bins apart, or this share of the wider one's width.
_GAP_BINS, _GAP_SHARE = 2.0, 0.25
# One line of a modulation's spectrum is taken to be this wide, so that it joins the next.
_LINE_BINS = 5.0
# A modulation's skirts start this far down, and may fall as slowly as this for each width.
_SKIRT_DB, _SKIRT_FALL_DB = 15.0, 5.0


class _Signal(NamedTuple):
    """A bearing, its (bins,) powers, and the lowest and highest bin that any part occupies."""

    bearing: Bearing
    powers: Reals
    low: float
    high: float


def occupancy_of(manifold: Manifold, frames: CovarianceAccumulator) -> Occupancy:
    covariance = conditioned(manifold.observe(frames.covariance), manifold)
    return Occupancy(covariance, frames.snapshots)


def pooled(
    manifold: Manifold, frames: CovarianceAccumulator, stretch: slice
) -> tuple[Manifold, CovarianceAccumulator]:
    """Return a stretch of the band in bins that are no finer than a search needs."""
    size = pool_size(manifold.grid, stretch.stop - stretch.start, manifold.bin_hz)
    if size == 1 and stretch == slice(0, len(manifold.frequencies_hz)):
        return manifold, frames
    bins = slice(stretch.start, stretch.stop, size)
    worth = 2 * size * manifold.independence if size > 1 else 1
    return manifold.pooled(bins), frames.pooled(bins, worth)


def locate_carriers(
    manifold: Manifold,
    frames: CovarianceAccumulator,
    occupancy: Occupancy,
    method: str,
    goals: Goals,
) -> Findings:
    """Return a source for each signal in the occupied stretches of a manifold's bins."""
    frequencies_hz, method = manifold.frequencies_hz, "likelihood" if method == "auto" else method
    grid, parts, maps = manifold.grid, [], []
    doubts: dict[str, Doubt] = {}
    for stretch in occupancy.stretches(manifold.independence):
        coarse, heard = pooled(manifold, frames, stretch)
        found = locate(Search(coarse, quick=True), heard, method, None, goals)
        found_deg, bins = found.estimate.found_deg, slice(stretch.start, stretch.stop, 1)
        _, spectra = Search(manifold.pooled(bins)).powers(frames.pooled(bins, 1), found_deg)
        for source, own in zip(found.sources, spectra.T[grid.holds(found_deg)], strict=True):
            powers = np.zeros(len(frequencies_hz))
            powers[stretch] = own
            low, high = _edges(powers)
            margin = max(_LINE_BINS - (high - low), 0) / 2
            parts.append(_Signal(source, powers, low - margin, high + margin))
        maps += [found.estimate.map] * bool(found.sources)
        for doubt in found.doubts:
            near = format_hz(float(f"{frequencies_hz[stretch].mean():.6g}"))
            doubts.setdefault(doubt.kind, doubt._replace(message=f"Near {near}: {doubt.message}"))
    parts.sort(key=lambda part: part.bearing.uncertainty_deg or 0)
    signals = gathered(parts, _joined)
    sources = [_described(signal, frequencies_hz, manifold.bin_hz) for signal in signals]

    def draw() -> Reals:
        """Every signal's map is given the same height, so that the weak ones show."""
        scaled = (values / values.max() for values in (each() for each in maps))
        return reduce(np.maximum, scaled, np.zeros(len(grid.places)))

    return Findings(sources, [*doubts.values()], Estimate(method, NO_SOURCES, draw))


def as_directions(carriers: Findings, count: int | None, channels: int) -> Findings:
    """Return one source for each direction among the carriers, and say if they would tell more."""
    plain = (replace(each, frequency_hz=None, bandwidth_hz=None) for each in carriers.sources)
    directions = gathered(sorted(plain, key=lambda each: each.uncertainty_deg or 0), _as_one)
    sources = sorted(directions, key=lambda each: -each.power_db)[: count or MOST_SOURCES]
    doubts = carriers.doubts
    if count is None and len(carriers.sources) > min(len(sources), channels - 1):
        message = f"The band holds {len(carriers.sources)} separate signals. {carriers_advice()}"
        doubts = [*doubts, Doubt("carriers", message)]
    return carriers._replace(sources=sources, doubts=doubts)


def gathered(parts: list[_Part], join: Callable[[_Part, _Part], _Part | None]) -> list[_Part]:
    """Let each part in turn take in all the later ones that it can be joined with."""
    wholes = []
    while parts:
        whole, *parts = parts
        index = 0
        while index < len(parts):
            if (joined := join(whole, parts[index])) is None:
                index += 1
            else:
                whole, parts, index = joined, parts[:index] + parts[index + 1 :], 0
        wholes.append(whole)
    return wholes


def agree(surer: Bearing, other: Bearing) -> bool:
    """Whether two bearings may be of one direction."""
    apart_deg = separation_deg([surer.look, *surer.aliases], other.look).min()
    spread_deg = math.hypot(surer.uncertainty_deg or 0, other.uncertainty_deg or 0)
    return bool(apart_deg <= _SIGMAS * spread_deg + _SLACK_DEG)


def _as_one(surer: Bearing, other: Bearing) -> Bearing | None:
    power = 10 ** (surer.power_db / 10) + 10 ** (other.power_db / 10)
    return replace(surer, power_db=10 * math.log10(power)) if agree(surer, other) else None


def _joined(surer: _Signal, other: _Signal) -> _Signal | None:
    weak, strong = sorted((surer, other), key=lambda each: each.bearing.power_db)
    skirts = (strong.bearing.power_db - weak.bearing.power_db - _SKIRT_DB) / _SKIRT_FALL_DB
    low, high = min(surer.low, other.low), max(surer.high, other.high)
    widths = [each.high - each.low for each in (weak, strong)]
    if high - low - sum(widths) > max(_GAP_BINS, _GAP_SHARE * max(widths), skirts * widths[1]):
        return None
    bearing = _as_one(surer.bearing, other.bearing)
    return None if bearing is None else _Signal(bearing, surer.powers + other.powers, low, high)


def _edges(powers: Reals) -> tuple[float, float]:
    """Return the edges of the occupied bandwidth, counted in bins from the foot of the first."""
    below = np.append(0, np.cumsum(powers)) / powers.sum()
    low, high = np.interp([_BEYOND_EDGE, 1 - _BEYOND_EDGE], below, np.arange(len(below)))
    return low, high


def _described(signal: _Signal, frequencies_hz: Reals, bin_hz: float) -> Bearing:
    low, high = _edges(signal.powers)
    step_hz = frequencies_hz[1] - frequencies_hz[0] if len(frequencies_hz) > 1 else bin_hz
    centre_hz = float(np.average(frequencies_hz, weights=signal.powers))
    return replace(
        signal.bearing, frequency_hz=centre_hz, bandwidth_hz=float((high - low) * step_hz)
    )
