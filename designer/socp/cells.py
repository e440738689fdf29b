"""One look at several frequencies: the constraints that its programs share, and their solving."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from designer.socp.exchange import solve_by_exchange
from designer.socp.nearest import nearest_weights
from designer.socp.program import Program, Solution, Status, Targets, UpperBounds
from designer.socp.unknowns import opposite_elements
from rtbeam.bank.goals import Limit
from rtbeam.model.aperture import Aperture
from rtbeam.model.measures import Measures, measure_beams
from rtbeam.model.nulls import GIVE_WAY, Null, look_share, null_vectors
from rtbeam.model.sidelobes import Lobes, find_lobes
from rtbeam.model.suppression import Sector, constrained, over_ceilings
from rtbeam.model.types import Complexes, Reals

Solver = Literal["dense", "cvxpy"]

# The white-noise-gain constraint is to blame for a miss if easing it this much would cure it.
_WNG_EASING_DB = 10.0
# An array aliases if delay-and-sum has a sidelobe this high. An unaliased ring's are at 0.4.
_GRATING_LOBE = 0.6
_IN_PHASE = 0.85  # The largest error seldom falls on a sidelobe's top, and in phase with it.
# A design keeps this far under a sector's ceiling, so that the engine seldom has to restore it.
_SECTOR_MARGIN_DB, _SECTOR_COST = 1.5, 0.01


@dataclass(frozen=True, eq=False)
class CellBatch:
    """The cells of one look at several frequencies, which are solved together.

    Programs see steering vectors scaled so that the look's has length 1, whatever the array.
    min_wng_db: the least white-noise gain (WNG); None for that of one average element.
    mismatch: the rms error of each channel's complex gain, under which sidelobes must hold.
    look_step: the radians to the next look, across which the engine steers this one's beam.
    """

    aperture: Aperture
    frequencies_hz: Reals
    look_deg: Reals
    nulls: tuple[Null, ...] = ()
    min_wng_db: float | None = None
    solver: Solver = "dense"
    sectors: tuple[Sector, ...] = ()
    mismatch: float = 0.0
    look_step: float = 0.0

    def of_cells(self, cells: Any) -> "CellBatch":
        return replace(self, frequencies_hz=self.frequencies_hz[cells])

    @property
    def error_margin(self) -> float:
        """What the channels' errors add to the median array's highest sidelobe, for ‖w‖ = 1.

        They add a complex Gaussian of rms σ‖w‖ to the pattern (Gilbert and Morgan, "Optimum Design
        of Directive Antenna Arrays Subject to Random Variations", 1955). The largest of M such
        values has the median σ‖w‖ √ln(M / ln 2), and a pattern has about two for each channel.
        """
        channels = self.aperture.array.channels
        largest = np.sqrt(np.log(2 * channels / np.log(2)))
        return float(_IN_PHASE * largest * self.mismatch / np.sqrt(channels))

    def steering(self, directions: Reals, *, single: bool = False) -> Complexes:
        """Return the scaled (frequencies, ..., channels) responses toward (..., 3) unit vectors.

        `single` precision is quicker, and close enough for a bound, though not for an equality.
        """
        array = self.aperture.array
        responses = array.response_toward(self.frequencies_hz, directions, single=single)
        return self.scaled(responses).astype(complex, copy=False)

    def scaled(self, responses: Complexes) -> Complexes:
        """Bring (frequencies, ..., channels) responses to the programs' scale, in place."""
        responses *= 1 / self._scale.reshape(-1, *[1] * (responses.ndim - 1))
        return responses

    def program(
        self,
        upper_bounds: UpperBounds,
        equalities: Targets | None = None,
        lower_bounds: Targets | None = None,
        fit: Targets | None = None,
    ) -> Program:
        """Add unit gain, nulls, sectors and the white-noise-gain constraint to a method's own."""
        array = self.aperture.array
        look = Targets((self._look_steering / self._scale[:, None])[:, None], 1.0)
        nulls = null_vectors(array, self.frequencies_hz, self.nulls)
        nulls = nulls * (look_share(self._look_steering, nulls) >= GIVE_WAY)[:, None, None]
        if self.min_wng_db is None:
            max_norm = np.full(len(self._scale), np.sqrt(array.channels))
        else:
            max_norm = self._scale * 10 ** (-self.min_wng_db / 20)
        empty = Targets(look.vectors[:, :0])
        if self.sectors:
            upper_bounds = upper_bounds.joined(self._ceilings)
        others = equalities or empty, upper_bounds, lower_bounds or empty, fit or empty
        gain_and_nulls = look.joined(Targets(nulls))
        return Program(gain_and_nulls, *others, max_norm, opposites=opposite_elements(array))

    def solve(self, program: Program) -> Solution:
        """Return the solution in the program's own scale."""
        if self.solver == "dense":
            return solve_by_exchange(program)
        from designer.socp.statement import solve_with_cvxpy

        return solve_with_cvxpy(program)

    def solve_or_relax(self, program: Program, peak: float) -> tuple[Complexes, NDArray[np.uint8]]:
        """Return each cell's weights and its `Limit`. See `nearest_weights` for infeasible ones."""
        weights, status = self.solve(program)
        weights, limit = self.unscaled(weights), np.zeros(len(status), dtype=np.uint8)
        if (missed := status != Status.SOLVED).any():
            rest, unsolved = self.of_cells(missed), program.of_cells(missed)
            weights[missed], limit[missed] = rest.nearest(unsolved, peak), rest.limits(unsolved)
            limit[status == Status.FAILED] = Limit.SOLVER
        return weights, limit

    def nearest(self, program: Program, peak: float) -> Complexes:
        """Return the weights that come nearest to a program that has no solution."""
        weights = self.unscaled(nearest_weights(program, peak))
        return self.constrained(weights) if self.sectors else weights

    def constrained(self, weights: Complexes) -> Complexes:
        """Give weights unit gain, nulls, ceilings and white-noise gain, as the engine would."""
        array, frequencies_hz = self.aperture.array, self.frequencies_hz
        return constrained(
            weights,
            self._look_steering,
            null_vectors(array, frequencies_hz, self.nulls),
            over_ceilings(array, self.aperture.highest_hz, self.sectors, frequencies_hz),
            self.min_wng_db,
        )

    def matched(self) -> Complexes:
        """Return the delay-and-sum weights."""
        return self._look_steering / self._scale[:, None] ** 2

    def lobes(self, weights: Complexes) -> Lobes:
        """Return the (cells,) lobes of (cells, channels) weights."""
        found = find_lobes(
            self.aperture, self.frequencies_hz, self.look_deg[None], weights[:, None]
        )
        return Lobes(*(levels[:, 0] for levels in found))

    def measure(self, weights: Complexes) -> Measures:
        """Return the (cells,) measures of (cells, channels) weights."""
        aperture = self.aperture
        return measure_beams(
            aperture.array,
            self.frequencies_hz,
            self.look_deg,
            weights[:, None],
            elevations_deg=aperture.elevations_deg,
            highest_hz=aperture.highest_hz,
            floors=True,
        )[:, 0]

    def unscaled(self, weights: Complexes) -> Complexes:
        return weights / self._scale[:, None]

    def limits(self, program: Program) -> NDArray[np.uint8]:
        """Find what makes each cell infeasible, by relaxing one constraint at a time."""
        limit = np.full(len(program.max_norm), Limit.APERTURE, dtype=np.uint8)
        bounds, eased = program.upper_bounds, {}
        if self.nulls or self.sectors:
            gain_alone = Targets(program.gain_and_nulls.vectors[:, :1], 1.0)
            others = bounds.of_rows(slice(bounds.fixed.shape[1] - self._ceilings.fixed.shape[1]))
            eased[Limit.NULLS] = replace(program, gain_and_nulls=gain_alone, upper_bounds=others)
        if self.mismatch:
            eased[Limit.SENSOR_ERRORS] = replace(program, upper_bounds=replace(bounds, margins=0.0))
        less_robust = program.max_norm * 10 ** (_WNG_EASING_DB / 20)
        eased[Limit.NOISE_FLOOR] = replace(program, max_norm=less_robust)
        for cause, easier in eased.items():
            if (unexplained := np.flatnonzero(limit == Limit.APERTURE)).size:
                status = self.solve(easier.of_cells(unexplained)).status
                limit[unexplained[status == Status.SOLVED]] = cause
        aliases = self.lobes(self.matched()).sidelobe > _GRATING_LOBE
        limit[aliases & np.isin(limit, (Limit.APERTURE, Limit.NOISE_FLOOR))] = Limit.GRATING_LOBES
        limit[program.max_norm < 1] = Limit.NOISE_FLOOR  # Even delay-and-sum is too noisy.
        return limit

    @cached_property
    def _ceilings(self) -> UpperBounds:
        aperture = self.aperture
        vectors = over_ceilings(
            aperture.array,
            aperture.highest_hz,
            self.sectors,
            self.frequencies_hz,
            _SECTOR_MARGIN_DB,
        )
        costs = _SECTOR_COST / max(vectors.shape[1], 1)
        return UpperBounds(self.scaled(vectors), 1.0, costs=costs)

    @cached_property
    def _look_steering(self) -> Complexes:
        return self.aperture.array.response(self.frequencies_hz, self.look_deg)

    @cached_property
    def _scale(self) -> Reals:
        return np.linalg.norm(self._look_steering, axis=-1)
