"""Charts of what the engine's filters realise, beside what was designed."""

from collections.abc import Sequence

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.filters import weights_of
from rtbeam.bank.goals import Achieved
from rtbeam.bank.probing import measure
from rtbeam.engine.beamformer import Beamformer
from rtbeam.model.directions import Look
from rtbeam.model.types import Complexes, Reals
from rtbeam.report.charts import BLUE, GREY, ORANGE, Chart, Curve, FrequencyAxis, decibels
from rtbeam.report.cuts import Survey
from rtbeam.report.patterns import level_floor_db
from rtbeam.report.trends import (
    designed_at,
    frequency_chart,
    headline_measures,
    measured_frequencies_hz,
)

_GAIN_POINTS = 241  # Enough for a smooth line across a chart.
_GAIN_LIMITS_DB = (-60.0, 5.0)


def engine_for(bank: Bank, looks: Sequence[Look], taps: int | None) -> Beamformer:
    """Return an engine that is only asked for its filters, so it needs no FFTW plans."""
    return Beamformer(bank, looks, taps, fft="scipy")


def realised_charts(
    survey: Survey, achieved: Achieved, beamformer: Beamformer, looks: Sequence[Look]
) -> list[list[Chart]]:
    """Return the charts of each look, whose beam is that column of `beamformer`."""
    bank, axis = survey.bank, FrequencyAxis(survey.bank.band)
    centres_hz = bank.frequencies_hz
    # Half way between two subbands is where a bank says least about its beams.
    between_hz = np.sort(np.concatenate([centres_hz, (centres_hz[1:] + centres_hz[:-1]) / 2]))
    between_hz = measured_frequencies_hz(survey, between_hz)
    weights = [_weights(beamformer, beam, between_hz) for beam in range(len(looks))]
    realised = measure(bank, between_hz, np.array(looks), np.stack(weights, axis=1))
    views = []
    for beam, look in enumerate(looks):
        designed_hz, designed = designed_at(survey, achieved, look)
        trends = [
            frequency_chart(
                bank,
                name,
                Curve("designed", axis(designed_hz), getattr(designed, name), BLUE),
                Curve(
                    "realised", axis(between_hz), getattr(realised, name)[:, beam], ORANGE, "points"
                ),
            )
            for name in headline_measures(bank)[:2]
        ]
        views.append(
            [_worst_cut(survey, beamformer, beam, look), _gain(beamformer, beam, look), *trends]
        )
    return views


def _weights(beamformer: Beamformer, beam: int, frequencies_hz: Reals) -> Complexes:
    return weights_of(beamformer.filters(beam), beamformer.bank.band, frequencies_hz)


def _worst_cut(survey: Survey, beamformer: Beamformer, beam: int, look: Look) -> Chart:
    bank, cut = survey.bank, survey.main_cut(look)
    designed = bank.weights_at(bank.frequencies_hz, look)
    realised = _weights(beamformer, beam, bank.frequencies_hz)
    row = np.linalg.norm(realised - designed, axis=1).argmax()
    worst_hz = bank.frequencies_hz[[row] * 3]
    floor_db = min(level_floor_db(bank), 10 * np.floor(beamformer.error_db / 10) - 20)
    weights = np.stack([designed[row], realised[row], realised[row] - designed[row]])
    levels_db = survey.levels_db(worst_hz, cut, weights)
    levels_db = np.maximum(levels_db, floor_db - 5)
    return Chart(
        f"Pattern at {FrequencyAxis(bank.band).name(worst_hz[0])}, where the fit is worst",
        f"{cut.angle} (°)",
        "dB",
        (
            Curve("designed", cut.span.angles_deg, levels_db[0], BLUE),
            Curve("realised", cut.span.angles_deg, levels_db[1], ORANGE, "dashed"),
            Curve("difference", cut.span.angles_deg, levels_db[2], GREY),
        ),
        y_limits=(floor_db, float(np.nanmax(levels_db, initial=0)) + 3),
    )


def _gain(beamformer: Beamformer, beam: int, look: Look) -> Chart:
    """Show the band, and as much again on each side, where the filters roll off."""
    band, axis = beamformer.bank.band, FrequencyAxis(beamformer.bank.band)
    width_hz = band.high_hz - band.low_hz
    ends_hz = np.clip([band.low_hz - width_hz, band.high_hz + width_hz], *band.sampled_hz)
    frequencies_hz = np.linspace(ends_hz[0], ends_hz[1], _GAIN_POINTS)
    gains_db = decibels(beamformer.pattern(beam, frequencies_hz, look))
    return Chart(
        "Gain at the look",
        axis.title,
        "dB",
        (
            Curve("designed", np.array(axis.limits), np.zeros(2), BLUE),
            Curve(
                "realised",
                axis(frequencies_hz),
                np.maximum(gains_db, _GAIN_LIMITS_DB[0] - 5),
                ORANGE,
                "dashed",
            ),
        ),
        y_limits=_GAIN_LIMITS_DB,
    )
