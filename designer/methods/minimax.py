"""Minimax: the lowest sidelobes for a width or a mask, under a white-noise-gain constraint.

It minimises t with |wᴴa| ≤ t over the sidelobes: see `designer.socp.program`, and its source.
"""

from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.loudness import LOUDEST_DB, loudness_bounds, quietened
from designer.constraints.masks import Mask, MaskRegion, bound_elsewhere_db
from designer.diagnostics.beams import Beams, Flags
from designer.diagnostics.review import describe_cells, filter_misses
from designer.methods.base import CellLimits, Task
from designer.methods.optimising import OptimisingMethod, WidthKeys
from designer.methods.shaping import MaskFitter
from designer.schema.section import SidelobeLevel
from designer.socp.cells import CellBatch
from designer.socp.program import UpperBounds
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Limit
from rtbeam.model.directions import Look, unit_vectors
from rtbeam.model.types import Complexes, Reals

# The mask is judged on a finer grid than it is solved on, so the ripple keeps some in hand.
_RIPPLE_SHARE = 0.9


class MinimaxKeys(WidthKeys):
    """The [beam] keys of minimax. With a mask, `sidelobe_db` holds wherever it has no region."""

    mask: Annotated[list[MaskRegion], Field(min_length=1, max_length=64)] | None = None
    sidelobe_db: SidelobeLevel | None = None
    transition_deg: Annotated[float, Field(gt=0, le=180)] | None = None
    tolerance_db: Annotated[float, Field(ge=0.01, le=6)] = 0.5

    @model_validator(mode="after")
    def _width_or_mask(self) -> Self:
        has_width = bool(self.half_power_deg or self.null_to_null_deg or self.sidelobe_from_deg)
        if has_width == bool(self.mask):
            raise ValueError(
                "minimax needs a width (half_power_deg, null_to_null_deg or sidelobe_from_deg) "
                "or a mask, and not both"
            )
        if self.widen and not (self.half_power_deg or self.null_to_null_deg):
            raise ValueError("widen needs a width to hold: half_power_deg or null_to_null_deg")
        if has_width and (self.sidelobe_db or self.transition_deg):
            raise ValueError(
                "with a width, minimax finds the lowest sidelobes, and takes no sidelobe_db or "
                'transition_deg. To meet a level, use method = "constant-beamwidth"'
            )
        return self


class Minimax(OptimisingMethod[MinimaxKeys]):
    """Beams of least peak sidelobe, of any mainlobe shape. A mask's bounds all fall by equal dB."""

    Keys = MinimaxKeys

    def __init__(self, keys: MinimaxKeys, task: Task) -> None:
        super().__init__(keys, task)
        self._fitter: MaskFitter | None = None
        if keys.mask is None:
            width_deg = 2 * (keys.sidelobe_from_deg or 0)
            free_width = BeamwidthGoal("null_to_null_deg", width_deg, fixes_width=False)
            self.set_width_goal(replace(keys.width_goal() or free_width, mainlobe_error=1.0))
            return
        sidelobe_db = bound_elsewhere_db(keys.mask, keys.sidelobe_db)
        elevations_deg = self.aperture.elevations_deg
        self.mask = mask = Mask(
            task.array, task.band, keys.mask, sidelobe_db, keys.transition_deg, elevations_deg
        )
        mask.check(task.looks_deg)
        self._fitter = MaskFitter(task, mask, keys.tolerance_db, self.min_wng_db or 0.0)
        self.uses_symmetry = False
        # A mask may itself ask for more than the look's level, as a cosecant does.
        samples = (mask.sample(task.band.high_hz, Look(*look)) for look in task.looks_deg)
        self._peak = max(float(each.level[each.is_mainlobe].max()) for each in samples)
        self.goals = replace(self.goals, loudest_db=LOUDEST_DB + 20 * np.log10(self._peak))

    def solve_look(self, cells: CellBatch) -> tuple[Complexes, NDArray[np.uint8]]:
        if self._fitter is None:
            return super().solve_look(cells)
        bounds = self._upper_bounds(cells, self._fitter.mask)
        program = cells.program(bounds.joined(loudness_bounds(cells, self._peak)))
        max_peak = 10 ** (self.keys.tolerance_db / 40)
        program = replace(program, regularisation=self.regularisation, max_peak=max_peak)
        weights, limit = cells.solve_or_relax(program, 1.0)
        limit[limit == Limit.APERTURE] = Limit.MASK
        return quietened(cells, weights, self._peak), limit

    def _upper_bounds(self, cells: CellBatch, mask: Mask) -> UpperBounds:
        """The mainlobe lies in a disc about its level; any other bound is its level times t."""
        samples = [mask.sample(hz, Look(*cells.look_deg)) for hz in cells.frequencies_hz]
        directions_deg, _, is_mainlobe, *_ = samples[0]
        level = np.array([sample.level for sample in samples])
        own: Reals = np.array([sample.base * (1 - sample.ramp) for sample in samples])
        ripple = 1 - 10 ** (-_RIPPLE_SHARE * self.keys.tolerance_db / 20)
        return UpperBounds(
            cells.steering(unit_vectors(directions_deg)),
            fixed=np.where(is_mainlobe, ripple * level, level - own),
            scaled=np.where(is_mainlobe, 0, own),
            centres=level * is_mainlobe,
            costs=np.where(is_mainlobe, 1 / is_mainlobe.sum(), 1 / len(is_mainlobe)) / level**2,
            margins=cells.error_margin * (own > 0) * ~is_mainlobe,
        )

    def widened(self, beams: Beams) -> Flags | None:
        return super().widened(beams) if self._fitter is None else None

    def judge(self, beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
        if self._fitter is None:
            return super().judge(beams, limit, widened)
        missed = self._fitter.misses(beams) | (
            beams.ideal.loudest_db > (self.goals.loudest_db or 0)
        )
        missed |= limit == Limit.SENSOR_ERRORS
        return self.explained(
            beams, np.where(missed, Limit.MASK, Limit.NONE).astype(np.uint8), limit
        )

    def review(self, bank: Bank) -> list[str]:
        assert bank.achieved is not None
        if self._fitter is None or bank.achieved.met.all():
            return super().review(bank)
        if not (cells := ~np.isin(bank.achieved.limit, (Limit.NONE, Limit.FILTERS))).any():
            return filter_misses(bank)
        worst = self._fitter.worst_miss(bank, cells)
        return [
            *filter_misses(bank),
            f"The mask is not met in {describe_cells(bank, cells)}. At worst, "
            f"{worst.words}, where tolerance_db = {self.keys.tolerance_db:g}. Leave wider gaps "
            "between the regions, raise their levels, or lower min_white_noise_gain_db.",
        ]
