"""The options that say which beams to form, and how they adapt and follow."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError
from rtbeam.options import kinds
from rtbeam.options.fields import Options, declare
from rtbeam.wording import option

if TYPE_CHECKING:
    from rtbeam.model.calibration import Calibration
    from rtbeam.model.directions import LookLike

BEAMS, COMPASS, ANALYSIS = "beams", "compass bearings", "tracking and adaptation"
TALKERS = "separating talkers"


def directions(value: Any) -> tuple[LookLike | None, ...]:
    """Each stays as it was given, since the bank settles an elevation that is left out."""
    from rtbeam.model.directions import Look, as_look

    given = kinds.as_tuple([value] if isinstance(value, Look) else value)
    for each in given:
        if each is not None:
            as_look(str(each) if isinstance(each, bool) else each)
    return given


def _gains(value: Any) -> tuple[tuple[LookLike, complex], ...]:
    """A table of directions and their gains, or a list of texts such as "35=0"."""
    pairs = []
    for each in kinds.as_tuple(value.items() if isinstance(value, Mapping) else value):
        pair = each.split("=") if isinstance(each, str) else each
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise RtbeamError(f"{each!r:.60} needs a direction and a gain, such as 35=0")
        direction, gain = pair
        directions([direction])
        key: Any = tuple(direction) if kinds.is_list(direction) else direction
        pairs.append((key, gain if isinstance(gain, complex) else kinds.number()(gain)))
    return tuple(pairs)


def _calibration(value: Any) -> Calibration | Path:
    from rtbeam.model.calibration import Calibration

    return value if isinstance(value, Calibration) else kinds.path(value)


postfilter_floor = kinds.number(-80, 0)


@dataclass(frozen=True, kw_only=True)
class BeamOptions(Options):
    """Once it is made, `speech` has turned on what it stands for."""

    looks: tuple[LookLike | None, ...] = declare(
        BEAMS, directions, "AZ[,EL]", "one for each beam", default=(), flag="look", repeats=True
    )
    modes: bool = declare(
        BEAMS, kinds.switch, "", "add the bank's mode signals after the beams", default=False
    )
    spare_beams: int = declare(
        BEAMS,
        kinds.whole(0, 4096),
        "N",
        "silent columns for beams added later, where the output cannot grow",
        default=0,
    )
    masked: tuple[int, ...] = declare(
        BEAMS, kinds.channel_list, "3,7", "elements to leave out", default=(), flag="mask"
    )
    nulls: tuple[LookLike, ...] = declare(
        BEAMS,
        directions,
        "AZ[,EL]",
        "a direction not to hear",
        default=(),
        flag="null",
        repeats=True,
    )
    exact_nulls: bool = declare(
        BEAMS, kinds.switch, "", "make nulls exact, whatever noise that costs", default=False
    )
    calibration: Calibration | Path | None = declare(
        BEAMS, _calibration, "FILE", "from `rtbeam calibrate`, or Acoular's XML"
    )
    speed_m_s: float | None = declare(
        BEAMS, kinds.positive, "M/S", "steer at this speed across the array", flag="speed"
    )
    out_rate_hz: float | None = declare(
        BEAMS,
        kinds.positive,
        "HZ",
        "the beams' sample rate, a whole fraction of the input's",
        flag="out-rate",
    )
    out_center_hz: float | None = declare(
        BEAMS,
        kinds.number(),
        "HZ",
        "give complex beams about this true frequency",
        flag="out-center",
    )

    compass: bool = declare(
        COMPASS, kinds.switch, "", "angles are bearings, clockwise from north", default=False
    )
    heading_deg: float | None = declare(
        COMPASS,
        kinds.number(),
        "DEG",
        "the bearing of the array's +x (default 90); implies compass",
    )

    track: bool = declare(
        ANALYSIS,
        kinds.switch,
        "",
        "find and track sources, so that beams can follow",
        default=False,
    )
    tracks: str | None = declare(
        ANALYSIS,
        kinds.address,
        "ENDPOINT|FILE",
        "publish the tracks here, as JSON; or write them to a .jsonl, or their turns to a .csv",
    )
    follow: tuple[int, ...] = declare(
        ANALYSIS, kinds.channel_list, "BEAM", "keep this beam on the strongest track", default=()
    )
    adapt: str | None = declare(
        ANALYSIS,
        kinds.choice("mvdr", "lcmv", "mask-mvdr"),
        "mvdr|lcmv|mask-mvdr",
        "null interferers as they are heard",
    )
    constraints: tuple[tuple[LookLike, complex], ...] | None = declare(
        ANALYSIS,
        _gains,
        "AZ[,EL]=GAIN",
        "for lcmv: hold this gain in a direction; 0 is a null, and 1 passes it",
        flag="constrain",
        repeats=True,
    )
    pointing_error_deg: float | None = declare(
        ANALYSIS,
        kinds.number(0, 45),
        "DEG",
        "how far off its look a wanted source may be (default 2)",
    )
    memory_s: float | None = declare(ANALYSIS, kinds.positive, "S", "how long adaptation remembers")
    diagonal_loading: float | None = declare(
        ANALYSIS,
        kinds.number(0),
        "SHARE",
        "solve mvdr or lcmv as the textbooks do, loaded by this share of the channels' mean power",
    )

    speech: bool = declare(
        TALKERS,
        kinds.switch,
        "",
        "mask-mvdr, the post-filter, and tracks of speech only",
        default=False,
    )
    sources: int | None = declare(
        TALKERS,
        kinds.whole(1, 64),
        "N",
        "this many beams, each on a track of its own, with no look",
    )
    postfilter: bool = declare(
        TALKERS, kinds.switch, "", "turn each beam down where its talker is not", default=False
    )
    postfilter_floor_db: float | None = declare(
        TALKERS, postfilter_floor, "DB", "the post-filter's least gain (default -20); implies it"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        implied: dict[str, Any] = {}
        if self.speech:
            implied["adapt"] = self.adapt or "mask-mvdr"
            implied["sources"] = self.sources or (None if self.looks else 1)
        if self.speech or self.postfilter_floor_db is not None:
            implied["postfilter"] = True
        for key, value in implied.items():
            object.__setattr__(self, key, value)
        of_covariance = "constraints pointing_error_deg diagonal_loading"
        if self.adapt in (None, "mask-mvdr") and (name := self._any_of(of_covariance)):
            raise RtbeamError(f"{option(name)} needs {option('adapt', 'mvdr')} or lcmv.")
        if not self.adapt and self.memory_s:
            raise RtbeamError(f"{option('memory_s')} needs {option('adapt', 'mvdr')} or another.")
        if self.sources and (name := self._any_of("looks follow")):
            raise RtbeamError(
                f"With {option('sources')} the beams find their own looks. "
                f"Leave out {option(name)}, or leave out {option('sources')}."
            )

    @property
    def columns(self) -> list[LookLike | None]:
        """The look that each column starts with."""
        return [*self.looks, *[None] * ((self.sources or 0) + self.spare_beams)]

    @property
    def is_tracking(self) -> bool:
        return bool(self.track or self.tracks or self.follow or self.sources)

    @property
    def analyses(self) -> bool:
        """Whether the beams, or their tracks, depend on analysis of the input."""
        return bool(self.is_tracking or self.adapt or self.postfilter)

    def _any_of(self, names: str) -> str | None:
        """Return the first of these options that was given."""
        values = ((name, getattr(self, name)) for name in names.split())
        return next((n for n, v in values if v is not None and v is not False and v != ()), None)
