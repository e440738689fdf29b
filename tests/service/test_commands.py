"""Commands to a whole run, from a program, the shell and the wire."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zmq

import rtbeam
from rtbeam import RtbeamError
from rtbeam.adaptive.adapter import Adapter
from rtbeam.cli.main import main
from rtbeam.engine.targets import Shaping
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.limits import MAX_PENDING_CHANGES
from tests.io.peers import bare_socket
from tests.scenes import audio_bank, steady
from tests.support import error_db, noise_for, wait_until
from tests.web.rig import Visitor

FAR = 10**9


@pytest.fixture(autouse=True)
def _folder(ring_bank, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", noise_for(ring_bank, 20_000))


@pytest.fixture
def shell(endpoint, capsys, monkeypatch):
    """Type a command to the engine at `endpoint`, and return all that it prints."""
    monkeypatch.setattr("rtbeam.cli.main._send_notices_to_stderr", lambda: None)

    def type_in(words):
        main([*words.split(), "--control", endpoint])
        return "".join(capsys.readouterr())

    return type_in


def azimuth_deg(run):
    return run.status()["beams"][0]["azimuth_deg"]


def test_bookings_are_listed_and_cancelled_from_python_and_the_shell(ring_bank, endpoint, shell):
    run = rtbeam.Run(ring_bank, "in.npy", "out.npy", looks=[20, 90], control=endpoint)
    with rtbeam.Client(endpoint, timeout_s=120) as client:
        for step in range(3):
            client.steer(step % 2, (40, 10), at=100 * (step + 1))
        client.mask(2, at=50)
        client.add_null(300, at=FAR)
        assert client.bookings() == json.loads(json.dumps(run.bookings()))
        assert client.cancel(5) == 1
    assert "bookings  4" in shell("status")
    assert shell("control --bookings").splitlines()[:2] == [
        "4: at sample 50, mask channel 2",
        "1: at sample 100, steer beam 0 look 40,10",
    ]
    assert shell("steer --beam 0 --cancel") == "Cancelled 2 bookings\n"
    assert "There is no booking 3" in shell("control --cancel 3")
    assert "leave out --at" in shell("control --cancel all --at 60")
    assert shell("control --cancel 4") == shell("control --cancel all") == "Cancelled 1 booking\n"
    assert shell("control --bookings") == "Nothing is booked\n"
    run.wait()
    expected = rtbeam.beamform(np.load("in.npy"), ring_bank, [20, 90])
    np.testing.assert_array_equal(np.load("out.npy"), expected)


def test_a_full_book_leaves_adaptation_alone_and_a_dropped_booking_is_counted(ring_bank):
    options = {"looks": [20], "adapt": "mvdr", "taps": 33, "nulls": [200]}
    rtbeam.run(ring_bank, "in.npy", "expected.npy", **options)
    run = rtbeam.Run(ring_bank, "in.npy", "out.npy", **options | {"nulls": []})
    for step in range(MAX_PENDING_CHANGES - 1):
        run.steer(0, 25, at=FAR + step)
    run.steer(0, 200, at=3000)
    run.add_null(200)
    assert run.wait().losses == {"dropped_bookings": 1}
    assert error_db(np.load("out.npy")[200:], np.load("expected.npy")[200:]) < -120


def test_of_two_beams_added_at_once_to_one_spare_column_one_is_refused(ring_bank, monkeypatch):
    run = rtbeam.Run(ring_bank, "in.npy", "out.npy", looks=[20], spare_beams=1)
    filters = Shaping.filters
    # Slow enough that the second asks while the first is at work.
    monkeypatch.setattr(Shaping, "filters", lambda *a: threading.Event().wait(0.3) or filters(*a))
    with ThreadPoolExecutor(2) as pool:
        errors = [job.exception() for job in [pool.submit(run.add_beam, 90) for _ in range(2)]]
    (refusal,) = filter(None, errors)
    assert "columns are all in use" in str(refusal)
    assert run.wait().samples == 20_000
    assert np.load("out.npy").shape == (20_000, 2)


def test_following_lasts_until_a_steer_acts():
    bank = audio_bank("ring")
    np.save("in.npy", steady(bank, [(40, 20)], 48_000))
    options = {"looks": [100], "follow": [0], "nulls": [250]}
    rtbeam.run(bank, "in.npy", "followed.npy", **options)
    followed = np.load("followed.npy")

    run = rtbeam.Run(bank, "in.npy", "out.npy", **options)
    for refused in [lambda: run.steer(0, 250), lambda: run.remove_beam(0, at=-1)]:
        with pytest.raises(RtbeamError):
            refused()
    run.steer(0, 150, at=1000)
    run.cancel("all")
    run.steer(0, 160, at=30_001)
    assert run.status()["analysis"]["following"] == {"0": "strongest"}
    run.wait()
    assert (azimuth_deg(run), run.status()["analysis"]["following"]) == (160, {})
    beams, placed = np.load("out.npy"), rtbeam.beamform(np.load("in.npy"), bank, 160, nulls=[250])
    assert error_db(beams[:30_001], followed[:30_001]) < -120
    assert error_db(beams[30_200:], placed[30_200:]) < -120


def test_a_steer_by_hand_is_not_undone_by_a_turn_that_following_had_queued(ring_bank):
    beamformer = rtbeam.Beamformer(ring_bank, [0])
    beamformer.nudge(0, rtbeam.Beamformer(ring_bank, [40]).looks[0], beamformer.placement(0), 500)
    assert beamformer.bookings() == []
    beamformer.steer(0, 90)
    beamformer.process(noise_for(ring_bank, 8000))
    assert beamformer.looks == ((90, 0),)


def test_a_failed_analysis_shows_in_the_status_and_the_run_goes_on(
    ring_bank, endpoint, shell, monkeypatch
):
    monkeypatch.setattr(Adapter, "feed", lambda *_, **__: 1 / 0)
    (source,), samples = free_endpoints(1), np.load("in.npy")
    options = {"looks": [20], "adapt": "mvdr", "control": endpoint, "web": 0}
    run = rtbeam.Run(ring_bank, source, "out.npy", **options)
    with run, rtbeam.open_sink(source, channels=9, sample_rate_hz=16_000) as sink:
        sink.write(samples)
        wait_until(lambda: run.status()["samples_in"] == len(samples) or run.done)
        assert "analysis  has failed, and stopped: division by zero" in shell("status")
        assert b"rtbeam_analysis_failed 1" in Visitor(run.dashboard_url).request("/metrics").content
    assert run.wait().losses == {"failed_analyses": 1}
    np.testing.assert_array_equal(np.load("out.npy"), rtbeam.beamform(samples, ring_bank, 20))


def test_a_recorder_that_joins_after_a_steer_is_told_the_present_look(ring_bank, peers):
    source, beams = free_endpoints(2)
    samples = np.load("in.npy")[:500]
    with (
        rtbeam.Run(ring_bank, source, beams, looks=[20]) as run,
        rtbeam.open_sink(source, channels=9, sample_rate_hz=16_000, live=True) as sink,
    ):
        wait_until(lambda: sink.write(samples) or run.status()["samples_out"])
        start = run.steer(0, 90)
        wait_until(lambda: sink.write(samples) or run.status()["sample"] > start + 50_000)
        joining = peers.start(peers.source, beams)
        wait_until(lambda: sink.write(samples) or joining.done())
        with joining.result() as recorder:
            assert recorder.info.looks_deg == ((90, 0),)


ODD = [None, True, -1, 0.5, 2**63 - 1, 2**63, 10**400, 1e308, "", "all", "\ud800", "1e999"]
ODD += [[], [[0]], [0, 1e308], [1, 2, 3], [None], ["a"], {}, {"0": 0}]
SOUND = [
    {"command": "steer", "beam": 0, "look": 10, "at": 0},
    {"command": "add_beam", "look": 90, "at": 0},
    {"command": "remove_beam", "beam": 1, "at": 0},
    {"command": "add_null", "direction": 200, "at": 0},
    {"command": "remove_null", "direction": 200, "at": 0},
    {"command": "mask", "channel": 1, "at": 0},
    {"command": "unmask", "channel": 1, "at": 0},
    {"command": "swap_bank", "name": "bank.h5", "at": 0},
    {"command": "follow", "beam": 0, "track": "strongest"},
    {"command": "cancel", "booking": "all", "beam": 0},
    {"command": "bookings", "self": 0},
]


def test_any_value_under_any_key_is_answered_in_plain_words_and_the_run_ends_whole(
    ring_bank, endpoint
):
    ring_bank.save("bank.h5")
    options = {"looks": [20], "spare_beams": 1, "taps": 33, "adapt": "mvdr", "track": True}
    run = rtbeam.Run("bank.h5", "in.npy", "out.npy", control=endpoint, web=0, **options)
    visitor = Visitor(run.dashboard_url)
    with bare_socket(zmq.REQ) as socket:
        socket.connect(endpoint)
        for sound in SOUND:
            for odd in [sound | {key: value} for key in sound for value in ODD]:
                socket.send_json(odd)
                for reply in (
                    socket.recv_json(),
                    json.loads(visitor.request("/command", json.dumps(odd)).content),
                ):
                    assert reply["ok"] or "could not do that" not in reply["error"], odd
    for path in ("/state?page=", "/patterns?page=", "/audio?beam=", "/audio?from=", "/?token="):
        for value in ("-1", "9" * 19, "9" * 5000, "%ff", "%00"):
            assert visitor.request(path + value).status in (200, 400)
    assert "failed_analyses" not in run.wait().losses
    assert np.load("out.npy").shape == (20_000, 2)
    assert np.isfinite(np.load("out.npy")).all()
