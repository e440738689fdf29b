"""Mask-based MVDR: each beam learns its talker from the cells where that talker dominates.

Masks part the input's covariance into the talker's, Φs, the other sources', Φi, and the steady
noise's, Φn. The talker's steering vector is then learnt too, with all its early echoes, as a column
of Φs: a = Φs u / uᴴΦs u, where u picks one reference microphone. The weights

    minimise wᴴ(Φi + β Φn + Φs / μ) w    subject to wᴴa = 1

The method is that of Higuchi and others, "Robust MVDR beamforming using time-frequency masks for
online/offline ASR in noise", ICASSP, 2016. The term in Φs is what makes it harmless. With nothing
to cancel the answer is w = u, the microphone itself; and by the Cauchy-Schwarz inequality, no
answer gives the talker less power than that microphone does.

Last, each bin gets a mild Wiener gain against what is left of the other sources, as in Doclo and
Moonen, "GSVD-based optimal filtering for single and multimicrophone speech enhancement", IEEE
Trans. Signal Processing 50(9), 2002.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtbeam.adaptive.dominant_mode import restored
from rtbeam.adaptive.kernels import masked_sum
from rtbeam.adaptive.masks import Cells, Masks, SourceClass, talker_frame
from rtbeam.adaptive.subbands import to_finer
from rtbeam.adaptive.surroundings import Surroundings, Whereabouts
from rtbeam.bank.bank import Bank
from rtbeam.engine.targets import BeamTarget
from rtbeam.model.calibration import Calibration
from rtbeam.model.norms import unit
from rtbeam.model.types import Complexes, Reals, Samples
from rtbeam.spectral.matrices import quadratic, trace

_OVERLAP = 4
# The weights are renewed once in a frame's length, when a beam has a new source. The wait grows by
# as much with each so many frames after that, up to a limit.
_SETTLING_FRAMES, _LONGEST_WAIT = 8, 4
# In frames' lengths: 4 s of speech.
_MEMORY_FRAMES = 64
# A source is found about this long after it starts, so its class looks back as far.
_LOOK_BACK_FRAMES = 8
# What is kept of a source's covariance each time that it moves.
_KEPT_ON_MOVING = 0.75

# β, μ, and the weight of the other sources in the Wiener gain.
_NOISE_WEIGHT, _TRADE_OFF, _WIENER_WEIGHT = 0.3, 10.0, 0.2
# In shares of the input's power: the diagonal loading, and a talker who has yet to be heard.
_LOADING, _UNHEARD = 1e-3, 1e-3


@dataclass(frozen=True, eq=False)
class MaskWeights:
    """Maps a beam's target to its weights. Covariances are (bins, channels, channels).

    heard: the covariance of each of the `classes`. total: that of the whole input.
    """

    scene: Whereabouts
    frequencies_hz: Reals
    classes: list[SourceClass]
    heard: list[Complexes]
    total: Complexes
    working: np.ndarray

    def __call__(self, target: BeamTarget) -> Complexes:
        owned = self.scene.owned(target.beam, target.look, [each.look for each in self.classes])
        working = target.working & self.working
        if not (owned.any() and working.any()):  # It was steered since the last update.
            return target.weights
        gains = np.mean(np.abs(target.steering) ** 2, axis=0) * working
        reference = int(np.argmax(gains > 0.8 * gains.max()))
        weights = np.zeros(self.total.shape[:2], complex)
        weights[:, working] = self._solved(owned, working, int(working[:reference].sum()))
        # The beam is timed and scaled as at the phase centre, like any other.
        lead = target.steering[:, reference, None]
        centring = lead / np.maximum(np.abs(lead) ** 2, 0.1 * gains[reference] + 1e-30)
        weights = to_finer(weights, self.frequencies_hz, target.frequencies_hz) * centring
        if not target.nulls.shape[1]:
            return weights
        # The designed beam has the nulls. Respond as it does, at the gain that was learnt.
        wanted = target.weights * np.vecdot(target.steering, weights)[:, None]
        held = np.concatenate([unit(target.steering)[:, None], target.nulls], axis=1)
        return restored(weights, wanted, held)

    def _solved(self, owned: np.ndarray, working: np.ndarray, reference: int) -> Complexes:
        sources = sum(self.heard)
        own = sum(each for each, is_own in zip(self.heard, owned, strict=True) if is_own)
        shape = self.classes[int(owned.argmax())].shape
        parts = np.array([own, sources - own, self.total - sources, shape])
        talker, others, noise, shape = (
            parts if working.all() else parts[:, :, working][..., working]
        )
        level = (trace(self.total) / len(working))[:, None, None] + 1e-100
        talker = talker + _UNHEARD * level * shape
        unwanted = others + _NOISE_WEIGHT * noise + talker / _TRADE_OFF
        unwanted += _LOADING * level * np.eye(working.sum())
        talker_power = talker[:, reference, reference, None].real
        steering = talker[..., reference] / talker_power
        weights = np.linalg.solve(unwanted, steering[..., None])[..., 0]
        weights /= np.vecdot(steering, weights).real[:, None]
        passed = quadratic(talker + _WIENER_WEIGHT * others, weights[:, None])
        return np.asarray(weights * talker_power / passed)


class _Learnt(NamedTuple):
    """Cells, the mask that each class got of them, and how many samples they span."""

    cells: Cells
    shares: dict[int, Reals]
    samples: int


class MaskLearner:
    """Keeps a covariance for each source in the surroundings."""

    def __init__(
        self,
        bank: Bank,
        calibration: Calibration | None,
        memory_s: float | None,
        surroundings: Surroundings,
        taps: int,
    ) -> None:
        # Short filters could not follow weights that are much finer than they resolve.
        frame = min(talker_frame(bank), _OVERLAP * max(taps // 2, 16))
        self._masks, self._surroundings = Masks(bank, calibration, frame, _OVERLAP), surroundings
        self.stft, self.interval_samples = self._masks.stft, talker_frame(bank)
        self.first_samples = self.interval_samples
        self.memory_samples: float = _MEMORY_FRAMES * self.interval_samples
        if memory_s is not None:
            self.memory_samples = memory_s * bank.band.sample_rate_hz
        self._total = np.zeros((len(self.stft.frequencies_hz), *[bank.channels] * 2), complex)
        self._heard: dict[int, Complexes] = {}
        self._recent: deque[_Learnt] = deque()
        self._owners: set[int] = set()
        self._settled = 0

    def carry_over(self, bank: Bank) -> bool:
        """Return whether what was learnt still holds with another bank; its classes do not."""
        return False

    def is_due(self, waiting: int, stop: int) -> bool:
        """Whether to learn so many samples now. The longer a scene stands, the less need."""
        frames = min(1 + self._settled // self.interval_samples // _SETTLING_FRAMES, _LONGEST_WAIT)
        if waiting >= frames * self.interval_samples:
            return True
        return self._masks.has_changed(self._surroundings.at(stop))

    def learn(self, samples: Samples, stop: int) -> None:
        """Take the samples since the last update, which end before sample `stop`."""
        masks, before = self._masks, {each.serial: each for each in self._masks.classes}
        cells, self._scene = masks.observe(samples), self._surroundings.at(stop)
        masks.arrange(self._scene)
        self._heard = {
            each.serial: self._heard.get(each.serial, np.zeros_like(self._total))
            for each in masks.classes
        }
        owners = {
            each.serial
            for each, *own in zip(masks.classes, *masks.owned.values(), strict=True)
            if any(own)
        }
        self._settled = 0 if owners - self._owners else self._settled + len(samples)
        self._owners = owners
        if self._heard.keys() - before.keys():
            self._look_back()
        self._forget_moved(before)
        shares = dict(zip(self._heard, masks.of(cells), strict=True))
        kept = math.exp(-len(samples) / self.memory_samples)
        self._total = _with_cells(self._total, kept, cells, np.ones_like(cells.power))
        for serial, mask in shares.items():
            self._heard[serial] = _with_cells(self._heard[serial], kept, cells, mask)
        self._recent.append(_Learnt(cells, shares, len(samples)))
        while (
            sum(each.samples for each in self._recent) > _LOOK_BACK_FRAMES * self.interval_samples
        ):
            self._recent.popleft()

    def weights(self) -> MaskWeights:
        masks, heard = self._masks, list(self._heard.values())
        frequencies_hz = self.stft.frequencies_hz
        return MaskWeights(
            self._scene, frequencies_hz, masks.classes, heard, self._total, masks.working
        )

    def _look_back(self) -> None:
        """Share the recent cells out afresh: a new source's first words went to the wrong ones."""
        for each in self._masks.classes:
            each.ringing = np.zeros_like(each.ringing)
        age = sum(each.samples for each in self._recent)
        for cells, shares, samples in self._recent:
            age -= samples
            for serial, mask in zip(self._heard, self._masks.of(cells), strict=True):
                change = math.exp(-age / self.memory_samples) * (mask - shares.get(serial, 0))
                self._heard[serial] = _with_cells(self._heard[serial], 1, cells, change)
                shares[serial] = mask

    def _forget_moved(self, before: dict[int, SourceClass]) -> None:
        for each in self._masks.classes:
            if before.get(each.serial, each) is not each:
                dropped = (1 - _KEPT_ON_MOVING) * self._heard[each.serial]
                self._heard[each.serial] = self._heard[each.serial] - dropped
                self._total = self._total - dropped
                for _, shares, _ in self._recent:
                    shares[each.serial] = _KEPT_ON_MOVING * shares[each.serial]


def _with_cells(covariance: Complexes, kept: float, cells: Cells, mask: Reals) -> Complexes:
    """Return what is kept of a covariance, plus Σ m x xᴴ. Weights in use hold on to the old one."""
    total = kept * covariance
    masked_sum(cells.spectra, np.ascontiguousarray(mask, float), total)
    return total
