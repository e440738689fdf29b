"""What the outputs are at each sample, as changes arrive in any order and from any thread."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from rtbeam.engine.convolver import Convolver
from rtbeam.engine.targets import Output, Shaping
from rtbeam.limits import MAX_PENDING_CHANGES, check_limit
from rtbeam.model.types import Samples


class Setting(NamedTuple):
    outputs: tuple[Output, ...]
    shaping: Shaping


Change = Callable[[Setting], Setting]


@dataclass(frozen=True)
class Epoch:
    """From `start` on, `setting` holds, and `filters` realise it."""

    start: int
    change: Change
    setting: Setting
    filters: tuple[Samples, ...]


class Timeline:
    """Turns changes into the convolver's fades. Filters are made on the caller's thread.

    A change that lands before others that are waiting is carried into them: a null added now
    is still there after a steer that was booked for later.
    """

    def __init__(
        self, convolver: Convolver, setting: Setting, filters: tuple[Samples, ...]
    ) -> None:
        self._convolver = convolver
        self._epochs = [Epoch(0, lambda same: same, setting, filters)]
        self.lock = threading.RLock()

    @property
    def now(self) -> Epoch:
        """The epoch of the next output sample."""
        return self.ahead[0]

    @property
    def ahead(self) -> list[Epoch]:
        """The current epoch, and those that are still to come."""
        epochs = self._epochs
        return epochs[_started(epochs, self._convolver.position) - 1 :]

    def apply(self, change: Change, at: int) -> int:
        """Make a change at a sample, or as soon after it as can be. Return that sample."""
        with self.lock:
            while (start := self._try(change, at)) is None:
                pass
        return start

    def restart(self, start: int) -> None:
        with self.lock:
            if start < self._convolver.position:
                self._epochs = self._epochs[-1:]
            self._convolver.restart(start)

    def _try(self, change: Change, at: int) -> int | None:
        """Return None if a waiting change began meanwhile, so that the order has to be redone."""
        epochs = self.ahead
        check_limit("waiting changes", len(epochs), MAX_PENDING_CHANGES)
        place = _started(epochs, max(at, self._convolver.position))
        earlier, later = epochs[:place], epochs[place:]

        steps, fades, last = [], [], earlier[-1]
        for start, step in [(at, change), *((epoch.start, epoch.change) for epoch in later)]:
            last, weights = self._follow(last, start, step)
            steps.append(last)
            fades.append(weights)

        with self._convolver.held() as earliest:
            start = max(at, earliest)
            if later and later[0].start <= start:
                return None
            steps[0] = Epoch(start, change, steps[0].setting, steps[0].filters)
            if later:
                self._convolver.cancel_after(start)
            for epoch, weights in zip(steps, fades, strict=True):
                for output, values in weights.items():
                    self._convolver.fade(output, values, epoch.start)
        # An epoch that is replaced on its own first sample never sounds, so it need not be kept.
        if len(earlier) == 1 and start == earliest:
            earlier = []
        self._epochs = earlier + steps
        return start

    def _follow(
        self, before: Epoch, start: int, change: Change
    ) -> tuple[Epoch, dict[int, Samples]]:
        """Return the epoch that a change leads to, and the weights of the outputs that differ."""
        old, new = before.setting, change(before.setting)
        filters, weights = [], {}
        for beam, output in enumerate(new.outputs):
            same_output = beam < len(old.outputs) and old.outputs[beam] == output
            if same_output and (new.shaping is old.shaping or output is None):
                filters.append(before.filters[beam])
            else:
                filters.append(new.shaping.filters(beam, output))
                weights[beam] = self._convolver.framing.weights(filters[beam])
        return Epoch(start, change, new, tuple(filters)), weights


def _started(epochs: list[Epoch], sample: int) -> int:
    """Count the epochs that have begun by a sample. The first always has."""
    return 1 + sum(epoch.start <= sample for epoch in epochs[1:])
