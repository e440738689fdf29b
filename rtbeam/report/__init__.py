"""What a bank will do: a report for a browser, and the same plots for a notebook.

The names load on first use, so that a text summary needs neither matplotlib nor the engine.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rtbeam.report.page import write_report
    from rtbeam.report.plots import (
        plot_cuts,
        plot_geometry,
        plot_measures,
        plot_misses,
        plot_pattern,
        plot_realised,
        plot_tolerance,
    )
    from rtbeam.report.tolerance import ArrayErrors

__all__ = [
    "ArrayErrors",
    "plot_cuts",
    "plot_geometry",
    "plot_measures",
    "plot_misses",
    "plot_pattern",
    "plot_realised",
    "plot_tolerance",
    "write_report",
]

_HOMES = {"ArrayErrors": "tolerance", "write_report": "page"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'plots')}"), name)


def __dir__() -> list[str]:
    return __all__
