"""Sound cards, through PortAudio. The address is audio:, audio:NUMBER or audio:PART-OF-NAME."""

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rtbeam.errors import RtbeamError, missing_extra
from rtbeam.io.assume import resolve_info
from rtbeam.io.base import Block, Sink, Source, StreamInfo
from rtbeam.io.files.datatype import as_stored
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.model.band import format_hz
from rtbeam.model.suspects import FirstSamples, copies_in
from rtbeam.model.types import Samples

logger = logging.getLogger(__name__)

INPUT_QUEUE_S = 5.0  # Rides out a stall of the engine; it is empty otherwise.
OUTPUT_QUEUE_S = 0.5  # What waits here is heard late, so it is short.
_RECORDING_BUFFER_S = 0.2  # Nobody waits on a recording, so it can ride out a busy machine.
_POLL_S = 0.1  # How soon a stop is seen.


class AudioSource(Source):
    """Records from the first block that is asked for. What the queue cannot hold is dropped."""

    def __init__(self, address: str, options: SourceOptions) -> None:
        super().__init__()
        self._card = _Card(address, "input")
        own = options.assumed is None
        # A card that has not the bank's rate records at its own, and the feed resamples that.
        takes_own = not options.sample_rate_hz and not self._card.records(options)
        self.info = resolve_info(
            address,
            options,
            channels=self._card.most_channels if own and not options.input_channels else None,
            sample_rate_hz=self._card.rate_hz if takes_own else None,
            is_complex=False,
            live=True,
        )
        self._stop = options.stop
        self._captured: queue.SimpleQueue[Block] = queue.SimpleQueue()
        # Each thread writes only its own counts, so none needs a lock.
        self._position = self._samples_in = self._samples_out = self._overflows = 0
        self._expected_s = 0.0
        # 32 bits hold any converter's counts whole.
        self._stream = self._card.open(
            self.info, self._capture, "int32" if options.integers else "float32"
        )

    def blocks(self) -> Iterator[Block]:
        twins = FirstSamples(self.info.channels, partial(_warn_of_remixing, self._card.name))
        self._card.start(self._stream)
        while not self._stop.is_set():
            try:
                block = self._captured.get(timeout=_POLL_S)
            except queue.Empty:
                if self._stream.active:
                    continue
                self.failure = f"The sound card {self._card.name!r} went away."
                self.losses["lost_devices"] += 1
                return
            self._samples_out += len(block.samples)
            if self._overflows:
                self.losses["overflow_events"] = self._overflows
            twins.see(block.samples)
            yield replace(block, samples=as_stored(block.samples))

    def close(self) -> None:
        self._stream.close()

    def _capture(self, samples: Samples, count: int, times: Any, status: Any) -> None:
        rate_hz, now_s = self.info.sample_rate_hz, times.inputBufferAdcTime
        if status.input_overflow:
            self._overflows += 1
            # The driver says only that it lost some. Its time stamps, if it has any, say how many.
            if self._expected_s and now_s:
                self._position += max(0, round((now_s - self._expected_s) * rate_hz))
        self._expected_s = now_s and now_s + count / rate_hz
        if self._samples_in - self._samples_out < INPUT_QUEUE_S * rate_hz:
            self._samples_in += count
            self._captured.put(Block(samples.copy(), self._position))
        self._position += count


class AudioSink(Sink):
    """Plays one column on each channel. A recording waits for the card, and a live stream drops."""

    def __init__(self, address: str, info: StreamInfo, options: SinkOptions) -> None:
        super().__init__(info)
        if info.is_complex:
            raise RtbeamError("A sound card cannot play complex samples; write them to a file.")
        self._card = _Card(address, "output")
        self._stop = options.stop
        self._waiting: deque[Samples] = deque()
        self._played = threading.Event()
        self._samples_in = self._samples_out = self._underflows = 0
        self._is_started = self._is_starved = self._is_closed = False
        self._stream = self._card.open(info, self._play, "float32")

    def write(self, block: Block) -> None:
        room = round(OUTPUT_QUEUE_S * self.info.sample_rate_hz)
        if not self.live:
            self._wait_until_queued(room)
        if self._samples_in - self._samples_out > room:
            self.losses["dropped_samples"] += len(block.samples)
        elif len(block.samples):
            self._samples_in += len(block.samples)
            self._waiting.append(self._within_full_scale(block.samples))
            # A card fills its whole buffer at once, which a source at its true rate cannot do.
            if self._samples_in >= min(room, 2 * self._stream.latency * self.info.sample_rate_hz):
                self._start()
        self._check_card()

    def close(self) -> None:
        if self._is_closed:
            return
        try:
            self._start()
            self._wait_until_queued(0)
            if self._stream.active:
                time.sleep(self._stream.latency)  # A sound server discards what it still holds.
                self._stream.stop()
        finally:
            self.abort()

    def abort(self) -> None:
        if not self._is_closed:
            self._is_closed = True
            self._stream.close()
            if unplayed := self._samples_in - self._samples_out:
                self.losses["dropped_samples"] += unplayed

    def _start(self) -> None:
        if self._samples_in and not self._is_started:
            self._card.start(self._stream)
            self._is_started = True

    def _wait_until_queued(self, most_samples: int) -> None:
        while self._samples_in - self._samples_out > most_samples and not self._stop.is_set():
            self._played.wait(_POLL_S)
            self._played.clear()
            self._check_card()

    def _check_card(self) -> None:
        if self._underflows:
            self.losses["underflow_events"] = self._underflows
        if self._is_started and not self._stream.active:
            raise RtbeamError(f"The sound card {self._card.name!r} went away.")

    def _within_full_scale(self, samples: Samples) -> Samples:
        if clipped := np.count_nonzero(np.abs(samples) > 1):
            if not self.losses["clipped_samples"]:
                logger.warning("The output is over full scale, and the sound card clips it.")
            self.losses["clipped_samples"] += int(clipped)
        return np.clip(samples, -1, 1)

    def _play(self, output: Samples, count: int, _times: Any, status: Any) -> None:
        filled = 0
        # Running dry is a fault only if more follows, and not at the stream's end.
        if self._waiting and (self._is_starved or status.output_underflow):
            self._underflows += 1
        while self._waiting and filled < count:
            samples = self._waiting.popleft()
            taken = min(len(samples), count - filled)
            output[filled : filled + taken] = samples[:taken]
            filled += taken
            if taken < len(samples):
                self._waiting.appendleft(samples[taken:])
        output[filled:] = 0
        self._is_starved = filled < count
        self._samples_out += filled
        self._played.set()


class _Card:
    """One device, for "input" or "output", with PortAudio's errors put in the user's terms."""

    def __init__(self, address: str, kind: str) -> None:
        self._portaudio, self._kind = _import_sounddevice(), kind
        wanted = address.removeprefix("audio:").removeprefix("//").strip()
        try:
            device = int(wanted) if wanted.isdecimal() else wanted or None
            found = self._portaudio.query_devices(device, kind)
        except (ValueError, OverflowError, self._portaudio.PortAudioError):
            raise RtbeamError(
                f"{address} names no single sound {kind}. {self._choices()}"
            ) from None
        self.name: str = found["name"]
        self.most_channels: int = found[f"max_{kind}_channels"]
        self.rate_hz: float = found["default_samplerate"]
        self._number: int = found["index"]

    def open(self, info: StreamInfo, callback: Any, dtype: str) -> Any:
        if info.channels > self.most_channels:
            raise RtbeamError(
                f"The sound card {self.name!r} has {self.most_channels} {self._kind} channels, "
                f"and {info.channels} are needed. {self._choices()}"
            )
        make = getattr(self._portaudio, f"{self._kind.title()}Stream")
        try:
            return make(
                samplerate=info.sample_rate_hz,
                device=self._number,
                channels=info.channels,
                dtype=dtype,
                latency="high" if info.length is None else _RECORDING_BUFFER_S,
                dither_off=True,
                callback=callback,
            )
        except self._portaudio.PortAudioError as error:
            raise RtbeamError(
                f"The sound card {self.name!r} will not open with {info.channels} channels at "
                f"{format_hz(info.sample_rate_hz)}; its own rate is {format_hz(self.rate_hz)}. "
                f"PortAudio says: {error.args[0]}."
            ) from None

    def records(self, options: SourceOptions) -> bool:
        """Whether there is a bank, and the card can record at its rate."""
        if options.assumed is None:
            return False
        channels = min(options.input_channels or options.assumed.channels, self.most_channels)
        try:
            self._portaudio.check_input_settings(
                self._number, channels, samplerate=options.assumed.sample_rate_hz
            )
        except self._portaudio.PortAudioError:
            return False
        return True

    def start(self, stream: Any) -> None:
        try:
            stream.start()
        except self._portaudio.PortAudioError as error:
            reason = error.args[0]
            raise RtbeamError(f"The sound card {self.name!r} will not start: {reason}.") from None

    def _choices(self) -> str:
        choices = [
            f"audio:{device['index']} ({device['name']}, {count} channels)"
            for device in self._portaudio.query_devices()
            if (count := device[f"max_{self._kind}_channels"])
        ]
        return f"Choose from: {'; '.join(choices)}." if choices else "This machine has none."


def _warn_of_remixing(name: str, samples: Samples) -> None:
    """Channels that are copies are how a sound server's remixing shows."""
    if twins := [f"{channel} repeats {first}" for channel, first in copies_in(samples).items()]:
        logger.warning(
            "On %r, channel %s. A sound server may be remixing; choose the hardware device.",
            *(name, ", ".join(twins)),
        )


def _import_sounddevice() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise missing_extra("A sound card", "audio") from None
    except OSError:
        raise RtbeamError(
            "A sound card needs the PortAudio library. On Debian: apt install libportaudio2"
        ) from None
    return sounddevice
