"""Weights for every subband and look, with what was asked of them and what they achieved."""

import os
from dataclasses import dataclass, field, fields
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtbeam.bank.interpolate import interpolate_weights
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.directions import LookLike
from rtbeam.model.looks import LookGrid
from rtbeam.model.nulls import Null
from rtbeam.model.types import Complexes, Reals


class Limit(IntEnum):
    """What kept a cell from meeting its spec. Banks store the numbers, so they never change."""

    NONE = 0
    APERTURE = 1
    GRATING_LOBES = 2
    NOISE_FLOOR = 3
    MASK = 4
    NULLS = 5
    SOLVER = 6


@dataclass(frozen=True)
class Goals:
    """What the design aimed at, with the designer's own choices filled in. None: no such aim."""

    half_power_deg: float | None = None
    null_to_null_deg: float | None = None
    sidelobe_db: float | None = None
    min_white_noise_gain_db: float | None = None
    sidelobe_lowest_elevation_deg: float | None = None
    sidelobe_highest_elevation_deg: float | None = None


@dataclass(frozen=True)
class Wiring:
    """On a device with `input_channels`, element k arrives on channel `channel_map[k]`."""

    input_channels: int
    channel_map: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Achieved:
    """Measures of each cell, all (subbands, looks). NaN where a beam has no such feature."""

    half_power_deg: Reals
    null_to_null_deg: Reals
    elevation_width_deg: Reals
    sidelobe_db: Reals
    white_noise_gain_db: Reals
    directivity_db: Reals
    limit: NDArray[np.uint8]

    @property
    def met(self) -> NDArray[np.bool_]:
        """Whether each cell meets the spec."""
        return np.asarray(self.limit == Limit.NONE)


@dataclass(frozen=True, eq=False)
class Bank:
    """A designed set of beams. The output of one is y = wᴴx, with unit gain at its look.

    weights: (subbands, looks, channels).
    frequencies_hz: (subbands,) true frequencies, ascending.
    looks_deg: (looks, 2) azimuths and elevations.
    transform: (subbands, modes, channels), modes from −H to H; the mode signals are T x.
    notes: in plain words, where the spec was missed and why.
    """

    array: ArrayModel
    band: Band
    frequencies_hz: Reals
    looks_deg: Reals
    weights: Complexes = field(repr=False)
    method: str = "custom"
    goals: Goals = Goals()
    achieved: Achieved | None = field(default=None, repr=False)
    nulls: tuple[Null, ...] = ()
    transform: Complexes | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()
    spec_text: str = field(default="", repr=False)
    wiring: Wiring | None = None

    def __post_init__(self) -> None:
        cells = (np.size(self.frequencies_hz), len(np.atleast_1d(self.looks_deg)))
        if 0 in cells:
            raise RtbeamError("A bank needs at least one subband and one look.")
        _check_numbers("frequencies_hz", self.frequencies_hz, cells[:1])
        _check_numbers("looks_deg", self.looks_deg, (cells[1], 2))
        _check_numbers("weights", self.weights, (*cells, self.channels))
        if self.transform is not None:
            modes = self.transform.shape[1:2]
            _check_numbers("transform", self.transform, (cells[0], *modes, self.channels))
        if (np.diff(self.frequencies_hz) <= 0).any():
            raise RtbeamError("The bank's frequencies_hz must ascend.")
        if (wiring := self.wiring) is not None:
            check_limit("input channels", wiring.input_channels, MAX_CHANNELS)
            usable = {n for n in wiring.channel_map if 0 <= n < wiring.input_channels}
            if not len(usable) == len(wiring.channel_map) == self.channels:
                raise RtbeamError(
                    f"The channel map must name a different one of the {wiring.input_channels} "
                    f"input channels for each of the {self.channels} elements."
                )
        if self.achieved is not None and any(
            getattr(self.achieved, measure.name).shape != cells for measure in fields(Achieved)
        ):
            raise RtbeamError(f"Each of the bank's achieved measures must have shape {cells}.")

    @property
    def channels(self) -> int:
        return self.array.channels

    @property
    def positions_m(self) -> Reals:
        return self.array.positions_m

    @cached_property
    def look_grid(self) -> LookGrid:
        return LookGrid(self.looks_deg)

    def weights_at(self, frequencies_hz: ArrayLike, look: LookLike) -> Complexes:
        """Return (frequencies, channels) weights between the subbands and between the looks."""
        frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        return interpolate_weights(self, frequencies, self.look_grid.check(look))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank as HDF5. An existing file is replaced only once the new one is whole."""
        from rtbeam.bank.store import save_bank

        save_bank(self, path)


def _check_numbers(name: str, values: NDArray[np.inexact], shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise RtbeamError(f"The bank's {name} must have shape {shape}, not {np.shape(values)}.")
    if not np.isfinite(values).all():
        raise RtbeamError(f"The bank's {name} holds a value that is not a finite number.")
