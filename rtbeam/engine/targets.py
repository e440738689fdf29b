"""From what an output should be, a look or a mode, to its filters.

Looks, modes, nulls, masks, calibration and adaptation all end here, as filters, so none of them
costs anything on the sample path.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtbeam.bank.bank import Bank, Interpolator
from rtbeam.bank.filters import weights_of
from rtbeam.bank.interpolate import across_subbands
from rtbeam.engine.fit import FilterFit
from rtbeam.engine.live_nulls import max_noise_gain, with_safe_nulls
from rtbeam.errors import RtbeamError
from rtbeam.model.calibration import Calibration
from rtbeam.model.compass import Compass, named
from rtbeam.model.directions import Look
from rtbeam.model.norms import power, unit
from rtbeam.model.nulls import (
    GIVE_WAY,
    Null,
    combined,
    null_basis,
    null_vectors,
    with_nulls,
    with_unit_gain,
)
from rtbeam.model.phasors import lead_phasors
from rtbeam.model.suppression import ceiling_change, over_ceilings
from rtbeam.model.types import Complexes, Reals, Samples

# Refitting what leaks into nulls gains nothing after a few rounds, or beyond float32's reach.
_REFINEMENTS = 4
_ON_THE_LOOK = 1e-6  # A look is one of the bank's own if it misses it only by rounding.
_DEEP_ENOUGH, _SHALLOW = 10 ** (-70 / 20), 10 ** (-30 / 20)


class Mode(NamedTuple):
    """A row of the bank's transform."""

    row: int


class Reserved(Enum):
    """A silent column that is not free: its beam is waiting for a track."""

    COLUMN = "reserved"


Output = Look | Mode | Reserved | None
"""What a column of the output carries. None is silence."""


@dataclass(frozen=True, eq=False)
class BeamTarget:
    """One beam before adaptation, for calibrated channels.

    weights, steering: (frequencies, channels). nulls: (frequencies, constraints, channels).
        Each has wᴴc = 0. For a null that gave up depth, c holds some of the look's steering.
    working: (channels,), false for those that are masked.
    compass: how the array lies, if that is known.
    """

    beam: int
    look: Look
    frequencies_hz: Reals
    weights: Complexes
    steering: Complexes
    nulls: Complexes
    working: NDArray[np.bool_]
    compass: Compass | None = None


Adaptation = Callable[[BeamTarget], Complexes]


class _Unadapted(NamedTuple):
    """What every update of an adaptive beam starts from.

    designed, realised: the designer's filters and their weights, if it made any.
    """

    target: BeamTarget
    designed: Samples | None
    realised: Complexes | None


@dataclass(frozen=True, eq=False)
class Shaping:
    """All that decides an output's filters, apart from its look.

    interpolate: the bank's, at the fit's frequencies.
    has_turned: a turn cannot be refused, so a null that it brings onto a look gives way.
    """

    bank: Bank
    fit: FilterFit
    interpolate: Interpolator
    calibration: Calibration | None = None
    nulls: tuple[Look, ...] = ()
    masked: frozenset[int] = frozenset()
    adaptation: Adaptation | None = None
    exact_nulls: bool = False
    compass: Compass | None = None
    has_turned: bool = False
    _unadapted: dict[int, _Unadapted] = field(default_factory=dict, init=False)
    _heard: dict[int, tuple[Samples, Reals]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, bank: Bank, fit: FilterFit, calibration: Calibration | None = None) -> "Shaping":
        return cls(bank, fit, bank.interpolator(fit.frequencies_hz), calibration)

    def adapted(self, adaptation: Adaptation | None) -> "Shaping":
        """Return this with another adaptation. The targets do not depend on it, and are shared."""
        shaping = replace(self, adaptation=adaptation)
        object.__setattr__(shaping, "_unadapted", self._unadapted)
        return shaping

    def filters(self, beam: int, output: Output) -> Samples:
        """Return the (taps, channels) filters of one column."""
        if output is None or output is Reserved.COLUMN:
            return np.zeros((self.fit.taps, self.bank.channels), dtype=np.float32)
        if isinstance(output, Mode):
            return self.fitted(self.mode_weights(output), np.zeros(self.bank.channels))
        if self.adaptation is not None:
            return self._adapted_filters(beam, output, self.adaptation)
        designed = self._designed(output)
        if designed is None or self.nulls or self.masked or self.calibration:
            return self._for_target(beam, output, designed)
        # At its own looks the designer has struck the best balance. Between them, steering moves
        # the gain a little, which is restored by degrees, and fills nulls, which cannot wait.
        away = 1 - self.bank.look_grid.stencil(output, linear=True)[1].max()
        if away < _ON_THE_LOOK:
            return designed
        share = 1.0 if self.bank.nulls or self.bank.sectors else min(4 * away, 1.0)
        return designed + np.float32(share) * (self._for_target(beam, output, designed) - designed)

    def _for_target(self, beam: int, look: Look, designed: Samples | None) -> Samples:
        target = self.target(beam, look)
        return self._held(self._fitted_from(designed, look, target.weights), target.weights, target)

    def _adapted_filters(self, beam: int, look: Look, adaptation: Adaptation) -> Samples:
        start = self._unadapted.get(beam)
        if start is None or start.target.look != look:
            designed = self._designed(look)
            realised = None if designed is None else self.realised(designed)
            start = self._unadapted[beam] = _Unadapted(self.target(beam, look), designed, realised)
        target = start.target
        adapted = adaptation(target) * target.working
        weights = np.where(np.isfinite(adapted).all(axis=1, keepdims=True), adapted, target.weights)
        filters = self._fitted_from(start.designed, look, weights, start.realised)
        return self._held(filters, weights, target)

    def _held(self, filters: Samples, weights: Complexes, target: BeamTarget) -> Samples:
        """Refit the filters, so that they hold the nulls and the ceilings."""
        if target.nulls.shape[1]:
            filters = self._deepen_nulls(filters, weights, target)
        if self.bank.sectors:
            filters = self._hold_ceilings(filters, target)
        return filters

    def target(self, beam: int, look: Look) -> BeamTarget:
        (weights, steering), nulls, working = self.interpolate(look), self._vectors, self._working
        if self.masked:
            # Rescaling would not do: without one channel, a superdirective beam's gain can be 0.
            weights, steering = weights * working, steering * working
            shortfall = 1 - np.vecdot(steering, weights)[:, None]
            weights = weights + shortfall * with_unit_gain(steering, steering)
        if self.nulls and not self.has_turned:
            self.check_apart(look, steering)
        if self.nulls and not self.exact_nulls:
            weights, nulls = self._with_safe_nulls(weights, steering, nulls)
        elif self.nulls or self.masked:
            weights = with_nulls(weights, steering, nulls)
        frequencies_hz = self.fit.frequencies_hz
        return BeamTarget(
            beam, look, frequencies_hz, weights, steering, nulls, working, self.compass
        )

    def fitted_for(self, look: Look, weights: Complexes) -> Samples:
        """Return filters for a look's weights, starting from the designer's where it made any."""
        return self._fitted_from(self._designed(look), look, weights)

    def _fitted_from(
        self,
        designed: Samples | None,
        look: Look,
        weights: Complexes,
        realised: Complexes | None = None,
    ) -> Samples:
        if designed is None:
            return self.fitted(weights, self.bank.array.lead_s(look))
        realised = self.realised(designed) if realised is None else realised
        return self._mended(designed, weights - realised, look)

    def _designed(self, look: Look) -> Samples | None:
        """Return the designer's filters, steered to a look; None if it made none this short."""
        bank, array = self.bank, self.bank.array
        if bank.filters is None or bank.filters.coefficients is None:
            return None
        neighbours, shares = bank.stencil(look)
        designed, lead_s = bank.designed_filters(neighbours), array.lead_s(look)
        if designed is None or designed.shape[1] > self.fit.taps:
            return None

        def steered(frequencies_hz: Reals) -> Complexes:
            delays = lead_phasors(frequencies_hz, array.lead_s(bank.looks_deg[neighbours]) - lead_s)
            gains: Complexes = delays.swapaxes(0, 1) * shares[:, None, None] * self._working
            if self.calibration is None:
                return gains
            # A real filter's response at −f is the conjugate of that at f.
            errors = self.calibration.response(np.abs(frequencies_hz))
            return gains / np.where(frequencies_hz[:, None] < 0, errors.conj(), errors)

        return self.fit.shifted(designed, steered)

    def mode_weights(self, mode: Mode) -> Complexes:
        assert self.bank.transform is not None
        row = self.bank.transform[:, mode.row].conj() * self._working
        return across_subbands(self.bank.frequencies_hz, row, self.fit.frequencies_hz)

    def fitted(self, weights: Complexes, lead_s: Reals) -> Samples:
        return self.fit.filters(self._uncalibrated(weights), lead_s)

    def realised(self, filters: Samples) -> Complexes:
        """Return the weights that `filters` apply to calibrated channels."""
        return self._calibrated(self.fit.realised(filters))

    def _mended(self, filters: Samples, change: Complexes, look: Look) -> Samples:
        lead_s = self.bank.array.lead_s(look)
        return self.fit.mended(filters, self._uncalibrated(change), lead_s, self.bank.judged_hz)

    def check_apart(self, look: Look, steering: Complexes | None = None) -> None:
        """Refuse a look that the live nulls would silence."""
        if steering is None:
            steering = self.interpolate(look)[1] * self._working
        nulled = power(np.vecdot(self._basis, steering[:, None]))
        if np.mean(nulled >= (1 - GIVE_WAY) * power(steering)) > 0.5:
            nulls = ", ".join(named(null, self.compass) for null in self.nulls)
            raise RtbeamError(
                f"A beam at {named(look, self.compass)} cannot have nulls at {nulls}: "
                "the array cannot tell the look from them. Move the beam, or remove a null."
            )

    def _with_safe_nulls(
        self, weights: Complexes, steering: Complexes, nulls: Complexes
    ) -> tuple[Complexes, Complexes]:
        """Return weights with the live nulls as deep as is safe, and the constraints they meet."""
        exact, live = nulls[:, : -len(self.nulls)], nulls[:, -len(self.nulls) :]
        weights = with_nulls(weights, steering, exact)
        max_power = max_noise_gain(self.bank, steering, weights)
        weights = with_safe_nulls(weights, steering, exact, live, max_power, self.fit)
        met = live - np.vecdot(weights[:, None], live)[..., None] * steering[:, None]
        return weights, np.concatenate([exact, unit(met)], axis=1)

    def _hold_ceilings(self, filters: Samples, target: BeamTarget) -> Samples:
        """Refit what the fit's error, a mask, a null or adaptation lifts over a ceiling."""
        bank, frequencies_hz = self.bank, target.frequencies_hz.copy()
        # The fit errs most at the band's very edges, so the points next inside stand for those.
        edges_hz = np.array(bank.judged_hz)
        first, after = np.searchsorted(frequencies_hz, edges_hz)
        ends = [min(int(first), len(frequencies_hz) - 1), int(after) - 1]
        frequencies_hz[ends] = edges_hz
        unwanted = over_ceilings(bank.array, bank.band.high_hz, bank.sectors, frequencies_hz, 0.0)
        # Where the design has let a ceiling give way, it is left so.
        heard = np.abs(np.vecdot(bank.weights_at(frequencies_hz, target.look)[:, None], unwanted))
        unwanted = unwanted * target.working / np.maximum(heard.max(axis=1), 1)[:, None, None] ** 2
        for _ in range(2 * _REFINEMENTS):
            weights = self.fit.realised(filters)
            weights[ends] = weights_of(filters, bank.band, edges_hz)
            weights = self._calibrated(weights)
            change = ceiling_change(weights, target.steering, target.nulls, unwanted)
            if not change.any():
                break
            filters = self._mended(filters, change, target.look)
        return filters

    def _deepen_nulls(self, filters: Samples, weights: Complexes, target: BeamTarget) -> Samples:
        """Refit what leaks into the nulls, so that the fit's error goes to other directions."""
        best, least, look, shares = filters, np.inf, target.look, np.ones((1, 1))
        if self.nulls and not self.exact_nulls:
            # Where a null has given way there is no depth to keep, and refitting would only harm.
            shares = 1 / (1 + (self._gains_at_nulls(weights).min(axis=1)[:, None] / _SHALLOW) ** 2)
        basis, enough = null_basis(target.nulls), _DEEP_ENOUGH**2 * power(weights).min()
        wanted = np.vecdot(basis, weights[:, None])
        for _ in range(_REFINEMENTS):
            realised = self.realised(filters)
            leaks = shares * (np.vecdot(basis, realised[:, None]) - wanted)
            worst = power(leaks).max()
            if worst >= least:  # With too few taps, refitting only moves the error about.
                break
            best, least = filters, worst
            if self.nulls:
                self._heard[target.beam] = filters, self._gains_at_nulls(realised)
            if worst < enough:
                break
            filters = filters - self.fitted(combined(leaks, basis), self.bank.array.lead_s(look))
        return best

    def heard_at_nulls(self, beam: int, filters: Samples) -> Reals:
        """Return the (frequencies, live nulls) gains of a beam's filters. The latest are kept."""
        measured, gains = self._heard.get(beam, (None, None))
        if measured is not filters or gains is None:
            gains = self._gains_at_nulls(self.realised(filters))
            self._heard[beam] = filters, gains
        return gains

    def _gains_at_nulls(self, weights: Complexes) -> Reals:
        return np.abs(np.vecdot(weights[:, None], self._toward_nulls))

    # What follows is the same for every beam.

    @cached_property
    def _working(self) -> NDArray[np.bool_]:
        return np.array([channel not in self.masked for channel in range(self.bank.channels)])

    @cached_property
    def _vectors(self) -> Complexes:
        """Of the bank's nulls, and then of the live ones."""
        nulls = (*self.bank.nulls, *(Null(*direction) for direction in self.nulls))
        return null_vectors(self.bank.array, self.fit.frequencies_hz, nulls) * self._working

    @cached_property
    def _basis(self) -> Complexes:
        return null_basis(self._vectors)

    @cached_property
    def _toward_nulls(self) -> Complexes:
        return self.bank.array.response(self.fit.frequencies_hz, np.array(self.nulls))

    @cached_property
    def _errors(self) -> Complexes | None:
        """What the channels' own errors multiply a weight by."""
        if self.calibration is None:
            return None
        return self.calibration.response(self.fit.frequencies_hz).conj()

    def _uncalibrated(self, weights: Complexes) -> Complexes:
        return weights if self._errors is None else weights / self._errors

    def _calibrated(self, weights: Complexes) -> Complexes:
        return weights if self._errors is None else weights * self._errors
