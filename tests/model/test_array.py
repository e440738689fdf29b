"""The conventions, checked against geometry worked by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam import ArrayModel, RtbeamError
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import as_look, directions_of, separation_deg, unit_vectors


def test_layouts_lie_where_the_manual_says():
    np.testing.assert_allclose(layouts.ula(3, 2), [[0, -2, 0], [0, 0, 0], [0, 2, 0]])
    ring = [[2, 0, 0], [0, 2, 0], [-2, 0, 0], [0, -2, 0]]
    np.testing.assert_allclose(layouts.uca(4, 2), ring, atol=1e-12)
    grid = [[0, -1, -2], [0, 1, -2], [0, -1, 2], [0, 1, 2]]
    np.testing.assert_allclose(layouts.ura(2, 2, 4, 2), grid)
    np.testing.assert_allclose(directions_of(layouts.arc(2, 1))[:, 0], [-45, 45])


def test_the_element_nearer_the_source_leads_in_phase():
    quarter_wave = ArrayModel(0.25 * np.eye(3), 343.0)
    heard = quarter_wave.response(343.0, [(0, 0), (90, 0), (0, 90), (180, 0)])
    expected = [[1j, 1, 1], [1, 1j, 1], [1, 1, 1j], [-1j, 1, 1]]
    np.testing.assert_allclose(heard, expected, atol=1e-12)


def test_a_focused_array_hears_a_spherical_wave():
    pair = ArrayModel([[0, 3, 0], [1, 0, 0]], 1.0, focus_m=4.0)
    # From (4, 0, 0) the elements are 5 m and 3 m away.
    expected = [4 / 5 * np.exp(-0.2j * np.pi), 4 / 3 * np.exp(0.2j * np.pi)]
    np.testing.assert_allclose(pair.response(0.1, (0, 0)), expected)


def test_a_reflector_doubles_a_quarter_wave_monopole_and_hides_the_back():
    monopole = ArrayModel([[0.25, 0, 0]], 1.0, reflector_normal=np.array([1.0, 0, 0]))
    gains = np.abs(monopole.response(1.0, [(0, 0), (90, 0), (170, 0)]))
    np.testing.assert_allclose(gains.ravel(), [2, 0, 0], atol=1e-12)


@given(st.floats(-720, 720), st.floats(-90, 90))
def test_directions_survive_the_trip_through_vectors(azimuth_deg, elevation_deg):
    direction = (azimuth_deg, elevation_deg)
    assert separation_deg(directions_of(unit_vectors(direction)), direction) < 1e-9


@pytest.mark.parametrize("look", [(-20, 5), "-20,5", " −20°, 5° ", np.array([-20.0, 5])])
def test_a_look_may_be_written_several_ways(look):
    assert as_look(look) == (-20, 5)


@pytest.mark.parametrize("look", ["north", "1,2,3", (), float("nan"), None, (0, 91), {}, 10**400])
def test_what_is_not_a_direction_is_refused(look):
    with pytest.raises(RtbeamError, match=r"not a direction|between -90"):
        as_look(look)


@pytest.mark.parametrize(
    ("values", "phrase"),
    [
        ((16_000, 300, 9000), "center_hz"),
        ((250e6, 0, 100e6, 1.3e9), "true frequencies"),
        ((16_000, 500, 400), "low_hz < high_hz"),
        ((0, 1, 2), "positive"),
    ],
)
def test_a_band_that_cannot_be_sampled_is_refused(values, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        Band(*values)
