"""One look's filters: the engine's own fit to the draft, moved until they hold its brief."""

import math

import numpy as np

from designer.filters.brief import GAIN_COST, Brief
from designer.filters.newton import solve_filters
from designer.filters.problem import Discs, FilterProblem
from rtbeam.bank.bank import Bank
from rtbeam.bank.filters import lag_phasors
from rtbeam.engine.fit import SKIRT, FilterFit
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.directions import Look
from rtbeam.model.types import Complexes, Reals, Samples

# A step takes time as the cube of the channels, and the basis as the cube of the taps. Beyond these
# the engine's own fit has to serve.
_MOST_CHANNELS, _MOST_TAPS = 256, 2049
_POINTS_A_RESOLUTION, _FEWEST_POINTS = 3, 32  # So that no response can stray between the points.
# An error in the pattern counts by its mean power. One that no direction shows counts for this
# much, against one element's gain; outside the band only that counts.
_UNSEEN_SHARE = 0.02
_FAINTEST = (
    1e-4  # A change that shows less than this share in the band would only be heard outside.
)
_NORM_COST = 100.0


def design_filters(brief: Brief, span_hz: tuple[float, float], fit: FilterFit) -> Samples:
    """Return the (taps, channels) filters that hold one look's brief over a span."""
    draft = brief.draft
    look = Look(*draft.looks_deg[0])
    weights = draft.weights_at(fit.frequencies_hz, look)
    plain = fit.over(span_hz).filters(weights, draft.array.lead_s(look))
    if draft.channels > _MOST_CHANNELS or fit.taps > _MOST_TAPS:
        return plain
    problem, to_taps = filter_problem(brief, span_hz, plain)
    return (plain + to_taps @ solve_filters(problem)).astype(plain.dtype)


def filter_problem(
    brief: Brief, span_hz: tuple[float, float], start: Samples
) -> tuple[FilterProblem, Complexes]:
    """Return the problem of changing some filters, and the (taps, unknowns) basis of the change."""
    draft = brief.draft
    band, look = draft.band, Look(*draft.looks_deg[0])
    below_hz, inside_hz, above_hz = _frequencies_hz(draft, span_hz, len(start))
    frequencies_hz = np.concatenate([below_hz, inside_hz, above_hz])
    inside = slice(len(below_hz), len(below_hz) + len(inside_hz))
    to_responses = lag_phasors(band, len(start), frequencies_hz).conj()
    gram = to_responses.conj().T @ to_responses
    powers, shapes = np.linalg.eigh(gram if band.is_complex else gram.real)
    shown = powers > _FAINTEST * powers[-1]
    to_taps = shapes[:, shown] / np.sqrt(powers[shown])

    steering = draft.array.response(frequencies_hz, look)
    element = np.mean(np.abs(steering[inside]) ** 2)
    metrics = np.tile(_UNSEEN_SHARE * element * np.eye(draft.channels) + 0j, (len(steering), 1, 1))
    metrics[inside] += diffuse_covariance(draft.array, inside_hz).conj()
    responses = to_responses @ start
    wanted = responses.copy()
    wanted[inside] = draft.weights_at(inside_hz, look).conj()
    # Beside the band the filters are free, as long as they pass no more than at its edge.
    skirts = [
        _no_louder(rows, steering[rows])
        for rows in (slice(0, inside.start), slice(inside.stop, len(steering)))
        if rows.start < rows.stop
    ]
    problem = FilterProblem(
        start=responses,
        basis=to_responses @ to_taps,
        is_real=not band.is_complex,
        strays=element * (powers[-1] / powers[shown] - 1),
        wanted=wanted,
        metrics=metrics,
        discs=(*brief.discs(inside_hz, inside.start), *skirts),
        max_norms=brief.max_norms(frequencies_hz),
        norm_cost=_NORM_COST,
    )
    return problem, to_taps


def _frequencies_hz(draft: Bank, span_hz: tuple[float, float], taps: int) -> list[Reals]:
    """Return evenly spaced frequencies below the span, from end to end of it, and above it."""
    (low_hz, high_hz), (lowest_hz, highest_hz) = span_hz, draft.band.sampled_hz
    resolution_hz = draft.band.sample_rate_hz / taps
    count = max(
        math.ceil(_POINTS_A_RESOLUTION * (high_hz - low_hz) / resolution_hz), _FEWEST_POINTS
    )
    inside_hz, step_hz = np.linspace(low_hz, high_hz, count + 1, retstep=True)
    beside_hz = np.arange(1, min(SKIRT * resolution_hz / step_hz, 4 * count)) * step_hz
    below_hz, above_hz = low_hz - beside_hz[::-1], high_hz + beside_hz
    return [below_hz[below_hz > max(lowest_hz, 0)], inside_hz, above_hz[above_hz < highest_hz]]


def _no_louder(rows: slice, steering: Complexes) -> Discs:
    ones = np.ones((len(steering), 1), dtype=np.float32)
    return Discs(rows, steering[:, None].astype(np.complex64), 0j * ones, ones, GAIN_COST * ones)
