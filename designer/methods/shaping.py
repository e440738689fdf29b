"""Shape one cell's beam to a mask, in a way that neighbouring cells agree with.

SPARC-MPD is chaotic: nearly equal problems give unrelated weights, which the engine could not
interpolate. So each cell starts from a convex fit to the mask, which moves smoothly with frequency
and look, and SPARC-MPD mends what is left. Where a mainlobe of flat phase cannot meet the mask,
SPARC-MPD first solves one cell from scratch, and every cell takes its phase.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from designer.constraints.masks import Mask, MaskPoints
from designer.diagnostics.beams import Beams, Flags
from designer.maths.mask_fit import fit_discs
from designer.maths.sparc import SparcResult, mask_deviations_db, sparc_mpd
from designer.methods.base import STEERABLE_STEP_DEG, Task
from rtbeam.bank.bank import Bank
from rtbeam.model.aperture import element_axes
from rtbeam.model.band import format_hz
from rtbeam.model.directions import Look
from rtbeam.model.looks import LookGrid
from rtbeam.model.nulls import GIVE_WAY, look_share, null_vectors, project_out
from rtbeam.model.phasors import lead_phasors, phasors
from rtbeam.model.types import Complexes, Reals

# The fit aims inside the mask, which leaves room for the directions and cells in between.
_RIPPLE_SHARE, _BOUND_SHARE, _FINISH_SHARE = 0.75, 0.95, 0.8
_MAINLOBE_EMPHASIS = 4.0  # The mainlobe's ripple is tight, so its errors weigh more in the fit.
# Each loading of the fit starts the next, which saves Newton's method many steps.
_LOADINGS, _MOST_LOADING = (1.0, 0.1, 0.01), 1e8
# SPARC-MPD's steps: to find the mainlobe's phase once, and to finish each cell.
_SEARCH_STEPS, _FINISH_STEPS = 20_000, 300
_SEARCH_PRODUCTS = 4e9  # Multiplications in all, which holds a large array's search to seconds.
# The phase that SPARC-MPD finds is ragged. Refitting to each fit's own phase smooths it.
_SETTLING_FITS = 30
# Any tighter, and the search spends all of its steps on the mainlobe.
_SEARCH_TOLERANCE_DB = 0.5
# A finish that moves the weights by more than this share would make the bank rough.
_LARGEST_FINISH = 0.03
# A beam also serves looks so many steps away, where its upper bounds are looser by this factor.
_SLACKS = {-1.5: 4.0, -0.5: 1.0, 0.5: 1.0, 1.5: 4.0}
# Against the fit's grid: finer to find peaks between its points, and coarser to save time.
_CHECK_FINENESS, _NEIGHBOUR_FINENESS = 1.5, 0.5


class Miss(NamedTuple):
    """The point at which a beam is farthest off its mask."""

    deviation_db: float
    words: str


class MaskProblem(NamedTuple):
    """One cell's fitting problem: mask points, their steering less the nulls, and those nulls."""

    points: MaskPoints
    steering: Complexes
    nulls: Complexes


@dataclass(frozen=True, eq=False)
class MaskFitter:
    """Makes the weights that follow a mask, by `fit_discs` and then `sparc_mpd`.

    `phases` is the mainlobe's phase at each of its points, in every cell; None for flat.
    """

    task: Task
    mask: Mask
    tolerance_db: float
    min_wng_db: float
    phases: Complexes | None = None

    def tuned(self) -> Self:
        """Keep a flat phase if it serves the cell with the least aperture; else ask SPARC-MPD."""
        looks_deg = self.task.looks_deg
        where = self.task.frequencies_hz[0], Look(*looks_deg[len(looks_deg) // 2])
        flat_db = self.miss(*where, self.shape(*where)).deviation_db
        if flat_db <= self.tolerance_db:
            return self
        cell = self._cell(*where)
        steps = min(_SEARCH_STEPS, int(_SEARCH_PRODUCTS / cell.steering.size))
        found = self._sparc(cell, None, steps, max(self.tolerance_db, _SEARCH_TOLERANCE_DB))
        if not found.met:
            return self
        other, weights = self, found.weights
        for _ in range(max(_SETTLING_FITS * steps // _SEARCH_STEPS, 1)):
            mainlobe = cell.steering[cell.points.is_mainlobe] @ weights.conj()
            other = replace(self, phases=phasors(np.angle(mainlobe)))
            weights = other._fit(cell)
        other_db = self.miss(*where, other.shape(*where)).deviation_db
        return other if other_db < flat_db else self

    def shape(self, frequency_hz: float, look: Look) -> Complexes:
        """Return (channels,) weights: the smooth fit, finished by SPARC-MPD if little is left."""
        cell = self._cell(frequency_hz, look)
        fitted = self._fit(self._with_neighbours(cell, frequency_hz, look))
        finished = self._sparc(cell, fitted, _FINISH_STEPS, _FINISH_SHARE * self.tolerance_db)
        moved = np.linalg.norm(finished.weights - fitted) / np.linalg.norm(fitted)
        return finished.weights if finished.met and moved <= _LARGEST_FINISH else fitted

    def miss(self, frequency_hz: float, look: Look, weights: Complexes) -> Miss:
        """Judge (channels,) weights, on a finer grid than they were shaped on."""
        points = self.mask.sample(frequency_hz, look, _CHECK_FINENESS, guarded=False)
        steering = self.task.array.response(frequency_hz, points.directions_deg)
        magnitudes = np.abs(steering @ weights.conj())
        deviations_db = mask_deviations_db(magnitudes, points.level, points.is_mainlobe)
        worst = deviations_db.argmax()
        side = "above" if magnitudes[worst] > points.level[worst] else "below"
        return Miss(
            float(deviations_db[worst]),
            f"the beam for {look} at {format_hz(frequency_hz)} is {deviations_db[worst]:.2f} dB "
            f"{side} the mask's {20 * np.log10(points.level[worst]):.1f} dB "
            f"toward {Look(*points.directions_deg[worst].round(1) + 0.0)}",
        )

    def misses(self, beams: Beams) -> Flags:
        """Say which beams are off the mask by more than the tolerance."""
        looks = [Look(*look) for look in beams.looks_deg]
        deviations_db = [
            [self.miss(frequency_hz, *beam).deviation_db for beam in zip(looks, row, strict=True)]
            for frequency_hz, row in zip(beams.frequencies_hz, beams.weights, strict=True)
        ]
        return np.array(deviations_db) > self.tolerance_db

    def worst_miss(self, bank: Bank, cells: Flags) -> Miss:
        """Return the worst point of some cells, at their centres and their ends."""
        edges_hz, misses = np.clip(bank.band.edges_hz(2 * len(cells)), *bank.judged_hz), []
        for column in np.flatnonzero(cells.any(axis=0)):
            look = Look(*bank.looks_deg[column])
            places = np.unique(2 * np.flatnonzero(cells[:, column])[:, None] + np.arange(3))
            beams = zip(edges_hz[places], bank.weights_at(edges_hz[places], look), strict=True)
            misses += [self.miss(frequency_hz, look, weights) for frequency_hz, weights in beams]
        return max(misses)

    @cached_property
    def _looks(self) -> LookGrid:
        return LookGrid(self.task.looks_deg)

    @cached_property
    def _neighbours(self) -> list[tuple[Reals, float]]:
        """The offsets to nearby looks that a cell's beam is steered to, and the slack at each."""
        grid, neighbours = self._looks, []
        for axis, unit in zip((grid.azimuth, grid.elevation), np.eye(2), strict=True):
            if 0 < (step_deg := np.diff(axis.nodes_deg).max(initial=0)) <= STEERABLE_STEP_DEG:
                neighbours += [(steps * step_deg * unit, slack) for steps, slack in _SLACKS.items()]
        return neighbours

    def _cell(self, frequency_hz: float, look: Look) -> MaskProblem:
        points = self.mask.sample(frequency_hz, look)
        steering = self.task.array.response(frequency_hz, points.directions_deg)
        nulls = null_vectors(self.task.array, frequency_hz, self.task.nulls)
        if look_share(steering[0], nulls) < GIVE_WAY:
            nulls = nulls[:0]
        return MaskProblem(points, project_out(steering, nulls), nulls)

    def _with_neighbours(self, cell: MaskProblem, frequency_hz: float, look: Look) -> MaskProblem:
        """Widen fixed notches: between looks the engine steers by delay, which drags them along."""
        regions = [r for r in self.mask.regions if r.is_mainlobe or r.shape == "notch"]
        if all(region.is_mainlobe or region.moves for region in regions):
            return cell
        # On a line, lobes from beyond its ends are dragged into view as well.
        is_line = len(element_axes(self.task.array, self.task.band.high_hz)) == 1
        notches = self.mask if is_line else replace(self.mask, regions=regions, sidelobe_db=None)
        array, points, steering = self.task.array, [cell.points], [cell.steering]
        for offset_deg, slack in self._neighbours:
            if not self._looks.covers(other := Look(*(look + offset_deg))):
                continue
            there = notches.sample(frequency_hz, other, _NEIGHBOUR_FINENESS, guarded=False).bounds()
            points.append(there._replace(level=slack * there.level))
            undone = lead_phasors(frequency_hz, array.lead_s(look) - array.lead_s(other))
            steering.append(array.response(frequency_hz, there.directions_deg) * undone)
        joined = MaskPoints(*map(np.concatenate, zip(*points, strict=True)))
        return MaskProblem(joined, np.concatenate(steering), cell.nulls)

    def _sparc(
        self, cell: MaskProblem, start: Complexes | None, steps: int, tolerance_db: float
    ) -> SparcResult:
        return sparc_mpd(
            cell.steering[0],
            cell.steering,
            cell.points.level,
            cell.points.is_mainlobe,
            tolerance_db=tolerance_db,
            max_steps=steps,
            start=start,
            min_white_noise_gain_db=self.min_wng_db,
        )

    def _fit(self, cell: MaskProblem) -> Complexes:
        """Fit w = matched + free·x, which has unit gain and the nulls, within the least WNG."""
        look, main = cell.steering[0], cell.points.is_mainlobe
        power = np.vdot(look, look).real
        matched, free = look / power, null_space(np.vstack([look, cell.nulls]).conj(), rcond=1e-7)
        centres = main.astype(complex)
        if self.phases is not None and len(self.phases) == main.sum():
            centres[main] = self.phases
        ripple = 1 - 10 ** (-self.tolerance_db / 20)
        scales = np.where(main, _MAINLOBE_EMPHASIS, 1.0)
        radii = scales * np.where(main, _RIPPLE_SHARE * ripple, _BOUND_SHARE)
        to_pattern = cell.steering.conj() * (scales / cell.points.level)[:, None]
        rows, centres = to_pattern @ free, scales * centres.conj() - to_pattern @ matched
        x = np.zeros(free.shape[1], dtype=complex)

        def excess_db(log_loading: float) -> float:
            nonlocal x
            x = fit_discs(rows, centres, radii, power * np.exp(log_loading), x)
            return float(10 * np.log10(1 / power + np.vdot(x, x).real) + self.min_wng_db)

        over = [excess_db(log_loading) for log_loading in np.log(_LOADINGS)]
        least, most = np.log([_LOADINGS[-1], _MOST_LOADING])
        if over[-1] > 0 and excess_db(most) < 0:
            excess_db(brentq(excess_db, least, most, xtol=1e-3))
        return matched + free @ x
