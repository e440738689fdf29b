"""Keep a scene playing into an engine with a dashboard."""

import itertools
import threading

import rtbeam
from designer.demo import stage
from designer.demo.loopback import together
from rtbeam.io.base import Block
from rtbeam.io.relay import paced
from rtbeam.io.zmq.endpoint import free_endpoints

_BLOCK_SAMPLES = 1024


def serve(bank: rtbeam.Bank, port: int, heading_deg: float | None, stop: threading.Event) -> None:
    """Serve the page on a port until `stop` is set."""
    microphones, beams = free_endpoints(2)
    run = rtbeam.Run(
        bank,
        microphones,
        beams,
        looks=[heading_deg or 0],  # Straight ahead, as a bearing or as an azimuth.
        heading_deg=heading_deg,
        prefer="latency",
        web=port,
        stop=stop,
    )
    print(
        f"\nThe dashboard is at {run.dashboard_url}\n"
        "A tune and a bird are playing, with a hiss beyond where the beam can turn.\n"
        "Press Listen, and drag the beam from one to the other. Ctrl-C stops it.",
        flush=True,
    )
    together(stop, run.wait, lambda: _play(bank, microphones, stop))


def _play(bank: rtbeam.Bank, address: str, stop: threading.Event) -> None:
    scene, rate_hz = stage.endless(bank), bank.band.sample_rate_hz
    starts = itertools.takewhile(lambda _: not stop.is_set(), itertools.count(0, _BLOCK_SAMPLES))
    blocks = (Block(scene.render(start, _BLOCK_SAMPLES), start) for start in starts)
    with rtbeam.open_sink(
        address, channels=bank.channels, sample_rate_hz=rate_hz, live=True, stop=stop
    ) as sink:
        for block in paced(blocks, rate_hz, stop):
            sink.write(block.samples)
