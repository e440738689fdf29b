"""The cone program that the optimising methods share. Each cell's weights w solve

    minimise    t + regularisation ‖w‖
    subject to  wᴴa = value                         gain_and_nulls, and equalities (the width)
                |wᴴa − centre| + margin ‖w‖         upper_bounds (sidelobes, with room for the
                    ≤ fixed + scaled t                  channels' errors; loudness; sectors)
                Re wᴴa ≥ least                      lower_bounds (a mainlobe that keeps falling)
                Σ |wᴴa − reference|² ≤ 1            fit (the mainlobe's shape)
                ‖w‖ ≤ max_norm,  0 ≤ t ≤ max_peak   the white-noise-gain constraint, and t's range

With fixed upper bounds, that is the most robust beam under them. With scaled ones and little
regularisation, it is the beam with the lowest sidelobes. After Lebret and Boyd, "Antenna Array
Pattern Synthesis via Convex Optimization", 1997.

Cells are solved in batches: `vectors` are (cells, rows, channels), and the rest (cells, rows).
"""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rtbeam.model.types import Complexes, Reals


class Status(IntEnum):
    """How a cell's solve ended: at the optimum, with proof that there is none, or with neither."""

    SOLVED = 0
    INFEASIBLE = 1
    FAILED = 2


class Solution(NamedTuple):
    """A solver's answer: (cells, channels) weights, valid only where `status` is SOLVED."""

    weights: Complexes
    status: NDArray[np.uint8]


@dataclass(frozen=True, eq=False)
class ConstraintRows:
    """Constraints of one kind. Their numbers may be given in any shape that broadcasts."""

    vectors: Complexes

    def __post_init__(self) -> None:
        for field in fields(self)[1:]:
            numbers = np.broadcast_to(getattr(self, field.name), self.vectors.shape[:2])
            object.__setattr__(self, field.name, numbers)

    def of_cells(self, cells: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[cells] for field in fields(self)))

    def of_rows(self, rows: Any) -> Self:
        return self.of_cells((slice(None), rows))

    def joined(self, *others: Self) -> Self:
        columns = ([getattr(rows, f.name) for rows in (self, *others)] for f in fields(self))
        return type(self)(*(np.concatenate(column, axis=1) for column in columns))


@dataclass(frozen=True, eq=False)
class Targets(ConstraintRows):
    """Values for wᴴa: to equal, to stay above or to follow, as their place in a program says."""

    values: Any = 0.0


@dataclass(frozen=True, eq=False)
class UpperBounds(ConstraintRows):
    """Bounds |wᴴa − centre| + margin ‖w‖ ≤ fixed + scaled t.

    `costs` weigh them, when not all can be met.
    """

    fixed: Any = 0.0
    scaled: Any = 0.0
    centres: Any = 0.0
    costs: Any = 1.0
    margins: Any = 0.0

    def least_peak(self, weights: Complexes) -> Reals:
        """Return the least t at which (cells, channels) weights meet the bounds that use it."""
        excess = self.excess(weights, np.zeros(len(weights)))
        return np.max(excess / np.where(self.scaled > 0, self.scaled, np.inf), axis=1, initial=0)

    def excess(self, weights: Complexes, peaks: Reals) -> Reals:
        """Return the (cells, rows) amounts by which weights are over the bounds, at some t."""
        pattern = (self.vectors @ weights.conj()[..., None])[..., 0]
        norms = np.linalg.norm(weights, axis=1, keepdims=True)
        allowed = self.fixed + self.scaled * peaks[:, None] - self.margins * norms
        return np.abs(pattern - self.centres) - allowed


@dataclass(frozen=True, eq=False)
class Program:
    """The cone programs of a batch of cells, with the terms that the module's docstring names.

    opposites: for an array that is symmetric about its phase centre, each element's opposite.
        With real targets its best pattern is then real, which halves the unknowns.
    """

    gain_and_nulls: Targets
    equalities: Targets
    upper_bounds: UpperBounds
    lower_bounds: Targets
    fit: Targets
    max_norm: Reals
    max_peak: float = 1e3
    regularisation: float = 1.0
    opposites: NDArray[np.intp] | None = None

    def of_cells(self, cells: Any) -> "Program":
        kinds = ("gain_and_nulls", "equalities", "upper_bounds", "lower_bounds", "fit")
        chosen = {kind: getattr(self, kind).of_cells(cells) for kind in kinds}
        return replace(self, max_norm=self.max_norm[cells], **chosen)
