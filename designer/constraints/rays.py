"""Where one look's mainlobe lies, at each frequency.

The lobe is traced along rays: arcs of great circles from the look. On the two along the width, an
equality fixes the pattern at the half width. The rest ask for the same width only as far as the
aperture allows: a ring seen edge-on, or a long thin array, can only make a fan beam.

What the aperture resolves is measured by a direction's *separation* from the look: the rms
difference of their paths across the elements. Every bound is a continuous function of it, so that
no constraint switches on between one subband or look and the next.
"""

import numpy as np

from designer.constraints.goal import BeamwidthGoal
from designer.socp.cells import CellBatch
from rtbeam.model.aperture import angle_between, great_circle
from rtbeam.model.directions import unit_vectors
from rtbeam.model.types import Reals

# A ray's constraints apply in full if its separation is this share of that along the width. Below
# that they fade, and are gone at _UNRESOLVED of it, as the aperture cannot narrow the beam there.
_RESOLVED, _RESOLVED_ON_LINE, _UNRESOLVED = 0.85, 0.3, 0.6
# Sidelobes start by this multiple of the edge's separation, even at an angle short of the edge.
_FARTHEST = 1.15
_FOLD_SEARCH = np.linspace(0, 1, 257)  # Where along a ray to look for its fold: to within 0.4%.


class Rays:
    """One look's rays. Arrays over them have the two along the width first, then up and down.

    folds, width_angles: (rays,) angles from the look. widths_m: the separations at the latter.
    enforcement: (frequencies, rays), from 1 where a ray's constraints apply in full, to 0.
    """

    def __init__(self, cells: CellBatch, goal: BeamwidthGoal) -> None:
        self._cells, self._goal, self._aperture = cells, goal, cells.aperture
        self._look = unit_vectors(cells.look_deg)
        self._is_line = cells.aperture.dimensions == 1
        self._highest_hz = cells.frequencies_hz.max()
        self._tangents = self._ray_tangents()

        # A ray folds where it crosses the array's line or plane: beyond, it mirrors itself.
        angles = _FOLD_SEARCH * goal.edge
        separations_m = self.separation_m(self.along(angles))
        is_turning = np.diff(separations_m, append=-1) < -1e-9 * separations_m.max()
        self.folds = angles[is_turning.argmax(axis=1)]
        self.width_angles = np.minimum(goal.half_width, self.folds)
        self.widths_m = self.separation_m(self.along(self.width_angles[:, None]))[:, 0]
        edges_m = self.separation_m(self.along(self.folds[:, None]))[:, 0]

        # The least separations, at each frequency, asked of the half width and of the edge.
        natural_m = goal.natural_phase / self._aperture.wavenumber(cells.frequencies_hz)[:, None]
        if self._is_line:
            self._least_width_m = np.full_like(natural_m, _RESOLVED_ON_LINE * self.widths_m.max())
        else:
            self._least_width_m = np.minimum(_RESOLVED * self.widths_m[:2].mean(), natural_m)
            resolved_m = max(_RESOLVED * edges_m[:2].mean(), 1e-300)
            self._least_edge_m = np.minimum(resolved_m, goal.edge_ratio * natural_m)
        resolved = (self.widths_m / self._least_width_m - _UNRESOLVED) / (1 - _UNRESOLVED)
        unfolded = 2 * self.width_angles / goal.half_width - 1
        self.enforcement = np.clip(np.minimum(resolved, unfolded), 0, 1)

    def radii(self, directions: Reals) -> Reals:
        """Return (frequencies, directions) distances from the look; sidelobes start at 1."""
        goal, look = self._goal, self._look
        by_angle = angle_between(directions, look) / goal.edge
        radii = np.maximum(by_angle, self.half_widths(directions) / (_FARTHEST * goal.edge_ratio))
        if self._is_line:
            return radii
        radii = np.minimum(radii, self.separation_m(directions) / self._least_edge_m)
        # A fan keeps its whole width along its length: the short axis counts for less.
        extents_m = self._least_edge_m[:, 0] / (2 * np.sin(goal.edge / 2))
        fanned = angle_between(self._aperture.foreshortened(directions, look, extents_m), look)
        return np.minimum(radii, fanned / goal.edge)

    def _ray_tangents(self) -> Reals:
        """Return (rays, 3) unit tangents at the look, in opposite pairs: more for a wider lobe."""
        across, upward = self._aperture.tangents(self._look, self._cells.look_deg[0])
        quarter = np.pi / 2 * np.sin(min(self._goal.edge / 2, np.pi / 2))
        count = int(np.clip(quarter / self._aperture.step(self._highest_hz, 1.5, 90), 2, 8))
        slants = np.arange(1, count) / count * np.pi / 2
        turns = [0.0] if self._is_line else [0, np.pi / 2, *slants, *-slants]
        ways = great_circle(across, upward, np.array(turns))
        return np.stack([ways, -ways], axis=1).reshape(-1, 3)

    def lengths(self) -> Reals:
        """Return the angle at which each ray folds, or reaches the sidelobes."""
        angles = self.folds[:, None] * _FOLD_SEARCH
        units_m = np.maximum(self.widths_m, self._least_width_m.max())
        farthest_m = _FARTHEST * self._goal.edge_ratio * units_m
        rays = zip(farthest_m, self.separation_m(self.along(angles)), angles, strict=True)
        return np.array([np.interp(*ray) for ray in rays])

    def rim(self) -> Reals:
        """Return the sidelobes' very edge, where the pattern is too steep to leave to a grid."""
        rim = self.along(self.lengths()[:, None])[:, 0]
        return rim[self._aperture.is_known(rim) & self._aperture.counts(rim)]

    def half_widths(self, directions: Reals) -> Reals:
        """Return (frequencies, directions) separations, as multiples of the half width's there."""
        ways = directions - np.outer(directions @ self._look, self._look)
        lengths = np.linalg.norm(ways, axis=1, keepdims=True)
        ways = np.where(lengths > 1e-9, ways / np.maximum(lengths, 1e-9), self._tangents[0])
        at_width = great_circle(self._look, ways, np.array(self._goal.half_width))
        widths_m = self.separation_m(at_width)
        return self.separation_m(directions) / np.maximum(widths_m, self._least_width_m)

    def along(self, angles: Reals) -> Reals:
        """Return (rays, angles, 3) directions."""
        return great_circle(self._look, self._tangents[:, None], angles)

    def separation_m(self, directions: Reals) -> Reals:
        return self._aperture.separation_m(directions, self._look)
