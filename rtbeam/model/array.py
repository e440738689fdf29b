"""The array model: the one place where steering vectors come from."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.errors import RtbeamError, suggest
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.model.directions import directions_of, unit_vectors
from rtbeam.model.phasors import lead_phasors, phasors
from rtbeam.model.types import Complexes, Reals
from rtbeam.wording import counted

if TYPE_CHECKING:
    from rtbeam.model.measured import MeasuredManifold

SPEEDS_M_S = {"air": 343.0, "water": 1500.0, "vacuum": 299_792_458.0}

# An element's gain, from the cosine of the angle between its facing and the source.
ELEMENT_GAINS: dict[str, Callable[[Reals], Reals]] = {
    "isotropic": np.ones_like,
    "patch": lambda cosine: np.maximum(cosine, 0),
    "cardioid": lambda cosine: (1 + cosine) / 2,
}


@dataclass(frozen=True, eq=False, repr=False)
class ArrayModel:
    """Where the elements are, and what each one hears.

    positions_m: (channels, 3), from the phase centre.
    speed_m_s: the speed of the waves.
    element: a key of `ELEMENT_GAINS`. All but "isotropic" need `facing`.
    facing: (channels, 3) unit vectors.
    reflector_normal: (3,) unit normal of a conducting plane through the phase centre.
    focus_m: distance of the sources from the phase centre; None for plane waves.
    measured: a table that replaces all of the above but the positions.
    """

    positions_m: Reals
    speed_m_s: float
    element: str = "isotropic"
    facing: Reals | None = None
    reflector_normal: Reals | None = None
    focus_m: float | None = None
    measured: MeasuredManifold | None = None

    def __post_init__(self) -> None:
        positions_m = np.array(self.positions_m, dtype=float)
        object.__setattr__(self, "positions_m", positions_m)
        if positions_m.ndim != 2 or positions_m.shape[1] != 3 or not len(positions_m):
            raise RtbeamError(f"positions_m must be (channels, 3), not {positions_m.shape}.")
        check_limit("channels", self.channels, MAX_CHANNELS)
        if not np.isfinite(positions_m).all():
            raise RtbeamError("positions_m holds a value that is not a finite number.")
        if not 0 < self.speed_m_s < math.inf:
            raise RtbeamError(f"speed_m_s = {self.speed_m_s:g} must be positive and finite.")
        if self.element not in ELEMENT_GAINS:
            raise RtbeamError(
                f"Unknown element {self.element!r}. {suggest(self.element, ELEMENT_GAINS)}"
            )
        all_face = self.facing is not None and np.shape(self.facing) == positions_m.shape
        if self.element != "isotropic" and not all_face:
            raise RtbeamError(f"A {self.element} array needs a facing for each of its elements.")
        if self.focus_m is not None and not self.radius_m < self.focus_m < math.inf:
            raise RtbeamError(
                f"focus_m = {self.focus_m:g} must be finite and outside the array, "
                f"which reaches {self.radius_m:.3g} m from its phase centre."
            )

    def __repr__(self) -> str:
        kind = "measured" if self.measured else self.element
        return (
            f"<ArrayModel: {counted(self.channels, f'{kind} element')} within "
            f"{self.radius_m:.3g} m of the phase centre, waves at {self.speed_m_s:.9g} m/s>"
        )

    @property
    def channels(self) -> int:
        """The number of elements."""
        return len(self.positions_m)

    @property
    def radius_m(self) -> float:
        """The distance from the phase centre to the farthest element."""
        return float(np.linalg.norm(self.positions_m, axis=1).max())

    @property
    def is_plain(self) -> bool:
        """Whether the response is the plain steering vector, exp(+j 2π f p·u / c)."""
        return self.is_isotropic and self.focus_m is None

    @property
    def is_isotropic(self) -> bool:
        """Whether the response follows from the positions alone, so that levels are alike."""
        return (
            self.element == "isotropic" and self.measured is None and self.reflector_normal is None
        )

    @property
    def longest_lead_s(self) -> float:
        """The most by which any element leads or lags the phase centre, for any direction."""
        if self.measured is not None:
            return self.measured.longest_lead_s
        return self.radius_m / self.speed_m_s

    def lead_s(self, directions_deg: ArrayLike) -> Reals:
        """Return (..., channels) times by which a wave reaches each element before the centre."""
        if self.measured is not None:
            return self.measured.lead_s(directions_deg)
        return self._paths(self.positions_m, self.facing, unit_vectors(directions_deg))[0]

    def response(self, frequencies_hz: ArrayLike, directions_deg: ArrayLike) -> Complexes:
        """Return the steering vectors at true frequencies and (..., 2) directions.

        The shape is that of the frequencies, then of the directions, then (channels,).
        """
        if self.measured is not None:
            return self.measured.response(frequencies_hz, directions_deg)
        toward = unit_vectors(directions_deg)

        def heard(positions_m: Reals, facing: Reals | None) -> Complexes:
            lead_s, gain = self._paths(positions_m, facing, toward)
            return gain * lead_phasors(frequencies_hz, lead_s)

        direct = heard(self.positions_m, self.facing)
        if (normal := self.reflector_normal) is None:
            return direct
        mirror = np.eye(3) - 2 * np.outer(normal, normal)
        facing = None if self.facing is None else self.facing @ mirror
        image = heard(self.positions_m @ mirror, facing)
        return (direct - image) * (toward @ normal >= 0)[..., None]

    def response_toward(
        self, frequencies_hz: ArrayLike, toward: Reals, *, single: bool = False
    ) -> Complexes:
        """Return `response` toward (..., 3) unit vectors; in `single` precision, for speed."""
        if not (single and self.is_plain):
            response = self.response(frequencies_hz, directions_of(toward))
            return response.astype(np.complex64) if single else response
        wavenumbers = 2 * np.pi * np.asarray(frequencies_hz, dtype=float) / self.speed_m_s
        lead_m = toward.astype(np.float32) @ self.positions_m.T.astype(np.float32)
        return phasors(np.multiply.outer(wavenumbers.astype(np.float32), lead_m))

    def _paths(
        self, positions_m: Reals, facing: Reals | None, toward: Reals
    ) -> tuple[Reals, Reals | float]:
        """Return each element's lead in seconds and its gain, both against the phase centre."""
        gain: Reals | float = 1.0
        if self.focus_m is None:
            lead_m, rays = toward @ positions_m.T, toward[..., None, :]
        else:
            rays = self.focus_m * toward[..., None, :] - positions_m
            range_m = np.linalg.norm(rays, axis=-1)
            rays = rays / range_m[..., None]
            lead_m, gain = self.focus_m - range_m, self.focus_m / range_m
        if facing is not None and self.element != "isotropic":
            gain = gain * ELEMENT_GAINS[self.element](np.sum(rays * facing, axis=-1))
        return lead_m / self.speed_m_s, gain
