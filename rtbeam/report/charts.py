"""A plot as plain data. Each is defined once; matplotlib draws it, and so does the report."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.model.band import Band, format_hz
from rtbeam.model.types import Reals

# These stay apart for colour-blind readers, on a light page and on a dark one.
COLOURS = ("#2f7ed8", "#e8710a", "#12a37f", "#cc5fa8", "#c9a400", "#7c6bdc")
BLUE, ORANGE, GREEN = COLOURS[:3]
GREY = "#8a919c"

Limits = tuple[float, float]
Side = Literal["above", "below", "left", "right"]


@dataclass(frozen=True, eq=False)
class Curve:
    """NaN breaks the line. A curve with no name stays out of the legend.

    labels, sides: text to write beside each point, and where; by default, above it.
    """

    name: str
    x: Reals
    y: Reals
    colour: str = BLUE
    style: Literal["solid", "dashed", "dotted", "points", "emblem", "arrow"] = "solid"
    labels: tuple[str, ...] = ()
    sides: tuple[Side, ...] = ()


@dataclass(frozen=True, eq=False)
class Surface:
    """(y, x) values. With `classes`, each value is the index of a name and a colour."""

    name: str
    x: Reals
    y: Reals
    values: Reals
    limits: Limits
    classes: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True, eq=False)
class Chart:
    """One panel. Limits that fall make an axis run backward.

    shape: a map has equal scales. On a polar chart, x is the angle in degrees and y the radius. A
        balloon draws each of a surface's values as a distance, at its azimuth x and elevation y.
    zero_deg: where a polar chart has its 0°, counter-clockwise from the right.
    """

    title: str
    x_title: str
    y_title: str
    curves: tuple[Curve, ...] = ()
    surface: Surface | None = None
    shape: Literal["plain", "polar", "map", "balloon"] = "plain"
    x_limits: Limits | None = None
    y_limits: Limits | None = None
    zero_deg: float = 0.0


class FrequencyAxis:
    """Frequencies in the unit that suits a band."""

    def __init__(self, band: Band) -> None:
        unit = format_hz(band.high_hz).split()[1]
        self.title = f"frequency ({unit})"
        self._unit_hz = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}[unit]
        self._digits = 3 + int(np.log10(band.high_hz / (band.high_hz - band.low_hz)) + 0.5)
        self.limits = (band.low_hz / self._unit_hz, band.high_hz / self._unit_hz)

    def __call__(self, frequencies_hz: ArrayLike) -> Reals:
        return np.asarray(frequencies_hz, dtype=float) / self._unit_hz

    def name(self, frequency_hz: float) -> str:
        return format_hz(float(f"{frequency_hz:.{self._digits}g}"))


def decibels(amplitudes: ArrayLike) -> Reals:
    return 20 * np.log10(np.maximum(np.abs(amplitudes), 1e-15))


def limits_for(curves: tuple[Curve, ...], least_span: float) -> Limits:
    """Return limits that hold every curve, and do not blow rounding errors up into features."""
    values = np.concatenate([curve.y for curve in curves])
    if not (known := values[np.isfinite(values)]).size:
        return 0.0, least_span
    middle, reach = (known.max() + known.min()) / 2, max(np.ptp(known), least_span) * 0.56
    return float(middle - reach), float(middle + reach)
