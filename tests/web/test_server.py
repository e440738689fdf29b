"""The dashboard's server, over real sockets on loopback."""

import json
import socket
from urllib.parse import urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from rtbeam import ArrayModel, Beamformer, RtbeamError, Run
from rtbeam.cli.main import main
from rtbeam.io.zmq.keys import make_keys
from rtbeam.model import layouts
from rtbeam.model.directions import direction_grid
from rtbeam.simulator.scene import Emitter
from rtbeam.web.guard import Guard
from tests.support import free_port, plain_bank, wait_until
from tests.web.rig import AUDIO, Visitor, line_bank, running
from tools.benchmark.browser import watching
from tools.sweep.witness import engine_weights

STEER = json.dumps({"command": "steer", "beam": 0, "look": 40})
TOKEN = "a-token-for-this-test"


@pytest.fixture
def idle():
    with running(line_bank(), [0], playing=False, blocks=1) as rig:
        yield rig


def test_it_answers_and_steers_before_the_first_sample(idle):
    assert b"<title>rtbeam</title>" in idle.request("/").content
    assert b"Permission is hereby granted" in idle.request("/plotly-licence.txt").content
    assert idle.get("/state")["status"]["state"] == "waiting"
    assert idle.command("steer", beam=0, look="−12.5") == {"ok": True, "at": 0}
    assert idle.get("/state")["status"]["beams"][0]["azimuth_deg"] == -12.5
    assert idle.beamformer.looks == ((-12.5, 0),)


@pytest.mark.parametrize(
    ("body", "phrase"),
    [
        ('{"command": "steer", "beam": 0, "look": 80}', "outside the bank"),
        ('{"command": "stear"}', "Did you mean 'steer'"),
        ('{"command": "steer", "beam": 0, "look": NaN}', "not JSON"),
        ("[]", "JSON object"),
        (" " * 70_000, "over the limit"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_command_gets_the_control_apis_own_refusal(idle, body, phrase):
    assert phrase in json.loads(idle.request("/command", body).content)["error"]
    assert idle.beamformer.looks == ((0, 0),)


def test_only_its_own_page_or_a_plain_program_may_steer(idle):
    own = f"127.0.0.1:{idle.port}"
    for headers, status in [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": f"http://127.0.0.1:{idle.port + 1}"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Sec_Fetch_Site": "cross-site"}, 403),
        ({"Content_Type": "text/plain"}, 415),
    ]:
        assert idle.request("/command", STEER, **headers).status == status, headers
    assert idle.request("/command").status == 405
    for path in ("/", "/state", "/patterns", "/audio", "/metrics", "/main.js"):
        assert idle.request(path, Host="other.example").status == 403
    assert idle.beamformer.looks == ((0, 0),)
    assert idle.pipeline.losses == {"refused_web_requests": 12}
    assert idle.request("/command", STEER, Origin=f"http://{own}").status == 200
    assert idle.request("/", Host="localhost:9000").status == 200
    assert idle.beamformer.looks == ((40, 0),)


def test_only_the_pages_own_files_are_served(idle):
    for path in ("/../routes.py", "/%2e%2e/routes.py", "/report.html", "/index.html/"):
        assert idle.request(path).status == 404
    assert idle.request("/state?page=-1").status == 400
    assert "frame-ancestors 'none'" in idle.request("/").getheader("Content-Security-Policy")


def test_with_a_token_every_address_needs_it():
    with running(line_bank(), [0], playing=False, blocks=1, token=TOKEN) as rig:
        assert rig.url.endswith(f"/?token={TOKEN}")
        for path in ("/", "/state", "/audio", "/metrics", "/main.js", "/?token=wrong%C3%A9"):
            assert rig.request(path).status == 401
        assert rig.request("/command", STEER, Authorization="Bearer wrong").status == 401
        assert rig.request("/metrics", Authorization=f"Bearer {TOKEN}").status == 200
        cookie = rig.request(f"/?token={TOKEN}").getheader("Set-Cookie")
        assert "HttpOnly" in cookie
        cookie = cookie.split(";")[0]
        assert rig.request("/command", STEER, Cookie=cookie, Origin="null").status == 403
        assert rig.beamformer.looks == ((0, 0),)
        assert rig.request("/command", STEER, Cookie=cookie).status == 200
        with watching(rig.url):
            assert rig.beamformer.looks == ((40, 0),)


@pytest.mark.parametrize("chosen", ["", TOKEN])
def test_a_run_with_keys_asks_for_the_token_on_loopback_too(
    endpoint, tmp_path, monkeypatch, chosen
):
    monkeypatch.setenv("RTBEAM_WEB_TOKEN", chosen)
    for name in ("engine", "friend"):
        make_keys(tmp_path / name)
    keys = {"key": tmp_path / "engine.key_secret", "allowed_keys": tmp_path / "friend.key"}
    with Run(line_bank(), endpoint, tmp_path / "x.wav", looks=[0], web=0, **keys) as run:
        visitor = Visitor(run.dashboard_url)
        assert visitor.request("/command", STEER).status == 401
        for path in ("/", "/state", "/patterns", "/audio", "/main.js", "/metrics/"):
            assert visitor.request(path).status == 401
        assert visitor.request("/metrics").status == (401 if chosen else 200)
        assert visitor.request("/metrics", Host="other.example").status == 403
        assert run.status()["beams"][0]["azimuth_deg"] == 0
        token = urlsplit(run.dashboard_url).query.removeprefix("token=")
        assert visitor.request("/command", STEER, Authorization=f"Bearer {token}").status == 200
        assert run.status()["beams"][0]["azimuth_deg"] == 40


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.7", "engine.example"])
def test_any_other_address_is_refused_or_else_needs_a_token(host):
    """The guard alone opens no socket."""
    with pytest.raises(RtbeamError, match="open_network=True"):
        Guard(host)
    guard, other = Guard(host, open_network=True), Guard(host, open_network=True)
    assert guard.admits(guard.url(80).partition("token=")[2])
    assert not guard.admits("")
    assert not guard.has_open_metrics
    assert not guard.admits(other.token)
    assert guard.objection({"Host": "192.0.2.7:80"}) is None
    assert guard.objection({"Host": "other.example"})
    with pytest.raises(RtbeamError, match="16 to 256"):
        Guard(host, open_network=True, token="short")


def test_a_busy_port_is_one_message_and_leaves_no_output(idle, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line_bank().save("bank.h5")
    np.save("in.npy", idle.feed.samples)
    assert main(f"run bank.h5 --in in.npy --out out.npy --look 0 --web {idle.port}".split()) == 1
    assert f"Port {idle.port} is already in use" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bank.h5", "in.npy"]


def test_metrics_hold_the_counters(idle):
    idle.feed.losses["late_samples"] = 7
    idle.beamformer.steer(0, 5, at=10**9)
    idle.feed.playing.set()
    before = wait_until(lambda: idle.pipeline.samples_in)
    families = text_string_to_metric_families(idle.request("/metrics").content.decode())
    values = {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}
    assert before <= values["rtbeam_samples_in_total",] <= idle.pipeline.samples_in
    assert values["rtbeam_losses_total", "late_samples"] == 7
    assert values["rtbeam_losses_total", "lost_samples"] == 0
    assert values["rtbeam_running",] == values["rtbeam_beams",] == values["rtbeam_bookings",] == 1


def test_a_stuck_client_holds_up_neither_the_beams_nor_others_nor_the_exit():
    port = free_port()
    with socket.socket() as stuck, socket.socket() as silent:
        with running(line_bank(), [0], port=port) as rig:
            silent.connect(("127.0.0.1", port))
            stuck.connect(("127.0.0.1", port))
            stuck.sendall(b"GET /plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
            assert stuck.recv(12) == b"HTTP/1.1 200"
            before = rig.pipeline.samples_out
            wait_until(lambda: rig.get("/state")["status"]["samples_out"] > before + 4096)
            assert rig.pipeline.losses == {}
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", port))


def test_a_beams_outline_is_what_the_engine_realises_and_follows_its_changes(idle):
    before = idle.get("/patterns")["edition"]
    assert idle.get("/state")["edition"] == before
    idle.command("add_null", direction=35)
    idle.command("mask", channel=3)
    wait_until(lambda: idle.get("/state")["edition"] != before)
    levels_db = np.array(idle.get("/patterns")["shapes"]["0"]["levels_db"])

    bank, frequencies_hz = line_bank(), AUDIO.centers_hz(12)
    (weights,) = engine_weights(Beamformer(bank, [0], 129, nulls=[35], masked=[3]), frequencies_hz)
    circle_deg = np.linspace(-180, 180, len(levels_db))
    steering = bank.array.response(frequencies_hz, direction_grid(circle_deg))
    powers = np.abs(np.einsum("fc,fdc->fd", weights.conj(), steering)) ** 2
    np.testing.assert_allclose(10 ** (levels_db / 10), powers.mean(axis=0), rtol=0.02, atol=1e-8)
    assert levels_db[np.abs(circle_deg - 35).argmin()] < -45


def test_a_planar_beams_contour_lies_at_half_power():
    bank = plain_bank(ArrayModel(layouts.ura(6, 8, 0.05, 0.05), 343.0), AUDIO, [0, 30], [0, 30])
    with running(bank, [(20, 10)], playing=False, blocks=1) as rig:
        contours = rig.get("/patterns")["shapes"]["0"]["contours"]
    path_deg = np.vstack([line["path_deg"] for line in contours if line["level_db"] == -3])
    # The mirror lobe behind the plane is off the map.
    path_deg = path_deg[np.abs(path_deg[:, 0]) < 90]
    assert len(path_deg) > 40
    frequencies_hz = AUDIO.centers_hz(40)
    weights = bank.array.response(frequencies_hz, (20, 10)) / 48
    gains = np.einsum("fc,fdc->fd", weights.conj(), bank.array.response(frequencies_hz, path_deg))
    np.testing.assert_allclose(10 * np.log10(np.mean(np.abs(gains) ** 2, axis=0)), -3, atol=0.3)


def test_an_engine_with_no_beams_left_still_reports():
    with running(line_bank(), [0]) as rig:
        wait_until(lambda: rig.get("/state")["levels_db"])
        rig.command("remove_beam", beam=0)
        state = wait_until(lambda: (state := rig.get("/state"))["shown"] == [] and state)
        assert state["levels_db"] == state["spectra_db"] == []
        assert rig.get("/patterns")["shapes"] == {}


def test_many_beams_are_metered_a_page_at_a_time():
    with running(line_bank(), [*[-40] * 9, 30], [Emitter(30, -20)]) as rig:
        wait_until(lambda: rig.get("/state")["spectra_db"])
        state = rig.get("/state?page=1")
        assert state["shown"] == rig.get("/state?page=7")["shown"] == [8, 9]
        assert state["levels_db"][1] == pytest.approx(-20, abs=1)
        assert state["levels_db"][0] < -35


def test_a_source_beyond_the_looks_is_named_on_their_side_of_a_line():
    bank = plain_bank(ArrayModel(layouts.ula(8, 0.05)[:, [1, 0, 2]], 343.0), AUDIO, [40, 80, 120])
    with running(bank, [80], [Emitter(-160, -20)], track=True) as rig:
        wait_until(lambda: rig.get("/state")["beyond"])
        assert rig.get("/state")["beyond"] == [pytest.approx([160, 0], abs=1)]
