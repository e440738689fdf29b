"""The constraints that hold one look's mainlobe along its `Rays`, and its sidelobes beyond."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.loudness import headroom
from designer.constraints.rays import Rays
from designer.constraints.sampling import past_the_ends, sidelobe_grid
from designer.socp.cells import CellBatch
from designer.socp.program import Program, Targets, UpperBounds
from rtbeam.model.directions import unit_vectors
from rtbeam.model.types import Complexes, Reals

_OUT_OF_THE_WAY = 1.26  # Added to a bound, this frees the pattern from it.
# Inside the edge the upper bound rises to the headroom over this share of the lobe's radius.
_RAMP = 0.25
# Off the azimuth cut the reference is only a guide: holding to it can cost tens of dB of sidelobe.
_OFF_CUT_FIT = 0.3
# Along a ray whose constraints have faded the pattern need not fall. It may rise by this much in
# total, three times the look's amplitude, which is so loose that it leaves the ray free.
_FREE_RISE = 3.0
# A soft width constraint is a narrow upper bound: its least slack, and its cost in a nearest beam.
_SOFT_SLACK, _SOFT_PENALTY = 1e-3, 3.0
# That slack grows by this share of t, so it holds only while that costs little of the objective:
# the norm of the weights, or the peak sidelobe.
_SCALE_FOR_NORM, _SCALE_FOR_PEAK = 0.1, 0.15
# Lobes peak between a surface's points, so it is held 0.25 dB lower than asked.
_SURFACE_MARGIN = 0.97
# A width comes before a line's invisible region, so that bound is soft: it grows with t. A beam
# that may widen does that instead.
_GUARD_SCALE = 0.5
_AMPLE = 1.6  # An edge at this multiple of a tapered beam's leaves the aperture room to spare.
# A widened lobe is pulled in toward its width: each unit of t buys only this much slack.
_SCALE_FOR_WIDTH = 0.02
_WIDENED_SLOPE = 0.2  # Of the usual least slope, since a wider lobe falls more gently.
# A flat phase allows an imaginary part of these shares of the sidelobe level and of the lobe.
_FLAT_LEVEL, _FLAT_LOBE = 0.25, 0.1
_STRICT_SLOPE = 0.6  # Steep enough that what is left of that part cannot make the lobe rise.


class _Sky(NamedTuple):
    """The directions that bound a beam. `vectors` and `radii` have the frequencies first."""

    vectors: Complexes
    radii: Reals
    separations_m: Reals
    counts: NDArray[np.bool_]
    costs: Reals


class Mainlobe:
    """The constraints that give one look's beam its width, its shape and its sidelobes."""

    def __init__(self, cells: CellBatch, goal: BeamwidthGoal) -> None:
        self._cells, self._goal, self._aperture = cells, goal, cells.aperture
        self._is_line = cells.aperture.dimensions == 1
        self._highest_hz = cells.frequencies_hz.max()
        self._rays = Rays(cells, goal)

    def program(self, *, strict: bool = False) -> Program:
        """Return the whole program for these cells. `strict` leaves no room for a shoulder."""
        if not self._goal.fixes_width:
            return self._cells.program(self.sidelobes())
        exact, soft = self._width_constraints()
        lower_bounds, fit = self._shape(1.0, strict)
        return self._cells.program(self.sidelobes().joined(soft), exact, lower_bounds, fit)

    def sidelobes(self) -> UpperBounds:
        """Return upper bounds in every direction, which rise out of the way inside the mainlobe."""
        goal = self._goal
        level = None if goal.sidelobe_db is None else 10 ** (goal.sidelobe_db / 20)
        is_surface = goal.fixes_width and not self._is_line
        bounds = self._ceilings(self._sky.radii, level, with_floor=is_surface)
        if goal.fixes_width and self._is_line and level:
            guard = self._invisible_region(self._rays.radii, level)
            would_widen = self.is_short_of_room & bool(goal.widens and self._cells.look_step)
            return bounds.joined(replace(guard, scaled=_GUARD_SCALE * ~would_widen[:, None]))
        return bounds

    @property
    def edge_span_m(self) -> tuple[Reals, float]:
        """The separation at which each frequency's sidelobes start, and the largest there is."""
        sky = self._sky
        separations_m = np.where(sky.counts, sky.separations_m, 0)
        farthest_m = float(separations_m.max())
        return np.min(
            np.where(sky.counts & (sky.radii >= 1), separations_m, farthest_m), 1
        ), farthest_m

    @property
    def natural_edges_m(self) -> Reals:
        """The separations at which a tapered beam's sidelobes would start."""
        phase = self._goal.edge_ratio * self._goal.natural_phase
        return phase / self._aperture.wavenumber(self._cells.frequencies_hz)

    @property
    def is_short_of_room(self) -> NDArray[np.bool_]:
        """Where the sidelobes start not much farther out than a tapered beam's would."""
        return self.edge_span_m[0] < _AMPLE * self.natural_edges_m

    def lowest_beyond(self, edges_m: Reals) -> Program:
        """Return the program of the lowest sidelobes from these edges, for the width or more."""
        exact, _ = self._width_constraints()
        return self._cells.program(self._widened(edges_m, None), lower_bounds=exact)

    def narrowest_within(self, edges_m: Reals, levels: Reals, *, strict: bool = False) -> Program:
        """Return the program of the width nearest to the goal's, under levels from these edges.

        With the edges as near as they can be, a lobe has no room to ripple. `strict` forbids it.
        """
        exact, soft = self._width_constraints()
        pins = UpperBounds(exact.vectors, centres=exact.values).joined(soft)
        bounds = self._widened(edges_m, levels[:, None])
        bounds = bounds.joined(replace(pins, scaled=_SCALE_FOR_WIDTH))
        falling = self._shape(_WIDENED_SLOPE, strict)[0] if strict else None
        return self._cells.program(bounds, lower_bounds=falling)

    def _widened(self, edges_m: Reals, levels: Reals | None) -> UpperBounds:
        radii = np.minimum(self._sky.radii, self._sky.separations_m / edges_m[:, None])
        bounds = self._ceilings(radii, levels, with_floor=True)
        if not (self._is_line and self._cells.look_step):
            return bounds

        def radii_of(ends: Reals) -> Reals:
            return np.minimum(
                self._rays.radii(ends), self._rays.separation_m(ends) / edges_m[:, None]
            )

        return bounds.joined(self._invisible_region(radii_of, levels))

    def _ceilings(self, radii: Reals, level: Reals | float | None, with_floor: bool) -> UpperBounds:
        """Hold the pattern under a level, or under t, outside the lobe; under the look within."""
        sky = self._sky
        # However wide the lobe, the pattern must come down somewhere.
        farthest = np.max(radii * sky.counts, axis=1, keepdims=True)
        inside = np.clip((1 - radii / np.clip(farthest, 1e-9, 1)) / _RAMP, 0, 1)
        outside = (1 - inside) * sky.counts
        fixed, scaled = (0.0, 1) if level is None else (level, 0)
        fixed = fixed * (1 if self._is_line else _SURFACE_MARGIN)
        bounds = UpperBounds(
            sky.vectors,
            headroom(self._aperture) * (1 - outside) + fixed * outside,
            scaled * outside,
            costs=sky.costs,
            margins=self._cells.error_margin * outside,
        )
        if not with_floor:
            return bounds
        # Between the rays a first sidelobe could hide inside the edge. It is negative, and this
        # disc, which has the mainlobe well inside it, ends at minus the sidelobe level.
        within = inside.any(axis=0) & sky.counts
        floor = UpperBounds(sky.vectors[:, within], 2 + fixed, scaled, 2.0, sky.costs[within])
        return bounds.joined(replace(floor, margins=self._cells.error_margin))

    @cached_property
    def _sky(self) -> _Sky:
        directions, spans = sidelobe_grid(self._aperture, self._highest_hz, self._cells.look_deg)
        rim = self._rays.rim()
        directions = np.concatenate([directions, rim])
        spans = np.append(spans, np.full(len(rim), spans.sum() / max(len(spans), 1)))
        return _Sky(
            self._cells.steering(directions, single=True),
            self._rays.radii(directions),
            self._rays.separation_m(directions),
            self._aperture.counts(directions),
            spans / self._goal.half_width,
        )

    def _invisible_region(
        self, radii_of: Callable[[Reals], Reals], level: Reals | float | None
    ) -> UpperBounds:
        """Bound a line's pattern a little past endfire: under a level, or else under t."""
        cells = self._cells
        guard = past_the_ends(self._aperture, self._highest_hz, cells.look_deg, cells.look_step)
        is_sidelobe = np.clip((radii_of(guard.ends) - 1) / _RAMP, 0, 1)
        vectors = cells.scaled(guard.response(self._aperture.array, cells.frequencies_hz))
        free = _OUT_OF_THE_WAY * (1 - is_sidelobe)
        if level is None:
            return UpperBounds(vectors, free, guard.allowances)
        return UpperBounds(vectors, free + level * guard.allowances, costs=1e-3)

    def _width_constraints(self) -> tuple[Targets, UpperBounds]:
        """Return equalities at the half width, and soft bounds there for folded or upright rays."""
        count = 2 if self._is_line else 4
        directions = self._rays.along(self._rays.width_angles[:, None])[:count, 0]
        is_exact = (np.arange(count) < 2) & (self._rays.folds[:count] >= self._goal.half_width)
        is_soft = ~is_exact & self._aperture.is_known(directions)
        vectors, level = self._cells.steering(directions), self._goal.level_at_width
        slack = _SOFT_SLACK + _OUT_OF_THE_WAY * (1 - self._rays.enforcement[:, :count]) ** 2
        scaled = _SCALE_FOR_PEAK if self._goal.sidelobe_db is None else _SCALE_FOR_NORM
        return (
            Targets(vectors[:, is_exact & self._aperture.is_known(directions)], level),
            UpperBounds(vectors[:, is_soft], slack[:, is_soft], scaled, level, _SOFT_PENALTY),
        )

    def _shape(self, steepness: float, strict: bool) -> tuple[Targets, Targets]:
        """Return the lower bounds that keep each ray falling, and the fit to the reference."""
        goal = self._goal
        step = self._aperture.step(self._highest_hz, 0.5, 90)
        count = int(np.clip(goal.edge / step, 20 if self._is_line else 10, 64))
        # One point lies just inside the edge, or the first null could come before the one asked.
        shares = np.insert(np.linspace(0, 1, count), -1, 1 - 0.1 / count)
        directions = self._rays.along(self._rays.lengths()[:, None] * shares)
        half_widths = self._rays.half_widths(directions.reshape(-1, 3)).reshape(
            -1, *directions.shape[:2]
        )
        vectors, reference = self._cells.steering(directions), goal.reference(half_widths)
        is_level = np.arange(len(directions))[:, None] < 2
        matters = self._aperture.is_known(directions) & (
            is_level | self._aperture.counts(directions)
        )
        matters &= self._is_short_of_sectors(directions)
        enforcement = self._rays.enforcement[..., None] * matters

        # Equal angles either side have unequal separations, so the peak lies toward the farther.
        opposite_m = self._rays.widths_m.reshape(-1, 2)[:, ::-1].ravel()
        peaks = np.maximum(self._rays.widths_m - opposite_m, 0) / np.maximum(
            2 * self._rays.widths_m, 1e-300
        )
        descending = np.clip((half_widths[..., :-1] - peaks[:, None]) / 0.15, 0, 1)
        strength = enforcement[..., 1:] * descending
        slope = np.maximum(goal.min_slope(half_widths[..., 1:]), _STRICT_SLOPE * strict)
        least = steepness * slope * strength * -np.diff(reference)
        least -= (1 - strength) ** 2 * _FREE_RISE / count
        least -= _FREE_RISE * ~(matters[:, 1:] & matters[:, :-1])

        fit_weight = np.where(is_level, 1, _OFF_CUT_FIT) / np.sqrt(len(directions))
        share = fit_weight * enforcement[..., 1:] / (goal.allowed_error * np.sqrt(count))
        cells, channels = len(vectors), vectors.shape[-1]
        falls = -np.diff(vectors, axis=2).reshape(cells, -1, channels)
        lower_bounds = Targets(falls, least.reshape(cells, -1))
        if strict and goal.sidelobe_db is not None:
            # Where the real part falls through zero, the imaginary part would stand as a sidelobe.
            most = _FLAT_LEVEL * 10 ** (goal.sidelobe_db / 20) + _FLAT_LOBE * reference
            most = (most + _FREE_RISE * (1 - enforcement)).reshape(cells, -1)
            turned = 1j * vectors.reshape(cells, -1, channels)
            lower_bounds = lower_bounds.joined(Targets(turned, -most), Targets(-turned, -most))
        return (
            lower_bounds,
            Targets(
                (vectors[:, :, 1:] * share[..., None]).reshape(cells, -1, channels),
                (reference[..., 1:] * share).reshape(cells, -1),
            ),
        )

    def _is_short_of_sectors(self, rays: Reals) -> NDArray[np.bool_]:
        """Say which points of (rays, points, 3) come before a sector, where a lobe cannot fall."""
        aperture, is_short = self._aperture, np.ones(rays.shape[:2], dtype=bool)
        steps_m = aperture.separation_m(rays[:, 1:], rays[:, :-1]).max(axis=1, keepdims=True)
        for sector in self._cells.sectors:
            points = unit_vectors(sector.directions_deg(aperture.array, aperture.highest_hz))
            is_short &= aperture.separation_m(rays[:, :, None], points).min(axis=-1) > steps_m
        return np.logical_and.accumulate(is_short, axis=1)
