"""Run a live engine on loopback while it and its peers are disturbed, and audit every sample.

    python tools/soak.py [--minutes 10]

A sender feeds `rtbeam run`, whose beams go to two subscribers and to rotating files, and one beam
is steered all the while. Each round kills a subscriber and pauses its successor, kills the sender,
books a sweep, starves the engine and then pauses it, and stops a recorder with a signal. Each
pause lasts until a queue overflows. It exits 1 unless memory is flat, the counts at both ends of
each link agree, and every copy of the first beam equals the source.
"""

import argparse
import itertools
import json
import multiprocessing
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from rtbeam import open_source
from rtbeam.control.client import Client
from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.options import SinkOptions
from rtbeam.io.relay import paced
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.io.zmq.sink import StreamSink

CHANNELS = BEAMS = 16
BLOCK = 960
STEERS_PER_S = 10
MOST_GROWTH_MIB = 16
MOST_STOPPING_S = 3
ROUNDS_TO_JUDGE_MEMORY = 6
SWEEP_STEERS = 300
PART_SAMPLES = 200_000
RTBEAM = [sys.executable, "-m", "rtbeam"]
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
PATIENCE_S = 120

SENT = ("written", "unheard_samples", "dropped_samples")
TAKEN = ("position", "lost_samples")
SPAWN = multiprocessing.get_context("spawn")


def wave(start: int, count: int) -> np.ndarray:
    """Two tones that never repeat together, so a sample in the wrong place shows."""
    index = np.arange(start, start + count)
    return (np.sin(0.7 * index) + np.sin(2**0.5 * index)).astype(np.float32) / 2


def compare(beam: np.ndarray, start: int, gaps: Iterable[range]) -> Counter[str]:
    """Beam 0 faces the source, and so must equal it wherever no gap is marked."""
    wrong = np.abs(beam - wave(start, len(beam))) > 0.02
    for gap in gaps:
        wrong[max(gap.start - start, 0) : max(gap.stop - start, 0)] = False
    return Counter(samples=len(beam), wrong_samples=int(wrong.sum()))


def check_parts(folder: Path) -> Counter[str]:
    """Compare each finished SigMF part with the source, by its own marks, and then delete it."""
    seen: Counter[str] = Counter()
    for path in sorted(folder.glob("*Z.sigmf-meta")):
        marks, data = json.loads(path.read_text()), path.with_suffix(".sigmf-data")
        beam = np.fromfile(data, "<f4")[::BEAMS]
        gaps = [
            (note["core:sample_start"], note["core:sample_start"] + note["core:sample_count"])
            for note in marks["annotations"]
            if "rtbeam:gap" in note
        ]
        edges = [*(capture["core:sample_start"] for capture in marks["captures"]), len(beam)]
        for capture, (first, last) in zip(
            marks["captures"], itertools.pairwise(edges), strict=True
        ):
            shift = capture["core:global_index"] - first
            placed = (range(start + shift, stop + shift) for start, stop in gaps)
            seen += compare(beam[first:last], first + shift, placed)
        seen.update(parts=1, odd_parts=len(beam) != PART_SAMPLES, cuts=len(edges) - 2 + len(gaps))
        path.unlink()
        data.unlink()
    return seen


def send(address: str, rate_hz: float, counts: Any, orders: Any) -> None:
    """A live source from broadside. Once ordered, it sends a block an order, until one is False."""
    blocks = (
        Block(np.repeat(wave(start, BLOCK)[:, None], CHANNELS, axis=1), start)
        for start in itertools.count(0, BLOCK)
    )
    info, is_led = StreamInfo(CHANNELS, rate_hz, is_complex=False, live=True), False
    with StreamSink(address, info, SinkOptions()) as sink:
        for block in paced(blocks, rate_hz, threading.Event()):
            is_led = is_led or orders.poll()
            if is_led and not orders.recv():
                return
            counts[0] = block.stop
            sink.write(block)
            counts[1:] = [sink.losses[cause] for cause in SENT[1:]]
            if is_led:
                orders.send("sent")


def take(address: str, counts: Any, _orders: Any) -> None:
    with open_source(address) as feed:
        for block in feed:
            counts[:] = block.stop, feed.losses["lost_samples"]


def witness(address: str, stop: threading.Event, joined: threading.Event) -> Counter[str]:
    """The subscriber that is never disturbed."""
    seen: Counter[str] = Counter()
    gap_stop = None
    with open_source(address, stop=stop) as feed:
        for block in feed:
            joined.set()
            seen.update(compare(block.samples[:, 0], block.start, block.gaps), cuts=block.restart)
            for gap in block.gaps:
                seen["cuts"] += gap.start != gap_stop
                gap_stop = gap.stop
        return seen + feed.losses


def steer(control: str, done: threading.Event) -> int:
    with Client(control, timeout_s=PATIENCE_S) as client:
        for count in itertools.count():
            if done.wait(1 / STEERS_PER_S):
                break
            client.steer(1, 60 * np.sin(count / 10))
    return count


class Peer:
    """A process whose counts are in shared memory, and so outlive it."""

    def __init__(self, work: Callable[..., None], names: tuple[str, ...], *given: object) -> None:
        self._work, self._names, self._given = work, names, given
        self._earlier: Counter[str] = Counter()
        self.kills = 0
        self.process: Any = None

    def start(self) -> None:
        self._counts = SPAWN.Array("q", len(self._names), lock=False)
        self.orders, theirs = SPAWN.Pipe()
        self.process = SPAWN.Process(target=self._work, args=(*self._given, self._counts, theirs))
        self.process.start()

    def kill(self) -> None:
        self.process.kill()
        self.process.join()

    def replace(self) -> None:
        self.kill()
        self._earlier, self.kills = self.total, self.kills + 1
        self.start()

    @property
    def own(self) -> Counter[str]:
        return Counter(dict(zip(self._names, self._counts, strict=True)))

    @property
    def total(self) -> Counter[str]:
        return self._earlier + self.own


@dataclass
class Figures:
    """Each party's own counts, when all was over."""

    sender: Counter[str]
    engine: Counter[str]
    subscriber: Counter[str]
    witness: Counter[str]
    files: Counter[str]
    recorders: Counter[str]
    rounds: int
    peaks_mib: list[float] = field(default_factory=list)
    stops_s: list[float] = field(default_factory=list)


class Trial:
    def __init__(self, engine: psutil.Popen, client: Client, sender: Peer, taker: Peer) -> None:
        self.engine, self.client, self.sender, self.taker = engine, client, sender, taker
        self.peaks_mib = [0.0]
        self.stops_s: list[float] = []

    def counts(self) -> Counter[str]:
        status = self.client.status()
        figures = {name: status[name] for name in ("samples_in", "taps", "bookings")}
        return Counter({**status["losses"], **figures})

    def until(self, condition: Callable[[], object]) -> None:
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            for peer in (self.sender, self.taker):
                if peer.process and peer.process.exitcode:
                    raise RuntimeError(f"A peer ended by itself, with {peer.process.exitcode}.")
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"The stream did not recover within {PATIENCE_S} s.")
            self.peaks_mib[-1] = max(self.peaks_mib[-1], self.engine.memory_info().rss / 2**20)
            time.sleep(0.1)

    def catch_up(self) -> None:
        """Wait until what the sender writes from now on has gone all the way through."""
        mark = self.sender.own["written"] + BLOCK
        self.until(lambda: mark < self.taker.own["position"] <= self.sender.own["written"])

    def disturb(self) -> None:
        self.peaks_mib.append(0.0)
        self.taker.replace()
        self.catch_up()
        self.pause(psutil.Process(self.taker.process.pid), self.counts)
        self.sender.replace()
        self.until(lambda: self.counts()["restarts"] == self.sender.kills)
        self.catch_up()
        self.sweep()
        self.starve()
        self.pause(self.engine, lambda: self.sender.total)
        self.until(lambda: not self.counts()["bookings"])

    def sweep(self) -> None:
        """Book it over the next seconds, so that some of it falls inside the skips that follow."""
        first = self.client.status()["sample"]
        for step in range(SWEEP_STEERS):
            self.client.steer(2, 120 * step / SWEEP_STEERS - 60, at=first + 2 * BLOCK * step)

    def starve(self) -> None:
        """Let the engine run only for moments, ever further apart, until it has to skip."""
        before = self.counts()["lag_skipped_samples"]
        for stopped_s in (0.5, 1, 2):
            for _ in range(4):
                self.engine.suspend()
                time.sleep(stopped_s)
                self.engine.resume()
                time.sleep(0.005)
            if self.counts()["lag_skipped_samples"] > before:
                break
        self.catch_up()

    def record(self, beams: str, folder: Path, rotate: str) -> Counter[str]:
        """Record the beams into a second part, and then stop the recorder with a signal."""
        command = [*RTBEAM, "record", "--in", beams, "--out", folder / "x.sigmf-meta", rotate]
        with running(command, stderr=subprocess.DEVNULL) as recorder:
            self.until(lambda: len(list(folder.glob("*.sigmf-data"))) > 1)
            seen = Counter(failures=self.stop(recorder) != 0) + check_parts(folder)
        return seen + Counter(leftovers=len(list(folder.iterdir())))

    def stop(self, process: psutil.Popen) -> int:
        began_s = time.monotonic()
        process.send_signal(SIGNALS[len(self.stops_s) % len(SIGNALS)])
        status = process.wait(PATIENCE_S)
        self.stops_s.append(time.monotonic() - began_s)
        return status

    def pause(self, process: psutil.Process, upstream: Callable[[], Counter[str]]) -> None:
        before = upstream()["dropped_samples"]

        def has_overflowed() -> bool:
            process.suspend()  # Each time, since a shell's job control may have continued it.
            return upstream()["dropped_samples"] > before + 10 * BLOCK

        try:
            self.until(has_overflowed)
        finally:
            process.resume()
        self.catch_up()

    def finish(self) -> Counter[str]:
        """Read the engine's counts with nothing in flight, and then stop it with a signal."""
        for _ in range(2):  # The second block shows the engine any gap that ended the rest.
            self.sender.orders.send(True)
            self.sender.orders.recv()
            self.until(self.is_still)
        counts = self.counts()
        counts["exit_code"] = self.stop(self.engine)
        self.sender.orders.send(False)
        return counts

    def is_still(self) -> bool:
        before = self.counts()
        time.sleep(1)
        return before == self.counts()


@contextmanager
def running(command: list[Any], **options: Any) -> Iterator[psutil.Popen]:
    with psutil.Popen(command, stdin=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def engine_command(folder: Path, rate_hz: float, *addresses: str) -> list[Any]:
    import designer

    spec = {
        "array": {"kind": "ula", "elements": CHANNELS, "spacing_m": 343 / rate_hz, "medium": "air"},
        "band": {"sample_rate_hz": rate_hz, "low_hz": rate_hz / 16, "high_hz": rate_hz * 0.4},
        "looks": {"azimuth_deg": {"start": -60, "stop": 60, "step": 10}},
        "beam": {"method": "delay-and-sum"},
    }
    designer.design(spec).save(folder / "bank.h5")
    flags = itertools.chain(*zip(("--in", "--out", "--control"), addresses, strict=True))
    looks = [f"--look={3 * beam}" for beam in range(BEAMS)]
    return [*RTBEAM, "run", folder / "bank.h5", *flags, *looks, "--out", folder / "x.sigmf-meta"]


def soak(minutes: float, rate_hz: float) -> Figures:
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # The commands would inherit that.
        signal.signal(signal.SIGHUP, lambda *_: None)
    samples, beams, control = free_endpoints(3)
    sender, taker = Peer(send, SENT, samples, rate_hz), Peer(take, TAKEN, beams)
    stop, steered, joined = (threading.Event() for _ in range(3))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        threads = stack.enter_context(ThreadPoolExecutor())
        (copies := folder / "copies").mkdir()
        rotate = f"--rotate={PART_SAMPLES / rate_hz!r}"
        command = engine_command(folder, rate_hz, samples, beams, control)
        engine = stack.enter_context(running([*command, rotate]))
        client = stack.enter_context(Client(control, timeout_s=PATIENCE_S))
        for event in (stop, steered):
            stack.callback(event.set)
        watching = threads.submit(witness, beams, stop, joined)
        trial = Trial(engine, client, sender, taker)
        # The witness is owed every sample that anyone heard, so it must be the first to join.
        for peer in (sender, taker):
            peer.start()
            stack.callback(peer.kill)
            trial.until(joined.is_set)
        trial.catch_up()
        steering = threads.submit(steer, control, steered)
        files, recorders = Counter[str](), Counter[str]()
        end_s = time.monotonic() + 60 * minutes
        while time.monotonic() < end_s:
            trial.disturb()
            recorders += trial.record(beams, copies, rotate)
            files += check_parts(folder)
            print(f"round {sender.kills}: engine peak {trial.peaks_mib[-1]:.1f} MiB", flush=True)
        steered.set()
        steers = steering.result()
        counts = trial.finish()
        counts.update(steers=steers)
        seen = watching.result(PATIENCE_S)
        files += check_parts(folder)
        parties = sender.total, counts, taker.total, seen, files, recorders
        return Figures(*parties, sender.kills, trial.peaks_mib[1:], trial.stops_s)


def audit(figures: Figures) -> list[tuple[str, float, float, float]]:
    """Return each finding: its name, its value, and the least and the most that it may be."""
    sender, engine, seen, rounds = figures.sender, figures.engine, figures.witness, figures.rounds
    went_out = sender["written"] - sender["unheard_samples"] - sender["dropped_samples"]
    filled, marked = engine["lost_samples"], seen["upstream_lost_samples"]
    came_in = engine["samples_in"] - filled + engine["lag_skipped_samples"]
    never_came = filled + engine["skipped_samples"]
    missed = figures.subscriber["lost_samples"] + seen["lost_samples"]
    held_back = engine["output_skipped_samples"]
    owed = engine["samples_in"] - engine["unheard_samples"] - held_back
    skipped = engine["skipped_samples"] + engine["lag_skipped_samples"] + held_back
    files, recorders = figures.files, figures.recorders
    findings: list[tuple[str, float, float, float]] = [
        # A killed sender cannot say what it still held; the engine counts the death instead.
        ("samples that died with a sender", went_out - came_in, 0, 8 * BLOCK * rounds),
        ("senders' deaths counted", engine["lost_senders"], rounds, rounds),
        ("subscribers' departures counted", engine["lost_subscribers"], 2 * rounds, 2 * rounds),
        # The sending end may count more: a gap that ends in a death is never seen to end.
        ("input lost, by the engine's count", never_came, 1, sender["dropped_samples"]),
        ("output lost, by the subscribers' count", missed, 1, engine["dropped_samples"]),
        ("gaps marked in the output", marked, filled - seen["lost_samples"] - held_back, filled),
        ("samples skipped to stay live", engine["lag_skipped_samples"], rounds, np.inf),
        ("skips marked in the output", seen["upstream_skipped_samples"], skipped, skipped),
        ("samples at the witness", seen["samples"], owed, owed),
        ("samples in the files", files["samples"], engine["samples_in"], engine["samples_in"]),
        ("parts of another length", files["odd_parts"], 0, 1),
        ("parts that the recorders left", recorders["parts"], 2 * rounds, np.inf),
        ("recorders' failures and leftovers", recorders["failures"] + recorders["leftovers"], 0, 0),
        ("steering commands", engine["steers"], 1, np.inf),
        ("the engine's exit code", engine["exit_code"], 0, 0),
    ]
    for name, copy in (("witness", seen), ("files", files), ("recorders", recorders)):
        # The filter reaches over both ends of each stretch and of each gap.
        most = 2 * (copy["cuts"] + 1) * engine["taps"]
        findings.append((f"samples unlike the source: {name}", copy["wrong_samples"], 0, most))
    if rounds >= ROUNDS_TO_JUDGE_MEMORY:
        slowest_s = round(max(figures.stops_s), 2)
        findings.append(("the slowest stop on a signal, s", slowest_s, 0, MOST_STOPPING_S))
        early, late = figures.peaks_mib[: rounds // 3], figures.peaks_mib[-(rounds // 3) :]
        growth_mib = statistics.median(late) - statistics.median(early)
        findings.append(("memory growth, MiB", round(growth_mib, 1), -np.inf, MOST_GROWTH_MIB))
    return findings


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--rate", type=float, default=48_000.0, help="higher makes rounds shorter")
    arguments = parser.parse_args()
    figures = soak(arguments.minutes, arguments.rate)
    failures = 0
    for name, value, least, most in audit(figures):
        holds = least <= value <= most
        failures += not holds
        print(f"{'ok' if holds else 'FAILED':<7}{name:<40}{value:>14,}  ({least:,} to {most:,})")
    if figures.rounds < ROUNDS_TO_JUDGE_MEMORY:
        print(f"Memory and times are judged only after {ROUNDS_TO_JUDGE_MEMORY} rounds.")
    return min(failures, 1)


if __name__ == "__main__":
    sys.exit(main())
