"""Azimuth runs counter-clockwise from +x, elevation up from the xy plane; both in degrees."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.errors import RtbeamError
from rtbeam.model.types import Reals
from rtbeam.text.numbers import tidy
from rtbeam.text.quantities import ANGLE, in_base_unit


class Look(NamedTuple):
    """One direction."""

    azimuth_deg: float
    elevation_deg: float = 0.0

    def __str__(self) -> str:
        if self.elevation_deg == 0:
            return f"{self.azimuth_deg:g}°"
        return f"({self.azimuth_deg:g}°, {self.elevation_deg:g}°)"


LookLike = float | str | Sequence[float] | Reals
"""An azimuth, an (azimuth, elevation) pair, or either as text: "20" or "20,5"."""


def as_look(look: LookLike, default_elevation_deg: float = 0.0) -> Look:
    """Check a user's direction and return it as a `Look`."""
    parts: object = look
    try:
        if isinstance(look, str):
            parts = [in_base_unit(part, ANGLE) for part in tidy(look).split(",")]
        numbers = np.array(parts, dtype=float, ndmin=1)
        angles = numbers.tolist() if numbers.ndim == 1 else []
    except (TypeError, ValueError, OverflowError):
        angles = []
    if len(angles) not in (1, 2) or not all(map(math.isfinite, angles)):
        raise RtbeamError(
            f"{look!r} is not a direction. Give an azimuth in degrees, such as 20, "
            "or an azimuth and an elevation, such as 20,5."
        )
    elevation_deg = angles[1] if len(angles) == 2 else default_elevation_deg
    if abs(elevation_deg) > 90:
        raise RtbeamError(f"Elevation {elevation_deg:g}° must lie between -90° and 90°.")
    return Look(angles[0], elevation_deg)


def wrap_deg(angles_deg: ArrayLike) -> Reals:
    """Return the same angles within [-180, 180)."""
    return (np.asarray(angles_deg, dtype=float) + 180) % 360 - 180


def unit_vectors(directions_deg: ArrayLike) -> Reals:
    """Map (..., 2) azimuths and elevations to (..., 3) vectors that point at the source."""
    if isinstance(directions_deg, Look):  # Every steer comes here, and NumPy is slow for one.
        turn, rise = map(math.radians, directions_deg)
        across = math.cos(rise)
        return np.array([across * math.cos(turn), across * math.sin(turn), math.sin(rise)])
    radians = np.radians(np.asarray(directions_deg, dtype=float))
    cosines, vectors = np.cos(radians), np.empty((*radians.shape[:-1], 3))
    vectors[..., 0], vectors[..., 1:] = cosines[..., 0], np.sin(radians)
    vectors[..., :2] *= cosines[..., 1:]
    return vectors


def directions_of(vectors: ArrayLike) -> Reals:
    """Map (..., 3) vectors of any length to (..., 2) azimuths and elevations."""
    toward = np.asarray(vectors, dtype=float)
    across = toward[..., :2].copy()
    across[..., 1] = np.hypot(toward[..., 0], toward[..., 1])
    return np.degrees(np.arctan2(toward[..., 1:], across))


def direction_grid(azimuths_deg: ArrayLike, elevations_deg: ArrayLike = 0.0) -> Reals:
    """Return (elevations × azimuths, 2) directions, azimuth running fastest."""
    mesh = np.meshgrid(np.asarray(azimuths_deg, float), np.asarray(elevations_deg, float))
    return np.stack(mesh, -1).reshape(-1, 2)


def tangents_at(directions_deg: Reals) -> Reals:
    """Return (count, 2, 3) unit vectors along rising azimuth and rising elevation."""
    return unit_vectors(directions_deg[:, None] * [[1, 0], [1, 1]] + [[90, 0], [0, 90]])


def separation_deg(first_deg: ArrayLike, second_deg: ArrayLike) -> Reals:
    """Return the great-circle angle between (..., 2) directions."""
    chord = np.linalg.norm(unit_vectors(first_deg) - unit_vectors(second_deg), axis=-1)
    return np.degrees(2 * np.arcsin(np.minimum(chord / 2, 1)))
