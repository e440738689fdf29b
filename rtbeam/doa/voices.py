"""Find where a voice is coming from, within a syllable, even beside louder sounds of other kinds.

Each cell x of the STFT is first whitened by the covariance N of the steady noise, which takes a
fan or running water out. How well it then fits a steering vector a is the adaptive coherence

    c = |aᴴN⁻¹x|² / (aᴴN⁻¹a · xᴴN⁻¹x)

of Kraut and Scharf, IEEE Trans. Signal Processing 47(9), 1999. The evidence for a direction is the
sum of −log(1 − c) over the rising harmonics of a voice, less that over the valleys between them.
So a clatter, which fills both alike, adds nothing. Weighting by harmonics is from Brandstein,
"Time-delay estimation of reverberated speech exploiting harmonic structure", JASA 105(5), 1999.
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.doa.bearings import Bearing
from rtbeam.doa.grid import SearchGrid
from rtbeam.doa.manifold import Manifold
from rtbeam.doa.voicing import Voicing
from rtbeam.model.calibration import Calibration
from rtbeam.model.dead import are_dead
from rtbeam.model.directions import Look, separation_deg
from rtbeam.model.norms import power
from rtbeam.model.types import Complexes, Reals, Samples
from rtbeam.spectral.floor import NoiseFloor
from rtbeam.spectral.matrices import outer_sum, trace
from rtbeam.spectral.stft import Stft

# Long enough to part a deep voice's harmonics. An answer is given once a frame.
_FRAME_S, _OVERLAP = 0.064, 4
# A voice's harmonics lie here, and a band must hold this much of them to be searched.
_VOICE_HZ, NEEDED_HZ = (70.0, 4000.0), (500.0, 1500.0)
# The most steering values to hold. A large array is searched at lower frequencies, to stay within.
_BUDGET = 1 << 22

# A cell is noise while its smoothed power, and its own, are within these factors of the floor.
_QUIET = (4.0, 8.0)
_NOISE_MEMORY_FRAMES = 60
# Of the noise's power, on its diagonal: whitening then bears the channels' own errors.
_LOADING = 0.02
# A cell counts once it is this far above the noise, and no fit is taken for better than this.
_LEAST_SNR, _LEAST_MISFIT = 3.0, 0.02

# A deep voice spills into its own valleys, so they count against it only by this much.
_VALLEY = 0.5
# The bins after the weightiest add time, and little else.
_MOST_BINS = 32
# A voice's harmonics have risen by this much, in nepers of power, over so many answers. That
# vouches for it for a few more.
_LEAST_RISE, _PAST_ANSWERS, _NEW_ANSWERS = 1.2, 3, 6
# Evidence fades to this share with each answer. An echo or a clatter seldom reaches the least.
_KEPT, _LEAST_EVIDENCE = 0.5, 12.0
# Noise can hide a glide. Then two syllables will do: this far apart in time, from within so many
# degrees, and at pitches in more than this ratio, which a beeper's are not.
_SYLLABLES_S, _SAME_DEG, _OTHER_PITCH = (0.25, 2.0), 20.0, 1.05


class Voice(NamedTuple):
    """is_sure: its pitch moved. Otherwise it is only a harmonic sound that has just begun."""

    bearing: Bearing
    is_sure: bool


def can_hear_voices(bank: Bank) -> bool:
    """Whether a bank is for sound in air, in a band that holds speech."""
    band = bank.band
    holds_speech = band.low_hz <= NEEDED_HZ[0] and band.high_hz >= NEEDED_HZ[1]
    return holds_speech and not band.is_complex and 250 < bank.array.speed_m_s < 450


class VoiceFinder:
    """Give `push` a stream's samples in element order, and no more than `samples_to_answer`."""

    def __init__(self, bank: Bank, calibration: Calibration | None) -> None:
        low_hz, high_hz = np.clip(_VOICE_HZ, bank.band.low_hz, bank.band.high_hz)
        band = replace(bank.band, low_hz=float(low_hz), high_hz=float(high_hz))
        frame = _OVERLAP * round(_FRAME_S * band.sample_rate_hz / _OVERLAP)
        self._stft = Stft(band, frame, calibration, overlap=_OVERLAP)
        self._grid, self._searched = _affordable_grid(bank, self._stft.frequencies_hz)
        self._manifold: Manifold | None = None
        self._voicing = Voicing(self._stft.frequencies_hz)
        self._floor = NoiseFloor(_FRAME_S / _OVERLAP)
        bins = len(self._stft.frequencies_hz)
        self._noise_sum = np.zeros((bins, bank.channels, bank.channels), complex)
        self._noise_frames = np.zeros(bins)
        self._channel_power = np.zeros(bank.channels)
        self._earlier_snr = np.zeros((bins, _OVERLAP), np.float32)
        self._past_power: deque[Reals] = deque([np.zeros(bins)], maxlen=_PAST_ANSWERS)
        self._were_new: deque[bool] = deque(maxlen=_NEW_ANSWERS)
        self._time_s = 0.0
        self._syllables: list[tuple[float, Look, float]] = []
        self._evidence = np.zeros(len(self._grid.points_deg))
        self.restart()

    def restart(self) -> None:
        """Go on after a break in the stream."""
        self._stft.reset()
        self._waiting: list[Samples] = []
        self.samples_to_answer = self._stft.frame_samples

    def push(self, samples: Samples, masked: Iterable[int] = ()) -> Voice | None:
        """Return a voice, if an answer falls due and there is one."""
        self._waiting.append(samples.copy())
        self.samples_to_answer -= len(samples)
        if self.samples_to_answer:
            return None
        spectra = self._stft.push(np.concatenate(self._waiting))
        self._waiting, self.samples_to_answer = [], self._stft.frame_samples
        self._time_s += _FRAME_S
        return self._find(spectra, masked)

    def _find(self, spectra: Complexes, masked: Iterable[int]) -> Voice | None:
        self._channel_power = _KEPT * self._channel_power + power(spectra.T).sum(axis=1)
        working = ~are_dead(self._grid.array, self._channel_power)
        working[list(masked)] = False
        self._evidence *= _KEPT
        if working.sum() < 2 or not spectra.shape[1]:
            return None
        noise = self._noise(spectra * working)[:, working][..., working]
        spectra, inverse = spectra[..., working], np.linalg.inv(noise)
        whitened = spectra @ inverse.mT
        energy = np.vecdot(spectra, whitened).real
        weights = self._weights((energy / working.sum()).astype(np.float32))[: self._searched]
        self._were_new.append(self._is_new(power(spectra).mean(axis=1), weights))
        if not weights.any():
            return None
        if self._manifold is None or (self._manifold.working != working).any():
            frequencies_hz = self._stft.frequencies_hz[: self._searched]
            self._manifold = Manifold(self._grid, frequencies_hz, 1 / _FRAME_S, working)
        fresh = _evidence(self._manifold.table, inverse, whitened, energy, weights)
        self._evidence += fresh
        best = int(np.argmax(self._evidence * self._grid.handicap))
        is_clear = self._evidence[best] > _LEAST_EVIDENCE and fresh[best] > _LEAST_EVIDENCE / 4
        is_sure = self._voicing.has_glided and any(self._were_new)
        if not (
            is_clear
            and (is_sure or self._were_new[-1])
            and self._grid.holds(self._grid.points_deg[[best]])[0]
        ):
            return None
        look, mirror = self._grid.report(self._grid.points_deg[best])
        if self._were_new[-1]:
            is_sure |= self._follows_a_syllable(look, self._voicing.pitch_hz)
        heard = np.sum(power(spectra) * (energy > _LEAST_SNR * working.sum())) / spectra[0].size
        return Voice(Bearing(*look, float(10 * np.log10(heard + 1e-30)), mirror), is_sure)

    def _follows_a_syllable(self, look: Look, pitch_hz: float) -> bool:
        """Note a harmonic sound's onset, and say if its source lately made one at another pitch."""
        soonest_s, latest_s = _SYLLABLES_S
        earlier = [each for each in self._syllables if self._time_s - each[0] < latest_s]
        self._syllables = [*earlier, (self._time_s, look, pitch_hz)]
        return any(
            self._time_s - time_s > soonest_s
            and separation_deg(place, look) < _SAME_DEG
            and max(pitch_hz, other_hz) > _OTHER_PITCH * min(pitch_hz, other_hz)
            for time_s, place, other_hz in earlier
        )

    def _is_new(self, bin_power: Reals, weights: Reals) -> bool:
        """Whether the harmonics were much weaker a syllable ago, as a machine's were not."""
        harmonics, past = np.maximum(weights, 0).sum(axis=1), self._past_power[0]
        self._past_power.append(bin_power)
        rises = np.log((bin_power + 1e-30) / (past + 1e-30))[: len(harmonics)]
        return bool(harmonics @ rises > _LEAST_RISE * harmonics.sum())

    def _noise(self, spectra: Complexes) -> Complexes:
        """Learn from the cells that lie near the floor, and return the noise's covariance."""
        cell_power = power(spectra)
        smoothed, floor = self._floor.push(cell_power)
        is_quiet = (smoothed <= _QUIET[0] * floor) & (cell_power <= _QUIET[1] * floor)
        kept = np.exp(-is_quiet.sum(axis=1) / _NOISE_MEMORY_FRAMES)
        self._noise_frames = kept * self._noise_frames + is_quiet.sum(axis=1)
        self._noise_sum *= kept[:, None, None]
        self._noise_sum += outer_sum(spectra * is_quiet[..., None])
        noise = self._noise_sum / (self._noise_frames[:, None, None] + 1e-9)
        channels = spectra.shape[2]
        loading = (_LOADING + 1 / (self._noise_frames + 1)) * trace(noise) / channels
        # After digital silence there is no noise to whiten by.
        loading += 1e-7 * cell_power.mean() + 1e-30
        return np.asarray(noise + loading[:, None, None] * np.eye(channels))

    def _weights(self, snr: Reals) -> Reals:
        """Count the cells that are rising, since there the direct sound leads its echoes."""
        both = np.hstack([self._earlier_snr, snr])
        self._earlier_snr, frames = both[:, -_OVERLAP:], snr.shape[1]
        before = np.maximum(both[:, :frames], both[:, _OVERLAP // 2 :][:, :frames])
        rise = snr / (snr + before + 2)
        teeth = self._voicing.harmonics(snr)
        return np.asarray(np.maximum(teeth, _VALLEY * teeth) * rise**2 * (snr > _LEAST_SNR))


def _evidence(
    table: Complexes, inverse: Complexes, whitened: Complexes, energy: Reals, weights: Reals
) -> Reals:
    """Return each point's evidence, against that of the average point."""
    sizes = np.abs(weights).sum(axis=1)
    bins = np.argsort(-sizes)[: min(np.count_nonzero(sizes), _MOST_BINS)]
    table, scale = table[bins], trace(inverse[bins])[:, None, None]
    forms = (inverse[bins] / scale).astype(np.complex64)
    lengths = np.einsum("fcp,fcp->fp", table.conj(), forms.mT @ table).real
    vectors = whitened[bins] / np.sqrt(scale * energy[bins, :, None] + 1e-300)
    coherence = np.abs(vectors.astype(np.complex64) @ table) ** 2 / (lengths[:, None] + 1e-20)
    fits = -np.log(1 + _LEAST_MISFIT - np.minimum(coherence, 1))
    evidence = weights[bins].ravel() @ fits.reshape(-1, fits.shape[2])
    return np.asarray(evidence - evidence.mean())


def _affordable_grid(bank: Bank, frequencies_hz: Reals) -> tuple[SearchGrid, int]:
    """Return a grid, and how many of the lowest bins it serves."""
    bins = len(frequencies_hz)
    while True:
        grid = SearchGrid(bank.array, bank.look_grid, frequencies_hz[bins - 1])
        is_last = frequencies_hz[bins - 1] < 2 * NEEDED_HZ[0]
        if is_last or bins * bank.channels * len(grid.points_deg) <= _BUDGET:
            return grid, bins
        bins = 3 * bins // 4
