"""The post-filter: turn each beam down in the cells where its own talker is not.

It is the one stage that is no set of filters. The beams are cut into frames, scaled by a gain

    g = max(m^0.85, floor)

for the talker's mask m, and added together again. Root-Hann frames that overlap by half give the
beams back exactly where the gain is 1 (Crochiere, "A weighted overlap-add method of short-time
Fourier analysis/synthesis", IEEE Trans. ASSP 28(1), 1980).
"""

from collections import deque

import numpy as np
import scipy.fft

from rtbeam.adaptive.masks import Masks, talker_frame
from rtbeam.adaptive.surroundings import Surroundings, Whereabouts
from rtbeam.bank.bank import Bank
from rtbeam.engine.beamformer import Beamformer
from rtbeam.model.types import Reals, Samples

FLOOR_DB = -20.0

# Between a gain that keeps the talker's power, 0.5, and the Wiener gain, 1.
_EXPONENT = 0.85
# Each frame keeps this much of the mask before it, or lone cells would sound as stray tones.
_SMOOTHING = 0.3


class Postfilter:
    """Give `feed` each block before the engine, and `apply` what the engine gives.

    floor_db: the least gain, which any thread may change. At 0 the beams pass unchanged.
    latency_samples: how many samples of the input the beams are held back by.
    """

    def __init__(
        self, beamformer: Beamformer, surroundings: Surroundings, floor_db: float = FLOOR_DB
    ) -> None:
        self._beamformer, self._surroundings, self.floor_db = beamformer, surroundings, floor_db
        # Frames are half as long as those of the weights, which keeps the latency down.
        self._hop = max(round(talker_frame(beamformer.bank) / 4 / beamformer.decimation), 4)
        self.latency_samples = 2 * self._hop * beamformer.decimation
        self._window = np.sin(np.pi * np.arange(2 * self._hop) / (2 * self._hop))[:, None]
        self._masks = self._masks_for(beamformer.bank)
        self._reset()

    @property
    def held(self) -> int:
        """How many samples of the beams have come in, and not yet gone out."""
        return self._held

    def _reset(self) -> None:
        output = self._beamformer.output
        self._waiting: list[Samples] = []
        self._is_fresh, self._held = True, 0
        self._gains: deque[Reals] = deque()
        self._smoothed: dict[int, Reals] = {}
        # The first frame starts a hop early, and that hop is not given out.
        self._beams = np.zeros((self._hop, 0), output.dtype)
        self._done, self._tail, self._lead_in = self._beams[:0], self._beams, self._hop

    def feed(self, samples: Samples, start: int) -> None:
        """Work out the gains for (time, channel) floats from sample `start`, in element order."""
        self._stop = start + len(samples)
        self._waiting.append(samples)
        step = self.latency_samples // 2
        if sum(map(len, self._waiting)) >= step:
            samples = np.concatenate(self._waiting)
            whole = len(samples) - len(samples) % step
            self._waiting = [samples[whole:]]
            for first in range(0, whole, step):
                scene = self._surroundings.at(self._stop - len(samples) + first + step)
                self._gains.append(self._gains_for(samples[first : first + step], scene))

    def apply(self, beams: Samples) -> Samples:
        """Take (time, beam) samples, and return those that are a frame old."""
        self._held += len(beams)
        self._transform(beams)
        return self._take(min(max(self._held - 2 * self._hop, 0), len(self._done)))

    def flush(self, beams: Samples) -> Samples:
        """Take the engine's last samples, and return all that are held."""
        self._held += len(beams)
        if not self._waiting:
            return beams
        self.feed(
            np.zeros_like(
                self._waiting[0], shape=(self.latency_samples, self._beamformer.bank.channels)
            ),
            self._stop,
        )
        self._transform(np.pad(beams, ((0, 2 * self._hop), (0, 0))))
        beams = self._take(self._held)
        self._reset()
        return beams

    def _gains_for(self, samples: Samples, scene: Whereabouts) -> Reals:
        """Return the (frequencies, beams) gains of the frame that ends in these samples."""
        if self._masks.bank is not scene.bank or self._is_fresh:
            self._prepare(scene, np.zeros_like(samples))
        masks = self._masks
        cells = masks.observe(samples)
        masks.arrange(scene)
        shares = masks.of(cells)[..., 0]
        gains = np.ones((len(self._frequencies_hz), len(scene.looks)))
        for beam, owned in masks.owned.items():
            mask = shares[owned].sum(axis=0)
            mask += _SMOOTHING * (self._smoothed.get(beam, mask) - mask)
            self._smoothed[beam] = mask
            gains[:, beam] = np.interp(self._frequencies_hz, masks.stft.frequencies_hz, mask)
        return np.clip(gains**_EXPONENT, 10 ** (self.floor_db / 20), 1)

    def _masks_for(self, bank: Bank) -> Masks:
        return Masks(bank, self._beamformer.calibration, self.latency_samples, overlap=2)

    def _prepare(self, scene: Whereabouts, silence: Samples) -> None:
        if self._masks.bank is not scene.bank:
            self._masks, self._smoothed = self._masks_for(scene.bank), {}
        self._masks.stft.reset()
        self._masks.stft.push(silence)
        output, self._is_fresh = self._beamformer.output, False
        bins = scipy.fft.fftfreq if output.is_complex else scipy.fft.rfftfreq
        self._frequencies_hz = (output.center_hz or 0) + bins(2 * self._hop, 1 / output.rate_hz)

    def _transform(self, beams: Samples) -> None:
        if more := beams.shape[1] - self._beams.shape[1]:  # A beam has been added.
            parts = self._beams, self._done, self._tail
            self._beams, self._done, self._tail = (np.pad(x, ((0, 0), (0, more))) for x in parts)
        self._beams, done, hop = np.concatenate([self._beams, beams]), [self._done], self._hop
        is_complex = np.iscomplexobj(beams)
        forward = scipy.fft.fft if is_complex else scipy.fft.rfft
        backward = scipy.fft.ifft if is_complex else scipy.fft.irfft
        while self._gains and len(self._beams) >= 2 * hop:
            spectrum, gains = (
                forward(self._beams[: 2 * hop] * self._window, axis=0),
                self._gains.popleft(),
            )
            spectrum[:, : gains.shape[1]] *= gains[:, : spectrum.shape[1]]
            frame = (backward(spectrum, axis=0) * self._window).astype(beams.dtype)
            done.append((self._tail + frame[:hop])[self._lead_in :])
            self._beams, self._tail, self._lead_in = self._beams[hop:], frame[hop:], 0
        self._done = np.concatenate(done)

    def _take(self, count: int) -> Samples:
        taken, self._done = self._done[:count], self._done[count:]
        self._held -= count
        return taken
