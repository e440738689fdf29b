"""Grating aliases: other directions that fit what was heard of a source as well as its bearing.

    fit(u) = Σ over the bins of w |a(u)ᴴ ê|² / Σ w

ê is the source's steering vector as it was heard, and w is what each bin says of it. So a wide
signal has no alias where a tone on the same array has, and a weak one has more than a strong one.
"""

import math

import numpy as np

from rtbeam.doa.manifold import Manifold
from rtbeam.doa.peaks import climb, highest_peaks
from rtbeam.doa.uncertainty import SubspaceFit
from rtbeam.model.types import Reals

# A direction is ruled out by noise once it is a thousand times less likely, and by the channels'
# errors at three standard deviations. No real array is known well enough to go by under 0.1 dB.
_LOG_ODDS, _SIGMAS, _LEAST_LOSS = math.log(1000), 3.0, 0.02

# Only the lobes of the source's own beam pattern that reach this on the grid can be aliases.
_GRATING_LOBE = 0.6
# Nearer than this RMS phase, two directions are on one lobe.
_ONE_LOBE_RAD = 0.5
_MOST_ALIASES = 32


def find_aliases(manifold: Manifold, heard: SubspaceFit, source: int) -> Reals:
    """Return the (aliases, 2) directions of one of a fit's sources, best first."""
    found_deg, own = heard.directions_deg[source], heard.steering[:, source, None]
    signature, weights = heard.signatures[:, source], heard.weights[:, source]
    grid, shares = manifold.grid, weights / weights.sum()

    def fit(trials_deg: Reals) -> Reals:
        alike = np.vecdot(manifold.steering(trials_deg.reshape(-1, 2)), signature[:, None])
        return (shares @ np.abs(alike) ** 2).reshape(trials_deg.shape[:-1])

    by_channels = max((_SIGMAS * heard.mismatch) ** 2 / signature.shape[1], _LEAST_LOSS)
    least = shares @ np.abs(np.vecdot(own[:, 0], signature)) ** 2
    least -= by_channels + _LOG_ODDS / weights.sum()
    alike = np.abs(own.astype(np.complex64) @ manifold.table)[:, 0]
    pattern = shares.astype(np.float32) @ alike**2
    peaks = highest_peaks(grid, pattern, _MOST_ALIASES + 1, _GRATING_LOBE)
    gaps_rad = np.linalg.norm(grid.places[peaks] - grid.place(found_deg), axis=1)
    starts_deg = grid.points_deg[peaks[gaps_rad > _ONE_LOBE_RAD]]
    if len(starts_deg):
        # A peak lies within √2 spacings of its point, and falls by at most the square of that.
        starts_deg = starts_deg[fit(starts_deg) >= least - 2 * grid.spacing_rad**2]
    if not len(starts_deg):
        return starts_deg
    named_deg, aliases_deg = grid.images(found_deg), []
    for top_deg in climb(grid, fit, starts_deg, refinements=3):
        if fit(top_deg) >= least and grid.gaps_rad(top_deg, named_deg).min() > _ONE_LOBE_RAD:
            aliases_deg.append(top_deg)
            named_deg = np.vstack([named_deg, grid.images(top_deg)])
    return np.reshape(aliases_deg, (-1, 2))
