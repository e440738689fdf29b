"""The dense solver against CVXPY and Clarabel, and what happens when a solver fails."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from designer.constraints.goal import BeamwidthGoal
from designer.constraints.mainlobe import Mainlobe
from designer.socp.cells import CellBatch
from designer.socp.dense import solve_dense
from designer.socp.exchange import solve_by_exchange
from designer.socp.nearest import nearest_weights
from designer.socp.program import Status
from designer.socp.statement import solve_with_cvxpy
from rtbeam import ArrayModel
from rtbeam.bank.goals import Limit
from rtbeam.model.aperture import Aperture
from rtbeam.model.nulls import Null
from rtbeam.model.suppression import Sector
from tests.designer.specs import assert_unit_gain_and_wng, audio, line, quietly


def program_for(positions_m, look_deg, goal, min_wng_db=0.0, nulls=()):
    """Wavelengths of 1.25 m and 1 m."""
    aperture = Aperture(ArrayModel(positions_m - positions_m.mean(axis=0), 1.0), 1.0)
    cells = CellBatch(aperture, np.array([0.8, 1.0]), np.array([look_deg, 0.0]), nulls, min_wng_db)
    return replace(Mainlobe(cells, goal).program(), regularisation=1 if goal.sidelobe_db else 1e-3)


def cost(program, weights):
    """The objective, worked out from the weights alone, after checking every constraint."""

    def heard(rows):
        return np.vecdot(weights[:, None], rows.vectors)

    norms, upper_bounds = np.linalg.norm(weights, axis=1), program.upper_bounds
    exact = program.gain_and_nulls.joined(program.equalities)
    np.testing.assert_allclose(heard(exact), exact.values, atol=1e-6)
    assert (norms <= program.max_norm + 1e-5).all()
    assert (heard(program.lower_bounds).real >= program.lower_bounds.values - 1e-5).all()
    assert (np.linalg.norm(heard(program.fit) - program.fit.values, axis=1) <= 1 + 1e-4).all()
    excess = np.abs(heard(upper_bounds) - upper_bounds.centres) - upper_bounds.fixed
    gives = upper_bounds.scaled > 0.05
    assert (excess[upper_bounds.scaled == 0] <= 1e-5).all()
    peaks = np.max(excess * gives / np.maximum(upper_bounds.scaled, 0.05), axis=1, initial=0)
    return peaks + program.regularisation * norms


def assert_agrees_with_cvxpy(program, monkeypatch):
    expected = solve_with_cvxpy(program)
    with monkeypatch.context() as patch:
        patch.delattr("designer.socp.statement.solve_with_cvxpy")
        actual = solve_dense(program)
    np.testing.assert_array_equal(actual.status, expected.status)
    if (solved := actual.status == Status.SOLVED).any():
        ours, theirs = (
            cost(program.of_cells(solved), s.weights[solved]) for s in (actual, expected)
        )
        np.testing.assert_allclose(ours, theirs, rtol=1e-3, atol=2e-5)
    return actual.status


@settings(max_examples=16)
@given(
    elements=st.integers(6, 13),
    jitter_m=st.sampled_from([0.0, 0.1]),
    look_deg=st.integers(-40, 40),
    width_deg=st.integers(8, 35),
    is_half_power=st.booleans(),
    level_db=st.sampled_from([None, -15.0, -25.0]),
    min_wng_db=st.sampled_from([-10.0, 0.0, 6.0]),
    nulls=st.sampled_from([(), (Null(70.0),)]),
)
def test_any_line(
    elements, jitter_m, look_deg, width_deg, is_half_power, level_db, min_wng_db, nulls
):
    along_m = 0.5 * np.arange(elements) + np.random.default_rng(elements).uniform(
        0, jitter_m, elements
    )
    goal = BeamwidthGoal("half_power_deg", width_deg, level_db)
    if not is_half_power:
        goal = BeamwidthGoal("null_to_null_deg", 2.3 * width_deg, level_db)
    program = program_for(np.outer(along_m, [0, 1, 0]), look_deg, goal, min_wng_db, nulls)
    assert (program.opposites is None) == (jitter_m > 0)
    assert_agrees_with_cvxpy(program, pytest.MonkeyPatch())


@pytest.mark.parametrize(("width_deg", "status"), [(60, Status.SOLVED), (15, Status.INFEASIBLE)])
def test_a_cloud(width_deg, status, monkeypatch):
    positions_m = np.random.default_rng(3).uniform(-0.4, 0.4, (12, 3))
    program = program_for(positions_m, 30, BeamwidthGoal("half_power_deg", width_deg, -6)).of_cells(
        [1]
    )
    assert assert_agrees_with_cvxpy(program, monkeypatch) == status


def test_the_nearest_beam_to_a_solvable_program_all_but_solves_it():
    positions_m = np.outer(0.5 * np.arange(12), [0, 1, 0])
    program = program_for(positions_m, 10, BeamwidthGoal("half_power_deg", 18, -25))
    np.testing.assert_allclose(nearest_weights(program, 0), solve_dense(program).weights, atol=0.01)


SPEC = audio(line(), 2000, 3000, 10, subbands=2, half_power_deg=20, sidelobe_db=-25)


def test_the_spec_can_ask_for_cvxpy():
    by_cvxpy = quietly(SPEC | {"beam": SPEC["beam"] | {"solver": "cvxpy"}})
    assert 0 < np.abs(by_cvxpy.weights - quietly(SPEC).weights).max() < 1e-4


def test_clarabel_takes_over_from_a_failed_dense_solver(monkeypatch):
    expected = quietly(SPEC).weights
    monkeypatch.setattr("designer.socp.interior._MOST_STEPS", 2)
    np.testing.assert_allclose(quietly(SPEC, strict=True).weights, expected, atol=1e-4)


def test_when_both_solvers_fail_the_bank_says_so_and_is_finite(monkeypatch):
    def fail(*_, **__):
        raise cp.SolverError

    monkeypatch.setattr("designer.socp.interior._MOST_STEPS", 1)
    monkeypatch.setattr(cp.Problem, "solve", fail)
    bank = quietly(SPEC | {"beam": {"half_power_deg": 13, "sidelobe_db": -40}})
    assert (bank.achieved.limit == Limit.SOLVER).all()
    assert "solver failed" in bank.notes[0]
    assert_unit_gain_and_wng(bank, 0)


@pytest.mark.parametrize(
    "goal", [(50, -10), (50, None), (15, -30)], ids=["robust", "lowest", "none"]
)
def test_the_exchange_method_ends_where_the_whole_program_does(goal):
    positions_m = np.random.default_rng(2).uniform(-0.9, 0.9, (40, 3))
    program = program_for(positions_m, 10, BeamwidthGoal("half_power_deg", *goal)).of_cells([1])
    assert program.upper_bounds.vectors.size > 125_000
    (ours, status), (whole, expected) = solve_by_exchange(program), solve_dense(program)
    assert status == expected == (Status.INFEASIBLE if goal[0] == 15 else Status.SOLVED)
    if status == Status.SOLVED:
        peaks = program.upper_bounds.least_peak(ours), program.upper_bounds.least_peak(whole)
        assert peaks[0] == pytest.approx(peaks[1], rel=0.005, abs=1e-3)
        assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(whole), rel=0.02)
        assert program.upper_bounds.excess(ours, peaks[0]).max() < 0.003


def test_both_solvers_leave_the_same_room_for_errors_and_sectors():
    positions_m = np.outer(np.arange(12) * 0.45 + 0.02 * np.arange(12) ** 1.5, [0, 1, 0])
    aperture = Aperture(ArrayModel(positions_m - positions_m.mean(axis=0), 1.0), 1.0)
    cells = CellBatch(aperture, np.array([0.9]), np.array([5.0, 0.0]), min_wng_db=0.0)
    cells = replace(cells, sectors=(Sector(50, 60, 0, 0, -45),), mismatch=0.06)
    program = Mainlobe(cells, BeamwidthGoal("half_power_deg", 18, -22)).program()
    (dense, status), (oracle, expected) = solve_dense(program), solve_with_cvxpy(program)
    assert status == expected == Status.SOLVED
    np.testing.assert_allclose(dense, oracle, atol=1e-3)
    assert cells.measure(cells.unscaled(dense)).sidelobe_db < -24
