"""A few cells to try a width on, in place of the whole bank."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from designer.socp.cells import CellBatch
from rtbeam.bank.probing import spread_out
from rtbeam.model.types import Reals

_PROBED_FREQUENCIES, _PROBED_LOOKS = 6, 4  # A search solves its cells many times, so it takes few.
_CHECKED_LOOKS = 48  # One last check can afford more.


@dataclass(frozen=True)
class Probes:
    """Makes the batches of cells that a search solves.

    cells: takes frequencies and a look to their batch. batch: the most frequencies in one.
    span_hz: the ends of the band, where a width is hardest to hold.
    """

    cells: Callable[[Reals, Reals], CellBatch]
    batch: int
    span_hz: tuple[float, float]
    frequencies_hz: Reals
    looks_deg: Reals

    def across(
        self, span_hz: tuple[float, float] | None = None, looks_deg: Reals | None = None
    ) -> list[CellBatch]:
        """Return cells from end to end of a span and of some looks: by default, all."""
        looks_deg = self.looks_deg if looks_deg is None else looks_deg
        frequencies_hz = np.geomspace(*(span_hz or self.span_hz), self._count)
        some = looks_deg[spread_out(len(looks_deg), _PROBED_LOOKS)]
        return [probe for look in some for probe in self._batches(frequencies_hz, look)]

    def among(self, suspects: NDArray[np.bool_]) -> list[CellBatch]:
        """Return some of the (subbands, looks) suspects, those of the worst look first."""
        looks = np.flatnonzero(suspects.any(axis=0))
        looks = looks[np.argsort(-suspects.sum(axis=0)[looks], kind="stable")]
        probes = []
        for look in looks[spread_out(len(looks), min(self._count, _PROBED_LOOKS))]:
            rows = np.flatnonzero(suspects[:, look])
            rows = rows[spread_out(len(rows), self._count)]
            probes += self._batches(self.frequencies_hz[rows], self.looks_deg[look])
        return probes

    def at_the_ends(self) -> list[CellBatch]:
        """Return both ends of the band, at many looks."""
        some = self.looks_deg[spread_out(len(self.looks_deg), min(self.batch * 4, _CHECKED_LOOKS))]
        return [probe for look in some for probe in self._batches(np.array(self.span_hz), look)]

    @property
    def _count(self) -> int:
        """A large array's cells are slow to solve, and differ little: the band's ends will do."""
        return int(np.clip(self.batch, 2, _PROBED_FREQUENCIES))

    def _batches(self, frequencies_hz: Reals, look_deg: Reals) -> list[CellBatch]:
        parts = np.array_split(frequencies_hz, math.ceil(len(frequencies_hz) / self.batch))
        return [self.cells(part, look_deg) for part in parts]
