"""Charts of where the elements are, with their channel numbers and the angle conventions."""

from functools import partial
from typing import Any

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.types import Reals
from rtbeam.report.charts import BLUE, GREEN, GREY, ORANGE, Chart, Curve, Side

_REACH = 1.45  # Of the guides' radius: how far a view extends, to leave room for their labels.
# Shares of a view's width at its smallest, on a phone: a letter's box, and an element's dot.
_LETTER, _LINE, _DOT = 0.026, 0.05, 0.016
_SIDES: dict[Side, tuple[int, int]] = {
    "above": (0, 1),
    "below": (0, -1),
    "left": (-1, 0),
    "right": (1, 0),
}


def emblem(array: ArrayModel) -> Reals:
    """Return the (elements, 3) positions within a unit sphere, to draw in a pattern's middle."""
    return array.positions_m / (np.linalg.norm(array.positions_m, axis=1).max() or 1.0)


def geometry_charts(bank: Bank) -> list[Chart]:
    """Return the view from above, and a level one too if the elements differ in height.

    As on the dashboard, azimuth 0° is up or ahead, and azimuth grows to the left.
    """
    array = bank.array
    reach_m = 1.3 * array.radius_m or 1.0
    above = [
        *_compass(reach_m, "azimuth 0°", "90°"),
        _looks(bank, reach_m),
        *_reflector(array, reach_m),
    ]
    charts = [_view("From above", array, (1, 0), reach_m, above)]
    extents_m = np.ptp(array.positions_m, axis=0)
    if extents_m[2] > 0.01 * extents_m.max():
        across = int(extents_m[1] >= extents_m[0])
        title = f"From behind, looking toward azimuth {'0' if across else '−90'}°"
        reach_m = array.radius_m
        compass = _compass(reach_m, "elevation 90°", f"{90 * across}°")
        charts.append(_view(title, array, (across, 2), reach_m, compass[:2]))
    return charts


def _view(
    title: str, array: ArrayModel, axes: tuple[int, int], reach_m: float, guides: list[Curve]
) -> Chart:
    """The first of the axes runs to the left, and the second runs up."""
    places_m, edge_m = array.positions_m[:, axes], _REACH * reach_m
    if array.facing is not None:
        tips_m = places_m + 0.12 * reach_m * array.facing[:, axes]
        strokes = np.stack([places_m, tips_m, np.full_like(tips_m, np.nan)], axis=1)
        guides = [*guides, _curve("facing", strokes.reshape(-1, 2), colour=ORANGE)]
    labels, sides = _labels(places_m * [-1, 1] / (2 * edge_m))
    elements = _curve("channels", places_m, colour=BLUE, style="points", labels=labels, sides=sides)
    x_title, y_title = (f"{'xyz'[axis]} (m)" for axis in axes)
    limits = (edge_m, -edge_m), (-1.15 * reach_m, edge_m)
    return Chart(title, x_title, y_title, (*guides, elements), None, "map", *limits)


def _labels(places: Reals) -> tuple[tuple[str, ...], tuple[Side, ...]]:
    """Number each channel whose label covers no dot and no other label. The ends go first.

    places: in shares of the view's width. Channels that hide behind one another share a label.
    """
    spots: dict[tuple[int, ...], list[int]] = {}
    for channel, spot in enumerate((500 * places).round().astype(int).tolist()):
        spots.setdefault(tuple(spot), []).append(channel)
    stacks = list(spots.values())
    labels = [""] * len(places)
    sides: list[Side] = ["above"] * len(places)
    # The boxes that are taken: each dot, and the arrow that runs to the left.
    middles = np.vstack([places[[stack[0] for stack in stacks]], [-0.25, 0]])
    halves = np.vstack([np.full((len(stacks), 2), _DOT), [0.25, 0]])
    for first, *rest in [stacks[0], *stacks[1:][-1:], *stacks[1:-1]]:
        text = ", ".join(map(str, [first, *rest[:1]])) + (", …" if rest[1:] else "")
        half = np.array([len(text) * _LETTER, _LINE]) / 2
        for side in sorted(_SIDES, key=lambda side: -round(places[first] @ _SIDES[side], 6)):
            middle = places[first] + _SIDES[side] * (half + 1.01 * _DOT)
            if (np.abs(middles - middle) >= halves + half).any(axis=1).all():
                labels[first], sides[first] = text, side
                # A gap beside a label keeps two numbers from reading as one.
                spaced = half + np.array([_LETTER / 2, 0])
                middles, halves = np.vstack([middles, middle]), np.vstack([halves, spaced])
                break
    return tuple(labels), tuple(sides)


def _compass(reach_m: float, upward: str, leftward: str) -> list[Curve]:
    """Return two arrows along the axes, and one that turns from the first toward the second."""
    arrow = partial(_curve, "", colour=GREY, style="arrow")
    left, up = 1.2 * reach_m * np.array([[[0, 0], [1, 0]], [[0, 0], [0, 1]]])
    turn = 1.15 * reach_m * _round(np.linspace(20, 70, 26))
    return [arrow(up, labels=("", upward)), arrow(left, labels=("", leftward)), arrow(turn)]


def _looks(bank: Bank, reach_m: float) -> Curve:
    axis = bank.look_grid.azimuth
    first_deg, last_deg = (0, 360) if axis.is_closed else axis.nodes_deg[[0, -1]]
    rim = reach_m * _round(np.linspace(first_deg, last_deg, 121))
    outline = rim if axis.is_closed else np.vstack([[0, 0], rim, [0, 0]])
    return _curve("looks", outline, colour=GREEN, style="dashed")


def _reflector(array: ArrayModel, reach_m: float) -> list[Curve]:
    if (normal := array.reflector_normal) is None or abs(normal[2]) > 0.99:
        return []
    along = np.array([normal[0], -normal[1]]) / np.hypot(*normal[:2])
    return [_curve("reflector", reach_m * np.stack([along, -along]), colour=ORANGE)]


def _round(azimuths_deg: Reals) -> Reals:
    return unit_vectors(direction_grid(azimuths_deg))[:, [1, 0]]


def _curve(name: str, points: Reals, **style: Any) -> Curve:
    return Curve(name, points[:, 0], points[:, 1], **style)
