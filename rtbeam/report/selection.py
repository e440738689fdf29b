"""Which looks a report has room and time for. A bank of ordinary size keeps them all."""

import math

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.model.directions import Look, direction_grid, separation_deg
from rtbeam.model.types import Reals
from rtbeam.report.cuts import Survey, opening_look, spread_out
from rtbeam.report.patterns import shown_frequencies_hz

# Pattern samples in the whole page. Each deflates to about half a byte.
_MOST_SAMPLES = 16e6
# The sum of the search costs of the looks that get the slower studies.
_MOST_COST = 600
_STUDIED_LOOKS = (3, 91)


def shown_angles_deg(survey: Survey) -> tuple[Reals, Reals]:
    """Return the azimuths and elevations whose patterns the page holds."""
    look = opening_look(survey.bank)
    samples = survey.main_cut(look).span.points * len(shown_frequencies_hz(survey.bank))
    samples += 12 * survey.circle(look, "azimuth").span.points
    if survey.sky.dimensions > 1:
        samples += len(survey.map(look).directions_deg)
    return _thinned(survey.bank, int(_MOST_SAMPLES / samples))


def studied_looks(survey: Survey) -> list[Look]:
    """Return the looks that get the slower studies, the opening one among them."""
    bank, most = survey.bank, _MOST_COST / survey.search_cost
    looks = looks_of(*_thinned(bank, int(np.clip(most, *_STUDIED_LOOKS))))
    return list(dict.fromkeys([*looks, opening_look(bank)]))


def looks_of(azimuths_deg: Reals, elevations_deg: Reals) -> list[Look]:
    return [Look(*look) for look in direction_grid(azimuths_deg, elevations_deg).tolist()]


def nearest(looks: list[Look], candidates: list[Look]) -> list[int]:
    """Return, for each look, the index of the closest candidate: itself, if it is one."""
    own = {look: index for index, look in enumerate(candidates)}
    closest = separation_deg(np.array(looks)[:, None], np.array(candidates)).argmin(axis=1)
    return [own.get(look, int(index)) for look, index in zip(looks, closest, strict=True)]


def _thinned(bank: Bank, most: int) -> tuple[Reals, Reals]:
    """Thin both axes alike, and keep their ends."""
    azimuths, elevations = bank.look_grid.azimuth.nodes_deg, bank.look_grid.elevation.nodes_deg
    share = min(math.sqrt(most / len(bank.looks_deg)), 1)
    rows = min(max(round(share * len(elevations)), most // len(azimuths), 1), len(elevations), most)
    columns = spread_out(len(azimuths), most // rows)
    return azimuths[columns], elevations[spread_out(len(elevations), rows)]
