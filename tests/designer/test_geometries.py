"""Constant beamwidth on every kind of array, measured from the definition of a plane wave."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtbeam.bank.goals import Limit
from tests.designer.specs import assert_unit_gain_and_wng, audio, line, quietly, read_cut, steps
from tools.sweep.witness import pattern, toward

GRID = {"kind": "ura", "rows": 6, "columns": 6, "spacing_m": 0.055}
RING = {"kind": "uca", "elements": 12, "radius_m": 0.08}
CLOUD = {"positions_m": np.random.default_rng(1).uniform(-0.12, 0.12, (16, 3))}
OFFSETS_DEG = np.arange(-180, 180.1, 0.25)
SPHERE = toward(*np.meshgrid(np.arange(0, 360, 2.0), np.arange(-90, 91, 2.0))).reshape(-1, 3)


def beams(bank):
    for hz, row in zip(bank.frequencies_hz, bank.weights, strict=True):
        for look_deg, weights in zip(bank.looks_deg, row, strict=True):
            yield hz, look_deg, weights


def width_deg(bank, hz, look_deg, weights, way):
    """The half-power width on the great circle that leaves the look toward `way`."""
    angles = np.radians(OFFSETS_DEG)[:, None]
    circle = np.cos(angles) * toward(*look_deg) + np.sin(angles) * way
    return read_cut(OFFSETS_DEG, pattern(bank, hz, weights, circle), 0).half_power_deg


def level_width_deg(bank, hz, look_deg, weights):
    return width_deg(bank, hz, look_deg, weights, toward(look_deg[0] + 90))


@pytest.mark.parametrize(
    ("array", "azimuths_deg", "elevation_deg", "width", "level_db"),
    [
        (GRID, [0, -20], 15, 32, -20),
        (GRID | {"tilt_deg": 90}, [10, 200], 80, 32, -20),
        (GRID | {"tilt_deg": 90}, [0], 90, 32, -20),
        (GRID | {"turn_deg": 180}, [175, 185], 0, 32, -20),
        (CLOUD, [355, 5], 70, 48, -7),
    ],
    ids=["upright", "lying", "zenith", "across-the-seam", "cloud"],
)
def test_width_and_sidelobes_hold_off_the_azimuth_cut(
    array, azimuths_deg, elevation_deg, width, level_db
):
    beam = {"half_power_deg": width, "sidelobe_db": level_db}
    bank = quietly(audio(array, 1800, 2400, azimuths_deg, elevation_deg, 2, **beam), strict=True)
    assert_unit_gain_and_wng(bank, 0)
    normal = np.linalg.svd(bank.positions_m)[2][2]
    for hz, look_deg, weights in beams(bank):
        assert level_width_deg(bank, hz, look_deg, weights) == pytest.approx(width, abs=0.05)
        upward = toward(look_deg[0], look_deg[1] + 90)
        assert width_deg(bank, hz, look_deg, weights, upward) == pytest.approx(width, rel=0.03)
        look = toward(*look_deg)
        far = SPHERE @ look < np.cos(np.radians(1.7 * width))
        if array is not CLOUD:
            far &= (SPHERE @ normal) * (look @ normal) >= 0
        assert 20 * np.log10(pattern(bank, hz, weights, SPHERE[far]).max()) < level_db + 0.3


def test_a_long_thin_grid_makes_a_fan():
    thin = GRID | {"rows": 2, "columns": 12}
    bank = quietly(audio(thin, 2000, 3000, 20, half_power_deg=20, sidelobe_db=-20), strict=True)
    assert (bank.achieved.elevation_width_deg > 40).all()
    for beam in beams(bank):
        assert level_width_deg(bank, *beam) == pytest.approx(20, abs=0.05)


def test_a_ring_holds_its_width_all_round_and_never_hears_more_overhead():
    bank = quietly(audio(RING, 1200, 2000, steps(0, 345, 15), half_power_deg=50), strict=True)
    assert_unit_gain_and_wng(bank, 0)
    for hz, look_deg, weights in beams(bank):
        assert level_width_deg(bank, hz, look_deg, weights) == pytest.approx(50, abs=0.05)
        assert pattern(bank, hz, weights, SPHERE[::7]).max() < 1.08


def test_limiting_the_elevations_buys_lower_sidelobes_within_them():
    spec = audio(RING, 2000, 2300, subbands=2, half_power_deg=45)
    everywhere = quietly(spec)
    spec["beam"]["sidelobe_elevation_deg"] = [-15, 15]
    bank = quietly(spec, strict=True)
    assert bank.achieved.sidelobe_db.max() < everywhere.achieved.sidelobe_db.min() - 10
    belt = toward(*np.meshgrid(np.arange(65, 296), np.arange(-15, 16)))
    for (hz, _, weights), stated_db in zip(beams(bank), bank.achieved.sidelobe_db, strict=True):
        assert 20 * np.log10(pattern(bank, hz, weights, belt).max()) < stated_db + 0.3


@pytest.mark.parametrize("angles_deg", [(90, 0, 0), (0, 0, 90), (35, 0, 50)])
def test_a_line_gives_the_same_beam_at_any_orientation(angles_deg):
    beam = {"half_power_deg": 22, "sidelobe_db": -22}
    usual = quietly(audio(line(), 2000, 3000, 25, **beam), strict=True)
    turn = Rotation.from_euler("ZYX", angles_deg, degrees=True)
    x, y, z = turn.apply(toward(25))
    look_deg = np.degrees([np.arctan2(y, x), np.arcsin(z)])
    array = {"positions_m": turn.apply(np.array(usual.positions_m))}
    turned = quietly(audio(array, 2000, 3000, *look_deg, **beam), strict=True)
    np.testing.assert_allclose(turned.weights, usual.weights, atol=1e-4)


def test_a_line_looks_along_itself_and_owns_up_just_short_of_that():
    spec = audio(line(spacing_m=0.04), 2000, 3000, [80, 90], half_power_deg=60, sidelobe_db=-20)
    bank = quietly(spec)
    assert (bank.achieved.limit == [Limit.APERTURE, Limit.NONE]).all()
    assert "mirror image" in bank.notes[0]
    for hz, weights in zip(bank.frequencies_hz, bank.weights[:, 1], strict=True):
        assert level_width_deg(bank, hz, (90, 0), weights) == pytest.approx(60, abs=0.05)
        assert pattern(bank, hz, weights, toward(np.arange(-90, 7))).max() < 0.102


def test_a_grid_measured_with_a_ruler_is_still_flat():
    exact = quietly(audio(GRID, 2000, 2400, subbands=1, half_power_deg=32, sidelobe_db=-20))
    rough = exact.positions_m + np.random.default_rng(0).normal(0, 0.002, (36, 3))
    spec = audio({"positions_m": rough}, 2000, 2400, subbands=1, half_power_deg=32, sidelobe_db=-20)
    assert quietly(spec, strict=True).achieved.sidelobe_db.max() < -19.8


@pytest.mark.parametrize(("medium", "speed_m_s"), [("water", 1500), ("vacuum", 299792458)])
def test_only_wavelengths_matter(medium, speed_m_s):
    spec = audio(line(), 2000, 3000, 15, half_power_deg=20, sidelobe_db=-25)
    in_air = quietly(spec)
    spec["array"]["medium"] = medium
    for key in ("sample_rate_hz", "low_hz", "high_hz"):
        spec["band"][key] *= speed_m_s / 343
    np.testing.assert_allclose(quietly(spec).weights, in_air.weights, atol=1e-5)


def test_four_microphones_get_the_nearest_beam(data):
    array = {"file": data / "respeaker4" / "geometry.csv"}
    spec = audio(array, 500, 4000, steps(0, 345, 15), subbands=14, half_power_deg=40)
    bank = quietly(spec)
    assert bank.achieved.met.mean() < 0.3
    assert_unit_gain_and_wng(bank, 0)
    plain = quietly(spec | {"beam": {"method": "delay-and-sum"}})
    low = bank.frequencies_hz < 2000
    assert (bank.achieved.directivity_db[low] > plain.achieved.directivity_db[low] + 1).all()


@pytest.mark.parametrize("method", ["constant-beamwidth", "minimax"])
@pytest.mark.parametrize(
    "array",
    [
        line(focus_m=0.6),
        line(element="cardioid"),
        {"kind": "arc", "elements": 12, "radius_m": 0.2, "reflector_deg": 0, "element": "patch"},
    ],
    ids=["focused", "cardioids", "reflector"],
)
def test_the_width_holds_on_the_arrays_own_response(array, method):
    beam = {"method": method, "half_power_deg": 26, "sidelobe_elevation_deg": [0, 0]}
    bank = quietly(audio(array, 2000, 2400, 10, subbands=2, **beam), strict=True)
    edges = bank.array.response(bank.frequencies_hz, [[-3, 0], [10, 0], [23, 0]])
    heard = np.abs(np.vecdot(bank.weights, edges))
    np.testing.assert_allclose(heard, [[0.5**0.5, 1, 0.5**0.5]] * 2, atol=1e-6)
    assert bank.achieved.sidelobe_db.max() < -10


@pytest.mark.parametrize("method", ["constant-beamwidth", "minimax"])
def test_two_measured_ears_pass_the_look_undistorted(data, method):
    array = {"manifold": data / "formats" / "sofa" / "mit_kemar_normal_pinna.sofa"}
    bank = quietly(audio(array, 500, 4000, [0, 30], subbands=8, method=method, half_power_deg=50))
    steering = bank.array.response(bank.frequencies_hz, bank.looks_deg)
    np.testing.assert_allclose(np.vecdot(bank.weights, steering), 1, atol=1e-7)


def test_a_measured_table_gives_the_beam_of_the_array_that_it_measured(tmp_path):
    spec = audio(RING, 2000, 2240, 40, subbands=2, half_power_deg=45, sidelobe_db=-18)
    spec["beam"]["sidelobe_elevation_deg"] = [0, 0]
    ideal = quietly(spec, strict=True)
    frequencies_hz = np.linspace(1900, 2400, 11)
    directions_deg = np.column_stack([np.arange(0, 360, 2.0), np.zeros(180)])
    gains = 0.01 * np.exp(1j * np.arange(12))
    responses = gains * ideal.array.response(frequencies_hz, directions_deg)
    table = {"frequencies_hz": frequencies_hz, "directions_deg": directions_deg}
    np.savez(tmp_path / "ring.npz", responses=responses, **table)
    spec["array"]["manifold"] = tmp_path / "ring.npz"
    bank = quietly(spec, strict=True)
    for hz, look_deg, weights in beams(bank):
        magnitudes = pattern(ideal, hz, weights * gains.conj(), toward(40 + OFFSETS_DEG))
        cut = read_cut(40 + OFFSETS_DEG, magnitudes, look_deg[0])
        assert cut.half_power_deg == pytest.approx(45, abs=0.1)
        assert cut.sidelobe_db < -17.8
