"""What the cone-program methods share: their keys, their cells, and how they are judged."""

import math
from dataclasses import replace
from typing import Annotated, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from designer.constraints.goal import BeamwidthGoal, WidthKind
from designer.constraints.loudness import LOUDEST_DB
from designer.constraints.probes import Probes
from designer.constraints.remedies import Remedies
from designer.constraints.sampling import sidelobe_grid
from designer.constraints.solving import MOST_PEAK, solve_width
from designer.diagnostics.beams import WIDTH_SLACK, Beams, Flags
from designer.diagnostics.misses import explain_causes, explain_misses
from designer.methods.base import BeamKeys, CellLimits, Method, Solved, Task
from designer.schema.nulls import MAX_WNG_LOSS
from designer.schema.section import Elevation, WhiteNoiseGain, Word
from designer.socp.cells import CellBatch, Solver
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Goals, Limit
from rtbeam.errors import RtbeamError
from rtbeam.model.aperture import WHOLE_SKY_DEG, Aperture
from rtbeam.model.types import Complexes, Reals

MAX_OPTIMISED_CHANNELS = 1024  # A solver's step takes time as the cube of the channels.

# A batch of this many steering entries keeps NumPy's overhead small, and stays in the cache.
_BATCH_ENTRIES = 250_000
# Where a width just begins to hold it may come and go. It counts from its last start in this ratio.
_ONSET_RATIO = 1.3


class WidthKeys(BeamKeys):
    """The [beam] keys of the methods that take a beamwidth; see docs/constant-beamwidth.md."""

    half_power_deg: Annotated[float, Field(ge=0.001, lt=360)] | None = None
    null_to_null_deg: Annotated[float, Field(ge=0.001, le=360)] | None = None
    sidelobe_from_deg: Annotated[float, Field(ge=0.001, le=180)] | None = None
    widen: bool | None = None
    sidelobe_elevation_deg: tuple[Elevation, Elevation] = WHOLE_SKY_DEG
    min_white_noise_gain_db: WhiteNoiseGain | None = None
    norm_price: Annotated[float, Field(ge=0, le=1)] = 0.001
    solver: Annotated[Solver, Word] = "dense"

    @model_validator(mode="after")
    def _one_width(self) -> Self:
        if self.half_power_deg and self.null_to_null_deg:
            raise ValueError(
                "give half_power_deg or null_to_null_deg, not both: that would ruin the sidelobes"
            )
        edge_deg = self.sidelobe_from_deg or math.inf
        if (
            edge_deg <= (self.half_power_deg or 0) / 2
            or edge_deg < (self.null_to_null_deg or 0) / 2
        ):
            raise ValueError(
                f"sidelobe_from_deg = {edge_deg:g} is inside the mainlobe. It counts from the "
                "look, so it must be more than half the width"
            )
        return self

    def width_goal(self) -> BeamwidthGoal | None:
        """Return the width that the keys ask for, if they do."""
        kind: WidthKind = "half_power_deg" if self.half_power_deg else "null_to_null_deg"
        width_deg = getattr(self, kind)
        if not width_deg:
            return None
        return BeamwidthGoal(kind, width_deg, None, self.sidelobe_from_deg, widens=bool(self.widen))


WidthKeysT = TypeVar("WidthKeysT", bound=WidthKeys)


class OptimisingMethod(Method[WidthKeysT]):
    """A method that solves a cone program for each cell, for the goal given to `set_width_goal`."""

    width_goal: BeamwidthGoal
    uses_symmetry = True

    def __init__(self, keys: WidthKeysT, task: Task) -> None:
        super().__init__(keys, task)
        array = task.array
        if array.channels > MAX_OPTIMISED_CHANNELS:
            raise RtbeamError(
                f"{keys.method} takes up to {MAX_OPTIMISED_CHANNELS:,} elements, not "
                f'{array.channels:,}. Use method = "delay-and-sum" with a taper.'
            )
        lowest_deg, highest_deg = sorted(keys.sidelobe_elevation_deg)
        self.aperture = Aperture(array, task.band.high_hz, (lowest_deg, highest_deg))
        self.min_wng_db = keys.min_white_noise_gain_db
        if self.min_wng_db is None and array.is_plain:
            self.min_wng_db = 0.0
        # Even with norm_price = 0, the most robust of equally good beams is the one to have.
        self.regularisation = max(keys.norm_price, 1e-6)
        self.goals = Goals(None, None, None, self.min_wng_db, lowest_deg, highest_deg, LOUDEST_DB)
        self._mismatch = Goals(
            gain_error_db=task.gain_error_db, phase_error_deg=task.phase_error_deg
        ).mismatch
        points = len(sidelobe_grid(self.aperture, task.band.high_hz, task.looks_deg[0])[0])
        entries = (points + array.channels) * array.channels
        self._batch = int(np.clip(_BATCH_ENTRIES // entries, 1, 64))
        subbands = len(task.frequencies_hz)
        self.tile_shape = (math.ceil(subbands / math.ceil(subbands / self._batch)), 1)

    def set_width_goal(self, goal: BeamwidthGoal) -> None:
        self.width_goal = goal
        width = {goal.kind: goal.width_deg} if goal.fixes_width else {}
        self.goals = replace(self.goals, sidelobe_db=goal.sidelobe_db, **width)

    def cells(self, frequencies_hz: Reals, look_deg: Reals) -> CellBatch:
        return CellBatch(
            self.aperture,
            frequencies_hz,
            look_deg,
            self.task.nulls,
            self.min_wng_db,
            self.keys.solver,
            self.task.sectors,
            self._mismatch,
            self.task.look_step,
        )

    def solve(self, frequencies_hz: Reals, looks_deg: Reals) -> Solved:
        columns = [self.solve_look(self.cells(frequencies_hz, look)) for look in looks_deg]
        weights, limit = (np.stack(part, axis=1) for part in zip(*columns, strict=True))
        return Solved(weights, limit)

    def solve_look(self, cells: CellBatch) -> tuple[Complexes, NDArray[np.uint8]]:
        return solve_width(cells, self.width_goal, self.regularisation)

    def widened(self, beams: Beams) -> Flags | None:
        if not self.width_goal.widens:
            return None
        frequencies_hz = beams.frequencies_hz[:, None]
        holds = np.abs(self.width_goal.width_errors(beams.ideal)) <= WIDTH_SLACK
        starts = holds & ~np.vstack([np.zeros_like(holds[:1]), holds[:-1]])
        first_hz = np.where(holds, frequencies_hz, np.inf).min(axis=0)
        onsets_hz = np.where(
            starts & (frequencies_hz <= _ONSET_RATIO * first_hz), frequencies_hz, 0
        )
        return np.asarray(
            frequencies_hz < np.where(holds.any(axis=0), onsets_hz.max(axis=0), np.inf)
        )

    def judge(self, beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
        """The measured beam decides whether it is met, and the solver only why it is not."""
        level_db = self.goals.sidelobe_db or 20 * np.log10(MOST_PEAK)
        missed = beams.is_over(level_db, ideal=True) | (beams.ideal.loudest_db > LOUDEST_DB)
        if self.width_goal.fixes_width:
            errors = self.width_goal.width_errors(beams.ideal)
            missed |= np.where(widened, errors < -WIDTH_SLACK, ~(np.abs(errors) <= WIDTH_SLACK))
        # The measures know nothing of where the sidelobes were asked to start.
        if not self.width_goal.fixes_width or self.width_goal.sidelobe_from_deg is not None:
            missed |= limit != Limit.NONE
        causes = np.select([missed, beams.is_over(level_db)], [Limit.APERTURE, Limit.SENSOR_ERRORS])
        return self.explained(beams, causes.astype(np.uint8), limit)

    def explained(self, beams: Beams, causes: CellLimits, limit: CellLimits) -> CellLimits:
        """Add the faults of noise and of nulls to some causes; prefer the solver's own to them."""
        by_nulls = beams.null_shares < 1 - MAX_WNG_LOSS
        causes[beams.is_noisy] = np.where(by_nulls, Limit.NULLS, Limit.NOISE_FLOOR)[beams.is_noisy]
        causes[beams.leaks] = Limit.NULLS
        return np.where((causes != Limit.NONE) & (limit != Limit.NONE), limit, causes)

    def review(self, bank: Bank) -> list[str]:
        assert bank.achieved is not None
        if bank.achieved.met.all():
            return []
        if not self.width_goal.is_asked:
            # With another band or other looks it would choose anew, so none is sure to hold.
            return [*explain_causes(bank, self.aperture), _chosen_words(self.width_goal)]
        remedies = []
        if self.width_goal.fixes_width:
            remedies = Remedies(bank, self.width_goal, self.probes(), self.regularisation).proven()
        return explain_misses(bank, self.aperture, remedies)

    def probes(self) -> Probes:
        task = self.task
        return Probes(self.cells, self._batch, task.judged_hz, task.frequencies_hz, task.looks_deg)


def _chosen_words(goal: BeamwidthGoal) -> str:
    return (
        f"The spec names no width, so the designer aimed at {goal.width_deg:g}° with sidelobes at "
        f"{goal.sidelobe_db:g} dB, over as much of the band as this array allows."
    )
