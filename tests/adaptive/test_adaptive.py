"""Adaptive beams, measured on what comes out of the running engine."""

from copy import copy

import numpy as np
import pytest

from rtbeam import Beamformer, RtbeamError
from rtbeam.adaptive.adapter import Adapter
from rtbeam.model.calibration import Calibration
from rtbeam.model.directions import direction_grid
from tests.scenes import audio_bank, filtered, in_room, radio_bank, steady, talker, white
from tests.support import error_db, stream_through

RADIO_HZ = np.linspace(1.2e9, 1.4e9, 41)


def adapted(bank, look, samples, method="mvdr", *, prepare=None, calibration=None, **options):
    """Return an engine that has adapted to the samples, and its output."""
    beamformer = Beamformer(bank, [look], calibration=calibration)
    if prepare:
        prepare(beamformer)
    Adapter(beamformer, method, calibration=calibration, **options).feed(samples)
    return beamformer, stream_through(beamformer, samples)[:, 0]


def parts_through(bank, look, parts, **options):
    """Return the output for each part of a scene, from engines that all adapt to the whole."""
    formers = [Beamformer(bank, [look]) for _ in parts]
    leader = copy(formers[0])
    leader.adapt = lambda *change, **_: [beamformer.adapt(*change) for beamformer in formers]
    Adapter(leader, **options).feed(sum(parts))
    return [stream_through(*each)[:, 0] for each in zip(formers, parts, strict=True)]


def power_db(samples):
    """Of the second half, by when the beam has adapted."""
    return 10 * np.log10(np.mean(np.abs(samples[len(samples) // 2 :]) ** 2))


def gain_db(beamformer, azimuths_deg, hz=RADIO_HZ):
    pattern = beamformer.pattern(0, hz, direction_grid(azimuths_deg))
    return 10 * np.log10(np.mean(np.abs(pattern) ** 2, axis=0))


@pytest.mark.parametrize(
    ("snr_db", "jammers_deg"), [(-10, (35, -60)), (0, (-30, 0)), (20, (10, -38)), (20, (35, -60))]
)
def test_two_jammers_and_half_a_degree_of_pointing_error(snr_db, jammers_deg):
    bank, count = radio_bank(), 100_000
    wanted = steady(bank, [(20.5, snr_db)], count, seed=1, noise=0)
    rest = steady(bank, [(azimuth_deg, 30) for azimuth_deg in jammers_deg], count)
    signal, unwanted = parts_through(bank, 20, [wanted, rest])

    jammers = bank.array.response(RADIO_HZ, direction_grid(jammers_deg))
    covariance = 1000 * jammers.swapaxes(1, 2) @ jammers.conj() + np.eye(16)
    steering = bank.array.response(RADIO_HZ, (20.5, 0))
    best = np.vecdot(steering, np.linalg.solve(covariance, steering[..., None])[..., 0]).real
    optimum_db = snr_db + 10 * np.log10(best.mean())
    assert power_db(signal) - power_db(unwanted) > optimum_db - 3
    assert power_db(signal) == pytest.approx(power_db(wanted[:, 0]), abs=0.3)


@pytest.mark.parametrize("snr_db", [0, 20, 70])
def test_errors_of_the_array_do_not_cancel_the_signal_at_any_level(snr_db):
    bank = radio_bank()
    gains = 1 + 0.15 * white(bank.band, (16,), 3)
    wanted = gains * steady(bank, [(21, snr_db)], 20_000, seed=1, noise=0)
    signal, _ = parts_through(bank, 20, [wanted, gains * steady(bank, [(-5, 30)], 20_000)])
    unadapted = stream_through(Beamformer(bank, [20]), wanted)
    assert power_db(signal) == pytest.approx(power_db(unadapted), abs=0.6)


@pytest.mark.parametrize("shape", ["square", "ring", "line"])
def test_a_talker_in_a_room_survives_while_a_loud_fan_goes(shape):
    bank = audio_bank(shape)
    wanted = in_room(bank, (3, 10), talker(0), reflection=0.6)
    fan = 3 * in_room(bank, (75, 0), white(bank.band, (48_000,), 1), reflection=0.3)
    parts = [wanted, fan + steady(bank, [], 48_000, noise=0.02)]
    before_db = [power_db(stream_through(Beamformer(bank, [0]), part)) for part in parts]
    kept_db, left_db = np.subtract([power_db(x) for x in parts_through(bank, 0, parts)], before_db)
    assert kept_db > -1.5
    assert left_db < -4


@pytest.mark.parametrize(
    "scene", ["silence", "noiseless", "constant", "copies", "short", "NaN", "huge", "tiny"]
)
def test_no_covariance_can_upset_it(scene):
    bank = radio_bank()
    source = steady(bank, [(20.5, 0)], 6000, noise=0)
    samples = {
        "silence": 0 * source,
        "noiseless": source,
        "constant": 1 + 0 * source,
        "copies": source[:, [0] * 16],
        "short": np.vstack([source[:200] + steady(bank, [(0, 30)], 200), 0 * source]),
        "NaN": np.where(np.arange(6000)[:, None] % 97, source, np.nan),
        "huge": 1e12 * source,
        "tiny": 1e-18 * source,
    }[scene]
    beamformer, beam = adapted(bank, 20, samples)
    assert np.isfinite(beam).all()
    np.testing.assert_allclose(gain_db(beamformer, [20, 20.5]), 0, atol=0.3)


def test_a_jammer_that_moves_is_followed_and_its_old_place_forgotten():
    bank = radio_bank()
    samples = np.vstack([steady(bank, [(8, 30)], 20_000), steady(bank, [(32, 30)], 100_000)])
    beamformer, _ = adapted(bank, 20, samples, memory_s=5000 / 250e6)
    old_db, new_db = gain_db(beamformer, [8, 32])
    assert old_db > -25
    assert new_db < -50


def test_nulls_masks_and_steering_hold_while_it_adapts():
    bank = radio_bank()
    samples = steady(bank, [(20, 0), (8, 30)], 20_000)
    samples[:, 4] = 1e3 * white(bank.band, (20_000,), 5)
    beamformer, _ = adapted(bank, 20, samples, prepare=lambda f: (f.mask(4), f.add_null(-15)))
    beamformer.steer(0, 25)
    look_db, null_db, jammer_db = gain_db(beamformer, [25, -15, 8])
    assert look_db == pytest.approx(0, abs=0.02)
    assert max(null_db, jammer_db) < -50
    assert not beamformer.filters(0)[:, 4].any()


def test_a_dead_channel_costs_no_gain():
    bank, alive = radio_bank(), np.arange(16) != 7
    parts = [steady(bank, [(20, 10)], 20_000, 1, noise=0), steady(bank, [(8, 30)], 20_000)]
    signal, _ = parts_through(bank, 20, [part * alive for part in parts])
    assert power_db(signal) == pytest.approx(power_db(parts[0][:, 0]), abs=0.1)


def test_it_adapts_to_the_calibrated_channels():
    bank, rng = radio_bank(), np.random.default_rng(0)
    calibration = Calibration(*rng.normal(size=(3, 16)) * [[2], [60], [4e-9]], 1.3e9)
    samples = filtered(bank.band, steady(bank, [(20, 10), (8, 30)], 30_000), calibration.response)
    beamformer, _ = adapted(bank, 20, samples, calibration=calibration)
    look_db, jammer_db = gain_db(beamformer, [20, 8])
    assert look_db == pytest.approx(0, abs=0.05)
    assert jammer_db < -45


def test_lcmv_holds_its_constraints_and_the_designed_main_lobe():
    bank = radio_bank()
    samples = steady(bank, [(20, 0), (13, 30), (-25, 20)], 30_000)
    beamformer, _ = adapted(bank, 20, samples, "lcmv", constraints={-25: 0.5j, "-5": 0})
    held = beamformer.pattern(0, RADIO_HZ, direction_grid([20, -25, -5]))
    np.testing.assert_allclose(held, np.tile([1, 0.5j, 0], (41, 1)), atol=0.01)
    assert gain_db(beamformer, [13]) < -45
    lobe_deg = [17, 18, 22, 23]
    plain, _ = adapted(bank, 20, samples, "mvdr")
    designed_db = gain_db(Beamformer(bank, [20]), lobe_deg)
    assert np.abs(gain_db(beamformer, lobe_deg) - designed_db).max() < 0.3
    assert np.abs(gain_db(plain, lobe_deg) - designed_db).max() > 0.5


def test_the_blocks_do_not_change_the_result():
    bank = radio_bank()
    samples = steady(bank, [(20, 0), (8, 30)], 20_000)
    beamformer = Beamformer(bank, [20])
    adapter, parts = Adapter(beamformer), []
    for block in np.split(samples, [1, 1, 100, 101, 4096, 4097, 15_000]):
        adapter.feed(block)
        parts.append(beamformer.process(block))
    pieced = np.vstack([*parts, beamformer.flush()])[:, 0]
    assert error_db(pieced, adapted(bank, 20, samples)[1]) < -100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mvdrr"}, "Did you mean 'mvdr'"),
        ({"constraints": {10: 0}}, "Only lcmv"),
        ({"method": "lcmv", "constraints": {10: 0, 60: 0, 90: 0}}, "2 constraints at most"),
        ({"method": "lcmv", "constraints": {"left": 0}}, "not a direction"),
        ({"method": "lcmv", "constraints": {10: np.nan}}, "finite"),
        ({"memory_s": 0}, "positive"),
        ({"pointing_error_deg": -1}, "0 to 45"),
    ],
)
def test_mistakes_are_refused(options, message):
    with pytest.raises(RtbeamError, match=message):
        Adapter(Beamformer(audio_bank("square"), [0]), **options)


@pytest.mark.parametrize("loading", [0.0, 0.1])
def test_the_textbook_mvdr_is_the_loaded_inverse_and_cancels_a_mispointed_signal(loading):
    bank, frequency_hz = audio_bank("ring"), 2000
    sources = [(44, 20), (130, 20)]
    samples = steady(bank, sources, 160_000)
    engine, _ = adapted(bank, 40, samples, diagonal_loading=loading, memory_s=100)
    signal, jammer, look = bank.array.response(frequency_hz, [(44, 0), (130, 0), (40, 0)])
    covariance = 100 * (np.outer(signal, signal.conj()) + np.outer(jammer, jammer.conj()))
    covariance += (1 + loading * 201) * np.eye(8)
    weights = np.linalg.solve(covariance, look)
    expected = abs(weights.conj() @ signal / (weights.conj() @ look))
    assert expected < (0.8 if loading else 0.15)
    assert abs(engine.pattern(0, frequency_hz, [44, 0])) == pytest.approx(expected, abs=0.04)
