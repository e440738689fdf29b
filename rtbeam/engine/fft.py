"""Unscaled transforms of rows, by FFTW or by SciPy, behind one interface."""

from collections.abc import Callable

from rtbeam.model.types import Samples

Plan = Callable[[], object]
Planner = Callable[[Samples, Samples, bool], Plan]
"""Given (source, target, inverse), return what transforms each row of one into the other."""


def plan_fftw(source: Samples, target: Samples, inverse: bool) -> Plan:
    # Imported here, so that a product that cannot take FFTW's licence never loads it.
    import pyfftw

    # An estimated plan is instant, leaves the arrays alone, and is the same on every run.
    direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    return pyfftw.FFTW(source, target, direction=direction, flags=flags, threads=1).execute


def plan_scipy(source: Samples, target: Samples, inverse: bool) -> Plan:
    import scipy.fft

    def execute() -> None:
        if inverse:
            target[:] = scipy.fft.ifft(source, norm="forward", overwrite_x=True)
        else:
            target[:] = scipy.fft.fft(source, overwrite_x=True)

    return execute


PLANNERS: dict[str, Planner] = {"fftw": plan_fftw, "scipy": plan_scipy}
