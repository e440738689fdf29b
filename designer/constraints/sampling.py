"""The directions at which a design holds its sidelobes down."""

from typing import NamedTuple

import numpy as np

from rtbeam.model.aperture import Aperture, around, even_sphere
from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.types import Complexes, Reals

# Phase steps of the outermost element. A lobe then peaks 0.04 dB above the nearest point of a
# cut at most, and about 0.2 dB above the nearest point of a surface.
_CUT_PHASE, _SURFACE_PHASE = 0.16, 0.55
# A small array's superdirective pattern has finer lobes than its phases suggest.
_COARSEST_CUT_DEG, _COARSEST_SURFACE_DEG = 2.5, 7.0
_MOST_ON_CUT, _MOST_ON_SURFACE = 20_000, 30_000  # Each point is a constraint; these bound memory.
# A line is bounded at least this far past its ends, in sine, for the frequencies between subbands.
_LEAST_DRAG = 0.04
# A beam that is dragged x of the way to the next look has 1 − x of the mix, so it may stand
# 1 + _MIX_SLACK / (1 − x) times as high there. Past this x it hardly matters.
_MIX_SLACK, _FARTHEST_DRAG = 0.08, 0.85


class InvisibleRegion(NamedTuple):
    """Points past a line's ends: each is an end, heard at a multiple of the frequency.

    allowances: how many times the sidelobe level the pattern may reach at each.
    """

    ends: Reals
    stretches: Reals
    allowances: Reals

    def response(self, array: ArrayModel, frequencies_hz: Reals) -> Complexes:
        """Return the (frequencies, points, channels) steering vectors."""
        responses = [
            array.response_toward(stretch * frequencies_hz, end)
            for end, stretch in zip(self.ends, self.stretches, strict=True)
        ]
        shape = (len(responses), len(frequencies_hz), array.channels)
        return np.reshape(responses, shape).astype(complex).swapaxes(0, 1)


def past_the_ends(
    aperture: Aperture, highest_hz: float, look_deg: Reals, step: float
) -> InvisibleRegion:
    """Return the part of a line's invisible region that steering across `step` radians shows.

    The pattern often soars there, and the engine's delays drag it into view between looks.
    """
    axis, look = aperture.frame[0], unit_vectors(look_deg)
    drag = step * min(np.sqrt(max(1 - (look @ axis) ** 2, 0)) + step / 2, 1)
    reach = max(_FARTHEST_DRAG * drag, _LEAST_DRAG)
    count = int(np.ceil(reach / aperture.step(highest_hz, 3 * _CUT_PHASE, 90)))
    shares = np.arange(1, count + 1) / count
    ends = np.outer([-1, 1], axis)
    ends = ends[aperture.is_known(ends) & aperture.counts(ends)]
    allowances = 1 + _MIX_SLACK / (1 - _FARTHEST_DRAG * shares) * (drag > 0)
    stretches = np.tile(1 + reach * shares, len(ends))
    return InvisibleRegion(
        np.repeat(ends, count, axis=0), stretches, np.tile(allowances, len(ends))
    )


def sidelobe_grid(aperture: Aperture, highest_hz: float, look_deg: Reals) -> tuple[Reals, Reals]:
    """Return (points, 3) directions on the look's side, and the radians that each stands for.

    They are at every elevation, and closest together where those that count begin and end.
    The whole surface weighs as much as the azimuth cut through the look, which users see first.
    """
    pole = aperture.pole(unit_vectors(look_deg))
    step = max(aperture.step(highest_hz, _CUT_PHASE, _COARSEST_CUT_DEG), 2 * np.pi / _MOST_ON_CUT)
    if aperture.dimensions == 1:
        # A line's pattern varies with the sine of the angle from broadside.
        sines = np.linspace(-1, 1, 2 * int(np.ceil(1 / step)) + 1)
        parts = [(np.outer(np.sqrt(1 - sines**2), pole) + np.outer(sines, aperture.frame[0]), 2.0)]
    else:
        elevations_deg = {look_deg[1], *aperture.elevations_deg} - {-90, 90}
        parts = [
            (_level_circle(look_deg[0], elevation_deg, 1.5 * step), 2 * np.pi / len(elevations_deg))
            for elevation_deg in sorted(elevations_deg)
        ]
        parts.append((_surface(aperture, highest_hz, pole), 2 * np.pi))
    directions = np.concatenate([points for points, _ in parts])
    spans = np.concatenate([np.full(len(points), span / len(points)) for points, span in parts])
    wanted = aperture.is_beside(directions, pole)
    if (normal := aperture.array.reflector_normal) is not None:
        wanted &= directions @ normal > 0
    return directions[wanted], spans[wanted]


def _level_circle(azimuth_deg: float, elevation_deg: float, step: float) -> Reals:
    count = 2 * int(np.ceil(np.pi * np.cos(np.radians(elevation_deg)) / step))
    return unit_vectors(direction_grid(azimuth_deg + np.arange(count) * 360 / count, elevation_deg))


def _surface(aperture: Aperture, highest_hz: float, pole: Reals) -> Reals:
    step = aperture.step(highest_hz, _SURFACE_PHASE, _COARSEST_SURFACE_DEG)
    if aperture.dimensions == 3:
        return even_sphere(min(int(4 * np.pi / step**2), _MOST_ON_SURFACE))
    # A plane's pattern varies with the direction cosines, and more slowly along its shorter side.
    axes = aperture.frame[:2]
    phases = aperture.wavenumber(highest_hz) * np.abs(aperture.array.positions_m @ axes.T).max(
        axis=0
    )
    counts = np.maximum(phases / _SURFACE_PHASE, 1 / np.radians(_COARSEST_SURFACE_DEG))
    counts *= min(np.sqrt(_MOST_ON_SURFACE / (np.pi * counts.prod())), 1)
    columns, rows = np.meshgrid(*(np.arange(-count, count + 1) for count in np.ceil(counts)))
    cosines = np.column_stack([(columns + rows % 2 / 2).ravel(), rows.ravel()]) / np.ceil(counts)
    cosines = cosines[np.sum(cosines**2, axis=1) < 1]
    inside = cosines @ axes + np.outer(np.sqrt(1 - np.sum(cosines**2, axis=1)), pole)
    turns = np.linspace(0, 2 * np.pi, 4 * int(np.ceil(2 * counts.max())), endpoint=False)
    return np.concatenate([inside, around(pole, np.array(np.pi / 2), turns)])
