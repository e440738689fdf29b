"""Shaped: a beam that follows a mask, by SPARC-MPD from a start that is smooth across the bank."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.linalg import null_space
from scipy.optimize import brentq

from designer.masks import Mask, MaskPoints, MaskRegion
from designer.maths.mask_fit import fit_discs
from designer.maths.sparc import mask_deviations_db, sparc_mpd
from designer.methods.base import BeamKeys, Solved, Task
from designer.methods.direct import DirectMethod
from designer.review import describe_cells, describe_looks, spread_out
from designer.spec.section import NoiseGain, SidelobeLevel
from rtbeam.bank.bank import Bank, Goals, Limit
from rtbeam.model.band import format_hz
from rtbeam.model.directions import Look
from rtbeam.model.nulls import GIVE_WAY, look_share, null_vectors, project_out
from rtbeam.model.types import Complexes, Reals

_USUAL_SIDELOBE_DB = -20.0
_USUAL_FLOOR_DB = -10.0
# The fit aims inside the mask, which leaves room for the directions and cells in between.
_RIPPLE_AIM, _CEILING_AIM = 0.6, 0.92
_MAINLOBE_EMPHASIS = 4.0
_LOADING, _MOST_LOADING = 1e-3, 1e8
# SPARC-MPD's steps: to find the mainlobe's phase once, and to finish each cell.
_SEARCH_STEPS, _FINISH_STEPS = 20_000, 200
# A finish that moves the weights by more than this share would make the bank rough.
_LARGEST_FINISH = 0.03
_CHECK_FINENESS = 1.5
_BETWEEN_SLACK_DB = 1.0


class ShapedKeys(BeamKeys):
    """`sidelobe_db` is the ceiling wherever the mask has no region."""

    mask: Annotated[list[MaskRegion], Field(min_length=1, max_length=64)]
    sidelobe_db: SidelobeLevel | None = None
    transition_deg: Annotated[float, Field(gt=0, le=180)] | None = None
    tolerance_db: Annotated[float, Field(ge=0.01, le=6)] = 0.5
    min_white_noise_gain_db: NoiseGain | None = None


class Miss(NamedTuple):
    """The point at which a beam is farthest off its mask."""

    deviation_db: float
    words: str


class Shaped(DirectMethod[ShapedKeys]):
    """Every cell's mainlobe has one phase profile: flat if that meets the mask, else SPARC-MPD's."""

    Keys = ShapedKeys
    block_shape = (1, 8)

    def __init__(self, keys: ShapedKeys, task: Task) -> None:
        super().__init__(keys, task)
        sidelobe_db = keys.sidelobe_db
        if sidelobe_db is None and all(region.shape != "sidelobe" for region in keys.mask):
            sidelobe_db = _USUAL_SIDELOBE_DB
        self.mask = Mask(task.array, task.band, keys.mask, sidelobe_db, keys.transition_deg)
        self.mask.check(task.looks_deg)
        self.floor_db = self.floor_db_or(keys.min_white_noise_gain_db, _USUAL_FLOOR_DB)
        self.goals = Goals(min_white_noise_gain_db=self.floor_db)
        self.phases = np.ones(0, dtype=complex)
        self._choose_phases()

    def beams(self, frequency_hz: float, looks_deg: Reals, steering: Complexes) -> Solved:
        looks = [Look(*look) for look in looks_deg]
        weights = np.array([self._shape(frequency_hz, look) for look in looks])
        missed = [
            self._miss(frequency_hz, look, beam).deviation_db > self.keys.tolerance_db
            for look, beam in zip(looks, self.finish(frequency_hz, weights, steering), strict=True)
        ]
        return Solved(weights, np.where(missed, Limit.MASK, Limit.NONE).astype(np.uint8))

    def review(self, bank: Bank) -> list[str]:
        assert bank.achieved is not None
        notes = super().review(bank)
        if (cells := bank.achieved.limit == Limit.MASK).any():
            worst = max(
                self._miss(
                    bank.frequencies_hz[row], Look(*bank.looks_deg[look]), bank.weights[row, look]
                )
                for row, look in np.argwhere(cells)
            )
            notes.append(
                f"The mask is not met in {describe_cells(bank, cells)}. At worst, {worst.words}, "
                f"where tolerance_db = {self.keys.tolerance_db:g}. Leave wider gaps between the "
                "regions, raise the ceilings, or narrow the band or [looks]."
            )
        lowest_hz = bank.frequencies_hz[0]
        swept = np.array([self.mask.notch_gives_way(lowest_hz, Look(*x)) for x in bank.looks_deg])
        if swept.any():
            notes.append(
                f"The mainlobe runs into a notch at {describe_looks(bank, swept)}, and there the "
                "notch gives way. Move it, or narrow [looks]."
            )
        return notes + self._between_cells(bank)

    def _choose_phases(self) -> None:
        """Try a flat phase on the cell with the least aperture; if it fails, let SPARC-MPD search."""
        looks_deg = self.task.looks_deg
        frequency_hz, look = self.task.frequencies_hz[0], Look(*looks_deg[len(looks_deg) // 2])
        flat = self._shape(frequency_hz, look)
        flat_db = self._miss(frequency_hz, look, flat).deviation_db
        if flat_db <= self.keys.tolerance_db:
            return
        points, steering, _ = self._problem(frequency_hz, look)
        found = self._sparc(points, steering, None, _SEARCH_STEPS)
        if found is not None:
            self.phases = np.exp(1j * np.angle(steering[points.is_mainlobe] @ found.conj()))
            shaped = self._shape(frequency_hz, look)
            if self._miss(frequency_hz, look, shaped).deviation_db > flat_db:
                self.phases = self.phases[:0]

    def _shape(self, frequency_hz: float, look: Look) -> Complexes:
        points, steering, vectors = self._problem(frequency_hz, look)
        fitted = self._fit(points, steering, vectors)
        finished = self._sparc(points, steering, fitted, _FINISH_STEPS)
        if finished is None:
            return fitted
        moved = np.linalg.norm(finished - fitted) / np.linalg.norm(fitted)
        return finished if moved <= _LARGEST_FINISH else fitted

    def _problem(self, frequency_hz: float, look: Look) -> tuple[MaskPoints, Complexes, Complexes]:
        """Return the mask, its steering vectors less the nulls, and the nulls that can be kept."""
        points = self.mask.sample(frequency_hz, look)
        steering = self.task.array.response(frequency_hz, points.directions_deg)
        vectors = null_vectors(self.task.array, frequency_hz, self.task.nulls)
        if look_share(steering[0], vectors) < GIVE_WAY:
            vectors = vectors[:0]
        return points, project_out(steering, vectors), vectors

    def _sparc(
        self, points: MaskPoints, steering: Complexes, start: Complexes | None, steps: int
    ) -> Complexes | None:
        shaped = sparc_mpd(
            steering[0],
            steering,
            points.level,
            points.is_mainlobe,
            tolerance_db=0.9 * self.keys.tolerance_db,
            max_steps=steps,
            start=start,
            min_white_noise_gain_db=self.floor_db,
        )
        return shaped.weights if shaped.met else None

    def _fit(self, points: MaskPoints, steering: Complexes, vectors: Complexes) -> Complexes:
        """Fit w = matched + free·x, which has unit gain and the nulls, within the noise floor."""
        look, main = steering[0], points.is_mainlobe
        power = np.vdot(look, look).real
        matched, free = look / power, null_space(np.vstack([look, vectors]).conj(), rcond=1e-7)
        centres = main.astype(complex)
        if len(self.phases) == main.sum():
            centres[main] = self.phases
        ripple = 1 - 10 ** (-self.keys.tolerance_db / 20)
        scales = np.where(main, _MAINLOBE_EMPHASIS, 1.0)
        radii = scales * np.where(main, _RIPPLE_AIM * ripple, _CEILING_AIM)
        to_pattern = steering.conj() * (scales / points.level)[:, None]
        rows, centres = to_pattern @ free, scales * centres.conj() - to_pattern @ matched
        x = np.zeros(free.shape[1], dtype=complex)

        def excess(log_loading: float) -> float:
            nonlocal x
            x = fit_discs(rows, centres, radii, power * np.exp(log_loading), x)
            return float(np.log(1 / power + np.vdot(x, x).real) + self.floor_db / 10 * np.log(10))

        least, most = np.log(_LOADING), np.log(_MOST_LOADING)
        if excess(least) > 0 and excess(most) < 0:
            excess(brentq(excess, least, most, xtol=1e-3))
        return matched + free @ x

    def _miss(self, frequency_hz: float, look: Look, weights: Complexes) -> Miss:
        points = self.mask.sample(frequency_hz, look, _CHECK_FINENESS)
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
                    misses.append(self._miss(middle_hz, look, bank.weights_at(middle_hz, look)[0]))
        if (worst := max(misses)).deviation_db <= self.keys.tolerance_db + _BETWEEN_SLACK_DB:
            return []
        return [
            f"The mask is met in the bank's cells, but not between them: {worst.words}. "
            "Use a smaller step in [looks], or more subbands in [band]."
        ]
