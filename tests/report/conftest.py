import warnings

import pytest

import designer
from tests.web.browsing import browser, visit

__all__ = ["browser", "visit"]


def _design(array, looks, beam):
    band = {"sample_rate_hz": 16_000, "low_hz": 1000, "high_hz": 3000, "subbands": 5}
    spec = {"array": array | {"medium": "air"}, "band": band, "looks": looks, "beam": beam}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return designer.design(spec)


@pytest.fixture(scope="session")
def chebyshev():
    """At the top of the band and the ends of its looks, a grating lobe breaks its spec."""
    array = {"kind": "ula", "elements": 12, "spacing_m": 0.08}
    looks = {"azimuth_deg": {"start": -40, "stop": 40, "step": 10}}
    return _design(
        array, looks, {"method": "delay-and-sum", "taper": "chebyshev", "sidelobe_db": -30}
    )


@pytest.fixture(scope="session")
def ring():
    array = {"kind": "uca", "elements": 10, "radius_m": 0.08}
    looks = {"azimuth_deg": {"start": 0, "stop": 300, "step": 60}}
    return _design(array, looks, {"method": "delay-and-sum"})


@pytest.fixture(scope="session")
def planar():
    array = {"kind": "ura", "rows": 4, "columns": 5, "spacing_m": 0.05}
    looks = {"azimuth_deg": [-20, 0, 20], "elevation_deg": [0, 20]}
    return _design(array, looks, {"method": "delay-and-sum"})
