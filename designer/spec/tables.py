"""The whole spec, and its [band] and [looks] tables."""

import math
import textwrap
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from designer.methods import DEFAULT_METHOD, find_method
from designer.methods.base import BeamKeys
from designer.schema.section import Count, Positive, Section, tidy_keys, tidy_word
from designer.spec.array import ArraySpec
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_LOOKS, check_limit
from rtbeam.model.band import Band
from rtbeam.model.directions import direction_grid
from rtbeam.model.types import Reals

_SUMMARY_WIDTH = 88  # Characters for each of four tables, so that a Spec's repr stays under 400.


class BandSpec(Section):
    """The [band] table: the frequencies to serve, in hertz.

    `center_hz` is for complex baseband, and `tuning_hz` is the range over which it may move.
    """

    sample_rate_hz: Positive
    low_hz: Annotated[float, Field(ge=0)]
    high_hz: Positive
    center_hz: float | None = None
    tuning_hz: tuple[Positive, Positive] | None = None
    subbands: Count | None = None

    def model(self) -> Band:
        """Return the `Band` that the table describes."""
        return Band(self.sample_rate_hz, self.low_hz, self.high_hz, self.center_hz)


class Range(Section):
    """Evenly spaced angles, in degrees, from `start` to `stop`, which is included."""

    start: float
    stop: float
    step: float

    @model_validator(mode="after")
    def _leads_to_stop(self) -> Self:
        if self.step == 0 or (self.stop - self.start) * self.step < 0:
            raise ValueError(
                f"a step of {self.step:g} never leads from {self.start:g} to {self.stop:g}. "
                "To cross 0°, write start = -20, stop = 20, or start = 340, stop = 380"
            )
        steps = min((self.stop - self.start) / self.step, 1e18)
        check_limit("looks", math.ceil(steps), MAX_LOOKS)
        return self

    def values(self) -> Reals:
        """Return the (angles,) degrees. The last step is short if it would pass `stop`."""
        span = self.stop - self.start
        steps = math.ceil(span / self.step - 1e-6)
        return np.append(self.start + self.step * np.arange(steps), self.stop).round(9)


def _as_angles(value: Any) -> Any:
    if isinstance(value, dict):
        return Range.model_validate(value)
    return value if isinstance(value, Range | list | tuple | range) else [value]


Angles = Annotated[Annotated[list[float], Field(min_length=1)] | Range, BeforeValidator(_as_angles)]


class LooksSpec(Section):
    """The [looks] table: every azimuth at every elevation. Each is a number, list or range."""

    azimuth_deg: Angles
    elevation_deg: Angles = [0.0]  # noqa: RUF012  pydantic copies it

    @property
    def is_listed(self) -> bool:
        """Whether the looks were given one by one, rather than as a span to steer across."""
        return not any(isinstance(axis, Range) for axis in (self.azimuth_deg, self.elevation_deg))

    def directions_deg(self) -> Reals:
        """Return (looks, 2) directions, azimuth running fastest, each of them once."""
        azimuths, elevations = (
            axis.values() if isinstance(axis, Range) else np.array(axis)
            for axis in (self.azimuth_deg, self.elevation_deg)
        )
        if (steepest := elevations[np.abs(elevations).argmax()]) and abs(steepest) > 90:
            raise RtbeamError(f"[looks] elevation_deg {steepest:g} must lie between -90 and 90.")
        azimuths = _first_of_each(azimuths, (azimuths % 360).round(9) % 360)
        elevations = _first_of_each(elevations, elevations.round(9))
        check_limit("looks", len(azimuths) * len(elevations), MAX_LOOKS)
        return direction_grid(azimuths, elevations)


def _first_of_each(values: Reals, identities: Reals) -> Reals:
    return values[np.sort(np.unique(identities, return_index=True)[1])]


_TABLES: dict[str, type[Section]] = {
    "array": ArraySpec,
    "band": BandSpec,
    "looks": LooksSpec,
    "beam": BeamKeys,
}


class Spec(Section):
    """A checked, immutable design specification: all that `design` needs. See docs/spec.md.

    array: the elements' positions, in metres, and what they hear.
    band: the sample rate and the frequencies to serve, in hertz.
    looks: the azimuths and elevations to design beams for, in degrees.
    beam: the method, and its keys. Levels are in dB against the look.

    Each table may be given typed, or as a dict. `model_dump()` gives every key back.
    """

    array: ArraySpec
    band: BandSpec
    looks: LooksSpec
    beam: SerializeAsAny[BeamKeys] = Field(default={}, validate_default=True)

    def __repr__(self) -> str:
        return f"<Spec: {'; '.join(f'[{name}] {_summary(table)}' for name, table in self)}>"

    @model_validator(mode="before")
    @classmethod
    def _keys_under_their_own_headings(cls, tables: Any) -> Any:
        """A missing or misplaced heading leaves keys in the wrong table."""
        if not isinstance(tables, dict):
            return tables
        homes = {key: name for name, table in _TABLES.items() for key in table.model_fields}
        for name, table in [("", tables), *tables.items()]:
            heading = str(name).lower()
            if isinstance(table, dict) and heading in ("", *_TABLES):
                for key in table:
                    if homes.get(key, heading) != heading:
                        raise ValueError(f"{key} belongs under [{homes[key]}]")
        return tables

    @field_validator("beam", mode="before")
    @classmethod
    def _keys_of_its_method(cls, table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, dict):
            return table
        table = tidy_keys(table)
        name = str(tidy_word(table.get("method", DEFAULT_METHOD)))
        return find_method(name).Keys.model_validate(table | {"method": name}, context=info.context)


def _summary(table: Section) -> str:
    """Return a table's keys that are not at their defaults, cut to `_SUMMARY_WIDTH`."""
    given = table.model_dump(exclude_defaults=True)
    keys = (f"{key}={_brief(value)}" for key, value in table if key in given)
    return textwrap.shorten(", ".join(keys), _SUMMARY_WIDTH, placeholder=" …")


def _brief(value: Any) -> str:
    if isinstance(value, Range):
        return f"{value.start:g} to {value.stop:g} by {value.step:g}"
    if isinstance(value, list | tuple):
        is_short = len(value) <= 3 and all(isinstance(item, int | float) for item in value)
        return f"[{', '.join(map(_brief, value))}]" if is_short else f"[list of {len(value)}]"
    return f"{value:.8g}" if isinstance(value, float) else str(getattr(value, "name", value))
