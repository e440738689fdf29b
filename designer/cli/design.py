"""Turn a spec into a weight bank.

Where physics forbids the spec, the bank holds the nearest beam, and a warning says why and what
would hold. An interrupted design resumes when the command is repeated.

  rtbeam design spec.toml -o bank.h5 --workers 4
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.atomic import check_writable
from rtbeam.errors import RtbeamError

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", type=Path, metavar="SPEC", help="a TOML file; see `rtbeam init`")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="BANK", help="the bank to write (default: SPEC as .h5)"
    )
    parser.add_argument(
        "--workers", type=int, default=1, metavar="N", help="processes to solve on (default: 1)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="solve on this Dask cluster")
    parser.add_argument("--strict", action="store_true", help="fail if any cell misses the spec")


def run(arguments: argparse.Namespace) -> None:
    if arguments.spec.is_dir():
        raise RtbeamError(f"{arguments.spec} is a folder; give the name of a spec.")
    out = arguments.out or arguments.spec.with_suffix(".h5")
    check_writable(out)
    if out.exists() and arguments.spec.exists() and out.samefile(arguments.spec):
        raise RtbeamError(f"The bank would replace its own spec, {out}. Give -o another name.")

    from designer.build import design

    bank = design(
        arguments.spec,
        arguments.workers,
        strict=arguments.strict,
        scheduler=arguments.scheduler,
        progress=sys.stderr.isatty(),
    )
    bank.save(out)
    print(f"{out}: {_summary(bank)}")


def _summary(bank: Bank) -> str:
    import numpy as np

    assert bank.achieved is not None
    subbands, looks, channels = bank.weights.shape
    lines = [f"{bank.method}, {subbands} subbands × {looks} looks × {channels} channels"]
    for label, values, unit in (
        ("half-power width", bank.achieved.half_power_deg, "°"),
        ("null-to-null width", bank.achieved.null_to_null_deg, "°"),
        ("peak sidelobe", bank.achieved.sidelobe_db, " dB"),
        ("white-noise gain", bank.achieved.white_noise_gain_db, " dB"),
    ):
        if (known := values[np.isfinite(values)].round(1) + 0.0).size:
            ends = dict.fromkeys(f"{end:.1f}{unit}" for end in (known.min(), known.max()))
            lines.append(f"  {label:<19} {' to '.join(ends)}")
    met = bank.achieved.met
    return "\n".join([*lines, f"  {'spec met in':<19} {met.sum():,} of {met.size:,} cells"])
