"""A beam as a user would measure it: impulses through the engine, and plane waves by definition."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

import rtbeam
from rtbeam.model.types import Complexes, Reals

_HALF_POWER = 0.5**0.5
_CUT_STEP_DEG = 0.1
_DIP = 0.9  # On the sphere's coarser points, a sidelobe stands behind a dip this deep.


class Reading(NamedTuple):
    """One beam at one frequency. A width that it does not have is NaN.

    sidelobe_db: for a beam with no sidelobe, the lowest level that it falls to.
    """

    gain_db: float
    white_noise_gain_db: float
    half_power_deg: float
    null_to_null_deg: float
    sidelobe_db: float
    loudest_db: float


def engine_weights(beamformer: rtbeam.Beamformer, frequencies_hz: ArrayLike) -> Complexes:
    """The (beams, frequencies, channels) weights of the running engine, from impulse responses."""
    band, channels, gap = beamformer.bank.band, beamformer.bank.channels, 2 * beamformer.taps
    settled = beamformer.fade_samples
    impulses = np.zeros((settled + channels * gap, channels), complex if band.is_complex else float)
    impulses[settled + gap // 2 + gap * np.arange(channels), np.arange(channels)] = 1
    heard = np.concatenate([beamformer.process(impulses), beamformer.flush()])
    responses = heard[settled:].reshape(channels, gap, -1)
    times_s = (np.arange(gap) - gap // 2) / band.sample_rate_hz
    turns = np.outer(np.asarray(frequencies_hz) - band.carrier_hz, times_s)
    return np.einsum("ft,ctb->bfc", np.exp(-2j * np.pi * turns), responses, optimize=True).conj()


def toward(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Reals:
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1)


def pattern(bank: rtbeam.Bank, frequency_hz: float, weights: Complexes, directions: Reals) -> Reals:
    """|wᴴa| for plane waves, from the definition."""
    delays_s = directions @ bank.positions_m.T / bank.array.speed_m_s
    return np.abs(np.exp(2j * np.pi * frequency_hz * delays_s) @ weights.conj())


def read_beam(
    bank: rtbeam.Bank,
    frequency_hz: float,
    weights: Complexes,
    look_deg: ArrayLike,
    elevations_deg: tuple[float, float] = (-90, 90),
) -> Reading:
    """Measure a beam of a line along y, a plane or a solid. Sidelobes count at some heights."""
    azimuth_deg, elevation_deg = np.asarray(look_deg)
    look, across = toward(azimuth_deg, elevation_deg), toward(azimuth_deg + 90)
    gain = float(pattern(bank, frequency_hz, weights, look))
    angles = np.radians(np.arange(0, 180.01, _CUT_STEP_DEG))[:, None]
    rays = [np.cos(angles) * look + np.sin(angles) * way for way in (across, -across)]
    sides = [pattern(bank, frequency_hz, weights, ray) / gain for ray in rays]
    half_power_deg, null_deg = np.sum([_edges(side) for side in sides], axis=0) * _CUT_STEP_DEG

    _, sizes, axes = np.linalg.svd(bank.positions_m)
    dimensions = int(np.sum(sizes > 1e-6 * sizes[0]))
    if dimensions == 1:
        fronts = [
            side[: np.argmax(ray[:, 0] < -1e-9)] for side, ray in zip(sides, rays, strict=True)
        ]
        sidelobe = max(np.max(side[_first_minimum(side) + 1 :], initial=0) for side in fronts)
        loudest = max(side.max() for side in sides)
    else:
        points, edges = _sphere(
            int(np.clip(200 * _radians(bank, frequency_hz) ** 2, 8e3, 6e4) // 4e3)
        )
        heard = pattern(bank, frequency_hz, weights, points) / gain
        mirrored = points - 2 * np.outer(points @ axes[2], axes[2]) * (dimensions == 2)
        heights_deg = np.degrees(np.arcsin(np.clip([points[:, 2], mirrored[:, 2]], -1, 1)))
        counts = ((elevations_deg[0] <= heights_deg) & (heights_deg <= elevations_deg[1])).any(0)
        tops = np.argmax(points @ look), np.argmax(mirrored @ look)
        sidelobe, loudest = _highest_apart(heard, counts, edges, tops), heard.max()
    levels = gain, gain / np.linalg.norm(weights), sidelobe or np.min(sides) + 1e-9, loudest
    gain_db, wng_db, sidelobe_db, loudest_db = 20 * np.log10(levels)
    return Reading(gain_db, wng_db, half_power_deg, null_deg, sidelobe_db, loudest_db)


def _radians(bank: rtbeam.Bank, frequency_hz: float) -> float:
    return 2 * np.pi * frequency_hz * bank.array.radius_m / bank.array.speed_m_s


def _first_minimum(side: Reals) -> int:
    """Return the first turn upward below half power, or the last point."""
    return int(np.argmax(np.append((side[:-1] < _HALF_POWER) & (np.diff(side) > 0), True)))


def _edges(side: Reals) -> tuple[float, float]:
    below, lowest = int(np.argmax(side < _HALF_POWER)), _first_minimum(side)
    if not below:
        return np.nan, np.nan
    return float(np.interp(-_HALF_POWER, -side[below - 1 : below + 1], [below - 1, below])), lowest


@cache
def _sphere(size: int) -> tuple[Reals, Reals]:
    """Return about 4,000 × size evenly spread directions, and the pairs of them that touch."""
    index = np.arange(count := 4000 * size) + 0.5
    points = toward(137.50776405 * index, np.degrees(np.arcsin(2 * index / count - 1)))
    return points, KDTree(points).query_pairs(
        1.5 * np.sqrt(4 * np.pi / count), output_type="ndarray"
    ).T


def _highest_apart(heard: Reals, counts: Reals, edges: Reals, tops: tuple[np.intp, ...]) -> float:
    """Return the highest point that counts, and that a dip parts from the look and its mirror."""
    around = np.zeros_like(heard)
    for ends in (edges, edges[::-1]):
        np.maximum.at(around, ends[0], (heard * counts)[ends[1]])
    peaks = np.flatnonzero((heard >= around) & counts)
    peaks = peaks[np.argsort(-heard[peaks])]
    while len(peaks):
        above = heard >= _DIP * min(heard[peaks[0]], _HALF_POWER)
        kept = edges[:, above[edges].all(axis=0)]
        graph = coo_array((np.ones(kept.shape[1]), tuple(kept)), shape=(len(heard),) * 2)
        lobes = connected_components(graph, directed=False)[1]
        if lobes[peaks[0]] not in lobes[list(tops)]:
            return float(heard[peaks[0]])
        peaks = peaks[~np.isin(lobes[peaks], lobes[list(tops)])]
    return 0.0
