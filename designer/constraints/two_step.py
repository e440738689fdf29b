"""Zhang, Wang and Fan's design (2012) as they state it: two programs, and no equality on width.

1. At the band's centre, the lowest sidelobes with unit gain, and Σ |wᴴa − reference|² ≤ 0.5.
2. In each subband, the lowest sidelobes with the mainlobe of step 1 as the reference.

Step 2 lets the gain at the look sag, so it is restored afterwards, as is the white-noise gain.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.mainlobe import Mainlobe
from designer.socp.cells import CellBatch
from designer.socp.program import Program, Targets
from rtbeam.model.aperture import great_circle
from rtbeam.model.directions import unit_vectors
from rtbeam.model.nulls import with_unit_gain, with_white_noise_gain
from rtbeam.model.types import Complexes, Reals

_OFFSETS = np.linspace(-1, 1, 31)  # The mainlobe's points, as shares of the angle to its edge.
_SUMMED_SQUARE_ERROR = 0.5  # Allowed over those points, unless the spec gives mainlobe_error.


def two_step_programs(
    cells: CellBatch, goal: BeamwidthGoal, centre_hz: float, reference_look_deg: float | None
) -> tuple[Program, NDArray[np.uint8]]:
    """Solve step 1. Return the program of step 2, and the limit that step 1 ran into."""
    centre = replace(cells, frequencies_hz=np.array([centre_hz]))
    if reference_look_deg is None:
        reference: Complexes = goal.reference(np.abs(_OFFSETS) * goal.edge_ratio).astype(complex)
    else:
        uniform = replace(centre, look_deg=np.array([reference_look_deg, cells.look_deg[1]]))
        mainlobe = _mainlobe(uniform, goal)[0]
        reference = mainlobe @ mainlobe[len(_OFFSETS) // 2].conj()
    first = _program(centre, goal, reference)
    weights, limit = centre.solve_or_relax(first, 0.2)
    beam = with_unit_gain(weights, first.gain_and_nulls.vectors[:, 0])[0]
    second = _program(cells, goal, _mainlobe(centre, goal)[0] @ beam.conj())
    return second, limit


def two_step(
    cells: CellBatch, goal: BeamwidthGoal, centre_hz: float, reference_look_deg: float | None
) -> tuple[Complexes, NDArray[np.uint8]]:
    """Return each subband's weights, and the `Limit` in its way."""
    program, first_limit = two_step_programs(cells, goal, centre_hz, reference_look_deg)
    look, nulls = program.gain_and_nulls.vectors[:, 0], program.gain_and_nulls.vectors[:, 1:]
    weights, status = cells.solve(replace(program, gain_and_nulls=Targets(nulls)))
    weights = with_unit_gain(weights, look)
    for cell, max_norm in enumerate(program.max_norm):
        weights[cell] = with_white_noise_gain(
            weights[cell], look[cell], nulls[cell], -20 * np.log10(max_norm)
        )
    weights, limit = cells.unscaled(weights), np.repeat(first_limit, len(weights))
    if (missed := status > 0).any():
        rest = cells.of_cells(missed)
        weights[missed], limit[missed] = rest.solve_or_relax(program.of_cells(missed), 0.2)
    return weights, limit


def _program(cells: CellBatch, goal: BeamwidthGoal, reference: Complexes) -> Program:
    scale = 1 / np.sqrt(
        goal.mainlobe_error**2 * len(_OFFSETS) if goal.mainlobe_error else _SUMMED_SQUARE_ERROR
    )
    fit = Targets(scale * _mainlobe(cells, goal), scale * reference)
    return replace(cells.program(Mainlobe(cells, goal).sidelobes(), fit=fit), regularisation=1e-5)


def _mainlobe(cells: CellBatch, goal: BeamwidthGoal) -> Complexes:
    look = unit_vectors(cells.look_deg)
    across, _ = cells.aperture.tangents(look, cells.look_deg[0])
    # A line's tangent has no side of its own, and a reference beam may be lopsided.
    offsets: Reals = _OFFSETS * np.copysign(
        goal.edge, across @ unit_vectors(cells.look_deg * [1, 0] + [90, 0])
    )
    return cells.steering(great_circle(look, across, offsets))
