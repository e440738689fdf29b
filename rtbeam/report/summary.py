"""A bank in words and in numbers: what it is for, what it achieved, and what it missed."""

import textwrap
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Achieved, Limit
from rtbeam.bank.probing import measure, sidelobe_elevations_deg
from rtbeam.bank.wiring import Wiring
from rtbeam.model.aperture import WHOLE_SKY_DEG, element_axes
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import format_hz, rounded_hz
from rtbeam.model.compass import Compass, coverage, named
from rtbeam.model.directions import Look
from rtbeam.model.types import Reals
from rtbeam.wording import counted

_LISTED_NULLS = 8
_LINE_WIDTH = 96


class Measure(NamedTuple):
    """How to speak of one field of `Measures`. `goal` is the field of `Goals` that sets it."""

    label: str
    unit: str
    goal: str | None = None
    bound: str = ""

    def asked(self, bank: Bank) -> float | None:
        return getattr(bank.goals, self.goal) if self.goal else None

    def write(self, value: float) -> str:
        if self.unit == "°":
            return f"{value:.2f}°"
        return f"{round(value, 1) + 0.0:.1f} {self.unit}"


MEASURES = {
    "half_power_deg": Measure("half-power width", "°", "half_power_deg"),
    "null_to_null_deg": Measure("null-to-null width", "°", "null_to_null_deg"),
    "elevation_width_deg": Measure("elevation width", "°"),
    "sidelobe_db": Measure("peak sidelobe", "dB", "sidelobe_db", "≤ "),
    "white_noise_gain_db": Measure("white-noise gain", "dB", "min_white_noise_gain_db", "≥ "),
    "directivity_db": Measure("directivity", "dB"),
    "loudest_db": Measure("loudest direction", "dB", "loudest_db", "≤ "),
}

CAUSES = {
    Limit.APERTURE: "the aperture cannot make that beam",
    Limit.GRATING_LOBES: "the elements are too far apart, and make grating lobes",
    Limit.NOISE_FLOOR: "the white-noise-gain constraint holds the beam back",
    Limit.MASK: "the array cannot follow the mask",
    Limit.NULLS: "the nulls are too near the look, or too many",
    Limit.SOLVER: "the solver failed",
    Limit.FILTERS: "the filters are too short to follow the beam",
    Limit.SENSOR_ERRORS: "the channels' errors raise the sidelobes",
}

ACHIEVED_HEADINGS = ("", "asked", "lowest", "median", "highest")


def achieved_by(bank: Bank) -> Achieved:
    """Return what the bank recorded. One that was made by hand is measured now."""
    if bank.achieved is not None:
        return bank.achieved
    measures = measure(bank, bank.frequencies_hz, bank.looks_deg, bank.weights)
    return Achieved(**vars(measures), limit=np.zeros(bank.weights.shape[:2], dtype=np.uint8))


def summarise(bank: Bank, compass: Compass | None = None) -> dict[str, Any]:
    """Return the summary of a bank, ready for JSON."""
    achieved, band = achieved_by(bank), bank.band
    return {
        "method": bank.method,
        "channels": bank.channels,
        "positions_m": bank.positions_m.tolist(),
        "speed_m_s": bank.array.speed_m_s,
        "wiring": bank.wiring and _wiring(bank.wiring),
        **asdict(band),
        "tuning_hz": bank.tuning_hz,
        "frequencies_hz": bank.frequencies_hz.tolist(),
        "azimuths_deg": bank.look_grid.azimuth.nodes_deg.tolist(),
        "elevations_deg": bank.look_grid.elevation.nodes_deg.tolist(),
        "nulls": [compass.labelled(n._asdict()) if compass else n._asdict() for n in bank.nulls],
        "sectors": [sector._asdict() for sector in bank.sectors],
        **(_bearings(bank, compass) if compass else {}),
        "taps": bank.taps,
        "width_from_hz": _width_from_hz(bank),
        "modes": None if bank.transform is None else bank.transform.shape[1],
        "goals": asdict(bank.goals),
        "achieved": {name: _spread(getattr(achieved, name)) for name in MEASURES},
        "cells": achieved.limit.size,
        "cells_met": None if bank.achieved is None else int(achieved.met.sum()),
        "missed": {limit.name.lower(): count for limit, count in _missed(bank).items()},
        "notes": list(bank.notes),
        "spec": bank.spec_text,
    }


def _bearings(bank: Bank, compass: Compass) -> dict[str, Any]:
    bearings_deg = list(map(compass.bearing_deg, bank.look_grid.azimuth.nodes_deg))
    return {"heading_deg": compass.heading_deg, "bearings_deg": bearings_deg}


def describe(bank: Bank, compass: Compass | None = None) -> str:
    """Return the summary that `rtbeam inspect` prints."""
    lines = [f"{label:<8}{text}" for label, text in facts(bank, compass)]
    lines += [
        "",
        *measure_table(bank),
        "",
        verdict(bank),
        *(f"  {cause}" for cause in causes(bank)),
    ]
    for note in bank.notes:
        lines += ["", *textwrap.wrap(note, _LINE_WIDTH)]
    # A bank may come from anywhere, and its text must not drive the terminal.
    return "\n".join("".join(c if c.isprintable() else "?" for c in line) for line in lines)


def measure_table(bank: Bank) -> list[str]:
    """Return the lines of a table of what was asked, and what was achieved."""
    table = [ACHIEVED_HEADINGS, *achieved_rows(bank, achieved_by(bank))]
    return [f"{row[0]:<18}" + "".join(f"{cell:>12}" for cell in row[1:]) for row in table]


def facts(bank: Bank, compass: Compass | None = None) -> Iterator[tuple[str, str]]:
    """Yield a label and a line for each thing that the bank was designed for."""
    band, (subbands, looks, _) = bank.band, bank.weights.shape
    modes = "" if bank.transform is None else f", with {bank.transform.shape[1]} mode signals"
    kind = f"complex about {format_hz(band.carrier_hz)}" if band.is_complex else "real"
    yield "method", bank.method + modes
    yield "array", _describe_array(bank.array, bank.band.high_hz)
    yield "band", f"{band}, in {counted(subbands, 'subband')}"
    yield "samples", f"{format_hz(band.sample_rate_hz)}, {kind}; waves at {_speed(bank.array)}"
    if bank.tuning_hz:
        yield "tuning", "any centre from {} to {}".format(*map(format_hz, bank.tuning_hz))
    if taps := bank.taps:
        yield "filters", f"{taps:,} taps, which delay by {_delay(taps, band.sample_rate_hz)}"
    if words := widening(bank):
        yield "width", words
    if (goals := bank.goals).mismatch:
        errors = f"{goals.gain_error_db or 0:g} dB and {goals.phase_error_deg or 0:g}°"
        yield "errors", f"{errors} rms in each channel; sidelobes are the median array's"
    if bank.wiring and bank.wiring.stations:
        yield "stations", ", ".join(station.name for station in bank.wiring.stations)
    elif bank.wiring:
        inputs = ", ".join(map(str, bank.wiring.channel_map))
        yield "wiring", f"on input channels {inputs}, of {bank.wiring.input_channels}"
    yield "looks", f"{looks:,}: {coverage(bank.look_grid, compass)}"
    if (ends := sidelobe_elevations_deg(bank.goals)) != WHOLE_SKY_DEG:
        span = " to ".join(dict.fromkeys(f"{end:g}°" for end in ends))
        yield "scope", f"sidelobes count only at elevation {span}"
    if bank.nulls:
        places = [
            f"{named(Look(*null[:2]), compass)}" + (f" (order {null.order})" if null.order else "")
            for null in bank.nulls
        ]
        more = len(places) - _LISTED_NULLS
        yield "nulls", ", ".join(places[:_LISTED_NULLS]) + (f" and {more} more" if more > 0 else "")
    for sector in bank.sectors[:_LISTED_NULLS]:
        yield "sector", f"{sector}, under {sector.depth_db:g} dB"


def widening(bank: Bank) -> str | None:
    """Say from which frequency a bank's width holds, if its beams widen below one."""
    if (starts_hz := bank.width_from_hz) is None or bank.achieved is None:
        return None
    if not np.any(bank.achieved.widened):
        return None
    if not (known_hz := starts_hz[np.isfinite(starts_hz)]).size:
        return "wider than asked at every frequency and look, to keep its sidelobes"
    first, last = (rounded_hz(end_hz, bank.band) for end_hz in (known_hz.min(), known_hz.max()))
    words = f"holds from {first}" + (
        "" if first == last else f" at the best look, and {last} at the worst"
    )
    if never := len(starts_hz) - len(known_hz):
        words += f", but nowhere at {counted(never, 'look')}"
    return f"{words}; below that it widens"


def achieved_rows(bank: Bank, achieved: Achieved) -> Iterator[tuple[str, ...]]:
    """Yield a row under `ACHIEVED_HEADINGS` for each measure that was asked for, or that exists."""
    for name, kind in MEASURES.items():
        spread, asked = _spread(getattr(achieved, name)), kind.asked(bank)
        if spread or asked is not None:
            values = [kind.write(value) for value in spread.values()] if spread else ["none"] * 3
            yield kind.label, "" if asked is None else kind.bound + kind.write(asked), *values


def verdict(bank: Bank) -> str:
    if bank.achieved is None:
        return "This bank was not made by the designer, so it has no spec to meet."
    met = bank.achieved.met
    if bank.meets_spec:
        return (
            f"The spec is met at every subband and look{', at any centre' * bool(bank.tuning_hz)}."
        )
    if met.all():
        return "The spec is met at the bank's own centre, but not over all of its tuning range."
    return f"The spec is missed in {np.sum(~met):,} of {met.size:,} cells (subbands × looks)."


def causes(bank: Bank) -> list[str]:
    """Return a line for each limit that made cells miss the spec."""
    return [f"{counted(n, 'cell')}: {CAUSES[limit]}" for limit, n in _missed(bank).items()]


def _missed(bank: Bank) -> dict[Limit, int]:
    if bank.achieved is None:
        return {}
    counts = {limit: int(np.sum(bank.achieved.limit == limit)) for limit in CAUSES}
    return {limit: count for limit, count in counts.items() if count}


def _width_from_hz(bank: Bank) -> list[float | None] | None:
    if (starts_hz := bank.width_from_hz) is None:
        return None
    return [start_hz if np.isfinite(start_hz) else None for start_hz in starts_hz.tolist()]


def _delay(taps: int, sample_rate_hz: float) -> str:
    delay_s = (taps - 1) // 2 / sample_rate_hz
    return f"{1e3 * delay_s:.3g} ms" if delay_s >= 1e-4 else f"{1e6 * delay_s:.3g} µs"


def _spread(values: Reals) -> dict[str, float] | None:
    if not (known := values[np.isfinite(values)]).size:
        return None
    lowest, median, highest = np.percentile(known, [0, 50, 100]).tolist()
    return {"lowest": lowest, "median": median, "highest": highest}


def _describe_array(array: ArrayModel, highest_hz: float) -> str:
    words = [counted(array.channels, "element")]
    if dimensions := len(element_axes(array, highest_hz)):
        across_m = max(
            np.linalg.norm(array.positions_m - p, axis=1).max() for p in array.positions_m
        )
        words[0] += f" {_shape(array, dimensions)}"
        words.append(f"{across_m:.3g} m across")
    if array.measured is not None:
        words.append(f"measured from {len(array.measured.directions_deg):,} directions")
    if array.element != "isotropic":
        words.append(f"each a {array.element}")
    if array.reflector_normal is not None:
        words.append("before a reflector")
    if array.focus_m is not None:
        words.append(f"focused at {array.focus_m:g} m")
    return ", ".join(words)


def _shape(array: ArrayModel, dimensions: int) -> str:
    radii_m = np.linalg.norm(array.positions_m, axis=1)
    if dimensions == 2 and np.ptp(radii_m) < 0.01 * array.radius_m:
        return "on a circle"
    return ("in a line", "in a plane", "in three dimensions")[dimensions - 1]


def _speed(array: ArrayModel) -> str:
    return f"{array.speed_m_s:,.9g} m/s"


def _wiring(wiring: Wiring) -> dict[str, Any]:
    facts = {"input_channels": wiring.input_channels, "channel_map": wiring.channel_map}
    names = [station.name for station in wiring.stations]
    return facts | {"stations": names} if names else facts
