"""The one interface between the designer and its methods.

A cell is one subband of one look. A method turns a tile of cells (some subbands by some looks) into
weights. The designer cuts the bank into tiles, hands them to workers, makes the engine's filters,
measures those and tells the user of any miss. WNG, in a name, is white-noise gain: |wᴴa|² / ‖w‖².
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from designer.constraints.masks import Mask
from designer.diagnostics.beams import Beams, Flags
from designer.schema.nulls import NullSpec
from designer.schema.section import Section
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Goals
from rtbeam.limits import MAX_TAPS
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.looks import LookGrid
from rtbeam.model.nulls import Null
from rtbeam.model.suppression import Sector
from rtbeam.model.types import Complexes, Reals

CellLimits = NDArray[np.uint8]
"""A `Limit` for each cell, (subbands, looks)."""

STEERABLE_STEP_DEG = 10.0
"""Looks farther apart than this are separate beams, and not a range to steer across."""


class BeamKeys(Section):
    """The [beam] keys that every method takes. A method adds its own in a subclass."""

    method: str
    taps: Annotated[int, Field(ge=1, le=MAX_TAPS)] | None = None
    nulls_deg: list[NullSpec] = []  # noqa: RUF012  pydantic copies it


@dataclass(frozen=True, eq=False)
class Task:
    """The whole bank that is asked for, checked and in the model's terms."""

    array: ArrayModel
    band: Band
    frequencies_hz: Reals
    looks_deg: Reals
    nulls: tuple[Null, ...] = ()
    sectors: tuple[Sector, ...] = ()
    gain_error_db: float | None = None
    phase_error_deg: float | None = None

    @property
    def judged_hz(self) -> tuple[float, float]:
        """The lowest and highest frequency at which the beams must hold."""
        return self.band.judged_hz(self.frequencies_hz[0])

    @cached_property
    def look_step(self) -> float:
        """The radians between looks that the engine steers across; 0 for separate beams."""
        grid = LookGrid(self.looks_deg)
        steps_deg = [
            np.diff(axis.nodes_deg).max(initial=0) for axis in (grid.azimuth, grid.elevation)
        ]
        return float(np.radians(max(step * (step <= STEERABLE_STEP_DEG) for step in steps_deg)))


class Solved(NamedTuple):
    """A method's answer for one tile of cells.

    weights: (subbands, looks, channels), with unit gain at the look and the task's nulls.
    limit: why each cell missed the spec; None if none did.
    transform: (subbands, modes, channels), the same whichever looks the tile holds.
    """

    weights: Complexes
    limit: CellLimits | None = None
    transform: Complexes | None = None


KeysT = TypeVar("KeysT", bound=BeamKeys)


class Method(ABC, Generic[KeysT]):
    """A way to choose weights. It is pickled for workers, so it holds plain data only.

    `__init__` refuses what the method cannot do, and makes the choices that all cells share.
    """

    Keys: ClassVar[type[BeamKeys]]

    goals = Goals()
    """What the method aims at, with its own choices filled in."""

    tile_shape: tuple[int | None, int | None] = (1, None)
    """The most subbands and looks that one call of `solve` gets; None for all of them."""

    uses_symmetry = False
    """Whether a beam may be turned or mirrored with the array, to serve another look unsolved."""

    mask: Mask | None = None
    """The levels that the beams follow, for a method that takes a mask."""

    def __init__(self, keys: KeysT, task: Task) -> None:
        self.keys = keys
        self.task = task

    @classmethod
    def default_subbands(cls, keys: KeysT, array: ArrayModel, band: Band) -> int:
        """Return enough subbands for the weights to be smooth from one to the next."""
        # With the steering delay divided out, weights still turn with the delay across the array.
        turns = 2 * array.longest_lead_s * (band.high_hz - band.low_hz)
        # A beam's shape follows the ratio of frequencies, so it changes fastest at the low end.
        lowest_hz = max(band.low_hz, band.high_hz / 16)
        relative_width = (band.high_hz - lowest_hz) / lowest_hz
        return min(max(math.ceil(max(8 * turns, 8 * relative_width)), 8), 128)

    @abstractmethod
    def solve(self, frequencies_hz: Reals, looks_deg: Reals) -> Solved:
        """Design one tile. The result must not depend on which tiles came before."""

    def solve_all(self, frequencies_hz: Reals, looks_deg: Reals) -> Solved:
        """Design a look or two at any number of frequencies, a tile at a time."""
        count = math.ceil(len(frequencies_hz) / (self.tile_shape[0] or len(frequencies_hz)))
        tiles = [self.solve(part, looks_deg) for part in np.array_split(frequencies_hz, count)]
        limits = [
            np.zeros(weights.shape[:2], dtype=np.uint8) if limit is None else limit
            for weights, limit, _ in tiles
        ]
        return Solved(np.concatenate([tile.weights for tile in tiles]), np.concatenate(limits))

    def revise(self, limit: CellLimits) -> Self | None:
        """Return a copy with other `goals`, to have the bank solved again; None to keep it."""
        return None

    def judge(self, beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
        """Return why each of some beams misses the spec, by its measures; `Limit.NONE` if it holds.

        limit: what stood in the solver's way there, which knows the cause better than a measure.
        widened: the beams that may be wider than asked.
        """
        return limit

    def widened(self, beams: Beams) -> Flags | None:
        """Of beams across the whole band, say which have widened; None if none may."""
        return None

    def review(self, bank: Bank) -> list[str]:
        """Return what the user should know of the finished bank, one line for each matter.

        Each line is stored in the bank and given as a warning. It says which cells miss the spec
        (see `designer.diagnostics.review.describe_cells`), by how much, and what would hold.
        """
        return []
