"""A map of all that an array hears, beyond its bank's looks too, and on an absolute scale."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from rtbeam.bank.bank import Bank
from rtbeam.doa.bearings import Panorama, PowerMap, relative_db
from rtbeam.doa.grid import WIDEST_REACH_RAD, SearchGrid
from rtbeam.doa.manifold import Manifold
from rtbeam.doa.mirror import mirror_normal
from rtbeam.doa.spectrum import Spectrum
from rtbeam.model.aperture import element_axes
from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.looks import LookGrid
from rtbeam.model.types import Indices, Reals
from rtbeam.spectral.covariance import CovarianceAccumulator
from rtbeam.spectral.matrices import trace

# A point of one grid stands for any direction within this many of its spacings.
_NEAR = 1.5
# Noise alone gives a nearly flat map, so a peak of this many times its median is a source.
_STANDS_OUT = 4.0
_LEAST_LOADING = 3e-3  # Of a bin's power. With less, a short window cancels its own sources.


def field_of_view(bank: Bank) -> LookGrid:
    """Return the looks, widened along each angle that they range over to all that can be heard.

    A side that only mirrors the looks' own is left out. The looks stay as they are for a measured
    table, which may hold no more, and for a plane or solid too large to scan all round.
    """
    array, looks, top_hz = bank.array, bank.look_grid, bank.band.high_hz
    axes = element_axes(array, top_hz)
    rms_m = np.linalg.norm(array.positions_m - array.positions_m.mean(axis=0), 2)
    reach_rad = rms_m / np.sqrt(array.channels) * 2 * np.pi * top_hz / array.speed_m_s
    if array.measured or (len(axes) > 1 and reach_rad >= WIDEST_REACH_RAD):
        return looks
    front = _front(mirror_normal(array, axes), bank.looks_deg)
    azimuths_deg, elevations_deg = looks.azimuth.nodes_deg, looks.elevation.nodes_deg
    if (len(azimuths_deg) > 1 or len(elevations_deg) == 1) and not looks.azimuth.is_closed:
        azimuths_deg = 90 * round(azimuths_deg.mean() / 90) + np.arange(-180.0, 180, 30)
        if front is not None and abs(front[2]) < 0.01:
            middle_deg = round(float(np.degrees(np.arctan2(front[1], front[0]))), 3)
            middle_deg += 360 * round((looks.azimuth.nodes_deg.mean() - middle_deg) / 360)
            azimuths_deg = middle_deg + np.linspace(-90, 90, 7)
    if len(elevations_deg) > 1:
        upward = 0.0 if front is None else front[2]
        elevations_deg = np.array([0, 90 * round(upward)] if abs(upward) > 0.999 else [-90, 90])
    return LookGrid(direction_grid(azimuths_deg, elevations_deg))


def _front(normal: Reals | None, looks_deg: Reals) -> Reals | None:
    """Return the mirror's normal on the looks' side, or None if they lie on both."""
    if normal is None:
        return None
    normal = normal * np.sign(normal[np.abs(normal).argmax()])
    sides = unit_vectors(looks_deg) @ normal
    return next((sign * normal for sign in (1, -1) if (sign * sides > -1e-6).all()), None)


class Surveyor:
    """Draws panoramas for the channels and bins of one search's manifold."""

    def __init__(self, bank: Bank, searched: Manifold) -> None:
        self._bank, self._searched = bank, searched

    def draw(
        self, frames: CovarianceAccumulator, histogram: Callable[[], Reals] | None, is_heard: bool
    ) -> Panorama | None:
        """Return a window's panorama, or None if nothing stands out in it.

        histogram: the search's own, if it made one. It is sharper, so it is used where it can be.
        is_heard: the search found a source. It may not have covered the field, though.
        """
        wide, grid = self._wide, self._wide.grid
        if is_heard and histogram and self._stand_ins is not None:
            values = histogram()[self._stand_ins]
        else:
            values = _power_spectrum(frames, wide).on_grid(wide)
            if not is_heard and values.max() < _STANDS_OUT * np.median(values):
                return None
        power_db = relative_db(grid.spread(values))
        level_db = float(10 * np.log10(frames.channel_power[wide.working].mean()))
        return Panorama(PowerMap(grid.azimuths_deg, grid.elevations_deg, power_db), level_db)

    @cached_property
    def _wide(self) -> Manifold:
        own = self._searched
        if (field := field_of_view(self._bank)) is self._bank.look_grid:
            return own
        grid = SearchGrid(own.grid.array, field, own.grid.top_hz)
        return Manifold(grid, own.frequencies_hz, own.bin_hz, own.working)

    @cached_property
    def _stand_ins(self) -> Indices | None:
        """The searched point that stands for each of the field's; None if any has none."""
        own = self._searched.grid
        gaps_rad, nearest = KDTree(own.places).query(self._wide.grid.places)
        return nearest if gaps_rad.max() <= _NEAR * own.spacing_rad else None


def _power_spectrum(frames: CovarianceAccumulator, manifold: Manifold) -> Spectrum:
    """Return Capon's estimate of power, summed over the bins so that a narrow band counts too.

        P(u) = Σ 1 / aᴴ (R + μ I)⁻¹ a − μ

    Each bin's μ is the power that lies off the steering vector when a source is half a spacing
    from the grid's points. Its peak then loses 3 dB at most, and is not nulled as an interferer.
    """
    grid = manifold.grid
    covariance = manifold.observe(frames.covariance)
    miss_rad = grid.spacing_rad / 2 * manifold.frequencies_hz / grid.top_hz
    loading = trace(covariance) * np.maximum(miss_rad**2, _LEAST_LOADING) + 1e-300
    identity = np.eye(covariance.shape[-1])
    # The forms are scaled by μ, which keeps them within single precision's range.
    forms = np.linalg.inv(covariance / loading[:, None, None] + identity)
    return Spectrum(forms, lambda values: loading @ np.maximum(1 / np.abs(values) - 1, 1e-6))
