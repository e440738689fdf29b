"""Keep what is not data from passing as data: calibration captures, and centres with no beams."""

import logging
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Block
from rtbeam.model.band import format_hz

log = logging.getLogger(__name__)

_MOST_NAMED = 16  # Centres that are mentioned, so that a scanner does not flood the log.

Retune = Callable[[float], object]
"""Is told a new centre before its first sample comes, and raises `RtbeamError` if it is no use."""


class Screen:
    """Turns such samples into zeros, marks them as a gap, and counts them. So the clock holds.

    calibration: the ascending spans of the clock that hold a calibration signal.
    untuned_hz: the input's present centre, for as long as that is of no use.
    """

    def __init__(self, name: str, calibration: list[range], center_hz: float | None) -> None:
        self.losses: Counter[str] = Counter()
        self.untuned_hz: float | None = None
        self._name, self._calibration = name, calibration
        self._named: set[float] = set()
        self._has_warned = False  # Since the input was last of use.
        self.follow(lambda _: None, center_hz)

    def follow(self, retune: Retune, center_hz: float | None) -> None:
        """From now on, tell `retune` of each change of centre, at first from this one."""
        self._retune, self._center_hz = retune, center_hz

    def screened(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            if len(block.samples):
                if self._calibration and self._is_calibration(block):
                    block = self._blanked(block, "calibration_samples")
                elif not self._is_tuned(block):
                    block = self._blanked(block, "untuned_samples")
            yield block

    def _is_calibration(self, block: Block) -> bool:
        """A recording's block lies within one capture."""
        place = bisect_right(self._calibration, block.start, key=lambda span: span.start)
        is_marked = place > 0 and block.start in self._calibration[place - 1]
        if is_marked and not self.losses["calibration_samples"]:
            log.warning(
                "%s has captures marked spatial:calibration, which are not data. They are read as "
                "zeros, and counted.",
                self._name,
            )
        return is_marked

    def _is_tuned(self, block: Block) -> bool:
        """A refused centre is offered again with each block, as the bank may be swapped."""
        center_hz = block.center_hz
        if center_hz is None or (center_hz == self._center_hz and self.untuned_hz is None):
            return True
        where = self._name, format_hz(center_hz), block.start
        try:
            self._retune(center_hz)
        except RtbeamError as error:
            if center_hz != self.untuned_hz and self._is_news(center_hz):
                self._has_warned = True
                log.warning(
                    "%s is tuned to %s from sample %d. What comes at that centre is read as "
                    "zeros, and counted. %s",
                    *(*where, error),
                )
            self.untuned_hz = center_hz
            return False
        if self._is_news(center_hz) or self._has_warned:
            log.info("%s is tuned to %s from sample %d.", *where)
        self._center_hz, self.untuned_hz, self._has_warned = center_hz, None, False
        return True

    def _is_news(self, center_hz: float) -> bool:
        if center_hz in self._named or len(self._named) >= _MOST_NAMED:
            return False
        self._named.add(center_hz)
        return True

    def _blanked(self, block: Block, cause: str) -> Block:
        self.losses[cause] += len(block.samples) - sum(map(len, block.gaps))
        whole = range(block.start, block.stop)
        return replace(block, samples=np.zeros_like(block.samples), gaps=(whole,))
