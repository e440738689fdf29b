"""What filters must keep of a beam that was designed frequency by frequency: the draft.

The bounds come from the draft itself, so they serve every method. Where it meets the spec they are
the spec's, and where it cannot they are what it reached, which no filter is asked to better.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from designer.constraints.loudness import headroom
from designer.constraints.masks import Mask
from designer.constraints.sampling import past_the_ends, sidelobe_grid
from designer.filters.problem import Discs
from designer.schema.nulls import USUAL_DEPTH_DB
from rtbeam.bank.bank import Bank
from rtbeam.bank.probing import aperture_of, measure
from rtbeam.model.aperture import Aperture, great_circle
from rtbeam.model.directions import Look, directions_of, unit_vectors
from rtbeam.model.measures import Measures
from rtbeam.model.nulls import null_vectors
from rtbeam.model.suppression import over_ceilings
from rtbeam.model.types import Complexes, Indices, Reals

# A ceiling costs the square of its excess as a share of itself. These pins cost about as much
# when they use up the slack within which a cell is met: the look's gain, a width, a null's depth.
GAIN_COST, _WIDTH_COST = 300.0, 300.0
_NULL_COST = 0.1 * 10 ** (-USUAL_DEPTH_DB / 10)
_MISSED_SHARE = 0.03  # Of any cost, where the spec is missed whatever the filters do.
_CEILING_COST, _SKIRT_COST = 4.0, 0.3  # The spec asks for the level, and not for the draft's skirt.
_MASK_COST = 100.0  # Of a mask's mainlobe as a whole.
# A mainlobe keeps this share of the draft's slope. That bound is a disc so wide as to be straight.
_SLOPE_SHARE, _SLOPE_COST, _WIDE_RADIUS = 0.7, 100.0, 10.0
_HELD = 0.005  # The draft holds its width where it is this close.
_SKIRT_ROOM = 1.3  # The mainlobe's skirt may stand this much farther above the sidelobes.
_RUN = 24  # Frequencies that share one grid of directions.
_MOST_ENTRIES = 1 << 27  # Of steering vectors: 1 GiB. Past it, the draft's own shape must serve.


@dataclass(frozen=True, eq=False)
class Brief:
    """The bounds on one look's pattern. `draft` has that look alone, at many frequencies.

    look_step: the radians to the bank's next look.
    is_met: at which of its frequencies the draft meets the spec. Those come first.
    """

    draft: Bank
    mask: Mask | None
    look_step: float
    is_met: NDArray[np.bool_]

    def discs(self, frequencies_hz: Reals, first_row: int) -> Iterator[Discs]:
        """Yield the bounds at some frequencies of the band, which are rows from `first_row` on."""
        points = len(sidelobe_grid(self._aperture, frequencies_hz[-1], self._look_deg)[0])
        is_affordable = points * len(frequencies_hz) * self.draft.channels <= _MOST_ENTRIES
        goals = self.draft.goals
        for start in range(0, len(frequencies_hz), _RUN):
            run_hz = frequencies_hz[start : start + _RUN]
            parts = [self._look(run_hz), self._nulls(run_hz)]
            if goals.width_key:
                parts += [self._width(run_hz, goals.width_key), self._slopes(run_hz)]
            if self.mask is not None:
                parts.append(self._mask(run_hz, self.mask))
            if is_affordable and (goals.sidelobe_db or goals.loudest_db):
                parts.append(self._sky(run_hz))
            if goals.width_key and self._aperture.dimensions == 1:
                parts.append(self._past_the_ends(run_hz))
            vectors = np.concatenate([part[0] for part in parts], axis=1, dtype=np.complex64)
            numbers = (
                np.hstack([np.broadcast_to(part[n], part[0].shape[:2]) for part in parts])
                for n in (1, 2, 3)
            )
            centres, radii, costs = numbers
            costs[:, 1:] *= self.importance(run_hz)[:, None]
            yield Discs(
                slice(first_row + start, first_row + start + len(run_hz)),
                vectors,
                centres.astype(np.complex64),
                radii.astype(np.float32),
                costs.astype(np.float32),
            )

    def importance(self, frequencies_hz: Reals) -> Reals:
        """Return how much the beam counts at each frequency. Its gain and its noise always do."""
        return _MISSED_SHARE ** (1 - self._between(frequencies_hz, self.is_met.astype(float)))

    def max_norms(self, frequencies_hz: Reals) -> Reals:
        """Return the longest weights allowed: the limit's, or else a little over the draft's."""
        goals = self.draft.goals
        norms = self._between(frequencies_hz, np.linalg.norm(self._weights, axis=1))
        if goals.min_white_noise_gain_db is None or goals.mismatch:
            return norms * (1.0 if goals.mismatch else 1.1)
        return np.maximum(norms, 10 ** (-goals.min_white_noise_gain_db / 20))

    def _look(self, run_hz: Reals) -> "_Part":
        return self.draft.array.response(run_hz, self._look_deg[None]), 1.0, 0.0, GAIN_COST

    def _nulls(self, run_hz: Reals) -> "_Part":
        """Nulls are pins and sectors are ceilings, each as far as the draft has them."""
        bank = self.draft

        def vectors_at(frequencies_hz: Reals) -> Complexes:
            size = np.linalg.norm(bank.array.response(frequencies_hz, self._look_deg), axis=-1)
            points = null_vectors(bank.array, frequencies_hz, bank.nulls) * size[:, None, None]
            sectors = over_ceilings(bank.array, bank.band.high_hz, bank.sectors, frequencies_hz)
            return np.concatenate([points * np.sqrt(_NULL_COST), sectors], axis=1)

        nodes, vectors = self._nodes_about(run_hz), vectors_at(run_hz)
        reached = np.abs(
            np.vecdot(self._weights[nodes, None], vectors_at(bank.frequencies_hz[nodes]))
        )
        radii = self._greater(run_hz, nodes, reached)
        points = sum(null.order + 1 for null in bank.nulls)
        radii[:, points:] = np.maximum(radii[:, points:], 1)
        return vectors, 0.0, radii, 1 / np.maximum(radii, 1) ** 2

    def _width(self, run_hz: Reals, key: str) -> "_Part":
        """Pin the pattern at both ends of the width, wherever the draft holds that."""
        width_deg, look = getattr(self.draft.goals, key), unit_vectors(self._look_deg)
        across, _ = self._aperture.tangents(look, self._look_deg[0])
        ends_deg = directions_of(great_circle(look, across, np.radians([-0.5, 0.5]) * width_deg))
        array, nodes_hz = self.draft.array, self.draft.frequencies_hz
        values = np.vecdot(self._weights[:, None], array.response(nodes_hz, ends_deg))
        holds = np.abs(getattr(self._measures, key) / width_deg - 1) <= _HELD
        costs = _WIDTH_COST * self._between(run_hz, holds.astype(float)) ** 4
        return array.response(run_hz, ends_deg), self._between(run_hz, values), 0.0, costs[:, None]

    def _slopes(self, run_hz: Reals) -> "_Part":
        """Keep the mainlobe falling on either side, or a ripple on it would count as a sidelobe."""
        bank, nodes, look = self.draft, self._nodes_about(run_hz), unit_vectors(self._look_deg)
        reach = np.radians(np.nan_to_num(self._measures.null_to_null_deg[nodes], nan=360).max() / 2)
        count = int(np.clip(reach / self._aperture.step(run_hz[-1], 0.5, 90), 8, 96))
        across, _ = self._aperture.tangents(look, self._look_deg[0])
        rays = great_circle(look, across, np.outer([-1, 1], np.linspace(0, reach, count + 1)))
        heard = bank.array.response_toward(bank.frequencies_hz[nodes], rays)
        pattern = np.vecdot(self._weights[nodes, None, None], heard)
        # Each step is taken along the pattern's own phase there, which a near field turns.
        phases = np.exp(-1j * np.angle(self._between(run_hz, pattern[..., :-1], nodes)))
        falls, sizes = -np.diff(np.abs(pattern)), np.abs(pattern[..., 1:])
        levels = 10 ** (np.nan_to_num(self._measures.sidelobe_db[nodes]) / 20)
        is_lobe = np.minimum.accumulate(sizes, axis=-1) > levels[:, None, None]
        least = -self._greater(run_hz, nodes, np.where(is_lobe, -falls, 1.0))
        steps = -np.diff(bank.array.response_toward(run_hz, rays), axis=2) * phases[..., None]
        centres = (np.minimum(least, _SLOPE_SHARE * least) + _WIDE_RADIUS).reshape(len(run_hz), -1)
        return steps.reshape(*centres.shape, -1), centres, _WIDE_RADIUS, _SLOPE_COST * count

    def _sky(self, run_hz: Reals) -> "_Part":
        """Hold sidelobes at the level, the mainlobe near the draft's, and all under the look."""
        bank, nodes = self.draft, self._nodes_about(run_hz)
        toward, _ = sidelobe_grid(self._aperture, run_hz[-1], self._look_deg)
        heard = bank.array.response_toward(bank.frequencies_hz[nodes], toward, single=True)
        reached = self._greater(run_hz, nodes, np.abs(np.vecdot(self._weights[nodes, None], heard)))
        levels = self._levels(run_hz)
        loudest = np.maximum(headroom(self._aperture), reached)
        radii = np.minimum(levels + _SKIRT_ROOM * np.maximum(reached - levels, 0), loudest)
        radii = np.where(self._aperture.counts(toward) & (self.mask is None), radii, loudest)
        costs = (
            np.where((levels < radii) & (radii < loudest), _SKIRT_COST, _CEILING_COST) / radii**2
        )
        return bank.array.response_toward(run_hz, toward, single=True), 0.0, radii, costs

    def _past_the_ends(self, run_hz: Reals) -> "_Part":
        """Hold what steering between looks drags into view, as far as the draft does."""
        bank, nodes = self.draft, self._nodes_about(run_hz)
        guard = past_the_ends(self._aperture, run_hz[-1], self._look_deg, self.look_step)
        heard = guard.response(bank.array, bank.frequencies_hz[nodes])
        reached = self._greater(run_hz, nodes, np.abs(np.vecdot(self._weights[nodes, None], heard)))
        radii = np.maximum(self._levels(run_hz) * guard.allowances, reached)
        return guard.response(bank.array, run_hz), 0.0, radii, radii**-2

    def _levels(self, run_hz: Reals) -> Reals:
        """Return the (frequencies, 1) sidelobe levels. With errors, the draft's leave them room."""
        goals = self.draft.goals
        level_db = -np.inf if goals.sidelobe_db is None or goals.mismatch else goals.sidelobe_db
        levels_db = np.fmax(np.nan_to_num(self._measures.sidelobe_db), level_db)
        return 10 ** (self._between(run_hz, levels_db)[:, None] / 20)

    def _mask(self, run_hz: Reals, mask: Mask) -> "_Part":
        """Pin a mask's mainlobe to the draft's, and hold its upper bounds."""
        bank, nodes = self.draft, self._nodes_about(run_hz)
        samples = [mask.sample(hz, Look(*self._look_deg)) for hz in bank.frequencies_hz[nodes]]
        directions_deg, _, is_mainlobe, *_ = samples[0]
        heard = bank.array.response(bank.frequencies_hz[nodes], directions_deg)
        pattern = np.vecdot(self._weights[nodes, None], heard)
        levels = np.maximum([sample.level for sample in samples], np.abs(pattern))
        levels, pattern = (self._between(run_hz, each, nodes) for each in (levels, pattern))
        costs = np.where(is_mainlobe, _MASK_COST / np.sqrt(is_mainlobe.sum()), 1) / levels**2
        vectors = bank.array.response(run_hz, directions_deg)
        return vectors, pattern * is_mainlobe, levels * ~is_mainlobe, costs

    def _nodes_about(self, run_hz: Reals) -> slice:
        first, last = np.searchsorted(self.draft.frequencies_hz, run_hz[[0, -1]])
        return slice(max(first - 1, 0), last + 1)

    def _between(
        self, run_hz: Reals, values: NDArray[Any], nodes: slice = slice(None)
    ) -> NDArray[Any]:
        """Interpolate the nodes' values in a straight line."""
        below, above, share = self._places(run_hz, nodes)
        share = share.reshape(-1, *[1] * (values.ndim - 1))
        return (1 - share) * values[below] + share * values[above]

    def _greater(self, run_hz: Reals, nodes: slice, values: Reals) -> Reals:
        """Return the greater of the values at the nodes on either side."""
        below, above, _ = self._places(run_hz, nodes)
        return np.maximum(values[below], values[above])

    def _places(self, run_hz: Reals, nodes: slice) -> tuple[Indices, Indices, Reals]:
        nodes_hz = self.draft.frequencies_hz[nodes]
        places = np.interp(run_hz, nodes_hz, np.arange(len(nodes_hz)))
        return np.floor(places).astype(int), np.ceil(places).astype(int), places % 1

    @property
    def _look_deg(self) -> Reals:
        return self.draft.looks_deg[0]

    @property
    def _weights(self) -> Complexes:
        return self.draft.weights[:, 0]

    @cached_property
    def _aperture(self) -> Aperture:
        return aperture_of(self.draft)

    @cached_property
    def _measures(self) -> Measures:
        bank = self.draft
        return measure(bank, bank.frequencies_hz, bank.looks_deg, bank.weights)[:, 0]


_Part = tuple[Complexes, Complexes | float, Reals | float, Reals | float]
"""Some discs' vectors, centres, radii and costs. The last three broadcast."""
