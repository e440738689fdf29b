"""Which directions to try: the span of a bank's looks, sampled as finely as the array needs."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from rtbeam.doa.mirror import mirror_normal, searchable
from rtbeam.errors import RtbeamError
from rtbeam.model.aperture import element_axes
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import (
    Look,
    direction_grid,
    directions_of,
    separation_deg,
    unit_vectors,
    wrap_deg,
)
from rtbeam.model.looks import Axis, LookGrid
from rtbeam.model.types import Reals

# The mesh is held in memory whole, before it is thinned.
MAX_MESH_POINTS = 4_000_000

# The spacing of the points along one axis and along two: in radians of RMS phase, and in degrees.
# Several then fall on every mainlobe, so that the climb to a peak starts on the right one.
_SPACING_RAD = (0.25, 0.7)
_SPACING_DEG = (1.0, 4.5)

# In RMS phase, the size of noise's peaks where they reach a detection threshold. By Rice's formula,
# that is about √(π / u) for a χ² field at a level u, and these thresholds are some tens.
_CELL_RAD = 0.25

# Points that are next to each other lie within this many spacings.
_NEIGHBOURHOOD = 2.1

# With looks at one elevation, sources are still sought this far above and below the horizon.
_HIDDEN_ELEVATION_DEG = 70.0

# Sources beyond the looks' azimuths are sought too, so that they raise no ghosts within them,
# unless the array is so large that this would cost too much: about 8 wavelengths across.
WIDEST_REACH_RAD = 16.0
# Their scores count for this much, so that a tie with an alias goes to the one within the looks.
_OUTSIDE_WEIGHT = 0.8

# A source this little beyond the looks, in degrees and in RMS phase, is reported at their edge.
_EDGE_DEG, _EDGE_RAD = 5.0, 0.5

# Of two mirror images, the one further this way is reported: above, or else in front.
_FAVOURED_SIDE = np.array([1e-1, 1e-2, 1.0])


class MeshTooFine(RtbeamError):
    """The mesh would not fit in memory. A lower top frequency makes it coarser."""


class SearchGrid:
    """A mesh of azimuths and elevations, thinned to the points that the array tells apart.

    Each direction has a *place*: a vector whose distance from another's is the RMS phase, in
    radians at the top frequency, between the two steering vectors. Mirror images share a place,
    and directions crowd together towards endfire and the poles, so each is tried only once.

    reach_rad: the most by which a place moves, for each radian of direction.
    trials: how many chances noise has of raising a peak, however finely the points lie.
    points_deg: (points, 2) directions to try.
    owners: (elevations, azimuths) the point that stands for each direction of the mesh.
    hides_elevation: the looks have one elevation, but the array would miss a source far from it.
        Elevation is then searched as well, and left out of the answer; `flat` prevents that.
    """

    def __init__(
        self, array: ArrayModel, looks: LookGrid, top_hz: float, flat: bool = False
    ) -> None:
        self.axes = element_axes(array, top_hz)
        looks = searchable(looks, array, self.axes)
        self.array, self.looks, self.top_hz = array, looks, top_hz
        self._metric = self._phase_per_radian(top_hz)
        self.normal = mirror_normal(array, self.axes)
        self._is_level = self.normal is not None and abs(self.normal[2]) > 0.999
        self.reach_rad = float(np.linalg.norm(self._metric, 2))
        self.hides_elevation = (
            len(looks.elevation.nodes_deg) == 1
            and len(looks.azimuth.nodes_deg) > 1
            and self.array.is_isotropic
            and not flat
            and len(self.axes) > 1
        )
        self._elevation = self._hidden_axis() if self.hides_elevation else looks.elevation
        self.is_free = np.array([len(x.nodes_deg) > 1 for x in (looks.azimuth, self._elevation)])
        is_surface = bool(
            self.is_free.all() and (len(self.axes) > 1 or not self.array.is_isotropic)
        )
        self.spacing_rad = min(
            _SPACING_RAD[is_surface], self.reach_rad * math.radians(_SPACING_DEG[is_surface])
        )
        step_deg = math.degrees(self.spacing_rad / self.reach_rad) / (2 if is_surface else 1)
        is_cheap = not is_surface or self.reach_rad < WIDEST_REACH_RAD
        self._goes_round = self.array.is_isotropic and self.is_free[0] and is_cheap and not flat
        is_above = self._is_level and self._elevation.nodes_deg[0] >= 0
        self._has_no_mirror = self.normal is None or is_above
        self._lay_mesh(step_deg)
        self.trials = max(
            len(self.places) * (min(self.spacing_rad / _CELL_RAD, 1)) ** (1 + is_surface), 1
        )
        self.handicap = np.where(self.is_within, 1.0, _OUTSIDE_WEIGHT)

    def place(self, directions_deg: ArrayLike) -> Reals:
        """Map (..., 2) directions to (..., 3) places."""
        return self.place_of(unit_vectors(directions_deg))

    def place_of(self, vectors: Reals) -> Reals:
        return vectors @ self._metric

    def gaps_rad(self, first_deg: Reals, second_deg: Reals) -> Reals:
        """Return the distances between the places of (..., 2) directions, which broadcast."""
        return np.linalg.norm(self.place(first_deg) - self.place(second_deg), axis=-1)

    def images(self, direction_deg: Reals) -> Reals:
        """Return a direction, and below it its mirror image if the array has one."""
        if (normal := self.normal) is None:
            return direction_deg[None]
        toward = unit_vectors(direction_deg)
        return np.array([direction_deg, directions_of(toward - 2 * (toward @ normal) * normal)])

    def is_at_steepest(self, direction_deg: Reals) -> bool:
        """Whether a direction is as far from level as any that is searched."""
        return bool(abs(direction_deg[1]) > np.abs(self._elevation.nodes_deg).max() - 0.01)

    def steps_rad(self, tangents: Reals) -> Reals:
        """Return how far to turn along (..., 3) unit tangents to go half a spacing."""
        rate = np.linalg.norm(self.place_of(tangents), axis=-1)
        return np.minimum(self.spacing_rad / 2 / (rate + 1e-12), math.radians(10))

    def confine(self, directions_deg: Reals) -> Reals:
        """Move (count, 2) directions to the nearest that are searched."""
        lowest, highest = self._elevation.nodes_deg[[0, -1]]
        confined = np.clip(directions_deg, [-np.inf, lowest], [np.inf, highest])
        return confined if self._goes_round else self._into_span(confined)

    def holds(self, directions_deg: Reals) -> NDArray[np.bool_]:
        """Say which (count, 2) directions, or their mirror images, lie at or within the looks."""
        if not self._goes_round or self.looks.azimuth.is_closed:
            return np.ones(len(directions_deg), bool)
        return np.array([bool(self._within(each)) for each in directions_deg], dtype=bool)

    def are_distinct(self, directions_deg: Reals, least_rad: float) -> bool:
        """Whether all of some directions would be reported as different ones."""
        reported_deg = np.array(
            [self.report(each)[0] for each in directions_deg[self.holds(directions_deg)]]
        )
        for each_deg in (directions_deg, reported_deg.reshape(-1, 2)):
            gaps_rad = self.gaps_rad(each_deg[:, None], each_deg)
            if (gaps_rad[np.triu_indices(len(each_deg), 1)] < least_rad).any():
                return False
        return True

    def report(self, direction_deg: Reals) -> tuple[Look, Look | None]:
        """Return a direction as the looks would name it, and its mirror image if they hold one."""
        look, *others = map(self.as_look, self._favoured(direction_deg))
        if others and np.abs(wrap_deg(np.subtract(look, others[0]))).max() > 1:
            return look, others[0]
        return look, None

    def found_elevation_deg(self, direction_deg: Reals) -> float | None:
        """Return the elevation of the image that `report` names; None if it was not searched."""
        return float(self._favoured(direction_deg)[0][1]) if self.is_free[1] else None

    def name_alias(self, direction_deg: Reals) -> list[Look]:
        """Return a direction and its mirror image as `report` does, but even beyond the looks."""
        if self.holds(direction_deg[None])[0]:
            return [look for look in self.report(direction_deg) if look is not None]
        nearest_deg = min(
            self.confine(self.images(direction_deg)),
            key=lambda each: float(separation_deg(each, self.as_look(each))),
        )
        return [Look(float(wrap_deg(nearest_deg[0])), self.as_look(nearest_deg).elevation_deg)]

    def spread(self, values: Reals) -> Reals:
        """Map a value for each point to (elevations, azimuths), over the span of the looks."""
        mesh = values[self.owners]
        if self.hides_elevation:
            return mesh.max(axis=0, keepdims=True)
        if len(mesh) > 1:
            return mesh
        # Along one row, draw slopes between the points rather than steps.
        firsts = np.flatnonzero(np.diff(self.owners[0], prepend=-1))
        middles = (firsts + np.append(firsts[1:], mesh.size) - 1) / 2
        return np.interp(np.arange(mesh.size), middles, mesh[0, firsts])[None]

    @cached_property
    def neighbours(self) -> csr_array:
        """For each point, itself and those beside it."""
        return self.nearby(_NEIGHBOURHOOD * self.spacing_rad, np.ones_like)

    def nearby(self, distance_rad: float, weigh: Callable[[Reals], Reals]) -> csr_array:
        """Return (points, points) weights by distance, for the pairs that lie this close."""
        tree = KDTree(self.places)
        pairs = tree.sparse_distance_matrix(tree, distance_rad, output_type="ndarray")
        return csr_array((weigh(pairs["v"]), (pairs["i"], pairs["j"])))

    def _phase_per_radian(self, top_hz: float) -> Reals:
        """Return the (3, 3) matrix that takes a unit vector to its place."""
        radians_per_s = 2 * np.pi * top_hz
        if not self.array.is_isotropic:
            return np.eye(3) * max(radians_per_s * self.array.longest_lead_s / math.sqrt(2), 1.0)
        if not len(self.axes):
            raise RtbeamError("Finding directions needs two or more elements at different places.")
        variances, axes = np.linalg.eigh(np.cov(self.array.positions_m.T, bias=True))
        return axes * np.sqrt(np.maximum(variances, 0)) * radians_per_s / self.array.speed_m_s

    def _hidden_axis(self) -> Axis:
        stated_deg = float(self.looks.elevation.nodes_deg[0])
        lowest_deg = 0.0 if self._is_level else -_HIDDEN_ELEVATION_DEG
        return Axis(np.array([min(lowest_deg, stated_deg), max(_HIDDEN_ELEVATION_DEG, stated_deg)]))

    def _lay_mesh(self, step_deg: float) -> None:
        self.azimuths_deg = _evenly(self.looks.azimuth, step_deg)
        elevations_deg = _evenly(self._elevation, step_deg)
        if (size := len(self.azimuths_deg) * len(elevations_deg)) > MAX_MESH_POINTS:
            raise MeshTooFine(
                f"This array's beams are so narrow that the search would need {size:,} directions, "
                f"over the limit of {MAX_MESH_POINTS:,}. Narrow the looks or any range of "
                "speeds, or lower the band."
            )
        beyond_deg: Reals = np.empty(0)
        if self._goes_round and not self.looks.azimuth.is_closed:
            rest = Axis(np.array([self.azimuths_deg[-1], self.azimuths_deg[0] + 360]))
            beyond_deg = _evenly(rest, step_deg)[1:-1]
        mesh_deg = np.vstack(
            [direction_grid(each, elevations_deg) for each in (self.azimuths_deg, beyond_deg)]
        )
        is_beyond = np.arange(len(mesh_deg)) >= size
        places = self.place(mesh_deg) / self.spacing_rad
        nodes = np.rint(places)
        keys = (nodes.astype(np.int64) + (1 << 19)) @ (1 << 20 * np.arange(3, dtype=np.int64))
        most_central = np.argsort(np.sum((places - nodes) ** 2, axis=1) + is_beyond, kind="stable")
        distinct, firsts = np.unique(keys[most_central], return_index=True)
        self.points_deg = mesh_deg[most_central[firsts]]
        self.places = self.place(self.points_deg)
        self.is_within = ~is_beyond[most_central[firsts]]
        self.owners = np.searchsorted(distinct, keys[:size]).reshape(len(elevations_deg), -1)
        stated_deg = self.looks.elevation.nodes_deg
        self.elevations_deg = stated_deg if self.hides_elevation else elevations_deg

    def _into_span(self, directions_deg: Reals) -> Reals:
        azimuths_deg = [self.looks.azimuth.nearest(angle) for angle in directions_deg[:, 0]]
        return np.column_stack([azimuths_deg, directions_deg[:, 1]])

    def _within(self, direction_deg: Reals) -> list[Reals]:
        """Return those of a direction and its mirror image that the looks hold, or nearly do."""
        pair_deg = self.images(direction_deg)
        held_deg = self._into_span(self.confine(pair_deg))
        misses_deg = separation_deg(pair_deg, held_deg)
        slack_deg = min(_EDGE_DEG, math.degrees(_EDGE_RAD / self.reach_rad))
        return list(held_deg[(misses_deg <= slack_deg) & (misses_deg < misses_deg.min() + 1e-3)])

    def _favoured(self, direction_deg: Reals) -> list[Reals]:
        """Return the images of a direction that the looks hold, with the one to report first."""
        if self._has_no_mirror:
            return [direction_deg]
        pair = self._within(direction_deg)
        return sorted(pair, key=lambda each: -float(unit_vectors(each) @ _FAVOURED_SIDE))

    def as_look(self, direction_deg: Reals | Look) -> Look:
        """Return the nearest direction within the looks, in their own turn of the circle."""
        azimuth_deg, elevation_deg = self.looks.nearest(Look(*map(float, direction_deg)))
        placed_deg = self.looks.azimuth.place(azimuth_deg)
        assert placed_deg is not None
        # `nearest` lets a rounding error past the looks' edge.
        lowest, highest = self.looks.elevation.nodes_deg[[0, -1]].tolist()
        return Look(placed_deg, min(max(elevation_deg, lowest), highest))


def _evenly(axis: Axis, step_deg: float) -> Reals:
    first, last = axis.nodes_deg[[0, -1]]
    if axis.is_closed:
        return np.linspace(first, first + 360, math.ceil(360 / step_deg - 1e-9), endpoint=False)
    return np.linspace(first, last, math.ceil((last - first) / step_deg - 1e-9) + 1)
