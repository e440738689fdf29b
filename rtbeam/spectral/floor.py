"""The level of steady noise in each bin, by minimum statistics.

Speech leaves every bin quiet now and then, so the least smoothed power of the last second or two is
that of the noise. From Martin, "Noise power spectral density estimation based on optimal smoothing
and minimum statistics", IEEE Trans. Speech and Audio Processing 9(5), 2001, with a fixed smoothing
and no correction of the bias, so the floor lies a few decibels under the noise's mean.
"""

import math
from collections import deque

import numpy as np

from rtbeam.model.types import Reals

_SMOOTHING_S = 0.07
# The search spans so many parts of this length: longer than any one sound of speech.
_PARTS, _PART_S = 6, 0.25


class NoiseFloor:
    """hop_s: the time from one frame to the next."""

    def __init__(self, hop_s: float) -> None:
        self._settling = math.ceil(_SMOOTHING_S / hop_s)
        self._share = -math.expm1(-hop_s / _SMOOTHING_S)
        self._part_frames = max(round(_PART_S / hop_s), 1)
        self._frames = 0
        self._smoothed: Reals | float = 0.0
        self._least: Reals | float = math.inf
        self._minima: deque[Reals] = deque(maxlen=_PARTS)
        self._earlier: Reals | float = math.inf

    def push(self, power: Reals) -> tuple[Reals, Reals]:
        """Take (bins, frames) powers. Return them smoothed, and the floor under them."""
        smoothed, floor = np.empty_like(power), np.empty_like(power)
        for frame, fresh in enumerate(power.T):
            self._frames += 1
            share = max(self._share, 1 / self._frames)
            self._smoothed = smoothed[:, frame] = (1 - share) * self._smoothed + share * fresh
            # The first frames are too few to trust with a minimum that lasts.
            least = self._least if self._frames > self._settling else math.inf
            self._least = least = np.minimum(least, self._smoothed)
            floor[:, frame] = np.minimum(least, self._earlier)
            if self._frames % self._part_frames == 0:
                self._minima.append(least)
                self._least, self._earlier = math.inf, np.min(self._minima, axis=0)
        return smoothed, floor
