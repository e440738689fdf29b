"""Stochastic maximum likelihood, for steady sources: close, weak beside strong, or coherent.

Sources are added one at a time, and each is then moved in turn to its best place given the rest,
as in Ziskind and Wax, "Maximum likelihood localization of multiple sources by alternating
projection", IEEE Trans. ASSP 36(10), 1988. With the known sources projected out, M dimensions
are left. One more source, along which a share s of the remaining power lies, gains

    Δ log L = −N Σ over the bins of [log(M s) + (M − 1) log(M (1 − s) / (M − 1))]

for N snapshots. It is kept if that is more than noise would gain. `residual` does this algebra.
"""

import numpy as np

from rtbeam.doa.manifold import Manifold
from rtbeam.doa.peaks import climb, highest_peaks
from rtbeam.doa.residual import (
    NO_SOURCES,
    Residual,
    Whitened,
    conditioned,
    detection_threshold,
    levelled,
)
from rtbeam.doa.uneven_noise import evened
from rtbeam.model.directions import directions_of, unit_vectors
from rtbeam.model.types import Complexes, Reals

# No array fits its model so well that more snapshots than this say more about what is real.
_MOST_SNAPSHOTS = 4000.0

# Nearer than this RMS phase, two directions are one source.
_SAME_RAD = 0.03
# Before two are taken for one, each is moved this far from the other to see if it comes back.
_PUSH_RAD = 0.2

# A peak within this RMS phase of a known source may be its flank, so its score counts for less.
_FLANK_RAD, _FLANK_WEIGHT = 4.0, 0.7

# A source explains at least this share of the structure left in the covariance, and this many
# times what a direction picked at random would. A peak of reverberation does neither.
_LEAST_SHARE, _LEAST_PEAK_RATIO = 0.15, 2.5

_BACKGROUND_ROUNDS = 3

# When time is short, a residual is searched only if it has this much more structure than chance.
_WORTH_A_SCAN = 1.05


class LikelihoodFit:
    """Fits sources to (bins, channels, channels) covariances.

    directions_deg: (sources, 2), once `grow` has run.
    wander_deg: how far, RMS, a source may have moved in azimuth while it was measured.
    earlier_deg: be quick, and start from those of these directions that still hold a source.
    """

    def __init__(
        self,
        manifold: Manifold,
        covariance: Complexes,
        snapshots: float,
        wander_deg: float = 0.0,
        earlier_deg: Reals | None = None,
    ) -> None:
        self._is_quick = earlier_deg is not None
        self._sweeps, self._refinements = (3, 2) if self._is_quick else (24, 3)
        self._manifold, self._grid = manifold, manifold.grid
        self._covariance = conditioned(covariance, manifold, wander_deg)
        if manifold.grid.array.is_plain:
            self._covariance = levelled(self._covariance, manifold.frequencies_hz)
        self._snapshots = min(snapshots, _MOST_SNAPSHOTS)
        self._threshold = detection_threshold(manifold) / self._snapshots
        self._drops_echoes = snapshots > 12
        self._wander_deg = wander_deg
        self._resume(NO_SOURCES if earlier_deg is None else earlier_deg)

    def _resume(self, earlier_deg: Reals) -> None:
        has_room = len(earlier_deg) < self._covariance.shape[-1] - 1
        self.directions_deg = earlier_deg.copy() if has_room else NO_SOURCES
        self._seen = self._whitened(self.directions_deg)
        if resumed := len(self.directions_deg):
            self._prune(self._settle(1))
            if len(self.directions_deg) < resumed:
                self._fit_background()

    def grow(self, count: int | None, most: int) -> None:
        """Find `count` sources within the looks, or as many as there are, up to `most`."""
        most = min(most + (count or 0), self._covariance.shape[-1] - 1)
        resumed = len(self.directions_deg)
        while (spare := most - len(self.directions_deg)) > 0:
            missing = (count or 0) - int(self._grid.holds(self.directions_deg).sum())
            if missing == 0 and count:
                break
            before = self.directions_deg.copy()
            if not self._add(forced=count is not None, may_lie_outside=spare > missing):
                break
            was_white = not self._seen.diffuse_share
            self._fit_background()
            # A lone source is already at its best, unless the background has changed.
            if len(before) or self._seen.diffuse_share or not was_white:
                self._settle(self._sweeps if len(before) < 3 else 2)
            if len(before) and self._push_apart():
                self._settle(self._sweeps)
            if len(before):
                self._refit_background()
            if count is None and not self._grid.are_distinct(self.directions_deg, _SAME_RAD):
                self.directions_deg = before
                break
        if count is None and len(self.directions_deg) > max(resumed, 1):
            self._prune(self._settle(1))
        if len(self.directions_deg) > max(resumed, 3):
            self._settle(self._sweeps // 2)

    @property
    def explains_all(self) -> bool:
        """Whether the sources found leave only the background, as they do where nothing echoes."""
        residual = self._without(self.directions_deg)
        return residual.dimensions > 1 and self._is_white(residual)

    def _without(self, known_deg: Reals) -> Residual:
        return Residual(self._seen, known_deg, self._drops_echoes)

    def _fit_background(self) -> None:
        if self._covariance.shape[-1] - len(self.directions_deg) > 1:
            parts = self._manifold, self._covariance, self._snapshots
            self._covariance = evened(*parts, self.directions_deg)
            self._seen = self._whitened(self.directions_deg)

    def _refit_background(self) -> None:
        """Fit the background and the sources in turn, while it gives back what it had taken.

        A source that is still out of place passes in part for diffuse noise. If the background
        kept that once the source has settled, a ghost would be found to make up for it.
        """
        for _ in range(0 if self._is_quick else _BACKGROUND_ROUNDS):
            if not (share := self._seen.diffuse_share):
                return
            self._fit_background()
            if self._seen.diffuse_share > 0.9 * share:
                return
            self._settle(self._sweeps)

    def _whitened(self, known_deg: Reals) -> Whitened:
        parts = self._manifold, self._covariance, self._snapshots
        return Whitened.fitted(*parts, known_deg, self._wander_deg)

    def _add(self, forced: bool, may_lie_outside: bool) -> bool:
        grid, residual = self._grid, self._without(self.directions_deg)
        by_chance = (residual.dimensions**2 - 1) / self._snapshots
        if self._is_quick and residual.structure < _WORTH_A_SCAN * by_chance:
            return False
        values = residual.scan() + 1e-20
        is_source = values.max() > 0.7 * self._needed_gain(residual)
        if is_source:
            start_deg = self._best_peak(residual, values * grid.handicap)
            is_source = self._stands_out(residual, start_deg[0])
        if not (is_source or forced):
            return False
        if forced and not (is_source and (may_lie_outside or grid.holds(start_deg)[0])):
            start_deg = self._best_peak(residual, values * grid.is_within)
        self.directions_deg = np.vstack([self.directions_deg, start_deg])
        return True

    def _best_peak(self, residual: Residual, values: Reals) -> Reals:
        """Climb the peaks that could be the highest between the points; return the one that is."""
        grid = self._grid
        peaks = highest_peaks(grid, values, 2 if self._is_quick else 6, least=0.6 * values.max())
        tops_deg = climb(grid, residual.score, grid.points_deg[peaks], self._refinements)
        if len(peaks) == 1:
            return tops_deg
        gaps_rad = grid.gaps_rad(tops_deg[:, None], self.directions_deg)
        is_flank = gaps_rad.min(axis=1, initial=np.inf) < _FLANK_RAD
        merits = (
            residual.score(tops_deg) * grid.handicap[peaks] * np.where(is_flank, _FLANK_WEIGHT, 1)
        )
        return tops_deg[[np.argmax(merits)]]

    def _needed_gain(self, residual: Residual) -> float:
        """A diffuse background is only roughly known, so it calls for more than chance would."""
        return self._threshold * (1 + self._seen.diffuse_share) + residual.slack

    def _stands_out(self, residual: Residual, direction_deg: Reals) -> bool:
        size = residual.dimensions
        # A large array can hear many sources, and the first has all the others to stand out from.
        least = min(_LEAST_SHARE, 2.4 / size) / (3 if size == self._covariance.shape[-1] else 1)
        needed = min(max(least, _LEAST_PEAK_RATIO / (size**2 - 1)), 0.7)
        gain, share = residual.judge(direction_deg, self._snapshots)
        return gain > self._needed_gain(residual) and share > needed

    def _is_white(self, residual: Residual) -> bool:
        return residual.structure / (residual.dimensions**2 - 1) < 2 / self._snapshots + 0.003

    def _settle(self, sweeps: int) -> list[Residual]:
        """Move each source in turn to its best place, given the others, until none moves.

        Return, for each, the residual of the others that it was last fitted to.
        """
        grid, found_deg = self._grid, self.directions_deg
        last_move: Reals = np.zeros((len(found_deg), 3))
        rests: list[Residual] = []
        for _ in range(sweeps if len(found_deg) > 1 else len(found_deg)):
            before, rests = unit_vectors(found_deg), []
            for index in range(len(found_deg)):
                rests.append(self._without(np.delete(found_deg, index, axis=0)))
                found_deg[index] = climb(
                    grid, rests[-1].score, found_deg[[index]], self._refinements
                )[0]
            after = unit_vectors(found_deg)
            move = grid.place_of(after - before)
            if np.abs(move).max() < 0.01 * grid.spacing_rad:
                break
            # Close sources creep along a valley in like steps; jump to where those would end.
            ratio = float(np.sum(move * last_move) / (np.sum(last_move**2) + 1e-30))
            swerve = np.linalg.norm(move - ratio * last_move) / np.linalg.norm(move)
            if ratio > 0.3 and swerve < 0.3:
                leap = min(ratio / max(1 - ratio, 1e-3), 6)
                found_deg[:] = grid.confine(directions_of(after + leap * (after - before)))
                move = np.zeros_like(move)
            last_move = move
        return rests

    def _push_apart(self) -> bool:
        """Part the newest source from one that it sits on, and say if it did.

        Two equal sources are first taken for one between them. The next then starts on that
        saddle, from which moving one at a time hardly leads away.
        """
        grid, found_deg = self._grid, self.directions_deg
        gaps_rad = grid.gaps_rad(found_deg[:-1], found_deg[-1])
        if not 0 < gaps_rad.min() < _SAME_RAD:
            return False
        pair = [int(gaps_rad.argmin()), -1]
        toward = unit_vectors(found_deg[pair])
        push = (toward - toward[::-1]) * min(_PUSH_RAD, grid.reach_rad / 4) / gaps_rad.min()
        found_deg[pair] = grid.confine(directions_of(toward + push))
        return True

    def _prune(self, rests: list[Residual]) -> None:
        """Drop any source that later ones have made needless, as one between two others is."""
        while len(found_deg := self.directions_deg):
            doubts = [i for i, rest in enumerate(rests) if not self._stands_out(rest, found_deg[i])]
            if not doubts:
                return
            weakest = min(doubts, key=lambda index: float(rests[index].score(found_deg[index])))
            self.directions_deg = np.delete(found_deg, weakest, axis=0)
            rests = self._settle(min(self._sweeps, 4))
