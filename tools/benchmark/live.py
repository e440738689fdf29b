"""Through ZeroMQ on loopback TCP: the rate beside a bare relay's, and the latency."""

import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import zmq

from rtbeam import Client, open_source
from rtbeam.io.base import Block
from rtbeam.io.feed import info_for
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.options import SinkOptions
from rtbeam.io.registry import make_sink
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.service.interpreter import responsive_interpreter
from tools.benchmark.commands import engine_process
from tools.benchmark.race import ROOT, Entry, first_release, race
from tools.benchmark.rows import Row, against, at_least, at_most
from tools.benchmark.workloads import BLOCK, CHANNELS, TAPS, bank_for, noise

_BEAMS = 8
_MESSAGES = 1200
_LAP = 200
_PAIRS = 9
_LATENCY_S, _LATENCY_BLOCK, _STEERS_PER_S = 20, 48, 50

Marks = list[tuple[float, int]]
"""When each message came, and the sample that it reached."""


def rate() -> Iterator[Row]:
    (memory,) = race({"ours": Entry("engine", {"kind": "complex", "beams": _BEAMS})}).values()
    relay, ours = _relay_rate(), _best_lap(_engine_marks())
    detail = f"{ours / 1e6:.3g} MS/s; in memory {memory / 1e6:.3g}, bare relay {relay / 1e6:.3g}"
    what = "ZeroMQ in and out, 8 beams, nothing lost, over the slower bound"
    yield at_least(what, ours / min(memory, relay), 0.5, detail)


def rate_of_integers() -> Iterator[Row]:
    what = "The same with 16-bit samples in, over the first release with floats"
    with first_release() as release:
        if not release:
            yield Row(what, "not run: it needs the git history")
            return
        turns = [
            [
                _best_lap(_engine_marks(**how))
                for how in ({"wire_type": "i16"}, {"package": release})
            ]
            for _ in range(3)
        ]
    ours, theirs = np.max(turns, axis=0)
    yield at_least(what, ours / theirs, 1.4, against(ours, theirs))


def rate_with_dashboard() -> Iterator[Row]:
    """Whole runs, since a best lap could fall between two of the page's drawings; and in pairs."""
    rates = np.array(
        [[_overall(_engine_marks(web=web)) for web in (False, True)] for _ in range(_PAIRS)]
    )
    falls = np.percentile(100 - 100 * rates[:, 1] / rates[:, 0], [0, 50, 100])
    detail = f"median of {_PAIRS} pairs, from {falls[0]:.0f}% to {falls[2]:.0f}%; nothing lost"
    yield at_most("Fall in that rate with the dashboard open", falls[1], 15, "%", detail)


def latency() -> Iterator[Row]:
    """Time each output block's oldest sample from the moment a microphone would have heard it."""
    microphones, beams, control = free_endpoints(3)
    info, samples = info_for(bank_for("real")), noise("real", _LATENCY_BLOCK)
    rate_hz, count = info.sample_rate_hz, round(_LATENCY_S * info.sample_rate_hz)
    origin_s = []

    def send() -> None:
        with make_sink(microphones, info, SinkOptions()) as sink:
            sink.write(Block(samples, 0))
            time.sleep(1)
            origin_s.append(time.perf_counter())
            for start in range(len(samples), count, len(samples)):
                due_s = origin_s[0] + (start + len(samples)) / rate_hz
                time.sleep(max(due_s - time.perf_counter(), 0))
                sink.write(Block(samples, start))

    def steer() -> None:
        with Client(control) as client:
            while not origin_s:
                time.sleep(0.01)
            for steers in range(_LATENCY_S * _STEERS_PER_S - 10):
                time.sleep(max(origin_s[0] + steers / _STEERS_PER_S - time.perf_counter(), 0))
                client.steer(0, 39 * np.sin(steers / 20))

    flags = f"--in {microphones} --out {beams} --control {control} --taps {TAPS} --prefer latency"
    with _engine("real", flags), responsive_interpreter(), ThreadPoolExecutor(2) as pool:
        jobs = pool.submit(send), pool.submit(steer)
        with open_source(beams) as feed:
            arrivals = np.array([(time.perf_counter(), block.start) for block in feed])
        for job in jobs:
            job.result()
    late_ms = 1e3 * (arrivals[:, 0] - origin_s[0] - arrivals[:, 1] / rate_hz)
    median, high = np.percentile(late_ms, [50, 99])
    what = "Latency at 48 kHz, 8 beams, 50 steers a second: 99th percentile"
    yield at_most(what, high, 5, " ms", f"median {median:.2g} ms")


def _engine_marks(
    *, web: bool = False, wire_type: str | None = None, package: Path = ROOT
) -> Marks:
    microphones, beams, page = free_endpoints(3)
    port = page.rpartition(":")[2]
    samples, info = noise("complex", BLOCK), info_for(bank_for("complex"))
    if wire_type:
        datatype = Datatype.parse(wire_type, is_complex=True)
        samples = datatype.decode(datatype.encode(samples / 8)).reshape(samples.shape)

    def send() -> None:
        with make_sink(microphones, info, SinkOptions(wire_type=wire_type)) as sink:
            for index in range(_MESSAGES):
                sink.write(Block(samples, index * BLOCK))

    flags = f"--in {microphones} --out {beams} --taps {TAPS}" + f" --web {port}" * web
    with ExitStack() as stack:
        stack.enter_context(_engine("complex", flags, package))
        if web:
            from tools.benchmark.browser import watching

            stack.enter_context(watching(f"http://127.0.0.1:{port}/", real_browser=True))
        sending = stack.enter_context(ThreadPoolExecutor(1)).submit(send)
        with open_source(beams) as feed:
            marks = [(time.perf_counter(), block.stop) for block in feed]
        sending.result()
    if marks[-1][1] != _MESSAGES * BLOCK or feed.losses:
        raise SystemExit(f"Samples were lost: {dict(feed.losses)}")
    return marks


@contextmanager
def _engine(kind: str, flags: str, package: Path = ROOT) -> Iterator[None]:
    """If it fails, so does this process, whose threads would otherwise wait for it for ever."""

    def watch() -> None:
        if process.wait() > 0:
            print(process.stderr.read().decode(), file=sys.stderr, flush=True)
            os._exit(1)

    with engine_process(kind, _BEAMS, *flags.split(), package=package) as process:
        threading.Thread(target=watch, daemon=True).start()
        yield


def _relay_rate() -> float:
    (inward, outward), samples = free_endpoints(2), noise("complex", BLOCK)
    relay = multiprocessing.get_context("spawn").Process(target=_relay, args=(inward, outward))
    relay.start()
    with (
        zmq.Context() as context,
        _socket(context, zmq.PUSH) as sender,
        _socket(context, zmq.PULL) as receiver,
    ):
        sender.bind(inward)
        receiver.connect(outward)
        marks = []
        with ThreadPoolExecutor(1) as pool:
            pool.submit(lambda: [sender.send(samples, copy=False) for _ in range(_MESSAGES)])
            for index in range(_MESSAGES):
                receiver.recv(copy=False)
                marks.append((time.perf_counter(), index * BLOCK))
    relay.join()
    return _best_lap(marks)


def _relay(inward: str, outward: str) -> None:
    """Take the engine's messages in and send its beams' worth out, with no work between."""
    with (
        zmq.Context() as context,
        _socket(context, zmq.PULL) as source,
        _socket(context, zmq.PUSH) as sink,
    ):
        source.connect(inward)
        sink.bind(outward)
        for _ in range(_MESSAGES):
            data = source.recv(copy=False).buffer
            sink.send(data[: len(data) * _BEAMS // CHANNELS], copy=False)


def _socket(context: zmq.Context, kind: int) -> zmq.Socket:
    socket = context.socket(kind)
    socket.hwm = 8
    return socket


def _overall(marks: Marks) -> float:
    seconds, samples = np.subtract(marks[-1], marks[_LAP])
    return float(samples / seconds)


def _best_lap(marks: Marks) -> float:
    seconds, samples = np.diff(marks[::_LAP], axis=0).T
    return float(np.max(samples / seconds))
