"""A run whose output is slow or fails: what it skips, what it says, and what the others get."""

import itertools
import json
import math
import os
import signal
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import rtbeam
from rtbeam import RtbeamError
from rtbeam.cli.main import main
from rtbeam.io.zmq.endpoint import free_endpoints
from tests.support import noise_for, rtbeam_process, wait_until

SIZE = 800


@pytest.fixture
def fifo(tmp_path, monkeypatch):
    """A named pipe that nobody reads yet. Opening it to read never waits."""
    monkeypatch.chdir(tmp_path)
    os.mkfifo("pipe")
    with os.fdopen(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        yield reader


class Microphones(ExitStack):
    """Sends noise a block at a time, and keeps all that it has sent."""

    def __init__(self, bank, live=True):
        super().__init__()
        (self.address,), self._bank, self._sent = free_endpoints(1), bank, []
        options = {"channels": 9, "sample_rate_hz": 16_000, "live": live}
        self.sink = self.enter_context(rtbeam.open_sink(self.address, **options))

    @property
    def samples(self):
        return np.vstack(self._sent)

    def send(self):
        self._sent.append(noise_for(self._bank, SIZE, len(self._sent)))
        self.sink.write(self._sent[-1])

    def send_until(self, condition):
        return wait_until(lambda: self.send() or condition())

    @property
    def first_heard(self):
        return self.sink.losses["unheard_samples"]


def drain(fifo, run):
    parts = []
    while not run.done or parts[-1:] != [b""]:
        time.sleep(0.001)
        parts.append(fifo.read(1 << 20) or b"")
    return np.frombuffer(b"".join(parts) + (fifo.read(1 << 20) or b""), "<f4")[:, None]


def test_a_run_held_by_its_output_says_so_and_skips_ahead(ring_bank, fifo, peers, capsys, caplog):
    (control,) = free_endpoints(1)
    with Microphones(ring_bank) as microphones:
        options = {"looks": [20], "raw": "rf32_le", "max_lag_s": 0.2, "control": control}
        run = rtbeam.Run(ring_bank, microphones.address, "pipe", stop=peers.stop, **options).start()
        microphones.send_until(lambda: min(map(run.status().get, ("lag_s", "output_wait"))) > 1)
        held = run.status()
        run.steer(0, 90, at=held["sample"] + 2000)
        main(["status", "--control", control])
        reading = peers.start(drain, fifo, run)
        microphones.send_until(lambda: run.status()["lag_s"] < 0.1)
        for _ in range(3):
            microphones.send()
    beams, losses = reading.result(), run.wait().losses
    assert held["load"] > held["output_wait"] > 1
    assert held["samples_out"] < 16_000  # Little waits in the kernel's pipe.
    printed = capsys.readouterr().out
    assert "falling behind" in printed
    assert "waiting for an output" in printed
    assert "falling behind" in caplog.text
    assert "Skipped" in caplog.text
    assert losses.keys() == {"lag_skipped_samples"}
    assert (
        len(beams) + losses["lag_skipped_samples"]
        == len(microphones.samples) - microphones.first_heard
    )
    assert np.mean(beams == 0) < 0.01
    turned = rtbeam.beamform(microphones.samples, ring_bank, 90)
    assert_allclose(beams[-400:], turned[-400:], atol=1e-5)


@pytest.mark.parametrize(("live", "max_lag_s"), [(False, 0.01), (True, math.inf)])
def test_a_lossless_run_never_skips_and_nor_does_one_with_no_limit(
    ring_bank, fifo, peers, live, max_lag_s
):
    with Microphones(ring_bank, live) as microphones:
        options = {"looks": [20] * 16, "raw": "rf32_le", "max_lag_s": max_lag_s, "stop": peers.stop}
        run = rtbeam.Run(ring_bank, microphones.address, "pipe", **options).start()
        microphones.send_until(lambda: run.status()["output_wait"] > 0.3)
        microphones.send_until(lambda: not live or run.status()["lag_s"] > 3)
        reading = peers.start(drain, fifo, run)
    expected = rtbeam.beamform(microphones.samples[microphones.first_heard :], ring_bank, 20)
    assert_allclose(reading.result()[::16], expected, atol=1e-5)
    assert run.wait().losses == {}


def test_a_paused_run_skips_what_waited_in_the_kernel_and_its_peers_fill_nothing(
    ring_bank, fifo, peers
):
    ring_bank.save("bank.h5")
    beams, control = free_endpoints(2)

    def listen():
        with rtbeam.open_source(beams, stop=peers.stop) as source:
            heard.extend(source)
        return source.losses

    heard, microphones = [], Microphones(ring_bank)
    flags = f"--in {microphones.address} --out {beams} --out x.sigmf-meta --control {control}"
    with (
        rtbeam_process("run", "bank.h5", *flags.split(), "--look", 20, "--max-lag", 0.2) as run,
        rtbeam.Client(control, timeout_s=120) as client,
    ):
        listening = peers.start(listen)
        with microphones:
            microphones.send_until(lambda: heard)
            # A starved machine may make one pause look like the sender's own.
            for _ in range(5):
                run.send_signal(signal.SIGSTOP)
                for _ in range(20):
                    microphones.send()
                    time.sleep(0.05)
                run.send_signal(signal.SIGCONT)
                wait_until(lambda: client.status()["sample"] > len(microphones.samples) - 2 * SIZE)
                if "lag_skipped_samples" in client.status()["losses"]:
                    break
        said = run.communicate(timeout=120)[1]
    skipped = [block for block in heard if block.skipped]
    assert listening.result() == {"upstream_skipped_samples": sum(b.skipped for b in skipped)}
    assert f"Skipped {skipped[-1].skipped:,} samples" in said
    assert all(b.start == a.stop + b.skipped for a, b in itertools.pairwise(heard))
    captures = json.loads(Path("x.sigmf-meta").read_text())["captures"]
    assert captures[-1]["core:global_index"] == skipped[-1].start
    expected = rtbeam.beamform(microphones.samples, ring_bank, 20)
    assert_allclose(heard[-1].samples[-50:], expected[-50:], atol=1e-5)


@pytest.mark.parametrize("trouble", ["output_skipped_samples", "failed_outputs"])
def test_live_a_slow_or_failed_output_costs_the_others_nothing(ring_bank, fifo, peers, trouble):
    with Microphones(ring_bank) as microphones:
        options = {"looks": [20], "raw": "rf32_le", "max_lag_s": math.inf, "stop": peers.stop}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("rtbeam.io.tee.MOST_QUEUED_BYTES", 400_000)
            run = rtbeam.Run(ring_bank, microphones.address, ["pipe", "x.npy"], **options).start()
            microphones.send_until(lambda: run.status()["samples_out"] > 10_000)
            if trouble == "failed_outputs":
                fifo.close()
            microphones.send_until(lambda: trouble in run.status()["losses"])
    if trouble == "failed_outputs":
        with pytest.raises(RtbeamError, match="reading pipe has gone"):
            run.wait()
    else:
        losses = run.wait().losses
        lost = losses["output_skipped_samples"] + losses["undelivered_samples"]
        assert len(fifo.read(1 << 20)) // 4 + lost == len(np.load("x.npy"))
    heard = microphones.samples[microphones.first_heard :]
    assert_array_equal(np.load("x.npy"), rtbeam.beamform(heard, ring_bank, 20))


def test_one_of_several_outputs_skips_to_stay_live(ring_bank, fifo, peers, caplog):
    with Microphones(ring_bank) as microphones:
        options = {"looks": [20], "raw": "rf32_le", "max_lag_s": 0.3, "stop": peers.stop}
        run = rtbeam.Run(ring_bank, microphones.address, ["x.npy", "pipe"], **options).start()
        microphones.send_until(lambda: "output_skipped_samples" in run.status()["losses"])
        reading = peers.start(drain, fifo, run)
    piped, filed = reading.result(), np.load("x.npy")
    assert len(piped) + run.wait().losses["output_skipped_samples"] == len(filed)
    assert_array_equal(piped[-10:], filed[-10:])
    assert "pipe is too slow" in caplog.text


def test_lossless_a_failed_output_fails_the_run_and_the_rest_is_kept(ring_bank, fifo, peers):
    np.save("in.npy", samples := noise_for(ring_bank, 600_000))
    Path("x.npy").write_bytes(b"precious")
    options = {"looks": [20], "raw": "rf32_le", "stop": peers.stop}
    run = rtbeam.Run(ring_bank, "in.npy", ["x.npy", "pipe"], **options).start()
    wait_until(lambda: fifo.read(4))
    fifo.close()
    with pytest.raises(RtbeamError, match="has gone"):
        run.wait()
    assert Path("x.npy").read_bytes() == b"precious"
    kept = np.load(*Path().glob("x.partial-*"))
    assert_array_equal(kept, rtbeam.beamform(samples, ring_bank, 20)[: max(len(kept), 1)])


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"sink": ["x.wav", "./x.wav"]}, "one output"),
        ({"sink": ["x.sigmf-meta", "x.sigmf-data"]}, "one output"),
        ({"sink": ["x.wav", "y.aiff"]}, "cannot write them"),
        ({"sink": []}, "empty"),
        ({"sink": "x.wav", "live": True}, "is a recording"),
        ({"sink": "x.wav", "max_lag_s": 0}, "more than zero"),
    ],
)
def test_wrong_options_are_refused_and_leave_nothing(ring_bank, fifo, options, phrase):
    np.save("in.npy", noise_for(ring_bank, 10))
    with pytest.raises(RtbeamError, match=phrase):
        rtbeam.run(ring_bank, "in.npy", looks=[0], **options)
    assert {path.name for path in Path().iterdir()} == {"in.npy", "pipe"}
