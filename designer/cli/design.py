"""Turn a spec into a weight bank.

Where physics forbids the spec, the bank holds the nearest beam, and a warning says why and what
would hold. An interrupted design resumes when the command is repeated.

  rtbeam design spec.toml -o bank.h5 --workers 4
"""

import argparse
import sys
from pathlib import Path

from rtbeam.atomic import check_writable
from rtbeam.cli import options
from rtbeam.errors import RtbeamError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", type=Path, metavar="SPEC", help="a TOML file; see `rtbeam init`")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="BANK", help="the bank to write (default: SPEC as .h5)"
    )
    parser.add_argument(
        "--workers",
        type=options.whole(),
        default=1,
        metavar="N",
        help="processes to solve on (default: 1)",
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

    from designer.build.builder import design
    from rtbeam.bank.loading import files_behind
    from rtbeam.io.files.writing import check_not_input
    from rtbeam.report.summary import facts, measure_table, verdict

    if arguments.spec.exists():
        check_not_input(out, files_behind(arguments.spec))
    bank = design(
        arguments.spec,
        arguments.workers,
        strict=arguments.strict,
        scheduler=arguments.scheduler,
        progress=sys.stderr.isatty(),
    )
    bank.save(out)
    subbands, looks, channels = bank.weights.shape
    print(f"{out}: {bank.method}, {subbands} subbands × {looks} looks × {channels} channels")
    for label, text in facts(bank):
        if label in ("filters", "width"):
            print(f"{label}: {text}")
    print(*measure_table(bank), verdict(bank), sep="\n")
