"""The beam that comes out of the running engine, between subbands and between looks."""

import numpy as np
import pytest

import designer
import rtbeam
from tests.designer.specs import example, front_cut, quietly, steps
from tests.support import decibels
from tools.sweep.witness import engine_weights, pattern, toward


def realised(bank, looks_deg, count):
    """Frequencies from the first subband's centre to the last's, and the engine's weights."""
    frequencies_hz = np.linspace(bank.frequencies_hz[0], bank.frequencies_hz[-1], count)
    return frequencies_hz, engine_weights(rtbeam.Beamformer(bank, looks_deg), frequencies_hz)


def cuts(bank, look_deg, frequencies_hz, weights, step_deg):
    rows = zip(frequencies_hz, weights, strict=True)
    return np.array([front_cut(bank, *row, look_deg, step_deg) for row in rows]).T


@pytest.fixture(scope="module")
def paper():
    return designer.design(example("paper-radio"), strict=True)


@pytest.mark.parametrize(
    ("look_deg", "table_db"),
    [(-20, -12.2), (20, -12.2), (30, -10.2), (40, -7.2), (1, None), (-33, None), (39, None)],
)
def test_the_papers_example(paper, look_deg, table_db):
    frequencies_hz, (weights,) = realised(paper, [look_deg], 24)
    gain_db, _, width_deg, sidelobe_db = cuts(paper, look_deg, frequencies_hz, weights, 0.01)
    assert np.abs(width_deg - 14.5).max() <= 0.03
    assert np.abs(gain_db).max() <= 0.05
    if table_db is None:
        own = designer.design(example("paper-radio", looks={"azimuth_deg": look_deg}))
        optimum_db = np.interp(frequencies_hz, own.frequencies_hz, own.achieved.sidelobe_db[:, 0])
        assert (sidelobe_db - optimum_db).max() <= 1.2
    else:
        assert sidelobe_db.max() == pytest.approx(table_db, abs=0.6)


@pytest.mark.parametrize("subbands", [None, 32])
def test_two_octaves_on_real_samples(subbands):
    spec = example("two-octave", looks={"azimuth_deg": steps(0, 30, 2)})
    spec["band"] |= {"subbands": subbands}
    bank = quietly(spec, strict=True)
    looks_deg = [0, 1, 7, 13, 22.5, 29, 30]
    frequencies_hz, beams = realised(bank, looks_deg, 63)
    for look_deg, weights in zip(looks_deg, beams, strict=True):
        gain_db, width_deg, _, sidelobe_db = cuts(bank, look_deg, frequencies_hz, weights, 0.1)
        assert np.abs(width_deg - 25).max() <= 0.3
        assert np.abs(gain_db).max() <= 0.05
        assert sidelobe_db.max() <= -25 + 2
        assert -decibels(np.linalg.norm(weights, axis=1).max()) >= 6


def test_minimax_keeps_its_width_and_its_null():
    bank = designer.design(example("minimax-sonar", looks={"azimuth_deg": steps(10, 14, 1)}))
    frequencies_hz, (weights,) = realised(bank, [12.5], 30)
    gain_db, _, width_deg, sidelobe_db = cuts(bank, 12.5, frequencies_hz, weights, 0.02)
    assert np.abs(width_deg - 16).max() <= 0.1
    assert np.abs(gain_db).max() <= 0.05
    assert sidelobe_db.max() <= bank.achieved.sidelobe_db.max() + 1
    rows = zip(frequencies_hz, weights, strict=True)
    assert decibels(max(pattern(bank, *row, toward(75)) for row in rows)) < -50
