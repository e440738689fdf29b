"""`rtbeam run` among other processes, over real sockets."""

import json
import signal
import socket
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from rtbeam import Client, RtbeamError, load_bank
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.io.registry import make_sink, make_source
from tests.support import (
    assert_refused,
    error_db,
    free_endpoint,
    rtbeam_command,
    rtbeam_process,
    stream_through,
    wait_for_line,
    wait_until,
)

MICROPHONES = StreamInfo(9, 16_000, is_complex=False)


def finish(*processes):
    """Wait for clean exits, and return what each said on standard error."""
    said = [process.communicate(timeout=200)[1] for process in processes]
    assert [process.returncode for process in processes] == [0] * len(processes), said
    return said


def test_play_run_record_gives_the_file_runs_samples(job):
    microphones, beams, looks = free_endpoint(), free_endpoint(), ["--look", 20, "--look", "200,5"]
    with (
        rtbeam_process("play", "--in", "in.wav", "--out", microphones) as play,
        rtbeam_process("run", job.bank, "--in", microphones, "--out", beams, *looks) as run,
        rtbeam_process("record", "--in", beams, "--out", "streamed.wav") as record,
    ):
        assert all("Losses: none" in said for said in finish(play, run, record))
    rtbeam_command("run", job.bank, "--in", "in.wav", "--out", "filed.wav", *looks)
    streamed, filed = (soundfile.read(name)[0] for name in ("streamed.wav", "filed.wav"))
    np.testing.assert_array_equal(streamed, filed)
    np.testing.assert_array_equal(streamed, job.beams(20, (200, 5)))


def test_two_engines_on_one_stream_line_up_by_sample_index(job):
    microphones, outputs = free_endpoint(), {20: free_endpoint(), 200: free_endpoint()}
    play = ["--fast", "--start", 0.5, "--subscribers", 2, "--in", "in.wav", "--out", microphones]
    with ExitStack() as stack:
        processes = [stack.enter_context(rtbeam_process("play", *play))]
        # Different filters and framing give different delays, which must not show.
        for (look, out), more in zip(
            outputs.items(), ["--taps=513", "--prefer=latency"], strict=True
        ):
            words = ["run", job.bank, "--in", microphones, "--out", out, "--look", look, more]
            processes.append(stack.enter_context(rtbeam_process(*words)))
        sources = [
            stack.enter_context(make_source(out, SourceOptions())) for out in outputs.values()
        ]
        received = [list(source.blocks()) for source in sources]
        finish(*processes)
    job.samples = job.samples[8000:]
    for blocks, expected in zip(received, [job.beams(20, taps=513), job.beams(200)], strict=True):
        assert (blocks[0].start, blocks[-1].stop) == (8000, 50_001)
        assert error_db(np.concatenate([block.samples for block in blocks]), expected) < -120


def test_every_command_acts_on_its_stated_sample(job):
    microphones, control = free_endpoint(), free_endpoint()
    other = load_bank(job.bank)
    other = replace(other, weights=other.weights * np.linspace(0.5, 1.5, 9))
    (job.folder / "banks").mkdir()
    other.save("banks/other.h5")
    other.save("forbidden.h5")
    flags = f"--out out.npy --look 20 --spare-beams 1 --control {control} --swap-from banks"
    with rtbeam_process("run", job.bank, "--in", microphones, *flags.split()) as run:
        wait_for_line(run, "Waiting for a sender")
        for words, at in [
            ("steer --beam 0 --look -31.5", 4000),
            ("steer --add 100,10", 9000),
            ("control --add-null 200", 14_000),
            ("control --mask 3", 19_000),
            ("control --swap-bank other.h5", 24_000),
            ("steer --beam 0 --remove", 45_000),
        ]:
            result = rtbeam_command(*words.split(), "--control", control, "--at", at)
            assert result.stdout.split()[-1] == str(at), result.stderr
        with Client(control) as client:
            for request, phrase in [
                ({"command": "add_beam", "look": 7}, "--spare-beams"),
                ({"command": "swap_bank", "name": "forbidden.h5"}, "may not open"),
                ({"command": "swap_bank", "name": "banks/../forbidden.h5"}, "may not open"),
                ({"command": "stear"}, "Did you mean 'steer'"),
                ({"command": "steer", "beam": 0}, "keys are: beam, look, at"),
                ({"command": "mask", "channel": 1, "when": 5}, "keys are: channel, at"),
                ({"command": "mask", "channel": [1]}, "no channel"),
                ({"command": "steer", "beam": 0, "look": {}}, "not a direction"),
                ({"command": "follow", "beam": 0, "track": 1}, "--track"),
            ]:
                with pytest.raises(RtbeamError, match=phrase):
                    client.request(request)
        status = json.loads(rtbeam_command("status", "--control", control, "--json").stdout)
        assert status["state"] == "waiting"
        assert status["beams"] == [{"beam": 0, "azimuth_deg": 20, "elevation_deg": 0}]
        assert "azimuth 20°" in rtbeam_command("status", "--control", control).stdout
        with make_sink(microphones, MICROPHONES, SinkOptions()) as sender:
            sender.write(Block(job.samples, 0))
        finish(run)
    beamformer = job.beamformer(20, None)
    beamformer.steer(0, -31.5, 4000)
    beamformer.add_beam((100, 10), 9000)
    beamformer.add_null(200, 14_000)
    beamformer.mask(3, 19_000)
    beamformer.swap_bank(other, 24_000)
    beamformer.remove_beam(0, 45_000)
    assert error_db(job.load("out.npy"), stream_through(beamformer, job.samples)) < -120


def test_a_gap_keeps_the_clock_and_is_marked_and_counted(job):
    microphones, beams, control = free_endpoint(), free_endpoint(), free_endpoint()
    flags = f"--in {microphones} --out {beams} --look 20 --control {control}"
    job.samples[100, 2] = np.nan
    with rtbeam_process("run", job.bank, *flags.split()) as run:
        with make_sink(microphones, MICROPHONES, SinkOptions()) as sender:
            sender.write(Block(job.samples[:20_000], 0))
            sender.write(Block(job.samples[23_000:], 23_000))
            sender.write(Block(job.samples[:3000], 10**12))
            source = make_source(beams, SourceOptions())
            with Client(control) as client:
                wait_until(lambda: client.status()["losses"].get("restarts"))
                assert client.status()["losses"]["lost_samples"] == 3000
        with source:
            blocks = [block for block in source.blocks() if len(block.samples)]
        (said,) = finish(run)
    assert "3,000 lost samples, 2 non finite samples, 1 restarts" in said
    assert [n for block in blocks for gap in block.gaps for n in gap] == list(range(20_000, 23_000))
    assert [block.start for block in blocks if block.restart] == [10**12]
    job.samples[20_000:23_000] = 0
    expected = [job.beams(20), stream_through(job.beamformer(20), job.samples[:3000])]
    np.testing.assert_array_equal(
        np.concatenate([block.samples for block in blocks]), np.concatenate(expected)
    )


@pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_flushes_the_tail_and_leaves_a_whole_file(job, kind):
    microphones, control = free_endpoint(), free_endpoint()
    flags = f"--in {microphones} --out out.wav --look 20 --control {control}"
    with rtbeam_process("run", job.bank, *flags.split()) as run, Client(control) as client:
        sender = make_sink(microphones, MICROPHONES, SinkOptions())
        sender.write(Block(job.samples, 0))
        wait_until(lambda: client.status()["samples_in"] == len(job.samples))
        run.send_signal(kind)
        finish(run)
        sender.abort()
    np.testing.assert_array_equal(soundfile.read("out.wav", always_2d=True)[0], job.beams(20))
    assert not list(job.folder.glob("*partial*"))


def test_stopping_before_any_sample_keeps_the_old_output(job):
    (job.folder / "out.wav").write_bytes(b"precious")
    flags = f"--in {free_endpoint()} --out out.wav --look 20"
    with rtbeam_process("run", job.bank, *flags.split()) as run:
        wait_for_line(run, "Waiting for a sender")
        run.terminate()
        finish(run)
    assert (job.folder / "out.wav").read_bytes() == b"precious"


@pytest.mark.parametrize("flag", ["--out", "--control"])
def test_a_busy_port_is_one_message(job, flag):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        endpoint = f"tcp://127.0.0.1:{busy.getsockname()[1]}"
        flags = ["--in", "in.wav", "--out", "out.wav", "--look", 0, flag, endpoint]
        assert_refused(rtbeam_command("run", job.bank, *flags), endpoint, "in use")


def test_pipes_carry_raw_samples_both_ways(job):
    flags = ["--in", "-", "--out", "-", "--raw", "rf32_le", "--look", "20"]
    options = {"input": job.samples.tobytes(), "text": False, "capture_output": False}
    result = rtbeam_command("run", job.bank, *flags, stdout=subprocess.PIPE, **options)
    np.testing.assert_array_equal(np.frombuffer(result.stdout, "<f4"), job.beams(20)[:, 0])
