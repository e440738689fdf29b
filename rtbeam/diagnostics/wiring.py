"""Which channels are inverted, and which are plugged into the wrong element.

Both are judged by *fit*: how well the phases between channels agree with a plane wave's, as a
share of the agreement that their coherence would allow.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rtbeam.model.array import ArrayModel
from rtbeam.model.directions import Look
from rtbeam.model.types import Complexes, Indices, Reals
from rtbeam.spectral.covariance import CrossSpectralMatrix
from rtbeam.spectral.matrices import adjoint, pieces

# One source in a room fits better than this, and channels in a wrong order worse.
GOOD_FIT = 0.6

# In standard deviations of chance, how strong a source must be to judge the wiring by; and how
# well one channel must agree with the rest, once turned over, to be called inverted.
_HEARD = 8.0
_SURE = 5.0

# Each channel that is moved or inverted must mend this much of its own share of the fit.
_WORTH_A_CHANGE = 0.15

# These bound the work on a large array: the orders tried, the bins, and bins × channels².
_MOST_ANCHORS = 64
_MOST_BINS = 48
_MOST_TERMS = 1 << 14


class Assignment(NamedTuple):
    """For each channel, the element that it comes from and its sign; and the fit that gives."""

    elements: Indices
    signs: Reals
    fit: float


class Phases:
    """The coherence of the channels that work, in the bins where they share the most.

    terms: (bins, channels, channels), scaled so that a steering vector v has the fit Σ vᴴ T v.
    bin_weights: how much of a perfect fit each bin gives.
    """

    def __init__(self, matrix: CrossSpectralMatrix, working: NDArray[np.bool_]) -> None:
        coherence = matrix.coherence * np.outer(working, working)
        pairs = max(working.sum() ** 2 - working.sum(), 1)
        shared = np.sum(np.abs(coherence) ** 2, axis=(1, 2)) / pairs - 1 / matrix.snapshots
        most_bins = np.clip(_MOST_TERMS // len(working) ** 2, 4, _MOST_BINS)
        groups = np.array_split(np.arange(len(shared)), min(len(shared), most_bins))
        kept = [group[np.argmax(shared[group])] for group in groups]
        weights = np.sqrt(np.maximum(shared[kept], 0))
        self.working, self.frequencies_hz = working, matrix.frequencies_hz[kept]
        self.bin_weights = weights**2 + 1e-30
        possible = pairs * np.sum(weights**2) + 1e-300
        self.terms = coherence[kept] * (weights / possible)[:, None, None]
        self._chance = float(np.sqrt(pairs * np.sum(weights**2) / matrix.snapshots) / possible)

    def is_heard(self, fit: float) -> bool:
        return fit > _HEARD * self._chance > 0

    def signs_anywhere(self, array: ArrayModel, directions_deg: Reals) -> Reals | None:
        """Return each channel's sign, by the direction that fits best; None if none does."""
        best, merit = None, -np.inf
        for piece in pieces(len(directions_deg), array.channels**2 // 16):
            agreements = self._agreements(
                phases_of(array.response(self.frequencies_hz, directions_deg[piece]))
            )
            for signs in (np.ones(agreements.shape[:2]), self._best_signs(agreements)):
                shares = signs * (agreements @ signs[..., None])[..., 0]
                merits = shares.sum(axis=1) * (1 - self._cost(np.sum(signs < 0, axis=1)))
                if merits.max() > merit:
                    point = np.argmax(merits)
                    best, merit = (signs[point], shares[point]), merits[point]
        assert best is not None
        signs, shares = best[0], best[1][self.working]
        # Channels in the wrong order can mimic an inversion, but then agree only patchily.
        agrees = shares > 0.5 * np.median(shares)
        flipped = signs[self.working] < 0
        is_sure = agrees & (shares > _SURE * self._chance / np.sqrt(len(shares)))
        is_even = agrees.mean() >= 0.8 and is_sure[flipped].all()
        is_clear = shares.sum() > GOOD_FIT or len(shares) >= 12
        return signs if is_even and is_clear and self.is_heard(shares.sum()) else None

    def wiring_toward(self, array: ArrayModel, look: Look) -> Assignment:
        """Return the wiring that fits a source at a known bearing with the fewest changes."""
        steering = phases_of(array.response(self.frequencies_hz, look))
        as_given = np.arange(array.channels)
        wirings = [(self._wiring(steering, as_given, True), 0)]
        wirings += [(self._wiring(steering, order, True), 2) for order in _usual_slips(as_given)]
        for order in self._assignments(steering):
            wirings.append((self._wiring(steering, order, True), np.sum(order != as_given)))
        plain = self._wiring(steering, as_given, False)
        best, _ = max(
            [(plain, 0), *wirings],
            key=lambda each: each[0].fit - self._cost(each[1] + np.sum(each[0].signs < 0)),
        )
        mends_enough = best.fit > GOOD_FIT and 1 - best.fit < 0.5 * (1 - plain.fit)
        return best if mends_enough else plain

    def _cost(self, changes: Indices | np.integer) -> Reals:
        return 2 * _WORTH_A_CHANGE * changes / self.working.sum()

    def _agreements(self, steering: Complexes) -> Reals:
        """Map (bins, directions, channels) vectors to each pair's share of each direction's fit."""
        across = np.ascontiguousarray(steering.transpose(1, 0, 2), dtype=np.complex64)
        terms = self.terms.astype(np.complex64)
        rows = [
            across[:, None, :, channel].conj() @ (terms[:, channel] * across)
            for channel in range(across.shape[2])
        ]
        return np.concatenate(rows, axis=1).real

    def _best_signs(self, agreements: Reals) -> Reals:
        """Return (directions, channels) signs that make pairs agree, with most of them positive."""
        anchor = int(np.argmax(self.working))
        signs = np.where(agreements[:, anchor] < 0, -1.0, 1.0)
        for _ in range(2):
            signs = np.where((agreements @ signs[..., None])[..., 0] < 0, -1.0, 1.0)
        signs *= np.where(signs @ self.working < 0, -1.0, 1.0)[:, None]
        return np.where(self.working, signs, 1.0)

    def _wiring(self, steering: Complexes, elements: Indices, may_invert: bool) -> Assignment:
        vectors = steering[:, elements]
        agreements = np.einsum("fc,fcd,fd->cd", vectors.conj(), self.terms, vectors).real
        signs = self._best_signs(agreements[None])[0] if may_invert else np.ones(len(elements))
        return Assignment(elements, signs, float(signs @ agreements @ signs))

    def _assignments(self, steering: Complexes) -> Iterator[Indices]:
        """Suppose that one channel is from each element in turn, and match up all the rest."""
        channels = steering.shape[1]
        anchor = int(np.argmax(np.sum(np.abs(self.terms) ** 2, axis=(0, 1))))
        heard = self.terms[:, :, anchor]
        heard = heard / (np.abs(heard).sum(axis=0) + 1e-300)
        for element in (anchor + np.arange(min(channels, _MOST_ANCHORS))) % channels:
            likeness = (adjoint(heard) @ (steering * steering[:, element, None].conj())).real
            likeness[anchor, element] = 10
            for scores in (likeness, np.maximum(likeness, -0.9 * likeness)):
                favoured = scores + 0.3 * _WORTH_A_CHANGE * np.eye(channels)
                yield linear_sum_assignment(favoured, maximize=True)[1]


def alike_elements(array: ArrayModel, frequencies_hz: Reals, look: Look) -> list[tuple[int, int]]:
    """Return the pairs of elements that hear a bearing so alike that a swap would go unseen."""
    steering = phases_of(array.response(frequencies_hz, look))
    likeness = (adjoint(steering) @ steering).real / len(steering)
    first, second = np.nonzero(np.triu(likeness > 1 - _WORTH_A_CHANGE, 1))
    return list(zip(first.tolist(), second.tolist(), strict=True))


def _usual_slips(order: Indices) -> list[Indices]:
    """A line wired from the wrong end, or a ring from the wrong element or the wrong way round."""
    turns = range(min(len(order), _MOST_ANCHORS))
    return [np.roll(each, turn) for turn in turns for each in (order[::-1], order)]


def phases_of(vectors: Complexes) -> Complexes:
    return vectors / (np.abs(vectors) + 1e-300)
