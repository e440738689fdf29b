"""`rtbeam run --scheduler`, on a real Dask scheduler and workers."""

import numpy as np
import soundfile

from tests.cluster import dask_cluster
from tests.support import (
    assert_refused,
    error_db,
    free_endpoint,
    noise_for,
    rtbeam_command,
    rtbeam_process,
    stream_through,
)


def test_a_cluster_gives_one_machines_beams_even_when_a_worker_is_killed(job, ring_bank):
    job.samples = 0.1 * noise_for(ring_bank, 700_001)
    job.samples[::1000, 3] = np.nan
    soundfile.write("long.wav", job.samples, 16_000, "FLOAT")
    with dask_cluster(job.folder) as cluster:
        flags = f"--in long.wav --look 20 --look 200,5 --scheduler {cluster.address}".split()
        part = "--out part.npy --start 1.2345 --duration 9 --taps 700 --prefer latency"
        result = rtbeam_command("run", job.bank, *flags, *part.split())
        assert "144 non finite samples" in result.stderr
        lower = "--out lower.npy --start 1.2346 --duration 20 --out-rate 3200 --out-center 2000"
        rtbeam_command("run", job.bank, *flags, *lower.split())
        soundfile.write("fast.wav", np.nan_to_num(job.samples[:99_999]), 44_100, "FLOAT")
        fast = ["--in", "fast.wav", "--look", 20, "--start", 0.1234]
        rtbeam_command("run", job.bank, *fast, "--out", "shared.npy", *flags[-2:])
        rtbeam_command("run", job.bank, *fast, "--out", "alone.npy")
        assert error_db(job.load("shared.npy"), job.load("alone.npy")) < -110

        # The pipe holds the run back, so most stretches are still to do when the worker dies.
        piped = ["--out", "-", "--raw", "rf32_le"]
        with rtbeam_process("run", job.bank, *flags, *piped, text=False, bufsize=0) as run:
            head = run.stdout.read(8)
            cluster.workers[0].kill()
            rest, said = run.communicate(timeout=200)
    assert run.returncode == 0, said
    assert b"701 non finite samples" in said
    beams = np.frombuffer(head + rest, "<f4").reshape(-1, 2)
    np.testing.assert_array_equal(beams, job.beams(20, (200, 5)))
    alone = job.beamformer(20, (200, 5), out_rate_hz=3200, out_center_hz=2000)
    alone.reset(19_754)
    expected = stream_through(alone, job.samples[19_754:][:320_000])
    np.testing.assert_array_equal(job.load("lower.npy"), expected)
    job.samples = job.samples[19_752:][:144_000]
    assert error_db(job.load("part.npy"), job.beams(20, (200, 5), taps=700)) < -120


def test_what_cannot_be_shared_out_is_refused(job):
    flags = ["--out", "out.npy", "--look", 0, "--scheduler", free_endpoint()]
    assert_refused(rtbeam_command("run", job.bank, "--in", "-", *flags), "needs a recording")
    adaptive = rtbeam_command("run", job.bank, "--in", "in.wav", "--adapt", "mvdr", *flags)
    assert_refused(adaptive, "--adapt needs the samples in order")
