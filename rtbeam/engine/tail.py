"""The late partitions of a long filter, worked out a little with each block."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtbeam.engine.framing import SLACK
from rtbeam.engine.weights import Voices
from rtbeam.engine.workspace import Workspace
from rtbeam.model.types import Samples


class _Frame(NamedTuple):
    number: int
    voices: Voices
    samples: Samples


class Tail:
    """What a framing's partitions from `SLACK` on add to the output.

    While one frame is given out the next is formed, in steps that keep pace with the samples. So
    every block bears a like share, as in Gardner, "Efficient convolution without input-output
    delay", 1995. Only a voice that was not foreseen is formed at once, when it is first heard.

    level: the framing's place among the others.
    """

    def __init__(self, workspace: Workspace, level: int) -> None:
        self._workspace, self._level, self._count = workspace, level, workspace.outputs
        self.clear()

    def clear(self) -> None:
        self._now: _Frame | None = None
        self._next: _Frame | None = None
        self._work: Iterator[None] = iter(())
        self._steps = self._done = 0

    def add_to(self, out: Samples, first: int, voices: Voices) -> None:
        """Add to (time, voice) outputs, which begin at index `first` of the frames' own."""
        index, place = divmod(first, self._count)
        end, now = place + len(out), self._now
        if end > self._count:
            cut = self._count - place
            self.add_to(out[:cut], first, voices)
            self.add_to(out[cut:], first + cut, voices)
            return
        if now is None or now.number != index or now.voices is not voices:
            now = self._turn_to(index, voices)
        out += now.samples[place:end]
        while self._done * self._count < self._steps * end:
            next(self._work)
            self._done += 1

    def _turn_to(self, index: int, voices: Voices) -> _Frame:
        is_next = self._now is None or self._now.number != index
        known = self._next if is_next else self._now
        self._now = (
            known if known and known.voices is voices else self._mended(known, index, voices)
        )
        if is_next:
            self._next = _Frame(index + 1, voices, self._blank(len(voices.weights)))
            addresses, out = voices.addresses[self._level], self._next.samples
            self._work = self._workspace.render_slowly(addresses, index + 1, out, SLACK)
            self._steps, self._done = self._workspace.steps(len(addresses)), 0
        return self._now

    def _mended(self, known: _Frame | None, index: int, voices: Voices) -> _Frame:
        """Return a frame for these voices. Those that are `known` keep their samples."""
        had = known.voices.weights if known else ()
        new = [*{*voices.weights}.difference(had)]
        samples = self._blank(len(new))
        if new:
            addresses = Voices(tuple(new)).addresses[self._level]
            self._workspace.render(addresses, index, index + 1, samples, skipped=SLACK)
        if known:
            samples = np.hstack([known.samples, samples])
        places = {each: place for place, each in enumerate([*had, *new])}
        return _Frame(index, voices, samples.take([places[each] for each in voices.weights], 1))

    def _blank(self, voices: int) -> Samples:
        return np.empty((self._count, voices), self._workspace.framing.output.dtype)
