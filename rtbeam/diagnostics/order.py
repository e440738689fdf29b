"""Whether the channels are in the wrong order, judged by a source whose bearing is not known.

An order's *fit* (see `wiring.py`) is that of the direction and range which suit it best. Another
order is preferred to the given one only if it passes a generalised likelihood-ratio test. With
Gaussian errors of unknown size in n phases, one of M orders fits so much better by chance with

    p ≈ M ((1 − fit) / (1 − given fit))^(n / 2)

An order that a symmetry of the array maps onto the right one fits as well, from another direction.
"""

import math
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rtbeam.diagnostics.wiring import Phases, phases_of
from rtbeam.doa.grid import MeshTooFine, SearchGrid
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import Look, direction_grid, directions_of, tangents_at, unit_vectors
from rtbeam.model.looks import LookGrid
from rtbeam.model.types import Complexes, Indices, Reals

_FALSE_ALARM = 0.02
# The share of the fit of its own pairs that a moved channel must gain. Errors of position give
# less over a wide band. In a narrow one, errors of phase and echoes also count, as nothing
# averages them out.
_LEAST_GAIN, _LEAST_NARROW_GAIN = 0.08, 0.15
# A room's echoes favour some order by chance, so this share of what is left unexplained is added.
_ECHO_SHARE = 0.35
_WIDE_SPREAD = 0.15  # Of the frequencies that are heard: their deviation over their mean.
_BEST_FIT = 0.9998  # No array is known better than this.

# A near source bends its wavefront, which a wrong order could mimic. In the array's radii.
_NEAR_RANGES = (2.5, 5, 10)
_AROUND = np.array([(across, up) for across in (0, -1, 1) for up in (0, -1, 1)])

# These bound the work: up to 5! orders are all tried; directions × bins × channels²; the
# directions from which swaps are tried on a larger array; and the orders whose fit is refined.
_ALL_ORDERS_UP_TO = 5
_MOST_TERMS = 1 << 28
_MOST_SWAP_TERMS = 1 << 22
_MOST_REFINED = 24


class FittingOrder(NamedTuple):
    """For each element, the channel that should feed it; and where the source then lies."""

    channels: tuple[int, ...]
    look: Look


class _Trial(NamedTuple):
    """For each channel, its element; and the direction that fits that best."""

    elements: Indices
    look: Look
    fit: float


def better_orders(
    phases: Phases, array: ArrayModel, looks: LookGrid, signs: Reals
) -> list[FittingOrder] | None:
    """Return the orders that fit clearly better than the given one, fewest changes first.

    It is None if the order cannot be judged.

    looks: the directions that a measured array is known for.
    signs: −1 for each channel that would be called inverted, if the order were right.
    """
    if array.measured is None:
        looks = LookGrid(direction_grid([-180, -60, 60], [-90, 0, 90]))
    try:
        grid = SearchGrid(array, looks, float(phases.frequencies_hz.max()))
    except MeshTooFine:
        return None
    if phases.working.sum() < 3 or len(grid.points_deg) * phases.terms.size > _MOST_TERMS:
        return None
    search = _Search(phases, grid)
    given = search.refined(np.arange(array.channels))
    if given.fit > 1 - 2 * search.cost:
        return [] if phases.is_heard(given.fit) else None
    trials = [search.refined(elements) for elements in search.likely_orders()]
    trials = [each for each in trials if phases.is_heard(each.fit)]
    better = [each for each in trials if search.is_clearly_better(each, given)]
    if better and (signs < 0).any():
        # An inversion can mimic a swap. It is the likelier, unless the swap leaves half as much.
        left = 1 - min(search.refined(given.elements, signs).fit, _BEST_FIT)
        better = [each for each in better if 1 - min(each.fit, _BEST_FIT) < left / 2]
    if not better:
        return [] if trials else None
    best = max(better, key=lambda each: each.fit * (1 - search.cost * _moved(each)))
    least = best.fit * (1 - search.cost)
    alike = sorted((t for t in trials if t.fit >= least), key=lambda t: (_moved(t), -t.fit))
    return [FittingOrder(tuple(np.argsort(t.elements).tolist()), t.look) for t in alike]


def _moved(trial: _Trial) -> int:
    return int(np.sum(trial.elements != np.arange(len(trial.elements))))


class _Search:
    """Fits of orders, over a grid of directions.

    cost: the share of its fit that an order must gain for each channel that it moves.
    """

    def __init__(self, phases: Phases, grid: SearchGrid) -> None:
        self._phases, self._grid = phases, grid
        self._terms = phases.terms.astype(np.complex64)
        self._arrays = [array := grid.array]
        if array.measured is None and array.focus_m is None:
            self._arrays += [replace(array, focus_m=n * array.radius_m) for n in _NEAR_RANGES]
        self._steering = self._toward(array, grid.points_deg)
        weights, hz = phases.bin_weights, phases.frequencies_hz
        mean_hz = np.average(hz, weights=weights)
        is_wide = np.average((hz - mean_hz) ** 2, weights=weights) > (_WIDE_SPREAD * mean_hz) ** 2
        channels = int(phases.working.sum())
        bins = weights.sum() ** 2 / np.sum(weights**2) if is_wide else 1
        self._freedom = max(bins * (channels - 1) - min(len(grid.axes), 2), 0)
        self._share = 2 / channels  # Of all pairs, those that hold one channel.
        self.cost = (_LEAST_GAIN if is_wide else _LEAST_NARROW_GAIN) * self._share

    def is_clearly_better(self, trial: _Trial, given: _Trial) -> bool:
        moved = _moved(trial)
        cost = self.cost + _ECHO_SHARE * max(1 - trial.fit, 0) * self._share
        if not moved or trial.fit * (1 - cost * moved) <= given.fit:
            return False
        log_orders = math.log(math.perm(len(trial.elements), moved)) - math.log(2)
        ratio = (1 - min(trial.fit, _BEST_FIT)) / (1 - given.fit)
        return bool(log_orders + self._freedom / 2 * math.log(ratio) < math.log(_FALSE_ALARM))

    def refined(self, elements: Indices, signs: Reals | float = 1.0) -> _Trial:
        """Climb from the grid's best direction, at each range."""
        start = self._grid.points_deg[self._fits(self._steering[..., elements] * signs).argmax()]
        trials = []
        for array in self._arrays:
            look = start
            for step_rad in self._grid.spacing_rad / self._grid.reach_rad / 2.0 ** np.arange(6):
                steps = step_rad * _AROUND @ tangents_at(look[None])[0]
                near = directions_of(unit_vectors(look) + steps)
                if array.measured is not None:
                    near = np.array([look, *(n for n in near if array.measured.covers(Look(*n)))])
                fits = self._fits(self._toward(array, near)[..., elements] * signs)
                look = near[fits.argmax()]
            trials.append(_Trial(elements, Look(*look.tolist()), float(fits.max())))
        return max(trials, key=lambda trial: trial.fit)

    def likely_orders(self) -> list[Indices]:
        """Return the orders that fit best on the grid, for the changes that they make."""
        given = np.arange(self._grid.array.channels)
        if len(given) <= _ALL_ORDERS_UP_TO:
            orders = np.array(list(permutations(given)))
            fits = np.array([self._fits(self._steering[..., order]).max() for order in orders])
        else:
            orders, fits = self._after_swaps()
        merits = fits * (1 - self.cost * np.sum(orders != given, axis=1))
        ranked = map(tuple, orders[np.argsort(-merits)].tolist())
        most = int(np.clip(_MOST_TERMS // (self._steering.size * len(given)), 2, _MOST_REFINED))
        return [np.array(order) for order in list(dict.fromkeys(ranked))[:most]]

    def _after_swaps(self) -> tuple[Indices, Reals]:
        """In each promising direction, make the best swap until none is worth making.

        With terms T, a steering vector v and u = T v, swapping i and j adds to vᴴ T v

            2 Re (v_j − v_i)* (u_i − u_j) − 2 |v_j − v_i|² Re T_ij
        """
        count, channels = max(_MOST_SWAP_TERMS // self._terms.size, 8), self._terms.shape[1]
        fits = self._fits(self._steering)
        kept = np.argsort(-fits)[:count]
        vectors, fits = self._steering[:, kept].swapaxes(0, 1).copy(), fits[kept].astype(float)
        orders = np.tile(np.arange(channels), (len(kept), 1))
        active = np.arange(len(kept))
        for _ in range(2 * channels):
            v = vectors[active]
            across = (((v.swapaxes(0, 1) @ self._terms.mT).transpose(1, 2, 0)) @ v.conj()).real
            own = np.einsum("dii->di", across)
            apart = 2 - 2 * (v[..., None].conj() * v[..., None, :]).real
            gains = 2 * (across + across.mT - own[:, None] - own[..., None])
            gains -= 2 * np.einsum("dfij,fij->dij", apart, self._terms.real)
            best = gains.reshape(len(v), -1).argmax(axis=1)
            gain = gains.reshape(len(v), -1).max(axis=1)
            is_worth = gain > 2 * self.cost * np.maximum(fits[active], 0.1)
            active, (i, j) = active[is_worth], np.divmod(best[is_worth], channels)
            if not len(active):
                break
            fits[active] += gain[is_worth]
            orders[active, i], orders[active, j] = orders[active, j], orders[active, i]
            vectors[active, :, i], vectors[active, :, j] = (
                vectors[active, :, j],
                vectors[active, :, i],
            )
        return orders, fits

    def _toward(self, array: ArrayModel, directions_deg: Reals) -> Complexes:
        response = array.response(self._phases.frequencies_hz, directions_deg)
        return phases_of(response).astype(np.complex64)

    def _fits(self, steering: Complexes) -> Reals:
        """Map (bins, directions, channels) vectors to each direction's fit."""
        return np.vecdot(steering, steering @ self._terms.mT).real.sum(axis=0)
