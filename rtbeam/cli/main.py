"""Find the subcommand, run it, and turn a user's mistake into one message.

A subcommand is a module with `add_arguments(parser)` and `run(arguments)`, whose docstring is
its help. It imports what is heavy inside `run`, so that `--help` answers at once.
"""

import argparse
import io
import logging
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import NoReturn

import rtbeam
from rtbeam.cli.missing import advice_on
from rtbeam.cli.options import spelling_for, take_units
from rtbeam.cli.signals import handling_signals, interrupted_status
from rtbeam.errors import RtbeamError, suggest
from rtbeam.plugins import load_plugin
from rtbeam.progress import clear_of_bars, showing_progress
from rtbeam.wording import spelling_options

COMMANDS = {
    "demo": "design a bank and stream a scene through it, with no files or hardware",
    "init": "start a spec from a ready one",
    "design": "turn a spec into a weight bank",
    "inspect": "summarise a bank, or write a report on it",
    "run": "form beams from a recording or a live stream",
    "steer": "point a running engine's beam, or add or remove one",
    "control": "change a running engine's nulls, masked channels or bank",
    "status": "show what a running engine is doing",
    "doa": "find the bearings of sources",
    "check": "find faulty or misordered channels",
    "calibrate": "measure each channel's gain, phase and delay",
    "simulate": "make the samples that an array would hear",
    "play": "send a recording as a stream",
    "record": "save a stream to a file",
    "keys": "make a key pair for streams between machines",
}

# A signal is the usual way to end these, and so is no failure.
_STREAMING = ("run", "record", "play", "simulate")

_NEGATIVE_VALUE = re.compile(r"-\.?\d")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        stop = "" if message.endswith("?") else "."
        self.exit(2, f"{self.prog}: error: {message}{stop} See `{self.prog} --help`.\n")


class _Notices(logging.StreamHandler):
    def emit(self, record: logging.LogRecord) -> None:
        with clear_of_bars():
            super().emit(record)


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper) and "utf" not in sys.stdout.encoding.lower():
        # Tables hold signs such as ° and ≤, which not every console or pipe can encode.
        sys.stdout.reconfigure(errors="replace")
    if not words or words[0] in ("-h", "--help"):
        print(_overview())
        return 0
    if words[0] == "--version":
        print(f"rtbeam {rtbeam.__version__}")
        return 0
    _send_notices_to_stderr()
    try:
        with handling_signals(0 if words[0] in _STREAMING else None):
            arguments = parse(words)
            with spelling_options(arguments.spelling), showing_progress():
                return arguments.run(arguments) or 0
    except RtbeamError as error:
        return _fail(str(error))
    except OSError as error:
        where = f": {error.filename}" if error.filename else ""
        return _fail(f"{error.strerror or error}{where}.")
    except ModuleNotFoundError as error:
        if advice := advice_on(error):
            return _fail(advice)
        raise
    except MemoryError:
        return _fail("There is not enough memory for this job. Try a smaller one.")
    except KeyboardInterrupt:
        logging.getLogger(__name__).info("Stopped before its work was done.")
        return interrupted_status()


def parse(words: Sequence[str]) -> argparse.Namespace:
    return parser_for(words[0]).parse_args(_attach_negative_values(words[1:]))


def parser_for(name: str) -> argparse.ArgumentParser:
    command = _load(name)
    parser = _Parser(
        prog=f"rtbeam {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    take_units(parser)
    parser.set_defaults(run=command.run, spelling=spelling_for(parser))
    return parser


def _load(name: str) -> ModuleType:
    if name not in COMMANDS:
        raise RtbeamError(f"Unknown command {name!r}. {suggest(name, COMMANDS)}")
    return load_plugin("rtbeam.commands", name) or import_module(f"rtbeam.cli.{name}")


def _overview() -> str:
    rows = "\n".join(f"  {name:<10} {summary}" for name, summary in COMMANDS.items())
    return (
        "usage: rtbeam COMMAND [options]\n\n"
        "Design wideband beams for a sensor array, and stream them in real time.\n\n"
        f"commands:\n{rows}\n\nRun `rtbeam COMMAND --help` for a command's options."
    )


def _attach_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes the `-20,5` of `--look -20,5` for an option, unless it is joined on."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"--[\w-]+", joined[-1]) and _NEGATIVE_VALUE.match(word):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _send_notices_to_stderr() -> None:
    for package in ("rtbeam", "designer"):
        logger = logging.getLogger(package)
        logger.handlers = [_Notices()]
        logger.setLevel(logging.INFO)
    warnings.showwarning = _show_warning


def _show_warning(message: object, *_: object, **__: object) -> None:
    with clear_of_bars():
        print(f"warning: {message}", file=sys.stderr)


def _fail(message: str) -> int:
    print(f"rtbeam: error: {message}", file=sys.stderr)
    return 1
