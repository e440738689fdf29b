"""What it takes to carry out a run's description, on this machine or on a cluster."""

from __future__ import annotations

import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from rtbeam.bank.centers import serves
from rtbeam.bank.loading import as_bank, files_behind
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Sink, StreamInfo
from rtbeam.io.feed import Feed
from rtbeam.io.options import SinkOptions
from rtbeam.io.registry import input_paths, make_sink
from rtbeam.model.calibration import as_calibration
from rtbeam.model.compass import Compass, coverage
from rtbeam.service.commands import Commands
from rtbeam.service.description import RunDescription
from rtbeam.wording import describe_losses, option


@dataclass(frozen=True)
class RunResult:
    """What a run came to.

    samples: how many each beam has.
    duration_s: how long they last.
    busy_s: the time spent on them, without the waits for input and outputs.
    losses: what was dropped, filled in or clipped, by cause; empty if nothing was.
    sees_loss: false if the source can lose samples with nothing to show it.
    """

    samples: int
    duration_s: float
    busy_s: float
    losses: dict[str, int]
    sees_loss: bool = True

    def __str__(self) -> str:
        return (
            f"Formed {self.samples:,} samples ({self.duration_s:.4g} s) in {self.busy_s:.3g} s "
            f"of work. Losses: {describe_losses(self.losses, self.sees_loss)}."
        )

    def __repr__(self) -> str:
        return f"<RunResult: {self!s:.380}>"


class Assembly(ExitStack, ABC):
    """A run's parts, opened and checked. Leaving its `with` block frees them all.

    Its output is then finished, or given up if the block failed.
    """

    commands: Commands | None = None
    dashboard_url: str | None = None
    _sink: Sink

    def __init__(self, description: RunDescription, stop: threading.Event) -> None:
        super().__init__()
        self._asked, self._stop = description, stop
        self._bank = as_bank(description.bank)
        try:
            self._open()
        except BaseException:
            self.__exit__(*sys.exc_info())
            raise

    @abstractmethod
    def work(self) -> None:
        """Form beams until the input ends, or `stop` is set."""

    @abstractmethod
    def result(self) -> RunResult:
        """Ask once the output is finished, as that may lose samples too."""

    @abstractmethod
    def _open(self) -> None:
        """Open every part that will not keep the caller waiting."""

    def _beamformer_maker(self, feed: Feed | None) -> Callable[[], Beamformer]:
        asked = self._asked
        if not (asked.looks or asked.modes or asked.sources):
            compass = Compass.chosen(asked.compass, asked.heading_deg)
            raise RtbeamError(
                f"Give at least one look, such as {option('looks', 0)}. "
                f"The bank covers {coverage(self._bank.look_grid, compass)}."
            )
        settings: dict[str, Any] = asked.keywords_for(Beamformer) | {
            "bank": self._bank,
            "looks": asked.columns,
            "masked": sorted({*asked.masked, *(feed.missing if feed else ())}),
            "center_hz": self._first_center_hz(feed),
            "calibration": as_calibration(asked.calibration),
            "prefer": "latency" if asked.prefers_latency else "throughput",
            "channel_order": "element",  # The feed has seen to that.
        }
        if asked.adapt == "mask-mvdr":
            from rtbeam.service.analysis import with_long_filters

            settings = with_long_filters(settings, asked.prefer)
        return partial(Beamformer, **settings)

    def _first_center_hz(self, feed: Feed | None) -> float | None:
        """Where to tune the engine at first: to the first likely centre that holds the output."""
        bank, band, wanted_hz = self._bank, self._bank.band, self._asked.out_center_hz
        if not band.is_complex:
            return None
        if feed:
            likely_hz = [each for each in feed.centers_hz if serves(bank, each)]
        elif self._asked.center_hz is None and bank.tuning_hz and wanted_hz is not None:
            # A stream has yet to speak, and need not come at the bank's own centre.
            middle_hz = wanted_hz + band.carrier_hz - (band.low_hz + band.high_hz) / 2
            likely_hz = [band.carrier_hz, min(max(middle_hz, bank.tuning_hz[0]), bank.tuning_hz[1])]
        else:
            return self._asked.center_hz
        for center_hz in likely_hz:
            moved = band.about(center_hz)
            if wanted_hz is None or moved.low_hz <= wanted_hz <= moved.high_hz:
                return center_hz
        return likely_hz[0]

    def _input_paths(self) -> tuple[Path, ...]:
        asked = self._asked
        return *files_behind(asked.bank, asked.calibration), *input_paths(asked.source)

    def _open_sink(self, info: StreamInfo) -> Sink:
        asked = self._asked
        inputs = self._input_paths()
        return make_sink(
            asked.sink, info, asked.narrowed(SinkOptions, inputs=inputs, stop=self._stop)
        )

    def _result(self, samples: int, busy_s: float, losses: Mapping[str, int]) -> RunResult:
        return RunResult(samples, samples / self._sink.info.sample_rate_hz, busy_s, dict(losses))
