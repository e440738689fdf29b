"""The one description of a run. The command, a config file and a program all fill it in.

A field here is a flag, a config key and a keyword at once. One that shares its name with an
argument of `Beamformer` or `Adapter` is passed on to it.
"""

from __future__ import annotations

import os
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError
from rtbeam.io.options import INPUT, MAX_LAG_S, OUTPUT, InputOptions, OutputOptions
from rtbeam.options import kinds
from rtbeam.options.fields import declare
from rtbeam.service.beam_options import BeamOptions
from rtbeam.wording import option

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank

ENGINE, CONTROL = "engine", "control"


def _bank(value: Any) -> Bank | Path:
    if isinstance(value, str | os.PathLike):
        return kinds.path(value)
    from rtbeam.bank.bank import require_bank

    require_bank(value)
    return value


@dataclass(frozen=True, kw_only=True)
class RunDescription(BeamOptions, OutputOptions, InputOptions):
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
        in_order = "control gr_control web speech sources postfilter adapt track tracks follow"
        if self.scheduler and (name := self._any_of(in_order)):
            raise RtbeamError(
                f"{option(name)} needs the samples in order on one machine. "
                f"Leave it out, or leave out {option('scheduler')}."
            )

    @property
    def prefers_latency(self) -> bool:
        has_sound_card = any(end.startswith("audio:") for end in (self.source, *self.sink))
        return self.prefer == "latency" if self.prefer else has_sound_card
