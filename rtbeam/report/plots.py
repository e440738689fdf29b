"""The report's plots, for a notebook. Each returns a matplotlib figure."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from rtbeam.bank.bank import Bank
from rtbeam.errors import RtbeamError
from rtbeam.model.directions import Look, LookLike
from rtbeam.model.types import Reals
from rtbeam.report import patterns, trends
from rtbeam.report.cuts import Survey, opening_look
from rtbeam.report.draw import draw, figure_of
from rtbeam.report.geometry import geometry_charts
from rtbeam.report.summary import achieved_by
from rtbeam.report.tolerance import ArrayErrors, Trials, errors_of, tolerance_charts


def plot_geometry(bank: Bank) -> Figure:
    """Plot the elements, with their channel numbers and the angle conventions."""
    return figure_of(geometry_charts(bank))


def plot_pattern(
    bank: Bank,
    look: LookLike | None = None,
    *,
    weights: ArrayLike | None = None,
    frequencies_hz: ArrayLike | None = None,
    ax: Axes | None = None,
    title: str | None = None,
    colorbar: bool = True,
) -> Figure:
    """Plot a beam's pattern against angle and frequency, on `ax` or on a new figure.

    weights: (frequencies, channels), to plot in place of the bank's own, on the bank's scale.
    """
    aim = _look(bank, look)
    usual_hz = patterns.shown_frequencies_hz(bank) if weights is None else bank.frequencies_hz
    rows_hz = _frequencies(usual_hz if frequencies_hz is None else frequencies_hz)
    rows = bank.weights_at(rows_hz, aim) if weights is None else np.asarray(weights, complex)
    if rows.shape != (needed := (len(rows_hz), bank.channels)):
        raise RtbeamError(f"weights must be (frequencies, channels), {needed}, not {rows.shape}.")
    chart = patterns.pattern_chart(Survey(bank), aim, rows_hz, rows)
    chart = replace(chart, title=f"Look {aim}" if title is None else title)
    if ax is None:
        return figure_of([chart], colorbar=colorbar)
    draw(chart, ax, colorbar=colorbar)
    figure = ax.figure.figure
    assert isinstance(figure, Figure)
    return figure


def plot_cuts(
    bank: Bank, look: LookLike | None = None, *, frequencies_hz: ArrayLike | None = None
) -> Figure:
    """Plot polar cuts through a look, and unless the array is a line, the sky, flat and in 3-D."""
    survey, aim = Survey(bank), _look(bank, look)
    chosen_hz = None if frequencies_hz is None else _frequencies(frequencies_hz)
    sky = patterns.sky_charts(survey, aim)
    return figure_of([*patterns.polar_charts(survey, aim, chosen_hz), *sky], f"Look {aim}")


def plot_measures(
    bank: Bank, look: LookLike | None = None, *, against: str = "frequency"
) -> Figure:
    """Plot width, sidelobe level, white-noise gain and directivity, beside delay-and-sum.

    against: "frequency", at the look; or "look", over the looks in line with it.
    """
    survey, aim = Survey(bank), _look(bank, look)
    if against == "look":
        return figure_of(trends.sweep_charts(survey, achieved_by(bank), aim))
    if against != "frequency":
        raise RtbeamError(f"against must be 'frequency' or 'look', not {against!r}.")
    return figure_of(trends.frequency_charts(survey, achieved_by(bank), [aim])[0], f"Look {aim}")


def plot_misses(bank: Bank) -> Figure:
    """Plot which limit, if any, kept each subband and look from its spec."""
    return figure_of([trends.miss_chart(bank, achieved_by(bank))])


def plot_realised(bank: Bank, look: LookLike | None = None, *, taps: int | None = None) -> Figure:
    """Plot what the engine's filters realise, beside what was designed."""
    from rtbeam.report.realised import engine_for, realised_charts

    aim = _look(bank, look)
    beamformer = engine_for(bank, [aim], taps)
    (charts,) = realised_charts(Survey(bank), achieved_by(bank), beamformer, [aim])
    return figure_of(charts, f"Look {aim}, {beamformer.taps} taps")


def plot_tolerance(
    bank: Bank, look: LookLike | None = None, *, errors: ArrayErrors | None = None
) -> Figure:
    """Plot the peak sidelobe under random gain, phase, position and coupling errors."""
    survey, aim = Survey(bank), _look(bank, look)
    trials = Trials(survey, errors or errors_of(bank))
    return figure_of(tolerance_charts(survey, trials, aim), f"Look {aim}")


def _look(bank: Bank, look: LookLike | None) -> Look:
    return opening_look(bank) if look is None else bank.look_grid.check(look)


def _frequencies(frequencies_hz: ArrayLike) -> Reals:
    checked = np.atleast_1d(np.asarray(frequencies_hz, dtype=float))
    if checked.ndim != 1 or not checked.size or not np.isfinite(checked).all():
        raise RtbeamError("frequencies_hz must be a list of one or more true frequencies.")
    return checked
