"""What the engine is set to, and how changes lead from one setting to the next.

A change names only the parts that it sets. So it keeps its meaning when another lands before it,
and the setting after any number of changes is known without making a filter.
"""

import itertools
import math
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from rtbeam.bank.bank import Bank
from rtbeam.engine.targets import Adaptation, Output, Shaping
from rtbeam.engine.tuner import FittedBank, OutputStage, Tuner
from rtbeam.errors import RtbeamError
from rtbeam.model.compass import Compass, Direction, TrueLook, seen_from
from rtbeam.model.directions import Look, unit_vectors

_SAME_DIRECTION_RAD = math.radians(1e-3)  # Far finer than any null, and coarser than rounding.

_serials = itertools.count(1)


class NullChange(NamedTuple):
    """Puts a null at a direction, or takes it away.

    direction, toward: as the array sees it at some heading, and the same as a unit vector.
    """

    asked: Direction
    direction: Look
    toward: tuple[float, ...]
    is_added: bool

    @classmethod
    def at(cls, asked: Direction, is_added: bool, compass: Compass | None) -> "NullChange":
        direction = seen_from(compass, asked)
        return cls(asked, direction, tuple(unit_vectors(direction).tolist()), is_added)

    def turned(self, compass: Compass | None) -> "NullChange":
        return self if self.asked is self.direction else self.at(self.asked, self.is_added, compass)

    def meets(self, other: "NullChange") -> bool:
        return math.dist(self.toward, other.toward) <= _SAME_DIRECTION_RAD


@dataclass(frozen=True, eq=False)
class Change:
    """The parts of a setting that one command sets, all on one sample.

    request: the command and its keys, as they are listed. None for the engine's own changes,
        adapting and following, which are no bookings.
    outputs: by column. Unless the change `adds` them, only beams that exist are set.
    placement: for following, which lapses once its beam has been placed by hand again.
    adaptation: counts only if the change `adapts`, since None ends adaptation.
    compass: a new heading. Bearings are kept as such, so they hold whichever is booked first.
    adapted_at_hz: the one centre for which the adaptation holds; None if it holds for all.
    center_hz: for a retune, the input's new centre.
    """

    request: Mapping[str, Any] | None
    outputs: Mapping[int, Output | TrueLook] = field(default_factory=dict)
    adds: bool = False
    placement: int | None = None
    null: NullChange | None = None
    mask: tuple[int, bool] | None = None
    bank: FittedBank | None = None
    adapts: bool = False
    adaptation: Adaptation | None = None
    adapted_at_hz: float | None = None
    center_hz: float | None = None
    compass: Compass | None = None
    serial: int = field(default_factory=lambda: next(_serials))

    def without(self, beams: Container[int]) -> "Change | None":
        """Return what is left of it for the other beams; None if it was only for these."""
        outputs = {beam: output for beam, output in self.outputs.items() if beam not in beams}
        if len(outputs) == len(self.outputs):
            return self
        if not (outputs and self.request):
            return None
        return replace(self, request={**self.request, "looks": outputs}, outputs=outputs)


@dataclass(frozen=True, eq=False)
class Setting:
    """All that decides the filters of every column.

    design: the bank as it was given. That of `shaping` is for the present centre.
    placements: for each beam, the serial of the change that last placed it by hand.
    adapted_by: the serial of the change that set the adaptation.
    bearings: of the beams that hold one. Each one's output is the nearest look that the bank has.
    fault: why the bank or the centre that was asked for could not be had.
    """

    outputs: tuple[Output, ...]
    shaping: Shaping
    error_db: float
    design: Bank
    stage: OutputStage
    tuner: Tuner
    nulls: tuple[NullChange, ...] = ()
    placements: Mapping[int, int] = field(default_factory=dict)
    adapted_by: int = 0
    adapted_at_hz: float | None = None
    fault: str | None = None
    bearings: Mapping[int, TrueLook] = field(default_factory=dict)

    @property
    def compass(self) -> Compass | None:
        """None until a heading or a bearing has been given."""
        return self.shaping.compass

    @property
    def heading_deg(self) -> float | None:
        return self.compass.heading_deg if self.compass else None

    @cached_property
    def out_of_range(self) -> dict[int, TrueLook]:
        """The bearings that a turn has taken outside the bank's looks, by beam."""
        covers, compass = self.shaping.bank.look_grid.covers, self.compass
        return {k: at for k, at in self.bearings.items() if not covers(seen_from(compass, at))}

    @property
    def center_hz(self) -> float | None:
        return self.shaping.bank.band.center_hz

    @cached_property
    def looks(self) -> tuple[Look | None, ...]:
        return tuple(output if isinstance(output, Look) else None for output in self.outputs)

    @cached_property
    def conditions(self) -> Hashable:
        """Equal for shapings that give equal filters. It keeps no old covariance alive."""
        shaping = self.shaping
        return shaping.fit, self.stage, shaping.nulls, shaping.masked, self.adapted_by

    def after(self, changes: Sequence[Change]) -> "Setting":
        """Return what the changes lead to, whether or not that is possible."""
        if not changes:
            return self
        shaping, center_hz = self.shaping, self.center_hz
        adapted_by, adapted_at_hz = self.adapted_by, self.adapted_at_hz
        aims: dict[int, Output | TrueLook] = {**dict(enumerate(self.outputs)), **self.bearings}
        placements = dict(self.placements)
        nulls, masked, bank, adaptation = self.nulls, set(shaping.masked), None, shaping.adaptation
        compass, has_turned = shaping.compass, shaping.has_turned
        for change in changes:
            if change.compass:
                compass, has_turned = change.compass, True
                nulls = tuple(null.turned(compass) for null in nulls)
            for beam, output in change.outputs.items():
                if change.placement is not None:
                    if change.placement == placements.get(beam, 0):
                        aims[beam] = output
                elif change.adds or aims.get(beam) is not None:
                    aims[beam], placements[beam] = output, change.serial
            if change.null:
                null = change.null.turned(compass)
                nulls = tuple(other for other in nulls if not null.meets(other))
                nulls += (null,) * null.is_added
            if change.mask:
                channel, is_masked = change.mask
                (masked.add if is_masked else masked.discard)(channel)
            if change.adapts:
                adaptation, adapted_by = change.adaptation, change.serial
                adapted_at_hz = change.adapted_at_hz
            bank = change.bank or bank
            center_hz = center_hz if change.center_hz is None else change.center_hz
        tuned, fault = self, None
        if bank or center_hz != self.center_hz:
            try:
                tuned = self._tuned(bank, center_hz)
            except RtbeamError as error:
                fault = str(error)
            shaping = tuned.shaping
        if adapted_at_hz not in (None, tuned.center_hz):
            adaptation, adapted_by, adapted_at_hz = None, 0, None
        if nulls != self.nulls or masked != shaping.masked:
            directions = tuple(null.direction for null in nulls)
            shaping = replace(shaping, nulls=directions, masked=frozenset(masked))
        if adapted_by != self.adapted_by:
            shaping = shaping.adapted(adaptation)
        bearings = {beam: aim for beam, aim in aims.items() if isinstance(aim, TrueLook)}
        if bearings or any(isinstance(null.asked, TrueLook) for null in nulls):
            compass = compass or Compass()
        if (compass, has_turned) != (shaping.compass, shaping.has_turned):
            shaping = replace(shaping, compass=compass, has_turned=has_turned)
        columns = outputs_for(map(aims.get, range(max(aims) + 1)), shaping)
        kept = tuned.error_db, tuned.design, tuned.stage, self.tuner
        return Setting(
            columns, shaping, *kept, nulls, placements, adapted_by, adapted_at_hz, fault, bearings
        )

    def _tuned(self, swapped: FittedBank | None, center_hz: float | None) -> "Setting":
        """Return this with another bank, or at another centre, or both."""
        fitted = swapped
        if fitted is None or fitted.bank.band.center_hz != center_hz:
            fitted = self.tuner.fitted((swapped or self).design, center_hz)
        design, bank, fit, interpolate, error_db = fitted
        stage = self.stage if center_hz == self.center_hz else self.tuner.stage(bank)
        shaping = replace(self.shaping, bank=bank, fit=fit, interpolate=interpolate)
        return replace(self, shaping=shaping, error_db=error_db, design=design, stage=stage)

    def check(self) -> None:
        """Refuse more nulls or masks than the array can bear, or a centre that has no beams."""
        if self.fault:
            raise RtbeamError(self.fault)
        shaping = self.shaping
        working = shaping.bank.channels - len(shaping.masked)
        if not working:
            raise RtbeamError("That would mask every channel. Leave at least one.")
        nulls = len(shaping.nulls) + sum(null.order + 1 for null in shaping.bank.nulls)
        if (shaping.nulls or shaping.masked) and nulls >= working:
            raise RtbeamError(
                f"{working} working channels can hold {working - 1} nulls at most, "
                f"and that would make {nulls}. Remove a null first."
            )


def outputs_for(aims: Iterable[Output | TrueLook], shaping: Shaping) -> tuple[Output, ...]:
    """Turn each bearing into the nearest look that the bank has at the present heading."""
    nearest, compass = shaping.bank.look_grid.nearest, shaping.compass
    return tuple(nearest(seen_from(compass, a)) if isinstance(a, TrueLook) else a for a in aims)
