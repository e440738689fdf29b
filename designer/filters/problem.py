"""The convex problem of one look's filters. Their response at each frequency is g = g₀ + B x:

    minimise  Σ over frequencies of  (g − wanted)ᴴ M (g − wanted)     the beam that was designed
                                     + Σ cost (|a·g − centre| − radius)₊²   pins and ceilings
                                     + cost (‖g‖ / max_norm − 1)₊²     the white-noise gain
              + Σ stray ‖x‖²                                           silence outside the band

g is the conjugate of the weights, so that a·g is the pattern. x is a change to the taps, in a basis
that is orthonormal over those frequencies, and is real for real samples. Constraints are stiff
penalties, so that filters which are too short still get their best beam. After Yan, "Optimal Design
of FIR Beamformer with Frequency Invariant Patterns", Applied Acoustics 67, 2006.
"""

from dataclasses import dataclass
from typing import NamedTuple

from rtbeam.model.types import Complexes, Reals


class Discs(NamedTuple):
    """Bounds on the pattern at a run of frequencies. A radius of 0 pins it.

    vectors: (frequencies, discs, channels). The rest are (frequencies, discs).
    """

    rows: slice
    vectors: Complexes
    centres: Complexes
    radii: Reals
    costs: Reals


@dataclass(frozen=True, eq=False)
class FilterProblem:
    """The terms that the module's docstring names.

    start, wanted: (frequencies, channels). basis: (frequencies, unknowns). strays: (unknowns,).
    metrics: (frequencies, channels, channels). max_norms: (frequencies,).
    """

    start: Complexes
    basis: Complexes
    is_real: bool
    strays: Reals
    wanted: Complexes
    metrics: Complexes
    discs: tuple[Discs, ...]
    max_norms: Reals
    norm_cost: float
