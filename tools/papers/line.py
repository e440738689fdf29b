"""Lecture notes after Van Trees (2002): tapers and nulls on a line. They publish plots only."""

import numpy as np

from designer.maths.tapers import cosine_sum, taper
from rtbeam.model.nulls import project_out
from rtbeam.model.types import Complexes, Reals

from . import Figure, Figures

_ELEMENTS = 21
_SINES = np.linspace(-1, 1, 20_001)
_LOOK = len(_SINES) // 2


def figures() -> Figures:
    tapers = {
        "uniform": taper("uniform", _ELEMENTS),
        **{
            f"raised-cosine, pedestal {p:g}": taper("raised-cosine", _ELEMENTS, pedestal=p)
            for p in (0.31, 0.17, 0)
        },
        "hamming": taper("hamming", _ELEMENTS),
        "Hamming over N − 1": cosine_sum(_ELEMENTS, (0.54, 0.46), period=_ELEMENTS - 1),
        "blackman": taper("blackman", _ELEMENTS),
        "blackman-harris": taper("blackman-harris", _ELEMENTS),
        "chebyshev, 30 dB": taper("chebyshev", _ELEMENTS, sidelobe_db=-30),
        "chebyshev, 40 dB": taper("chebyshev", _ELEMENTS, sidelobe_db=-40),
        "taylor, 30 dB": taper("taylor", _ELEMENTS, sidelobe_db=-30),
    }
    nulled = {"uniform, 21 elements, 3 nulls": _nulled(tapers["uniform"], 0.18, 0.26, 3)}
    for elements in (21, 41):
        for count, last in ((4, 0.28), (8, 0.36)):
            desired = taper("chebyshev", elements, sidelobe_db=-40)
            nulled[f"chebyshev, {elements} elements, {count} nulls"] = _nulled(
                desired, 0.22, last, count
            )
    return {
        **{f"{name}: widths in u, sidelobes": _tapered(shape) for name, shape in tapers.items()},
        **{f"{name}: sector, sidelobes, 1000 E, gain": found for name, found in nulled.items()},
    }


def _steering(elements: int, sines: Reals) -> Complexes:
    return np.exp(1j * np.pi * np.outer(sines, np.arange(elements) - (elements - 1) / 2))


def _pattern_db(weights: Complexes) -> tuple[Reals, slice]:
    """Return the pattern against its value at broadside, and its mainlobe."""
    magnitudes = np.abs(_steering(len(weights), _SINES) @ weights.conj())
    levels_db = 20 * np.log10(magnitudes / magnitudes[_LOOK] + 1e-300)
    minima = 1 + np.flatnonzero((np.diff(levels_db)[:-1] < 0) & (np.diff(levels_db)[1:] >= 0))
    return levels_db, slice(minima[minima < _LOOK][-1], minima[minima > _LOOK][0] + 1)


def _tapered(amplitudes: Reals) -> Figure:
    levels_db, mainlobe = _pattern_db(amplitudes.astype(complex))
    half_power = np.ptp(_SINES[levels_db >= -10 * np.log10(2)])
    sidelobe_db = np.delete(levels_db, mainlobe).max()
    return Figure((half_power, np.ptp(_SINES[mainlobe]), sidelobe_db), digits=3)


def _nulled(desired: Reals, first: float, last: float, count: int) -> Figure:
    nulls = _steering(len(desired), np.linspace(first, last, count)) / np.sqrt(len(desired))
    weights = project_out(desired.astype(complex), nulls)
    levels_db, mainlobe = _pattern_db(weights)
    in_sector = (first <= _SINES) & (last >= _SINES)
    sidelobe_db = np.delete(np.where(in_sector, -np.inf, levels_db), mainlobe).max()
    error = np.sum(np.abs(desired - weights) ** 2)
    gain_db = 20 * np.log10(abs(weights.sum()))
    return Figure((levels_db[in_sector].max(), sidelobe_db, 1000 * error, gain_db))
