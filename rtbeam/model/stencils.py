"""Interpolation between the frequencies and the directions at which a table was measured."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from rtbeam.model.types import Indices, Reals

# Directions within this distance of one plane (about 1°) were measured round one circle.
_OFF_CIRCLE = 0.02
# A gap with no direction within this chord (about 30°) of its middle gets a stand-in node.
_HOLE = 0.52
# A cubic through very uneven nodes swings wildly; a straight line does not.
_UNEVEN = 3.0


class Stencil(NamedTuple):
    """For each point, (points, k) nodes around it and their shares, which sum to 1."""

    nodes: Indices
    shares: Reals


def line_stencil(nodes: Reals, points: Reals) -> Stencil:
    """Interpolate by local cubics between ascending nodes, and hold the end values beyond them."""
    points = np.clip(points, nodes[0], nodes[-1])
    size = min(4, len(nodes))
    below = np.clip(np.searchsorted(nodes, points, side="right") - 1, 0, max(len(nodes) - 2, 0))
    around = np.clip(below - 1, 0, len(nodes) - size)[:, None] + np.arange(size)
    at = nodes[around]
    used = np.ones(around.shape, dtype=bool)
    if size > 2:
        steps = np.diff(at)
        is_even = steps.max(axis=1) <= _UNEVEN * steps.min(axis=1)
        used = is_even[:, None] | (around == below[:, None]) | (around == below[:, None] + 1)
    others = ~np.eye(size, dtype=bool) & used[:, None, :]
    spans = np.where(others, at[:, :, None] - at[:, None, :], 1)
    factors = np.where(others, (points[:, None] - at)[:, None, :] / spans, 1)
    return Stencil(around, factors.prod(axis=2) * used)


class Circle:
    """Unit vectors round one circle, or part of it. Other points take their angle about its axis.

    edges: (edges, 2) neighbouring nodes. spacing: the usual chord between them.
    """

    def __init__(self, vectors: Reals) -> None:
        is_level = np.ptp(vectors[:, 2]) < _OFF_CIRCLE or len(vectors) < 3
        self._plane = np.eye(3)[:2] if is_level else _principal_axes(vectors)[:2]
        # Tables often hold both ends of a turn, such as −180° and 180°.
        turns = (self._angles(vectors) / (2 * np.pi)).round(7) % 1
        _, order = np.unique(turns.round(7), return_index=True)
        angles = self._angles(vectors[order])
        order, angles = order[np.argsort(angles)], np.sort(angles)
        self._ring = np.concatenate([angles - 2 * np.pi, angles, angles + 2 * np.pi])
        self._order = np.tile(order, 3)
        self.edges, self.spacing = _short_edges(vectors, np.stack([order, np.roll(order, -1)], -1))

    def stencil(self, vectors: Reals) -> Stencil:
        nodes, shares = line_stencil(self._ring, self._angles(vectors))
        return Stencil(self._order[nodes], shares)

    def _angles(self, vectors: Reals) -> Reals:
        return np.arctan2(vectors @ self._plane[1], vectors @ self._plane[0])


class Sphere:
    """Unit vectors scattered on the sphere, joined into triangles. Attributes are as `Circle`'s."""

    def __init__(self, vectors: Reals) -> None:
        # Stand-ins for the nearest measurement close the hull round a part that was not measured.
        compass = np.array([step for step in product((-1.0, 0.0, 1.0), repeat=3) if any(step)])
        compass /= np.linalg.norm(compass, axis=1, keepdims=True)
        distances, nearest = KDTree(vectors).query(compass)
        corners = np.concatenate([vectors, compass[distances > _HOLE]])
        hull = ConvexHull(corners)
        measured = np.concatenate([np.arange(len(vectors)), nearest[distances > _HOLE]])
        self._triangles, self._neighbours = measured[hull.simplices], hull.neighbors
        self._to_shares = np.linalg.pinv(corners[hull.simplices])
        self._middles = KDTree(corners[hull.simplices].mean(axis=1))
        sides = np.sort(hull.simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
        sides = np.unique(sides[sides[:, 1] < len(vectors)], axis=0)
        self.edges, self.spacing = _short_edges(vectors, sides)

    def stencil(self, vectors: Reals) -> Stencil:
        """Start from a triangle nearby, and step across the side that each point lies beyond."""
        found = self._middles.query(vectors)[1]
        shares = np.empty((len(vectors), 3))
        lost = np.arange(len(vectors))
        for _ in range(len(self._triangles)):
            shares[lost] = np.einsum("px,pxk->pk", vectors[lost], self._to_shares[found[lost]])
            if not len(lost := lost[shares[lost].min(axis=1) < -1e-9]):
                break
            found[lost] = self._neighbours[found[lost], shares[lost].argmin(axis=1)]
        return Stencil(self._triangles[found], shares / shares.sum(axis=1, keepdims=True))


def mesh_of(vectors: Reals) -> Circle | Sphere:
    """Return the interpolator that suits (directions, 3) unit vectors."""
    if len(vectors) < 4 or np.ptp(vectors @ _principal_axes(vectors)[2]) < _OFF_CIRCLE:
        return Circle(vectors)
    return Sphere(vectors)


def _principal_axes(vectors: Reals) -> Reals:
    return np.linalg.svd(vectors - vectors.mean(axis=0), full_matrices=False)[2]


def _short_edges(vectors: Reals, edges: Indices) -> tuple[Indices, float]:
    """Drop the edges that span a part which was not measured."""
    chords = np.linalg.norm(vectors[edges[:, 0]] - vectors[edges[:, 1]], axis=1)
    spacing = float(np.quantile(chords, 0.9, method="lower")) if len(chords) else _HOLE
    return edges[chords <= _UNEVEN * spacing], spacing
