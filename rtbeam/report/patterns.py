"""Charts of one beam's pattern: against angle and frequency, round a circle, and over the sky."""

import math
from typing import Literal

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.probing import spread_out
from rtbeam.model.directions import Look, unit_vectors
from rtbeam.model.types import Complexes, Reals
from rtbeam.report.charts import COLOURS, GREY, Chart, Curve, FrequencyAxis, Limits, Surface
from rtbeam.report.cuts import Survey
from rtbeam.report.geometry import emblem

_FREQUENCY_ROWS = (32, 64)  # Fewer look coarse, and more swell the page.
_MARKER = "#ff4d6d"
_EMBLEM = 0.2  # Of a polar chart's radius.


def level_floor_db(bank: Bank) -> float:
    """Return a level well below the bank's sidelobes, so that every look has the same scale."""
    sidelobes_db = np.empty(0) if bank.achieved is None else bank.achieved.sidelobe_db
    known = sidelobes_db[np.isfinite(sidelobes_db)]
    usual_db = np.median(known) if known.size else -15.0
    return float(np.clip(10 * np.floor(usual_db / 10 - 1.5), -120, -30))


def shown_frequencies_hz(bank: Bank) -> Reals:
    """Return frequencies that tile the band, finely enough to show what lies between subbands."""
    return bank.band.centers_hz(int(np.clip(2 * len(bank.frequencies_hz), *_FREQUENCY_ROWS)))


def pattern_chart(survey: Survey, look: Look, frequencies_hz: Reals, weights: Complexes) -> Chart:
    cut, axis = survey.main_cut(look), FrequencyAxis(survey.bank.band)
    levels_db = survey.levels_db(frequencies_hz, cut, weights)
    limits_db = _scale_db(survey.bank, levels_db)
    return Chart(
        f"Pattern against {cut.angle} and frequency",
        f"{cut.angle} (°)",
        axis.title,
        surface=Surface("dB", cut.span.angles_deg, axis(frequencies_hz), levels_db, limits_db),
    )


def polar_charts(survey: Survey, look: Look, frequencies_hz: Reals | None = None) -> list[Chart]:
    """Return the azimuth cut, and the elevation cut where it tells anything more."""
    bank = survey.bank
    if frequencies_hz is None:
        frequencies_hz = bank.frequencies_hz[spread_out(len(bank.frequencies_hz), 3)]
    weights = bank.weights_at(frequencies_hz, look)
    charts = [_polar_chart(survey, look, "azimuth", frequencies_hz, weights)]
    if survey.resolves_elevation or look.elevation_deg:
        charts.append(_polar_chart(survey, look, "elevation", frequencies_hz, weights))
    return charts


def sky_charts(survey: Survey, look: Look) -> list[Chart]:
    """The whole sky at the top of the band, where grating lobes appear first: flat, and in 3-D.

    A line has neither, since its pattern is the same all round its axis.
    """
    if survey.aperture.dimensions == 1:
        return []
    bank, cut = survey.bank, survey.map(look)
    top_hz = bank.frequencies_hz[-1:]
    levels_db = survey.levels_db(top_hz, cut, bank.weights_at(top_hz, look))
    azimuths_deg, elevations_deg = cut.azimuths.angles_deg, cut.elevations.angles_deg
    grid_db = levels_db.reshape(len(elevations_deg), len(azimuths_deg))
    place = np.array([[cut.place(look)], [look.elevation_deg]])
    surface = Surface("dB", azimuths_deg, elevations_deg, grid_db, _scale_db(bank, grid_db))
    frequency = FrequencyAxis(bank.band).name(top_hz[0])
    flat = Chart(
        f"Pattern over the sky at {frequency}, looking out",
        "azimuth (°)",
        "elevation (°)",
        (Curve("", place[0], place[1], _MARKER, "points"),),
        surface,
        x_limits=(cut.azimuths.last_deg, cut.azimuths.first_deg),
        y_limits=cut.elevations[:2],
    )
    return [flat, Chart(f"Pattern in 3-D at {frequency}", "", "", (), surface, "balloon")]


def look_charts(survey: Survey, look: Look) -> list[Chart]:
    """Return every chart of a look's designed pattern."""
    frequencies_hz = shown_frequencies_hz(survey.bank)
    weights = survey.bank.weights_at(frequencies_hz, look)
    pattern = pattern_chart(survey, look, frequencies_hz, weights)
    sky = sky_charts(survey, look)
    return [pattern, *sky[:1], *polar_charts(survey, look), *sky[1:]]


def _scale_db(bank: Bank, levels_db: Reals) -> Limits:
    """The scale ends at 0 dB, unless a lobe is clearly louder than the look."""
    return level_floor_db(bank), 5.0 * math.ceil((np.nanmax(levels_db, initial=0) - 1) / 5)


def _polar_chart(
    survey: Survey,
    look: Look,
    angle: Literal["azimuth", "elevation"],
    frequencies_hz: Reals,
    weights: Complexes,
) -> Chart:
    cut, axis = survey.circle(look, angle), FrequencyAxis(survey.bank.band)
    floor_db = level_floor_db(survey.bank)
    levels_db = np.maximum(survey.levels_db(frequencies_hz, cut, weights), floor_db)
    curves = tuple(
        Curve(axis.name(frequency_hz), cut.span.angles_deg, row, COLOURS[number % len(COLOURS)])
        for number, (frequency_hz, row) in enumerate(zip(frequencies_hz, levels_db, strict=True))
    )
    top_db = float(np.nanmax(levels_db, initial=0)) + 1
    held = f"elevation {look[1]:g}°" if angle == "azimuth" else f"azimuth {look[0]:g}°"
    return Chart(
        f"{angle.capitalize()} cut at {held}",
        f"{angle} (°)",
        "dB",
        (*curves, _emblem_curve(survey.bank, look, angle, (floor_db, top_db))),
        shape="polar",
        y_limits=(floor_db, top_db),
        zero_deg=90 if angle == "azimuth" else 0,
    )


def _emblem_curve(bank: Bank, look: Look, angle: str, limits_db: Limits) -> Curve:
    """Return the elements as they lie in a polar cut's plane, drawn small in its middle."""
    plane_deg = [(0, 0), (90, 0)] if angle == "azimuth" else [(look[0], 0), (0, 90)]
    places = emblem(bank.array) @ unit_vectors(plane_deg).T @ [1, 1j]
    radii_db = limits_db[0] + _EMBLEM * np.ptp(limits_db) * np.abs(places)
    return Curve("array", np.angle(places, deg=True), radii_db, GREY, "emblem")
