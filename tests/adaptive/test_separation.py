"""Mask-based MVDR and the post-filter, scored against what the microphones heard of each source."""

from itertools import pairwise

import numpy as np
import pytest
from pystoi import stoi
from scipy.signal import resample_poly

from rtbeam import Adapter, Beamformer, RtbeamError, beamform
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.calibration import Calibration
from tests.scenes import ALL_ROUND, IN_FRONT, arrival, audio_bank, in_room, kraken_bank, talker
from tests.support import error_db, plain_bank, stream_through
from tools.benchmark import talker_scenes as scenes
from tools.benchmark.separation_scores import Mixture, decibels

SPEECH = Band(16_000, 80, 8000)
SEPARATING = {"adapt": "mask-mvdr", "postfilter": True}


def bank_for(positions_m, azimuths_deg=ALL_ROUND):
    return plain_bank(ArrayModel(positions_m, 343), SPEECH, azimuths_deg, subbands=64)


SQUARE = bank_for(scenes.SQUARE_M)


def heard(bank, azimuth_deg, sound, reflection=0.75):
    image = in_room(bank, (azimuth_deg, 15), sound, reflection, order=8)
    return 0.03 * image / image[:, 0].std()


def with_noise(samples):
    return samples + 1e-3 * np.random.default_rng(0).normal(size=samples.shape)


def gains_db(images, beams):
    mixture = Mixture(images)
    return np.array([mixture.gains_db(beam.astype(float), k) for k, beam in enumerate(beams.T)])


@pytest.fixture(scope="module")
def two():
    """Two made-up talkers in a room, at 60° and 180°."""
    return [heard(SQUARE, 60 + 120 * k, talker(k, 40_000)) for k in (0, 1)]


def test_the_scores_are_those_of_a_known_blend(two):
    blend = np.roll(two[0][:, 0], 3) + 0.1 * two[1][:, 0]
    assert Mixture(two).gains_db(blend, 0) == pytest.approx((20, 20), abs=0.5)


@pytest.mark.parametrize(("steps", "target_db"), [(2, (5, 15)), (1, (3, 11))])
def test_two_real_takes_are_separated(data, steps, target_db):
    scene = scenes.real_pair(data, steps, 0)
    beams = beamform(scene.samples, SQUARE, scene.azimuths_deg, **SEPARATING)
    assert (gains_db(scene.images, beams).mean(axis=0) >= target_db).all()


def test_two_speakers_in_a_room_are_separated_by_uneven_microphones(data):
    bank = bank_for(scenes.ring(6, 0.0463))
    sounds = (scenes.sound(data, name, 0)[:80_000] for name in ("aew", "axb"))
    errors = [1, 1.3, 0.8, 1.1, 0.75, 1.2]
    images = [errors * heard(bank, az, x) for az, x in zip((20, 130), sounds, strict=True)]
    beams = beamform(with_noise(sum(images)), bank, [20, 130], **SEPARATING)
    assert (gains_db(images, beams).mean(axis=0) >= (5, 16)).all()


@pytest.mark.parametrize("name", ["50cm", "150cm", "kinect", "hall"])
def test_a_lone_talker_comes_to_no_harm(data, name):
    if name == "hall":
        bank, look = bank_for(scenes.ring(8, 0.1)), 70
        samples = with_noise(heard(bank, 70, scenes.sound(data, "aew", 0)[:50_000], 0.9))
    else:
        scene = scenes.kinect(data) if name == "kinect" else scenes.real_take(data, name)
        bank = bank_for(scene.positions_m, IN_FRONT if name == "kinect" else ALL_ROUND)
        samples, look = scene.samples, scene.azimuths_deg[0]
    # A second beam, on no one, is what would take the talker's echoes for an interferer.
    fixed, beam = (
        beamform(samples, bank, [look, look - 90], **options)[:, 0] for options in ({}, SEPARATING)
    )
    assert decibels(beam, fixed) > -2
    assert stoi(samples[:, 0], beam, 16_000) > stoi(samples[:, 0], fixed, 16_000) - 0.03


def test_in_the_open_the_talker_comes_out_as_at_the_phase_centre():
    bank, wanted = audio_bank("ring"), talker(0, 32_000)
    samples = arrival(bank, 40, wanted) + arrival(bank, 200, talker(1, 32_000))
    alone = beamform(arrival(bank, 40, wanted), bank, [40])
    beam = beamform(with_noise(samples), bank, [40], adapt="mask-mvdr")
    assert error_db(beam[16_000:], alone[16_000:]) < -12


def test_an_adapter_alone_finds_the_other_talker_and_heeds_no_block_size(two):
    samples, outputs = with_noise(sum(two)), []
    for cuts in ([0, len(samples)], [0, 1, 1, 700, *range(3333, len(samples), 3333), len(samples)]):
        engine = Beamformer(SQUARE, [60], 1025)
        adapter, parts = Adapter(engine, "mask-mvdr"), []
        for first, after in pairwise(cuts):
            adapter.feed(samples[first:after])
            parts.append(engine.process(samples[first:after]))
        outputs.append(np.concatenate([*parts, engine.flush()]))
    assert error_db(*outputs) < -100
    fixed = stream_through(Beamformer(SQUARE, [60]), samples)
    learnt = [each[12_000:] for each in two]
    adapted_db, fixed_db = gains_db(learnt, outputs[0][12_000:]), gains_db(learnt, fixed[12_000:])
    assert adapted_db[0, 1] > fixed_db[0, 1] + 4


def test_a_talker_outside_the_looks_still_counts_as_an_interferer(two):
    narrow = bank_for(scenes.SQUARE_M, np.arange(30, 91, 5))
    assert gains_db(two, beamform(with_noise(sum(two)), narrow, [60], **SEPARATING))[0, 1] > 10


@pytest.mark.parametrize("trouble", ["mask", "null", "calibration", "look"])
def test_it_works_with_the_engines_other_settings(two, trouble):
    errors = Calibration(np.zeros(4), np.zeros(4), np.array([0, 2, -1, 3]) / 16_000)
    late = [
        np.column_stack([np.roll(x[:, k], n) for k, n in enumerate((0, 2, -1, 3))]) for x in two
    ]
    images, options = {
        "mask": (two, {"masked": [1]}),
        "null": (two, {"nulls": [300]}),
        "calibration": (late, {"calibration": errors}),
        "look": (two, {"looks": [78, 180]}),
    }[trouble]
    options = {"looks": [60, 180], "exact_nulls": True} | options
    beams = beamform(with_noise(sum(images)), SQUARE, **options, **SEPARATING)
    assert (gains_db(images, beams)[:, 1] > 10).all()


@pytest.mark.filterwarnings("ignore::rtbeam.RtbeamWarning")
def test_silence_a_dead_channel_and_nan_give_finite_beams(two, caplog):
    samples = with_noise(sum(two))
    samples[:4000], samples[:, 0], samples[20_000:20_050], samples[30_000] = 0, 0, np.nan, np.inf
    beams = beamform(samples, SQUARE, [60, 180], **SEPARATING)
    assert np.isfinite(beams).all()
    assert not beams[:2000].any()
    assert (gains_db([each[:, 1:] for each in two], beams)[:, 1] > 8).all()
    assert "failed" not in caplog.text


@pytest.mark.parametrize(
    ("bank", "options", "count"),
    [
        *[(SQUARE, {}, count) for count in (0, 1, 255, 256, 513, 3000)],
        (SQUARE, {"out_rate_hz": 4000}, 3001),
        (SQUARE, {"out_rate_hz": 2000, "out_center_hz": 1500}, 3001),
        (kraken_bank(), {}, 20_000),
    ],
)
def test_with_its_floor_at_0_db_the_postfilter_changes_nothing(bank, options, count):
    samples = np.random.default_rng(count).normal(size=(count, bank.channels, 2)) @ [1, 1j]
    samples = samples if bank.band.is_complex else samples.real
    plain = beamform(samples, bank, [0, None, 90], **options)
    passed = beamform(samples, bank, [0, None, 90], postfilter_floor_db=0, **options)
    np.testing.assert_allclose(passed, plain, atol=1e-5)
    assert passed.shape == plain.shape


@pytest.mark.parametrize("floor_db", [-6, -15])
def test_the_postfilter_takes_another_talker_down_to_its_floor(floor_db):
    samples = with_noise(arrival(SQUARE, 180, talker(0, 16_000)))
    plain, lowered = (
        beamform(samples, SQUARE, [0, 180], **options)
        for options in ({}, {"postfilter_floor_db": floor_db})
    )
    changes_db = [decibels(lowered[:, k], plain[:, k]) for k in (0, 1)]
    # The lowest harmonics say little of their direction, so not every cell reaches the floor.
    assert floor_db - 0.1 < changes_db[0] < floor_db + 2
    assert changes_db[1] > -0.3


def test_it_separates_at_48_khz_into_beams_at_16(two):
    bank = plain_bank(SQUARE.array, Band(48_000, 80, 8000), ALL_ROUND, subbands=64)
    samples = resample_poly(with_noise(sum(two)), 3, 1)
    beams = beamform(samples, bank, [60, 180], out_rate_hz=16_000, **SEPARATING)
    assert (gains_db(two, beams) > (3, 12)).all()


@pytest.mark.parametrize(
    ("bank", "options", "words"),
    [
        (kraken_bank(), {"speech": True}, "microphones in air"),
        (SQUARE, {"sources": 2, "looks": [0]}, "find their own looks"),
        (SQUARE, {"speech": True, "diagonal_loading": 0.1}, "mvdr"),
        (SQUARE, {"looks": [0], "postfilter_floor_db": 6}, "80"),
    ],
)
def test_mistakes_are_refused(bank, options, words):
    with pytest.raises(RtbeamError, match=words):
        beamform(
            np.zeros((10, bank.channels), complex if bank.band.is_complex else float),
            bank,
            **options,
        )
