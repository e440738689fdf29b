"""Turn the directions that an estimator found into bearings, and say how far to trust them."""

from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rtbeam.bank.goals import Goals
from rtbeam.doa.aliases import find_aliases
from rtbeam.doa.bearings import Bearing
from rtbeam.doa.doubts import Doubt, doubts_of
from rtbeam.doa.histogram import is_bursty
from rtbeam.doa.manifold import Manifold
from rtbeam.doa.residual import conditioned
from rtbeam.doa.search import Estimate, Search
from rtbeam.doa.uncertainty import SubspaceFit
from rtbeam.model.directions import separation_deg
from rtbeam.spectral.covariance import CovarianceAccumulator
from rtbeam.spectral.matrices import trace


class Findings(NamedTuple):
    """The sources within the looks, the reasons to doubt them, and the estimate behind them."""

    sources: list[Bearing]
    doubts: list[Doubt]
    estimate: Estimate


def locate(
    search: Search,
    frames: CovarianceAccumulator,
    method: str,
    count: int | None,
    goals: Goals | None,
) -> Findings:
    """Run a search, and appraise what it finds.

    goals: the bank's, which state its channels' errors. With None, nothing is appraised.
    """
    manifold, grid = search.manifold, search.manifold.grid
    estimate = search.run(method, frames, count)
    found_deg = estimate.found_deg
    powers_db, _ = search.powers(frames, found_deg)
    sources = {}
    for index in np.flatnonzero(grid.holds(found_deg)).tolist():
        look, mirror = grid.report(found_deg[index])
        elevation_deg = grid.found_elevation_deg(found_deg[index])
        sources[index] = Bearing(
            *look, float(powers_db[index]), mirror, found_elevation_deg=elevation_deg
        )
    if goals is None:
        return Findings(list(sources.values()), [], estimate)

    covariance = manifold.observe(frames.covariance)
    heard = manifold, conditioned(covariance, manifold), frames.snapshots
    offsets = manifold.off_centre(trace(covariance))
    if estimate.onsets is not None:
        pairs = zip(estimate.onsets, found_deg, strict=True)
        fits = [
            (SubspaceFit(manifold, *own, each_deg[None], goals, None), 0) for own, each_deg in pairs
        ]
    elif 0 < len(found_deg) < manifold.working.sum():
        together = SubspaceFit(*heard, found_deg, goals, offsets)
        fits = [(together, index) for index in range(len(found_deg))]
    else:
        fits = [(SubspaceFit(*heard, each_deg[None], goals, offsets), 0) for each_deg in found_deg]
    qualified = [_qualified(manifold, source, *fits[index]) for index, source in sources.items()]
    if count is None and estimate.method == "likelihood" and _holds_a_split(qualified):
        return locate(search, frames, "likelihood", len(qualified) - 1, goals)
    weights = {index: fits[index][0].weights[:, fits[index][1]] for index in sources}

    def is_steady() -> bool:
        return estimate.method == "likelihood" or not is_bursty(frames.spectra)

    doubts = doubts_of(*heard, found_deg, weights, goals.mismatch, is_steady)
    return Findings(qualified, doubts, estimate)


def _qualified(manifold: Manifold, source: Bearing, fit: SubspaceFit, own: int) -> Bearing:
    """Add the uncertainty and the aliases of a source, which is number `own` in the fit."""
    grid, uncertainties_deg = manifold.grid, fit.uncertainties_deg(own)
    aliases = (look for each in find_aliases(manifold, fit, own) for look in grid.name_alias(each))
    return replace(
        source,
        uncertainty_deg=uncertainties_deg[0],
        elevation_uncertainty_deg=uncertainties_deg[-1] if grid.is_free[1] else None,
        aliases=tuple(aliases),
    )


def _holds_a_split(sources: list[Bearing]) -> bool:
    """Channel errors can split a weak twin off a source, far less certain than they are apart."""
    return any(
        2 * separation_deg(twin.look, source.look) < (twin.uncertainty_deg or 0)
        for twin, source in permutations(sources, 2)
        if twin.power_db < source.power_db - 3
    )
