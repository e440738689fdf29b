"""Helpers that tests of both packages share."""

import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.model.directions import direction_grid

RTBEAM = [sys.executable, "-m", "rtbeam"]
NO_NAMESPACES = "this user may not make network namespaces"


def rtbeam_command(*words, **options):
    """Run the command in a real process, to its end."""
    options = {"capture_output": True, "text": True, "timeout": 240, **options}
    return subprocess.run([*RTBEAM, *map(str, words)], check=False, **options)


@contextmanager
def rtbeam_process(*words, **options):
    """Run the command in the background, and kill it if it outlives the block."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*RTBEAM, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


def assert_refused(result, *phrases):
    """The command failed with one message, which holds every phrase, and no traceback."""
    assert result.returncode != 0
    assert "Traceback" not in result.stderr
    (message,) = (line for line in result.stderr.splitlines() if "error:" in line)
    for phrase in phrases:
        assert phrase in message


def free_endpoint():
    return free_endpoints(1)[0]


def free_port():
    return int(free_endpoint().rpartition(":")[2])


def plain_bank(array, band, azimuths_deg, elevations_deg=0, subbands=8, **extras):
    """A delay-and-sum bank, made without the designer."""
    frequencies_hz = band.centers_hz(subbands)
    looks_deg = direction_grid(azimuths_deg, elevations_deg)
    steering = array.response(frequencies_hz, looks_deg)
    weights = steering / np.sum(np.abs(steering) ** 2, axis=-1, keepdims=True)
    return Bank(array, band, frequencies_hz, looks_deg, weights, "delay-and-sum", **extras)


def error_db(actual, expected):
    """The power of the difference, against the power of what was expected."""
    assert np.shape(actual) == np.shape(expected)
    return decibels(float(np.linalg.norm(actual - expected) / np.linalg.norm(expected)))


def noise_for(bank, count, seed=0):
    """Independent white noise on every channel, of the kind that the bank takes."""
    real, imaginary = np.random.default_rng(seed).normal(size=(2, count, bank.channels))
    if bank.band.is_complex:
        return (real + 1j * imaginary).astype(np.complex64)
    return real.astype(np.float32)


def stream_through(beamformer, samples, cuts=()):
    """Feed the samples in blocks cut at `cuts`, and return all of the output."""
    parts = [beamformer.process(block) for block in np.split(samples, list(cuts))]
    return np.concatenate([*parts, beamformer.flush()])


def decibels(amplitude):
    return 20 * np.log10(np.abs(amplitude) + 1e-300)


def wait_until(condition, timeout_s=120):
    """Return the condition's first true value."""
    give_up_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < give_up_s, "gave up waiting"
        time.sleep(0.01)
    return value


def wait_for_line(process, phrase):
    """Read a command's standard error up to a line that holds the phrase."""
    seen = []
    for line in process.stderr:
        if phrase in line:
            return line
        seen.append(line)
    raise AssertionError(f"The command ended without saying {phrase!r}:\n{''.join(seen)}")
