"""Time-frequency masks: each source's share of each cell of the STFT.

A cell's vector, at unit length, is taken to come from one of some classes: one for each source, and
a diffuse one. Each is a complex angular central Gaussian, for C channels:

    p(z | k) ∝ 1 / (det Bₖ · (zᴴBₖ⁻¹z)^C)

from Ito, Araki and Nakatani, "Complex angular central Gaussian mixture model for directional
statistics in mask-based microphone array signal processing", EUSIPCO, 2016. Here Bₖ follows from
the source's direction, and only the classes' weights in each frame are estimated. Learning Bₖ too
gains under half a decibel, and lets a class drift onto another source.

The diffuse class holds the sources' own reverberation, and to cancel that would harm a lone talker.
So all of it that stands above the steady noise is handed back, to whoever was lately heard in that
bin. With one source and no noise, its mask is 1 throughout.
"""

import itertools
import math
import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from rtbeam.adaptive.kernels import load_kernels, whitened_powers
from rtbeam.adaptive.surroundings import SAME_PLACE_RAD, Whereabouts
from rtbeam.bank.bank import Bank
from rtbeam.model.calibration import Calibration
from rtbeam.model.dead import are_dead
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.directions import Look, direction_grid
from rtbeam.model.types import Complexes, Reals, Samples
from rtbeam.spectral.floor import NoiseFloor
from rtbeam.spectral.matrices import outer_sum, trace
from rtbeam.spectral.stft import Stft, frame_for, transit_samples

# Speech is sparsest in frames of about this length. Faster signals get no more samples than this.
_SPEECH_FRAME_S, _LONGEST_FRAME = 0.064, 6144
_FEWEST_BINS = 48

# A source spans this RMS phase on each side of its azimuth, within these angles. It spans the
# wider range of elevations if the bank's looks have only one, as talkers mostly sit above arrays.
_SPREAD_RAD, _SPREAD_DEG = 0.16, (2.0, 9.0)
_ELEVATIONS_DEG, _ANY_ELEVATION_DEG = np.linspace(-12, 12, 5), np.linspace(-10, 50, 7)
# The diffuse share of a source's class, and the share of that which is the channels' own error.
_DIFFUSE, _WHITE = 0.04, 0.04
# More channels than this would tell each echo from its source, so the diffuse share grows.
_FEW_CHANNELS = 6
# A source that is found again this near is the same one, and has moved.
_STEP_RAD = 0.45

# Rounds of EM for a frame's weights, over the part of the band where an array is most telling.
_ROUNDS, _LEAST_WEIGHT = 2, 1e-3
_NEIGHBOURHOODS = 12
_TELLING = (0.025, 0.75)
# How long a source's claim on the reverberation of a bin lasts, in frames' lengths.
_RINGING_FRAMES = 0.45
# A channel's level is taken over this many: briefly to find it dead, and at length for its gain.
_LEVEL_FRAMES = np.array([[4.0], [100.0]])


def talker_frame(bank: Bank) -> int:
    """Return the frame, in samples, in which sources are best told apart."""
    band = bank.band
    speech = 4 * round(min(_SPEECH_FRAME_S * band.sample_rate_hz, _LONGEST_FRAME) / 4)
    resolving = _FEWEST_BINS * band.sample_rate_hz / (band.high_hz - band.low_hz)
    return max(speech, frame_for(max(8 * transit_samples(bank.array, band), resolving)))


class Cells(NamedTuple):
    """(bins, frames, channels) spectra, and of each cell its power and the steady noise's share."""

    spectra: Complexes
    power: Reals
    steady: Reals


@dataclass(eq=False)
class SourceClass:
    """serial: stays as the source moves. shape: B. ringing: its recent power in each bin."""

    serial: int
    look: Look
    shape: Complexes
    ringing: Reals


class Masks:
    """Give `observe` the samples, then `arrange` the scene, and then ask for the cells' masks.

    owned: for each beam, which of the `classes` are its own.
    """

    def __init__(
        self, bank: Bank, calibration: Calibration | None, frame_samples: int, overlap: int
    ) -> None:
        self.bank, self.stft = bank, Stft(bank.band, frame_samples, calibration, overlap=overlap)
        self.classes: list[SourceClass] = []
        self.owned: dict[int, NDArray[np.bool_]] = {}
        self.working = np.ones(bank.channels, bool)
        # Times are those of speech, and stretch with the frame for other signals.
        hop_frames = self.stft.hop_samples / talker_frame(bank)
        self._floor = NoiseFloor(hop_frames * _SPEECH_FRAME_S)
        self._ringing_kept = math.exp(-hop_frames / _RINGING_FRAMES)
        self._level_kept = np.exp(-hop_frames / _LEVEL_FRAMES)
        self._channel_power = np.zeros((2, bank.channels))
        diffuse = _normalised(diffuse_covariance(bank.array, self.stft.frequencies_hz))
        self._diffuse = diffuse + _WHITE * np.eye(bank.channels)
        self._telling = slice(*(round(share * len(diffuse)) for share in _TELLING))
        self._serials = itertools.count()
        load_kernels()
        self._scene: Whereabouts | None = None
        self._whiteners: dict[SourceClass | None, tuple[Complexes, Reals]] = {}

    def observe(self, samples: Samples) -> Cells:
        spectra = np.ascontiguousarray(self.stft.push(samples))
        squares = np.abs(spectra).astype(float) ** 2
        self._channel_power *= self._level_kept ** spectra.shape[1]
        self._channel_power += squares.sum(axis=(0, 1))
        cell_power = squares @ self.working
        smoothed, floor = self._floor.push(cell_power)
        return Cells(spectra, cell_power, floor / (np.maximum(smoothed, cell_power) + 1e-300))

    def arrange(self, scene: Whereabouts) -> None:
        """Keep a class for each place in the scene, on the channels that work."""
        working = np.ones_like(self.working)
        working[list(scene.masked)] = False
        alive = working & ~are_dead(self.bank.array, self._channel_power[0])
        if ((working := alive if alive.any() else working) != self.working).any():
            self.working, self._whiteners = working, {}
        if self._scene is None or scene[1:] != self._scene[1:]:
            self.classes = self._matched(scene)
            places = [each.look for each in self.classes]
            looks = ((beam, look) for beam, look in enumerate(scene.looks) if look)
            self.owned = {beam: scene.owned(beam, look, places) for beam, look in looks}
            self._scene = scene
        self._whiteners = {
            each: self._whiteners.get(each) or self._whitener(each.shape if each else self._diffuse)
            for each in [*self.classes, None]
        }

    def has_changed(self, scene: Whereabouts) -> bool:
        """Whether a scene has a place that no class stands for."""
        gaps_rad = scene.gaps_rad(scene.places(), [each.look for each in self.classes])
        return bool((gaps_rad.min(axis=1, initial=np.inf) > SAME_PLACE_RAD).any())

    def of(self, cells: Cells) -> Reals:
        """Return (classes, bins, frames) masks. What they leave of 1 is steady noise."""
        # Any scale would do, and this one keeps single precision in range.
        scale = (cells.power + 1e-60) ** -0.5
        vectors = np.compress(self.working, cells.spectra, axis=2) * scale[..., None]
        vectors *= self._equaliser()
        posteriors = self._posteriors(np.ascontiguousarray(vectors, np.complex64))
        masks, reverberant = posteriors[:-1], posteriors[-1] * (1 - cells.steady)
        ringing = np.reshape([each.ringing for each in self.classes], masks.shape[:2])
        for frame in range(masks.shape[2]):
            ringing = self._ringing_kept * ringing + masks[..., frame] * cells.power[:, frame]
            masks[..., frame] += reverberant[:, frame] * ringing / (ringing.sum(axis=0) + 1e-300)
        for each, own in zip(self.classes, ringing, strict=True):
            each.ringing = own
        return masks

    def _equaliser(self) -> Reals | float:
        """Like elements hear alike in the long run, so what differs is their channels' gains."""
        if not self.bank.array.is_plain:
            return 1.0
        levels = self._channel_power[1, self.working] + 1e-300
        return np.asarray((statistics.median(levels.tolist()) / levels).clip(0.1, 10) ** 0.5)

    def _posteriors(self, vectors: Complexes) -> Reals:
        scores = np.empty((len(self._whiteners), *vectors.shape[:2]), np.float32)
        for score, (whitener, log_det) in zip(scores, self._whiteners.values(), strict=True):
            whitened_powers(whitener, vectors, score)
            score[:] = -log_det - vectors.shape[2] * np.log(score + 1e-20)
        likelihoods = np.exp(scores - scores.max(axis=0))
        telling, weights = likelihoods[:, self._telling], np.float32(1)
        for _ in range(_ROUNDS):
            weights = _shares(telling * weights).mean(axis=1, keepdims=True) + _LEAST_WEIGHT
        # A vowel may hold the low bins while water holds the rest, so half the weight is local.
        nearby = _shares(likelihoods * np.sqrt(weights))
        weights = weights + uniform_filter1d(nearby, 1 + nearby.shape[1] // _NEIGHBOURHOODS, axis=1)
        return _shares(likelihoods * weights)

    def _matched(self, scene: Whereabouts) -> list[SourceClass]:
        """Give each place the nearest class that there was, closest pairs first, or a new one."""
        places = scene.places()
        gaps_rad = scene.gaps_rad(places, [each.look for each in self.classes])
        matched: dict[int, SourceClass] = {}
        free = set(range(len(self.classes)))
        for place, old in zip(
            *np.unravel_index(gaps_rad.argsort(None), gaps_rad.shape), strict=True
        ):
            if place not in matched and old in free and gaps_rad[place, old] < _STEP_RAD:
                free.remove(old)
                has_moved = gaps_rad[place, old] > SAME_PLACE_RAD / 2
                former = self.classes[old]
                matched[place] = (
                    self._class_at(scene, places[place], former) if has_moved else former
                )
        return [
            matched.get(index) or self._class_at(scene, look) for index, look in enumerate(places)
        ]

    def _class_at(
        self, scene: Whereabouts, look: Look, former: SourceClass | None = None
    ) -> SourceClass:
        is_stated = len(self.bank.look_grid.elevation.nodes_deg) > 1
        rad_a_degree = scene.gaps_rad([look], [Look(look[0] + 1, look[1])]).item()
        width_deg = np.clip(_SPREAD_RAD / (rad_a_degree + 1e-9), *_SPREAD_DEG)
        spread_deg = direction_grid(
            width_deg * np.linspace(-1, 1, 4), _ELEVATIONS_DEG if is_stated else _ANY_ELEVATION_DEG
        )
        vectors = self.bank.array.response(self.stft.frequencies_hz, spread_deg + look)
        diffuse = _DIFFUSE * max(self.bank.channels / _FEW_CHANNELS, 1) ** 2
        shape = _normalised(outer_sum(vectors)) + min(diffuse, 1) * self._diffuse
        if former:
            return SourceClass(former.serial, look, shape, former.ringing)
        return SourceClass(next(self._serials), look, shape, np.zeros(len(shape)))

    def _whitener(self, shape: Complexes) -> tuple[Complexes, Reals]:
        """Return W, such that zᴴB⁻¹z = ‖W z‖²; and (bins, 1) log det B."""
        factor = np.linalg.cholesky(shape[:, self.working][..., self.working])
        log_det = 2 * np.log(np.einsum("fcc->fc", factor).real).sum(axis=1, keepdims=True)
        return np.linalg.inv(factor).astype(np.complex64), log_det.astype(np.float32)


def _normalised(matrices: Complexes) -> Complexes:
    return matrices * (matrices.shape[1] / (trace(matrices) + 1e-300))[:, None, None]


def _shares(values: Reals) -> Reals:
    return np.asarray(values / values.sum(axis=0))
