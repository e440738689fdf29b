"""Adaptive beams: learn the covariance of the input, and turn it into the engine's weights."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.adaptive.weights import AdaptiveWeights, Policy
from rtbeam.bank.bank import Bank
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError, suggest
from rtbeam.model.calibration import Calibration, check_calibration
from rtbeam.model.compass import as_direction
from rtbeam.model.diffuse import diffuse_covariance
from rtbeam.model.directions import LookLike
from rtbeam.model.types import Complexes, Samples
from rtbeam.spectral.matrices import outer_sum
from rtbeam.spectral.stft import Stft, frame_for, transit_samples

METHODS = ("mvdr", "lcmv")

# An update refits every beam's filters, so it is made only a few times within the memory. That is
# long enough for deep nulls, and short enough to follow someone who walks.
_INTERVAL_S, _MEMORY_S = 0.5, 2.0
# At radio rates, those times would hold far more samples than are needed.
_LONGEST_INTERVAL, _LONGEST_MEMORY = 1 << 15, 1 << 20
# Twice as many snapshots as channels come within 3 dB of the optimum (Reed, Mallett and Brennan,
# 1974), so this serves large arrays too.
_SHORTEST_MEMORY_FRAMES = 100
# A null must follow its steering vector across the band, which takes this many bins.
_FEWEST_BINS = 24

# Bins are pooled until they hold this many samples, but over no more than this many turns of
# phase across the array, or this share of the band. Beyond those, a parabola no longer fits.
_POOLED_SAMPLES = 20_000
_POOLED_TURNS = 0.25
_POOLED_SHARE = 0.22


class Adapter:
    """Keeps an engine's beams adapted to its input. Give `feed` each block before the engine.

    former: the `Beamformer`. Blocks are read as it reads them, channel map included.
    method: "mvdr" lets the least through, with unit gain at the look and the nulls kept.
        "lcmv" starts from the designed beam, and also holds its main lobe and `constraints`.
    constraints: for "lcmv", the gain to hold in each of some directions; 0 is a null. They are
        bearings if the `Beamformer` has a compass.
    pointing_error_deg: how far off its look a wanted source may be.
    memory_s: how long the covariance remembers; by default 2 s, or 2²⁰ samples if that is less.
    calibration: channel errors to divide out; by default, the engine's.
    """

    def __init__(
        self,
        former: Beamformer,
        method: str = "mvdr",
        *,
        constraints: Mapping[LookLike, complex] | None = None,
        pointing_error_deg: float = 2.0,
        memory_s: float | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        if not isinstance(former, Beamformer):
            raise RtbeamError(f"Expected a Beamformer to adapt, not {former!r:.80}.")
        self._beamformer = beamformer = former
        self._calibration = beamformer.calibration if calibration is None else calibration
        if self._calibration is not beamformer.calibration:
            check_calibration(calibration, beamformer.bank.channels, beamformer.bank.band)
        asked = dict(constraints or {})
        gains = {as_direction(where, beamformer.compass): gain for where, gain in asked.items()}
        self._policy = Policy(method, pointing_error_deg, gains)
        _check(self._policy, memory_s, beamformer.bank.channels)
        self._prepare(beamformer.bank)
        rate_hz, frame = beamformer.bank.band.sample_rate_hz, self.stft.frame_samples
        self._interval = max(min(round(_INTERVAL_S * rate_hz), _LONGEST_INTERVAL), 4 * frame)
        usual = max(min(_MEMORY_S * rate_hz, _LONGEST_MEMORY), _SHORTEST_MEMORY_FRAMES * frame)
        self._memory_samples = usual if memory_s is None else memory_s * rate_hz
        self._position = beamformer.position

    def __repr__(self) -> str:
        memory_s = self._memory_samples / self._beamformer.bank.band.sample_rate_hz
        return f"<Adapter: {self._policy.method}, remembering {memory_s:.3g} s>"

    @property
    def samples_to_update(self) -> int:
        """How many more samples will bring the next weights."""
        return self._due - self._taken

    def feed(self, samples: ArrayLike, *, live: bool = False) -> None:
        """Learn from the next (time, channel) block.

        New weights start at the sample where each update falls due, so the result does not depend
        on the size of the blocks. If `live`, they start as soon as the engine can.
        """
        block = self._beamformer.intake(samples)
        while len(block):
            part, block = block[: self.samples_to_update], block[self.samples_to_update :]
            self._waiting.append(part if len(block) else part.copy())
            self._taken += len(part)
            self._position += len(part)
            if not self.samples_to_update:
                self._update(None if live else self._position)

    def resume(self, start: int, *, forget: bool = False) -> None:
        """Go on from sample `start` after a break, and `forget` the scene if it may be another."""
        if forget:
            self._prepare(self._beamformer.bank)
        self._learn()
        self.stft.reset()
        self._position = start

    def _prepare(self, bank: Bank) -> None:
        band, self._bank = bank.band, bank
        frame = max(
            # Sound reaches the array by many paths, which only long filters can null.
            0 if band.is_complex else self._beamformer.taps / 2,
            8 * transit_samples(bank.array, band, self._calibration),
            _FEWEST_BINS * band.sample_rate_hz / (band.high_hz - band.low_hz),
        )
        self.stft = Stft(band, frame_for(frame), self._calibration)
        self._diffuse = diffuse_covariance(bank.array, self.stft.frequencies_hz)
        self._sum = np.zeros_like(self._diffuse)
        self._waiting: list[Samples] = []
        # The first updates come early and close together, so that a jammer is soon dealt with.
        self._taken, self._due = 0, 4 * self.stft.frame_samples

    def _learn(self) -> None:
        if self._waiting:
            fresh = np.concatenate(self._waiting)
            kept = math.exp(-len(fresh) / self._memory_samples)
            self._sum = kept * self._sum + outer_sum(self.stft.push(fresh))
            self._waiting = []

    def _pooling_bins(self) -> float:
        """While the history is short, a strong wanted signal blurs the nulls; so pool widely."""
        band, frame = self._bank.band, self.stft.frame_samples
        if not band.is_complex:
            return 1.0
        enough = _POOLED_SAMPLES / min(self._taken, self._memory_samples)
        coherent = _POOLED_TURNS / max(transit_samples(self._bank.array, band), 1)
        return max(min(enough * frame, coherent * frame, _POOLED_SHARE * len(self._sum)), 1.0)

    def _update(self, at: int | None) -> None:
        bank = self._beamformer.bank
        if bank is not self._bank:
            if bank.band != self._bank.band:
                self._prepare(bank)
                return
            self._bank, self._diffuse = (
                bank,
                diffuse_covariance(bank.array, self.stft.frequencies_hz),
            )
        self._learn()
        self._due += min(self._due, self._interval)
        parts = self.stft.frequencies_hz, _pooled(self._sum, self._pooling_bins()), self._diffuse
        weights = AdaptiveWeights(self._policy, bank.array, *parts)
        self._beamformer.adapt(weights, at, center_hz=bank.band.center_hz)


def _check(policy: Policy, memory_s: float | None, channels: int) -> None:
    if policy.method not in METHODS:
        raise RtbeamError(f"Cannot adapt by {policy.method!r}. {suggest(policy.method, METHODS)}")
    if policy.constraints and policy.method != "lcmv":
        raise RtbeamError("Only lcmv takes constraints. Use it, or add nulls to the engine.")
    if len(policy.constraints) > (most := max(channels - 2, 0)):
        raise RtbeamError(f"This array can adapt under {most} constraints at most.")
    if not np.isfinite(list(policy.constraints.values())).all():
        raise RtbeamError("The gain of each constraint must be a finite number.")
    if not 0 <= policy.pointing_error_deg <= 45:
        raise RtbeamError("The pointing error must be from 0 to 45 degrees.")
    if memory_s is not None and not memory_s > 0:
        raise RtbeamError(f"The memory must be a positive time, not {memory_s:g} s.")


def _pooled(covariance: Complexes, width_bins: float) -> Complexes:
    """Pool each bin with its neighbours, for more snapshots, by a local fit of a parabola.

    A plain average would blunt the steering vectors, whose phases turn with frequency.
    """
    bins = len(covariance)
    offsets = (np.arange(bins) - np.arange(bins)[:, None]) / width_bins
    terms = offsets[..., None] ** np.arange(min(bins, 3) if width_bins > 1 else 1)
    weighted = (np.exp(-(offsets**2) / 2)[..., None] * terms).swapaxes(1, 2)
    shares = np.linalg.solve(weighted @ terms, weighted)[:, 0]
    return (
        (shares @ covariance.reshape(bins, -1).view(float)).view(complex).reshape(covariance.shape)
    )
