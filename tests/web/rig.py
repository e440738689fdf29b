"""A real engine on a thread, fed a scene over and over, with its dashboard on loopback."""

import http.client
import json
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

from rtbeam import ArrayModel, Beamformer
from rtbeam.io.base import Block, Sink
from rtbeam.io.feed import info_for
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.service.analyst import Analyst
from rtbeam.service.commands import Commands
from rtbeam.service.pipeline import Pipeline, beams_info
from rtbeam.simulator.scene import Scene
from rtbeam.web import Dashboard
from tests.support import plain_bank

AUDIO = Band(16_000, 1200, 3200)
BLOCK = 1024


def line_bank():
    return plain_bank(ArrayModel(layouts.ula(12, 0.05), 343.0), AUDIO, range(-60, 61, 5))


class Nowhere(Sink):
    can_grow = True
    write = close = abort = lambda *_: None


class Loop:
    """Stands in for a `Feed`. It plays at the true rate, or audio's at most, while `playing`."""

    def __init__(self, bank, samples):
        self.info = replace(info_for(bank), live=True)
        self.losses, self.lag_s, self.sees_loss, self.screen = Counter(), 0.0, True, None
        self.playing, self.ended = threading.Event(), threading.Event()
        self.samples = samples

    def __iter__(self):
        start, due_s = 0, 0.0
        while not self.ended.wait(max(due_s - time.monotonic(), 0)):
            due_s = max(due_s, time.monotonic() - 1) + BLOCK / AUDIO.sample_rate_hz
            if self.playing.is_set():
                yield Block(self.samples[start % len(self.samples) :][:BLOCK], start)
                start += BLOCK


class Visitor:
    def __init__(self, url):
        self.url, self.port = url, urlsplit(url).port

    def request(self, path, body=None, **headers):
        """Return the response, with its body read into `content`."""
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        named = {name.replace("_", "-"): value for name, value in headers.items()}
        if body is not None:
            named = {"Content-Type": "application/json"} | named
        connection.request("GET" if body is None else "POST", path, body, named)
        response = connection.getresponse()
        response.content = response.read()
        connection.close()
        return response

    def get(self, path):
        return json.loads(self.request(path).content)

    def command(self, command, **fields):
        body = json.dumps({"command": command, **fields})
        return json.loads(self.request("/command", body).content)


class Rig(Visitor):
    def __init__(self, pipeline, feed, dashboard):
        super().__init__(dashboard.url)
        self.pipeline, self.beamformer, self.feed = pipeline, pipeline.beamformer, feed


@contextmanager
def running(bank, looks, emitters=(), *, track=False, playing=True, blocks=32, port=0, **options):
    beamformer = Beamformer(bank, looks, taps=129, prefer="latency")
    feed = Loop(bank, Scene(bank.array, bank.band, emitters, -60).render(0, blocks * BLOCK))
    if playing:
        feed.playing.set()
    with ExitStack() as stack:
        analyst = stack.enter_context(Analyst(beamformer, track=True)) if track else None
        pipeline = Pipeline(beamformer, Nowhere(beams_info(beamformer)), analyst)
        handle = Commands(pipeline).handle
        options |= {"latest": analyst.latest} if analyst else {}
        dashboard = stack.enter_context(Dashboard(beamformer, handle, port, **options))
        pipeline.listeners.append(dashboard.tap.offer)
        pipeline.counters.append(dashboard.losses)
        thread = threading.Thread(target=pipeline.run, args=(feed,))
        thread.start()
        stack.callback(thread.join)
        stack.callback(feed.ended.set)
        yield Rig(pipeline, feed, dashboard)
