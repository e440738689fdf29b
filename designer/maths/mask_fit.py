"""A convex fit to a mask, whose answer moves smoothly when the frequency or the look does.

SPARC-MPD is chaotic: two nearly equal problems give unrelated weights, and the engine could not
interpolate between them. Started from this fit, it has little or nothing left to do.
"""

import numpy as np

from rtbeam.model.types import Complexes, Reals

_MOST_NEWTON_STEPS = 60
_CONVERGED = 1e-9


def fit_discs(
    rows: Complexes, centres: Complexes, radii: Reals, loading: float, start: Complexes
) -> Complexes:
    """Return the x that minimises Σ max(|rows·x − centre| − radius, 0)² + loading ‖x‖².

    rows: (points, unknowns). centres, radii: (points,). The minimum is unique, so `start` decides
    only how soon Newton's method finds it.
    """

    def cost(x: Complexes) -> float:
        outside = np.maximum(np.abs(rows @ x - centres) - radii, 0)
        return float(outside @ outside + loading * np.vdot(x, x).real)

    x, present = start, cost(start)
    for _ in range(_MOST_NEWTON_STEPS):
        step = _newton_step(rows, rows @ x - centres, radii, loading, x)
        length = 1.0
        while (reached := cost(x + length * step)) > present and length > _CONVERGED:
            length /= 2
        x, gained, present = x + length * step, present - reached, reached
        if gained <= _CONVERGED * present:
            break
    return x


def _newton_step(
    rows: Complexes, offsets: Complexes, radii: Reals, loading: float, x: Complexes
) -> Complexes:
    """Only the points outside their discs count: fully along the radius, and less across it."""
    distances = np.abs(offsets)
    is_out = distances > radii
    distances, radii = distances[is_out], radii[is_out]
    turned = rows[is_out] * (offsets[is_out].conj() / distances)[:, None]
    along = np.hstack([turned.real, -turned.imag])
    across = np.hstack([turned.imag, turned.real]) * np.sqrt(1 - radii / distances)[:, None]
    hessian = along.T @ along + across.T @ across + loading * np.eye(2 * len(x))
    gradient = along.T @ (distances - radii) + loading * np.concatenate([x.real, x.imag])
    real, imaginary = np.split(np.linalg.solve(hessian, -gradient), 2)
    return real + 1j * imaginary
