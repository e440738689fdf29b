"""An array's aperture: whether it is a line, a plane or a solid, and what it can tell apart.

A line hears a whole cone of directions alike, and a plane hears its two sides alike. Such mirror
lobes are not sidelobes, so both the designer and the measures keep to the look's own side.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import directions_of, unit_vectors
from rtbeam.model.types import Reals

WHOLE_SKY_DEG = (-90.0, 90.0)

# An axis is no help if the array's rms extent along it is under this share both of its length and
# of the wavelength. Positions that were measured with a ruler are off by that much.
_THIN_SHARE = 0.1
_SLACK = 1e-9


def element_axes(array: ArrayModel, frequency_hz: float, *, in_plan: bool = False) -> Reals:
    """Return the unit vectors that span the elements, longest first: 1 for a line, 2 for a plane.

    An axis counts if the array is thick along it, against its own length or against the
    wavelength. So a line that was measured with a ruler is still a line.

    in_plan: judge the array as it is seen from above.
    """
    places_m = array.positions_m * [1, 1, not in_plan]
    _, sizes_m, axes = np.linalg.svd(places_m - places_m.mean(axis=0), full_matrices=False)
    return axes[_are_thick(array, sizes_m / np.sqrt(array.channels), frequency_hz)]


class Aperture:
    """The directions that an array tells apart, and the cuts through a look that cross them.

    Directions are (..., 3) unit vectors here, and angles are in radians.

    highest_hz: the top of the band, where a slightly uneven array comes nearest to being 3-D.
    elevations_deg: the lowest and highest elevation at which sidelobes count.
    axes: as `element_axes`, but with the elements' images in a reflector.
    dimensions: the number of those axes, and of any more that the elements face along.
    """

    def __init__(
        self,
        array: ArrayModel,
        highest_hz: float,
        elevations_deg: tuple[float, float] = WHOLE_SKY_DEG,
    ) -> None:
        self.array = array
        self.highest_hz = highest_hz
        self.elevations_deg = elevations_deg
        self._spread_m2 = _spread_m2(array)
        variances_m2, axes = np.linalg.eigh(self._spread_m2)
        extents_m = np.sqrt(np.maximum(variances_m2, 0))
        self.axes = axes.T[_are_thick(array, extents_m, highest_hz)][::-1]
        spanning = [self.axes]
        if array.facing is not None:
            spanning.append(array.facing)
        if array.reflector_normal is not None:
            spanning.append(array.reflector_normal[None])
        _, strengths, frame = np.linalg.svd(np.concatenate([*spanning, np.zeros((3, 3))]), False)
        self.dimensions = max(int(np.sum(strengths > 0.05)), 1)
        self.frame = frame

    def wavenumber(self, frequencies_hz: ArrayLike) -> Reals:
        """Return radians per metre."""
        return 2 * np.pi * np.asarray(frequencies_hz, dtype=float) / self.array.speed_m_s

    def step(self, frequency_hz: float, phase: float, at_most_deg: float) -> float:
        """Return the angle over which the outermost element's phase turns by `phase` or less."""
        reach = float(self.wavenumber(frequency_hz)) * self.array.radius_m
        return min(phase / max(reach, _SLACK), float(np.radians(at_most_deg)))

    def pole(self, look: Reals) -> Reals:
        """Return the middle of the look's side: broadside to a line or plane, or else up."""
        if self.dimensions == 3:
            return np.array([0.0, 0.0, 1.0])
        unseen = self.frame[self.dimensions :]
        # A look along the line, or in the plane, is on both sides; then any of them will do.
        fallbacks = np.eye(3) if self.dimensions == 1 else np.eye(3)[::-1]
        return _first_unit([unseen.T @ (unseen @ vector) for vector in (look, *fallbacks)])

    def tangents(self, look: Reals, azimuth_deg: float) -> tuple[Reals, Reals]:
        """Return the ways from the look along which its width and its elevation width lie."""
        across = unit_vectors([azimuth_deg + 90, 0])
        if len(self.axes) == 1:
            axis = self.axes[0]
            across = _first_unit([axis - (axis @ look) * look, across])
        return across, np.cross(look, across)

    def separation_m(self, directions: Reals, look: Reals) -> Reals:
        """Return the rms, over the elements, of how much each path differs from the look's."""
        apart = directions - look
        # Directional elements may share one place, and then the angle alone must serve.
        spread_m2 = self._spread_m2 if self._spread_m2.any() else 1e-12 * np.eye(3)
        return np.sqrt(np.maximum(np.vecdot(apart @ spread_m2, apart), 0))

    def foreshortened(self, directions: Reals, look: Reals, extents_m: Reals) -> Reals:
        """Draw directions toward the look along each axis where the array is short of an extent.

        The extents are rms sizes, and the result is (extents, directions, 3).
        """
        variances_m2, axes = np.linalg.eigh(self._spread_m2)
        kept = np.minimum(
            np.sqrt(np.maximum(variances_m2, 0)) / np.maximum(extents_m, _SLACK)[:, None], 1
        )
        drawn = look + ((directions - look) @ axes * kept[:, None]) @ axes.T
        if self.dimensions < 3:
            pole = self.pole(look)
            flat = drawn - (drawn @ pole)[..., None] * pole
            drawn = flat + np.sqrt(np.maximum(1 - np.vecdot(flat, flat), 0))[..., None] * pole
        return drawn / np.maximum(np.linalg.norm(drawn, axis=-1, keepdims=True), _SLACK)

    def is_known(self, directions: Reals) -> NDArray[np.bool_]:
        """Return whether the array's response is known: a table may not cover the whole sky."""
        if self.array.measured is None:
            return np.ones(directions.shape[:-1], dtype=bool)
        return self.array.measured.covers(directions_of(directions))

    def is_beside(self, directions: Reals, pole: Reals) -> NDArray[np.bool_]:
        """Return whether directions are known, and on the pole's side."""
        return self.is_known(directions) & ((directions @ pole >= -_SLACK) | (self.dimensions == 3))

    def counts(self, directions: Reals) -> NDArray[np.bool_]:
        """Return whether each direction, or its mirror image, is at an elevation that counts."""
        lowest, highest = np.radians(self.elevations_deg) + np.array([-_SLACK, _SLACK])
        if self.dimensions == 1:
            axis = self.frame[0]
            tilt, cone = np.arccos(np.clip(axis[2], -1, 1)), angle_between(directions, axis)
            top = np.pi / 2 - np.abs(tilt - cone)
            bottom = np.abs(np.pi - tilt - cone) - np.pi / 2
            return (top >= lowest) & (bottom <= highest)
        heights = [directions[..., 2]]
        if self.dimensions == 2:
            normal = self.frame[2]
            heights.append(heights[0] - 2 * (directions @ normal) * normal[2])
        elevations = np.arcsin(np.clip(heights, -1, 1))
        return np.asarray(((elevations >= lowest) & (elevations <= highest)).any(axis=0))

    def half_circle(self, pole: Reals, step: float) -> Reals:
        """Return the directions from one end of a line to the other, by way of the pole."""
        angles = np.linspace(-np.pi / 2, np.pi / 2, int(np.ceil(np.pi / step)) + 1)
        return great_circle(pole, self.frame[0], angles)

    def rings(self, step: float) -> Reals:
        """Return the angles from the pole of rings that cover one side, or the whole sphere."""
        if self.dimensions == 3:
            return np.linspace(0, np.pi, int(np.ceil(np.pi / step)) + 1)
        # A plane's pattern varies with the sine of this angle, so its rings can spread out.
        return np.arcsin(np.linspace(0, 1, int(np.ceil(1 / step)) + 1))


def great_circle(start: Reals, tangent: Reals, angles: Reals) -> Reals:
    """Return the directions at `angles` from `start`, setting off along `tangent`."""
    return np.cos(angles)[..., None] * start + np.sin(angles)[..., None] * tangent


def around(pole: Reals, tilts: Reals, turns: Reals) -> Reals:
    """Return the directions at `tilts` from the pole and `turns` about it, which broadcast."""
    first = _first_unit([axis - (axis @ pole) * pole for axis in np.eye(3)])
    return great_circle(pole, great_circle(first, np.cross(pole, first), turns), tilts)


def even_sphere(count: int) -> Reals:
    """Return a Fibonacci lattice: `count` directions that each stand for the same solid angle."""
    index = np.arange(count) + 0.5
    golden_turns = np.pi * (1 + np.sqrt(5)) * index
    return around(np.array([0.0, 0.0, 1.0]), np.arccos(1 - 2 * index / count), golden_turns)


def angle_between(directions: Reals, other: Reals) -> Reals:
    return 2 * np.arcsin(np.minimum(np.linalg.norm(directions - other, axis=-1) / 2, 1))


def _spread_m2(array: ArrayModel) -> Reals:
    """Return the covariance of the positions, with their images in a reflector."""
    places_m = array.positions_m
    if (normal := array.reflector_normal) is not None:
        places_m = np.concatenate([places_m, places_m - 2 * np.outer(places_m @ normal, normal)])
    return np.cov(places_m.T, bias=True)


def _are_thick(array: ArrayModel, extents_m: Reals, frequency_hz: float) -> NDArray[np.bool_]:
    """Say which of an array's rms extents count: the rule for a line, a plane or a solid."""
    are_long = extents_m > _THIN_SHARE * extents_m.max()
    in_doubt = ~are_long & (extents_m * frequency_hz > _THIN_SHARE * array.speed_m_s)
    if not in_doubt.any():
        return are_long
    # Waves shorter than twice the spacing alias, so the layout was not chosen with those in mind.
    gaps_m = np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=-1)
    spacing_m = np.median(np.sort(gaps_m)[:, 1])
    return are_long | (in_doubt & (extents_m > _THIN_SHARE * 2 * spacing_m))


def _first_unit(candidates: list[Reals]) -> Reals:
    vector = next(vector for vector in candidates if np.linalg.norm(vector) > 1e-6)
    return vector / np.linalg.norm(vector)
