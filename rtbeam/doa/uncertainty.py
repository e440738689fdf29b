"""How far each bearing may be from the truth, whichever method found it.

Near the bearings found, each signal eigenvector e of a bin's covariance leaves their span by
P⊥ (D δ + diag(g) A) A⁺ e, for errors δ in the angles and g in the channels. Weighted by
N (λ − 1)² / λ, for an eigenvalue λ times the noise, that is a linear fit whose normal matrix H is
the inverse of the Cramér-Rao bound. It is the weighted subspace fitting of Viberg and Ottersten,
"Sensor array processing based on subspace fitting", IEEE Trans. Signal Processing 39(5), 1991.

A bearing's mean square error is the sum of these parts:

    noise     H⁻¹, or H⁻¹ (Σ s sᵀ) H⁻¹ if the bins' own scores s scatter more, as with echoes
    channels  what g moves δ by; g is as the spec states, or as the fit's residual shows if larger
    method    δ², the distance from the bearing given to the one that fits best
    pitch     what δ moves by as a tone's or an onset's true frequency lies off its bins' centres

The scatter is the estimate of Newey and West, Econometrica 55(3), 1987, since near bins err alike.
"""

import math

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbeam.bank.goals import Goals
from rtbeam.doa.manifold import Manifold
from rtbeam.model.norms import power, unit
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.matrices import adjoint, trace

# The step over which steering vectors are differentiated.
_STEP_DEG = 0.01
# An echo bends the phases alike over about this share of the band.
_ALIKE_SHARE = 1 / 8
# Onsets were picked for lying near their source's peak, which hides about half of their scatter.
_HIDDEN_SCATTER = 2.0
# The turns that are tried, to carry an error from phase back to angle.
_TURNS_DEG = np.append(0, np.geomspace(1e-3, 180, 64))


class SubspaceFit:
    """Fits fewer sources than channels to (bins, channels, channels) covariances, to first order.

    snapshots: the independent ones behind each bin.
    goals: the bank's, which state its channels' errors.
    offsets: (bins,) from `Manifold.off_centre`. None if the covariances are of one source's onsets.
        A harmonic that glides rises most in the bins that it is entering, so all the bins of one
        onset are off their centres alike, by about a bin's RMS width.

    weights: (bins, sources) how much each bin says of each source, in log-likelihood.
    steering, signatures: (bins, sources, channels) each source's vector, as modelled and as heard.
    mismatch: the rms error of a channel's complex gain, stated or seen.
    """

    def __init__(
        self,
        manifold: Manifold,
        covariance: Complexes,
        snapshots: float,
        directions_deg: Reals,
        goals: Goals,
        offsets: Reals | None,
    ) -> None:
        of_onsets = offsets is None
        self._grid, self.directions_deg = manifold.grid, directions_deg
        self._axes = np.eye(2)[self._grid.is_free]
        moved_deg = directions_deg[:, None] + _STEP_DEG * self._axes
        both = manifold.steering(np.concatenate([directions_deg, moved_deg.reshape(-1, 2)])).mT
        steering, moved = both[..., : len(directions_deg)], both[..., len(directions_deg) :]
        self.steering = steering.mT
        _, channels, count = steering.shape
        basis, sizes, turn = _decomposed(steering)
        inside = adjoint(basis) @ covariance @ basis
        noise = (trace(covariance) - trace(inside)) / (channels - count)
        if of_onsets:  # A bin has too few to show its own noise, so all are given the mean.
            noise[:] = max(noise.mean(), 1e-6 * trace(inside).mean(), 1e-30)
        values, vectors = np.linalg.eigh(inside / noise[:, None, None])
        # Noise alone lifts an eigenvalue about this far.
        is_signal = values > (1 + math.sqrt(count / max(snapshots, 1))) ** 2
        scale = is_signal * np.sqrt(snapshots * manifold.independence / np.maximum(values, 1))
        roots = (scale * (values - 1))[:, None]

        def outside(columns: Complexes) -> Complexes:
            return columns - basis @ (adjoint(basis) @ columns)

        self._signals = basis @ vectors * roots
        self._misses = outside(covariance @ basis @ vectors) * (scale / noise[:, None])[:, None]
        # The ridge matters only in a bin where two of the sources sound alike.
        mixes = (adjoint(turn) * (sizes / (sizes**2 + 1e-8))[:, None]) @ vectors * roots
        self.weights = power(mixes) + 1e-30
        heard = steering + self._misses @ adjoint(mixes) / self.weights[:, None]
        self.signatures = unit(heard.swapaxes(1, 2))

        # Slopes are taken against place, since those against angle vanish toward endfire.
        steps_rad = self._grid.gaps_rad(moved_deg, directions_deg[:, None]).ravel() + 1e-30
        self._slopes = outside(moved) / steps_rad
        self._mixes = np.repeat(mixes, len(self._axes), axis=1)
        self._variances, self.mismatch = self._solve(goals, _HIDDEN_SCATTER if of_onsets else 1)
        if offsets is None:
            offsets = np.full(len(steering), max(snapshots, 1) ** -0.5)
        smears = steering * manifold.smear_phases(directions_deg).T
        self._variances += (offsets @ self._scores(smears @ mixes) @ self._bound) ** 2

    def uncertainties_deg(self, source: int) -> list[float]:
        """Return the standard uncertainty of each of a source's searched angles.

        It is half the span of two standard deviations, on the side where that is wider.
        """
        start_deg = self.directions_deg[source]
        reaches_rad = 2 * np.sqrt(self._variances.reshape(-1, len(self._axes))[source])
        ways = np.stack([self._axes, -self._axes], axis=1)
        gaps_rad = self._grid.gaps_rad(
            start_deg + _TURNS_DEG[:, None] * ways[:, :, None], start_deg
        )
        # A direction turns until its place has moved so far, or until that turns back.
        is_rising = np.logical_and.accumulate(gaps_rad[..., 1:] > gaps_rad[..., :-1] - 1e-12, -1)
        return [
            max(
                float(np.interp(reach_rad, side_rad[:count], _TURNS_DEG[:count])) / 2
                for side_rad, count in zip(sides_rad, counts, strict=True)
            )
            for sides_rad, counts, reach_rad in zip(
                gaps_rad, is_rising.sum(axis=-1) + 1, reaches_rad, strict=True
            )
        ]

    def _scores(self, misses: Complexes) -> Reals:
        """Return how hard each bin's misses pull on each angle."""
        return 2 * np.vecdot(self._mixes, adjoint(self._slopes) @ misses).real

    def _solve(self, goals: Goals, inflation: float) -> tuple[Reals, float]:
        """Return the mean square error of each angle, in place, and the channels' mismatch."""
        slopes, mixes, signals = self._slopes, self._mixes, self._signals
        normal = 2 * np.sum((adjoint(slopes) @ slopes) * (mixes @ adjoint(mixes)).conj(), 0).real
        # The ridge leaves an angle of which nothing is known with an error beyond any array's size.
        ridge = (1e-10 + 1e-12 * np.trace(normal)) * np.eye(len(normal))
        self._bound = bound = np.linalg.inv(normal + ridge)
        shift = bound @ self._scores(self._misses).sum(axis=0)
        left = self._misses - (slopes * shift) @ mixes
        run = max(round(_ALIKE_SHARE * len(left)), 1)
        pulls = np.zeros((len(left) + 2 * run, len(bound)))
        pulls[run:-run] = self._scores(left) @ bound
        scatter = run * np.sum(uniform_filter1d(pulls, run, axis=0) ** 2, axis=0)

        leverage = np.sum(np.abs(slopes) ** 2, axis=(1, 2))
        seen = _seen_errors(signals, left, leverage / (leverage.max() + 1e-30), len(self._axes))
        stated = (
            (goals.gain_error_db or 0) * np.log(10) / 20,
            np.radians(goals.phase_error_deg or 0),
        )
        errors = np.maximum(np.square(stated), seen)
        moves = 2 * np.sum(slopes.conj() * (signals @ adjoint(mixes)), axis=0) @ bound
        by_channels = errors @ [np.sum(moves.real**2, axis=0), np.sum(moves.imag**2, axis=0)]
        variances = inflation**2 * (np.maximum(np.diag(bound), scatter) + shift**2) + by_channels
        return variances, math.sqrt(errors.sum())


def _decomposed(steering: Complexes) -> tuple[Complexes, Reals, Complexes]:
    """Return the SVD of (bins, channels, sources) unit vectors. One source's is itself."""
    if steering.shape[2] > 1:
        return np.linalg.svd(steering, full_matrices=False)
    return steering, np.sqrt(power(steering.mT)), np.ones((len(steering), 1, 1), complex)


def _seen_errors(signals: Complexes, left: Complexes, leverage: Reals, angles: int) -> Reals:
    """Return the mean square errors of gain and of phase that a fit's residual shows.

    leverage: (bins,) how far a phase error in each moves the bearings.
    """
    powers = np.sum(np.abs(signals) ** 2, axis=2)
    totals = leverage @ powers
    totals += 1e-3 * totals.max() + 1e-30
    errors = leverage @ np.vecdot(signals, left) / totals
    by_noise = np.mean(leverage**2 @ powers / totals**2) / 2
    squares = np.array([errors.real @ errors.real, errors.imag @ errors.imag])
    # What all channels share cannot be seen, nor can the phases that moved the bearing.
    unseen = np.array([1, 1 + angles])
    return np.maximum(squares / np.maximum(len(errors) - unseen, 1) - by_noise, 0)
