"""The dashboard's map: all that the array hears, on one scale."""

import numpy as np
import pytest
from scipy.signal import chirp

from rtbeam import ArrayModel
from rtbeam.doa.bearings import panorama_of
from rtbeam.doa.finder import DirectionFinder
from rtbeam.doa.panorama import field_of_view
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import separation_deg
from rtbeam.simulator.scene import Emitter, Scene
from tests.scenes import talker
from tests.support import plain_bank

BAND = Band(16_000, 1000, 3200)
LINE, RING = layouts.ula(12, 0.05), layouts.uca(10, 0.1)
PLANE = layouts.ura(4, 4, 0.05, 0.05)
NARROW = [-20, 0, 20]


def bank_of(positions_m, azimuths_deg, elevations_deg=0):
    return plain_bank(ArrayModel(positions_m, 343.0), BAND, azimuths_deg, elevations_deg)


def found_in(bank, *emitters):
    samples = Scene(bank.array, bank.band, emitters, -60).render(0, 8000)
    return DirectionFinder(bank, quick=True).find(samples)


@pytest.mark.parametrize(
    ("bank", "field"),
    [
        ((LINE, NARROW), "azimuth -90° to 90°, elevation 0°"),
        ((LINE[:, [1, 0, 2]], [60, 90]), "azimuth 0° to 180°, elevation 0°"),
        ((LINE[:, [0, 2, 1]], [0], NARROW), "azimuth 0°, elevation -90° to 90°"),
        ((RING, NARROW, [0, 20]), "azimuth all round, elevation 0° to 90°"),
        ((PLANE, NARROW, NARROW), "azimuth -90° to 90°, elevation -90° to 90°"),
        ((30 * PLANE, NARROW, NARROW), "azimuth -20° to 20°, elevation -20° to 20°"),
    ],
    ids=["line", "line along x", "upright line", "ring", "plane", "too large"],
)
def test_the_field_of_view_is_all_but_the_mirror_image(bank, field):
    assert str(field_of_view(bank_of(*bank))) == field


@pytest.mark.parametrize("signal", ["noise", talker(2)], ids=["steady", "talker"])
@pytest.mark.parametrize(
    ("bank", "look"),
    [
        ((LINE, NARROW), (65, 0)),
        ((LINE[:, [0, 2, 1]], [0], NARROW), (0, -50)),
        ((RING, NARROW), (160, 0)),
        ((PLANE, NARROW, [-10, 10]), (-45, 40)),
    ],
    ids=["line", "upright line", "ring", "plane"],
)
def test_it_peaks_at_a_source_beyond_the_looks_and_the_public_map_keeps_to_them(bank, look, signal):
    found = found_in(bank_of(*bank), Emitter(look, -20, signal))
    drawn = panorama_of(found).map
    rows, columns = np.nonzero(drawn.power_db == 0)
    peak = drawn.azimuths_deg[columns].mean(), drawn.elevations_deg[rows].mean()
    assert separation_deg(peak, look) < 5  # The spacing of a plane's grid.
    assert np.abs([*found.map.azimuths_deg, *found.map.elevations_deg]).max() == 20


def test_levels_compare_across_windows_and_noise_alone_has_no_panorama():
    bank = bank_of(LINE, NARROW)
    loud, soft = (panorama_of(found_in(bank, Emitter(10, level))) for level in (-15, -35))
    assert loud.level_db - soft.level_db == pytest.approx(20, abs=0.3)
    assert panorama_of(found_in(bank)) is None


def test_a_whistle_shows_as_strongly_as_a_hiss_of_its_power():
    whistle = 2**0.5 * chirp(np.arange(8000) / 16_000, 1850, 0.5, 2150)
    found = found_in(bank_of(LINE, NARROW), Emitter(-15, -20, whistle), Emitter(50, -20))
    drawn = panorama_of(found).map
    levels_db = np.interp([-15, 15, 50], drawn.azimuths_deg, drawn.power_db[0])
    assert min(levels_db[[0, 2]]) > -4
    assert levels_db[1] < -20
