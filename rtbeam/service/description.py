"""The one description of a run. The command, a config file and a program all fill it in.

A field here is a flag, a config key and a keyword at once. One that shares its name with an
argument of `Beamformer` or `Adapter` is passed on to it.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError
from rtbeam.io.options import INPUT, MAX_LAG_S, OUTPUT, InputOptions, OutputOptions
from rtbeam.options import kinds
from rtbeam.options.fields import declare
from rtbeam.wording import option

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.model.calibration import Calibration
    from rtbeam.model.directions import LookLike

BEAMS, ANALYSIS, ENGINE, CONTROL = "beams", "tracking and adaptation", "engine", "control"
COMPASS = "compass bearings"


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


def _bank(value: Any) -> Bank | Path:
    if isinstance(value, str | os.PathLike):
        return kinds.path(value)
    from rtbeam.bank.bank import require_bank

    require_bank(value)
    return value


def _calibration(value: Any) -> Calibration | Path:
    from rtbeam.model.calibration import Calibration

    return value if isinstance(value, Calibration) else kinds.path(value)


@dataclass(frozen=True, kw_only=True)
class RunDescription(OutputOptions, InputOptions):
    """Everything that a run is asked to do, checked as far as it can be with nothing opened."""

    bank: Bank | Path = declare(
        "", _bank, "BANK", "a bank, or a .toml spec to design and cache", default=MISSING
    )
    source: str = declare(
        INPUT,
        kinds.address,
        "SOURCE",
        "a recording, - for a pipe, tcp://, ipc://, gr-pull+tcp://, gr-sub+tcp://, "
        "kraken://, kraken2:// or audio:",
        default=MISSING,
        flag="in",
    )
    sink: tuple[str, ...] = declare(
        OUTPUT,
        kinds.addresses,
        "SINK",
        "a file, - for a pipe, tcp://, ipc://, gr-push+tcp://, gr-pub+tcp:// or audio:; "
        "repeat it for several",
        default=MISSING,
        flag="out o",
        repeats=True,
    )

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
        ANALYSIS, kinds.address, "ENDPOINT", "publish the tracks here, as JSON"
    )
    follow: tuple[int, ...] = declare(
        ANALYSIS, kinds.channel_list, "BEAM", "keep this beam on the strongest track", default=()
    )
    adapt: str | None = declare(
        ANALYSIS, kinds.choice("mvdr", "lcmv"), "mvdr|lcmv", "null interferers as they are heard"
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

    max_lag_s: float = declare(
        ENGINE,
        kinds.limit,
        "S",
        "how far a live run may trail its source before it skips ahead (default 2), or inf",
        default=MAX_LAG_S,
    )
    live: bool = declare(
        ENGINE,
        kinds.switch,
        "",
        "the source is a device that cannot wait, though it comes by a pipe or a lossless stream",
        default=False,
    )
    taps: int | None = declare(ENGINE, kinds.whole(1), "N", "filter length (default: the bank's)")
    fade_samples: int | None = declare(
        ENGINE, kinds.whole(), "SAMPLES", "64 to 4096 (default: 10 ms)"
    )
    prefer: str | None = declare(
        ENGINE,
        kinds.choice("throughput", "latency"),
        "throughput|latency",
        "default: latency with a sound card, and otherwise throughput",
    )
    threads: int = declare(ENGINE, kinds.whole(1), "N", "for many beams (default 1)", default=1)
    fft: str = declare(
        ENGINE,
        kinds.choice("fftw", "scipy"),
        "fftw|scipy",
        "scipy never loads FFTW",
        default="fftw",
    )
    scheduler: str | None = declare(
        ENGINE, kinds.text, "ADDRESS", "share a recording out over a Dask cluster"
    )

    control: str | None = declare(
        CONTROL, kinds.address, "ENDPOINT", "take commands here, such as tcp://127.0.0.1:5602"
    )
    gr_control: str | None = declare(
        CONTROL, kinds.address, "ENDPOINT", "take commands from a GNU Radio message sink"
    )
    swap_from: tuple[Path, ...] = declare(
        CONTROL,
        kinds.several(kinds.path),
        "PATH",
        "a bank, or a folder of them, that a client may swap in",
        default=(),
        repeats=True,
    )
    web: tuple[str, int] | None = declare(
        CONTROL,
        kinds.host_and_port,
        "[HOST:]PORT",
        "serve a live page and /metrics; 0 takes any free port. A HOST that other machines can "
        "reach needs an open network, and then a token",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.adapt and (name := self._any_of("constraints pointing_error_deg memory_s")):
            raise RtbeamError(f"{option(name)} needs {option('adapt', 'mvdr')} or lcmv.")
        in_order = "control gr_control web adapt track tracks follow"
        if self.scheduler and (name := self._any_of(in_order)):
            raise RtbeamError(
                f"{option(name)} needs the samples in order on one machine. "
                f"Leave it out, or leave out {option('scheduler')}."
            )

    @property
    def prefers_latency(self) -> bool:
        has_sound_card = any(end.startswith("audio:") for end in (self.source, *self.sink))
        return self.prefer == "latency" if self.prefer else has_sound_card

    def _any_of(self, names: str) -> str | None:
        """Return the first of these options that was given."""
        values = ((name, getattr(self, name)) for name in names.split())
        return next((n for n, v in values if v is not None and v is not False and v != ()), None)
