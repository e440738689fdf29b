"""Charts of a bank's measures against frequency and look, beside those of delay-and-sum."""

from collections.abc import Sequence

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Achieved, Limit
from rtbeam.bank.probing import measure, spread_out
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.measures import Measures
from rtbeam.model.nulls import with_unit_gain
from rtbeam.model.types import Reals
from rtbeam.report.charts import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    Chart,
    Curve,
    FrequencyAxis,
    Surface,
    limits_for,
)
from rtbeam.report.cuts import Survey
from rtbeam.report.summary import MEASURES

_MEASURED_FREQUENCIES = (9, 48)  # The fewest that show a trend, and the most worth drawing.
_SWEPT_LOOKS = (9, 61)  # Likewise.
_LEAST_SPAN = 2.0
# Green is for what is met alone, and each limit keeps its own colour from one report to the next.
_LIMIT_COLOURS = {
    Limit.NONE: "#bfe3d0",
    Limit.APERTURE: "#e8710a",
    Limit.GRATING_LOBES: "#c22d3f",
    Limit.NOISE_FLOOR: "#7c6bdc",
    Limit.MASK: "#e0b000",
    Limit.NULLS: "#cc5fa8",
    Limit.SOLVER: "#5f5560",
    Limit.FILTERS: "#8c5a33",
    Limit.SENSOR_ERRORS: "#3b4fc4",
}
_MOST_COLUMNS = 1200  # About one for each pixel.


def headline_measures(bank: Bank) -> list[str]:
    """Name the width that the spec asked for, and the three levels."""
    width = "null_to_null_deg" if bank.goals.null_to_null_deg else "half_power_deg"
    return [width, "sidelobe_db", "white_noise_gain_db", "directivity_db"]


def measured_frequencies_hz(survey: Survey, frequencies_hz: Reals) -> Reals:
    """Thin frequencies out to as many as can be measured quickly."""
    return frequencies_hz[survey.affordable(len(frequencies_hz), *_MEASURED_FREQUENCIES)]


def designed_at(survey: Survey, achieved: Achieved, look: Look) -> tuple[Reals, Measures]:
    """Return frequencies, and a look's measures at them: as recorded, if it is on the grid."""
    bank = survey.bank
    neighbours, shares = bank.look_grid.stencil(look)
    if abs(shares.max() - 1) < 1e-9:
        column = neighbours[shares.argmax()]
        return bank.frequencies_hz, achieved[:, column]
    frequencies_hz = measured_frequencies_hz(survey, bank.frequencies_hz)
    weights = bank.weights_at(frequencies_hz, look)[:, None]
    measures = measure(bank, frequencies_hz, np.array([look]), weights)
    return frequencies_hz, measures[:, 0]


def frequency_charts(
    survey: Survey, achieved: Achieved, looks: Sequence[Look]
) -> list[list[Chart]]:
    """Return, for each look, a chart of each measure against frequency."""
    bank, axis = survey.bank, FrequencyAxis(survey.bank.band)
    plain_hz = measured_frequencies_hz(survey, bank.frequencies_hz)
    plain = _delay_and_sum(bank, plain_hz, np.array(looks))
    views = []
    for column, look in enumerate(looks):
        designed_hz, designed = designed_at(survey, achieved, look)
        views.append(
            [
                frequency_chart(
                    bank,
                    name,
                    Curve("this bank", axis(designed_hz), getattr(designed, name), BLUE),
                    Curve(
                        "delay-and-sum",
                        axis(plain_hz),
                        getattr(plain, name)[:, column],
                        ORANGE,
                        "dashed",
                    ),
                )
                for name in headline_measures(bank)
            ]
        )
    return views


def frequency_chart(bank: Bank, name: str, *curves: Curve) -> Chart:
    """Return a chart of one measure against frequency, with what the spec asked of it."""
    axis = FrequencyAxis(bank.band)
    return _chart(bank, name, axis.title, axis.limits, curves)


def sweep_charts(survey: Survey, achieved: Achieved, look: Look) -> list[Chart]:
    """Return a chart of each measure against the looks in line with one, at three frequencies."""
    bank, grid, axis = survey.bank, survey.bank.look_grid, FrequencyAxis(survey.bank.band)
    upward = sweeps_elevation(bank)
    angles_deg = (grid.elevation if upward else grid.azimuth).nodes_deg
    row_deg = grid.elevation.nodes_deg[np.abs(grid.elevation.nodes_deg - look[1]).argmin()]
    looks_deg = direction_grid(*((look[0], angles_deg) if upward else (angles_deg, row_deg)))
    stencils = [grid.stencil(Look(*each)) for each in looks_deg]
    columns = [neighbours[shares.argmax()] for neighbours, shares in stencils]
    rows = spread_out(len(bank.frequencies_hz), 3)
    some = survey.affordable(len(columns), *_SWEPT_LOOKS)
    plain = _delay_and_sum(bank, bank.frequencies_hz[rows], looks_deg[some])

    def curves(name: str) -> list[Curve]:
        own = [
            Curve(
                axis.name(bank.frequencies_hz[row]),
                angles_deg,
                getattr(achieved, name)[row, columns],
                colour,
            )
            for row, colour in zip(rows, COLOURS, strict=False)
        ]
        return own + [
            Curve("", angles_deg[some], values, colour, "dashed")
            for values, colour in zip(getattr(plain, name), COLOURS, strict=False)
        ]

    key = Curve("delay-and-sum", angles_deg[:1], np.full(1, np.nan), GREY, "dashed")
    title = f"look {'elevation' if upward else 'azimuth'} (°)"
    if not upward and len(grid.elevation.nodes_deg) > 1:
        title += f" at elevation {looks_deg[0, 1]:g}°"
    ends = (float(angles_deg[0]), float(angles_deg[-1]))
    return [
        _chart(bank, name, title, ends, (*curves(name), key)) for name in headline_measures(bank)
    ]


def sweeps_elevation(bank: Bank) -> bool:
    """Whether the looks run up, rather than round."""
    return len(bank.look_grid.azimuth.nodes_deg) == 1


def miss_chart(bank: Bank, achieved: Achieved) -> Chart:
    """Which limit stopped each cell. Where a column holds several looks, any miss shows."""
    grid, axis, upward = bank.look_grid, FrequencyAxis(bank.band), sweeps_elevation(bank)
    swept = grid.elevation if upward else grid.azimuth
    nodes_deg = swept.nodes_deg[spread_out(len(swept.nodes_deg), _MOST_COLUMNS)]
    places_deg = [swept.place(angle_deg) for angle_deg in bank.looks_deg[:, int(upward)]]
    columns = np.searchsorted((nodes_deg[1:] + nodes_deg[:-1]) / 2, np.array(places_deg, float))
    limits = np.zeros((len(nodes_deg), len(bank.frequencies_hz)), dtype=np.uint8)
    np.maximum.at(limits, columns, achieved.limit.T)
    present = np.unique(limits)
    classes = tuple(
        (limit.name.lower().replace("_", " ") if limit else "met", _LIMIT_COLOURS[limit])
        for limit in map(Limit, present.tolist())
    )
    values = np.searchsorted(present, limits.T).astype(float)
    stacked = ", at any elevation" if len(nodes_deg) < len(bank.looks_deg) and not upward else ""
    return Chart(
        f"What limits each cell{stacked}",
        f"look {'elevation' if upward else 'azimuth'} (°)",
        axis.title,
        surface=Surface(
            "", nodes_deg, axis(bank.frequencies_hz), values, (-0.5, len(classes) - 0.5), classes
        ),
    )


def _delay_and_sum(bank: Bank, frequencies_hz: Reals, looks_deg: Reals) -> Measures:
    steering = bank.array.response(frequencies_hz, looks_deg)
    return measure(bank, frequencies_hz, looks_deg, with_unit_gain(steering, steering))


def _chart(
    bank: Bank, name: str, x_title: str, ends: tuple[float, float], curves: tuple[Curve, ...]
) -> Chart:
    kind = MEASURES[name]
    if (asked := kind.asked(bank)) is not None:
        curves = (*curves, Curve("asked", np.array(ends), np.full(2, asked), GREY, "dotted"))
    return Chart(
        kind.label.capitalize(),
        x_title,
        "degrees" if kind.unit == "°" else kind.unit,
        curves,
        x_limits=ends if ends[0] < ends[1] else None,
        y_limits=limits_for(curves, _LEAST_SPAN),
    )
