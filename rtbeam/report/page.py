"""The report: one HTML file that holds its data, its scripts and its styles."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from rtbeam.atomic import check_writable, replacing
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Achieved
from rtbeam.model.directions import Look, LookLike
from rtbeam.progress import progress
from rtbeam.report import selection, summary, trends
from rtbeam.report.bundle import ASSETS, plotly_licence, plotly_script
from rtbeam.report.charts import Chart
from rtbeam.report.cuts import Survey, opening_look
from rtbeam.report.geometry import geometry_charts
from rtbeam.report.pack import deflated, pack
from rtbeam.report.patterns import look_charts
from rtbeam.report.realised import engine_for, realised_charts
from rtbeam.report.tolerance import DRAWS, ArrayErrors, Trials, errors_of, tolerance_charts
from rtbeam.wording import option

log = logging.getLogger(__name__)

Section = dict[str, Any]


def write_report(
    bank: Bank,
    path: str | os.PathLike[str],
    *,
    looks: Iterable[LookLike] = (),
    taps: int | None = None,
    errors: ArrayErrors | None = None,
    title: str = "Weight bank",
) -> None:
    """Write a page that needs no network, and in which the reader picks the look.

    looks: more looks to study in full, on the bank's grid or between; the page opens at the first.
    taps: the length of the filters to judge; by default, the engine's own choice.
    errors: the sizes of the random errors to try.
    """
    check_writable(Path(path))
    asked = list(dict.fromkeys(bank.look_grid.check(look) for look in looks))
    survey, achieved = Survey(bank), summary.achieved_by(bank)
    azimuths_deg, elevations_deg = selection.shown_angles_deg(survey)
    on_grid = selection.looks_of(azimuths_deg, elevations_deg)
    shown = [*on_grid, *asked]
    studied = list(dict.fromkeys([*asked, *selection.studied_looks(survey)]))
    beamformer, trials = engine_for(bank, studied, taps), Trials(survey, errors or errors_of(bank))
    log.info("Plotting %d looks, and studying %d in full.", len(shown), len(studied))

    done, total = 0, len(shown) + 3 * len(studied)

    def counted(views: Iterable[list[Chart]]) -> Iterator[list[Chart]]:
        nonlocal done
        for view in views:
            yield view
            done += 1

    def by_look(views: Iterable[list[Chart]], views_looks: list[Look]) -> Section:
        return _section(counted(views), selection.nearest(shown, views_looks), views_looks)

    with progress("Plotting", lambda: done / total):
        sections = {
            "misses": _section([[trends.miss_chart(bank, achieved)]]),
            "geometry": _section([geometry_charts(bank)]),
            "pattern": by_look((look_charts(survey, look) for look in shown), shown),
            "frequency": by_look(trends.frequency_charts(survey, achieved, studied), studied),
            "sweep": _sweeps(survey, achieved, shown, studied),
            "engine": by_look(realised_charts(survey, achieved, beamformer, studied), studied),
            "errors": by_look(
                (tolerance_charts(survey, trials, look) for look in studied), studied
            ),
        }
    data = {
        "azimuths": azimuths_deg.tolist(),
        "elevations": elevations_deg.tolist(),
        "looks": [str(look) for look in shown],
        "opening": len(on_grid) if asked else shown.index(opening_look(bank)),
        "sections": sections,
    }
    page = _template().render(
        title=title,
        bank=bank,
        summary=summary,
        achieved=achieved,
        beamformer=beamformer,
        trials=trials,
        draws=DRAWS,
        asked=list(enumerate(asked, len(on_grid))),
        shown=len(on_grid),
        looks_option=option("looks"),
        data=data,
        plotly=deflated(plotly_script().read_bytes()),
        licence=plotly_licence(),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="replace")


def _section(
    views: Iterable[list[Chart]], picks: Sequence[int] = (), looks: Sequence[Look] = ()
) -> Section:
    """`picks` gives a view for each look that can be picked; `looks` names each view's own."""
    packed = [pack(charts) for charts in views]
    return {"views": packed, "picks": picks, "looks": [str(look) for look in looks]}


def _sweeps(survey: Survey, achieved: Achieved, shown: list[Look], studied: list[Look]) -> Section:
    """Sweep the azimuths at each designed elevation that was studied."""
    bank, opening = survey.bank, opening_look(survey.bank)
    nodes_deg = bank.look_grid.elevation.nodes_deg
    rows_deg = np.intersect1d(nodes_deg, [look.elevation_deg for look in studied])
    if trends.sweeps_elevation(bank):
        rows_deg = rows_deg[:1]
    rows = selection.looks_of(np.array(opening[:1]), rows_deg)
    picks = [int(np.abs(rows_deg - look.elevation_deg).argmin()) for look in shown]
    return _section((trends.sweep_charts(survey, achieved, row) for row in rows), picks)


def _template() -> jinja2.Template:
    loader = jinja2.FileSystemLoader(ASSETS)
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return pages.get_template("report.html")
