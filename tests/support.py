"""Helpers that tests of both packages share."""

import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.model.directions import direction_grid

RTBEAM = [sys.executable, "-m", "rtbeam"]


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


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def free_endpoint():
    return f"tcp://127.0.0.1:{free_port()}"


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
    return 20 * np.log10(np.linalg.norm(actual - expected) / np.linalg.norm(expected) + 1e-300)
