import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbeam.doa.bearings import Bearing
from rtbeam.doa.tracking import Tracker
from rtbeam.model.directions import directions_of, separation_deg, wrap_deg

STEP_S = 0.16


def history(seconds, azimuths_at, seed=0, scatter_deg=0.7, step_s=STEP_S):
    """Feed a tracker scattered bearings in random order; return its tracks at each time."""
    tracker, rng, tracks = Tracker(step_s), np.random.default_rng(seed), {}
    for time_s in np.arange(0, seconds, step_s):
        found = [Bearing(az + rng.normal(0, scatter_deg), 0, 0) for az in azimuths_at(time_s)]
        tracks[time_s] = tracker.update(time_s, [found[i] for i in rng.permutation(len(found))])
    return tracks


def ids(tracks):
    return sorted({track.id for each in tracks.values() for track in each})


def test_a_source_is_followed_across_the_seam():
    tracks = history(8, lambda t: [wrap_deg(150 + 10 * t)])
    assert ids(tracks) == [1]
    for time_s, each in tracks.items():
        if time_s > 2:
            assert abs(wrap_deg(each[0].azimuth_deg - 150 - 10 * time_s)) < 2
            assert each[0].rate_deg_s == pytest.approx(10, abs=3)


def test_a_source_is_followed_over_the_pole():
    tracker = Tracker(STEP_S)
    for time_s in np.arange(0, 6, STEP_S):
        tilt = np.radians(10 * time_s - 30)
        look = directions_of([np.sin(tilt), 0, np.cos(tilt)])
        tracks = tracker.update(time_s, [Bearing(*look, 0)])
    assert [track.id for track in tracks] == [1]
    assert separation_deg(tracks[0].look, look) < 0.1


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(6, 20), st.floats(-20, 0), st.sampled_from([0, 5, 9]))
def test_crossing_sources_keep_their_identities(seed, rate_deg_s, other_deg_s, merged_deg):
    def azimuths_at(time_s):
        pair = np.array([rate_deg_s, other_deg_s]) * (time_s - 5)
        return [pair.mean()] if np.ptp(pair) < merged_deg else pair

    tracks = list(history(10, azimuths_at, seed, scatter_deg=0.4).values())
    before, after = (sorted(tracks[at], key=lambda track: track.azimuth_deg) for at in (5, -1))
    assert [track.id for track in before] == [track.id for track in after][::-1]


def test_a_track_is_born_pauses_and_dies():
    tracks = history(14, lambda t: [40] if 1 < t < 3 or 5 < t < 7 or t > 12 else [])

    def state(time_s):
        return [(t.id, t.active) for t in tracks[min(tracks, key=lambda at: abs(at - time_s))]]

    expected = {0.5: [], 2: [(1, True)], 4.5: [(1, False)], 6: [(1, True)], 11: [], 13: [(2, True)]}
    assert {time_s: state(time_s) for time_s in expected} == expected


def test_a_talker_whom_an_echo_led_astray_is_brought_back_by_their_voice():
    tracker = Tracker(STEP_S)
    for step, azimuth_deg in enumerate([50] * 4 + [45, 40, 35] + [30] * 20 + [50] * 4):
        tracker.update(step * STEP_S, [Bearing(azimuth_deg, 0, 0)])
        if step < 4:
            tracker.hear_voice(step * STEP_S, Bearing(50, 0, 0))
    assert [round(track.azimuth_deg, -1) for track in tracker.at(step * STEP_S)] == [30, 50]
    tracker.hear_voice(step * STEP_S, Bearing(50, 0, 0))
    (track,) = tracker.at(step * STEP_S)
    assert (track.id, track.azimuth_deg) == (1, pytest.approx(50, abs=1))


def test_stray_bearings_make_no_track():
    strays = iter(np.arange(0, 1e4, 97.0))
    assert ids(history(10, lambda t: [10, 60 + next(strays) % 260])) == [1]


def test_a_silent_neighbour_is_not_kept_alive():
    tracks = history(12, lambda t: [0, 10] if t < 4 else [0], scatter_deg=0.3)
    (left,) = list(tracks.values())[-1]
    assert left.azimuth_deg == pytest.approx(0, abs=1)


def test_slow_updates_stretch_the_pause():
    assert ids(history(200, lambda t: [] if 50 < t < 100 else [40 + t / 20], step_s=5)) == [1]


def test_time_going_back_ends_every_track():
    tracker = Tracker(STEP_S)
    for step in [*range(5), *range(5)]:
        tracks = tracker.update(step * STEP_S, [Bearing(5, 0, 0)])
    assert [track.id for track in tracks] == [2]
