"""The adaptation that an engine holds: one covariance, applied to whichever beam it asks for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.adaptive.dominant_mode import Eigensystem, reject_dominant_modes, restored
from rtbeam.adaptive.lcmv import lcmv_problem
from rtbeam.adaptive.mvdr import mvdr_problem, sample_matrix_inverse
from rtbeam.adaptive.subbands import to_finer
from rtbeam.engine.targets import BeamTarget
from rtbeam.model.array import ArrayModel
from rtbeam.model.compass import Direction, seen_from
from rtbeam.model.dead import are_dead
from rtbeam.model.directions import Look, directions_of, tangents_at, unit_vectors
from rtbeam.model.norms import unit
from rtbeam.model.phasors import lead_phasors
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.matrices import quadratic, trace

# Even where all directions sound alike, the elements' own errors set them this far apart.
_LEAST_CONTRAST = 0.05

# In RMS phase from the look. A source over a third of a beamwidth off is not the wanted one.
_WIDEST_ERROR_RAD = 0.6
# The mainlobe's sides: about its half-power points, but near the look where the beam is very wide.
_LOBE_RAD = 0.8
_WIDEST_LOBE_DEG = 15.0


@dataclass(frozen=True)
class Policy:
    """What the user asked of adaptation; see `Adapter`."""

    method: str
    pointing_error_deg: float
    constraints: Mapping[Direction, complex]
    diagonal_loading: float | None = None


@dataclass(frozen=True, eq=False)
class AdaptiveWeights:
    """Maps a beam's target to its adapted (frequencies, channels) weights.

    covariance, diffuse: (subbands, channels, channels), of the input and of a diffuse field.
    """

    policy: Policy
    array: ArrayModel
    frequencies_hz: Reals
    covariance: Complexes
    diffuse: Complexes
    _eigensystems: dict[bytes, Eigensystem] = field(default_factory=dict, init=False)

    def __call__(self, target: BeamTarget) -> Complexes:
        """Solve in the subbands, and carry the change over to the engine's finer frequencies."""
        working = target.working & ~are_dead(self.array, np.einsum("fcc->c", self.covariance).real)
        quiescent, constraints = self._problem(target, working)
        lead_s = self.array.lead_s(target.look)
        fine, coarse = (
            lead_phasors(each_hz, lead_s)
            for each_hz in (target.frequencies_hz, self.frequencies_hz)
        )
        start = self._thinned(quiescent * fine.conj(), target) * coarse
        vectors = self._thinned(constraints * fine.conj()[:, None], target) * coarse[:, None]
        if (loading := self.policy.diagonal_loading) is None:
            change = self._robust(target.look, working, start, vectors) - start
        else:
            covariance = self.covariance * np.outer(working, working)
            loading *= len(working) / max(working.sum(), 1)
            change = sample_matrix_inverse(covariance, loading, start, vectors) - start
        finer = to_finer(change * coarse.conj(), self.frequencies_hz, target.frequencies_hz)
        return restored(quiescent + finer * fine * working, quiescent, constraints)

    def _robust(
        self, look: Look, working: NDArray[np.bool_], start: Complexes, vectors: Complexes
    ) -> Complexes:
        error_deg = self.policy.pointing_error_deg
        nearby_deg = [look, *self._around(look, error_deg, _WIDEST_ERROR_RAD)]
        uncertainty_set = self.array.response(self.frequencies_hz, nearby_deg) * working
        likeness = quadratic(self.diffuse, unit(uncertainty_set[:, :1]))[:, 0] / (
            trace(self.diffuse) + 1e-300
        )
        contrast = np.maximum(1 - likeness, _LEAST_CONTRAST)
        eigensystem = self._eigensystem(working)
        return reject_dominant_modes(eigensystem, start, vectors, uncertainty_set, contrast)

    def _problem(
        self, target: BeamTarget, working: NDArray[np.bool_]
    ) -> tuple[Complexes, Complexes]:
        """Return the method's weights for white noise, and the vectors toward which they hold."""
        steering, nulls = target.steering * working, target.nulls * working
        if self.policy.method == "mvdr":
            return mvdr_problem(steering, nulls)

        def toward(directions_deg: ArrayLike) -> Complexes:
            return self.array.response(target.frequencies_hz, directions_deg) * working

        asked = self.policy.constraints.items()
        gains = ((toward(seen_from(target.compass, where)), gain) for where, gain in asked)
        sides = toward(self._around(target.look, _WIDEST_LOBE_DEG, _LOBE_RAD)[::2])
        return lcmv_problem(target.weights * working, steering, nulls, gains, sides, working.sum())

    def _around(self, look: Look, widest_deg: float, widest_rad: float) -> Reals:
        """Return the directions right of, above, left of and below a look, within both limits."""
        toward, tangents = unit_vectors(look), tangents_at(np.array([look]))[0]
        nudged_s = self.array.lead_s(directions_of(toward + 1e-3 * tangents))
        spreads_s = np.std(nudged_s - self.array.lead_s(look), axis=1) / 1e-3
        rates = 2 * np.pi * self.frequencies_hz[-1] * spreads_s + 1e-9
        steps = np.minimum(math.radians(widest_deg), widest_rad / rates)[:, None] * tangents
        return directions_of(toward + np.vstack([steps, -steps]))

    def _thinned(self, values: Complexes, target: BeamTarget) -> Complexes:
        """Interpolate from the engine's frequencies, which lie close together, to the subbands."""
        count = len(target.frequencies_hz)
        places = np.interp(self.frequencies_hz, target.frequencies_hz, np.arange(count))
        below = places.astype(int)
        shares = (places - below).reshape(-1, *[1] * (values.ndim - 1))
        return values[below] * (1 - shares) + values[np.minimum(below + 1, count - 1)] * shares

    def _eigensystem(self, working: NDArray[np.bool_]) -> Eigensystem:
        if (key := working.tobytes()) not in self._eigensystems:
            self._eigensystems[key] = Eigensystem.of(self.covariance * np.outer(working, working))
        return self._eigensystems[key]
