import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam import RtbeamError
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.looks import LookGrid


@pytest.mark.parametrize(
    ("azimuths_deg", "inside", "outside"),
    [
        (range(-40, 41, 2), [-40, 40, 320, 400, 0.3], [40.01, -41, 180]),
        (range(0, 356, 5), [357.5, -0.001, 360, 642], []),
        (range(0, 361, 5), [357.5, 0], []),
        (range(0, 360, 7), [358.5], []),
        (np.arange(0, 360, 0.1), [359.95], []),
        (range(150, 211, 10), [180, -170, -150], [0, 149, -149]),
        ([350, 0, 10], [-5, 355, 10], [11, 180]),
        ([-90, 90], [0, 45], [180]),
        (range(-90, 91, 5), [-90, 90], [91, 180]),
        ([30], [30, 390], [30.1]),
    ],
)
def test_what_a_grid_covers(azimuths_deg, inside, outside):
    grid = LookGrid(direction_grid(list(azimuths_deg)))
    assert [grid.check(azimuth).azimuth_deg for azimuth in inside] == inside
    for azimuth in outside:
        with pytest.raises(RtbeamError, match="outside the bank, which covers azimuth"):
            grid.check(azimuth)


def test_a_bare_azimuth_takes_the_only_elevation():
    grid = LookGrid(direction_grid([0, 10], [20]))
    assert grid.check(5) == (5, 20)
    with pytest.raises(RtbeamError, match="elevation 20°"):
        grid.check((5, 0))


@given(st.floats(-400, 400), st.floats(-10, 30))
def test_a_smooth_function_is_interpolated_across_the_seam(azimuth_deg, elevation_deg):
    def smooth(looks_deg):
        azimuth, elevation = np.radians(looks_deg).T
        return np.exp(3j * azimuth) * np.cos(2 * elevation)

    looks_deg = np.random.default_rng(0).permutation(
        direction_grid(range(0, 360, 5), range(-10, 31, 5))
    )
    look = Look(azimuth_deg, elevation_deg)
    indices, shares = LookGrid(looks_deg).stencil(look)
    # A cubic's error is under 3/128 of the fourth difference, (15° in radians)⁴.
    assert abs(shares @ smooth(looks_deg[indices]) - smooth(look)) < 2e-4


def test_uneven_looks_are_not_overshot():
    _, shares = LookGrid(direction_grid([0, 1, 2, 90])).stencil(Look(40))
    assert (shares >= 0).all()
