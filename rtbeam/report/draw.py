"""Draw charts with matplotlib's objects alone, so that no global state is read or changed."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from rtbeam.model.directions import unit_vectors, wrap_deg
from rtbeam.model.types import Reals
from rtbeam.report.charts import GREY, Chart, Curve, Surface

_PANEL_INCHES = (5.2, 4.2)
_LINES = {"solid": "-", "dashed": "--", "dotted": ":", "points": "", "emblem": "", "arrow": "-"}
_PROJECTIONS = {"polar": "polar", "balloon": "3d"}
_SIDES = {
    "above": ((0, 3), "center", "bottom"),
    "below": ((0, -4), "center", "top"),
    "left": ((-5, 0), "right", "center"),
    "right": ((5, 0), "left", "center"),
}


class NotebookFigure(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def figure_of(charts: Sequence[Chart], heading: str = "", *, colorbar: bool = True) -> Figure:
    """Lay charts out two abreast."""
    columns, rows = min(len(charts), 2), (len(charts) + 1) // 2
    size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows + 0.3)
    figure = NotebookFigure(figsize=size, layout="constrained")
    for number, chart in enumerate(charts, 1):
        axes = figure.add_subplot(rows, columns, number, projection=_PROJECTIONS.get(chart.shape))
        draw(chart, axes, colorbar=colorbar)
    if heading:
        figure.suptitle(heading)
    return figure


def draw(chart: Chart, axes: Axes, *, colorbar: bool = True) -> None:
    is_polar = chart.shape == "polar"
    axes.set_title(chart.title, fontsize="medium")
    if chart.surface and chart.shape == "balloon":
        _draw_balloon(chart.surface, axes)
        return
    if chart.surface:
        _draw_surface(chart.surface, axes, colorbar)
    else:
        axes.grid(alpha=0.3)
    for curve in chart.curves:
        _draw_curve(curve, axes, is_polar)
    if chart.x_limits:
        axes.set_xlim(chart.x_limits)
    if chart.y_limits:
        axes.set_ylim(chart.y_limits)
    if isinstance(axes, PolarAxes):
        axes.set_theta_offset(np.radians(chart.zero_deg))
        ticks_deg = np.arange(0, 360, 30)
        axes.set_xticks(np.radians(ticks_deg), [f"{-wrap_deg(-tick):zg}°" for tick in ticks_deg])
        axes.yaxis.set_major_formatter(f"{{x:g}} {chart.y_title}")
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], prune="lower"))
        axes.tick_params(axis="y", labelsize="x-small")
    else:
        axes.set(xlabel=chart.x_title, ylabel=chart.y_title)
        axes.ticklabel_format(useOffset=False)
    if chart.shape == "map":
        axes.set_aspect("equal")
    if any(curve.name for curve in chart.curves):
        below = (0.5, -0.08 if is_polar else -0.16)
        axes.legend(
            loc="upper center", bbox_to_anchor=below, ncols=3, fontsize="small", frameon=False
        )


def _draw_surface(surface: Surface, axes: Axes, colorbar: bool) -> None:
    colours = ListedColormap([colour for _, colour in surface.classes]) if surface.classes else None
    mesh = axes.pcolormesh(
        _edges(surface.x),
        _edges(surface.y),
        surface.values,
        cmap=colours or "viridis",
        vmin=surface.limits[0],
        vmax=surface.limits[1],
        rasterized=True,
    )
    if colorbar:
        bar = axes.figure.colorbar(mesh, ax=axes, label=surface.name)
        if surface.classes:
            bar.set_ticks(range(len(surface.classes)), labels=[name for name, _ in surface.classes])


def _draw_balloon(surface: Surface, axes: Any) -> None:
    lowest, highest = surface.limits
    radii = np.clip((np.nan_to_num(surface.values, nan=lowest) - lowest) / (highest - lowest), 0, 1)
    points = radii[..., None] * unit_vectors(np.stack(np.meshgrid(surface.x, surface.y), axis=-1))
    colours = colormaps["viridis"](radii)
    axes.plot_surface(
        *points.transpose(2, 0, 1), facecolors=colours, rstride=1, cstride=1, rasterized=True
    )
    for tip, name in zip(1.15 * np.eye(3), ("azimuth 0°", "90°", "up"), strict=True):
        axes.plot(*np.outer(tip, [0, 1]), color=GREY, linewidth=1)
        axes.text(*tip, name, fontsize="x-small")
    axes.set(xlim=(-1, 1), ylim=(-1, 1), zlim=(-1, 1))
    axes.set_box_aspect((1, 1, 1), zoom=1.5)
    axes.view_init(elev=25, azim=-60)
    axes.set_axis_off()


def _edges(centres: Reals) -> Reals:
    """Matplotlib would give a lone row or column no size at all."""
    if len(centres) == 1:
        return centres + np.array([-0.005, 0.005]) * (abs(centres[0]) or 1)
    between = (centres[1:] + centres[:-1]) / 2
    return np.hstack([2 * centres[0] - between[0], between, 2 * centres[-1] - between[-1]])


def _draw_curve(curve: Curve, axes: Axes, is_polar: bool) -> None:
    x, y = np.radians(curve.x) if is_polar else curve.x, curve.y
    axes.plot(
        x,
        y,
        color=curve.colour,
        label=curve.name or None,
        linestyle=_LINES[curve.style],
        linewidth=1.4,
        marker="o" if curve.style in ("points", "emblem") or len(x) == 1 else "",
        markersize=2 if curve.style == "emblem" else 4,
    )
    if curve.style == "arrow":
        head = {"arrowstyle": "-|>", "color": curve.colour, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (x[-1], y[-1]), (x[-2], y[-2]), arrowprops=head)
    sides = curve.sides or ("above",) * len(x)
    for label, side, *point in zip(curve.labels, sides, x, y, strict=False):
        offset, across, upward = _SIDES[side]
        axes.annotate(
            label,
            (point[0], point[1]),
            offset,
            textcoords="offset points",
            ha=across,
            va=upward,
            fontsize="x-small",
        )
