"""Pictures of where the power comes from."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from rtbeam.atomic import replacing
from rtbeam.doa.bearings import Bearings
from rtbeam.doa.doubts import format_speed
from rtbeam.errors import RtbeamError
from rtbeam.model.compass import Compass
from rtbeam.model.directions import wrap_deg
from rtbeam.model.types import Reals

_SUFFIXES = (".png", ".svg", ".pdf")
# Colours span no more than this, so that weak sources still show.
_RANGE_DB = 25.0
# More than a picture has columns of pixels.
_MOST_MOMENTS = 2048
_MARK = "#e4572e"


def check_picture_path(path: Path) -> None:
    if path.suffix.lower() not in _SUFFIXES:
        raise RtbeamError(f"Cannot draw {path}. End its name with {', '.join(_SUFFIXES)}.")


def draw_map(found: Bearings, path: Path) -> None:
    """Draw the map along whichever angles were searched, and mark the sources on it."""
    figure, axes = _blank(f"{len(found.sources)} found by {found.method}")
    power = found.map
    across = _AngleAxis(power.azimuths_deg, found.heading_deg)
    marks_deg = across.place([source.azimuth_deg for source in found.sources])
    elevations_deg = np.array([source.elevation_deg for source in found.sources])
    if power.speeds_m_s is not None:
        _draw_slowness(figure, axes, found)
    elif min(power.power_db.shape) > 1:
        power_db = power.power_db[:, across.order]
        _shade(figure, axes, across.angles_deg, power.elevations_deg, power_db)
        _ring(axes, marks_deg, elevations_deg)
        across.label(axes.xaxis)
        axes.set(ylabel="Elevation (°)")
    elif len(power.elevations_deg) > 1:
        _draw_cut(axes, power.elevations_deg, power.power_db[:, 0], elevations_deg)
        axes.set(xlabel="Elevation (°)")
    else:
        _draw_cut(axes, across.angles_deg, power.power_db[0, across.order], marks_deg)
        across.label(axes.xaxis)
    _save(figure, path)


class _AngleAxis:
    """A map's azimuths as an axis: as they are, or as rising bearings if there is a heading.

    order: of the map's columns along it.
    """

    def __init__(self, azimuths_deg: Reals, heading_deg: float | None) -> None:
        self._compass = compass = Compass.chosen(False, heading_deg)
        angles_deg = compass.bearings_deg(azimuths_deg) if compass else azimuths_deg
        if compass and np.ptp(_edges(azimuths_deg)) > 359.9:  # A whole circle opens at north.
            angles_deg = angles_deg % 360
        self.order = np.argsort(angles_deg, kind="stable")
        self.angles_deg = angles_deg[self.order]

    def place(self, azimuths_deg: Iterable[float]) -> Reals:
        if self._compass is None:
            return np.array(list(azimuths_deg))
        middle_deg = self.angles_deg.mean()
        bearings_deg = np.array(list(map(self._compass.bearing_deg, azimuths_deg)))
        return middle_deg + wrap_deg(bearings_deg - middle_deg)

    def label(self, axis: Axis) -> None:
        axis.set_label_text("Bearing (° from north)" if self._compass else "Azimuth (°)")
        if self._compass:
            axis.set_major_locator(MaxNLocator(steps=[1, 1.5, 3, 4.5, 9, 10]))
            axis.set_major_formatter(lambda angle_deg, _: f"{angle_deg % 360:g}")


class BearingTimeRecord:
    """Azimuth against time. A long run is thinned evenly, so that memory stays bounded."""

    def __init__(self) -> None:
        self._moments: list[tuple[float, Reals, list[float]]] = []
        self._azimuths_deg: Reals = np.empty(0)
        self._heading_deg: float | None = None
        self._seen, self._stride = 0, 1

    def add(self, found: Bearings) -> None:
        if self._seen % self._stride == 0:
            # Each centre of a retuned input has a grid of its own, so all are put on the first.
            if not self._moments:
                self._azimuths_deg, self._heading_deg = found.map.azimuths_deg, found.heading_deg
            row_db = found.map.power_db.max(axis=0)
            row_db = np.interp(self._azimuths_deg, found.map.azimuths_deg, row_db)
            azimuths_deg = [source.azimuth_deg for source in found.sources]
            self._moments.append((found.time_s, row_db, azimuths_deg))
        self._seen += 1
        if len(self._moments) > _MOST_MOMENTS:
            self._moments, self._stride = self._moments[::2], 2 * self._stride

    def draw(self, path: Path) -> None:
        figure, axes = _blank("Bearings over time")
        times_s, rows_db, _ = zip(*sorted(self._moments, key=lambda each: each[0]), strict=True)
        angle = _AngleAxis(self._azimuths_deg, self._heading_deg)
        _shade(
            figure, axes, np.array(times_s), angle.angles_deg, np.transpose(rows_db)[angle.order]
        )
        marks = [(time_s, each) for time_s, _, found in self._moments for each in found]
        across, upward = np.reshape(marks, (-1, 2)).T
        axes.scatter(across, angle.place(upward), s=8, color=_MARK)
        axes.set(xlabel="Time (s)")
        angle.label(axes.yaxis)
        _save(figure, path)


def _draw_cut(axes: Axes, angles_deg: Reals, power_db: Reals, marks_deg: Reals) -> None:
    axes.plot(angles_deg, power_db)
    for angle_deg in marks_deg:
        axes.axvline(angle_deg, color=_MARK, linestyle="--", linewidth=1)
    axes.set(ylabel="dB from the peak")
    axes.margins(x=0)
    axes.grid(alpha=0.3)


def _draw_slowness(figure: Figure, axes: Axes, found: Bearings) -> None:
    """Draw the plane of slowness, each wave toward its source, with circles of equal speed."""
    power = found.map
    assert power.speeds_m_s is not None
    radii_s_km = 1000 / power.speeds_m_s
    compass = Compass.chosen(False, found.heading_deg)
    # With a compass the plane is turned to have north up, as the usual heading has it.
    turn_deg = Compass().azimuth_deg(compass.heading_deg) if compass else 0.0
    # Cells are given by their edges, since a ring of centres has no order to infer those from.
    turns = np.exp(1j * np.radians(_edges(power.azimuths_deg) + turn_deg))
    corners = np.outer(np.maximum(_edges(radii_s_km), 0), turns)
    _shade(figure, axes, corners.real, corners.imag, power.power_db)
    for radius_s_km in np.linspace(radii_s_km.max(), radii_s_km.min(), 4, endpoint=False):
        axes.add_patch(Circle((0, 0), radius_s_km, fill=False, color="white", lw=0.5, alpha=0.6))
        label = format_speed(1000 / radius_s_km)
        axes.text(0, -radius_s_km, label, color="white", size=7, ha="center", va="bottom")
    for source in found.sources:
        assert source.speed_m_s is not None
        place = 1000 / source.speed_m_s * np.exp(1j * np.radians(source.azimuth_deg + turn_deg))
        angle_deg = source.bearing_deg if compass else source.azimuth_deg
        _ring(axes, place.real, place.imag)
        axes.annotate(
            f"{angle_deg:.1f}°, {format_speed(source.speed_m_s)}",
            (place.real, place.imag),
            (10, 10),
            textcoords="offset points",
            size=8,
            bbox={"facecolor": "white", "edgecolor": _MARK, "pad": 2},
        )
    figure.set_size_inches(7, 6)
    right, up = ("east", "north") if compass else ("along x", "along y")
    axes.set(xlabel=f"Slowness {right} (s/km)", ylabel=f"Slowness {up} (s/km)", aspect="equal")


def _edges(centres: Reals) -> Reals:
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _ring(axes: Axes, across: Reals, upward: Reals) -> None:
    axes.scatter(across, upward, s=160, facecolors="none", edgecolors=_MARK, linewidths=1.5)


def _blank(title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    return figure, figure.add_subplot(title=title)


def _shade(figure: Figure, axes: Axes, across: Reals, upward: Reals, power_db: Reals) -> None:
    lowest_db = min(max(float(power_db.min()), -_RANGE_DB), -0.1)
    mesh = axes.pcolormesh(across, upward, power_db, vmin=lowest_db, vmax=0, rasterized=True)
    figure.colorbar(mesh, label="dB from the peak")


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=130)
