"""Nulls of finite depth: a sector held under a ceiling, and a null that keeps the beam robust.

Both move the weights by the Δ that minimises ‖Δ‖² + Σ |(w + Δ)ᴴa|² / ε, over the steering vectors a
to be suppressed, while the look and any exact nulls keep their gains. A loading ε of 0 makes exact
nulls, and a larger one gives up depth for shorter weights. These are the soft constraints of
Van Trees, "Optimum Array Processing", 2002, sections 3.7 and 6.7.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.norms import power, unit
from rtbeam.model.nulls import (
    GIVE_WAY,
    combined,
    null_basis,
    thin_svd,
    with_nulls,
    with_unit_gain,
    with_white_noise_gain,
)
from rtbeam.model.types import Complexes, Reals

# The range of loadings, against the power of what is unwanted; and its halvings, to 0.001%.
_LEAST_LOADING, _MOST_LOADING, _HALVINGS = 1e-14, 1e4, 24
# Points along a sector: so many to a radian of the outermost element's phase, and at least enough
# for a narrow sector's own ripples. A patch of sky has fewer along each side.
_POINTS_A_RADIAN, _FEWEST_POINTS, _MOST_POINTS = 4, (25, 11), (1001, 61)
# The most robust beam stays this far inside the limit, so that others near it have some room.
_ROOM = 10 ** (-0.2 / 10)
# Filters that come this near a ceiling are aimed this far under it, as they get only part way.
_NEAR_CEILING, _AIM_UNDER_CEILING = 10 ** (-0.3 / 20), 10 ** (-2.5 / 20)
_SMALL_CHANGE = 0.3  # Of the weights' length: it costs under half a dB of white-noise gain.


class Sector(NamedTuple):
    """Directions over which the pattern stays under `depth_db`. The angles of each pair ascend."""

    from_azimuth_deg: float
    to_azimuth_deg: float
    from_elevation_deg: float
    to_elevation_deg: float
    depth_db: float

    def __str__(self) -> str:
        first = Look(self.from_azimuth_deg, self.from_elevation_deg)
        return f"{first} to {Look(self.to_azimuth_deg, self.to_elevation_deg)}"

    def directions_deg(self, array: ArrayModel, highest_hz: float) -> Reals:
        """Return (points, 2) directions, closer together toward the ends, as ripples are."""
        spans = np.reshape(self[:4], (2, 2))
        is_patch = int(np.ptp(spans, axis=1).all())
        radians = 2 * np.pi * highest_hz * array.longest_lead_s * np.radians(np.ptp(spans, axis=1))
        counts = np.clip(
            _POINTS_A_RADIAN * radians, _FEWEST_POINTS[is_patch], _MOST_POINTS[is_patch]
        )
        sides = (
            np.unique(span.mean() + np.ptp(span) / 2 * np.polynomial.chebyshev.chebpts2(int(count)))
            for span, count in zip(spans, counts, strict=True)
        )
        return direction_grid(*sides)


def over_ceilings(
    array: ArrayModel,
    highest_hz: float,
    sectors: Sequence[Sector],
    frequencies_hz: ArrayLike,
    margin_db: float = 1.0,
) -> Complexes:
    """Return the sectors' (frequencies, points, channels) steering vectors, over their ceilings.

    So a beam is `margin_db` under every ceiling if |wᴴa| ≤ 1. The usual margin leaves room for
    the error of the filters.
    """
    parts = [
        array.response(frequencies_hz, sector.directions_deg(array, highest_hz))
        * 10 ** ((margin_db - sector.depth_db) / 20)
        for sector in sectors
    ]
    none = np.empty((*np.shape(frequencies_hz), 0, array.channels), dtype=complex)
    return np.concatenate([none, *parts], axis=-2)


class Suppression:
    """The ways to lower beams toward some directions. Every array has the frequencies first.

    steering: (frequencies, channels), of the look.
    exact: (frequencies, nulls, channels) vectors of the nulls that the beams have and keep.
    unwanted: (frequencies, directions, channels) steering vectors.
    matched: the most robust beam that has the exact nulls.
    """

    def __init__(self, steering: Complexes, exact: Complexes, unwanted: Complexes) -> None:
        self._unwanted = unwanted
        self._power = power(unwanted).sum(axis=1) + 1e-100
        kept = unit(steering)[:, None]
        if exact.shape[1]:
            kept = null_basis(np.concatenate([kept, exact], axis=1))
        free = unwanted - combined(np.vecdot(kept[:, None], unwanted[:, :, None]), kept[:, None])
        self._mixes, self._strengths, self._ways = thin_svd(free)
        self.matched = with_nulls(with_unit_gain(steering, steering), steering, exact)

    def lowered(self, weights: Complexes, loading: Reals) -> Complexes:
        """Return the weights w + Δ for each frequency's loading."""
        steps = self._steps(self._parts(weights), loading)
        return weights - combined(steps.conj(), self._ways)

    def loading_for_ceiling(self, weights: Complexes) -> Reals:
        """Return the most loading, and so the least change, that keeps every |wᴴa| ≤ 1."""
        leaks, parts = np.vecdot(weights[:, None], self._unwanted), self._parts(weights)

        def is_too_loud(loading: Reals) -> NDArray[np.bool_]:
            taken = np.einsum(
                "fkr,fr->fk", self._mixes, self._strengths * self._steps(parts, loading)
            )
            return np.asarray(np.abs(leaks - taken).max(axis=1) > 1)

        return self._edge(is_too_loud)[0]

    def loading_for_norm(self, max_power: Reals) -> Reals:
        """Return the least loading at which the most robust beam has ‖w‖² under `max_power`."""
        parts = self._parts(self.matched)
        spare = _ROOM * max_power - power(self.matched)

        def fits(loading: Reals) -> NDArray[np.bool_]:
            steps = self._steps(parts, loading)
            return np.asarray(power(steps) <= spare)

        return self._edge(fits)[1]

    def shortened(self, weights: Complexes, loading: Reals, max_power: Reals) -> Complexes:
        """Move weights toward the most robust beam for a loading, until ‖w‖² ≤ `max_power`."""
        if (power(weights) <= max_power).all():
            return weights
        robust = self.lowered(self.matched, loading)
        way = weights - robust
        length, slope = power(way) + 1e-300, np.vecdot(robust, way).real
        spare = np.maximum(max_power - power(robust), 0)
        share = (np.sqrt(slope**2 + length * spare) - slope) / length
        return robust + np.minimum(share, 1)[:, None] * way

    def _parts(self, weights: Complexes) -> Complexes:
        leaks = np.vecdot(weights[:, None], self._unwanted)
        return np.einsum("fkr,fk->fr", self._mixes.conj(), leaks)

    def _steps(self, parts: Complexes, loading: Reals) -> Complexes:
        return parts * self._strengths / (self._strengths**2 + loading[:, None])

    def _edge(self, is_above: Callable[[Reals], NDArray[np.bool_]]) -> tuple[Reals, Reals]:
        """Bisect, by ratio, to the loadings on either side of where `is_above` turns true."""
        low, high = _LEAST_LOADING * self._power, _MOST_LOADING * self._power
        if is_above(low).all():
            return low, low
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            above = is_above(middle)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return low, high


def constrained(
    weights: Complexes,
    steering: Complexes,
    exact: Complexes,
    unwanted: Complexes,
    least_db: float | None,
) -> Complexes:
    """Give (beams, channels) weights unit gain, nulls, ceilings and a least white-noise gain.

    exact: the nulls' vectors. unwanted: from `over_ceilings`. Either may serve every beam.
    A ceiling gives way to the white-noise gain or, with no limit on that, as exact nulls would.
    """
    weights = with_nulls(with_unit_gain(weights, steering), steering, exact)
    if not unwanted.shape[-2]:
        if least_db is None:
            return weights
        return with_white_noise_gain(weights, steering, exact, least_db)
    exact, unwanted = (
        np.broadcast_to(each, (len(weights), *each.shape[-2:])) for each in (exact, unwanted)
    )
    is_over = np.abs(np.vecdot(weights[:, None], unwanted)).max(axis=1, initial=0) > 1
    if least_db is None:
        max_power = 1 / np.maximum(GIVE_WAY * power(steering), 1e-300)
    else:
        max_power = np.full(len(weights), 10 ** (-least_db / 10))
    rows = is_over | (power(weights) > max_power)
    if not rows.any():
        return weights
    suppression = Suppression(steering[rows], exact[rows], unwanted[rows])
    floor = suppression.loading_for_norm(max_power[rows])
    if least_db is None:
        # A ceiling that is far out of reach, as about the look itself, is worth no noise at all.
        left = np.vecdot(suppression.lowered(suppression.matched, floor)[:, None], unwanted[rows])
        floor = floor * np.maximum(np.abs(left).max(axis=1), 1) ** 4
    own, robust = (
        np.maximum(suppression.loading_for_ceiling(each), floor)
        for each in (weights[rows], suppression.matched)
    )
    result = weights.copy()
    result[rows] = suppression.shortened(
        suppression.lowered(weights[rows], own), robust, max_power[rows]
    )
    return result


def ceiling_change(
    weights: Complexes, steering: Complexes, exact: Complexes, unwanted: Complexes
) -> Complexes:
    """Return the small changes that bring (frequencies, channels) weights under their ceilings.

    A ceiling that only a large change would hold has given way, and is left.
    """
    change = np.zeros_like(weights)
    rows = np.abs(np.vecdot(weights[:, None], unwanted)).max(axis=1) > _NEAR_CEILING
    if rows.any():
        some, aim = weights[rows], unwanted[rows] / _AIM_UNDER_CEILING
        suppression = Suppression(steering[rows], exact[rows], aim)
        step = suppression.lowered(some, suppression.loading_for_ceiling(some)) - some
        share = power(step) / (_SMALL_CHANGE**2 * power(some) + 1e-300)
        change[rows] = step / (1 + share[:, None] ** 2)
    return change
