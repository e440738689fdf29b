"""What the methods without a cone solver share: nulls by projection, and least white-noise gain."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from designer.diagnostics.beams import LEVEL_SLACK_DB, Beams, Flags
from designer.diagnostics.review import describe_cells, filter_misses
from designer.maths.directivity import field_covariance
from designer.methods.base import CellLimits, KeysT, Method, Solved
from designer.schema.nulls import MAX_WNG_LOSS
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Limit
from rtbeam.model.aperture import Aperture
from rtbeam.model.directions import direction_grid
from rtbeam.model.nulls import null_vectors
from rtbeam.model.suppression import constrained, over_ceilings
from rtbeam.model.types import Complexes, Reals

# A lobe this high is a copy of the mainlobe, rather than a sidelobe that a taper could lower.
_GRATING_DB = -3.0
_ADVICE = {
    Limit.GRATING_LOBES: "These are grating lobes: lower high_hz, or narrow [looks].",
    Limit.NULLS: 'The nulls raise them; method = "minimax" designs the sidelobes around nulls.',
    Limit.SENSOR_ERRORS: "The channels' errors raise them: ask for a higher level, or calibrate.",
}


class DirectMethod(Method[KeysT]):
    """A method whose `beams` need no cone solver. This adds nulls and the WNG constraint."""

    sidelobe_advice: ClassVar[str] = ""
    """What the user can do about sidelobes above `goals.sidelobe_db`."""

    @abstractmethod
    def beams(self, frequency_hz: float, looks_deg: Reals, steering: Complexes) -> Solved:
        """Design one subband, at any gain. No array of the result has an axis for subbands."""

    def solve(self, frequencies_hz: Reals, looks_deg: Reals) -> Solved:
        steering = self.task.array.response(frequencies_hz, looks_deg)
        rows = map(self.beams, frequencies_hz, [looks_deg] * len(steering), steering)
        weights, limits, transforms = zip(*rows, strict=True)
        finished = map(self.finish, frequencies_hz, weights, steering)
        return Solved(
            np.stack(list(finished)),
            None if limits[0] is None else np.stack(limits),
            None if transforms[0] is None else np.stack(transforms),
        )

    def finish(self, frequency_hz: float, weights: Complexes, steering: Complexes) -> Complexes:
        """Give (looks, channels) weights unit gain, nulls and least WNG, as the engine does."""
        task = self.task
        return constrained(
            weights,
            steering,
            null_vectors(task.array, frequency_hz, task.nulls),
            over_ceilings(task.array, task.band.high_hz, task.sectors, frequency_hz),
            self.goals.min_white_noise_gain_db,
        )

    def horizon_covariance(self, frequency_hz: float, elevation_deg: float = 0.0) -> Complexes:
        """Return the covariance of noise from every azimuth at one elevation."""
        array = self.task.array
        count = int(2 * np.pi / Aperture(array, frequency_hz).step(frequency_hz, 0.5, 0.5))
        around_deg = direction_grid((np.arange(count) + 0.5) * 360 / count, elevation_deg)
        if array.measured is not None and (covered := array.measured.covers(around_deg)).any():
            around_deg = around_deg[covered]
        return field_covariance(array.response(frequency_hz, around_deg), 1 / count)

    def min_wng_db_or(self, asked_db: float | None, usual_db: float) -> float:
        """Return the least WNG asked for, or `usual_db` capped 3 dB under the worst cell's best.

        A measured table has a scale of its own, so there `usual_db` counts from one element's gain.
        """
        if asked_db is not None:
            return asked_db
        array, looks_deg = self.task.array, self.task.looks_deg
        best = min(
            np.sum(np.abs(array.response(frequency_hz, looks_deg)) ** 2, axis=-1).min()
            for frequency_hz in self.task.frequencies_hz
        )
        element_db = 0.0 if array.measured is None else 10 * np.log10(best / array.channels)
        return float(np.round(min(usual_db + element_db, 10 * np.log10(best) - 3), 1))

    def judge(self, beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
        goals, limit = self.goals, np.zeros_like(limit)
        if goals.sidelobe_db is not None:
            is_high = beams.is_over(goals.sidelobe_db)
            limit[is_high] = Limit.SENSOR_ERRORS
            limit[beams.is_over(goals.sidelobe_db, ideal=True)] = Limit.APERTURE
            limit[is_high & self.aliases(beams)] = Limit.GRATING_LOBES
        limit[beams.is_noisy] = Limit.NOISE_FLOOR
        # A method with a white-noise-gain constraint can afford nulls while it meets that.
        minds = limit != Limit.NONE if goals.min_white_noise_gain_db is not None else True
        limit[beams.leaks | (minds & (beams.null_shares < 1 - MAX_WNG_LOSS))] = Limit.NULLS
        if self.task.sectors and goals.min_white_noise_gain_db is None:
            limit[beams.sector_shares < 1 - MAX_WNG_LOSS] = Limit.NULLS
        return limit

    def aliases(self, beams: Beams) -> Flags:
        """Say which beams have a grating lobe. One that is too wide to have lobes has none."""
        has_lobes = np.isfinite(beams.ideal.null_to_null_deg)
        return np.asarray(has_lobes & (beams.ideal.sidelobe_db > _GRATING_DB))

    def review(self, bank: Bank) -> list[str]:
        achieved, goals, notes = bank.achieved, bank.goals, filter_misses(bank)
        assert achieved is not None
        if (cells := achieved.limit == Limit.NOISE_FLOOR).any():
            notes.append(
                f"White-noise gain is under its minimum of {goals.min_white_noise_gain_db:g} dB in "
                f"{describe_cells(bank, cells)}, which hold the most robust beam there is. "
                f"min_white_noise_gain_db = "
                f"{np.floor(10 * achieved.white_noise_gain_db[cells].min()) / 10:g} would hold."
            )
        if goals.sidelobe_db is None:
            return notes
        is_high = achieved.sidelobe_db > goals.sidelobe_db + LEVEL_SLACK_DB
        for cause, advice in {Limit.APERTURE: self.sidelobe_advice, **_ADVICE}.items():
            if (cells := is_high & (achieved.limit == cause)).any():
                notes.append(
                    f"Sidelobes are above {goals.sidelobe_db:g} dB in "
                    f"{describe_cells(bank, cells)}, and reach "
                    f"{achieved.sidelobe_db[cells].max():.1f} dB. {advice}"
                )
        if (cells := np.isnan(achieved.sidelobe_db)).any():
            notes.append(
                f"The beam never falls to half power in {describe_cells(bank, cells)}, so it has "
                "no sidelobes to meet the level. The array is too small there: raise low_hz."
            )
        return notes
