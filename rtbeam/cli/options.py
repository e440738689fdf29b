"""Turn declared options into flags, and the parsed flags back into options."""

from __future__ import annotations

import argparse
import math
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError
from rtbeam.io.options import Access, SourceOptions
from rtbeam.options import kinds
from rtbeam.options.fields import Declaration, Group
from rtbeam.service.description import RunDescription
from rtbeam.wording import Spelling

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.io.feed import Feed

DECLARED = RunDescription.declared()


def flag_type(kind: kinds.Kind) -> Callable[[str], Any]:
    """Return an argparse type that keeps the kind's own words for a refusal."""

    def parse(text: str) -> Any:
        try:
            return kind(text)
        except RtbeamError as error:
            raise argparse.ArgumentTypeError(str(error).rstrip(".")) from None

    return parse


def number(lowest: float = -math.inf, highest: float = math.inf) -> Callable[[str], float]:
    return flag_type(kinds.number(lowest, highest))


def whole(lowest: int = 0, highest: float = math.inf) -> Callable[[str], int]:
    return flag_type(kinds.whole(lowest, highest))


def add_bank(
    parser: argparse.ArgumentParser, help: str = DECLARED["bank"].help, **more: Any
) -> None:
    parser.add_argument("bank", metavar="BANK", type=flag_type(kinds.path), help=help, **more)


def add_flags(parser: argparse.ArgumentParser, *headings: str, insist: bool = True) -> None:
    """Add the options of a run that are listed under these headings. One not given is None.

    insist: those that have no default must be given as flags.
    """
    for heading in headings:
        add = parser.add_argument_group(heading).add_argument
        for name, each in sorted(DECLARED.items(), key=lambda item: not item[1].required):
            if each.heading != heading:
                continue
            how: dict[str, Any] = {"action": "store_true", "default": None}
            if each.metavar:
                action = "extend" if each.repeats else "store"
                how = {"action": action, "type": flag_type(each.kind), "metavar": each.metavar}
            add(*_flags(each), dest=name, help=each.help, required=insist and each.required, **how)


def take_units(parser: argparse.ArgumentParser) -> None:
    """Let every flag whose help shows a unit, as in `--every S`, take text such as 250ms."""
    for action in parser._actions:
        if callable(action.type):
            action.type = flag_type(kinds.in_unit(str(action.metavar), action.type))


def spelling_for(parser: argparse.ArgumentParser) -> Spelling:
    """Return how messages name an option to the user of this command."""
    flags = {name: _flags(each)[0] for name, each in DECLARED.items()}
    for action in parser._actions:
        flags[action.dest] = (*action.option_strings, str(action.metavar))[0]

    def spell(keyword: str, value: object) -> str:
        flag = flags.get(keyword, keyword)
        return flag if value is None or value is True else f"{flag} {value}"

    return spell


def given(arguments: argparse.Namespace, group: type[Group], **more: Any) -> Group:
    """Return a group of options, filled in from the flags and from `more`."""
    flags = {name: vars(arguments).get(name) for name in group.declared()}
    return group.from_keywords(**flags | more)


def access_from(arguments: argparse.Namespace) -> Access:
    return given(arguments, Access)


def open_feed(
    arguments: argparse.Namespace,
    bank: Bank | None,
    stop: threading.Event,
    block_samples: int | None = None,
    **more: Any,
) -> Feed:
    from rtbeam.io.feed import Feed

    options = given(arguments, SourceOptions, stop=stop, block_samples=block_samples, **more)
    return Feed(arguments.source, options, bank)


def input_files(arguments: argparse.Namespace) -> tuple[Path, ...]:
    """Return every file that a command reads, so that its output can stay clear of them."""
    from rtbeam.bank.loading import files_behind
    from rtbeam.io.registry import input_paths

    flags = vars(arguments)
    files = files_behind(flags.get("bank"), flags.get("calibration"))
    return files + (input_paths(arguments.source) if "source" in flags else ())


def _flags(declaration: Declaration) -> list[str]:
    return [f"-{flag}" if len(flag) == 1 else f"--{flag}" for flag in declaration.flags]
