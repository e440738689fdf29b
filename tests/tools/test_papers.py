"""The papers' examples, against their published numbers or independently reproduced ones."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from designer.maths.sparc import sparc_mpd
from tools.papers import constant_beamwidth, line, ring, semicircle, sparc

SCRIPT = Path(__file__).parents[2] / "tools" / "reproduce_papers.py"


@cache
def _figures(paper):
    return paper.figures()


def ours(paper, start):
    (figure,) = (figure for name, figure in _figures(paper).items() if name.startswith(start))
    return figure.ours


class TestRing:
    def test_davies_rows_match_the_published_table(self):
        norms = [0.43, 0.99, 6935.23, 0.96, 0.68, 16.38, 1.02, 1.02, 6.28, 0.73, 403.12, 0.72]
        errors = np.array([31682, 19395, 616799, 2581, 732, 1145, 86, 25, 17, 2, 10, 0])
        assert ours(ring, "Davies rows 1-12, squared norm") == approx(norms, abs=0.01)
        assert np.all(np.abs(ours(ring, "Davies rows 1-12, error") - errors) <= 1 + errors / 1000)

    @pytest.mark.parametrize(("row", "norm", "error"), [(6, 4.095, 0.5), (11, 7.485, 0.7)])
    def test_robust_rows_are_optimal(self, row, norm, error):
        assert ours(ring, f"Row {row} at") == (approx(norm, rel=0.01), approx(error, abs=0.002))

    @pytest.mark.parametrize(("order", "epsilon", "norm"), [(6, 0.402, 5.86), (1, 0.704, 6.96)])
    def test_the_published_norms_belong_to_other_epsilons(self, order, epsilon, norm):
        tighter, looser = (ring.robust(order, epsilon + step) for step in (-0.002, 0.002))
        assert np.vdot(looser, looser).real < norm < np.vdot(tighter, tighter).real

    @pytest.mark.parametrize(
        ("name", "norm", "ideal_db", "median_db", "ninetieth_db"),
        [
            ("Davies", 11.34, -27.2, -4.1, -0.5),
            ("Robust", 0.255, -14.1, -12.5, -11.1),
            ("Optimal (‖w‖² ≤ 0.25)", 0.25, -18.8, -14.7, -13.1),
            ("Optimal (‖w‖² ≤ 11.34)", 7.26, -31.6, -5.9, -2.8),
        ],
    )
    def test_beams_under_perturbation(self, name, norm, ideal_db, median_db, ninetieth_db):
        assert ours(ring, f"{name} beam, squared norm") == approx(norm, rel=0.02)
        assert ours(ring, f"{name} beam, sidelobes") == (
            approx(ideal_db, abs=0.2),
            approx(median_db, abs=0.7),
            approx(ninetieth_db, abs=1.0),
        )

    @pytest.mark.parametrize("bound", [0.25, 11.34])
    def test_the_designer_gives_up_that_optimum_to_stay_quiet_overhead(self, bound):
        assert ours(ring, f"Optimal (‖w‖² ≤ {bound}) beam, loudest") > 2
        assert ours(ring, f"Minimax (‖w‖² ≤ {bound}) beam, loudest") < 1


class TestLine:
    @pytest.mark.parametrize(
        ("name", "half_power", "null_to_null", "sidelobe_db"),
        [
            ("uniform", 0.0845, 0.1905, -13.20),
            ("raised-cosine, pedestal 0.31", 0.0984, 0.2393, -20.10),
            ("raised-cosine, pedestal 0.17", 0.1038, 0.2583, -22.04),
            ("raised-cosine, pedestal 0", 0.1130, 0.2857, -23.12),
            ("hamming", 0.1241, 0.3810, -41.78),
            ("Hamming over N − 1", 0.1281, 0.4329, -40.64),
            ("blackman", 0.1565, 0.5714, -58.00),
            ("blackman-harris", 0.1899, 0.8084, -91.10),
            ("chebyshev, 30 dB", 0.1049, 0.2803, -30.00),
            ("chebyshev, 40 dB", 0.1186, 0.3478, -40.00),
            ("taylor, 30 dB", 0.1072, 0.2870, -30.16),
        ],
    )
    def test_tapers(self, name, half_power, null_to_null, sidelobe_db):
        assert ours(line, f"{name}:") == (
            approx(half_power, abs=0.001),
            approx(null_to_null, abs=0.001),
            approx(sidelobe_db, abs=0.1),
        )

    @pytest.mark.parametrize(
        ("name", "sector_db", "sidelobe_db", "error", "gain_db"),
        [
            ("uniform, 21 elements, 3", -52.55, -12.85, 5.688e-3, -1.10),
            ("chebyshev, 21 elements, 4", -77.99, -31.44, 8.347e-5, -0.06),
            ("chebyshev, 21 elements, 8", -112.26, -8.75, 2.272e-2, -5.32),
            ("chebyshev, 41 elements, 4", -70.33, -34.31, 2.240e-5, -0.04),
            ("chebyshev, 41 elements, 8", -90.39, -29.95, 1.271e-4, -0.17),
        ],
    )
    def test_null_sectors(self, name, sector_db, sidelobe_db, error, gain_db):
        assert ours(line, name) == (
            approx(sector_db, abs=0.5),
            approx(sidelobe_db, abs=0.1),
            approx(1000 * error, rel=0.01),
            approx(gain_db, abs=0.02),
        )


class TestSparc:
    @pytest.mark.parametrize(
        "name", ["Cosecant, mainlobe first", "Flat top, literal rule", "Flat top, mainlobe first"]
    )
    def test_the_masks_are_met(self, name):
        steps, worst_db = ours(sparc, f"{name}, 0.5 dB")
        assert steps <= 20_000
        assert worst_db <= 0.5

    def test_an_impossible_tolerance_is_reported(self):
        steps, worst_db = ours(sparc, "Cosecant, mainlobe first, 0.1 dB")
        assert steps == "not met"
        assert worst_db > 0.17  # A linear program shows that no weights do better.

    def test_the_flat_top_holds_between_its_grid_points(self):
        assert ours(sparc, "Flat top between") <= 1.5

    def test_the_reported_deviation_is_that_of_the_weights(self):
        look, steering, levels, is_mainlobe = sparc.cosecant()
        shaped = sparc_mpd(look, steering, levels, is_mainlobe)
        above_db = 20 * np.log10(np.abs(steering @ shaped.weights.conj()) / levels)
        assert np.vdot(shaped.weights, look) == approx(1)
        assert shaped.deviation_db == approx(max(above_db.max(), -above_db[is_mainlobe].min()))


class TestSemicircle:
    @pytest.mark.parametrize(
        ("name", "mean_least_most_db"),
        [("Monopoles", (12.37, 11.67, 12.99)), ("Patches", (12.35, 11.99, 13.04))],
    )
    def test_directivity(self, name, mean_least_most_db):
        assert ours(semicircle, f"{name}, directivity") == approx(mean_least_most_db, abs=0.05)

    @pytest.mark.parametrize(
        ("name", "percent", "tolerance"),
        [
            ("Monopoles, method A, error in %", 4.46, 0.1),
            ("Monopoles, method B, error in %", 4.46, 0.1),
            ("Patches, method A, error in %", 19.3, 0.3),
            ("Patches, method B, error in %", 3.6, 0.3),
            ("Patches, method B, with the signal's phase 10° off", 49, 0.5),
            ("Monopoles, method B, rank", 8, 0),
        ],
    )
    def test_fits(self, name, percent, tolerance):
        assert ours(semicircle, name) == approx(percent, abs=tolerance)


class TestConstantBeamwidth:
    @pytest.mark.parametrize("look", [-20, 20, 30])
    def test_pinned_nulls_beat_the_published_spread_and_two_steps_do_not(self, look):
        assert ours(constant_beamwidth, f"Nulls pinned, look {look}") == approx(
            (14.5, 14.5), abs=0.01
        )
        assert ours(constant_beamwidth, f"Two steps, as printed, look {look}") == approx(
            (17.55, 17.55), abs=0.5
        )

    def test_sidelobes(self):
        assert ours(constant_beamwidth, "Nulls pinned: worst") == approx(
            [-12.2, -12.2, -10.2], abs=0.1
        )


def test_the_command_prints_published_beside_ours():
    command = [sys.executable, SCRIPT, "semicircle"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "| Patches, method A, error in % | 22 | 19.28 |" in printed
