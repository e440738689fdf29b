"""No direction much louder than the look, at any elevation."""

import numpy as np

from designer.constraints.sampling import sidelobe_grid
from designer.socp.cells import CellBatch
from designer.socp.program import UpperBounds
from rtbeam.model.aperture import Aperture
from rtbeam.model.types import Complexes

LOUDEST_DB = 1.0
"""How far above its look a beam may rise. A steered lobe of equal sides peaks off its look."""

# The bounds keep some of that in hand for the filters, and on a surface for its coarser grid.
_ON_LINE, _ON_SURFACE = 1.1, 1.06
_HALVINGS = 12


def headroom(aperture: Aperture) -> float:
    """Return the amplitude under which a design holds every direction."""
    return _ON_LINE if aperture.dimensions == 1 else _ON_SURFACE


def loudness_bounds(cells: CellBatch, peak: float = 1.0) -> UpperBounds:
    """Return bounds over the whole sky, for a beam that is meant to rise to `peak`."""
    directions, spans = sidelobe_grid(cells.aperture, cells.frequencies_hz.max(), cells.look_deg)
    return UpperBounds(cells.steering(directions), peak * headroom(cells.aperture), costs=spans)


def quietened(cells: CellBatch, weights: Complexes, peak: float = 1.0) -> Complexes:
    """Move beams that are too loud toward the most robust one, as far as they must or it helps."""
    most = peak * (headroom(cells.aperture) + 10 ** (LOUDEST_DB / 20)) / 2
    if not (loud := cells.lobes(weights).loudest > most).any():
        return weights
    cells = cells.of_cells(loud)
    robust = cells.constrained(cells.matched())
    directions, _ = sidelobe_grid(cells.aperture, cells.frequencies_hz.max(), cells.look_deg)
    vectors = cells.aperture.array.response_toward(cells.frequencies_hz, directions)
    start, end = (np.vecdot(each[:, None], vectors) for each in (robust, weights[loud]))
    allowed = np.maximum(peak * headroom(cells.aperture), np.abs(start).max(axis=1))
    share = np.zeros(len(robust))
    for step in 0.5 ** np.arange(1, _HALVINGS + 1):
        tried = start + (share + step)[:, None] * (end - start)
        share += step * (np.abs(tried).max(axis=1) <= allowed)
    result = weights.copy()
    result[loud] = robust + share[:, None] * (weights[loud] - robust)
    return result
