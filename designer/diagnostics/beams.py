"""Beams under judgement: their measures, and the faults that any method's beams may have."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from designer.schema.nulls import USUAL_DEPTH_DB, null_shares
from rtbeam.bank.bank import Bank
from rtbeam.bank.filters import weights_of
from rtbeam.bank.probing import aperture_of, measure, spread_out
from rtbeam.engine.fit import FilterFit
from rtbeam.engine.targets import Shaping
from rtbeam.model.directions import Look
from rtbeam.model.measures import Measures
from rtbeam.model.nulls import GIVE_WAY
from rtbeam.model.sidelobes import find_lobes
from rtbeam.model.suppression import constrained, over_ceilings
from rtbeam.model.types import Complexes, Reals

Flags = NDArray[np.bool_]

# A beam meets its spec within these. It is measured on a finer grid than it is solved on, and
# through filters of finite length.
WIDTH_SLACK, LEVEL_SLACK_DB, GAIN_SLACK_DB = 0.02, 0.5, 0.2

# The median of this many arrays is good to 0.15 dB. It is found at some of the frequencies: on a
# line, and on a surface. Between them, what the errors add is in proportion to ‖w‖.
_DRAWS, _DRAWN_FREQUENCIES = 101, (48, 12)


@dataclass(frozen=True, eq=False)
class Beams:
    """(frequencies, looks, channels) weights, to be held to the goals of `bank`.

    Every measure is (frequencies, looks), and is taken only when it is asked for.
    """

    bank: Bank
    frequencies_hz: Reals
    looks_deg: Reals
    weights: Complexes

    def at(self, rows: NDArray[np.intp]) -> "Beams":
        """Return the beams at some of the frequencies."""
        return replace(self, frequencies_hz=self.frequencies_hz[rows], weights=self.weights[rows])

    @cached_property
    def ideal(self) -> Measures:
        """The measures on an array with no errors."""
        return measure(self.bank, self.frequencies_hz, self.looks_deg, self.weights)

    @cached_property
    def measures(self) -> Measures:
        """The measures, with the sidelobes of the median array that has the channels' errors."""
        if not self.bank.goals.mismatch:
            return self.ideal
        return replace(self.ideal, sidelobe_db=self._median_sidelobes_db())

    @cached_property
    def gain_db(self) -> Reals:
        """The gain at the look."""
        steering = self.bank.array.response(self.frequencies_hz, self.looks_deg)
        return 20 * np.log10(np.abs(np.vecdot(self.weights, steering)) + 1e-30)

    @cached_property
    def white_noise_gain_db(self) -> Reals:
        return self.gain_db - 20 * np.log10(np.linalg.norm(self.weights, axis=-1) + 1e-30)

    @cached_property
    def null_shares(self) -> Reals:
        """The share of the best white-noise gain that the point nulls leave."""
        if not self.bank.nulls:
            return np.ones(self.weights.shape[:2])
        return null_shares(self.bank.array, self.frequencies_hz, self.looks_deg, self.bank.nulls)

    @cached_property
    def sector_shares(self) -> Reals:
        """The share of the best white-noise gain that is left under the sectors' ceilings."""
        bank, frequencies_hz = self.bank, self.frequencies_hz
        unwanted = over_ceilings(bank.array, bank.band.high_hz, bank.sectors, frequencies_hz)
        shares = []
        for look in bank.array.response(frequencies_hz, self.looks_deg).swapaxes(0, 1):
            robust = constrained(look, look, unwanted[:, :0], unwanted, None)
            shares.append(1 / (np.vecdot(robust, robust) * np.vecdot(look, look)).real)
        return np.stack(shares, axis=1)

    @property
    def is_noisy(self) -> Flags:
        """Where the white-noise gain is under its limit."""
        least_db = self.bank.goals.min_white_noise_gain_db
        return self.white_noise_gain_db < (
            -np.inf if least_db is None else least_db - GAIN_SLACK_DB
        )

    @property
    def leaks(self) -> Flags:
        """Where a point null is shallow or has given way, or a sector is over its ceiling."""
        bank, frequencies_hz = self.bank, self.frequencies_hz
        points_deg = np.reshape([null[:2] for null in bank.nulls], (-1, 2))
        vectors = over_ceilings(bank.array, bank.band.high_hz, bank.sectors, frequencies_hz, 0.0)
        if bank.nulls:
            points = bank.array.response(frequencies_hz, points_deg) * 10 ** (-USUAL_DEPTH_DB / 20)
            vectors = np.concatenate([vectors, points], axis=1)
        loudest = np.abs(self.weights.conj() @ vectors.mT).max(axis=-1, initial=0)
        return (loudest > 10 ** (LEVEL_SLACK_DB / 20)) | (self.null_shares < GIVE_WAY)

    def is_over(self, level_db: float, *, ideal: bool = False) -> Flags:
        """Return where the sidelobes are over a level, or could not be measured."""
        measures = self.ideal if ideal else self.measures
        return ~(measures.sidelobe_db <= level_db + LEVEL_SLACK_DB)

    def _median_sidelobes_db(self) -> Reals:
        bank, goals = self.bank, self.bank.goals
        aperture = aperture_of(bank)
        rows = spread_out(len(self.weights), _DRAWN_FREQUENCIES[aperture.dimensions > 1])
        drawn_hz, normal = self.frequencies_hz[rows], np.random.default_rng(0).normal
        gains = 10 ** (normal(0, goals.gain_error_db or 0, (_DRAWS, bank.channels)) / 20)
        gains = gains * np.exp(1j * np.radians(normal(0, goals.phase_error_deg or 0, gains.shape)))
        ideal = 10 ** (self.ideal.sidelobe_db / 20)
        norms, medians = np.linalg.norm(self.weights, axis=-1), np.empty_like(ideal)
        for column, look_deg in enumerate(self.looks_deg):
            weights = self.weights[rows, column, None] * gains.conj()
            heard = np.abs(np.vecdot(weights, bank.array.response(drawn_hz, look_deg)[:, None]))
            looks_deg = np.tile(look_deg, (_DRAWS, 1))
            lobes = find_lobes(aperture, drawn_hz, looks_deg, weights / heard[..., None])
            drawn = np.median(np.maximum(lobes.sidelobe, lobes.floor), axis=1)
            added = np.nan_to_num(np.maximum(drawn - ideal[rows, column], 0)) / norms[rows, column]
            added = np.interp(self.frequencies_hz, drawn_hz, added) * norms[:, column]
            medians[:, column] = ideal[:, column] + added
        return 20 * np.log10(medians)


def realised_beams(
    bank: Bank, fit: FilterFit | None, frequencies_hz: Reals, looks_deg: Reals
) -> Beams:
    """Return the beams that the engine's filters make; with no fit, those that they aim at."""
    if fit is None:
        aims = [bank.weights_at(frequencies_hz, Look(*look)) for look in looks_deg]
        return Beams(bank, frequencies_hz, looks_deg, np.stack(aims, axis=1))
    filters = np.stack([Shaping.of(bank, fit).filters(0, Look(*look)) for look in looks_deg])
    weights = weights_of(filters, bank.band, frequencies_hz).swapaxes(0, 1)
    return Beams(bank, frequencies_hz, looks_deg, weights)
