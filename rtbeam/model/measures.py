"""One set of measures for every beam, whether designed or realised by the engine's filters."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from rtbeam.model.aperture import WHOLE_SKY_DEG, Aperture, great_circle
from rtbeam.model.array import ArrayModel
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.directions import unit_vectors
from rtbeam.model.sidelobes import (
    HALF_POWER,
    Lobes,
    find_lobes,
    first_minimum,
    single_precision_serves,
)
from rtbeam.model.types import Complexes, Indices, Reals

# A cut is sampled this finely, in the outermost element's phase, and then interpolated.
_CUT_PHASE = 0.25
_FINE = 16
_QUINTIC = np.vander(np.arange(_FINE) / _FINE, 6) @ np.linalg.inv(np.vander(np.arange(-2.0, 4.0)))
_BATCH = 1 << 22
_TINY = 1e-30
_LOWEST_FLOOR = 1e-5  # A null at the back of a beam is recorded as −100 dB.


@dataclass(frozen=True, eq=False, repr=False)
class Measures:
    """The widths and levels of some beams, against the gain at each one's look.

    Each is (frequencies, looks), and NaN where a beam has no such feature.

    Widths are true angles. The first two lie along the level great circle through the look, or
    for a line in the plane that holds the line and the look. `elevation_width_deg` is the
    half-power width at right angles to that. Directivity is over the whole sphere, and
    `loudest_db` is the level of its loudest direction.
    """

    half_power_deg: Reals
    null_to_null_deg: Reals
    elevation_width_deg: Reals
    sidelobe_db: Reals
    white_noise_gain_db: Reals
    directivity_db: Reals
    loudest_db: Reals

    def __getitem__(self, cells: Any) -> "Measures":
        """Index every measure alike."""
        return Measures(*(getattr(self, each.name)[cells] for each in fields(Measures)))

    def __repr__(self) -> str:
        spans = (
            f"{each.name} {np.nanmin(values):.3g} to {np.nanmax(values):.3g}"
            for each in fields(Measures)
            if np.isfinite(values := getattr(self, each.name)).any()
        )
        return f"<{type(self).__name__} of {self.sidelobe_db.shape} cells: {', '.join(spans)}>"


def measure_beams(
    array: ArrayModel,
    frequencies_hz: ArrayLike,
    looks_deg: ArrayLike,
    weights: Complexes,
    *,
    elevations_deg: tuple[float, float] = WHOLE_SKY_DEG,
    highest_hz: float | None = None,
    floors: bool = False,
) -> Measures:
    """Measure (frequencies, looks, channels) weights at (looks, 2) directions.

    Sidelobes count between `elevations_deg`. Give the band's `highest_hz` when measuring only a
    part of it, so that every part agrees on whether a slightly uneven array is flat.

    floors: give a beam that is too wide to have a sidelobe the level that it falls to instead.
    """
    frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    looks = np.atleast_2d(np.asarray(looks_deg, dtype=float))
    aperture = Aperture(array, highest_hz or frequencies.max(), elevations_deg)
    gains = np.abs(np.sum(weights.conj() * array.response(frequencies, looks), axis=-1))
    hears = gains > 1e-9 * np.linalg.norm(weights, axis=-1)
    unit = weights * (hears / np.maximum(gains, _TINY))[..., None]

    # Each octave is measured on a grid of its own, as the lower ones need fewer directions.
    widths, found = np.empty((3, *gains.shape)), np.empty((len(Lobes._fields), *gains.shape))
    octaves = np.floor(np.log2(frequencies.max() / np.maximum(frequencies, _TINY)))
    for rows in (octaves == octave for octave in np.unique(octaves)):
        found[:, rows] = find_lobes(aperture, frequencies[rows], looks, unit[rows])
        for column, look in enumerate(looks):
            widths[:, rows, column] = _widths_deg(
                aperture, frequencies[rows], look, unit[rows, column]
            )
    lobes = Lobes(*found)
    floor = np.maximum(lobes.floor, _LOWEST_FLOOR) * (floors & (lobes.floor < HALF_POWER))
    levels = (
        np.where(lobes.sidelobe > 0, lobes.sidelobe, floor) ** 2,
        hears / np.maximum(np.sum(np.abs(unit) ** 2, axis=-1), _TINY),
        hears / np.maximum(_mean_powers(array, frequencies, unit), _TINY),
        np.maximum(lobes.loudest, 1) ** 2,
    )
    levels_db = [10 * np.log10(np.where(level > 0, level, np.nan)) for level in levels]
    return Measures(*np.where(hears, [*widths, *levels_db], np.nan))


def _widths_deg(
    aperture: Aperture, frequencies_hz: Reals, look_deg: Reals, weights: Complexes
) -> Reals:
    """Return one look's three widths, (3, frequencies)."""
    look = unit_vectors(look_deg)
    across, upward = aperture.tangents(look, look_deg[0])
    upward_deg = np.full(len(frequencies_hz), np.nan)
    if aperture.dimensions > 1:
        upward_deg = _widths_along(aperture, frequencies_hz, look, upward, weights)[0]
    return np.vstack([_widths_along(aperture, frequencies_hz, look, across, weights), upward_deg])


def _widths_along(
    aperture: Aperture, frequencies_hz: Reals, look: Reals, tangent: Reals, weights: Complexes
) -> Reals:
    """Return half-power and null-to-null widths in degrees, searching no farther than needed."""
    step = aperture.step(frequencies_hz.max(), _CUT_PHASE, 2.0)
    half_turn = int(np.ceil(np.pi / step)) + 2
    widths = np.full((2, len(frequencies_hz)), np.nan)
    single = single_precision_serves(aperture, frequencies_hz.max(), weights)
    count, wanted = 8, np.arange(len(frequencies_hz))
    while len(wanted) and count < half_turn:
        count = min(4 * count, half_turn)
        angles = step * np.outer([-1, 1], np.arange(-2.0, count + 3))
        toward = great_circle(look, tangent, angles)
        size = len(wanted) * angles.size * max(aperture.array.channels, _FINE)
        for some in np.array_split(wanted, min(size // _BATCH + 1, len(wanted))):
            steering = aperture.array.response_toward(frequencies_hz[some], toward, single=single)
            gains = weights[some, None, :, None].conj().astype(steering.dtype)
            sides = (steering @ gains)[..., 0]
            widths[:, some] = np.degrees(step) * _edges(sides).sum(axis=-1)
        wanted = wanted[np.isnan(widths[1, wanted])]
    return widths


def _edges(pattern: Complexes) -> Reals:
    """Return how many steps out half power and the first minimum lie, as (2, ...).

    The pattern runs outward from the look along its last axis, after two spare samples.
    """
    fine = sliding_window_view(pattern, len(_QUINTIC.T), axis=-1) @ _QUINTIC.T
    magnitudes = np.abs(fine).reshape(*pattern.shape[:-1], -1)
    below, lowest = np.argmax(magnitudes < HALF_POWER, axis=-1), first_minimum(magnitudes)

    before, after = _pick(magnitudes, below, (-1, 0))
    half_power = below - (HALF_POWER - after) / np.maximum(before - after, _TINY)
    left, middle, right = _pick(magnitudes, lowest, (-1, 0, 1)) ** 2
    minimum = lowest + (left - right) / np.maximum(2 * (left - 2 * middle + right), _TINY)
    return np.where([below > 0, lowest > 0], [half_power, minimum], np.nan) / _FINE


def _pick(values: Reals, index: Indices, shifts: tuple[int, ...]) -> Reals:
    return np.moveaxis(np.take_along_axis(values, index[..., None] + shifts, axis=-1), -1, 0)


def _mean_powers(array: ArrayModel, frequencies_hz: Reals, weights: Complexes) -> Reals:
    """Return the mean of |P|² over the sphere, (frequencies, looks)."""
    return np.array(
        [
            np.sum(beams.conj() * (beams @ diffuse_covariance(array, frequency_hz).T), axis=-1).real
            for frequency_hz, beams in zip(frequencies_hz, weights, strict=True)
        ]
    )
