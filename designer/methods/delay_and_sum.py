"""Delay-and-sum: line the channels up on the look, and add them under a taper."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial import KDTree

from designer.diagnostics.beams import Beams, Flags
from designer.maths.tapers import DEFAULT_PEDESTAL, DEFAULT_SIDELOBE_DB, TaperName, taper
from designer.methods.base import BeamKeys, CellLimits, Solved, Task
from designer.methods.direct import DirectMethod
from designer.schema.section import SidelobeLevel, Word
from rtbeam.bank.goals import Goals, Limit
from rtbeam.errors import RtbeamError
from rtbeam.model.aperture import element_axes
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import unit_vectors
from rtbeam.model.types import Complexes, Indices, Reals

# Elements closer along an axis than this share of the widest gap stand in one row.
_SAME_ROW = 0.05
# A radial taper needs elements at many radii; on a ring they would all get the edge's weight.
_HOLLOW = 0.85
# A grating lobe peaks where neighbours differ by one turn, and its skirt shows well before that.
_GRATING_TURNS = 0.65

Window = Callable[[int], Reals]


class DelayAndSumKeys(BeamKeys):
    """The [beam] keys of delay-and-sum. No `taper` means Chebyshev's if there is a level."""

    taper: Annotated[TaperName, Word] | None = None
    sidelobe_db: SidelobeLevel | None = None
    pedestal: Annotated[float, Field(ge=0, le=1)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.pedestal is not None and self.taper != "raised-cosine":
            raise ValueError('pedestal needs taper = "raised-cosine"')
        return self


class DelayAndSum(DirectMethod[DelayAndSumKeys]):
    """The conventional beamformer, w = taper ∘ a: a matched filter, on directional elements.

    See Van Trees, "Optimum Array Processing", 2002, chapters 2 and 3.
    """

    Keys = DelayAndSumKeys
    tile_shape = (16, None)
    sidelobe_advice = (
        'Only taper = "chebyshev" on evenly spaced elements is sure of its level; '
        'method = "minimax" finds the lowest for any array.'
    )

    def __init__(self, keys: DelayAndSumKeys, task: Task) -> None:
        super().__init__(keys, task)
        name = keys.taper or ("uniform" if keys.sidelobe_db is None else "chebyshev")
        window = partial(
            taper,
            name,
            sidelobe_db=keys.sidelobe_db or DEFAULT_SIDELOBE_DB,
            pedestal=DEFAULT_PEDESTAL if keys.pedestal is None else keys.pedestal,
        )
        self.amplitudes: Reals = np.ones(task.array.channels)
        if name != "uniform":
            self.amplitudes = _lay_taper(window, name, task.array, task.band.high_hz)
        self.goals = Goals(sidelobe_db=keys.sidelobe_db)
        self._sets_level = name in ("chebyshev", "taylor")

    def beams(self, frequency_hz: float, looks_deg: Reals, steering: Complexes) -> Solved:
        weights = self.amplitudes * steering
        return Solved(weights / np.sum(weights.conj() * steering, axis=-1, keepdims=True).real)

    def judge(self, beams: Beams, limit: CellLimits, widened: Flags) -> CellLimits:
        """A taper made for its level misses it mostly when a grating lobe nears, or for nulls."""
        limit, task = super().judge(beams, limit, widened), self.task
        if self._sets_level:
            places_m = task.array.positions_m
            spacing_m = np.median(KDTree(places_m).query(places_m, k=2)[0][:, 1])
            axes = element_axes(task.array, task.band.high_hz)
            steered = np.linalg.norm(unit_vectors(beams.looks_deg) @ axes.T, axis=1)
            turns = np.outer(beams.frequencies_hz, 1 + steered) * spacing_m / task.array.speed_m_s
            limit[(limit == Limit.APERTURE) & (turns > _GRATING_TURNS)] = Limit.GRATING_LOBES
            if task.nulls or task.sectors:
                limit[limit == Limit.APERTURE] = Limit.NULLS
        return limit


def _lay_taper(window: Window, name: str, array: ArrayModel, highest_hz: float) -> Reals:
    """Return (channels,) amplitudes: along a line, along each side of a grid, or else radially."""
    places_m = array.positions_m - array.positions_m.mean(axis=0)
    axes = element_axes(array, highest_hz)
    if len(axes) > 1 and (sides := _grid_sides(places_m, len(axes))) is not None:
        return np.prod([_along_line(window, side_m) for side_m in sides], axis=0)
    # A towed line wavers by many of its shortest waves, and is still tapered along its length.
    if len(element_axes(array, 0.0)) == 1:
        return _along_line(window, places_m @ axes[0])
    whitened = places_m @ axes.T
    radii = np.linalg.norm(whitened / whitened.std(axis=0), axis=1)
    if not radii.any() or np.median(radii) > _HOLLOW * radii.max():
        raise RtbeamError(
            f"A {name} taper falls from the middle of an array to its edge, but most of these "
            'elements are on the edge. Use taper = "uniform" with no sidelobe_db; for low '
            'sidelobes, use method = "phase-mode" on a ring, or "minimax" on any array.'
        )
    across = 2 * round(array.channels ** (1 / len(axes)) / 2) + 1
    edge = radii.max() * across / (across - 1)
    return np.interp(radii / edge, np.linspace(-1, 1, across + 2), window(across + 2))


def _along_line(window: Window, along_m: Reals) -> Reals:
    """Sample the taper at each element, weighted by the length of line that it stands for.

    On even spacing that is the plain taper, in whatever order the channels are.
    """
    rows, places_m = _rows(along_m)
    if len(places_m) < 3:
        return np.ones(len(along_m))
    even_m = np.linspace(places_m[0], places_m[-1], len(places_m))
    amplitudes = np.interp(places_m, even_m, window(len(places_m))) * np.gradient(places_m)
    return (amplitudes / np.bincount(rows))[rows]


def _rows(along_m: Reals) -> tuple[Indices, Reals]:
    """Return the row that each element stands in, and the ascending places of the rows."""
    order = np.argsort(along_m)
    gaps_m = np.diff(along_m[order])
    rows = np.zeros(len(along_m), dtype=int)
    rows[order[1:]] = np.cumsum(gaps_m > _SAME_ROW * gaps_m.max())
    return rows, np.bincount(rows, along_m) / np.bincount(rows)


def _grid_sides(places_m: Reals, dimensions: int) -> Reals | None:
    """Return the (dimensions, channels) places along each side of a full grid, if they form one."""
    steps_m = places_m - places_m[0]
    sides: list[Reals] = []
    for step_m in steps_m[np.argsort(np.linalg.norm(steps_m, axis=1))[1:]]:
        length_m = np.linalg.norm(step_m)
        if length_m and all(abs(step_m @ side) < _SAME_ROW * length_m for side in sides):
            sides.append(step_m / length_m)
    along_m = np.array(sides) @ places_m.T
    counts = [len(_rows(side_m)[1]) for side_m in along_m]
    return along_m if len(sides) == dimensions and np.prod(counts) == len(places_m) else None
