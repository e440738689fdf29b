"""From what an output should be, a look or a mode, to its filters.

Looks, modes, nulls, masks, calibration and adaptation all end here, as filters, so none of them
costs anything on the sample path.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rtbeam.bank.bank import Bank
from rtbeam.bank.interpolate import across_subbands
from rtbeam.engine.fit import FilterFit
from rtbeam.errors import RtbeamError
from rtbeam.model.directions import Look
from rtbeam.model.nulls import Null, null_vectors, project_out
from rtbeam.model.types import Complexes, Reals, Samples

# Where nulls leave less than this share of the look's power, unit gain is given up rather than
# bought with unbounded noise.
_FAINTEST_LOOK = 1e-4
_REFINEMENTS = 3


class Mode(NamedTuple):
    """A row of the bank's transform."""

    row: int


Output = Look | Mode | None
"""What a column of the output carries. None is silence."""


class ChannelErrors(Protocol):
    """A calibration: how each channel departs from the array model."""

    @property
    def channels(self) -> int: ...

    @property
    def longest_delay_s(self) -> float: ...

    def response(self, frequencies_hz: Reals) -> Complexes:
        """Return the (frequencies, channels) complex gains that the engine divides out."""


@dataclass(frozen=True, eq=False)
class BeamTarget:
    """One beam before adaptation, for calibrated channels.

    weights, steering: (frequencies, channels). nulls: (frequencies, constraints, channels).
    working: (channels,), false for those that are masked.
    """

    beam: int
    look: Look
    frequencies_hz: Reals
    weights: Complexes
    steering: Complexes
    nulls: Complexes
    working: NDArray[np.bool_]


Adaptation = Callable[[BeamTarget], Complexes]


@dataclass(frozen=True, eq=False)
class Shaping:
    """All that decides an output's filters, apart from its look."""

    bank: Bank
    fit: FilterFit
    calibration: ChannelErrors | None = None
    nulls: tuple[Look, ...] = ()
    masked: frozenset[int] = frozenset()
    adaptation: Adaptation | None = None

    def filters(self, beam: int, output: Output) -> Samples:
        """Return the (taps, channels) filters of one column."""
        if output is None:
            return np.zeros((self.fit.taps, self.bank.channels), dtype=np.float32)
        if isinstance(output, Mode):
            return self.fitted(self.mode_weights(output), np.zeros(self.bank.channels))
        target = self.target(beam, output)
        weights = target.weights
        if self.adaptation is not None:
            adapted = self.adaptation(target) * target.working
            weights = np.where(np.isfinite(adapted).all(axis=1, keepdims=True), adapted, weights)
        lead_s = self.bank.array.lead_s(output)
        filters = self.fitted(weights, lead_s)
        if target.nulls.shape[1]:
            filters = self._deepen_nulls(filters, weights, target.nulls, lead_s)
        return filters

    def target(self, beam: int, look: Look) -> BeamTarget:
        bank, frequencies_hz, working = self.bank, self.fit.frequencies_hz, self._working()
        weights = bank.weights_at(frequencies_hz, look)
        steering = bank.array.response(frequencies_hz, look) * working
        every_null = (*bank.nulls, *(Null(*direction) for direction in self.nulls))
        nulls = null_vectors(bank.array, frequencies_hz, every_null) * working
        if self.nulls or self.masked:
            weights = self._constrained(look, weights * working, steering, nulls)
        return BeamTarget(beam, look, frequencies_hz, weights, steering, nulls, working)

    def mode_weights(self, mode: Mode) -> Complexes:
        assert self.bank.transform is not None
        row = self.bank.transform[:, mode.row].conj() * self._working()
        return across_subbands(self.bank.frequencies_hz, row, self.fit.frequencies_hz)

    def fitted(self, weights: Complexes, lead_s: Reals) -> Samples:
        return self.fit.filters(weights / self._gains().conj(), lead_s)

    def realised(self, filters: Samples) -> Complexes:
        """Return the weights that `filters` apply to calibrated channels."""
        return self.fit.realised(filters) * self._gains().conj()

    def _constrained(
        self, look: Look, weights: Complexes, steering: Complexes, nulls: Complexes
    ) -> Complexes:
        """Return the nearest weights that have the nulls, and unit gain."""
        weights, clear = project_out(np.stack([weights, steering]), nulls)
        power, clear_power = (np.sum(np.abs(a) ** 2, axis=1) for a in (steering, clear))
        faintest = _FAINTEST_LOOK * power + np.finfo(float).tiny
        if self.nulls and np.mean(clear_power < faintest) > 0.5:
            raise RtbeamError(
                f"A beam at {look} cannot have nulls at {', '.join(map(str, self.nulls))}: "
                "the array cannot tell the look from them. Move the beam, or remove a null."
            )
        shortfall = 1 - np.sum(steering.conj() * weights, axis=1)
        return weights + clear * (shortfall / np.maximum(clear_power, faintest))[:, None]

    def _deepen_nulls(
        self, filters: Samples, weights: Complexes, nulls: Complexes, lead_s: Reals
    ) -> Samples:
        """Refit what leaks into the nulls, so that the fit's error goes to other directions."""
        for _ in range(_REFINEMENTS):
            error = self.realised(filters) - weights
            filters = filters - self.fitted(error - project_out(error, nulls), lead_s)
        return filters

    def _working(self) -> NDArray[np.bool_]:
        return np.array([channel not in self.masked for channel in range(self.bank.channels)])

    def _gains(self) -> Complexes:
        if self.calibration is None:
            return np.ones(1, dtype=complex)
        return self.calibration.response(self.fit.frequencies_hz)
