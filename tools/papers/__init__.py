"""Each module works one paper's example. Its `figures` returns our numbers, by name."""

import warnings
from typing import Any, NamedTuple

import designer
from rtbeam import Bank, RtbeamWarning


class Figure(NamedTuple):
    """One number or several, and what the paper prints for them."""

    ours: Any
    published: str = ""
    digits: int = 2


Figures = dict[str, Figure]
Table = dict[str, Any]


def design_quietly(array: Table, band: Table, azimuths_deg: list[int], beam: Table) -> Bank:
    """A paper's looks are too far apart to steer between, which is no fault here."""
    looks = {"azimuth_deg": azimuths_deg}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RtbeamWarning)
        return designer.design({"array": array, "band": band, "looks": looks, "beam": beam})
