"""Summarise a bank: what it is for, what it achieved, and where it misses its spec.

rtbeam inspect bank.h5
rtbeam inspect bank.h5 --report bank.html
rtbeam inspect bank.h5 --report bank.html --look 31.5 --taps 129 --phase-error 5
"""

from __future__ import annotations

import argparse
import json
import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from rtbeam.atomic import check_writable
from rtbeam.cli import options
from rtbeam.errors import RtbeamError
from rtbeam.service.beam_options import COMPASS

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.model.compass import Compass

log = logging.getLogger(__name__)

# Each flag, the field of `ArrayErrors` that it sets, and its help.
_ERRORS = {
    "--gain-error": ("gain_db", "DB", "rms (default: the spec's, or 0.2)"),
    "--phase-error": ("phase_deg", "DEG", "rms (default: the spec's, or 1.5)"),
    "--position-error": ("position_m", "M", "rms (default: 1/500 of the shortest wavelength)"),
    "--coupling": ("coupling_db", "DB", "between nearest neighbours (default -40)"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bank(parser)
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    add = parser.add_argument_group("report").add_argument
    add("--report", type=Path, metavar="FILE.html", help="write a page that needs no network")
    add("--look", action="append", metavar="AZ[,EL]", help="one more look to study in full")
    add("--taps", type=options.whole(1), metavar="N", help="the filter length to judge")
    for flag, (field, unit, text) in _ERRORS.items():
        add(flag, dest=field, type=options.number(), metavar=unit, help=text)
    options.add_flags(parser, COMPASS)


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import as_bank
    from rtbeam.model.compass import Compass
    from rtbeam.report.summary import describe, summarise

    _check_report_flags(arguments)
    bank, compass = (
        as_bank(arguments.bank),
        Compass.chosen(arguments.compass, arguments.heading_deg),
    )
    if arguments.report:
        _write_report(bank, arguments, compass)
    print(json.dumps(summarise(bank, compass)) if arguments.json else describe(bank, compass))


def _check_report_flags(arguments: argparse.Namespace) -> None:
    from rtbeam.bank.loading import is_spec

    if (report := arguments.report) is None:
        fields = {"--look": "look", "--taps": "taps"} | {k: v[0] for k, v in _ERRORS.items()}
        for flag, field in fields.items():
            if vars(arguments)[field] is not None:
                raise RtbeamError(f"{flag} only shapes the report. Add --report FILE.html.")
        return
    check_writable(report)
    if report.exists() and arguments.bank.exists() and report.samefile(arguments.bank):
        raise RtbeamError(f"The report would replace {arguments.bank}. Give it another name.")
    if report.suffix.lower() == ".h5" or is_spec(report):
        raise RtbeamError(f"The report is a web page. Name it {report.with_suffix('.html')}.")


def _write_report(bank: Bank, arguments: argparse.Namespace, compass: Compass | None) -> None:
    from rtbeam.model.compass import covered, seen_from
    from rtbeam.report import write_report
    from rtbeam.report.tolerance import errors_of

    looks = [covered(bank.look_grid, each, bool(compass), compass) for each in arguments.look or ()]
    given = {field: vars(arguments)[field] for field, _, _ in _ERRORS.values()}
    write_report(
        bank,
        arguments.report,
        looks=[seen_from(compass, look) for look in looks],
        taps=arguments.taps,
        errors=replace(
            errors_of(bank), **{field: size for field, size in given.items() if size is not None}
        ),
        title=arguments.bank.name,
    )
    log.info("Wrote %s (%.1f MB).", arguments.report, arguments.report.stat().st_size / 1e6)
