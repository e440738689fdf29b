"""Form the beams of a long recording on a Dask cluster, one chunk to a task.

A chunk starts on one of the whole run's frame boundaries, and is read with a frame to spare
on each side. So every frame holds the samples that it would on one machine.
"""

from __future__ import annotations

import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import numpy as np

from rtbeam.cluster import connect
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block
from rtbeam.io.clock import dated, overlap, part_of
from rtbeam.io.feed import Feed
from rtbeam.io.options import InputOptions, SourceOptions
from rtbeam.io.registry import can_seek, rebased
from rtbeam.io.relay import relay
from rtbeam.model.types import Samples
from rtbeam.progress import progress
from rtbeam.service.assembly import Assembly, RunResult
from rtbeam.service.pipeline import beams_info
from rtbeam.wording import option

if TYPE_CHECKING:
    from distributed import Client, Future

# Large enough that a task outweighs its scheduling, and small enough to hold many in memory.
_CHUNK_BYTES = 32 << 20
# So that a short recording is still shared out.
_FEWEST_CHUNKS = 16
# So that the spare frames at a chunk's ends are a small part of its work.
_FEWEST_FRAMES = 16
# So that no worker idles while its last result travels.
_TASKS_PER_THREAD = 3

_worker = threading.local()


@dataclass(frozen=True)
class Job:
    """All that a worker needs to form any chunk of a recording.

    samples, input_samples: the part that is wanted, at the bank's rate and at the recording's.
    reach: how far beyond a chunk, in the recording's samples, resampling must read.
    """

    make_beamformer: Callable[[], Beamformer]
    address: str
    reading: InputOptions
    samples: range
    input_samples: range
    reach: int
    name: str = field(default_factory=lambda: uuid4().hex)


class ClusterAssembly(Assembly):
    """A run whose chunks are formed by a cluster's workers, and written here in order."""

    def _open(self) -> None:
        asked = self._asked
        if not can_seek(asked.source):
            raise RtbeamError(
                f"{option('scheduler')} needs a recording that every worker can read. "
                "To spread live work, start several engines on one stream."
            )
        with Feed(asked.source, asked.narrowed(SourceOptions), self._bank) as feed:
            span = feed.span
            if span:
                feed.examine_channels()
        if span is None or feed.input_span is None:
            raise RtbeamError(
                f"{asked.source} has gaps, or does not state its length, so it cannot be cut into "
                f"chunks. Leave out {option('scheduler')}, or convert it with `rtbeam record`."
            )
        if len(feed.centers_hz) > 1 or any(each.calibration for each in feed.segments):
            raise RtbeamError(
                f"{asked.source} is retuned, or has calibration captures, so it cannot be cut into "
                f"chunks. Leave out {option('scheduler')}, or pick a part with {option('start_s')}."
            )
        self._job = Job(
            self._beamformer_maker(feed),
            rebased(asked.source, Path.cwd(), is_source=True),  # Workers have folders of their own.
            asked.narrowed(InputOptions, sample_rate_hz=feed.input_rate_hz),
            span,
            feed.input_span,
            feed.resampler.reach if feed.resampler else 0,
        )
        self._beamformer = self.enter_context(closing(self._job.make_beamformer()))
        self._client = self.enter_context(connect(str(asked.scheduler)))
        info = beams_info(self._beamformer, feed)
        self._sink = self.enter_context(self._open_sink(info))
        self._losses, index = Counter[str](), self._beamformer.output.index
        self._epochs = deque((index(each.span.start), each.epoch_ns) for each in feed.segments)

    def work(self) -> None:
        began_s = time.perf_counter()
        beams = beams_from_cluster(
            self._client, self._job, self._beamformer, self._losses, self._stop
        )
        span = self._beamformer.output.span(self._job.samples)
        formed = 0

        def parts() -> Iterator[Block]:
            nonlocal formed
            for block in beams:
                formed += len(block.samples)
                yield from dated(block, self._epochs)

        with progress("Forming beams", lambda: formed / max(len(span), 1)):
            self._count = relay(parts(), self._sink)
        self._busy_s = time.perf_counter() - began_s

    def result(self) -> RunResult:
        return self._result(self._count, self._busy_s, self._losses + self._sink.losses)


def beams_from_cluster(
    client: Client, job: Job, beamformer: Beamformer, losses: Counter[str], stop: threading.Event
) -> Iterator[Block]:
    """Yield the beams in order. Only a few chunks are under way at once, to bound memory."""
    # A task, unlike scattered data, is made again if the worker that holds it dies.
    shared = client.submit(_same, job, key=f"job-{job.name}")
    size = _chunk_samples(beamformer, len(job.samples))
    chunks = deque(job.samples[first:][:size] for first in range(0, len(job.samples), size))
    running: deque[tuple[range, Future[tuple[Samples, int]]]] = deque()
    while (chunks or running) and not stop.is_set():
        while chunks and len(running) <= _TASKS_PER_THREAD * sum(client.nthreads().values()):
            chunk = chunks.popleft()
            key = f"beams-{job.name}-{chunk.start}"
            running.append((chunk, client.submit(form_chunk, shared, chunk, key=key)))
        chunk, future = running[0]
        try:
            beams, non_finite = future.result(timeout=1)
        except TimeoutError:
            continue
        running.popleft()
        losses["non_finite_samples"] += non_finite
        yield Block(beams, beamformer.output.index(chunk.start))


def form_chunk(job: Job, chunk: range) -> tuple[Samples, int]:
    """Return a chunk's beams, and how many of its own samples were not finite."""
    if getattr(_worker, "job", None) != job.name:
        _worker.beamformer, _worker.job = job.make_beamformer(), job.name
    beamformer: Beamformer = _worker.beamformer
    output, frame = beamformer.output, beamformer.frame_samples
    spare = frame * -(-(beamformer.taps + len(output.band_filter)) // frame)
    first = max(chunk.start - spare, job.samples.start)
    last = min(chunk.stop + 2 * spare, job.samples.stop)
    rate_hz = job.reading.sample_rate_hz or beamformer.bank.band.sample_rate_hz
    step = rate_hz / beamformer.bank.band.sample_rate_hz if job.reach else 1
    wanted = range(round(first * step) - job.reach, round(last * step) + job.reach)
    read = overlap(wanted, job.input_samples)
    options = job.reading.narrowed(
        SourceOptions, start_s=read.start / rate_hz, duration_s=len(read) / rate_hz, integers=True
    )
    beamformer.reset(first)
    parts, non_finite = [], 0
    with Feed(job.address, options, beamformer.bank) as feed:
        for block in (part_of(each, range(first, last)) for each in feed):
            cuts = [max(edge - block.start, 0) for edge in (chunk.start, chunk.stop)]
            for is_own, samples in zip((0, 1, 0), np.split(block.samples, cuts), strict=True):
                before = beamformer.non_finite_samples
                parts.append(beamformer.process(samples))
                non_finite += is_own * (beamformer.non_finite_samples - before)
    non_finite += feed.losses["non_finite_samples"]  # Resampling's; the spare ends count too.
    beams = np.concatenate([*parts, beamformer.flush()])
    if beamformer.position != last:
        raise RtbeamError(f"A worker's copy of {job.address} is shorter than this machine's.")
    return beams[len(output.span(range(first, chunk.start))) :][
        : len(output.span(chunk))
    ], non_finite


def _chunk_samples(beamformer: Beamformer, length: int) -> int:
    widest = max(len(beamformer.looks), beamformer.bank.channels // 4, 1)
    size = min(_CHUNK_BYTES // (8 * widest), length // _FEWEST_CHUNKS)
    return beamformer.frame_samples * max(size // beamformer.frame_samples, _FEWEST_FRAMES)


def _same(job: Job) -> Job:
    return job
