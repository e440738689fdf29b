"""Peers on two hosts: network namespaces that the test makes, with one cable between them."""

import queue
import secrets
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest

from rtbeam.io.zmq.keys import make_keys
from tests.support import NO_NAMESPACES

SILENCE_S = 3
# TCP alone would take a quarter of an hour.
PATIENCE_S = 100

PEER = f"""
import itertools, logging, sys, time
import numpy as np
import rtbeam
from rtbeam.io.zmq import liveness
liveness.SILENCE_S = {SILENCE_S}
logging.basicConfig(stream=sys.stdout, level=logging.INFO, format="%(message)s")
address, role = "tcp://192.0.2.1:5600", sys.argv[1]
if role == "subscriber":
    keys = dict(key="subscriber.key_secret", server_key="sender.key")
    with rtbeam.open_source(address, **keys) as source:
        for count, block in enumerate(source):
            assert source.info.live or block.samples[0, 0] == count
            print("got", count)
            time.sleep(0.005)  # So that it is still acknowledging when its sender dies.
else:
    keys = dict(key="sender.key_secret", allowed_keys="subscriber.key", open_network=True)
    live = role == "live"
    with rtbeam.open_sink(address, channels=16, sample_rate_hz=48e3, live=live, **keys) as sink:
        for count in itertools.count():
            sink.write(np.full((16 if live else 4096, 16), count, np.float32))
            time.sleep(0.05 * live)  # So slowly that the window never fills.
"""


class Host:
    def __init__(self, cleanup, folder):
        self.name, self._cleanup, self._folder = f"rtbeam-{secrets.token_hex(4)}", cleanup, folder
        if subprocess.run(["ip", "netns", "add", self.name], capture_output=True).returncode:
            pytest.skip(NO_NAMESPACES)
        cleanup.callback(subprocess.run, ["ip", "netns", "delete", self.name], check=True)
        self.said, self._lines = [], queue.SimpleQueue()

    def ip(self, words):
        subprocess.run(["ip", "-n", self.name, *words.split()], check=True)

    def start(self, role):
        command = ["ip", "netns", "exec", self.name, sys.executable, "-uc", PEER, role]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        self.process = subprocess.Popen(command, cwd=self._folder, **pipes)
        self._cleanup.enter_context(self.process)
        reader = threading.Thread(target=lambda: list(map(self._lines.put, self.process.stdout)))
        reader.start()
        self._cleanup.callback(reader.join)
        self._cleanup.callback(self.process.kill)

    def all_said(self):
        while not self._lines.empty():
            self.said.append(self._lines.get())
        return "".join(self.said)

    def wait_for(self, phrase):
        while not self.said or phrase not in self.said[-1]:
            try:
                self.said.append(self._lines.get(timeout=PATIENCE_S))
            except queue.Empty:
                pytest.fail(f"It never said {phrase!r}, but {self.said[-5:]}.")


@pytest.fixture
def hosts(tmp_path):
    if not shutil.which("ip"):
        pytest.skip("needs iproute2")
    for name in ("sender", "subscriber"):
        make_keys(tmp_path / name)
    with ExitStack() as cleanup:
        sender, subscriber = Host(cleanup, tmp_path), Host(cleanup, tmp_path)
        sender.ip(f"link add cable type veth peer name cable netns {subscriber.name}")
        for number, host in enumerate((sender, subscriber), 1):
            host.ip(f"address add 192.0.2.{number}/24 dev cable")
            host.ip("link set cable up")
        yield sender, subscriber


def cut_the_power(host):
    """With no address, it drops every packet in silence, and the cable stays up."""
    host.ip("address flush dev cable")


@pytest.mark.parametrize("kind", ["live", "lossless"])
def test_each_end_notices_when_the_other_falls_silent_with_data_in_flight(hosts, kind):
    sender, subscriber = hosts
    sender.start(kind)
    subscriber.start("subscriber")
    subscriber.wait_for("got 5")
    cut_the_power(subscriber if kind == "live" else sender)
    sender.wait_for("has left")
    subscriber.wait_for("went away")
    assert "stopped answering" in "".join(sender.said)


def test_a_paused_lossless_subscriber_is_kept_and_misses_nothing(hosts):
    sender, subscriber = hosts
    sender.start("lossless")
    subscriber.start("subscriber")
    subscriber.wait_for("got 5")
    subscriber.process.send_signal(signal.SIGSTOP)
    threading.Event().wait(2.5 * SILENCE_S)
    subscriber.process.send_signal(signal.SIGCONT)
    subscriber.wait_for("got 400")  # Three windows on.
    assert "went away" not in subscriber.all_said()
    assert "has left" not in sender.all_said()
