"""How messages and summaries put things: an option's name, a count, a list."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager

Spelling = Callable[[str, object], str]
"""Writes an option's keyword, and a value for it unless that is None, as a user would type them."""


def _as_keyword(keyword: str, value: object) -> str:
    return keyword if value is None else f"{keyword}={value!r}"


# A process is either the command or somebody's program, so all of its threads share one spelling.
_spellings: list[Spelling] = [_as_keyword]


def option(keyword: str, value: object = None) -> str:
    """Name an option in a message: by its keyword to a program, and by its flag at the shell."""
    return _spellings[-1](keyword, value)


@contextmanager
def spelling_options(spelling: Spelling) -> Iterator[None]:
    """Have `option` use another spelling meanwhile."""
    _spellings.append(spelling)
    try:
        yield
    finally:
        _spellings.pop()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items with commas, and say how many more there are."""
    words = list(map(str, items))
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more or "none"


def describe_losses(losses: Mapping[str, int], sees_loss: bool = True) -> str:
    parts = [f"{count:,} {cause.replace('_', ' ')}" for cause, count in losses.items() if count]
    unseen = [] if sees_loss else ["loss of input cannot be seen on this source"]
    return ", ".join(parts + unseen) or "none"
