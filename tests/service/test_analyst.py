import json
import threading

import numpy as np
import pytest

from rtbeam import Beamformer, RtbeamError
from rtbeam.io.base import Block
from rtbeam.model.band import Band
from rtbeam.model.directions import wrap_deg
from rtbeam.service.analysis_queue import AnalysisQueue
from rtbeam.service.analyst import Analyst
from rtbeam.simulator.scene import Emitter, Scene
from rtbeam.simulator.signals import recording
from tests.scenes import audio_bank, radio_bank, steady, talker
from tests.support import error_db, plain_bank

RATE_HZ = 16_000
PATIENCE_S = 120


def render(bank, emitters, seconds, noise_db=-15):
    return Scene(bank.array, bank.band, emitters, noise_db).render(0, round(seconds * RATE_HZ))


def blocks(samples, size=800, start=0):
    return [Block(samples[at : at + size], start + at) for at in range(0, len(samples), size)]


def play(analyst, beamformer, samples, size=800, start=0):
    """Yield each block's beams, as the pipeline would form them from a file."""
    for block in blocks(samples, size, start):
        analyst.feed(block, live=False)
        yield beamformer.process(block.samples)


def azimuths_deg(analyst):
    return {track["id"]: track["azimuth_deg"] for track in analyst.snapshot()["tracks"]}


@pytest.mark.parametrize(("shape", "speaks"), [("square", True), ("ring", False), ("line", True)])
def test_a_beam_follows_a_source_at_10_degrees_a_second(shape, speaks):
    bank = audio_bank(shape)
    signal = recording(talker(0, 5 * RATE_HZ)) if speaks else "noise"
    samples = render(bank, [Emitter(-25, signal=signal, azimuth_rate_deg_s=10)], 5)
    beamformer, errors_deg = Beamformer(bank, [60]), []
    with Analyst(beamformer, track=True) as analyst:
        analyst.follow(0, "strongest")
        for _ in play(analyst, beamformer, samples):
            if (time_s := beamformer.position / RATE_HZ) > 1:
                errors_deg.append(wrap_deg(beamformer.looks[0].azimuth_deg + 25 - 10 * time_s))
    assert np.abs(errors_deg).max() < 3


@pytest.mark.parametrize(("shape", "speak"), [("ring", False), ("line", True), ("square", True)])
def test_two_crossing_sources_keep_their_identities(shape, speak):
    bank = audio_bank(shape)
    signals = [recording(talker(seed, 7 * RATE_HZ)) if speak else "noise" for seed in (1, 2)]
    emitters = [Emitter(-35, 0, signals[0], 10), Emitter(35, 0, signals[1], -10)]
    samples, beamformer, messages = render(bank, emitters, 7), Beamformer(bank, [0]), []
    with Analyst(beamformer, publish=messages.append) as analyst:
        list(play(analyst, beamformer, samples[: 2 * RATE_HZ]))
        falling, rising = sorted(
            azimuths_deg(analyst), key=lambda id: -wrap_deg(azimuths_deg(analyst)[id])
        )
        analyst.follow(0, rising)
        list(play(analyst, beamformer, samples[2 * RATE_HZ :], start=2 * RATE_HZ))
        ends_deg = azimuths_deg(analyst)
    assert {track["id"] for message in messages for track in message["tracks"]} == {1, 2}
    np.testing.assert_allclose(wrap_deg([ends_deg[rising], ends_deg[falling]]), [34, -34], atol=3)
    assert beamformer.looks[0].azimuth_deg == pytest.approx(35, abs=3)


def test_a_loud_moving_source_is_one_track_although_it_smears():
    bank, messages = audio_bank("ring"), []
    emitters = [Emitter(-25, azimuth_rate_deg_s=10), Emitter(60, azimuth_rate_deg_s=-10)]
    beamformer = Beamformer(bank, [0])
    with Analyst(beamformer, publish=messages.append) as analyst:
        list(play(analyst, beamformer, render(bank, emitters, 3, noise_db=-50)))
    assert {track["id"] for message in messages for track in message["tracks"]} == {1, 2}


def test_a_file_gives_the_same_beams_and_tracks_however_it_is_cut():
    bank = audio_bank("ring")
    samples = render(bank, [Emitter(10, 5, azimuth_rate_deg_s=10), Emitter(200)], 1.5)
    results = []
    for size in (333, len(samples)):
        beamformer, messages = Beamformer(bank, [0, 200]), []
        with Analyst(beamformer, adapt="mvdr", publish=messages.append) as analyst:
            analyst.follow(0, "strongest")
            results.append(
                (
                    np.vstack([*play(analyst, beamformer, samples, size), beamformer.flush()]),
                    messages,
                )
            )
    assert error_db(results[0][0], results[1][0]) < -100
    assert results[0][1] == results[1][1]
    assert len(results[0][1][-1]["tracks"]) == 2


def test_jammers_are_tracked_on_the_radio_line():
    bank = radio_bank()
    beamformer, samples = Beamformer(bank, [20]), steady(bank, [(20, 0), (-7, 30)], 100_000)
    with Analyst(beamformer, track=True) as analyst:
        list(play(analyst, beamformer, samples.astype(np.complex64), 16_384))
        np.testing.assert_allclose(sorted(azimuths_deg(analyst).values()), [-7, 20], atol=0.1)


@pytest.fixture
def tracked():
    """An analyst that has heard a second of one source at 40°, and the next second of it."""
    bank = audio_bank("ring")
    beamformer, samples = Beamformer(bank, [0, 90]), render(bank, [Emitter(40)], 2)
    with Analyst(beamformer, track=True) as analyst:
        list(play(analyst, beamformer, samples[:RATE_HZ]))
        yield analyst, beamformer, samples[RATE_HZ:]


def test_the_snapshot_shows_tracks_the_map_and_the_channels(tracked):
    analyst, beamformer, samples = tracked
    analyst.follow(1, 1)
    samples = samples * np.float32([1, 1, 0, 1, 1, 1, 1, 1])
    samples[:, 5], samples[::50, 7] = samples[:, 5].clip(-1, 1), np.nan
    list(play(analyst, beamformer, samples, start=RATE_HZ))
    snapshot = json.loads(json.dumps(analyst.snapshot(), allow_nan=False))
    assert snapshot["following"] == {"1": 1}
    (row_db,) = snapshot["map"]["power_db"]
    assert snapshot["map"]["azimuths_deg"][np.argmax(row_db)] == pytest.approx(40, abs=5)
    faults = {n: each["faults"] for n, each in enumerate(snapshot["channels"]) if each["faults"]}
    assert faults == {2: ["dead"], 5: ["clipped"], 7: ["invalid"]}
    assert snapshot["channels"][0]["level_db"] == pytest.approx(0, abs=1)
    assert snapshot["skipped_frames"] == 0


@pytest.mark.parametrize(
    ("beam", "track", "message"),
    [(0, 7, "one of: 1"), (0, "loudest", "no track"), (0, [1], "no track"), (2, 1, "no beam 2")],
)
def test_following_what_is_not_there_is_refused(tracked, beam, track, message):
    with pytest.raises(RtbeamError, match=message):
        tracked[0].follow(beam, track)
    tracked[0].follow(beam, None)


def test_a_beam_is_let_go_on_request_and_when_its_track_ends(tracked):
    analyst, beamformer, samples = tracked
    analyst.follow(0, 1)
    analyst.follow(1, 1)
    analyst.follow(1, None)
    list(play(analyst, beamformer, np.vstack([samples, *[0 * samples] * 4]), start=RATE_HZ))
    np.testing.assert_allclose([look.azimuth_deg for look in beamformer.looks], [40, 90], atol=1)
    assert analyst.snapshot()["following"] == {}
    assert analyst.snapshot()["tracks"] == []


def test_a_restart_begins_new_tracks(tracked):
    analyst, _, samples = tracked
    analyst.feed(Block(samples, 10**9, restart=True), live=False)
    assert list(azimuths_deg(analyst)) == [2]


def test_a_mask_and_a_swapped_bank_are_noticed(tracked):
    analyst, beamformer, samples = tracked
    beamformer.mask(3)
    beamformer.swap_bank(
        plain_bank(beamformer.bank.array, Band(RATE_HZ, 500, 3000), range(0, 101, 5))
    )
    samples = samples.copy()
    samples[:, 3] = 1e3 * samples[::-1, 3]
    list(play(analyst, beamformer, samples, start=RATE_HZ))
    (track,) = analyst.snapshot()["tracks"]
    assert (track["id"], track["active"]) == (1, True)
    assert track["azimuth_deg"] == pytest.approx(40, abs=0.5)
    assert analyst.snapshot()["map"]["azimuths_deg"][-1] == 100


def test_live_beams_never_wait_for_analysis():
    bank = audio_bank("square")
    beamformer, is_stuck, may_go_on = Beamformer(bank, [0]), threading.Event(), threading.Event()

    def publish(_):
        is_stuck.set()
        may_go_on.wait(PATIENCE_S)

    with Analyst(beamformer, adapt="mvdr", publish=publish) as analyst:
        for block in blocks(render(bank, [Emitter(40)], 3)):
            analyst.feed(block, live=True)
            beamformer.process(block.samples)
        assert is_stuck.wait(PATIENCE_S)
        assert analyst.snapshot()["skipped_frames"] > 100
        may_go_on.set()


def test_tracks_that_are_only_for_show_do_not_hold_back_a_file():
    bank = audio_bank("square")
    samples = render(bank, [Emitter(40)], 0.1)
    with Analyst(Beamformer(bank, [0]), track=True, sparing=True) as analyst:
        start = 0
        while not (azimuths_deg(analyst) and analyst.snapshot()["skipped_frames"]):
            analyst.feed(Block(samples, start), live=False)
            start += len(samples)
        assert azimuths_deg(analyst) == {1: pytest.approx(40, abs=3)}


@pytest.mark.parametrize("live", [False, True])
def test_a_failure_of_analysis_is_reported_and_spares_the_beams(caplog, live):
    bank, has_failed = audio_bank("square"), threading.Event()

    def publish(message):
        if message["tracks"]:
            has_failed.set()
            raise OSError("no route")

    with Analyst(Beamformer(bank, [0]), publish=publish) as analyst:
        analyst.follow(0, "strongest")
        analyst.feed(Block(render(bank, [Emitter(40)], 1), 0), live)
        assert has_failed.wait(PATIENCE_S)
    snapshot = analyst.snapshot()
    assert (snapshot["failure"], snapshot["tracks"], snapshot["following"]) == ("no route", [], {})
    assert "Analysis has failed, and the beams stay as they are: no route" in caplog.text
    with pytest.raises(RtbeamError, match=r"Tracking has stopped.*no route"):
        analyst.follow(0, "strongest")


def test_a_full_backlog_skips_until_it_has_emptied_and_keeps_a_restart():
    worked, permits, done = [], threading.Semaphore(0), threading.Semaphore(0)

    def work(block):
        permits.acquire()
        worked.append((block.start, block.restart))
        done.release()

    queue = AnalysisQueue(work, most_samples=25)
    for start in range(0, 60, 10):
        queue.offer(Block(np.zeros((10, 1)), start, restart=start == 40))
    assert queue.skipped_samples == 30
    permits.release(4)
    assert all(done.acquire(timeout=PATIENCE_S) for _ in range(3))
    skipped = None
    while skipped != queue.skipped_samples:
        skipped = queue.skipped_samples
        queue.offer(Block(np.zeros((10, 1)), 99))
    assert done.acquire(timeout=PATIENCE_S)
    queue.close()
    assert worked == [(0, False), (10, False), (20, False), (99, True)]
