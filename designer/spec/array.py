"""The [array] table, and the array model that it describes."""

import warnings
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from designer.schema.section import Count, Positive, Section, SpecPath, Word
from designer.spec.geometry import Geometry, read_geometry
from designer.spec.geometry.geometry import has_a_row_for_each_axis
from rtbeam.bank.wiring import Wiring
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.model import layouts
from rtbeam.model.array import SPEEDS_M_S, ArrayModel
from rtbeam.model.band import Band, format_hz
from rtbeam.model.directions import as_look, unit_vectors
from rtbeam.model.types import Reals

# For each kind: the keys that it needs, and those that it may have.
_KINDS = {
    "ula": ({"elements", "spacing_m"}, set()),
    "uca": ({"elements", "radius_m"}, {"clockwise"}),
    "arc": ({"elements", "radius_m"}, {"span_deg", "clockwise"}),
    "ura": ({"rows", "columns", "spacing_m"}, {"elements"}),
}
_SHAPE_KEYS = {"elements", "rows", "columns", "spacing_m", "radius_m", "span_deg", "clockwise"}
_MODEL_KEYS = {"element", "facing", "reflector_deg", "focus_m", "turn_deg", "tilt_deg"}

_COINCIDENT_SHARE = 1e-6  # Of the array's radius: closer elements are one position typed twice.
# Beyond these, a wrong unit is likelier than a real array.
_WIDEST_SPACING_WAVELENGTHS, _SMALLEST_APERTURE_WAVELENGTHS = 20, 0.01


def _as_direction(value: Any) -> Any:
    return tuple(as_look(value))


def _as_facing(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() == "outward":
        return "outward"
    if isinstance(value, list | tuple) and all(np.ndim(entry) == 1 for entry in value):
        return [_as_direction(entry) for entry in value]
    return _as_direction(value)


AnglePair = tuple[float, float]


class ArraySpec(Section):
    """The [array] table: where the elements are and what they hear. docs/spec.md lists the keys."""

    kind: Annotated[Literal["ula", "uca", "ura", "arc"], Word] | None = None
    elements: Count | tuple[Count, Count] | None = None
    rows: Count | None = None
    columns: Count | None = None
    spacing_m: Positive | tuple[Positive, Positive] | None = None
    radius_m: Positive | None = None
    span_deg: Annotated[float, Field(gt=0, le=360)] | None = None
    clockwise: bool | None = None
    positions_m: list[list[float]] | None = None
    file: SpecPath | None = None
    file_unit: str | None = None
    manifold: SpecPath | None = None
    speed_m_s: Positive | None = None
    medium: Annotated[Literal["air", "water", "vacuum"], Word] | None = None
    element: Annotated[Literal["isotropic", "patch", "cardioid"], Word] | None = None
    facing: (
        Annotated[Literal["outward"] | AnglePair | list[AnglePair], BeforeValidator(_as_facing)]
        | None
    ) = None
    reflector_deg: Annotated[AnglePair, BeforeValidator(_as_direction)] | None = None
    focus_m: Positive | None = None
    turn_deg: float | None = None
    tilt_deg: float | None = None
    gain_error_db: Annotated[float, Field(ge=0, le=6)] | None = None
    phase_error_deg: Annotated[float, Field(ge=0, le=45)] | None = None
    channel_map: Annotated[list[Annotated[int, Field(ge=0)]], Field(min_length=1)] | None = None
    input_channels: Annotated[int, Field(ge=1, le=MAX_CHANNELS)] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {name for name, value in self if value is not None}
        sources = sorted(given & {"kind", "positions_m", "file"})
        if len(sources) > 1:
            raise ValueError(f"give {' or '.join(sources)}, not both")
        if not sources and not self.manifold:
            raise ValueError("say where the elements are: give kind, positions_m, file or manifold")
        if {"speed_m_s", "medium"} <= given:
            raise ValueError("give speed_m_s or medium, not both")
        if self.manifold and (extra := sorted(given & _MODEL_KEYS)):
            raise ValueError(f"a measured manifold is used as it is, so remove {extra[0]}")
        if self.facing is not None and self.element in (None, "isotropic"):
            raise ValueError('facing needs element = "patch" or "cardioid"')
        if self.file_unit and not self.file:
            raise ValueError("file_unit is for the positions in a file; other keys are in metres")
        if self.input_channels and not self.channel_map:
            raise ValueError("input_channels needs channel_map: the channel of each element")
        self._check_shape(given & _SHAPE_KEYS)
        return self

    def _check_shape(self, given: set[str]) -> None:
        needed, allowed = _KINDS.get(self.kind or "", (set(), {"elements"}))
        if self.file:  # Which may give only the angles of a ring or a sphere.
            allowed = {"elements", "radius_m"}
        if self.kind == "ura" and isinstance(self.elements, tuple):
            needed = {"elements", "spacing_m"}
        what = f'kind = "{self.kind}"' if self.kind else "an array with no kind"
        if missing := sorted(needed - given):
            raise ValueError(f"{what} needs {' and '.join(missing)}")
        if extra := sorted(given - needed - allowed):
            raise ValueError(f"{what} has no use for {extra[0]}; remove it")
        for name in ("elements", "spacing_m"):
            if self.kind != "ura" and isinstance(getattr(self, name), tuple):
                raise ValueError(f"{what} takes one number for {name}")

    def model(self, band: Band) -> tuple[ArrayModel, Wiring | None]:
        """Build the array, reading the files that the table names, and say how it is wired."""
        geometry = self._geometry()
        array = self._array(geometry, band)
        channels, inputs = self.channel_map, self.input_channels
        if geometry is not None and geometry.stations:
            if channels is not None:
                raise RtbeamError(
                    "[array] has StationXML, whose codes say which trace is each element's. "
                    "Leave out channel_map."
                )
            return array, Wiring(array.channels, tuple(range(array.channels)), geometry.stations)
        if channels is None and geometry is not None and geometry.channels is not None:
            channels, inputs = list(geometry.channels), geometry.input_channels
        if channels is None:
            return array, None
        wiring = Wiring(inputs or max(channels) + 1, tuple(channels))
        if (
            not len({n for n in channels if n < wiring.input_channels})
            == len(channels)
            == array.channels
        ):
            raise RtbeamError(
                f"[array] channel_map must give each of the {array.channels} elements a channel "
                f"of its own, from 0 to {wiring.input_channels - 1}."
            )
        return array, wiring

    def _array(self, geometry: Geometry | None, band: Band) -> ArrayModel:
        positions_m = geometry.positions_m if geometry else None
        stated_m_s = geometry.speed_m_s if geometry else None
        speed_m_s = self.speed_m_s or SPEEDS_M_S.get(self.medium or "") or stated_m_s
        if self.manifold is not None:
            from designer.spec.manifolds import read_manifold

            return read_manifold(self.manifold, band, speed_m_s or SPEEDS_M_S["air"], positions_m)
        if speed_m_s is None:
            raise RtbeamError(
                '[array] needs the speed of the waves: give medium = "air", "water" or "vacuum", '
                "or speed_m_s."
            )
        assert positions_m is not None
        array = self._assemble(positions_m, speed_m_s)
        _check_spacing(array, band)
        return array

    def _geometry(self) -> Geometry | None:
        if self.kind is not None:
            geometry = Geometry(self._regular_positions())
        elif self.positions_m is not None:
            geometry = Geometry(_listed_positions(self.positions_m))
        elif self.file is not None:
            geometry = read_geometry(self.file, self.file_unit, self.radius_m)
        else:
            return None
        count = len(geometry.positions_m)
        if isinstance(self.elements, int) and self.elements != count:
            raise RtbeamError(f"[array] has elements = {self.elements}, but {count} positions.")
        return geometry

    def _regular_positions(self) -> Reals:
        shape: Any = (self.rows, self.columns) if self.rows else self.elements
        check_limit("channels", int(np.prod(shape, dtype=object)), MAX_CHANNELS)
        size_m: Any = self.spacing_m or self.radius_m
        if self.kind == "ura":
            return layouts.ura(*shape, *np.broadcast_to(size_m, 2))
        if self.kind == "ula":
            return layouts.ula(shape, size_m)
        if self.kind == "uca":
            positions_m = layouts.uca(shape, size_m)
        else:
            positions_m = layouts.arc(shape, size_m, self.span_deg or 180.0)
        return positions_m * [1, -1 if self.clockwise else 1, 1]

    def _assemble(self, positions_m: Reals, speed_m_s: float) -> ArrayModel:
        """Move the elements to their phase centre, and then turn the whole array."""
        normal = None if self.reflector_deg is None else unit_vectors(self.reflector_deg)
        if self.kind != "arc":
            centre_m = positions_m.mean(axis=0)
            if normal is not None:
                centre_m -= (centre_m @ normal) * normal
            positions_m = positions_m - centre_m
        if normal is not None and (behind := np.flatnonzero(positions_m @ normal <= 1e-12)).size:
            raise RtbeamError(
                f"Element {behind[0]} is on or behind the reflector, which passes through the "
                'origin. Use kind = "arc", or positions that stand off from it.'
            )
        facing = self._facing(positions_m)
        angles_deg = [-(self.tilt_deg or 0.0), self.turn_deg or 0.0]
        turn = Rotation.from_euler("yz", angles_deg, degrees=True).as_matrix().T
        array = ArrayModel(positions_m @ turn, speed_m_s, focus_m=self.focus_m)
        return replace(
            array,
            element=self.element or "isotropic",
            facing=None if facing is None else facing @ turn,
            reflector_normal=None if normal is None else normal @ turn,
        )

    def _facing(self, positions_m: Reals) -> Reals | None:
        if self.element in (None, "isotropic"):
            return None
        facing = self.facing or {"uca": "outward", "arc": "outward", None: None}.get(
            self.kind, (0.0, 0.0)
        )
        if facing is None:
            raise RtbeamError(
                f'[array] element = "{self.element}" needs facing: "outward", '
                "[azimuth, elevation], or one such pair for each element."
            )
        if facing == "outward":
            reach_m = np.linalg.norm(positions_m, axis=1, keepdims=True)
            if reach_m.min() <= 1e-9 * reach_m.max():
                raise RtbeamError(
                    f"Element {reach_m.argmin()} is at the centre and has no outward. "
                    "Give facing as one [azimuth, elevation] for each element."
                )
            return positions_m / reach_m
        if isinstance(facing, list) and len(facing) != len(positions_m):
            raise RtbeamError(
                f"[array] facing lists {len(facing)} directions for {len(positions_m)} elements."
            )
        return np.broadcast_to(unit_vectors(facing), positions_m.shape).copy()


def _listed_positions(rows: list[list[float]]) -> Reals:
    widths = {len(row) for row in rows}
    if len(widths) == 1 and has_a_row_for_each_axis("[array] positions_m", len(rows), max(widths)):
        rows = np.transpose(rows).tolist()
    elif widths not in ({2}, {3}):
        raise RtbeamError(
            "[array] positions_m needs [x, y, z] for every element, or three lists of one length."
        )
    return np.array([[*row, 0.0][:3] for row in rows])


def _check_spacing(array: ArrayModel, band: Band) -> None:
    """Refuse elements that duplicate each other, and question a size that suggests a wrong unit."""
    if array.channels < 2:
        raise RtbeamError("A beam needs at least 2 elements, and [array] has 1.")
    if array.radius_m > 1e9:
        raise RtbeamError(f"[array] reaches {array.radius_m:.3g} m; positions are in metres.")
    places = array.positions_m / (array.radius_m or 1)
    if array.facing is not None:
        places = np.hstack([places, array.facing])
    if pairs := sorted(KDTree(places).query_pairs(_COINCIDENT_SHARE)):
        raise RtbeamError(
            f"Elements {pairs[0][0]} and {pairs[0][1]} coincide: they are at the same position. "
            "Correct one of them, or leave it out."
        )
    gaps_m = KDTree(array.positions_m).query(array.positions_m, k=2)[0][:, 1]
    spacing = float(np.median(gaps_m)) * band.high_hz / array.speed_m_s
    aperture = 2 * array.radius_m * band.high_hz / array.speed_m_s
    if spacing > _WIDEST_SPACING_WAVELENGTHS:
        oddity = f"Neighbouring elements are {spacing:.3g} wavelengths apart"
    elif 0 < aperture < _SMALLEST_APERTURE_WAVELENGTHS:
        oddity = f"The whole array spans only {aperture:.2g} wavelengths"
    else:
        return
    warnings.warn(
        f"{oddity} at {format_hz(band.high_hz)}. Check the unit: positions are in metres (the "
        f"array is {2 * array.radius_m:.3g} m across), and waves travel at "
        f"{array.speed_m_s:.6g} m/s.",
        RtbeamWarning,
        stacklevel=2,
    )
