"""The numbers in the plots, against physics and against the running engine."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.special import diric

from rtbeam import ArrayModel, Beamformer, RtbeamError, report
from rtbeam.bank.goals import Limit
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.measured import MeasuredManifold
from rtbeam.report import patterns, selection, trends
from rtbeam.report.cuts import Survey, opening_look
from rtbeam.report.realised import engine_for, realised_charts
from rtbeam.report.tolerance import ArrayErrors, Trials
from tests.support import decibels, plain_bank
from tools.sweep.witness import engine_weights

AUDIO = Band(16_000, 1000, 3000)
NO_ERRORS = ArrayErrors(0, 0, 0, -np.inf)


def lines_of(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


@pytest.mark.parametrize(
    ("band", "speed_m_s", "unit_hz"),
    [(AUDIO, 343.0, 1e3), (Band(250e6, 1.2e9, 1.4e9, 1.3e9), 299_792_458.0, 1e9)],
)
def test_a_uniform_line_shows_the_dirichlet_kernel(band, speed_m_s, unit_hz):
    spacing_m = speed_m_s / band.high_hz / 2
    bank = plain_bank(ArrayModel(layouts.ula(9, spacing_m), speed_m_s), band, [0, 10, 20, 30])
    surface = patterns.look_charts(Survey(bank), Look(25))[0].surface
    sines = np.sin(np.radians(surface.x)) - np.sin(np.radians(25))
    phases = 2 * np.pi * spacing_m / speed_m_s * np.outer(surface.y * unit_hz, sines)
    assert surface.x[[0, -1]].tolist() == [-90, 90]
    np.testing.assert_allclose(10 ** (surface.values / 20), np.abs(diric(phases, 9)), atol=1e-5)


@pytest.mark.parametrize(
    ("positions_m", "look", "angle", "ends_deg"),
    [
        (layouts.ula(8, 0.05)[:, [1, 0, 2]], (60, 0), "azimuth", (0, 180)),
        (layouts.ula(8, 0.05)[:, [0, 2, 1]], (0, 20), "elevation", (-90, 90)),
        (layouts.uca(8, 0.1), (350, 0), "azimuth", (-180, 180)),
        (layouts.uca(8, 0.1), (-170, 0), "azimuth", (0, 360)),
        (layouts.uca(8, 0.1), (30, 90), "elevation", (0, 180)),
        (layouts.ura(4, 4, 0.05, 0.05), (20, -30), "azimuth", (-90, 90)),
    ],
)
def test_the_main_cut_crosses_the_whole_beam_once(positions_m, look, angle, ends_deg):
    survey = Survey(plain_bank(ArrayModel(positions_m, 343.0), AUDIO, look[:1], look[1]))
    cut = survey.main_cut(Look(*look))
    surface = patterns.look_charts(survey, Look(*look))[0].surface
    assert (cut.angle, cut.span[:2]) == (angle, ends_deg)
    assert surface.x[surface.values[-1].argmax()] == pytest.approx(cut.place(Look(*look)), abs=0.5)


def test_the_sky_and_both_polar_cuts_peak_at_the_look(planar):
    _, aperture, across, upward, _ = patterns.look_charts(Survey(planar), Look(-20, 20))
    row, column = np.unravel_index(aperture.surface.values.argmax(), aperture.surface.values.shape)
    assert (aperture.surface.x[column], aperture.surface.y[row]) == pytest.approx(
        (-20, 20), abs=1.5
    )
    for chart, look_deg in ((across, -20), (upward, 20)):
        *_, curve, _array = chart.curves
        front = np.abs(curve.x) <= 90
        assert curve.x[front][curve.y[front].argmax()] == pytest.approx(look_deg, abs=0.5)


def test_what_was_never_measured_is_left_blank(tmp_path):
    model = ArrayModel(layouts.uca(6, 0.05), 343.0)
    frequencies_hz, front_deg = np.linspace(800, 3200, 25), direction_grid(range(-90, 91, 5))
    table = MeasuredManifold(frequencies_hz, front_deg, model.response(frequencies_hz, front_deg))
    bank = plain_bank(replace(model, measured=table), AUDIO, [0, 20], subbands=3)
    surface = patterns.look_charts(Survey(bank), Look(0))[0].surface
    assert np.isfinite(surface.values[:, np.abs(surface.x) <= 90]).all()
    assert np.isnan(surface.values[:, np.abs(surface.x) > 100]).all()
    report.write_report(bank, tmp_path / "measured.html")
    assert "measured from 37 directions" in (tmp_path / "measured.html").read_text("utf-8")


@pytest.mark.parametrize("look", [0, 3.5])
def test_measures_stand_beside_delay_and_sum(chebyshev, look):
    _, sidelobe, gain, _ = map(lines_of, report.plot_measures(chebyshev, look).axes)
    np.testing.assert_allclose(sidelobe["this bank"][:, 1], -30, atol=0.1)
    np.testing.assert_allclose(sidelobe["delay-and-sum"][:, 1], -13.06, atol=0.05)
    np.testing.assert_allclose(sidelobe["asked"][:, 1], -30)
    np.testing.assert_allclose(gain["delay-and-sum"][:, 1], 10 * np.log10(12))


def test_a_lines_beam_widens_away_from_broadside(chebyshev):
    widths = lines_of(report.plot_measures(chebyshev, against="look").axes[0])["2.8 kHz"]
    broadside_deg = widths[4, 1]
    np.testing.assert_allclose(widths[:, 1], broadside_deg / np.cos(np.radians(widths[:, 0])), 0.01)


def test_each_miss_is_shown_at_its_own_look_and_subband(planar):
    limit = np.zeros_like(planar.achieved.limit)
    limit[1, planar.looks_deg.tolist().index([-20, 20])] = Limit.NOISE_FLOOR
    surface = trends.miss_chart(planar, replace(planar.achieved, limit=limit)).surface
    ((row, column),) = np.argwhere(surface.values)
    assert (surface.x[column], surface.y[row]) == (-20, 1.6)
    assert [name for name, _ in surface.classes] == ["met", "noise floor"]


def test_only_what_is_met_is_green_and_no_two_limits_share_a_colour(chebyshev):
    limit = np.resize(np.array(list(Limit), np.uint8), chebyshev.achieved.limit.shape)
    classes = trends.miss_chart(chebyshev, replace(chebyshev.achieved, limit=limit)).surface.classes
    assert len({colour for _, colour in classes}) == len(Limit)
    assert [name for name, colour in classes if np.argmax(to_rgb(colour)) == 1] == ["met"]


def test_from_above_azimuth_0_is_up_and_90_is_left(ring):
    above, cut = report.plot_geometry(ring).axes[0], report.plot_cuts(ring).axes[0]
    (array,) = (line for line in cut.lines if line.get_label() == "array")
    (channels,) = (line for line in above.lines if line.get_label() == "channels")
    for axes, line in ((above, channels), (cut, array)):
        axes.apply_aspect()
        right, up = axes.transData.transform(line.get_xydata()).T
        seen = (up - up.mean()) - 1j * (right - right.mean())
        np.testing.assert_allclose(
            seen / np.abs(seen), ring.positions_m @ [1, 1j, 0] / 0.08, atol=1e-6
        )


@pytest.mark.filterwarnings("ignore:Filters of")
def test_the_realised_pattern_is_the_running_engines(chebyshev):
    """Too few taps make it differ from the design, so that the two cannot be mistaken."""
    look, centres_hz = Look(30), chebyshev.frequencies_hz
    beamformer = engine_for(chebyshev, [look], 21)
    ((cut, *_),) = realised_charts(Survey(chebyshev), chebyshev.achieved, beamformer, [look])
    designed, realised, _ = cut.curves
    (weights,) = engine_weights(Beamformer(chebyshev, [look], 21), centres_hz)
    row = np.linalg.norm(weights - chebyshev.weights_at(centres_hz, look), axis=1).argmax()
    steering = chebyshev.array.response(centres_hz[row], direction_grid(realised.x))
    expected_db = np.maximum(decibels(steering @ weights[row].conj()), realised.y.min())
    np.testing.assert_allclose(realised.y, expected_db, atol=0.05)
    assert np.abs(realised.y - designed.y).max() > 3


@pytest.mark.parametrize("name", ["chebyshev", "ring", "planar"])
def test_with_no_errors_the_sidelobes_are_the_banks_own(request, name):
    bank = request.getfixturevalue(name)
    trials = Trials(Survey(bank), NO_ERRORS)
    for column in (0, -1):
        look, weights = Look(*bank.looks_deg[column]), bank.weights[-1, column]
        found = np.hstack(trials.sidelobes_db(bank.frequencies_hz[-1], look, weights))
        np.testing.assert_allclose(found, bank.achieved.sidelobe_db[-1, column], atol=0.3)


@pytest.mark.parametrize("cause", ["gain", "phase", "position", "coupling"])
def test_each_error_raises_sidelobes_as_a_plain_simulation_does(chebyshev, cause):
    sizes = {"gain_db": 1.0, "phase_deg": 6.0, "position_m": 0.003, "coupling_db": -20.0}
    errors = replace(NO_ERRORS, **{key: size for key, size in sizes.items() if cause in key})
    weights, wavenumber = chebyshev.weights[2, 4], 2 * np.pi * 2000 / 343
    found = Trials(Survey(chebyshev), errors).sidelobes_db(2000.0, Look(0), weights)

    normal, peaks_db = np.random.default_rng(5).normal, []
    edge_deg = chebyshev.achieved.null_to_null_deg[2, 4] / 2
    angles = np.radians(np.hstack([0, *np.outer([-1, 1], np.linspace(edge_deg, 90, 200))]))
    for _ in range(400):
        x, y, _ = (chebyshev.positions_m + normal(0, errors.position_m, (12, 3))).T
        heard = np.exp(
            1j * wavenumber * (np.outer(x, np.cos(angles)) + np.outer(y, np.sin(angles)))
        )
        leaks = 10 ** (errors.coupling_db / 20) * (normal(size=11) + 1j * normal(size=11)) / 2**0.5
        heard += (np.diag(leaks, 1) + np.diag(leaks, -1)) @ heard
        gains = 10 ** (normal(0, errors.gain_db, 12) / 20)
        gains = gains * np.exp(1j * np.radians(normal(0, errors.phase_deg, 12)))
        pattern_db = decibels((weights.conj() * gains) @ heard)
        peaks_db.append(pattern_db[1:].max() - pattern_db[0])

    assert np.median(peaks_db) > -27
    # The draws scatter by about 2 dB, and as few as 16 of them make a median.
    for draws_db in (found.together, getattr(found, cause)):
        assert np.median(draws_db) == pytest.approx(np.median(peaks_db), abs=1.2)


def test_the_geometry_numbers_each_channel_where_it_is(planar):
    above, front = report.plot_geometry(planar).axes
    places = {text.get_text(): text.xy for text in front.texts}
    assert [places[str(n)] for n in range(20)] == [tuple(p) for p in planar.positions_m[:, 1:]]
    assert {"azimuth 0°", "0, 5, …"} <= {text.get_text() for text in above.texts}


def test_a_pattern_draws_given_weights_on_given_axes(chebyshev):
    axes = Figure().add_subplot()
    one_element = np.eye(12)[[0, 0]] / 10
    figure = report.plot_pattern(
        chebyshev, weights=one_element, frequencies_hz=[1500, 2500], ax=axes, colorbar=False
    )
    assert figure.axes == [axes]
    np.testing.assert_allclose(axes.collections[0].get_array(), -20, atol=1e-4)
    with pytest.raises(RtbeamError, match=r"\(5, 12\), not \(2, 12\)"):
        report.plot_pattern(chebyshev, weights=one_element)


def test_every_plot_shows_in_a_notebook_without_pyplot(planar, tmp_path):
    planar.save(tmp_path / "bank.h5")
    code = """
import sys, rtbeam, rtbeam.report as report
bank = rtbeam.load_bank(sys.argv[1])
plots = [getattr(report, name) for name in dir(report) if name.startswith("plot_")]
assert len(plots) == 7 and all(plot(bank)._repr_png_()[1:4] == b"PNG" for plot in plots)
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-W", "error", "-c", code, tmp_path / "bank.h5"], check=True)


def test_an_ordinary_bank_keeps_every_look_and_a_huge_one_keeps_its_edges():
    array = ArrayModel(layouts.uca(8, 0.1), 343.0)
    ordinary = Survey(plain_bank(array, AUDIO, range(0, 360, 5), subbands=1))
    assert len(selection.shown_angles_deg(ordinary)[0]) == 72
    assert len(selection.studied_looks(ordinary)) == 72
    huge = Survey(plain_bank(array, AUDIO, range(-90, 91), range(91), subbands=1))
    azimuths_deg, elevations_deg = selection.shown_angles_deg(huge)
    assert 400 < len(azimuths_deg) * len(elevations_deg) < 1000
    assert [*azimuths_deg[[0, -1]], *elevations_deg[[0, -1]]] == [-90, 90, 0, 90]
    studied = set(selection.studied_looks(huge))
    assert opening_look(huge.bank) in studied
    assert studied < set(selection.looks_of(azimuths_deg, elevations_deg))
