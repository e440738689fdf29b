"""Max-directivity: the beam that hears least of a diffuse field, for a least white-noise gain."""

from typing import Annotated, Literal

import numpy as np

from designer.maths.directivity import max_directivity_weights
from designer.methods.base import BeamKeys, Solved, Task
from designer.methods.direct import DirectMethod
from designer.schema.section import WhiteNoiseGain, Word
from rtbeam.bank.goals import Goals
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.nulls import GIVE_WAY, look_share, null_vectors, project_out
from rtbeam.model.types import Complexes, Reals

# By default a beam may be this much more sensitive to sensor errors than delay-and-sum.
_USUAL_LOSS_DB = 12.0


class MaxDirectivityKeys(BeamKeys):
    """The [beam] keys of max-directivity. `noise_field` is where the diffuse noise comes from."""

    min_white_noise_gain_db: WhiteNoiseGain | None = None
    noise_field: Annotated[Literal["sphere", "horizon"], Word] = "sphere"


class MaxDirectivity(DirectMethod[MaxDirectivityKeys]):
    """The superdirective beamformer of `designer.maths.directivity`, among beams with the nulls."""

    Keys = MaxDirectivityKeys

    def __init__(self, keys: MaxDirectivityKeys, task: Task) -> None:
        super().__init__(keys, task)
        usual_db = 10 * np.log10(task.array.channels) - _USUAL_LOSS_DB
        self.min_wng_db = self.min_wng_db_or(keys.min_white_noise_gain_db, usual_db)
        self.goals = Goals(min_white_noise_gain_db=self.min_wng_db)
        self.uses_symmetry = keys.noise_field == "sphere"

    def beams(self, frequency_hz: float, looks_deg: Reals, steering: Complexes) -> Solved:
        covariance = self._covariance(frequency_hz)
        weights = max_directivity_weights(covariance, steering, self.min_wng_db)
        if self.task.nulls:
            vectors = null_vectors(self.task.array, frequency_hz, self.task.nulls)
            onto_free = project_out(np.eye(len(covariance), dtype=complex), vectors).T
            nulled = max_directivity_weights(
                onto_free @ covariance @ onto_free, project_out(steering, vectors), self.min_wng_db
            )
            is_clear = look_share(steering, vectors) >= GIVE_WAY
            weights[is_clear] = nulled[is_clear]
        return Solved(weights)

    def _covariance(self, frequency_hz: float) -> Complexes:
        if self.keys.noise_field == "horizon":
            return self.horizon_covariance(frequency_hz)
        return diffuse_covariance(self.task.array, frequency_hz)
