"""`doa`, `check` and `calibrate`, and the flags of `run` that use what they find."""

import json
from pathlib import Path
from subprocess import DEVNULL, PIPE

import numpy as np
import pytest
import soundfile
import zmq

from rtbeam import RtbeamWarning
from rtbeam.cli.main import main
from rtbeam.model.directions import unit_vectors
from tests.scenes import UHF, audio_bank, kraken_bank, steady, white
from tests.support import assert_refused, free_endpoint, rtbeam_command, rtbeam_process

SPEC = """
[array]
kind = "uca"
elements = 8
radius_m = 0.1
medium = "air"

[band]
sample_rate_hz = 16000
low_hz = 300
high_hz = 4000

[looks]
azimuth_deg = { start = 0, stop = 355, step = 5 }
"""


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command here, beside bank.h5, one.wav and two.wav; returns its standard output."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("rtbeam.cli.main._send_notices_to_stderr", lambda: None)
    bank = audio_bank("ring")
    bank.save("bank.h5")
    save("one.wav", steady(bank, [(31, 20)]))
    save("two.wav", steady(bank, [(31, 10), (250, 25)], 32_000))

    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()[bool(status == 1)]

    return run


def save(name, samples):
    soundfile.write(name, samples / 100, 16_000, "FLOAT")


def load(name):
    return 100 * soundfile.read(name)[0]


def test_doa_takes_a_spec_without_designing_it(command, tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC)
    result = rtbeam_command("doa", "spec.toml", "--in", "two.wav", "--json")
    sources = json.loads(result.stdout)["sources"]
    keys = ["azimuth_deg", "elevation_deg", "power_db", "uncertainty_deg", "found_elevation_deg"]
    assert [list(each) for each in sources] == [[*keys, "elevation_uncertainty_deg"]] * 2
    np.testing.assert_allclose([each["azimuth_deg"] for each in sources], [250, 31], atol=0.3)
    assert "mirror image" in result.stderr
    assert "Designing" not in result.stderr


def test_doa_prints_a_table_and_draws_the_map(command, tmp_path):
    heading, row = command("doa bank.h5 --in two.wav --sources 1 --plot map.png").splitlines()
    assert heading.split()[:4] == ["azimuth_deg", "elevation_deg", "power_db", "uncertainty_deg"]
    assert len(row) == len(heading)
    assert float(row.split()[0]) == pytest.approx(250, abs=0.5)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    save("noise.wav", steady(audio_bank("ring"), []))
    assert command("doa bank.h5 --in noise.wav") == "No source was found.\n"
    assert json.loads(command("doa bank.h5 --in noise.wav --json")) == {"sources": []}


def test_doa_gives_speeds_and_carriers(command, tmp_path):
    line = "doa bank.h5 --in one.wav --speeds 200,1000 --plot slowness.svg --json"
    (source,) = json.loads(command(line))["sources"]
    assert source["speed_m_s"] == pytest.approx(343, rel=0.01)
    assert "Slowness along x" in (tmp_path / "slowness.svg").read_text()
    table = command("doa bank.h5 --in one.wav --carriers").splitlines()
    source = dict(zip(*map(str.split, table), strict=True))
    band_hz = np.float64([source["frequency_hz"], source["bandwidth_hz"]])
    np.testing.assert_allclose(band_hz, [2150, 3700], rtol=0.03)


def test_doa_takes_the_channel_errors_of_a_spec(command, tmp_path):
    (tmp_path / "spec.toml").write_text(SPEC.replace("[band]", "phase_error_deg = 5\n[band]"))
    lines = (f"doa {name} --in one.wav --json" for name in ("spec.toml", "bank.h5"))
    stated, ideal = (json.loads(command(line))["sources"][0]["uncertainty_deg"] for line in lines)
    assert stated > 0.3 > 10 * ideal


def test_doa_over_time(command, tmp_path):
    lines = command("doa bank.h5 --in two.wav --every 0.5 --json --plot time.svg").splitlines()
    answers = [json.loads(line) for line in lines]
    np.testing.assert_allclose(
        [each["time_s"] for each in answers], [0.25, 0.75, 1.25, 1.75], atol=0.02
    )
    assert all(len(each["sources"]) == 2 for each in answers)
    assert "<svg" in (tmp_path / "time.svg").read_text()
    last = command("doa bank.h5 --in one.wav --track").splitlines()[-1].split()
    np.testing.assert_allclose(np.float64(last[:3]), [1, 1, 31], atol=0.5)


@pytest.mark.parametrize("words", [["doa"], ["run", "--look", "0", "--out", "b.wav"]], ids=str)
def test_tracks_are_published_as_json(command, words):
    endpoint, data = free_endpoint(), np.float32(load("one.wav")).tobytes()
    line = [*words, "bank.h5", "--in", "-", "--raw", "rf32_le", "--tracks", endpoint]
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as subscriber,
        rtbeam_process(*line, stdin=PIPE, stdout=DEVNULL, text=False) as process,
    ):
        subscriber.subscribe(b"")
        subscriber.connect(endpoint)
        message = {"tracks": []}
        while not message["tracks"]:
            if subscriber.poll(50):
                message = subscriber.recv_json()
            else:
                process.stdin.write(data)
    assert list(message) == ["version", "sample", "time_s", "tracks"]
    (track,) = message["tracks"]
    assert list(track) == ["id", "azimuth_deg", "elevation_deg", "rate_deg_s", "power_db", "active"]
    assert track["azimuth_deg"] == pytest.approx(31, abs=1)


def test_run_adapts_and_follows(command):
    def level_db(flags):
        command(f"run bank.h5 --in two.wav --out b.wav {flags}")
        return 10 * np.log10(np.var(load("b.wav")[16_000:]) / (3700 / 8000))

    assert level_db("--look 31") > 15
    assert level_db("--look 31 --adapt mvdr") == pytest.approx(10, abs=1)
    assert level_db("--look 31 --adapt lcmv --constrain -110=1") == pytest.approx(25, abs=1)
    assert level_db("--look 31 --follow 0") == pytest.approx(25, abs=1)


def test_check_gives_the_channels_that_would_fit(command):
    assert "No faults" in command("check bank.h5 --in one.wav --look 31 --strict")
    wired = load("one.wav")[:, [0, 0, 4, 1, 2, 3, 0, 5, 6, 7]] * [0, 0, 1, 1, 1, 1, 1, 1, 0, 1]
    save("wired.wav", wired)
    line = "check bank.h5 --in wired.wav --channels 2-9 --look 31"
    text = command(f"{line} --strict", status=3)
    assert "Channel 6 (input 8) is dead" in text
    assert "--channels 6,3,4,5,2,7,8,9" in text
    assert "--mask 6" in text
    assert json.loads(command(f"{line} --json"))["channels"] == [6, 3, 4, 5, 2, 7, 8, 9]


def test_calibrate_writes_what_run_and_doa_apply(command):
    gains = np.array([1, -1, 2, 1, 0.5, -1, 1, 1])
    for name in ("one", "two"):
        save(f"bad-{name}.wav", load(f"{name}.wav") * gains)
    table = command("calibrate bank.h5 --in bad-one.wav --look 31 -o c.json").splitlines()
    assert float(table[3].split()[1]) == pytest.approx(6.02, abs=0.1)
    command("run bank.h5 --in two.wav --out good.wav --look 250")
    command("run bank.h5 --in bad-two.wav --out mended.wav --look 250 --calibration c.json")
    assert np.std(load("mended.wav") - load("good.wav")) < 0.03 * np.std(load("good.wav"))
    found = json.loads(command("doa bank.h5 --in bad-two.wav --calibration c.json --json"))
    np.testing.assert_allclose([s["azimuth_deg"] for s in found["sources"]], [250, 31], atol=0.3)


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("doa bank.h5 --in one.wav --method srp", "Choose from"),
        ("doa bank.h5 --in one.wav --plot map.doc", ".png"),
        ("doa bank.h5 --in one.wav --every 5", "shorter --every"),
        ("doa bank.h5 --in one.wav --speeds 600,300", "--speeds takes"),
        ("doa bank.h5 --in one.wav --carriers --track", "give --every"),
        ("doa bank.h5 --in one.wav --every 0", "positive"),
        ("doa bank.h5 --in one.wav --calibration bank.h5", "HDF5"),
        ("check bank.h5 --in one.wav --look north", "not a direction"),
        ("calibrate bank.h5 --in one.wav --injected -o one.wav", "would overwrite the input"),
        ("calibrate bank.h5 --in one.wav --injected -o c.xml", ".json"),
        ("run bank.h5 --in one.wav --out b.wav --look 0 --memory 1", "--memory needs --adapt"),
        ("run bank.h5 --in one.wav --out b.wav --look 0 --follow 1", "no beam 1"),
    ],
)
def test_mistakes_get_one_message(command, line, phrase):
    assert phrase in command(line, status=1)


def radio(name, *captures):
    """Write a bank for 433.92 MHz, and SigMF captures: (centre, samples, other fields) of each."""
    kraken_bank().save("radio.h5")
    starts = np.cumsum([0, *(len(capture[1]) for capture in captures)]).tolist()
    described = [
        {"core:sample_start": start, "core:frequency": center_hz, **dict(*more)}
        for start, (center_hz, _, *more) in zip(starts, captures, strict=False)
    ]
    header = {"core:datatype": "cf32_le", "core:sample_rate": 2.4e6, "core:num_channels": 5}
    Path(f"{name}.sigmf-meta").write_text(json.dumps({"global": header, "captures": described}))
    np.complex64(np.vstack([each[1] for each in captures])).tofile(f"{name}.sigmf-data")
    return f"radio.h5 --in {name}.sigmf-meta"


def tuned(center_hz, azimuth_deg, count=8192, seed=0):
    """A station 200 kHz above a centre, whose phases are worked out here."""
    places_m = kraken_bank().positions_m @ unit_vectors([azimuth_deg, 0])
    phases = np.exp(2j * np.pi * (center_hz + 2e5) * places_m / 299_792_458)
    tone = np.exp(2j * np.pi * 2e5 / 2.4e6 * np.arange(count))
    return center_hz, 3 * np.outer(tone, phases) + white(UHF, (count, 5), seed)


def azimuths_deg(answer):
    return [round(source["azimuth_deg"]) for source in answer["sources"]]


def test_doa_check_and_calibrate_take_any_centre(command):
    given = radio("x", tuned(600e6, 40))
    (source,) = json.loads(command(f"doa {given} --json"))["sources"]
    assert source["azimuth_deg"] == pytest.approx(40, abs=0.3)
    report = json.loads(command(f"check {given} --look 40 --json"))
    assert report["ok"]
    assert "not checked" not in str(report["notes"])
    with pytest.warns(RtbeamWarning, match="one tone, at 600.2 MHz"):
        channels = json.loads(command(f"calibrate {given} --look 40 -o c.json --json"))["channels"]
    assert max(abs(each["phase_deg"]) for each in channels) < 1
    assert "Give the frequency" in command(f"doa {given} --center 0", status=1)


def test_doa_takes_a_scan_of_many_captures(command):
    scan = [(434e6, 40), (520e6, 40), (380e6, 250)] * 8
    captures = [tuned(*each, 2048, seed) for seed, each in enumerate(scan)]
    given = radio("x", *captures, tuned(700e6, 0, 5))
    with pytest.warns(RtbeamWarning, match="700 MHz is left out"):
        sources = json.loads(command(f"doa {given} --json"))["sources"]
    found = {round(each["azimuth_deg"]): each["centers_hz"] for each in sources}
    assert found == {40: [434e6, 520e6], 250: [380e6]}
    (source,) = json.loads(command(f"doa {given} --carriers --band 519.9e6,525e6 --json"))[
        "sources"
    ]
    assert source["frequency_hz"] == pytest.approx(520.2e6, abs=2e3)
    assert "No capture holds" in command(f"doa {given} --band 1e6,2e6", status=1)
    lines = command(f"doa {given} --every 0.0008 --json --plot time.png").splitlines()
    assert [azimuths_deg(json.loads(line)) for line in lines] == [[each[1]] for each in scan]


def test_calibration_captures_are_not_data_and_calibrate_uses_them(command):
    errors, mark = (
        np.exp(1j * np.array([0, 2, -1, 3, 1])),
        {"spatial:calibration": {"caltype": "xcorr"}},
    )
    injected = 10 * white(UHF, (8192, 1), 1) * errors + white(UHF, (8192, 5), 2)
    given = radio("x", (434e6, injected, mark), (434e6, tuned(434e6, 40)[1] * errors))
    command(f"calibrate {given} -o c.json")
    assert azimuths_deg(json.loads(command(f"doa {given} --calibration c.json --json"))) == [40]
    assert max(json.loads(command(f"check {given} --json"))["levels_db"]) < 11
    assert "holds no data" in command(f"doa {given} --duration 0.003", status=1)


def test_calibrate_needs_to_know_where_the_signal_came_from(command):
    result = rtbeam_command("calibrate", "bank.h5", "--in", "one.wav", "-o", "c.json")
    assert_refused(result, "--look", "--injected")
