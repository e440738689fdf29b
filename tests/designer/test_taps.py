"""Designs for a number of taps: the joint problem, the bank that records it, and the engine."""

from dataclasses import replace

import cvxpy as cp
import h5py
import numpy as np
import pytest

import rtbeam
from designer.filters.brief import Brief
from designer.filters.joint import filter_problem
from designer.filters.newton import solve_filters
from designer.filters.statement import stated
from rtbeam import Beamformer, Calibration, RtbeamError
from rtbeam.bank.goals import Limit
from tests.designer.specs import audio, example, line, quietly, steps
from tests.support import decibels, error_db
from tools.sweep.audit import rejections
from tools.sweep.witness import engine_weights, read_beam

SPEC = example("two-octave", looks={"azimuth_deg": steps(20, 26, 2)})
SPEC["beam"]["taps"] = 73
FREQUENCIES_HZ = np.linspace(800, 3200, 49)


@pytest.fixture(scope="module")
def short():
    return quietly(SPEC, strict=True)


@pytest.mark.filterwarnings("ignore:.*too many subexpressions")
@pytest.mark.parametrize("center_hz", [None, 1800], ids=["real", "complex"])
def test_newtons_method_finds_cvxpys_optimum(center_hz):
    spec = audio({"positions_m": [[0, y] for y in (0, 0.05, 0.12, 0.16, 0.23)]}, 1000, 2600, 10)
    spec["band"] |= {"sample_rate_hz": 6000, "center_hz": center_hz}
    draft = quietly(spec | {"beam": {"half_power_deg": 45, "sidelobe_db": -12}})
    start = Beamformer(replace(draft, filters=None), [10], 9).filters(0)
    brief = Brief(draft, None, 0.0, draft.achieved.met[:, 0])
    problem, _ = filter_problem(brief, (1000, 2600), start)
    change, loss = stated(problem)
    optimum = cp.Problem(cp.Minimize(loss)).solve(solver=cp.CLARABEL)
    change.value = np.zeros(change.shape)
    assert loss.value > 3 * optimum
    change.value = solve_filters(problem, settled=1e-4, negligible=0)
    assert loss.value == pytest.approx(optimum, rel=0.01)


def test_short_filters_hold_between_looks_where_a_plain_fit_does_not(short):
    plain = quietly(SPEC | {"beam": SPEC["beam"] | {"taps": 1025}})

    def worst_db(bank, taps):
        (weights,) = engine_weights(Beamformer(bank, [23.1], taps), FREQUENCIES_HZ)
        rows = zip(FREQUENCIES_HZ, weights, strict=True)
        return max(read_beam(bank, *row, (23.1, 0)).sidelobe_db for row in rows)

    assert Beamformer(short, [23.1]).taps == 73
    assert worst_db(short, None) <= -24
    assert worst_db(replace(plain, filters=None), 73) > -23


@pytest.mark.parametrize(
    ("name", "taps", "azimuths_deg"),
    [
        ("paper-radio", 21, [20, 22]),
        ("superdirective", 32, [0, 5]),
        ("phase-mode-ring", 65, [0, 5]),
        ("tapered-line", 33, [40, 45]),
        ("minimax-sonar", 40, [10, 11]),
        ("null-sector", 25, [0, 5]),
    ],
)
def test_every_method_takes_a_budget_and_never_amplifies_outside_the_band(name, taps, azimuths_deg):
    spec = example(name, looks={"azimuth_deg": azimuths_deg})
    spec["beam"]["taps"] = taps
    bank = quietly(spec, strict=True)
    assert list(rejections(bank, draws=1)) == []
    beamformer = Beamformer(bank, [np.mean(azimuths_deg)])
    assert beamformer.taps == taps
    frequencies_hz = np.linspace(*bank.band.sampled_hz, 801)
    norms = np.linalg.norm(engine_weights(beamformer, frequencies_hz)[0], axis=1)
    inside = (bank.band.low_hz <= frequencies_hz) & (frequencies_hz <= bank.band.high_hz)
    assert decibels(norms[~inside].max() / norms[inside].max()) < 1


def test_a_small_array_keeps_its_directivity_in_65_taps():
    spec = example("respeaker-4mic", looks={"azimuth_deg": 20})
    long, short = (quietly(spec | {"beam": spec["beam"] | {"taps": taps}}) for taps in (1025, 65))
    assert short.achieved.met.all()
    assert short.achieved.directivity_db.mean() > long.achieved.directivity_db.mean() - 0.1


def test_too_few_taps_are_blamed_as_such():
    bank = quietly(SPEC | {"looks": {"azimuth_deg": 26}, "beam": SPEC["beam"] | {"taps": 7}})
    assert (bank.achieved.limit == Limit.FILTERS).all()
    assert "filters of 7 taps" in bank.notes[0]


@pytest.mark.parametrize("taps", [0, -1, 8194, 64.5, "many"])
def test_an_impossible_budget_is_refused(taps):
    with pytest.raises(RtbeamError, match=r"\[beam\] taps"):
        quietly(audio(line(), 2000, 3000, taps=taps))


def test_with_no_budget_smooth_weights_keep_the_engines_own_length_and_accuracy():
    bank = quietly(example("paper-radio", looks={"azimuth_deg": [20, 22]}))
    recorded, own = (Beamformer(each, [21]) for each in (bank, replace(bank, filters=None)))
    assert bank.taps == recorded.taps == own.taps
    assert recorded.error_db < -60
    np.testing.assert_array_equal(recorded.filters(0), own.filters(0))


def test_with_no_budget_rough_weights_do_not_cost_a_long_delay():
    bank = quietly(audio(line(), 200, 3000, subbands=None, half_power_deg=25, sidelobe_db=-20))
    assert bank.taps == 513
    assert list(rejections(bank, draws=1)) == []


def test_the_file_holds_the_filters_that_the_engine_runs(short, tmp_path):
    short.save(tmp_path / "bank.h5")
    with h5py.File(tmp_path / "bank.h5") as file:
        assert (file.attrs["format_version"], file.attrs["taps"]) == (2, 73)
        stored = file["filters"][1]
    beamformer = Beamformer(rtbeam.load_bank(tmp_path / "bank.h5"), [22, 23])
    np.testing.assert_allclose(beamformer.filters(0), stored, atol=1e-7)
    np.testing.assert_array_equal(beamformer.filters(1), Beamformer(short, [23]).filters(0))
    realised = engine_weights(beamformer, short.frequencies_hz)[0]
    assert error_db(realised, short.weights[:, 1]) < -45


@pytest.mark.parametrize("how", ["replace", "in place", "saved"])
def test_replaced_weights_are_the_ones_that_run(short, how, tmp_path):
    steering = short.array.response(short.frequencies_hz, short.looks_deg) / short.channels
    bank = replace(short, weights=short.weights.copy() if how == "in place" else steering)
    if how == "in place":
        assert bank.taps == 73
        bank.weights[:] = steering
    if how == "saved":
        bank.save(tmp_path / "mine.h5")
        bank = rtbeam.load_bank(tmp_path / "mine.h5")
    assert bank.taps is None
    (weights,) = engine_weights(Beamformer(bank, [23]), FREQUENCIES_HZ)
    assert error_db(weights, short.array.response(FREQUENCIES_HZ, (23, 0)) / short.channels) < -60


def test_longer_filters_only_delay_the_same_beam(short):
    own, longer = (engine_weights(Beamformer(short, [24], n), FREQUENCIES_HZ) for n in (None, 200))
    assert error_db(longer, own) < -100


def test_a_calibration_lengthens_them_by_its_delays_and_is_divided_out(short):
    random = np.random.default_rng(3)
    gain_db, phase_deg, delay_s = random.uniform(-1, 1, (3, 15)) * [[2], [10], [0.002]]
    calibration = Calibration(gain_db, phase_deg, delay_s)
    beamformer = Beamformer(short, [23], calibration=calibration)
    assert 100 < beamformer.taps <= 73 + 2 * 32
    heard = engine_weights(beamformer, FREQUENCIES_HZ) * calibration.response(FREQUENCIES_HZ).conj()
    assert error_db(heard, engine_weights(Beamformer(short, [23]), FREQUENCIES_HZ)) < -45


def test_a_masked_channel_is_silent_and_the_look_keeps_its_gain(short):
    beamformer = Beamformer(short, [23], masked=[7])
    assert not beamformer.filters(0)[:, 7].any()
    assert np.abs(decibels(beamformer.pattern(0, FREQUENCIES_HZ, (23, 0)))).max() < 0.1
