"""Max-directivity: the beam that hears least of a diffuse field, under a white-noise-gain floor."""

from typing import Annotated, Literal

import numpy as np

from designer.maths.directivity import field_covariance, max_directivity_weights
from designer.methods.base import BeamKeys, Solved, Task
from designer.methods.direct import DirectMethod
from designer.spec.section import NoiseGain, Word
from rtbeam.bank.bank import Goals
from rtbeam.model.directions import direction_grid
from rtbeam.model.measures import _diffuse_covariance as diffuse_covariance
from rtbeam.model.nulls import GIVE_WAY, look_share, null_vectors, project_out
from rtbeam.model.sky import Sky
from rtbeam.model.types import Complexes, Reals

_USUAL_FLOOR_DB = -5.0


class MaxDirectivityKeys(BeamKeys):
    """`noise_field` is where the noise comes from: the whole sphere, or the horizon alone."""

    min_white_noise_gain_db: NoiseGain | None = None
    noise_field: Annotated[Literal["sphere", "horizon"], Word] = "sphere"


class MaxDirectivity(DirectMethod[MaxDirectivityKeys]):
    """w = (R + μ I)⁻¹ a, among the weights that have the nulls."""

    Keys = MaxDirectivityKeys

    def __init__(self, keys: MaxDirectivityKeys, task: Task) -> None:
        super().__init__(keys, task)
        self.floor_db = self.floor_db_or(keys.min_white_noise_gain_db, _USUAL_FLOOR_DB)
        self.goals = Goals(min_white_noise_gain_db=self.floor_db)

    def beams(self, frequency_hz: float, looks_deg: Reals, steering: Complexes) -> Solved:
        covariance = self._covariance(frequency_hz)
        weights = max_directivity_weights(covariance, steering, self.floor_db)
        if self.task.nulls:
            vectors = null_vectors(self.task.array, frequency_hz, self.task.nulls)
            onto_free = project_out(np.eye(len(covariance), dtype=complex), vectors).T
            nulled = max_directivity_weights(
                onto_free @ covariance @ onto_free, project_out(steering, vectors), self.floor_db
            )
            is_clear = look_share(steering, vectors) >= GIVE_WAY
            weights[is_clear] = nulled[is_clear]
        return Solved(weights)

    def _covariance(self, frequency_hz: float) -> Complexes:
        array = self.task.array
        sky = Sky(array, self.task.band.high_hz)
        if self.keys.noise_field == "sphere":
            return diffuse_covariance(sky, frequency_hz)
        count = int(2 * np.pi / sky.step(frequency_hz, 0.5, 0.2))
        horizon_deg = direction_grid((np.arange(count) + 0.5) * 360 / count)
        if array.measured is not None and (covered := array.measured.covers(horizon_deg)).any():
            horizon_deg = horizon_deg[covered]
        return field_covariance(array.response(frequency_hz, horizon_deg), 1 / count)
