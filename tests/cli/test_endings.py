"""How commands end: by a signal at any stage, by a failure, and never by a damaged message."""

import itertools
import random
import signal
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
import tomli_w
import zmq
from numpy.testing import assert_array_equal

import rtbeam
from rtbeam.cli.main import main
from rtbeam.io.base import Block, StreamInfo
from tests.cluster import dask_cluster
from tests.designer.specs import audio, line, steps
from tests.io.peers import bare_socket
from tests.support import (
    assert_refused,
    rtbeam_command,
    rtbeam_process,
    wait_for_line,
    wait_until,
)

MICROPHONES = StreamInfo(9, 16_000, is_complex=False)


@pytest.fixture
def old(job):
    (path := job.folder / "out.wav").write_bytes(b"precious")
    return path


def assert_stops_cleanly(process, kind, old):
    process.send_signal(kind)
    said = process.communicate(timeout=60)[1]
    assert (process.returncode, old.read_bytes()) == (0, b"precious"), said
    assert "Traceback" not in said
    assert not list(old.parent.glob("*partial*"))


def test_a_signal_stops_a_run_that_is_designing_its_spec(job, old):
    hours_long = audio(line(), 2000, 3000, steps(0, 40, 0.001), half_power_deg=20, sidelobe_db=-25)
    Path("spec.toml").write_text(tomli_w.dumps(hours_long))
    with rtbeam_process("run", "spec.toml", "--in", "in.wav", "--out", old, "--look", 0) as run:
        wait_for_line(run, "Designing")
        assert_stops_cleanly(run, signal.SIGTERM, old)


def test_a_signal_stops_a_run_that_is_waiting_for_a_worker(job, old):
    with dask_cluster(job.folder, workers=0) as cluster:
        flags = f"--in in.wav --out {old} --look 0 --scheduler {cluster.address}"
        with rtbeam_process("run", job.bank, *flags.split()) as run:
            wait_for_line(run, "Waiting for a worker")
            assert_stops_cleanly(run, signal.SIGINT, old)


@pytest.mark.parametrize("command", ["record", "run bank.h5 --look 0"])
def test_a_signal_on_a_silent_input_leaves_the_old_file(job, old, command):
    flags = f"{command} --in - --raw rf32_le --input-channels 9 --rate 16000 --out {old}"
    with rtbeam_process(*flags.split(), stdin=subprocess.PIPE) as process:
        wait_until(lambda: list(job.folder.glob("*partial*")))
        process.send_signal(signal.SIGHUP)
        process.wait(60)
    assert (process.returncode, old.read_bytes()) == (0, b"precious")


IN_A_LIBRARY = """
import os, signal, sys, time
from rtbeam.cli import keys, main
def run(_):
    try:
        exec("os.kill(os.getpid(), signal.SIGTERM); time.sleep(100)")
    except KeyboardInterrupt as error:
        raise ImportError from error
keys.run = run
sys.exit(main.main(["keys", "name"]))
"""


def test_an_interruption_inside_a_library_is_still_a_clean_stop(tmp_path):
    (tmp_path / "program.py").write_text(IN_A_LIBRARY)
    command = [sys.executable, "-m", "program"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (result.returncode, "Traceback" in result.stderr) == (128 + signal.SIGTERM, False)


DEAF = """
import signal, sys, time
from rtbeam.cli.signals import handling_signals
signal.signal(signal.SIGHUP, signal.SIG_IGN)
with handling_signals():
    while True:
        try:
            print("ready", file=sys.stderr)
            time.sleep(1000)
        except KeyboardInterrupt:
            pass
"""


def test_nohup_is_respected_and_a_swallowed_interruption_still_ends_the_command():
    with subprocess.Popen([sys.executable, "-c", DEAF], stderr=subprocess.PIPE, text=True) as deaf:
        try:
            wait_for_line(deaf, "ready")
            deaf.send_signal(signal.SIGHUP)
            deaf.terminate()
            assert deaf.wait(60) == 128 + signal.SIGTERM
        finally:
            deaf.kill()


@pytest.mark.parametrize("command", ["record", "run bank.h5 --look 20"])
def test_a_sender_that_fails_fails_the_command_and_both_files_are_kept(
    job, old, peers, endpoint, command
):
    with rtbeam_process(*command.split(), "--in", endpoint, "--out", old) as process:
        sender = peers.sink(endpoint, MICROPHONES)
        sender.write(Block(job.samples, 0))
        wait_until(lambda: any(p.stat().st_size > 9999 for p in job.folder.glob("*partial*")))
        sender.abort()
        said = process.communicate(timeout=120)[1]
    assert (process.returncode, old.read_bytes()) == (1, b"precious")
    (kept,) = job.folder.glob("*partial*")
    assert str(kept) in said
    assert "failed, so its stream is cut short" in said
    expected = job.samples if command == "record" else job.beams(20)
    assert_array_equal(soundfile.read(kept, always_2d=True)[0], expected)


def message(kind, sequence=0, start=0, samples=None, flags=0):
    """Written from the manual."""
    count, channels = (0, 9) if samples is None else samples.shape
    fields = (flags, 7, sequence, start, count, channels, 16_000.0, float("nan"), 0, 0)
    header = struct.pack("<4sBBBBQQqIIddII", b"RTBM", 1, kind, 1, *fields)
    return [header, b"{}" if samples is None else samples.tobytes()]


def run_on_messages(job, endpoint, messages, flags=0, **options):
    with bare_socket(zmq.ROUTER) as sender:
        sender.sndhwm = 0
        sender.bind(endpoint)
        with rtbeam.Run(job.bank, endpoint, looks=[20], **{"sink": "out.npy"} | options) as run:
            peer, _ = sender.recv_multipart()
            for frames in [message(1, flags=flags), *messages, message(3, 2**63, flags=flags)]:
                sender.send_multipart([peer, *frames])
            return run.wait(120)


def test_a_negative_start_or_a_damaged_sequence_costs_only_its_own_message(job, endpoint):
    first, rest = job.samples[:1000], job.samples[1000:]
    cut_short = [message(2, 2**60, 1000, first)[0], b"1234"]
    messages = [message(2, 1, -5, first), message(2, 2, 0, first), cut_short]
    result = run_on_messages(job, endpoint, [*messages, message(2, 3, 1000, rest)])
    assert result.losses == {"malformed_messages": 2}
    assert_array_equal(job.load("out.npy"), job.beams(20))


@pytest.mark.parametrize("live", [0, 1])
def test_no_damage_to_a_header_ends_a_run(job, endpoint, live):
    """The kind and the stream are spared, since an END is how a run should end."""
    draw, messages = random.Random(live), []
    for sequence in range(1, 400):
        header, payload = message(2, sequence, 64 * sequence, job.samples[:64], live)
        damaged = bytearray(header)
        for _ in range(draw.randrange(3)):
            damaged[draw.choice([4, 6, 7, 24, *range(27, 64)])] = draw.choice([0, 1, 63, 64, 255])
        messages.append([bytes(damaged), payload])
    sinks = ["out.sigmf-meta", "out.wav"]
    result = run_on_messages(job, endpoint, messages, live, sink=sinks, max_lag_s=60)
    assert result.losses["malformed_messages"] > 20
    assert soundfile.info("out.wav").frames == result.samples > 64 * 100


def test_channels_that_an_input_gains_are_counted(job, endpoint, caplog):
    first, wider, last = np.split(job.samples, [1000, 3000])
    wider = np.hstack([wider, wider[:, :2]])
    messages = [message(2, 1, 0, first), message(2, 2, 1000, wider), message(2, 3, 3000, last)]
    assert run_on_messages(job, endpoint, messages).losses == {"added_channel_samples": 4000}
    assert "grew from 9 to 11 channels" in caplog.text
    assert_array_equal(job.load("out.npy"), job.beams(20))


@pytest.mark.parametrize("sink", ["beam{}.wav", "beams.sigmf-collection"])
def test_clipping_into_a_file_for_each_beam_is_counted(job, sink):
    job.samples *= 30
    np.save("loud.npy", job.samples)
    with pytest.warns(rtbeam.RtbeamWarning, match="clipped"):
        result = rtbeam.run(job.bank, "loud.npy", sink, looks=[20, 90], out_type="i16")
    assert result.losses == {"clipped_samples": np.sum(np.abs(job.beams(20, 90)) > 1)}


def test_a_flowgraph_without_tags_is_not_said_to_have_lost_nothing(job, endpoint):
    flags = f"--in gr-sub+{endpoint} --out out.npy --duration 0.1 --rate 16000 --input-channels 9"
    with bare_socket(zmq.PUB) as flowgraph:
        flowgraph.bind(endpoint)
        with (
            rtbeam_process("record", *flags.split(), "--raw", "rf32_le") as record,
            rtbeam.Run(job.bank, f"gr-sub+{endpoint}", "b.npy", looks=[0], duration_s=0.1) as run,
        ):
            wait_until(
                lambda: flowgraph.send(job.samples[:160]) or (run.done and record.poll() == 0)
            )
            for said in (str(run.wait()), record.stderr.read().splitlines()[-1]):
                assert "cannot be seen" in said
            assert run.status()["sees_loss"] is False


def test_several_outputs_and_rotation_from_flags_and_from_a_config(job, peers, endpoint):
    Path("site").mkdir()
    keys = {"bank": "../bank.h5", "source": "../in.wav", "looks": [20], "max_lag_s": float("inf")}
    keys |= {"sink": ["a.npy", endpoint, "b.wav"], "rotate_s": 1}
    Path("site/run.toml").write_text(tomli_w.dumps(keys))
    with rtbeam_process(
        "record", "--in", endpoint, "-o", "c.npy", "-o", "d.wav", "--rotate", 1
    ) as r:
        assert main(["run", "--config", "site/run.toml"]) == 0
        assert r.wait(120) == 0
    for pattern, read in zip(
        ["site/a-*", "site/b-*", "c-*", "d-*"],
        itertools.cycle([np.load, lambda name: soundfile.read(name, always_2d=True)[0]]),
    ):
        parts = [read(name) for name in sorted(Path().glob(pattern))]
        assert list(map(len, parts)) == [16_000, 16_000, 16_000, 2001]
        assert_array_equal(np.vstack(parts), job.beams(20))
    assert_refused(rtbeam_command("record", "--in", "in.wav", "-o", "x.wav", "-o", "x.wav"), "once")
