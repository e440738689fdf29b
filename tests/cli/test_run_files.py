"""`rtbeam run` from file to file."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from rtbeam import load_bank
from rtbeam.bank.wiring import Wiring
from rtbeam.cli.main import COMMANDS
from tests.support import assert_refused, decibels, error_db, free_endpoint, rtbeam_command

RESPEAKER = """
[array]
file = "{geometry}"
medium = "air"
[band]
sample_rate_hz = 16000
low_hz = 500
high_hz = 4000
subbands = 16
[looks]
azimuth_deg = {{ start = 0, stop = 350, step = 10 }}
elevation_deg = 20
[beam]
method = "{method}"
"""


def run_respeaker(data, tmp_path, method, *looks):
    spec, out = tmp_path / "array.toml", tmp_path / "beams.wav"
    spec.write_text(RESPEAKER.format(geometry=data / "respeaker4/geometry.csv", method=method))
    recording = data / "respeaker4/one-talker-50cm.wav"
    flags = [word for look in looks for word in ("--look", look)]
    result = rtbeam_command("run", spec, "--in", recording, "--out", out, *flags)
    assert result.returncode == 0, result.stderr
    return soundfile.read(recording)[0], soundfile.read(out, always_2d=True)[0]


def test_delay_and_sum_on_a_real_recording_is_exact_in_band(data, tmp_path):
    heard, beams = run_respeaker(data, tmp_path, "delay-and-sum", "183,20")
    positions_m = np.loadtxt(data / "respeaker4/geometry.csv", delimiter=",", skiprows=1)
    azimuth, elevation = np.radians([183, 20])
    toward = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)])
    lead_s = (positions_m - positions_m.mean(axis=0)) @ toward / 343
    size = 2 * len(heard)
    frequencies_hz = np.fft.rfftfreq(size, 1 / 16_000)
    delays = np.exp(-2j * np.pi * np.outer(frequencies_hz, lead_s))
    exact = (np.fft.rfft(heard, size, axis=0) * delays).mean(axis=1)
    in_band = (frequencies_hz >= 500) & (frequencies_hz <= 4000)
    assert len(beams) == len(heard)
    assert error_db(np.fft.rfft(beams[:, 0], size)[in_band], exact[in_band]) < -40


def test_a_designed_beam_on_a_real_talker_is_louder_than_one_facing_away(data, tmp_path):
    _, beams = run_respeaker(data, tmp_path, "constant-beamwidth", "180,20", "0,20")
    on, away = decibels(beams.std(axis=0))
    assert on > away + 1


def test_channels_are_picked_and_negative_looks_work_as_typed(job):
    order = [9, 3, 0, 1, 2, 4, 5, 6, 7]
    shuffled = np.ones((len(job.samples), 10), np.float32)
    shuffled[:, order] = job.samples
    np.save("in.npy", shuffled)
    flags = [
        "--channels",
        "9,3,0-2,4-7",
        "--look",
        "-20",
        "--look",
        "-7.5,12",
        "--mask",
        "2",
        "--null",
        "-140",
    ]
    result = rtbeam_command("run", job.bank, "--in", "in.npy", "--out", "out.npy", *flags)
    assert (result.returncode, result.stdout) == (0, "")
    assert "Assuming the bank's sample rate" in result.stderr
    expected = job.beams(-20, (-7.5, 12), masked=[2], nulls=[-140])
    np.testing.assert_array_equal(job.load("out.npy"), expected)


@pytest.mark.parametrize(
    ("flags", "phrases"),
    [
        ("--in four.wav", ["4 channels", "bank is for 9"]),
        ("--in slow.wav", ["1 kHz", "16 kHz", "sample_rate_hz"]),
        ("--in complex.npy", ["complex samples", "center_hz"]),
        ("--in absent.wav", ["absent.wav"]),
        ("--in in.wav --channels 0,1", ["lists 2 channels", "9 elements"]),
        ("--in in.wav --channels 1-9", ["channel 9", "0 to 8"]),
        ("--in in.wav --channels 0-7,3", ["channel 3 twice"]),
        ("--in in.wav --look 0,60", ["outside the bank", "0° to 20°"]),
        ("--in in.wav --look left", ["not a direction"]),
        ("--in in.wav --taps many", ["--taps", "not a number"]),
        ("--in in.wav --out in.wav", ["in.wav"]),
        ("--in in.wav --out bank.h5", ["bank.h5"]),
        ("--in in.wav --out absent/out.wav", ["does not exist"]),
    ],
)
def test_a_mistake_is_one_message_and_damages_nothing(job, flags, phrases):
    soundfile.write("four.wav", job.samples[:100, :4], 16_000)
    soundfile.write("slow.wav", job.samples[:100], 1000)
    np.save("complex.npy", 1j * job.samples[:100])
    (job.folder / "out.wav").write_bytes(b"precious")
    before = {path: path.read_bytes() for path in job.folder.iterdir()}
    result = rtbeam_command("run", job.bank, "--look", 0, "--out", "out.wav", *flags.split())
    assert_refused(result, *phrases)
    assert {path: path.read_bytes() for path in job.folder.iterdir()} == before


def test_a_damaged_bank_is_one_message(job):
    damaged = bytearray(job.bank.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    job.bank.write_bytes(damaged)
    result = rtbeam_command("run", job.bank, "--in", "in.wav", "--out", "out.wav", "--look", 0)
    assert_refused(result, "bank.h5", "damaged")


def test_a_command_to_an_absent_engine_is_one_message():
    endpoint = free_endpoint()
    assert_refused(
        rtbeam_command("steer", "--control", endpoint, "--look", 5), "No engine", endpoint
    )


def test_a_mistyped_command_is_one_message():
    assert_refused(rtbeam_command("desing"), "Did you mean 'design'")


def test_help_loads_nothing_heavy():
    program = f"""
import contextlib, sys
from rtbeam.cli.main import main
for name in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        main([name, "--help"])
sys.exit(" ".join({{"cvxpy", "h5py", "matplotlib", "numba", "scipy"}} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    assert result.stdout.count("usage: rtbeam") == len(COMMANDS)


def test_simulate_puts_its_sources_where_it_is_told(job):
    sources = ["--source", "-30,10:tone=3000:level=-6", "--source", "150:file=voice.wav"]
    voice = np.hanning(8000) * np.sin(2 * np.pi * 2000 / 16_000 * np.arange(8000))
    soundfile.write("voice.wav", voice, 16_000, "FLOAT")
    result = rtbeam_command("simulate", job.bank, *sources, "--duration", 1, "--out", "scene.npy")
    assert result.returncode == 0, result.stderr
    job.samples = job.load("scene.npy")
    tone = 10 ** (-6 / 20) * np.sqrt(2) * np.cos(2 * np.pi * 3000 / 16_000 * np.arange(16_000))
    assert error_db(job.beams((-30, 10))[9000:15_000, 0], tone[9000:15_000]) < -55
    assert error_db(job.beams(150, nulls=[(-30, 10)])[500:8000, 0], voice[500:]) < -50


def test_a_banks_channel_map_serves_simulate_and_run_alike(job):
    order = (9, 3, 0, 1, 2, 4, 5, 6, 7)
    replace(load_bank(job.bank), wiring=Wiring(11, order)).save(job.bank)
    rtbeam_command("simulate", job.bank, "--source", 40, "--raw", "rf32_le", "--out", "scene.bin")
    flags = "--in scene.bin --raw rf32_le --out out.npy --look 40"
    assert "channel map, 9,3,0" in rtbeam_command("run", job.bank, *flags.split()).stderr
    job.samples = np.fromfile("scene.bin", "<f4").reshape(-1, 11)[:, order]
    np.testing.assert_array_equal(job.load("out.npy"), job.beams(40))
    assert job.beams(40).std() == pytest.approx(0.1, rel=0.03)


def test_the_geometry_that_a_spec_names_is_an_input_too(job):
    np.savetxt("array.csv", load_bank(job.bank).positions_m, delimiter=",")
    before = (job.folder / "array.csv").read_bytes()
    spec = job.folder / "array.toml"
    spec.write_text(RESPEAKER.format(geometry="array.csv", method="delay-and-sum"))
    result = rtbeam_command("run", spec, "--in", "in.wav", "--out", "array.csv", "--look", 0)
    assert_refused(result, "array.csv")
    assert (job.folder / "array.csv").read_bytes() == before
