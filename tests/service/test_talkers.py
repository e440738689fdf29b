"""Hands-free runs: who gets a beam, how soon, and what is written of it."""

import csv
import json
from itertools import cycle

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import rtbeam
from rtbeam.doa.tracking import Track
from rtbeam.io.options import SourceOptions
from rtbeam.model.directions import wrap_deg
from rtbeam.service.seating import Seat, reseat
from tests.adaptive.test_separation import SQUARE, gains_db, heard, with_noise
from tests.scenes import kraken_bank, steady, talker
from tests.support import assert_refused, error_db, free_endpoint, rtbeam_command, wait_until
from tools.benchmark import talker_scenes as scenes

RATE_HZ = 16_000


def run(folder, samples, bank=SQUARE, **options):
    """Return the beams, and the track messages."""
    np.save(folder / "in.npy", samples)
    rtbeam.run(bank, folder / "in.npy", folder / "out.npy", tracks=folder / "t.jsonl", **options)
    lines = (folder / "t.jsonl").read_text().splitlines()
    return np.load(folder / "out.npy"), list(map(json.loads, lines))


def times_on_s(messages, beam, azimuth_deg):
    return [
        each["time_s"]
        for each in messages
        for track in each["tracks"]
        if track.get("beam") == beam and abs(wrap_deg(track["azimuth_deg"] - azimuth_deg)) < 15
    ]


def saying(sound, start_s, total_s):
    start = round(start_s * RATE_HZ)
    return np.pad(sound, (start, round(total_s * RATE_HZ) - start - len(sound)))


def test_one_command_takes_two_real_talkers_to_two_files(data, tmp_path):
    scene = scenes.real_pair(data, 1, 1)
    soundfile.write(tmp_path / "take.wav", scene.samples, RATE_HZ)
    SQUARE.save(tmp_path / "array.h5")
    words = "run array.h5 --in take.wav --out talker{}.wav --speech --sources 3 --tracks turns.csv"
    result = rtbeam_command(*words.split(), cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "The post-filter adds 32 ms" in result.stderr
    beams = np.column_stack([soundfile.read(tmp_path / f"talker{k}.wav")[0] for k in range(3)])
    assert len(beams) == len(scene.samples)
    assert gains_db(scene.images, beams[:, :2])[:, 1].min() > 12
    assert not beams[:, 2].any()
    assert not beams[:4000].any()
    with (tmp_path / "turns.csv").open() as file:
        turns = list(csv.DictReader(file))
    assert {turn["beam"] for turn in turns} == {"0", "1"}
    for turn in turns:
        assert float(turn["azimuth_deg"]) == pytest.approx(180 + 90 * int(turn["beam"]), abs=8)
        assert 0.4 < float(turn["start_s"]) < float(turn["end_s"]) < 5.2


@pytest.mark.parametrize("name", ["dishes", "machine"])
def test_the_beam_goes_to_the_talker_and_not_to_an_equally_loud_noise(data, tmp_path, name):
    voice, noise = (scenes.sound(data, each, 1)[:80_000] for each in ("axb", name))
    images = [heard(SQUARE, 300, voice), heard(SQUARE, 60, noise)]
    beams, messages = run(tmp_path, with_noise(sum(images)), speech=True, sources=1)
    assert times_on_s(messages, 0, 300) == [m["time_s"] for m in messages if m["tracks"]]
    assert times_on_s(messages, 0, 300)[0] < 0.7
    assert gains_db(images, beams)[0, 1] > 12


def test_dishes_and_a_machine_that_is_switched_on_get_no_beam(data, tmp_path):
    machine = saying(scenes.sound(data, "machine", 2)[:40_000], 1.5, 4)
    dishes = scenes.sound(data, "dishes", 0)[: len(machine)]
    samples = heard(SQUARE, 100, dishes) + heard(SQUARE, 250, machine)
    beams, messages = run(tmp_path, with_noise(samples), speech=True)
    assert not beams.any()
    assert not any(each["tracks"] for each in messages)


@pytest.mark.parametrize(("pitches_hz", "is_talker"), [([150] * 4, False), ([150, 175] * 2, True)])
def test_level_notes_are_a_voice_only_if_their_pitches_differ(tmp_path, pitches_hz, is_talker):
    time_s, orders = np.arange(4000) / RATE_HZ, np.arange(1, 16)
    notes = [np.sin(2 * np.pi * hz * np.outer(time_s, orders)) @ (1 / orders) for hz in pitches_hz]
    beeps = np.concatenate([np.pad(np.hanning(4000) * each, (9000, 0)) for each in notes])
    _, messages = run(tmp_path, with_noise(heard(SQUARE, 100, beeps)), speech=True)
    assert bool(times_on_s(messages, 0, 100)) == is_talker


def test_talkers_keep_their_tracks_and_columns_through_a_long_pause(tmp_path):
    first = saying(talker(0, 12_000), 0.3, 7.5) + saying(talker(1, 16_000), 6.5, 7.5)
    second = saying(talker(2, 64_000), 1.5, 7.5)
    images = [heard(SQUARE, 20, first), heard(SQUARE, 160, second)]
    beams, messages = run(tmp_path, with_noise(sum(images)), speech=True, sources=2)
    assert {(each["id"], each["beam"]) for m in messages for each in m["tracks"]} == {
        (1, 0),
        (2, 1),
    }
    # The first word after the pause is not lost.
    word = slice(round(6.5 * RATE_HZ), round(6.7 * RATE_HZ))
    assert beams[word, 0].std() > 0.7 * images[0][word, 0].std() > 4 * beams[word, 1].std()


@pytest.mark.parametrize("speech", [False, True])
def test_a_following_beam_is_on_a_new_talker_within_four_tenths_of_a_second(data, tmp_path, speech):
    takes = [scenes.real_take(data, each).samples for each in ("150cm", "50cm")]
    # The second take's first word begins 0.4 s in, so at 2 s here.
    samples = np.vstack([takes[0][:32_000], np.roll(takes[1], 2, axis=1)[6400:22_400]])
    _, messages = run(tmp_path, samples, looks=[90], follow=[0], speech=speech)
    assert 1.9 < times_on_s(messages, 0, 180)[-1] < times_on_s(messages, 0, 0)[0] < 2.4


def test_two_following_beams_take_different_talkers(data, tmp_path):
    _, messages = run(tmp_path, scenes.real_pair(data, 2, 0).samples, looks=[90, 90], follow=[0, 1])
    last = {track["beam"]: track["azimuth_deg"] for track in messages[-5]["tracks"]}
    assert sorted(np.cos(np.radians([last[0], last[1]]))) == pytest.approx([-1, 1], abs=0.02)


def test_sources_need_not_be_speech(tmp_path):
    bank = kraken_bank()
    samples = steady(bank, [(40, 10), (200, 4)], 200_000)
    _, messages = run(tmp_path, samples, bank, sources=2)
    assert times_on_s(messages, 0, 40)[-1] == times_on_s(messages, 1, 200)[-1]


def test_a_file_gives_the_same_beams_in_blocks_of_any_size(tmp_path, monkeypatch):
    samples = with_noise(sum(heard(SQUARE, 120 * k, talker(k, 24_000)) for k in (0, 1)))
    whole = rtbeam.beamform(samples, SQUARE, speech=True, sources=2)
    assert whole.any(axis=0).all()
    assert error_db(run(tmp_path, samples, speech=True, sources=2)[0], whole) < -100
    monkeypatch.setattr(SourceOptions, "block_samples", 97)
    assert error_db(rtbeam.beamform(samples, SQUARE, speech=True, sources=2), whole) < -100


def test_a_live_run_is_watched_and_set_over_its_control_socket(tmp_path):
    source, control = free_endpoint(), free_endpoint()
    samples = with_noise(heard(SQUARE, 120, talker(0, 32_000))).astype(np.float32)
    options = {"speech": True, "sources": 2, "spare_beams": 1, "control": control, "live": True}
    with (
        rtbeam.Run(SQUARE, source, tmp_path / "out.npy", **options),
        rtbeam.open_sink(source, channels=4, sample_rate_hz=RATE_HZ) as sink,
        rtbeam.Client(control) as client,
    ):
        assert client.add_beam(10)[0] == 2
        blocks = cycle(np.split(samples, 50))

        def has_talker():
            sink.write(next(blocks))
            return 0 in [beam["beam"] for beam in client.status()["beams"]]

        wait_until(has_talker)
        client.set_postfilter(-6)
        with pytest.raises(rtbeam.RtbeamError, match="floor_db"):
            client.set_postfilter(6)
        status = client.status()
    assert status["postfilter"] == {"floor_db": -6, "latency_s": 0.032}
    assert status["latency_s"] == pytest.approx(0.064)
    assert status["analysis"]["following"] == {"0": "own", "1": "own"}
    assert status["beams"][0]["azimuth_deg"] == pytest.approx(120, abs=15)


def test_a_beam_that_waits_for_a_track_can_be_taken_by_hand(tmp_path):
    np.save(tmp_path / "in.npy", with_noise(np.zeros((8000, 4))))
    engine = rtbeam.Run(SQUARE, tmp_path / "in.npy", tmp_path / "out.npy", sources=2)
    engine.steer(1, 30)
    engine.wait()
    assert engine.status()["analysis"]["following"] == {"0": "own"}
    assert np.load(tmp_path / "out.npy").any(axis=0).tolist() == [False, True]


@pytest.mark.parametrize(("name", "words"), [("in.csv", "already uses"), ("t.txt", ".jsonl")])
def test_a_bad_name_for_the_tracks_is_refused(tmp_path, name, words):
    np.savetxt(take := tmp_path / "in.csv", with_noise(np.zeros((50, 4))), delimiter=",")
    before = take.read_bytes()
    SQUARE.save(tmp_path / "array.h5")
    command = f"run array.h5 --in in.csv --rate 16000 --out out.npy --speech --tracks {name}"
    assert_refused(rtbeam_command(*command.split(), cwd=tmp_path), words)
    assert take.read_bytes() == before


@given(st.lists(st.sets(st.integers(1, 5)), max_size=30), st.integers(1, 3))
def test_no_source_has_two_seats_and_none_loses_its_seat_while_it_sounds(sounding, count):
    seats = [Seat() for _ in range(count)]
    heard_s = {}
    for now_s, ids in enumerate(sounding):
        heard_s |= dict.fromkeys(ids, now_s)
        tracks = [Track(each, 60.0 * each, 0, 0, -each, each in ids) for each in heard_s]
        before = [seat.track for seat in seats]
        reseat(seats, tracks, heard_s, now_s, near_deg=20)
        held = [seat.track for seat in seats if seat.track]
        assert len(set(held)) == len(held) == min(count, len(heard_s))
        assert all(seat.track == old for seat, old in zip(seats, before, strict=True) if old in ids)
