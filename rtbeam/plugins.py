"""Load the designer's parts, which the runtime knows only as entry points."""

from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec
from typing import Any

from rtbeam.errors import RtbeamError


def load_plugin(group: str, name: str) -> Any:
    """Return what an entry point names, or None if there is no such entry point."""
    for entry_point in metadata.entry_points(group=group, name=name):
        _check_not_hidden(*entry_point.module.split(".")[:2])
        return entry_point.load()
    return None


def _check_not_hidden(package: str, part: str) -> None:
    """Refuse a user's own module of the package's name, without running it."""
    if (found := find_spec(package)) is None:
        return
    folders = list(found.submodule_search_locations or ())
    if not PathFinder.find_spec(part, folders):
        raise RtbeamError(
            f"{folders[0] if folders else found.origin} hides rtbeam's own `{package}` package, "
            "since Python finds it first. Rename it, or take its folder off Python's path."
        )
