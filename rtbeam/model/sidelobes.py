"""The highest sidelobe: the pattern's peak beyond its first minimum, mirror lobes left out.

A dip counts as a minimum only below half power, so the ripple of a flat top is still mainlobe.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.aperture import Aperture, around
from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.types import Complexes, Reals

HALF_POWER = np.sqrt(0.5)

# Phase steps of the outermost element that miss a lobe's top by 0.01 dB and 0.3 dB at most. On the
# grid, a parabola through each peak makes up for nearly all of that.
_CUT_PHASE = 0.1
_GRID_PHASE = 0.4
_FINEST_CUT_DEG = 0.002
_FINEST_GRID_DEG = 0.3
# A sampled ridge has false peaks; a true sidelobe stands behind a dip deeper than this.
_DIP = 0.97
_TOUCHING = np.ones((3, 3))
_MOST_RIVALS = 8  # Of peaks that are sampled nearly alike, this many are looked at closely.
_BATCH = 1 << 22
_PIECE = 1 << 16  # Steering entries at a time: few enough to stay in the cache.
# Single precision is ten times as fast, and serves while its error stays under this: −100 dB.
_SINGLE_ERROR = 1e-5


class Lobes(NamedTuple):
    """The (frequencies, looks) magnitudes that describe a pattern away from its look.

    sidelobe: the highest, or 0 for a beam that has none.
    loudest: the highest of all, mainlobe included, at every elevation.
    floor: the lowest on the cut through the look.
    """

    sidelobe: Reals
    loudest: Reals
    floor: Reals


def find_lobes(
    aperture: Aperture, frequencies_hz: Reals, looks_deg: Reals, weights: Complexes
) -> Lobes:
    """Search the patterns of (frequencies, looks, channels) weights."""
    looks = unit_vectors(looks_deg)
    poles = np.array([aperture.pole(look) for look in looks])
    found = np.zeros((len(Lobes._fields), *weights.shape[:2]))
    step = max(aperture.step(frequencies_hz.max(), _CUT_PHASE, 1.0), np.radians(_FINEST_CUT_DEG))
    # A line has only one cut to search. Other arrays have an azimuth cut at each look's elevation.
    elevations_deg = looks_deg[:, 1] * (aperture.dimensions > 1)
    for alike in _groups(np.column_stack([poles, elevations_deg])):
        pole = poles[alike[0]]
        if aperture.dimensions == 1:
            cut = aperture.half_circle(pole, step)
        else:
            azimuths_deg = np.linspace(0, 360, 4 * int(np.ceil(np.pi / 2 / step)), endpoint=False)
            cut = unit_vectors(direction_grid(azimuths_deg, elevations_deg[alike[0]]))
        found[:, :, alike] = _on_cut(
            aperture, frequencies_hz, looks[alike], weights[:, alike], cut, pole
        )
    if aperture.dimensions > 1:
        for alike in _groups(poles):
            for row, frequency_hz in enumerate(frequencies_hz):
                peaks = _on_grid(aperture, frequency_hz, looks[alike], weights[row, alike])
                found[:2, row, alike] = np.maximum(found[:2, row, alike], peaks)
    return Lobes(*found)


def first_minimum(magnitudes: Reals) -> NDArray[np.intp]:
    """Return the index of the first minimum along the last axis, or 0 where there is none."""
    here, beyond = magnitudes[..., :-1], magnitudes[..., 1:]
    return np.argmax((here < HALF_POWER) & (beyond > here), axis=-1)


def single_precision_serves(aperture: Aperture, frequency_hz: float, weights: Complexes) -> bool:
    """Whether its rounding would stay far under any feature of these beams' patterns."""
    radians = 1 + aperture.wavenumber(frequency_hz) * aperture.array.radius_m
    error = np.finfo(np.float32).eps * radians * np.linalg.norm(weights, axis=-1).max()
    return bool(error < _SINGLE_ERROR)


def _groups(keys: Reals) -> Iterator[NDArray[np.intp]]:
    labels = np.unique(keys.round(6) + 0.0, axis=0, return_inverse=True)[1].ravel()
    return (np.flatnonzero(labels == label) for label in range(labels.max() + 1))


def _magnitudes(
    aperture: Aperture, frequency_hz: float, directions: Reals, weights: Complexes
) -> Reals:
    """Return |P| as (beams, directions), without ever holding all the steering vectors."""
    array = aperture.array
    is_rough = single_precision_serves(aperture, frequency_hz, weights)
    gains = weights.conj().astype(np.complex64 if is_rough else complex)
    magnitudes = np.empty((len(weights), len(directions)), dtype=np.float32)
    count = max(_PIECE // array.channels, 256)
    for start in range(0, len(directions), count):
        piece = slice(start, start + count)
        steering = array.response_toward(frequency_hz, directions[piece], single=is_rough)
        magnitudes[:, piece] = np.abs(gains @ steering.T)
    return magnitudes


def _batches(beams: int, directions: int) -> list[NDArray[np.intp]]:
    return np.array_split(np.arange(beams), min(beams * directions // (4 * _BATCH) + 1, beams))


def _on_cut(
    aperture: Aperture,
    frequencies_hz: Reals,
    looks: Reals,
    weights: Complexes,
    cut: Reals,
    pole: Reals,
) -> Reals:
    beside, counts = aperture.is_beside(cut, pole), aperture.counts(cut)
    if aperture.dimensions == 1:
        # A point of silence closes the half circle, so that every cut is a loop.
        cut, beside, counts = np.vstack([cut, -pole]), np.append(beside, 0), np.append(counts, 0)
    steps = np.arange(len(cut))
    peaks, loudest, floors = found = np.zeros((3, *weights.shape[:2]))
    for some in _batches(len(looks), 4 * len(cut)):
        from_look = (np.argmax(looks[some] @ cut.T + 2 * beside, 1)[:, None] + steps) % len(cut)
        for row, frequency_hz in enumerate(frequencies_hz):
            loop = _magnitudes(aperture, frequency_hz, cut, weights[row, some]) * beside
            loudest[row, some] = loop.max(axis=1)
            floors[row, some] = loop.min(axis=1, where=beside > 0, initial=np.inf)
            loop = np.take_along_axis(loop, from_look, axis=1)
            first, last = first_minimum(loop), len(cut) - 1 - first_minimum(loop[:, ::-1])
            outside = (steps > first[:, None]) & (steps < last[:, None]) & (first[:, None] > 0)
            peaks[row, some] = np.max(loop * outside * counts[from_look], axis=1)
    return found


def _on_grid(aperture: Aperture, frequency_hz: float, looks: Reals, weights: Complexes) -> Reals:
    """Return each beam's highest sidelobe and its loudest direction, as (2, beams)."""
    step = max(aperture.step(frequency_hz, _GRID_PHASE, 4.0), np.radians(_FINEST_GRID_DEG))
    turns = np.linspace(0, 2 * np.pi, int(np.ceil(2 * np.pi / step)), endpoint=False)
    pole = aperture.pole(looks[0])
    grid = around(pole, aperture.rings(step)[:, None], turns)
    known, counts, flat = aperture.is_beside(grid, pole), aperture.counts(grid), grid.reshape(-1, 3)
    peaks = np.zeros((2, len(looks)))
    for some in _batches(len(looks), len(flat)):
        patterns = _magnitudes(aperture, frequency_hz, flat, weights[some]) * known.ravel()
        nearest = np.argmax(looks[some] @ flat[known.ravel()].T, axis=1) if known.any() else []
        for beam, pattern, place in zip(
            some, patterns, np.flatnonzero(known)[nearest], strict=False
        ):
            ring, turn = divmod(int(place), len(turns))
            # With the look in the middle, the grid's seam is as far as can be from the mainlobe.
            shift = len(turns) // 2 - turn
            centred = np.roll(pattern.reshape(known.shape), shift, axis=1)
            counted = centred if counts.all() else centred * np.roll(counts, shift, axis=1)
            peaks[0, beam] = _highest_apart(centred, counted, (ring, len(turns) // 2))
            peaks[1, beam] = _top(centred, int(centred.argmax()))
    return peaks


def _highest_apart(pattern: Reals, counted: Reals, look: tuple[int, int]) -> float:
    """Return the highest peak that cannot be reached from the look without crossing a dip."""
    from scipy import ndimage

    places = _peak_places(counted)
    while len(places):
        highest = counted.flat[places[0]]
        level = _DIP * min(highest, HALF_POWER, pattern[look])
        lobes, _ = ndimage.label(pattern >= level, structure=_TOUCHING)
        places = places[lobes.flat[places] != lobes[look]]
        if len(places) and counted.flat[places[0]] == highest:
            rivals = places[counted.flat[places] >= _DIP * highest]
            return max(_top(counted, place) for place in rivals[:_MOST_RIVALS])
    return 0.0


def _peak_places(pattern: Reals) -> NDArray[np.intp]:
    """Return the flat indices of a (rings, turns) pattern's local maxima, the highest first."""
    wrapped = np.concatenate([pattern[:, -1:], pattern, pattern[:, :1]], axis=1)
    along = np.maximum(np.maximum(wrapped[:, :-2], wrapped[:, 2:]), pattern)
    is_peak = (pattern >= along) & (pattern > 0)
    is_peak[1:] &= pattern[1:] >= along[:-1]
    is_peak[:-1] &= pattern[:-1] >= along[1:]
    places = np.flatnonzero(is_peak)
    return places[np.argsort(-pattern.flat[places], kind="stable")]


def _top(pattern: Reals, place: int) -> float:
    """Return the height of a sampled peak, by a parabola through it along each axis."""
    ring, turn = divmod(place, pattern.shape[1])
    sides = [(pattern[ring, turn - 1], pattern[ring, (turn + 1) % pattern.shape[1]])]
    if 0 < ring < len(pattern) - 1:
        sides.append((pattern[ring - 1, turn], pattern[ring + 1, turn]))
    middle = float(pattern[ring, turn])
    return middle + sum(
        float((after - before) ** 2 / (8 * bend))
        for before, after in sides
        # A zero is a direction that does not count, so the pattern is cut off there.
        if before > 0 and after > 0 and (bend := 2 * middle - before - after) > 0
    )
