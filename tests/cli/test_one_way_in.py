"""The command, a config file and a program start the same run, and get the same samples."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import tomli_w

import rtbeam
from rtbeam import RtbeamError
from rtbeam.bank.wiring import Wiring
from rtbeam.cli.main import parse
from rtbeam.service.config import read_config
from rtbeam.service.description import RunDescription
from tests.support import assert_refused, free_endpoint, rtbeam_command, rtbeam_process

CASES = {
    "plain": ("--look 20 --look -35,10", {"looks": [20, [-35, 10]]}),
    "shaped": (
        "--look 20 --null 120 --mask 3 --taps 65 --calibration c.json --fft scipy --threads 2",
        {"looks": [20], "nulls": [120], "masked": [3], "taps": 65, "calibration": "c.json"}
        | {"fft": "scipy", "threads": 2},
    ),
    "adapted": (
        "--look 20 --adapt lcmv --constrain 200=0 --memory 1 --fade 64 --start 0.5 --duration 2",
        {"looks": [20], "adapt": "lcmv", "constraints": {"200": 0}, "memory_s": 1}
        | {"fade_samples": 64, "start_s": 0.5, "duration_s": 2},
    ),
}
WIRINGS = {"no map": None, "reordered": Wiring(9, (3, 4, 5, 6, 7, 8, 0, 1, 2))}
WIRINGS["wider"] = Wiring(11, (10, 1, 2, 3, 4, 5, 6, 8, 7))


def succeeds(*words):
    result = rtbeam_command(*words)
    assert result.returncode == 0, result.stderr
    assert "warning" not in result.stderr


def rewire(job, wiring):
    if wiring:
        replace(rtbeam.load_bank(job.bank), wiring=wiring).save(job.bank)
        sent = np.zeros((len(job.samples), wiring.input_channels), np.float32)
        sent[:, wiring.channel_map] = job.samples
        soundfile.write(job.recording, sent, 16_000, "FLOAT")


def three_ways(job, flags, keywords, source="in.wav", before_each=lambda: None):
    config = job.folder / "run.toml"
    config.write_text(
        tomli_w.dumps({"bank": "bank.h5", "source": source, "sink": "b.npy"} | keywords)
    )
    before_each()
    succeeds("run", "bank.h5", "--in", source, "--out", "a.npy", *flags.split())
    before_each()
    assert rtbeam_command("run", "--config", config, cwd=job.folder.parent).returncode == 0
    before_each()
    result = rtbeam.run("bank.h5", source, "c.npy", **keywords)
    beams = job.load("a.npy")
    assert (result.samples, result.losses) == (len(beams), {})
    for name in ("b.npy", "c.npy"):
        np.testing.assert_array_equal(job.load(name), beams)
    return beams


@pytest.mark.parametrize(
    ("case", "wiring"), [("plain", "no map"), ("shaped", "reordered"), ("adapted", "wider")]
)
def test_a_file_gives_the_same_samples_every_way(job, case, wiring):
    calibration = rtbeam.Calibration(np.linspace(-2, 2, 9), np.linspace(30, -30, 9), np.zeros(9))
    calibration.save("c.json")
    flags, keywords = CASES[case]
    if case != "adapted":  # The plain class, on the samples in element order.
        options = keywords | ({"calibration": calibration} if case == "shaped" else {})
        expected = job.beams(*options.pop("looks"), **options)
    else:
        rtbeam.run("bank.h5", "in.wav", "unmapped.npy", **keywords)
        expected = job.load("unmapped.npy")
    rewire(job, WIRINGS[wiring])
    np.testing.assert_array_equal(three_ways(job, flags, keywords), expected)
    if case != "adapted":
        samples = soundfile.read("in.wav")[0]
        np.testing.assert_array_equal(rtbeam.beamform(samples, "bank.h5", **keywords), expected)


def test_a_stream_through_a_channel_map_gives_the_same_samples_every_way(job):
    rewire(job, WIRINGS["wider"])
    microphones, players = free_endpoint(), []

    def play():
        assert not players or players[-1].wait(120) == 0
        words = ["-m", "rtbeam", "play", "--in", "in.wav", "--fast", "--out", microphones]
        players.append(subprocess.Popen([sys.executable, *words], stderr=subprocess.DEVNULL))

    try:
        beams = three_ways(job, *CASES["plain"], microphones, play)
    finally:
        for player in players:
            player.kill()
            player.wait()
    np.testing.assert_array_equal(beams, job.beams(20, (-35, 10)))


PUBLISHER = """
import sys, numpy, rtbeam, soundfile
with rtbeam.open_sink(sys.argv[1], channels=9, sample_rate_hz=16000) as sink:
    for samples in soundfile.blocks("in.wav", out=numpy.empty((700, 9), "f4")):
        sink.write(samples)
"""
READER = """
import sys, numpy, rtbeam
with rtbeam.open_source(sys.argv[1]) as source:
    blocks = list(source)
assert [block.start for block in blocks] == [0, *(block.stop for block in blocks[:-1])]
numpy.save("read.npy", numpy.concatenate([block.samples for block in blocks]))
"""


def test_one_program_publishes_from_a_reused_buffer_and_another_reads_the_beams(job):
    microphones, beams = free_endpoint(), free_endpoint()
    with (
        rtbeam_process("run", "bank.h5", "--in", microphones, "--out", beams, "--look", 20),
        subprocess.Popen([sys.executable, "-c", PUBLISHER, microphones]) as publisher,
        subprocess.Popen([sys.executable, "-c", READER, beams]) as reader,
    ):
        assert [publisher.wait(200), reader.wait(200)] == [0, 0]
    np.testing.assert_array_equal(job.load("read.npy"), job.beams(20))


def test_the_simulator_gives_the_commands_samples(job):
    rewire(job, WIRINGS["wider"])
    flags = "--source 20 --source 90,10:level=-30:rate=5 --source 200:file=in.wav --noise -50"
    succeeds("simulate", "bank.h5", *flags.split(), "--seed", 3, "--duration", 0.6, "-o", "x.npy")
    played = soundfile.read("in.wav")[0][:, 0]
    sources = [
        20,
        rtbeam.Emitter((90, 10), -30, azimuth_rate_deg_s=5),
        rtbeam.Emitter(200, 0, played),
    ]
    samples = rtbeam.simulate("bank.h5", sources, 0.6, noise_db=-50, seed=3)
    assert samples.shape == (9600, 11)
    np.testing.assert_allclose(samples, job.load("x.npy"), atol=1e-7)


def test_every_option_is_a_flag_a_key_and_a_keyword():
    declared = RunDescription.declared()
    assert vars(parse(["run"])).keys() - {"config", "run", "spelling"} == declared.keys()
    assert {"bank", "source", "sink", "looks", "key"} < declared.keys()


def test_flags_override_a_config_and_keep_their_own_folder(job):
    (folder := job.folder / "takes").mkdir()
    shutil.move("in.wav", folder)
    keys = {"bank": "../bank.h5", "source": "in.wav", "sink": "no.npy", "looks": [1, 2], "taps": 33}
    (folder / "run.toml").write_text(tomli_w.dumps(keys))
    succeeds("run", "--config", "takes/run.toml", "--look", 20, "-o", "x.npy")
    np.testing.assert_array_equal(job.load("x.npy"), job.beams(20, taps=33))
    assert sorted(path.name for path in folder.iterdir()) == ["in.wav", "run.toml"]


@pytest.mark.parametrize("source", ["ch*.wav", "ch0.wav, ch1.wav", ".", "x.h5:samples"])
def test_a_configs_source_is_found_from_a_folder_of_any_name(tmp_path, source):
    (folder := tmp_path / "Take [2], hall*").mkdir()
    samples = np.random.default_rng(0).normal(size=(50, 2)).astype(np.float32)
    if source.startswith("x.h5"):
        import h5py

        with h5py.File(folder / "x.h5", "w") as file:
            file["samples"], file["other"] = samples, -samples
    else:
        for channel in (0, 1):
            soundfile.write(folder / f"ch{channel}.wav", samples[:, channel], 8000, "FLOAT")
    (folder / "run.toml").write_text(f"source = {json.dumps(source)}")
    with rtbeam.open_source(
        read_config(folder / "run.toml")["source"], sample_rate_hz=8000
    ) as feed:
        np.testing.assert_array_equal(next(feed).samples, samples)


def test_a_config_moves_its_paths_and_nothing_else(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/me")
    keys = {"source": "-", "sink": "a,b.wav", "control": "ipc://c", "tracks": "ipc://@t"}
    keys |= {"gr_control": "tcp://:5", "swap_from": ["s", "/b"], "key": "~/k", "raw": "rf32_le"}
    (tmp_path / "run.toml").write_text(tomli_w.dumps(keys))
    found = read_config(tmp_path / "run.toml")
    found |= {"swap_from": list(map(str, found["swap_from"])), "key": str(found["key"])}
    (found["sink"],) = found["sink"]
    moved = {"sink": f"{tmp_path}/a,b.wav", "control": f"ipc://{tmp_path}/c", "key": "/home/me/k"}
    assert found == keys | moved | {"swap_from": [f"{tmp_path}/s", "/b"]}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("look = [20]", "run.toml: There is no option 'look'. Did you mean 'looks'?"),
        ('in = "x.wav"', "Did you mean 'source'?"),
        ("rate = 8000", "Did you mean 'sample_rate_hz'?"),
        ('track = "no"', "run.toml: track: 'no' is not true or false."),
        ("looks = [true]", "looks: 'True' is not a direction"),
        ("taps = 12.5", "taps: 12.5 is not a whole number."),
        ("channels = 9", "input_channels takes a count"),
        ("adapt = mvdr", 'Put text in "quotes"'),
        ("[array]\nkind = 'ula'", "has no tables such as [array]"),
        ("", "Give BANK"),
        ("bank = 'bank.h5'", "Give --in"),
    ],
)
def test_a_wrong_config_gets_one_message(job, line, message):
    (job.folder / "run.toml").write_text(line)
    assert_refused(rtbeam_command("run", "--config", "run.toml"), message)


@pytest.mark.parametrize(
    ("flags", "keywords", "at_the_shell", "to_a_program"),
    [
        ("--channels 0,1", {"channels": [0, 1]}, "--channels lists 2", "^channels lists 2"),
        ("--memory 1", {"memory_s": 1}, "--memory needs --adapt", "^memory_s needs adapt='mvdr'"),
        ("--fade 3", {"fade_samples": 3}, "--fade must be", "^fade_samples must be"),
        ("--rate 1k", {"sample_rate_hz": 1e3}, "give --rate", "give sample_rate_hz"),
        ("--start 9", {"start_s": 9}, "earlier --start", "earlier start_s"),
        ("--prefer latncy", {"prefer": "latncy"}, "--prefer: ", "^prefer: .*mean 'latency'"),
        ("--swap-from no", {"swap_from": "no"}, "--swap-from: ", "^swap_from: "),
    ],
)
@pytest.mark.filterwarnings("ignore::rtbeam.RtbeamWarning")
def test_a_message_names_a_flag_or_a_keyword(job, flags, keywords, at_the_shell, to_a_program):
    words = f"run bank.h5 --in in.wav --out x.npy --look 0 {flags}"
    assert_refused(rtbeam_command(*words.split()), at_the_shell)
    with pytest.raises(RtbeamError, match=to_a_program) as refusal:
        rtbeam.run("bank.h5", "in.wav", "x.npy", looks=[0], **keywords)
    assert "--" not in str(refusal.value)
    assert sorted(path.name for path in job.folder.iterdir()) == ["bank.h5", "in.wav"]
