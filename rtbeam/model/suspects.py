"""Channels that cannot be an element's, as the first samples show: silent ones, and copies."""

import warnings
from collections.abc import Callable, Collection, Sequence

import numpy as np

from rtbeam.errors import RtbeamWarning
from rtbeam.model.array import ArrayModel
from rtbeam.model.counts import as_floats
from rtbeam.model.dead import are_dead
from rtbeam.model.types import Reals, Samples
from rtbeam.wording import listed

# Enough samples that channels which are alike are not so by chance, and few enough to judge on
# the sample path. Fewer than the least say nothing.
_MOST_SAMPLES, _MOST_VALUES, _LEAST_SAMPLES = 4096, 1 << 20, 256
# What a copy leaves unexplained of its original. Real channels' own noise is more.
_COPY_ERROR = 1e-6


class FirstSamples:
    """Gathers the first samples that are not zero on every channel, and gives them to `judge`."""

    def __init__(self, channels: int, judge: Callable[[Samples], None]) -> None:
        self._judge = judge
        self._parts: list[Samples] = []
        self.wanted = int(np.clip(_MOST_VALUES // channels, _LEAST_SAMPLES, _MOST_SAMPLES))

    def see(self, samples: Samples) -> None:
        # In pieces, so that a whole recording is read no further than is needed.
        while self.wanted and len(samples):
            piece, samples = as_floats(samples[:_MOST_SAMPLES]), samples[_MOST_SAMPLES:]
            if len(rows := np.flatnonzero(piece.any(axis=1))[: self.wanted]):
                self._parts.append(np.nan_to_num(piece[rows], nan=0, posinf=0, neginf=0))
                self.wanted -= len(rows)
            if not self.wanted:
                self.end()

    def end(self) -> None:
        """Judge what has come, if that has not been done."""
        parts, self._parts, self.wanted = self._parts, [], 0
        if sum(map(len, parts)) >= _LEAST_SAMPLES:
            self._judge(np.concatenate(parts))


def alternating_power(samples: Samples) -> Reals:
    """Return each channel's mean square about its mean: an input stuck at one value has none."""
    return np.asarray(np.var(samples, axis=0, dtype=np.result_type(samples, float)).real)


def copies_in(samples: Samples) -> dict[int, int]:
    """Map each channel that repeats an earlier one, at any gain, to that one.

    Copies project alike on any vector, so once sorted by that, only neighbours are compared.
    """
    columns = samples.astype(np.result_type(samples, float))
    columns -= columns.mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0) + 1e-300
    probe = np.random.default_rng(0).normal(size=len(columns))
    order = np.argsort(np.abs((probe @ columns).real))
    likeness = np.vecdot(columns.T[order[:-1]], columns.T[order[1:]]).real
    groups = np.split(order, 1 + np.flatnonzero(1 - likeness**2 > _COPY_ERROR))
    return dict(sorted((int(n), int(min(group))) for group in groups for n in np.sort(group)[1:]))


def watch_channels(
    array: ArrayModel,
    name: str,
    inputs: Sequence[int],
    ignored: Collection[int] = (),
    advice: str = "",
) -> FirstSamples:
    """Return a watch that warns of the suspects among samples in element order.

    inputs: each element's channel in the source `name`. ignored: elements that are not used.
    """

    def judge(samples: Samples) -> None:
        power = alternating_power(samples)
        used = np.setdiff1d(np.arange(len(inputs)), list(ignored))
        is_dead = (are_dead(array, power) | (power == 0))[used]
        faults = [f"channel {inputs[element]} is silent" for element in used[is_dead]]
        alive = [inputs[element] for element in used[~is_dead]]
        for copy, original in copies_in(samples[:, used[~is_dead]]).items():
            faults.append(f"channel {alive[copy]} is a copy of channel {alive[original]}")
        if faults:
            message = (
                f"At the start of {name}, {listed(faults, 4)}, so bearings and beams may be wrong."
            )
            warnings.warn(f"{message} {advice}".strip(), RtbeamWarning, stacklevel=2)

    return FirstSamples(len(inputs), judge)
