"""Whether each cell meets the spec: its beam through the engine's filters, from edge to edge."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from designer.diagnostics.beams import GAIN_SLACK_DB, Beams, Flags, realised_beams
from designer.methods.base import CellLimits, Method
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Achieved, Limit
from rtbeam.engine.fit import FilterFit
from rtbeam.model.measures import Measures
from rtbeam.model.types import Indices, Reals

# A subband is sampled at its centre and its ends, and more closely where a beam could change by
# much between those: so many points to a turn of the outermost element's phase, to an octave, and
# to the resolution of filters that do not follow the weights closely.
_POINTS_A_TURN, _POINTS_AN_OCTAVE, _POINTS_A_RESOLUTION = 8, 12, 3
_MOST_POINTS = 2048


class Sampling(NamedTuple):
    """The frequencies at which a bank is judged, and each subband's first, centre and last."""

    frequencies_hz: Reals
    firsts: Indices
    centres: Indices
    lasts: Indices


def sample_subbands(bank: Bank, rough_taps: int | None) -> Sampling:
    """Choose the frequencies. `rough_taps` is the length of filters that have ripples."""
    band, subbands = bank.band, len(bank.frequencies_hz)
    edges_hz = band.edges_hz(subbands)
    marks_hz = np.clip(
        np.insert(edges_hz, np.arange(1, subbands + 1), bank.frequencies_hz), *bank.judged_hz
    )
    per_hz = _POINTS_A_TURN * bank.array.longest_lead_s
    per_hz = max(per_hz, _POINTS_A_RESOLUTION * (rough_taps or 0) / band.sample_rate_hz)
    counts = np.maximum(per_hz * np.diff(marks_hz), _POINTS_AN_OCTAVE * np.diff(np.log2(marks_hz)))
    counts = np.clip(np.ceil(counts - 0.2), 1, math.ceil(_MOST_POINTS / len(counts))).astype(int)
    places = np.append(0, np.cumsum(counts))
    frequencies_hz = np.interp(np.arange(places[-1] + 1), places, marks_hz)
    return Sampling(frequencies_hz, places[:-1:2], places[1::2], places[2::2])


def judge_looks(
    banks: list[Bank],
    fit: FilterFit | None,
    samples: Sampling,
    limit: CellLimits,
    method: Method[Any],
) -> Achieved:
    """Judge some banks of one look each. `limit` is what the solver ran into at each centre."""
    each = [realised_beams(bank, fit, samples.frequencies_hz, bank.looks_deg) for bank in banks]
    beams = replace(
        each[0],
        looks_deg=np.concatenate([bank.looks_deg for bank in banks]),
        weights=np.concatenate([beam.weights for beam in each], axis=1),
    )
    may_widen = method.widened(beams)
    widened = np.zeros(beams.weights.shape[:2], dtype=bool) if may_widen is None else may_widen
    nearest = np.searchsorted(samples.lasts, np.arange(len(widened)))
    faults = _faults(method, beams, limit[nearest], widened)

    spans = [
        slice(first, last + 1) for first, last in zip(samples.firsts, samples.lasts, strict=True)
    ]
    # Of each cell's faulty samples, the one that is farthest from its centre tells the most.
    worst = np.stack(
        [
            span.start
            + np.argmax(
                (faults[span] > 0)
                * (1 + np.abs(np.arange(span.start, span.stop) - centre))[:, None],
                axis=0,
            )
            for span, centre in zip(spans, samples.centres, strict=True)
        ]
    )
    found = np.take_along_axis(faults, worst, axis=0)
    # Beside a cell that cannot be met, a miss on that side is the same one beginning.
    sides = np.sign(worst - samples.centres[:, None])
    beside = np.take_along_axis(
        limit, np.clip(np.arange(len(limit))[:, None] + sides, 0, len(limit) - 1), axis=0
    )
    known = np.where(limit != Limit.NONE, limit, beside)
    is_explained = (found == Limit.NONE) | (known != Limit.NONE)
    found = np.where((found != Limit.NONE) & (limit == Limit.NONE) & is_explained, known, found)
    for column in np.flatnonzero(~is_explained.all(axis=0)):
        rows, back = np.unique(worst[~is_explained[:, column], column], return_inverse=True)
        causes = _causes(method, beams.at(rows), int(column), widened[rows, column])
        found[~is_explained[:, column], column] = causes[back]
    cells_widened = None if may_widen is None else np.stack([widened[s].any(axis=0) for s in spans])
    record = _record(beams, samples, spans)
    return Achieved(**vars(record), limit=found, widened=cells_widened)


def _faults(method: Method[Any], beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
    faults = method.judge(beams, limit, widened)
    faults[(faults == Limit.NONE) & (np.abs(beams.gain_db) > GAIN_SLACK_DB)] = Limit.FILTERS
    return faults


def _causes(method: Method[Any], beams: Beams, column: int, widened: Flags) -> CellLimits:
    """Design a look's beams at the very frequencies that miss. If they hold, blame the filters."""
    frequencies_hz, looks_deg = beams.frequencies_hz, beams.looks_deg[[column]]
    solved = method.solve_all(frequencies_hz, looks_deg)
    assert solved.limit is not None
    ideal = Beams(beams.bank, frequencies_hz, looks_deg, solved.weights)
    causes = _faults(method, ideal, solved.limit, widened[:, None])[:, 0]
    return np.where(causes == Limit.NONE, Limit.FILTERS, causes).astype(np.uint8)


def _record(beams: Beams, samples: Sampling, spans: list[slice]) -> Measures:
    """Return each cell's measures: the worst of it where there is a goal, else its centre's."""
    goals = beams.bank.goals
    if goals.sidelobe_db is None and goals.loudest_db is None:
        record = vars(beams.at(samples.centres).measures)
    else:
        record = vars(beams.measures[samples.centres])

    def worst(values: Reals, badness: Reals) -> Reals:
        badness = np.nan_to_num(badness, nan=np.inf)
        rows = np.stack([span.start + badness[span].argmax(axis=0) for span in spans])
        return np.take_along_axis(values, rows, axis=0)

    if goals.min_white_noise_gain_db is not None:
        record["white_noise_gain_db"] = worst(beams.white_noise_gain_db, -beams.white_noise_gain_db)
    for name in ("sidelobe_db", "loudest_db", goals.width_key):
        if name and (goal := getattr(goals, name)) is not None:
            values = getattr(beams.measures, name)
            record[name] = worst(values, np.abs(values - goal) if name.endswith("deg") else values)
    return Measures(**record)
