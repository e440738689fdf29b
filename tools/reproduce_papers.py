"""Work the examples of the five papers behind the designer, and print published beside ours.

Usage: python tools/reproduce_papers.py [PAPER ...]
"""

import argparse
from importlib import import_module
from typing import Any

PAPERS = ("ring", "line", "sparc", "semicircle", "constant_beamwidth")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("papers", nargs="*", metavar="PAPER", help=f"any of {', '.join(PAPERS)}")
    chosen = parser.parse_args().papers or PAPERS
    if unknown := [name for name in chosen if name not in PAPERS]:
        parser.error(f"there is no paper {unknown[0]!r}; choose from {', '.join(PAPERS)}")
    for name in chosen:
        paper = import_module(f"papers.{name}")
        print(f"## {paper.__doc__}\n\n| Quantity | Published | Ours |\n|---|---|---|")
        for quantity, figure in paper.figures().items():
            print(f"| {quantity} | {figure.published} | {_written(figure.ours, figure.digits)} |")
        print(flush=True)


def _written(value: Any, digits: int) -> str:
    if isinstance(value, str | int):
        return str(value)
    if isinstance(value, float):
        return f"{value:.{digits}f}"
    return ", ".join(_written(part, digits) for part in value)


if __name__ == "__main__":
    main()
