"""Each module works one paper's example. Its `figures` returns our numbers, by name."""

from typing import Any, NamedTuple


class Figure(NamedTuple):
    """One number or several, and what the paper prints for them."""

    ours: Any
    published: str = ""
    digits: int = 2


Figures = dict[str, Figure]
