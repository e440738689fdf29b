"""Weights for every subband and look, with what was asked of them and what they achieved."""

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import zaxpy

from rtbeam.bank.filters import Filters, seals_of, weights_of
from rtbeam.bank.goals import Achieved, Goals
from rtbeam.bank.interpolate import across_subbands
from rtbeam.bank.stations import stations_from_json, stations_to_json
from rtbeam.bank.store import reading_file, write_file
from rtbeam.bank.tuning import Tuning, seal_of
from rtbeam.bank.wiring import Wiring
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_TAPS
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band, format_hz
from rtbeam.model.directions import Look, LookLike
from rtbeam.model.looks import LookGrid
from rtbeam.model.measured import MeasuredManifold
from rtbeam.model.measures import Measures
from rtbeam.model.nulls import Null, null_vectors
from rtbeam.model.phasors import lead_phasors
from rtbeam.model.suppression import Sector, constrained, over_ceilings
from rtbeam.model.types import Complexes, Indices, Reals, Samples
from rtbeam.wording import counted, listed

_MEASURED = ("frequencies_hz", "directions_deg", "responses")
# Weights that ride their least white-noise gain ripple about it; clipping that would roughen them.
_RIPPLE_DB = 0.02
_KEPT_WEIGHTS = 1 << 21  # 32 MiB.

Interpolator = Callable[[Look], tuple[Complexes, Complexes]]
"""Gives a covered look's (frequencies, channels) weights, and its steering vectors."""


@dataclass(frozen=True, eq=False, repr=False)
class Bank:
    """A designed set of beams. The output of one is y = wᴴx, with unit gain at its look.

    array, band: the `ArrayModel`; and the sample rate, the band's edges and any centre, in hertz.
    frequencies_hz: (subbands,) true frequencies, ascending.
    looks_deg: (looks, 2) azimuths and elevations.
    weights: (subbands, looks, channels).
    achieved: the (subbands, looks) measures of each cell, and whether it met the spec.
    transform: (subbands, modes, channels), modes from −H to H; the mode signals are T x.
    notes: in plain words, where the spec was missed and why.
    wiring: each element's channel or station, where the spec has a channel map or StationXML.
    sectors: the directions over which every beam stays under a ceiling.
    filters: what the designer made the beams for. It lapses if the weights are replaced.
    tuning: its weights for other centres, which lapse likewise.
    """

    array: ArrayModel
    band: Band
    frequencies_hz: Reals
    looks_deg: Reals
    weights: Complexes
    method: str = "custom"
    goals: Goals = field(default_factory=Goals)
    achieved: Achieved | None = None
    nulls: tuple[Null, ...] = ()
    transform: Complexes | None = None
    notes: tuple[str, ...] = ()
    spec_text: str = ""
    wiring: Wiring | None = None
    sectors: tuple[Sector, ...] = ()
    filters: Filters | None = None
    tuning: Tuning | None = None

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
        if self.wiring is not None:
            self.wiring.check_fits(self.channels)
        if self.filters is not None and self.taps is not None:
            _check_filters(self.filters, cells[1], self.channels, self.band)
        if self.tuning is not None and self.tuning_hz is not None:
            _check_tuning(self.tuning, self)
        if self.achieved is not None and any(
            values.shape != cells for values in vars(self.achieved).values() if values is not None
        ):
            raise RtbeamError(f"Each of the bank's achieved measures must have shape {cells}.")

    def __repr__(self) -> str:
        band, (subbands, looks, _) = self.band, self.weights.shape
        about = f" about {format_hz(band.carrier_hz)}" if band.is_complex else ""
        parts = [
            f"{self.method:.40}, {counted(self.channels, 'element')}",
            f"{band} in {counted(subbands, 'subband')}, "
            f"sampled at {format_hz(band.sample_rate_hz)}{about}",
            f"{counted(looks, 'look')}, {self.look_grid}",
        ]
        if self.wiring is not None:
            parts.append(f"on input channels {listed(self.wiring.channel_map)}")
        if self.achieved is not None:
            parts.append(f"{self.achieved.met.sum():,} of {subbands * looks:,} cells met")
        return f"<Bank: {'; '.join(parts)}>"

    @property
    def channels(self) -> int:
        """The number of elements."""
        return self.array.channels

    @property
    def positions_m(self) -> Reals:
        """The elements' (channels, 3) positions, from the phase centre."""
        return self.array.positions_m

    @property
    def taps(self) -> int | None:
        """The length of the filters that the beams were designed for; None if none is recorded."""
        if self.filters is None or not self._is_sealed(np.arange(len(self.looks_deg))):
            return None
        return self.filters.taps

    @cached_property
    def tuning_hz(self) -> tuple[float, float] | None:
        """The lowest and highest centre that it serves; None if it serves only its own."""
        if self.tuning is None or self.tuning.seal != seal_of(self.band, self.weights):
            return None
        return self.tuning.range_hz

    @property
    def meets_spec(self) -> bool:
        """Whether no cell is marked as a miss, at its own centre or any other."""
        misses_elsewhere = self.tuning_hz and self.tuning and self.tuning.limit.any()
        return not misses_elsewhere and (self.achieved is None or bool(self.achieved.met.all()))

    @property
    def judged_hz(self) -> tuple[float, float]:
        """The lowest and highest frequency at which the beams are judged: nearly the whole band."""
        return self.band.judged_hz(self.frequencies_hz[0])

    @property
    def width_from_hz(self) -> Reals | None:
        """For beams that widen, the (looks,) frequencies from which the width holds, or NaN."""
        if self.achieved is None or (widened := self.achieved.widened) is None:
            return None
        edges_hz = self.band.edges_hz(len(widened))
        return np.append(edges_hz[:-1], np.nan)[widened.sum(axis=0)]

    @cached_property
    def look_grid(self) -> LookGrid:
        """The span of directions that the looks cover."""
        return LookGrid(self.looks_deg)

    @property
    def channel_maps(self) -> dict[int, tuple[int, ...]]:
        """Each width that the input may have, with the column that feeds each element.

        Input as wide as the device is taken to be the device's, even if the map only reorders it.
        """
        maps = {self.channels: tuple(range(self.channels))}
        if self.wiring is not None:
            maps[self.wiring.input_channels] = self.wiring.channel_map
        return maps

    def weights_at(self, frequencies_hz: ArrayLike, look: LookLike) -> Complexes:
        """Return (frequencies, channels) weights between the subbands and between the looks.

        They have unit gain at the look, the bank's nulls, and its least white-noise gain.
        """
        frequencies = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
        return self.interpolator(frequencies)(self.look_grid.check(look))[0]

    def interpolator(self, frequencies_hz: Reals) -> Interpolator:
        """Return `weights_at` for these frequencies, which keeps what nearby looks share."""
        array = self.array

        # Weights spin quickly with frequency and look, because they carry the steering delay.
        # So only what is left without it is interpolated, and the exact delay is put back.
        @lru_cache(max(_KEPT_WEIGHTS // max(len(frequencies_hz) * self.channels, 1), 1))
        def undelayed(index: int) -> Complexes:
            lag_s = -array.lead_s(self.looks_deg[index])
            if (designed := self.designed_filters(np.array([index]))) is None:
                own = self.weights[:, index] * lead_phasors(self.frequencies_hz, lag_s)
                return across_subbands(self.frequencies_hz, own, frequencies_hz)
            inside_hz = np.clip(frequencies_hz, *self.judged_hz)
            return weights_of(designed[0], self.band, inside_hz) * lead_phasors(inside_hz, lag_s)

        def interpolate(look: Look) -> tuple[Complexes, Complexes]:
            neighbours, shares = self.stencil(look)
            weights = np.zeros((len(frequencies_hz), self.channels), dtype=complex)
            for index, share in zip(neighbours.tolist(), shares, strict=True):
                zaxpy(undelayed(index).reshape(-1), weights.reshape(-1), a=share)
            delays = lead_phasors(frequencies_hz, array.lead_s(look))
            steering = delays if array.is_plain else array.response(frequencies_hz, look)
            # Nulls stay at fixed angles while the look moves, so interpolation fills them in.
            weights = self.constrained(weights * delays, frequencies_hz, steering, _RIPPLE_DB)
            return weights, steering

        return interpolate

    def constrained(
        self, weights: Complexes, frequencies_hz: Reals, steering: Complexes, slack_db: float = 0.0
    ) -> Complexes:
        """Give a look's weights unit gain, the nulls and the least white-noise gain."""
        array, least_db = self.array, self.goals.min_white_noise_gain_db
        return constrained(
            weights,
            steering,
            null_vectors(array, frequencies_hz, self.nulls),
            over_ceilings(array, self.band.high_hz, self.sectors, frequencies_hz),
            None if least_db is None else least_db - slack_db,
        )

    def stencil(self, look: Look) -> tuple[Indices, Reals]:
        """Return the indices of the looks that make up a covered one, and the share of each."""
        is_linear = self.filters is not None and self.filters.is_linear
        looks, shares = self.look_grid.stencil(look, is_linear)
        if is_linear and not self._is_sealed(looks):
            looks, shares = self.look_grid.stencil(look)
        (used,) = shares.nonzero()
        return looks[used], shares[used]

    def designed_filters(self, looks: Indices) -> Samples | None:
        """Return some looks' (looks, taps, channels) filters, if the designer made them itself."""
        if self.filters is None or self.filters.coefficients is None or not self._is_sealed(looks):
            return None
        return self.filters.coefficients[looks]

    def _is_sealed(self, looks: Indices) -> bool:
        assert self.filters is not None
        seals = self.filters.seals
        return len(seals) == len(self.looks_deg) and np.array_equal(
            seals[looks], seals_of(self.band, self.weights, looks)
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank as HDF5. An existing file is replaced only once the new one is whole."""
        write_file(Path(path), *_flatten(self))


def load_bank(path: str | os.PathLike[str]) -> Bank:
    """Read the bank that `rtbeam design` or `Bank.save` wrote; check its version and checksum."""
    with reading_file(Path(path)) as contents:
        return _assemble(*contents)


def require_bank(value: object) -> None:
    """Refuse whatever a caller has passed in place of a bank."""
    if isinstance(value, ArrayModel):
        raise RtbeamError(
            "Expected a bank, not an ArrayModel, which has no band and no looks. "
            "Make a bank for this array with designer.design(spec)."
        )
    if not isinstance(value, Bank):
        what = "an array of numbers" if isinstance(value, np.ndarray) else f"{value!r:.80}"
        raise RtbeamError(f"Expected a bank, not {what}. Open one with rtbeam.load_bank(path).")


def _flatten(bank: Bank) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the file's attributes and datasets, which docs/bank.md describes."""
    array = bank.array
    numbers = {
        **asdict(bank.band),
        **asdict(bank.goals),
        "speed_m_s": array.speed_m_s,
        "focus_m": array.focus_m,
    }
    attributes: dict[str, Any] = {
        "method": bank.method,
        "element": array.element,
        "spec": bank.spec_text,
        "notes": "\n".join(bank.notes),
        **{name: float(value) for name, value in numbers.items() if value is not None},
    }
    datasets: dict[str, Any] = {
        "weights": bank.weights,
        "frequencies_hz": bank.frequencies_hz,
        "looks_deg": bank.looks_deg,
        "positions_m": array.positions_m,
        "transform": bank.transform,
        "facing": array.facing,
        "reflector_normal": array.reflector_normal,
        "nulls": np.array(bank.nulls, dtype=float) if bank.nulls else None,
        "sectors": np.array(bank.sectors, dtype=float) if bank.sectors else None,
    }
    if bank.filters is not None and bank.taps is not None:
        attributes |= {"taps": bank.taps, "taps_asked": int(bank.filters.is_budget)}
        attributes["linear_steering"] = int(bank.filters.is_linear)
        datasets |= {"seals": bank.filters.seals, "filters": bank.filters.coefficients}
    if bank.tuning is not None and bank.tuning_hz is not None:
        datasets |= {f"tuning/{name}": data for name, data in vars(bank.tuning).items()}
    if bank.wiring is not None:
        attributes["input_channels"] = bank.wiring.input_channels
        datasets["channel_map"] = bank.wiring.channel_map
        if bank.wiring.stations:
            datasets["stations"] = np.frombuffer(stations_to_json(bank.wiring.stations), np.uint8)
    if array.measured is not None:
        datasets |= {f"measured/{name}": getattr(array.measured, name) for name in _MEASURED}
    if bank.achieved is not None:
        datasets |= {f"achieved/{name}": data for name, data in asdict(bank.achieved).items()}
        datasets["achieved/met"] = bank.achieved.met.astype(np.uint8)
        if (widened := bank.achieved.widened) is not None:
            datasets["achieved/widened"] = widened.astype(np.uint8)
            datasets["achieved/width_from_hz"] = bank.width_from_hz
    return attributes, {
        name: np.asarray(data) for name, data in datasets.items() if data is not None
    }


def _assemble(attributes: dict[str, Any], datasets: dict[str, NDArray[Any]]) -> Bank:
    measured = achieved = wiring = filters = tuning = None
    if "channel_map" in datasets:
        stations = stations_from_json(bytes(datasets.get("stations", b"[]")))
        channel_map = tuple(map(int, datasets["channel_map"]))
        wiring = Wiring(int(attributes["input_channels"]), channel_map, stations)
    if "measured/responses" in datasets:
        measured = MeasuredManifold(*(datasets[f"measured/{name}"] for name in _MEASURED))
    if "achieved/limit" in datasets:
        limit, widened = datasets["achieved/limit"], datasets.get("achieved/widened")
        # Version 1 did not measure the loudest direction.
        datasets.setdefault("achieved/loudest_db", np.full(limit.shape, np.nan))
        measures = {each.name: datasets[f"achieved/{each.name}"] for each in fields(Measures)}
        achieved = Achieved(
            **measures, limit=limit, widened=None if widened is None else widened > 0
        )
    if "taps" in attributes:
        taps, is_budget = int(attributes["taps"]), bool(attributes["taps_asked"])
        is_linear = bool(attributes["linear_steering"])
        filters = Filters(taps, is_budget, datasets["seals"], datasets.get("filters"), is_linear)
    if "tuning/weights" in datasets:
        low_hz, high_hz = map(float, datasets["tuning/range_hz"])
        tuning = Tuning(
            (low_hz, high_hz),
            datasets["tuning/frequencies_hz"],
            datasets["tuning/weights"],
            datasets.get("tuning/transform"),
            datasets["tuning/limit"],
            int(datasets["tuning/seal"].item()),
        )
    return Bank(
        array=ArrayModel(
            positions_m=datasets["positions_m"],
            speed_m_s=attributes["speed_m_s"],
            element=attributes["element"],
            facing=datasets.get("facing"),
            reflector_normal=datasets.get("reflector_normal"),
            focus_m=attributes.get("focus_m"),
            measured=measured,
        ),
        band=Band(
            attributes["sample_rate_hz"],
            attributes["low_hz"],
            attributes["high_hz"],
            attributes.get("center_hz"),
        ),
        frequencies_hz=datasets["frequencies_hz"],
        looks_deg=datasets["looks_deg"],
        weights=datasets["weights"],
        method=attributes["method"],
        goals=Goals(*(attributes.get(field.name) for field in fields(Goals))),
        achieved=achieved,
        nulls=tuple(
            Null(float(azimuth), float(elevation), int(order), *map(float, leak))
            for azimuth, elevation, order, *leak in datasets.get("nulls", ())
        ),
        transform=datasets.get("transform"),
        notes=tuple(attributes["notes"].splitlines()),
        spec_text=attributes["spec"],
        wiring=wiring,
        sectors=tuple(Sector(*map(float, row)) for row in datasets.get("sectors", ())),
        filters=filters,
        tuning=tuning,
    )


def _check_tuning(tuning: Tuning, bank: Bank) -> None:
    nodes, (low_hz, high_hz) = np.size(tuning.frequencies_hz), tuning.range_hz
    _check_numbers("tuning/frequencies_hz", tuning.frequencies_hz, (nodes,))
    _check_numbers("tuning/weights", tuning.weights, (nodes, *bank.weights.shape[1:]))
    if bank.transform is not None and tuning.transform is not None:
        _check_numbers("tuning/transform", tuning.transform, (nodes, *bank.transform.shape[1:]))
    if nodes < 2 or (np.diff(tuning.frequencies_hz) <= 0).any():
        raise RtbeamError("The bank's tuning/frequencies_hz must ascend.")
    if not (bank.band.is_complex and low_hz <= bank.band.carrier_hz <= high_hz):
        raise RtbeamError("The bank's tuning/range_hz must hold its center_hz.")


def _check_filters(filters: Filters, looks: int, channels: int, band: Band) -> None:
    if not 1 <= filters.taps <= MAX_TAPS:
        raise RtbeamError(f"The bank's taps must be from 1 to {MAX_TAPS:,}, not {filters.taps}.")
    if filters.coefficients is not None:
        _check_numbers("filters", filters.coefficients, (looks, filters.taps, channels))
        if np.iscomplexobj(filters.coefficients) != band.is_complex:
            raise RtbeamError("The bank's filters must be complex just if its samples are.")


def _check_numbers(name: str, values: NDArray[Any], shape: tuple[int, ...]) -> None:
    if np.shape(values) != shape:
        raise RtbeamError(f"The bank's {name} must have shape {shape}, not {np.shape(values)}.")
    if not np.isfinite(values).all():
        raise RtbeamError(f"The bank's {name} holds a value that is not a finite number.")
