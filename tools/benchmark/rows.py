"""One line of the benchmark's table."""

from typing import NamedTuple


class Row(NamedTuple):
    what: str
    measured: str
    target: str = ""
    met: bool | None = None

    def __str__(self) -> str:
        verdict = {None: "", True: "met", False: "MISSED"}[self.met]
        return f"| {self.what} | {self.measured} | {self.target} | {verdict} |"


def at_least(what: str, ratio: float, target: float, detail: str) -> Row:
    return Row(what, f"{ratio:.2f}× ({detail})", f"≥ {target:g}×", ratio >= target)


def at_most(what: str, value: float, target: float, unit: str, detail: str = "") -> Row:
    measured = f"{value:.3g}{unit}" + (f" ({detail})" if detail else "")
    return Row(what, measured, f"≤ {target:g}{unit}", value <= target)


def against(ours: float, theirs: float) -> str:
    return f"{ours / 1e6:.3g} against {theirs / 1e6:.3g} MS/s"
