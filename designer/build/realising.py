"""From solved cells to the bank that runs: choose its taps, make its filters, and judge it."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from designer.build.jobs import Jobs
from designer.build.judging import Sampling, judge_looks, sample_subbands
from designer.build.symmetry import SymmetricLooks
from designer.filters.brief import Brief
from designer.filters.joint import design_filters
from designer.methods.base import CellLimits, Method, Solved
from rtbeam.bank.bank import Bank
from rtbeam.bank.filters import Filters, seals_of
from rtbeam.bank.goals import Achieved, Limit
from rtbeam.engine.accuracy import aim_db, fit_errors_db, shaping_for, usual_lengths
from rtbeam.engine.fit import FilterFit
from rtbeam.model.directions import Look
from rtbeam.model.types import Reals, Samples

# Up to this length, filters are made long enough to follow the weights to the last digit that
# matters. If that takes more, they only have to keep the beam.
_CHEAP_TAPS, _MOST_UNASKED_TAPS = 513, 2049
# An error under the first of these changes no beam. Over the second, filters are designed as such.
_SMOOTH_DB, _ROUGH_DB = -50.0, -40.0
# Twice the delay must be able to cure this share of the cells, or all misses.
_WORTH_DOUBLING = 0.02
_NODES_AN_OCTAVE = 5  # A draft has these at least, where its subbands are wider.
_JUDGED_WEIGHTS = 250_000  # To a judging job: enough for its looks to share their steering vectors.

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Realiser:
    """Finishes a bank whose cells are solved. `limit` is what the solver ran into at `looks`.

    others: the bank at other centres, which filters of the same length must follow too.
    """

    method: Method[Any]
    solved: Bank
    looks: SymmetricLooks
    limit: CellLimits
    jobs: Jobs
    others: Sequence[Bank] = ()

    def finished(self) -> Bank:
        """Return the bank with its filters, and what they achieve."""
        asked = self.method.keys.taps
        taps, error_db = self._choose_taps(self.solved)
        if error_db > (_SMOOTH_DB if asked else _ROUGH_DB):
            bank = self._designed(taps)
        else:
            bank = self._plain(taps, error_db)
            # Sidelobes that turn out to be very low need a closer fit.
            while not asked and (closer := self._closer_taps(bank, error_db)):
                taps, error_db = closer
                bank = self._plain(taps, error_db)
            if _lost(bank):
                bank = min(bank, self._designed(taps), key=_missed)
        while not asked and 2 * taps - 1 <= _MOST_UNASKED_TAPS and _would_repay_more_taps(bank):
            longer = self._designed(taps := 2 * taps - 1)
            if _lost(longer) > _lost(bank) / 2:
                break
            bank = longer
        return bank

    def judge_table(self, table: Bank) -> Achieved:
        """Judge the solved cells, edge to edge, by the weights that a table interpolates."""
        return self._judge(table, None, sample_subbands(self.solved, None))

    def _choose_taps(self, bank: Bank) -> tuple[int, float]:
        """Return a length, and the worst error of the engine's own fit at it."""
        lengths = [asked] if (asked := self.method.keys.taps) else usual_lengths(bank)
        errors_db = {}
        for taps in [taps for taps in lengths if taps <= max(lengths[0], _CHEAP_TAPS)]:
            fits = (shaping_for(each, taps) for each in (bank, *self.others))
            errors_db[taps] = float(max(fit_errors_db(each).max() for each in fits))
            if errors_db[taps] <= aim_db(bank, taps, lengths[0]):
                return taps, errors_db[taps]
        taps = next((each for each, error_db in errors_db.items() if error_db <= _SMOOTH_DB), taps)
        return taps, errors_db[taps]

    def _closer_taps(self, bank: Bank, error_db: float) -> tuple[int, float] | None:
        assert bank.taps is not None
        if bank.taps >= _CHEAP_TAPS or error_db <= aim_db(bank, bank.taps, bank.taps):
            return None
        taps, error_db = self._choose_taps(bank)
        return (taps, error_db) if taps > bank.taps else None

    def _plain(self, taps: int, error_db: float) -> Bank:
        return self._judged(self._sealed(self.solved, taps, None), error_db > _SMOOTH_DB)

    def _designed(self, taps: int) -> Bank:
        """Design every look's filters as such. The weights become those that the filters apply."""
        _log.info("Designing filters of %d taps.", taps)
        bank, looks, fit = self.solved, self.looks, shaping_for(self.solved, taps).fit
        nodes_hz = _more_frequencies_hz(bank)
        work = {
            number: partial(
                _design_look, _one_look(bank, look), self.limit[:, number], nodes_hz, fit
            )
            for number, look in enumerate(looks.originals)
        }
        sizes = dict.fromkeys(work, len(bank.frequencies_hz))
        made = dict(self.jobs.kept("filters", f"{taps}-taps", self.method, work, sizes))
        filters = np.stack([made[number].weights for number in work])
        filters = np.take_along_axis(filters[looks.sources], looks.channels[:, None], axis=2)
        bank = self._sealed(bank, taps, filters)
        centres_hz = bank.frequencies_hz
        beams = map(bank.interpolator(centres_hz), (Look(*look) for look in bank.looks_deg))
        weights = [bank.constrained(beam, centres_hz, steering) for beam, steering in beams]
        bank = replace(bank, weights=np.stack(weights, axis=1))
        return self._judged(self._sealed(bank, taps, filters), is_rough=True)

    def _sealed(self, bank: Bank, taps: int, coefficients: Samples | None) -> Bank:
        seals = seals_of(bank.band, bank.weights, range(len(bank.looks_deg)))
        is_budget = self.method.keys.taps is not None
        return replace(bank, filters=Filters(taps, is_budget, seals, coefficients))

    def _judged(self, bank: Bank, is_rough: bool) -> Bank:
        assert bank.taps is not None
        samples = sample_subbands(bank, bank.taps if is_rough else None)
        achieved = self._judge(bank, shaping_for(bank, bank.taps).fit, samples)
        return replace(bank, achieved=achieved)

    def _judge(self, bank: Bank, fit: FilterFit | None, samples: Sampling) -> Achieved:
        originals = self.looks.originals
        size = len(samples.frequencies_hz) * bank.channels * len(originals)
        count = min(math.ceil(size / _JUDGED_WEIGHTS), len(originals))
        groups = np.array_split(np.arange(len(originals)), count)
        work = {
            number: partial(
                judge_looks,
                [_one_look(bank, look) for look in originals[group]],
                fit,
                samples,
                self.limit[:, group],
            )
            for number, group in enumerate(groups)
        }
        sizes = {number: self.limit[:, group].size for number, group in enumerate(groups)}
        judged = dict(self.jobs.done("judging", self.method, work, sizes))
        parts = {
            each.name: np.hstack(columns)[:, self.looks.sources]
            for each in fields(Achieved)
            if (columns := [getattr(judged[number], each.name) for number in work])[0] is not None
        }
        return Achieved(**parts)


def _one_look(bank: Bank, look: int) -> Bank:
    """Return all that a worker needs for one look, and no more."""
    filters = bank.filters
    if filters is not None:
        own = None if filters.coefficients is None else filters.coefficients[[look]]
        filters = replace(filters, seals=filters.seals[[look]], coefficients=own)
    looks_deg, weights = bank.looks_deg[[look]], bank.weights[:, [look]]
    return replace(
        bank, looks_deg=looks_deg, weights=weights, filters=filters, achieved=None, transform=None
    )


def _more_frequencies_hz(bank: Bank) -> Reals:
    """Return the band's edges, and what else a draft needs to be smooth between the subbands."""
    low_hz, high_hz = bank.judged_hz
    centres_hz = bank.frequencies_hz[
        (low_hz < bank.frequencies_hz) & (bank.frequencies_hz < high_hz)
    ]
    marks_hz = np.concatenate([[low_hz], centres_hz, [high_hz]])
    counts = _NODES_AN_OCTAVE * np.diff(np.log2(marks_hz))
    gaps = zip(marks_hz, marks_hz[1:], np.ceil(counts - 0.2).astype(int), strict=False)
    between = [np.geomspace(low, high, max(count, 1) + 1)[1:-1] for low, high, count in gaps]
    return np.concatenate([[low_hz], *between, [high_hz]])


def _design_look(
    bank: Bank, limit: CellLimits, more_hz: Reals, fit: FilterFit, method: Method[Any]
) -> Solved:
    """Return one look's filters, in the place of weights."""
    low_hz, high_hz = bank.judged_hz
    inside = (low_hz < bank.frequencies_hz) & (bank.frequencies_hz < high_hz)
    nodes_hz = np.concatenate([bank.frequencies_hz[inside], more_hz])
    more = method.solve_all(more_hz, bank.looks_deg)
    assert more.limit is not None
    order = np.argsort(nodes_hz)
    weights = np.concatenate([bank.weights[inside], more.weights])[order]
    is_met = np.concatenate([limit[inside], more.limit[:, 0]])[order] == Limit.NONE
    draft = replace(bank, frequencies_hz=nodes_hz[order], weights=weights)
    brief = Brief(draft, method.mask, method.task.look_step, is_met)
    return Solved(design_filters(brief, bank.judged_hz, fit))


def _missed(bank: Bank) -> int:
    assert bank.achieved is not None
    return int(np.sum(~bank.achieved.met))


def _lost(bank: Bank) -> int:
    """Return how many cells only the filters keep from the spec."""
    assert bank.achieved is not None
    return int(np.sum(bank.achieved.limit == Limit.FILTERS))


def _would_repay_more_taps(bank: Bank) -> bool:
    lost = _lost(bank)
    return lost > 0 and (
        lost == _missed(bank) or lost >= _WORTH_DOUBLING * bank.weights[..., 0].size
    )
