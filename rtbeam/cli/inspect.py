"""Summarise a bank: what it is for, what it achieved, and where it misses its spec.

  rtbeam inspect bank.h5
  rtbeam inspect bank.h5 --report bank.html
"""

import argparse
import json
import sys

from rtbeam.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_bank_argument(parser)
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")


def run(arguments: argparse.Namespace) -> None:
    from rtbeam.report.summary import describe, summarise

    bank = options.load_bank_or_spec(arguments.bank)
    text = json.dumps(summarise(bank)) if arguments.json else describe(bank)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding))
