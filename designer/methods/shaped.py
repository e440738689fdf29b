"""Shaped: a beam that follows a mask, by SPARC-MPD from a start that is smooth across the bank."""

from typing import Annotated

import numpy as np
from pydantic import Field

from designer.constraints.masks import Mask, MaskRegion, bound_elsewhere_db
from designer.diagnostics.beams import Beams, Flags
from designer.diagnostics.review import describe_cells, describe_looks
from designer.methods.base import BeamKeys, CellLimits, Solved, Task
from designer.methods.direct import DirectMethod
from designer.methods.modal import fading_subbands
from designer.methods.shaping import MaskFitter, Miss
from designer.schema.section import Elevation, SidelobeLevel, WhiteNoiseGain
from designer.schema.spans import span_deg
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Goals, Limit
from rtbeam.bank.probing import spread_out
from rtbeam.model.aperture import WHOLE_SKY_DEG, element_axes
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.directions import Look
from rtbeam.model.types import Complexes, Reals

_LOW_LOOK_DEG = 45.0  # Below this elevation, a level array resolves elevation poorly.
_USUAL_MIN_WNG_DB = -6.0  # A wide mainlobe spreads the array's gain, so it may fall below 0 dB.
# Between its cells a bank may miss the mask by this much more before the user is told.
_BETWEEN_SLACK_DB = 1.0


class ShapedKeys(BeamKeys):
    """The [beam] keys of shaped. `sidelobe_db` is the bound wherever the mask has no region."""

    mask: Annotated[list[MaskRegion], Field(min_length=1, max_length=64)]
    sidelobe_db: SidelobeLevel | None = None
    sidelobe_elevation_deg: tuple[Elevation, Elevation] | None = None
    transition_deg: Annotated[float, Field(gt=0, le=180)] | None = None
    tolerance_db: Annotated[float, Field(ge=0.01, le=6)] = 0.5
    min_white_noise_gain_db: WhiteNoiseGain | None = None


class Shaped(DirectMethod[ShapedKeys]):
    """Beams that follow a mask. `MaskFitter` makes each; this says where the mask was missed."""

    Keys = ShapedKeys
    tile_shape = (1, 8)

    def __init__(self, keys: ShapedKeys, task: Task) -> None:
        super().__init__(keys, task)
        sidelobe_db = bound_elsewhere_db(keys.mask, keys.sidelobe_db)
        elevations_deg = _sidelobe_elevations_deg(keys, task)
        self.mask = Mask(
            task.array, task.band, keys.mask, sidelobe_db, keys.transition_deg, elevations_deg
        )
        self.mask.check(task.looks_deg)
        min_wng_db = self.min_wng_db_or(keys.min_white_noise_gain_db, _USUAL_MIN_WNG_DB)
        self.goals = Goals(
            min_white_noise_gain_db=min_wng_db,
            sidelobe_lowest_elevation_deg=elevations_deg[0],
            sidelobe_highest_elevation_deg=elevations_deg[1],
        )
        self.fitter = MaskFitter(task, self.mask, keys.tolerance_db, min_wng_db).tuned()

    @classmethod
    def default_subbands(cls, keys: ShapedKeys, array: ArrayModel, band: Band) -> int:
        # Like a ring's modes, its shaped beams change quickly at the zeros of Bessel functions.
        return max(fading_subbands(array, band), super().default_subbands(keys, array, band))

    def beams(self, frequency_hz: float, looks_deg: Reals, steering: Complexes) -> Solved:
        looks = [Look(*look) for look in looks_deg]
        weights = np.array([self.fitter.shape(frequency_hz, look) for look in looks])
        return Solved(weights)

    def judge(self, beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
        limit = super().judge(beams, limit, widened)
        limit[(limit == Limit.NONE) & self.fitter.misses(beams)] = Limit.MASK
        return limit

    def review(self, bank: Bank) -> list[str]:
        assert bank.achieved is not None
        notes = super().review(bank)
        if (cells := bank.achieved.limit == Limit.MASK).any():
            worst = self.fitter.worst_miss(bank, cells)
            notes.append(
                f"The mask is not met in {describe_cells(bank, cells)}. At worst, {worst.words}, "
                f"where tolerance_db = {self.keys.tolerance_db:g}. Leave wider gaps between the "
                "regions, raise their levels, or narrow the band or [looks]."
            )
        lowest_hz = bank.frequencies_hz[0]
        swept = np.array(
            [self.fitter.mask.notch_gives_way(lowest_hz, Look(*x)) for x in bank.looks_deg]
        )
        if swept.any():
            notes.append(
                f"The mainlobe runs into a notch at {describe_looks(bank, swept)}, and there the "
                "notch gives way. Move it, or narrow [looks]."
            )
        return notes + self._between_cells(bank)

    def _between_cells(self, bank: Bank) -> list[str]:
        """Check the mask on interpolated beams, amid cells that meet it."""
        assert bank.achieved is not None
        met, frequencies_hz, looks_deg = bank.achieved.met, bank.frequencies_hz, bank.looks_deg
        misses = [Miss(0.0, "")]
        for row in spread_out(max(len(frequencies_hz) - 1, 1), 6):
            for column in spread_out(max(len(looks_deg) - 1, 1), 4):
                middle_hz = frequencies_hz[row : row + 2].mean()
                look = Look(*looks_deg[column : column + 2].mean(axis=0))
                if met[row : row + 2, column : column + 2].all() and bank.look_grid.covers(look):
                    misses.append(
                        self.fitter.miss(middle_hz, look, bank.weights_at(middle_hz, look)[0])
                    )
        if (worst := max(misses)).deviation_db <= self.keys.tolerance_db + _BETWEEN_SLACK_DB:
            return []
        return [
            f"The mask is met in the bank's cells, but not between them: {worst.words}. "
            "Use a smaller step in [looks], or more subbands in [band]."
        ]


def _sidelobe_elevations_deg(keys: ShapedKeys, task: Task) -> tuple[float, float]:
    """Every elevation, but for low looks a level array can hardly shape a beam in elevation."""
    if keys.sidelobe_elevation_deg is not None:
        return span_deg(keys.sidelobe_elevation_deg, wraps=False)
    axes, elevations_deg = element_axes(task.array, task.band.high_hz), task.looks_deg[:, 1]
    is_level = len(axes) == 2 and np.abs(axes[:, 2]).max() < 0.1
    is_level &= np.abs(elevations_deg).max() <= _LOW_LOOK_DEG
    if is_level and not any(region.names_elevation for region in keys.mask):
        return float(elevations_deg.min()), float(elevations_deg.max())
    return WHOLE_SKY_DEG
