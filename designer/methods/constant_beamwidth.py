"""Constant beamwidth: one mainlobe at every frequency and look.

After Zhang, Wang and Fan, "Frequency and Steering Invariant Constant Beamwidth Beamforming Based
on Convex Optimization" (2012), with equalities for the width and for unit gain in every subband,
and a white-noise-gain constraint. `designer.socp.program` states the problem.
"""

import logging
from copy import copy
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from designer.constraints.defaults import chosen_goal
from designer.constraints.goal import BeamwidthGoal, rounded_up
from designer.constraints.loudness import quietened
from designer.constraints.search import WidthSearch
from designer.constraints.two_step import two_step
from designer.methods.base import CellLimits, Task
from designer.methods.optimising import OptimisingMethod, WidthKeys
from designer.schema.section import SidelobeLevel
from designer.socp.cells import CellBatch
from rtbeam.model.types import Complexes

# The very narrowest beam has the least white-noise gain allowed, and changes fast with frequency.
_MARGIN, _UNASKED_MARGIN = 1.02, 1.08

_log = logging.getLogger(__name__)


class ConstantBeamwidthKeys(WidthKeys):
    """The [beam] keys of constant-beamwidth; see docs/constant-beamwidth.md."""

    sidelobe_db: SidelobeLevel | None = None
    mainlobe_error: Annotated[float, Field(ge=0.001, le=1)] | None = None
    two_step: bool = False
    reference_look_deg: float | None = None

    @model_validator(mode="after")
    def _two_step_keys(self) -> Self:
        if self.two_step and (self.width_goal() is None or self.sidelobe_db is not None):
            raise ValueError("two_step needs a width, and takes no sidelobe_db")
        if self.two_step and self.widen:
            raise ValueError("two_step holds no width, so it has none to widen")
        if self.reference_look_deg is not None and not self.two_step:
            raise ValueError("reference_look_deg needs two_step = true")
        return self


class ConstantBeamwidth(OptimisingMethod[ConstantBeamwidthKeys]):
    """Beams of one width: the most robust for a sidelobe level, or else the lowest sidelobes."""

    Keys = ConstantBeamwidthKeys

    def __init__(self, keys: ConstantBeamwidthKeys, task: Task) -> None:
        super().__init__(keys, task)
        self._is_narrowest = False
        asked = keys.width_goal()
        goal = replace(
            asked or BeamwidthGoal("half_power_deg", 1.0, None, keys.sidelobe_from_deg),
            sidelobe_db=keys.sidelobe_db,
            mainlobe_error=keys.mainlobe_error,
            fixes_width=not keys.two_step,
        )
        if asked:
            self.set_width_goal(goal)
            return
        widens = keys.sidelobe_db is None if keys.widen is None else keys.widen
        _log.info("The spec gives no width; searching for one.")
        goal, self._is_narrowest = chosen_goal(
            replace(goal, is_asked=False, widens=widens), self.probes()
        )
        self._aim_above(goal, goal.width_deg)

    def _aim_above(self, goal: BeamwidthGoal, narrowest_deg: float) -> None:
        margin = _UNASKED_MARGIN if self.keys.sidelobe_db is None else _MARGIN
        self.set_width_goal(replace(goal, width_deg=rounded_up(margin * narrowest_deg)))
        _log.info(
            "Aiming at half_power_deg = %g and sidelobe_db = %g.",
            self.width_goal.width_deg,
            goal.sidelobe_db,
        )

    def solve_look(self, cells: CellBatch) -> tuple[Complexes, NDArray[np.uint8]]:
        if not self.keys.two_step:
            return super().solve_look(cells)
        band = self.task.band
        centre_hz = (band.low_hz + band.high_hz) / 2
        weights, limit = two_step(cells, self.width_goal, centre_hz, self.keys.reference_look_deg)
        return quietened(cells, cells.constrained(weights) if cells.sectors else weights), limit

    def revise(self, limit: CellLimits) -> Self | None:
        """A chosen width was tried on only some cells. If others miss it, choose again."""
        if not self._is_narrowest:
            return None
        probes = self.probes()
        suspects = [*probes.among(limit > 0), *probes.at_the_ends()]
        if not limit.any() and WidthSearch(suspects, self.width_goal).holds(
            self.width_goal.width_deg
        ):
            return None
        search = WidthSearch([*suspects, *probes.across()], self.width_goal)
        width_deg = search.narrowest_deg(above_deg=self.width_goal.width_deg)
        if width_deg is None:
            return None
        revised = copy(self)
        revised._aim_above(self.width_goal, width_deg)
        return revised
