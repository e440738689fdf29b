"""The designer against one plain CVXPY problem per cell, and at ten times the usual size.

Times are CPU seconds on one core, through `designer.design`, so they include measuring and
reviewing the bank. Looks are on one side of broadside only, so that none mirrors another.

    python -m tools.benchmark.designer [--scale]
"""

import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeVar

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

import designer
from rtbeam import Bank, RtbeamWarning
from rtbeam.model.directions import direction_grid
from tools.benchmark.rows import Row, at_least, at_most

SPACING_M = 0.1153048
WIDTH_DEG, FLOOR_DB = 14.5, 3.0

T = TypeVar("T")


def paper_spec(step_deg: float = 2.0, jitter_m: float = 0.0) -> dict[str, Any]:
    """Zhang, Wang and Fan's example. Jitter moves the elements along the line, off symmetry."""
    along_m = SPACING_M * np.arange(16) + np.random.default_rng(0).uniform(-1, 1, 16) * jitter_m
    return {
        "array": {"positions_m": [[0, y, 0] for y in along_m.tolist()], "medium": "vacuum"},
        "band": {
            "sample_rate_hz": 250e6,
            "center_hz": 1.3e9,
            "low_hz": 1.2e9,
            "high_hz": 1.4e9,
            "subbands": 20,
        },
        "looks": {"azimuth_deg": {"start": 0, "stop": 40, "step": step_deg}},
        "beam": {"null_to_null_deg": WIDTH_DEG, "min_white_noise_gain_db": FLOOR_DB},
    }


def plain_sidelobe_db(bank: Bank, frequency_hz: float, look_deg: float) -> float:
    """Solve one cell the plain way: complex variables, Clarabel, sidelobes every 0.5°."""

    def steering(azimuths_deg: Any) -> Any:
        return bank.array.response(frequency_hz, direction_grid(azimuths_deg))

    everywhere_deg = np.arange(-90, 90.1, 0.5)
    offsets = np.linspace(-1, 1, 31)
    conjugate = cp.Variable(bank.channels, complex=True)
    sidelobes = steering(everywhere_deg[np.abs(everywhere_deg - look_deg) >= WIDTH_DEG / 2])
    mainlobe = steering(look_deg + offsets * WIDTH_DEG / 2)
    problem = cp.Problem(
        cp.Minimize(cp.max(cp.abs(sidelobes @ conjugate))),
        [
            mainlobe[[0, 15, 30]] @ conjugate == np.array([0, 1, 0]),
            cp.norm(mainlobe @ conjugate - np.sinc(offsets)) <= np.sqrt(0.5),
            cp.norm(conjugate) <= 10 ** (-FLOOR_DB / 20),
        ],
    )
    return float(20 * np.log10(problem.solve(solver=cp.CLARABEL)))


def rows(repeats: int = 5) -> Iterator[Row]:
    """The paper's example, and the same with its elements moved off symmetry."""
    speedup, detail, excess_db = _compare(0.0, repeats)
    yield at_least("Designer against plain CVXPY, the paper's example", speedup, 10, detail)
    yield at_most("Its sidelobes above CVXPY's optimum", excess_db, 0.2, " dB")
    speedup, detail, excess_db = _compare(0.01, repeats)
    yield Row("Likewise, an asymmetric line", f"{speedup:.2f}× ({detail})")
    yield at_most("Its sidelobes above CVXPY's optimum", excess_db, 0.2, " dB")


def scale_rows() -> Iterator[Row]:
    """The time a cell at the usual size, at ten times the cells, and on 256 elements."""
    planar = {
        "array": {"kind": "ura", "elements": [16, 16], "spacing_m": SPACING_M, "medium": "vacuum"},
        "band": paper_spec()["band"] | {"subbands": 4},
        "looks": {"azimuth_deg": [10, 12], "elevation_deg": 5},
        "beam": {"half_power_deg": 10, "sidelobe_db": -25},
    }
    _design(paper_spec(step_deg=40))
    for what, spec in (
        ("Designer, the paper's example", paper_spec()),
        ("Designer, ten times the cells", paper_spec(40 / 209)),
        ("Designer, a 16 × 16 grid", planar),
    ):
        seconds, bank = _best_time(partial(_design, spec), 1)
        assert bank.achieved is not None
        met = bank.achieved.met
        cells = f"{met.size:,} cells in {seconds:.1f} s, {met.sum():,} met"
        yield Row(what, f"{1e3 * seconds / met.size:.1f} ms a cell ({cells})")


def _compare(jitter_m: float, repeats: int) -> tuple[float, str, float]:
    seconds, bank = _best_time(lambda: _design(paper_spec(jitter_m=jitter_m)), repeats)
    assert bank.achieved is not None
    cells = [(row, column) for row in (0, 6, 13, 19) for column in (0, 5, 10, 15, 20)]
    plain_seconds, plain_db = _best_time(
        lambda: [
            plain_sidelobe_db(bank, bank.frequencies_hz[row], bank.looks_deg[column, 0])
            for row, column in cells
        ],
        repeats,
    )
    ours_db = bank.achieved.sidelobe_db[tuple(np.transpose(cells))]
    ours_ms, plain_ms = 1e3 * seconds / bank.achieved.met.size, 1e3 * plain_seconds / len(cells)
    detail = f"{ours_ms:.3g} against {plain_ms:.3g} ms a cell"
    return plain_ms / ours_ms, detail, float(np.max(ours_db - plain_db))


def _design(spec: dict[str, Any]) -> Bank:
    with warnings.catch_warnings(action="ignore", category=RtbeamWarning):
        return designer.design(spec)


def _best_time(work: Callable[[], T], repeats: int) -> tuple[float, T]:
    times_s = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start_s = time.process_time()
            result = work()
            times_s.append(time.process_time() - start_s)
    return min(times_s), result


if __name__ == "__main__":
    print(*(scale_rows() if "--scale" in sys.argv else rows()), sep="\n")
