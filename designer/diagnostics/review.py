"""What every bank is checked for, whatever its method, and the words for naming its cells."""

from collections.abc import Callable
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from designer.schema.nulls import describe_null_loss, null_shares
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Limit
from rtbeam.model.band import rounded_hz
from rtbeam.model.directions import Look

CellFlags = NDArray[np.bool_]  # A choice of cells, (subbands, looks), or of one of those axes.


def review_bank(bank: Bank) -> list[str]:
    """Return a line for each fault that any method's bank may have."""
    return [note for note in (_null_loss(bank), _sectors(bank)) if note]


def describe_cells(bank: Bank, cells: CellFlags) -> str:
    """Name (subbands, looks) cells: "12 of 80 cells (800 Hz to 1.1 kHz; looks 30° to 40°)"."""
    subbands, looks = cells.max(axis=1), cells.max(axis=0)
    band = "the whole band" if subbands.all() else describe_band(bank, subbands)
    where = "every look" if looks.all() else describe_looks(bank, looks)
    return f"{cells.sum():,} of {cells.size:,} cells ({band}; {where})"


def describe_band(bank: Bank, subbands: CellFlags) -> str:
    """Name the frequencies that some subbands span."""
    edges = [rounded_hz(edge_hz, bank.band) for edge_hz in bank.band.edges_hz(len(subbands))]
    return _listed(subbands, lambda first, last: f"{edges[first]} to {edges[last + 1]}")


def describe_looks(bank: Bank, looks: CellFlags) -> str:
    def span(first: int, last: int) -> str:
        return " to ".join(str(Look(*bank.looks_deg[end])) for end in sorted({first, last}))

    return f"{'look' if looks.sum() == 1 else 'looks'} {_listed(looks, span)}"


def runs(chosen: CellFlags) -> list[tuple[int, int]]:
    """Return the first and last index of each unbroken run of True."""
    groups = groupby(range(len(chosen)), key=lambda index: bool(chosen[index]))
    spans = [list(indices) for is_chosen, indices in groups if is_chosen]
    return [(span[0], span[-1]) for span in spans]


def longest_run(chosen: CellFlags) -> tuple[int, int] | None:
    return max(runs(chosen), key=lambda span: span[1] - span[0], default=None)


def _listed(chosen: CellFlags, name: Callable[[int, int], str]) -> str:
    spans = runs(chosen)
    if len(spans) > 3:
        return f"scattered from {name(spans[0][0], spans[-1][1])}"
    return " and ".join(name(*span) for span in spans)


def _null_loss(bank: Bank) -> str | None:
    if not bank.nulls:
        return None
    shares = null_shares(bank.array, bank.frequencies_hz, bank.looks_deg, bank.nulls)
    return describe_null_loss(shares, bank.frequencies_hz, bank.looks_deg)


def _sectors(bank: Bank) -> str | None:
    """A method that solves a cone program has its own words for this."""
    assert bank.achieved is not None
    cells = bank.achieved.limit == Limit.NULLS
    if not (bank.sectors and cells.any()) or bank.goals.loudest_db is not None:
        return None
    return (
        f"The nulls degrade the beam in {describe_cells(bank, cells)}: a sector is too near the "
        f"mainlobe there, and gives way or takes white-noise gain down to "
        f"{bank.achieved.white_noise_gain_db[cells].min():.1f} dB. Ask for less depth_db, keep "
        "the sector a beamwidth from the looks, or raise low_hz."
    )


def filter_misses(bank: Bank) -> list[str]:
    """Return a line for the cells that only the filters keep from the spec, if there are any."""
    assert bank.achieved is not None
    if not (cells := bank.achieved.limit == Limit.FILTERS).any():
        return []
    cause = (
        "it changes too quickly from one subband to the next. More subbands follow it better"
        if bank.taps is None
        else f"filters of {bank.taps} taps cannot follow it closely enough. More taps follow it "
        "better, for a longer delay"
    )
    return [
        f"The spec is missed in {describe_cells(bank, cells)}: the array can make the beam there, "
        f"but {cause}; so does a beam that asks less."
    ]
