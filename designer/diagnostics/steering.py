"""The beams half way between looks: how best to steer to them, and whether they hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from designer.diagnostics.beams import Beams, realised_beams
from rtbeam.bank.bank import Bank
from rtbeam.bank.probing import spread_out
from rtbeam.engine.accuracy import shaping_for
from rtbeam.model.band import rounded_hz
from rtbeam.model.directions import Look
from rtbeam.model.types import Indices, Reals

# How much worse than the spec a beam between two looks may be.
_SIDELOBE_RISE_DB, _WIDTH_DRIFT = 1.0, 0.03
# With no level asked for, a rise must be twice that, and one below this is not worth a warning.
_NEGLIGIBLE_DB = -35.0
# To keep this quick it samples so many midpoints, and so many beams on a line and on a surface.
_MOST_MIDPOINTS, _MOST_BEAMS = 24, (1000, 150)


class _Fault(NamedTuple):
    """How many slacks the beams between looks are out by, in all; and the worst of them."""

    size: float
    words: str | None


def with_best_steering(bank: Bank) -> tuple[Bank, list[str]]:
    """Return the bank, steered by cubics unless straight lines hold better; and any warning."""
    assert bank.filters is not None
    # The engine steers by delay, so a beam that is nothing but delays is exact at every look.
    is_delays = bank.method == "delay-and-sum" and not (bank.nulls or bank.sectors)
    if is_delays or len(bank.looks_deg) == 1:
        return bank, []
    fault = _between_looks(bank)
    if fault.size:
        linear = replace(bank, filters=replace(bank.filters, is_linear=True))
        if (other := _between_looks(linear)).size < fault.size:
            bank, fault = linear, other
    if fault.words is None:
        return bank, []
    return bank, [
        f"The looks are too far apart to steer between them: {fault.words}. Use a smaller step in "
        "[looks], or steer only to the designed looks."
    ]


def _between_looks(bank: Bank) -> _Fault:
    assert bank.taps is not None
    grid = bank.look_grid
    azimuths, elevations = grid.azimuth.nodes_deg, grid.elevation.nodes_deg
    if grid.azimuth.is_closed:
        azimuths = np.append(azimuths, azimuths[0] + 360)
    nodes = np.stack(np.meshgrid(azimuths, elevations), axis=-1)
    pairs = np.concatenate(
        [
            np.stack([nodes[:, :-1], nodes[:, 1:]], axis=-2).reshape(-1, 2, 2),
            np.stack([nodes[:-1], nodes[1:]], axis=-2).reshape(-1, 2, 2),
        ]
    )
    pairs = pairs[spread_out(len(pairs), _MOST_MIDPOINTS)]
    stencils = [grid.stencil(Look(*end)) for end in pairs.reshape(-1, 2)]
    ends = np.array([looks[shares.argmax()] for looks, shares in stencils]).reshape(-1, 2)
    assert bank.achieved is not None
    is_surface = int(np.isfinite(bank.achieved.elevation_width_deg).any())
    rows = spread_out(len(bank.frequencies_hz), _MOST_BEAMS[is_surface] // len(pairs))
    frequencies_hz = np.clip(bank.frequencies_hz[rows], *bank.judged_hz)
    beams = realised_beams(
        bank, shaping_for(bank, bank.taps).fit, frequencies_hz, pairs.mean(axis=1)
    )
    return _worst_midpoint(beams, [np.ix_(rows, ends[:, side]) for side in (0, 1)])


def _worst_midpoint(beams: Beams, sides: list[tuple[Indices, ...]]) -> _Fault:
    """Compare beams with the two cells beside each, where both meet the spec."""
    bank, between = beams.bank, beams.measures
    achieved, goals = bank.achieved, bank.goals
    assert achieved is not None

    def beside(values: NDArray[np.generic]) -> Reals:
        return np.stack([values[side] for side in sides])

    designed_db = beside(achieved.sidelobe_db).max(axis=0)
    level_db = goals.sidelobe_db or np.maximum(designed_db, _NEGLIGIBLE_DB) + _SIDELOBE_RISE_DB
    rises = (between.sidelobe_db - level_db) / _SIDELOBE_RISE_DB
    drifts = np.zeros_like(rises)
    if key := goals.width_key:
        is_held = True if achieved.widened is None else ~beside(achieved.widened).any(axis=0)
        drifts = is_held * np.abs(getattr(between, key) / getattr(goals, key) - 1) / _WIDTH_DRIFT
    excess = np.nan_to_num([rises, drifts]) * beside(achieved.met).all(axis=0)
    # Half of the slack already counts, as the beams that were not sampled may be worse.
    size = float(np.sum(np.maximum(excess - 0.5, 0)))
    is_width, row, column = np.unravel_index(excess.argmax(), excess.shape)
    if excess.max() <= 1:
        return _Fault(size, None)
    look, frequency_hz = Look(*beams.looks_deg[column]), beams.frequencies_hz[row]
    where = f"at {look} and {rounded_hz(frequency_hz, bank.band)}"
    if is_width and key:
        width_deg = getattr(between, key)[row, column]
        return _Fault(
            size, f"{where} the width is {width_deg:.1f}°, against {getattr(goals, key):g}°"
        )
    return _Fault(
        size,
        f"{where} sidelobes rise to {between.sidelobe_db[row, column]:.1f} dB, "
        f"against {designed_db[row, column]:.1f} dB on either side",
    )
