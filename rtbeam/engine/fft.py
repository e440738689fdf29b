"""The transforms that turn filters into weights: of any length, by FFTW or by SciPy."""

from collections.abc import Callable

from rtbeam.model.types import Samples

Plan = Callable[[], object]
Planner = Callable[[Samples, Samples], Plan]
"""Given (source, target), return what transforms each row of one into the other, unscaled.

A real source gives the bins up to half its rate. The source is left as it was."""


def plan_fftw(source: Samples, target: Samples) -> Plan:
    # Imported here, so that a product that cannot take FFTW's licence never loads it.
    import pyfftw

    # An estimated plan is instant, leaves the arrays alone, and is the same on every run.
    return pyfftw.FFTW(source, target, flags=("FFTW_ESTIMATE",), threads=1).execute


def plan_scipy(source: Samples, target: Samples) -> Plan:
    import scipy.fft

    transform = scipy.fft.fft if source.dtype.kind == "c" else scipy.fft.rfft

    def execute() -> None:
        target[:] = transform(source)

    return execute


PLANNERS: dict[str, Planner] = {"fftw": plan_fftw, "scipy": plan_scipy}
