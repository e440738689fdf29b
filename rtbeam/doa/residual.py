"""What is left of a covariance once some sources are explained, and what one more would explain.

The model in each bin is Gaussian sources over a background of white and diffuse noise.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtbeam.doa.manifold import Manifold
from rtbeam.model.norms import power, unit
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.eigen import FALSE_ALARM, rank_one_gain
from rtbeam.spectral.matrices import adjoint, outer, quadratic, trace

NO_SOURCES = np.empty((0, 2))

# Each channel's noise is taken to be at least this share of its bin's power, since single precision
# resolves no less. Errors of the model raise that, but never so far as to hide a source 25 dB down.
_FLOOR, _HIGHEST_FLOOR = 1e-6, 3e-3

# Bins weaker than this share of the strongest hold mostly its leakage, at the wrong frequency.
_LEAKAGE = 1e-6

# The gain per bin that can be left over where a strong source's smear has been taken away.
_SMEAR_SLACK = 0.08

# What is coherent with the known sources and has more than this share of their power is no echo:
# it is a source as strong as they are, or one in a bin where they are silent.
_LOUDEST_ECHO, _LOUDEST_ECHO_IN_ROOM = 0.5, 4.0

# Levels that spread less than this, as a share, are even: a third of a dB hardly moves a bearing.
_EVEN = 0.08

# The shares of white noise that are tried, in a background that is otherwise diffuse: 0 to −30 dB.
_WHITE_SHARES = np.array([1.0, 0.8, 0.6, 0.4, *(0.25 / 2 ** np.arange(9))])


def conditioned(covariance: Complexes, manifold: Manifold, wander_deg: float = 0.0) -> Complexes:
    """Scale each bin to unit power, over white noise that hides what the model leaves out.

    That is the second order of a source's smear, across a bin and along its path.
    """
    unmodelled = (
        0.03 * manifold.smear + 0.05 * (math.radians(wander_deg) * manifold.grid.reach_rad) ** 4
    )
    power = trace(covariance)[:, None, None]
    floor = (_FLOOR + min(unmodelled, _HIGHEST_FLOOR)) * power + _LEAKAGE * power.max() + 1e-300
    channels = covariance.shape[-1]
    return (covariance + floor * np.eye(channels)) / (power + channels * floor)


def levelled(covariance: Complexes, frequencies_hz: Reals) -> Complexes:
    """Undo uneven gains, where the channels' levels can be taken for those.

    Coherent sources make levels uneven too, but not alike over a wide band, nor if they are weak.
    """
    levels = np.median(np.einsum("fcc->fc", covariance).real, axis=0)
    if np.std(np.log(levels)) < _EVEN:
        return covariance
    even = covariance / np.sqrt(np.outer(levels, levels))
    even /= trace(even)[:, None, None]
    is_mostly_noise = np.median(np.sum(np.abs(even) ** 2, axis=(1, 2))) * len(levels) < 1.5
    return even if is_mostly_noise or frequencies_hz[-1] > 2 * frequencies_hz[0] else covariance


def detection_threshold(manifold: Manifold) -> float:
    """Return the gain in log-likelihood that noise alone exceeds with probability FALSE_ALARM.

    In each bin the gain is zero half of the time, and otherwise half a χ² variable. Neighbouring
    bins of a Hann window are alike, which widens the spread of the sum.
    """
    bins = len(manifold.frequencies_hz)
    surprise = math.log(manifold.grid.trials / FALSE_ALARM)
    return 0.25 * bins + math.sqrt(0.9 * bins * surprise) + 1.3 * surprise


def _background_whitener(
    manifold: Manifold, covariance: Complexes, snapshots: float, known_deg: Reals
) -> Complexes:
    """Return N^(−1/2) for the mix of white and diffuse noise that is most likely in each bin."""
    values, vectors = manifold.diffuse
    noise = _WHITE_SHARES[:, None, None] + (1 - _WHITE_SHARES[:, None, None]) * values
    turned = adjoint(vectors) @ covariance @ vectors
    rest = np.sum(np.einsum("fcc->fc", turned).real / noise, axis=-1)
    cost = np.log(noise).sum(axis=-1)
    if len(known_deg):
        scale = noise[..., None] ** -0.5
        steering = adjoint(vectors) @ manifold.steering(known_deg).swapaxes(1, 2)
        beams = scale * np.linalg.qr(scale * steering).Q
        inside = adjoint(beams) @ turned @ beams
        rest = np.maximum(rest - trace(inside), 1e-12)
        cost += np.linalg.slogdet(inside).logabsdet
    cost += (covariance.shape[-1] - len(known_deg)) * np.log(rest)
    cost[1:] += 2 / snapshots
    # Backgrounds change slowly with frequency, so a bin's neighbours have a say.
    padded = np.pad(cost, [(0, 0), (2, 2)], mode="edge")
    best = sliding_window_view(padded, 5, axis=1).sum(axis=2).argmin(axis=0)
    return noise[best, np.arange(len(values)), :, None] ** -0.5 * adjoint(vectors)


@dataclass(frozen=True, eq=False)
class Whitened:
    """A covariance, seen against its background.

    wander_deg: how far, RMS, a source may have moved in azimuth while it was measured.
    """

    manifold: Manifold
    whitener: Complexes
    covariance: Complexes
    wander_deg: float = 0.0

    @classmethod
    def fitted(
        cls,
        manifold: Manifold,
        covariance: Complexes,
        snapshots: float,
        known_deg: Reals = NO_SOURCES,
        wander_deg: float = 0.0,
    ) -> "Whitened":
        whitener = _background_whitener(manifold, covariance, snapshots, known_deg)
        return cls(manifold, whitener, whitener @ covariance @ adjoint(whitener), wander_deg)

    @cached_property
    def diffuse_share(self) -> float:
        """The share of the bins whose background is not white."""
        gains = np.linalg.norm(self.whitener, axis=(1, 2)) ** 2 / self.whitener.shape[1]
        return float(np.mean(gains > 1.01))


class Residual:
    """The whitened covariance without the known sources.

    echoes: also take away all that is coherent with them. That removes their early echoes, and
        the ghosts that gain and phase errors raise around them.
    projector: (bins, channels, channels) whitens a vector, and takes the sources out of it.
    slack: the gain in likelihood that errors in this could pass off as a source.
    """

    def __init__(self, seen: Whitened, known_deg: Reals = NO_SOURCES, echoes: bool = False) -> None:
        self._manifold, self.covariance, self.projector = (
            seen.manifold,
            seen.covariance,
            seen.whitener,
        )
        self.dimensions = seen.covariance.shape[-1] - len(known_deg)
        self.slack = 0.0
        if len(known_deg):
            self._remove(seen, known_deg, echoes)
        self.power = np.maximum(trace(self.covariance), 1e-30)

    def scan(self) -> Reals:
        """Return the gain in log-likelihood per snapshot of a source at each point of the grid."""
        back = adjoint(self.projector)
        lengths = self._manifold.scan(back @ self.projector)
        along = self._manifold.scan(
            back @ self.covariance @ self.projector / self.power[:, None, None]
        )
        least = 1e-4 * lengths.max(axis=1, keepdims=True) + 1e-30
        return self._gain(along / np.maximum(lengths, least))

    def score(self, directions_deg: Reals) -> Reals:
        """Return the same at any (..., 2) directions."""
        return self._gain(self._shares(directions_deg)).reshape(directions_deg.shape[:-1])

    @cached_property
    def structure(self) -> float:
        """The mean of ‖R/σ² − I‖² over the bins. Chance leaves (dimensions² − 1) / snapshots."""
        squares = np.sum(np.abs(self.covariance) ** 2, axis=(1, 2)) / self.power**2
        return float(np.mean(self.dimensions**2 * squares - self.dimensions))

    def judge(self, direction_deg: Reals, snapshots: float) -> tuple[float, float]:
        """Return one direction's score, and its share of the structure that is beyond chance."""
        size, shares = self.dimensions, self._shares(direction_deg)
        explained = float(np.mean(np.maximum(shares * size - 1, 0) ** 2)) * size / (size - 1)
        beyond_chance = max(self.structure - (size**2 - 1) / snapshots, explained, 1e-30)
        return float(self._gain(shares)[0]), explained / beyond_chance

    def _shares(self, directions_deg: Reals) -> Reals:
        vectors = self._manifold.steering(directions_deg.reshape(-1, 2)) @ self.projector.swapaxes(
            1, 2
        )
        lengths = np.maximum(power(vectors), 1e-7)
        return quadratic(self.covariance, vectors) / (lengths * self.power[:, None])

    def _gain(self, shares: Reals) -> Reals:
        """Sum over the bins, given the share of the residual power that lies along each trial."""
        return rank_one_gain(shares, self.dimensions).sum(axis=0)

    def _remove(self, seen: Whitened, known_deg: Reals, echoes: bool) -> None:
        steering, smears = self._manifold.smeared(known_deg, seen.wander_deg)
        steering = steering @ seen.whitener.swapaxes(1, 2)
        basis = np.linalg.qr(steering.swapaxes(1, 2)).Q
        back, coherent = adjoint(basis), seen.covariance @ basis
        inside = back @ coherent
        outside = coherent - basis @ inside
        # The part of the rest that the known sources predict is `outside` inside⁻¹ `outside`ᴴ.
        predicted = outside @ np.linalg.inv(inside)
        echo = np.sum((predicted * outside.conj()).real, axis=(1, 2))
        loudest = _LOUDEST_ECHO_IN_ROOM if seen.diffuse_share > 0.5 else _LOUDEST_ECHO
        is_echo = echoes & (echo < loudest * trace(inside))
        taken = basis + predicted * is_echo[:, None, None]
        self.covariance = seen.covariance - coherent @ back - taken @ adjoint(outside)
        self.projector = seen.whitener - basis @ (back @ seen.whitener)
        if self.dimensions > 1:
            lengths = power(steering)
            powers = quadratic(seen.covariance, steering) / (lengths**2 + 1e-30)
            smears = smears * np.sqrt(np.abs(powers))[:, None, :, None]
            self._shrink(
                smears.reshape(len(smears), -1, basis.shape[1]) @ self.projector.swapaxes(1, 2)
            )

    def _shrink(self, smears: Complexes) -> None:
        """Take away the further eigenvectors that smearing gives each strong source."""
        most = 4 * power(smears)
        noise = np.maximum(trace(self.covariance), 1e-30) / self.dimensions
        self.slack = _SMEAR_SLACK * float(np.minimum(most.sum(axis=1) / noise, 1).sum())
        directions = unit(smears)
        # Each smear hides the noise under the others, so go round again while much is taken.
        for _ in range(3):
            before = total = trace(self.covariance)
            for index in np.flatnonzero((most > 0.1 * noise[:, None]).any(axis=0)):
                along = directions[:, index]
                column = (self.covariance @ along[..., None])[..., 0]
                held = np.maximum(np.vecdot(along, column).real, 1e-30)
                excess = np.clip(held - (total - held) / (self.dimensions - 1), 0, most[:, index])
                most[:, index] -= excess
                self.covariance -= outer(column * (np.sqrt(excess) / held)[:, None])
                total = trace(self.covariance)
            if np.all(total > 0.6 * before):
                break
