"""From places on the Earth to a flat map of an array."""

import numpy as np

from rtbeam.model.directions import unit_vectors
from rtbeam.model.types import Reals

# WGS 84.
_EQUATOR_RADIUS_M, _FLATTENING = 6_378_137.0, 1 / 298.257223563


def east_north_up_m(places: Reals) -> Reals:
    """Map (n, 3) latitudes and longitudes in degrees, and elevations in metres.

    East and north are on the plane that touches the Earth at the places' middle, which is found
    from vectors so that the 180° meridian is no edge. Up is the elevation: waves follow the ground.
    """
    normals = unit_vectors(places[:, [1, 0]])
    squashed = (1 - _FLATTENING) ** 2
    radii_m = _EQUATOR_RADIUS_M / np.sqrt(1 - (1 - squashed) * normals[:, 2:] ** 2)
    points_m = radii_m * normals * [1, 1, squashed]
    x, y, z = normals.mean(axis=0)
    longitude_deg, latitude_deg = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    axes = unit_vectors([(longitude_deg + 90, 0), (longitude_deg, latitude_deg + 90)])
    return np.column_stack([(points_m - points_m.mean(axis=0)) @ axes.T, places[:, 2]])
