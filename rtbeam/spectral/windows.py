"""Sliding windows of spectra, which end at fixed samples however the stream is cut into blocks."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.model.types import Complexes, Samples
from rtbeam.spectral.stft import Stft

# A window is held in memory whole.
MAX_WINDOW_SAMPLES = 1 << 26
# A long one is transformed this many samples at a time, as it arrives and is still in the cache.
_PIECE_SAMPLES = 1 << 16


class Window(NamedTuple):
    """Runs of (bins, frames, channels) spectra, the time at their middle, and the next sample."""

    spectra: list[Complexes]
    time_s: float
    stop: int


class Windows:
    """Every `every_samples`, gives the spectra of the last `window_samples`, in whole frames."""

    def __init__(self, stft: Stft, every_samples: float, window_samples: float) -> None:
        if max(every_samples, window_samples) > MAX_WINDOW_SAMPLES:
            longest_s = MAX_WINDOW_SAMPLES / stft.band.sample_rate_hz
            raise RtbeamError(f"The interval and the window must be at most {longest_s:.4g} s.")
        self._stft = stft
        self.every_samples = max(round(every_samples), 1)
        self._frames = max(round(window_samples / stft.hop_samples) - 1, 1)
        self.restart(0)

    @property
    def samples_to_window(self) -> int:
        return self.every_samples - self._taken % self.every_samples

    def restart(self, start: int) -> None:
        """Begin afresh: the next sample is number `start`, and nothing joins it to the last."""
        self._stft.reset()
        self._start, self._taken, self._made = start, 0, 0
        self._reported = 0
        self._waiting: list[Samples] = []
        self._recent: deque[Complexes] = deque()

    def push(self, samples: Samples) -> Iterator[Window]:
        """Yield each window that these samples complete."""
        while len(samples):
            room = min(self.samples_to_window, _PIECE_SAMPLES - sum(map(len, self._waiting)))
            self._waiting.append(samples[:room])
            self._taken += len(self._waiting[-1])
            if len(samples) < room:
                return
            samples = samples[room:]
            self._transform()
            if self._taken % self.every_samples == 0 and self._made > self._reported:
                self._reported = self._made
                middle = (self._made - (self._held - 1) / 2) * self._stft.hop_samples
                time_s = (self._start + middle) / self._stft.band.sample_rate_hz
                yield Window(list(self._recent), time_s, self._start + self._taken)

    @property
    def _held(self) -> int:
        return min(self._made, self._frames)

    def _transform(self) -> None:
        """Transform the samples that wait, and let go of the frames that no window will hold."""
        fresh = self._stft.push(np.concatenate(self._waiting))
        self._waiting = []
        self._recent.extend([fresh] if fresh.shape[1] else [])
        surplus = self._held + fresh.shape[1] - self._frames
        self._made += fresh.shape[1]
        while self._recent and surplus >= self._recent[0].shape[1]:
            surplus -= self._recent.popleft().shape[1]
        if surplus > 0:
            self._recent[0] = self._recent[0][:, surplus:]
