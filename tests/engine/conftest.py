import numpy as np
import pytest

from rtbeam import ArrayModel
from rtbeam.model import layouts
from rtbeam.model.band import Band
from tests.support import plain_bank


@pytest.fixture(scope="session")
def ring_bank():
    """Nine microphones: one more than a vector's width, so that every kernel branch runs."""
    array = ArrayModel(layouts.uca(9, 0.08), 343.0)
    return plain_bank(array, Band(16_000, 800, 5000), np.arange(0, 360, 5), [0, 10, 20])


@pytest.fixture(scope="session")
def radio_bank():
    array = ArrayModel(layouts.ula(16, 0.1153048), 299_792_458.0)
    return plain_bank(array, Band(250e6, 1.2e9, 1.4e9, 1.3e9), np.arange(-40, 41, 2))


@pytest.fixture(scope="session", params=["ring_bank", "radio_bank"])
def bank(request):
    return request.getfixturevalue(request.param)
