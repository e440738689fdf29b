"""A spec's `nulls_deg`: from what was typed to nulls and sectors, and what they cost the beam."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from designer.schema.section import Section
from designer.schema.spans import Span, span_deg
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_NULLS, check_limit
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band, format_hz
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.nulls import GIVE_WAY, Null, look_share, null_vectors
from rtbeam.model.suppression import Sector
from rtbeam.model.types import Reals

MAX_WNG_LOSS = 0.5
"""The greatest share of a look's white-noise gain (WNG) that nulls may cost unreported: 3 dB."""

USUAL_DEPTH_DB = -50.0
"""A sector's ceiling by default, and how deep a point null must come out."""

_WITHIN_A_STEP = 0.6  # Half of a sector's longest step, squared, against its median step's square.


class NullSpec(Section):
    """One entry of `nulls_deg`. A bare azimuth, or an [azimuth, elevation] pair, is a point.

    An angle given as [from, to] makes a sector, which is filled with `count` evenly spaced nulls,
    or else is held under the ceiling `depth_db`.
    """

    azimuth_deg: float | Span
    elevation_deg: float | Span | None = None
    order: int = Field(default=0, ge=0, le=4)
    count: int | None = Field(default=None, ge=2, le=MAX_NULLS)
    depth_db: float = Field(default=USUAL_DEPTH_DB, ge=-100, lt=0)

    @model_validator(mode="before")
    @classmethod
    def _from_bare_angles(cls, entry: Any) -> Any:
        if isinstance(entry, dict | cls):
            return entry
        angles = list(entry) if isinstance(entry, list | tuple | np.ndarray) else [entry]
        is_number = [
            np.ndim(angle) == 0 and np.array(angle).dtype.kind in "fiu" for angle in angles
        ]
        if len(angles) not in (1, 2) or not all(is_number):
            raise ValueError(
                f"{entry!r} is not a null. Give an azimuth, an [azimuth, elevation] pair, "
                "or a table such as { azimuth_deg = [30, 40] } for a sector."
            )
        return dict(zip(("azimuth_deg", "elevation_deg"), map(float, angles), strict=False))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if np.abs(self.elevation_deg or 0).max() > 90:
            raise ValueError("A null's elevation_deg must lie between -90 and 90.")
        if self.is_sector and self.order:
            raise ValueError("`order` widens a point null. For a sector, give count or depth_db.")
        if not self.is_sector and (self.count or self.depth_db != USUAL_DEPTH_DB):
            raise ValueError("count and depth_db need a sector, such as azimuth_deg = [30, 40].")
        return self

    @property
    def is_sector(self) -> bool:
        """Whether either angle is a [from, to] range."""
        return bool(np.ndim(self.azimuth_deg) or np.ndim(self.elevation_deg or 0))

    @property
    def is_ceiling(self) -> bool:
        """Whether it is a sector with no `count`."""
        return self.is_sector and not self.count


def resolve_nulls(
    entries: Sequence[NullSpec], array: ArrayModel, band: Band, looks_deg: Reals, *, listed: bool
) -> tuple[tuple[Null, ...], tuple[Sector, ...]]:
    """Return the point nulls and the ceilings that the entries stand for, or refuse them.

    A range of looks may sweep through a null. A look that was `listed` by name may not lie on one.
    """
    check_limit("nulls", len(entries), MAX_NULLS)
    elevations_deg = np.unique(looks_deg[:, 1])
    usual_elevation_deg = float(elevations_deg[0]) if len(elevations_deg) == 1 else 0.0
    spans = [(entry, _spans(entry, usual_elevation_deg)) for entry in entries]
    sectors = tuple(Sector(*a, *e, entry.depth_db) for entry, (a, e) in spans if entry.is_ceiling)
    groups = [_points(entry, each) for entry, each in spans if not entry.is_ceiling]
    strictest: dict[Look, Null] = {}
    for null in (null for group in groups for null in group):
        rivals = (null, strictest.get(direction := Look(*null[:2]), null))
        strictest[direction] = max(rivals, key=lambda rival: rival.order)
    nulls = tuple(strictest.values())
    check_limit("nulls", len(nulls), MAX_NULLS)

    if (constraints := sum(null.order + 1 for null in nulls)) >= array.channels:
        raise RtbeamError(
            f"nulls_deg asks for {constraints} nulls (derivatives and a sector's count "
            f"included), but {array.channels} elements allow at most {array.channels - 1}. "
            "Use fewer nulls, or sectors with no count."
        )
    if array.measured is not None:
        corners = [Look(*sector[end:4:2]) for sector in sectors for end in (0, 1)]
        for direction in (*strictest, *corners):
            if not array.measured.covers(direction):
                raise RtbeamError(f"The null at {direction} is outside the measured directions.")
    if nulls:
        _check_looks_are_clear(groups, array, band, looks_deg, listed)
    for sector in sectors:
        _check_looks_are_outside(sector, array, band, looks_deg, listed)
    return nulls, sectors


def null_shares(
    array: ArrayModel, frequencies_hz: Reals, looks_deg: Reals, nulls: Sequence[Null]
) -> Reals:
    """Return the (frequencies, looks) share of the best white-noise gain that nulls leave."""
    return np.stack(
        [
            look_share(array.response(frequency, looks_deg), null_vectors(array, frequency, nulls))
            for frequency in frequencies_hz
        ]
    )


def describe_null_loss(shares: Reals, frequencies_hz: Reals, looks_deg: Reals) -> str | None:
    """Say where nulls cost too much white-noise gain, given `null_shares`; None if nowhere."""
    is_costly = shares < 1 - MAX_WNG_LOSS
    if not is_costly.any():
        return None
    subband, look = np.unravel_index(shares.argmin(), shares.shape)
    where = f"at {Look(*looks_deg[look])} and {format_hz(frequencies_hz[subband])}"
    worst = (
        f"{where} the array cannot tell the look from a null, so the null gives way"
        if shares[subband, look] < GIVE_WAY
        else f"the worst loss is {-10 * np.log10(shares[subband, look]):.1f} dB, {where}"
    )
    return (
        f"The nulls degrade the beam for {is_costly.any(axis=0).sum()} of {len(looks_deg)} looks, "
        f"in {is_costly.any(axis=1).sum()} of {len(frequencies_hz)} subbands: they cut into its "
        f"mainlobe and cost over 3 dB of white-noise gain; {worst}. "
        "Use fewer nulls, keep them a beamwidth from the looks, or raise low_hz."
    )


def _spans(entry: NullSpec, usual_elevation_deg: float) -> tuple[Span, Span]:
    elevation = usual_elevation_deg if entry.elevation_deg is None else entry.elevation_deg
    return span_deg(entry.azimuth_deg, wraps=True), span_deg(elevation, wraps=False)


def _points(entry: NullSpec, spans: tuple[Span, Span]) -> list[Null]:
    sides = (np.unique(np.linspace(*span, entry.count or 1)) for span in spans)
    return [
        Null(azimuth, elevation, entry.order)
        for azimuth, elevation in direction_grid(*sides).tolist()
    ]


def _check_looks_are_outside(
    sector: Sector, array: ArrayModel, band: Band, looks_deg: Reals, listed: bool
) -> None:
    """A look is in a sector if the array hears one of its points as it hears the look."""
    points_deg, frequencies_hz = sector.directions_deg(array, band.high_hz), band.centers_hz(3)
    looks, points = (array.response(frequencies_hz, each) for each in (looks_deg, points_deg))
    looks, points = (each / np.linalg.norm(each, axis=-1)[..., None] for each in (looks, points))
    # No point of a sector is farther from the nearest of these than they are from each other.
    steps = np.abs(np.vecdot(points[:, 1:], points[:, :-1])).min(axis=0)
    alike = np.abs(looks.conj() @ points.mT).min(axis=0).max(axis=1)
    is_inside = 1 - alike <= (1 - np.median(steps)) * _WITHIN_A_STEP if len(steps) else alike >= 1
    if is_inside.any() if listed else is_inside.all():
        raise RtbeamError(
            f"The look {Look(*looks_deg[is_inside.argmax()])} lies on the nulls from {sector}, or "
            "so close that this array cannot tell them apart. Move the sector or drop the look."
        )


def _check_looks_are_clear(
    groups: list[list[Null]], array: ArrayModel, band: Band, looks_deg: Reals, listed: bool
) -> None:
    """A look is on a null if the array cannot tell them apart, as with a line's mirror image."""
    frequencies_hz = band.centers_hz(3)
    every = [null for group in groups for null in group]
    is_nulled = null_shares(array, frequencies_hz, looks_deg, every).max(axis=0) < GIVE_WAY
    if not (is_nulled.any() if listed else is_nulled.all()):
        return
    look = looks_deg[is_nulled.argmax()]
    culprit = min(
        groups, key=lambda group: null_shares(array, frequencies_hz, look[None], group).max()
    )
    first, last = (Look(round(null[0], 1), round(null[1], 1)) for null in (culprit[0], culprit[-1]))
    named = f"null at {first}" if first == last else f"nulls from {first} to {last}"
    raise RtbeamError(
        f"The look {Look(*look)} lies on the {named}, or so close that this array cannot tell "
        "them apart, and no beam can both pass and reject it. Move the null or drop the look."
    )
