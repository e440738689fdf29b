"""A run on this machine: source, engine and sink, with analysis and controls beside them."""

from __future__ import annotations

import logging
import os
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.bank.loading import is_spec
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.io.feed import Feed
from rtbeam.io.options import SourceOptions
from rtbeam.io.registry import can_seek
from rtbeam.progress import progress
from rtbeam.service.assembly import Assembly, RunResult
from rtbeam.service.commands import Commands
from rtbeam.service.headroom import describe_engine, times_real_time
from rtbeam.service.interpreter import responsive_interpreter
from rtbeam.service.pipeline import Pipeline, beams_info
from rtbeam.wording import option

if TYPE_CHECKING:
    from rtbeam.service.analyst import Analyst

log = logging.getLogger(__name__)

# Blocks this short add little to a sound card's own delay.
_SHORT_BLOCK_S = 0.002


class LocalAssembly(Assembly):
    """A run in this process. Its controls outlast its ends, so they answer while a tail drains."""

    def _open(self) -> None:
        asked = self._asked
        self._services = self.enter_context(ExitStack())
        self._ends = self.enter_context(ExitStack())
        # A recording is checked first. A stream may keep us waiting, so `work` opens it.
        feed = self._open_feed() if can_seek(asked.source) else None
        make_beamformer = self._beamformer_maker(feed)
        beamformer = self._services.enter_context(closing(make_beamformer()))
        speed = times_real_time(beamformer, self._block_samples)
        info = beams_info(beamformer, feed)
        self._sink = self._ends.enter_context(self._open_sink(info))
        self._pipeline = Pipeline(beamformer, self._sink, self._start_analyst(beamformer))
        self._pipeline.feed = feed
        log.info(
            describe_engine(beamformer, speed, self._pipeline.postfilter_samples, asked.analyses)
        )
        self.commands = Commands(self._pipeline, self._swappable(), uses_map=not asked.channels)
        self._start_controls(self.commands)

    def work(self) -> None:
        self._services.enter_context(responsive_interpreter())
        feed = self._pipeline.feed or self._open_feed()
        with progress("Forming beams", feed.share_read):
            self._pipeline.run(feed)

    def result(self) -> RunResult:
        pipeline = self._pipeline
        result = self._result(pipeline.samples_out, pipeline.meter.busy_s, pipeline.losses)
        return replace(result, sees_loss=pipeline.sees_loss)

    @property
    def _block_samples(self) -> int:
        usual = SourceOptions.block_samples
        if self._asked.prefers_latency and not can_seek(self._asked.source):
            return min(max(round(_SHORT_BLOCK_S * self._bank.band.sample_rate_hz), 1), usual)
        return usual

    def _open_feed(self) -> Feed:
        asked = self._asked
        options = asked.narrowed(
            SourceOptions, block_samples=self._block_samples, integers=True, stop=self._stop
        )
        return self._ends.enter_context(Feed(asked.source, options, self._bank))

    def _start_analyst(self, beamformer: Beamformer) -> Analyst | None:
        asked = self._asked
        if not (asked.analyses or asked.web):
            return None
        from rtbeam.service.analysis import make_analyst
        from rtbeam.service.track_outputs import open_tracks

        publish = None
        if asked.tracks:
            others = (*self._input_paths(), *map(Path, asked.sink))
            publish = self._services.enter_context(open_tracks(asked.tracks, asked.access, others))
        analyst = make_analyst(asked, beamformer, publish, is_shown=bool(asked.web))
        return self._services.enter_context(analyst)

    def _swappable(self) -> list[Path]:
        bank, others = self._asked.bank, self._asked.swap_from
        for path in others:
            if not path.exists():
                raise RtbeamError(f"{option('swap_from')}: there is no file or folder {path}.")
        return [bank, *others] if isinstance(bank, Path) and not is_spec(bank) else list(others)

    def _start_controls(self, commands: Commands) -> None:
        asked, pipeline, start = self._asked, self._pipeline, self._services.enter_context
        if asked.control:
            from rtbeam.control.server import ControlServer

            server = start(ControlServer(asked.control, commands.handle, asked.access))
            pipeline.counters.append(server.losses)
        if asked.gr_control:
            from rtbeam.control.gnuradio import GnuRadioControl

            bridge = start(GnuRadioControl(asked.gr_control, commands.handle, asked.access))
            pipeline.counters.append(bridge.losses)
        if asked.web:
            from rtbeam.web import Dashboard

            page = Dashboard(
                pipeline.beamformer,
                commands.handle,
                why_no_more_beams=commands.why_no_more_beams,
                latest=pipeline.analyst.latest if pipeline.analyst else lambda: None,
                host=asked.web[0],
                port=asked.web[1],
                open_network=asked.access.open_network,
                keyed=asked.access.allowed_keys is not None,
                # An option would show it to every user of the machine, in the list of processes.
                token=os.environ.get("RTBEAM_WEB_TOKEN") or None,
            )
            self.dashboard_url = start(page).url
            pipeline.listeners.append(page.tap.offer)
            pipeline.counters.append(page.losses)
            log.info("The dashboard is at %s", page.url)
