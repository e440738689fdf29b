"""Adaptive beams: learn the covariance of the input, and turn it into the engine's weights."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.adaptive.covariance import CovarianceLearner
from rtbeam.adaptive.mask_mvdr import MaskLearner
from rtbeam.adaptive.surroundings import Surroundings
from rtbeam.adaptive.weights import Policy
from rtbeam.bank.bank import Bank
from rtbeam.doa.tracking_loop import TrackingLoop
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError, suggest
from rtbeam.model.calibration import Calibration, check_calibration
from rtbeam.model.compass import as_direction
from rtbeam.model.directions import LookLike
from rtbeam.model.types import Samples
from rtbeam.spectral.stft import Stft

METHODS = ("mvdr", "lcmv", "mask-mvdr")


class Adapter:
    """Keeps an engine's beams adapted to its input. Give `feed` each block before the engine.

    former: the `Beamformer`. Blocks are read as it reads them, channel map included.
    method: "mvdr" lets the least through, with unit gain at the look and the nulls kept.
        "lcmv" starts from the designed beam, and also holds its main lobe and `constraints`.
        "mask-mvdr" separates talkers, from the other beams' looks and from tracks of its own. Give
        the engine 64 ms of taps for it, which is 1,025 at 16 kHz.
    constraints: for "lcmv", the gain to hold in each of some directions; 0 is a null. They are
        bearings if the `Beamformer` has a compass.
    pointing_error_deg: how far off its look a wanted source may be.
    memory_s: how long the covariance remembers; by default 2 s, or 2²⁰ samples if that is less.
        For "mask-mvdr" it is 4 s.
    calibration: channel errors to divide out; by default, the engine's.
    diagonal_loading: solve as the textbooks do, and add this share of the channels' mean power to
        the covariance's diagonal. Nothing else then keeps the wanted signal from being cancelled.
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
        diagonal_loading: float | None = None,
        _surroundings: Surroundings | None = None,
    ) -> None:
        if not isinstance(former, Beamformer):
            raise RtbeamError(f"Expected a Beamformer to adapt, not {former!r:.80}.")
        self._beamformer = beamformer = former
        self._calibration = beamformer.calibration if calibration is None else calibration
        if self._calibration is not beamformer.calibration:
            check_calibration(calibration, beamformer.bank.channels, beamformer.bank.band)
        asked = dict(constraints or {})
        gains = {as_direction(where, beamformer.compass): gain for where, gain in asked.items()}
        self._policy = Policy(method, pointing_error_deg, gains, diagonal_loading)
        _check(self._policy, memory_s, beamformer.bank.channels)
        self._memory_s, self._position = memory_s, beamformer.position
        # The beams trail the input, and speech changes so fast that the head start counts.
        self._lead = beamformer.delay_samples if method == "mask-mvdr" else 0
        self._tracks_itself = method == "mask-mvdr" and _surroundings is None
        self._surroundings = _surroundings or Surroundings(beamformer)
        self._prepare(beamformer.bank)

    def __repr__(self) -> str:
        memory_s = self._learner.memory_samples / self._bank.band.sample_rate_hz
        return f"<Adapter: {self._policy.method}, remembering {memory_s:.3g} s>"

    @property
    def stft(self) -> Stft:
        """What cuts the input into subbands."""
        return self._learner.stft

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
            if self._loop:
                masked = self._surroundings.at(self._position).masked
                for update in self._loop.push(self._waiting[-1], masked):
                    self._surroundings.note(update.sample, update.places)
            if not self.samples_to_update:
                self._update(None if live else max(self._position - self._lead, 0))

    def resume(self, start: int, *, forget: bool = False) -> None:
        """Go on from sample `start` after a break, and `forget` the scene if it may be another."""
        if forget:
            self._prepare(self._beamformer.bank)
        self._learn()
        self.stft.reset()
        self._position = start
        if self._loop:
            self._loop.restart(start)

    def _prepare(self, bank: Bank) -> None:
        self._bank, taps = bank, self._beamformer.taps
        given = bank, self._calibration, self._memory_s
        self._learner: MaskLearner | CovarianceLearner = (
            MaskLearner(*given, self._surroundings, taps)
            if self._policy.method == "mask-mvdr"
            else CovarianceLearner(*given, self._policy, taps)
        )
        self._loop = None
        if self._tracks_itself:
            self._loop = TrackingLoop.live(bank, self._calibration, separates=True)
            self._loop.restart(self._position)
        self._waiting: list[Samples] = []
        self._taken, self._due = 0, self._learner.first_samples

    def _learn(self) -> None:
        if self._waiting:
            self._learner.learn(np.concatenate(self._waiting), self._position)
            self._waiting = []

    def _update(self, at: int | None) -> None:
        if (bank := self._beamformer.bank) is not self._bank:
            if not self._learner.carry_over(bank):
                self._prepare(bank)
                return
            self._bank = bank
        self._due += min(self._due, self._learner.interval_samples)
        if self._learner.is_due(sum(map(len, self._waiting)), self._position):
            self._learn()
            self._beamformer.adapt(self._learner.weights(), at, center_hz=bank.band.center_hz)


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
    if (loading := policy.diagonal_loading) is not None:
        if policy.method == "mask-mvdr":
            raise RtbeamError("Only mvdr and lcmv take a diagonal loading.")
        if not 0 <= loading < np.inf:
            raise RtbeamError(f"The diagonal loading must be 0 or more, not {loading:g}.")
    if memory_s is not None and not memory_s > 0:
        raise RtbeamError(f"The memory must be a positive time, not {memory_s:g} s.")
