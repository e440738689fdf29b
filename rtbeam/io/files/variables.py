"""Make a recording of a file of named arrays, as MATLAB, HDF5 and .npz files are."""

import logging
import math
import re
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from rtbeam.errors import RtbeamError, suggest
from rtbeam.io.files.axes import length_and_channels, time_axis
from rtbeam.io.files.datatype import Datatype
from rtbeam.io.files.labels import CENTER_NAME, RATE_NAME, START_NAME, Labels, as_looks, finite
from rtbeam.io.files.names import natural_key
from rtbeam.io.files.packed import note_scaling
from rtbeam.io.files.recording import Recording
from rtbeam.io.files.split import SideBySide
from rtbeam.io.options import SourceOptions
from rtbeam.io.times import SECOND_NS, if_set
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.model.types import Samples
from rtbeam.wording import listed

log = logging.getLogger(__name__)

MAX_VARIABLES = 16_384  # Bounds the search for the samples.

_TIME_NAMES = ("t", "time", "times", "time_s", "t_s", "timestamps")
_USUAL_NAMES = ("time_data", "samples")
_LOOKS = "looks_deg"
_MAX_LABEL_VALUES = 1 << 14  # Room for a look for each of the most beams.


class Variable(Protocol):
    """An array of numbers that stays on the disk. `dtype` is that of one real part."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    is_complex: bool

    def take(self, axis: int, first: int, count: int) -> list[NDArray[Any]]:
        """Return a slice along `axis`: the real part, and the imaginary one if there is one."""


def open_variables(
    name: str,
    variables: Mapping[str, Variable],
    part: str | None,
    options: SourceOptions,
    owned: ExitStack,
    notes_of: Callable[[str], Mapping[str, Any]] = lambda _: {},
) -> Recording:
    """Return the samples among a file's variables, as a recording that takes over `owned`.

    notes_of: gives the attributes that may label a variable.
    """
    keys, closing = choose_samples(name, variables, part), ExitStack()
    members = []
    for key in keys:
        variable, title = variables[key], name if len(keys) == 1 else f"{name}:{key}"
        if len(keys) > 1 and _is_vector(variable):
            axis = variable.shape.index(max(variable.shape))
        else:
            axis = time_axis(title, variable.shape, options, is_stated=key == "time_data")
        members.append(VariableRecording(title, variable, axis, closing.close))
        if members[-1].length:
            variable.take(axis, 0, 0)  # Meet any damage before the run starts.
    note_scaling(name, Datatype.of(variables[keys[0]].dtype, name))
    recording = members[0] if len(members) == 1 else SideBySide(name, members)
    folders = ("", keys[0].rpartition("/")[0], "metadata")
    nearby = {key: each for key, each in variables.items() if key.rpartition("/")[0] in folders}
    recording.labels = _read_labels(name, nearby, notes_of(keys[0]))
    closing.push(owned.pop_all())
    return recording


class VariableRecording(Recording):
    def __init__(self, name: str, variable: Variable, axis: int, close: Callable[[], None]) -> None:
        length, channels = length_and_channels(variable.shape, axis)
        super().__init__(name, channels, variable.is_complex, length)
        self._variable = variable
        self._axis = axis
        self._datatype = Datatype.of(variable.dtype, name)
        self._close = close

    def read(self, first: int, count: int) -> Samples:
        taken = self._variable.take(self._axis, first, count)
        parts = [self._datatype.native(part.T if self._axis else part) for part in taken]
        samples = np.stack([part.reshape(count, -1) for part in parts], axis=-1)
        sample_type = replace(self._datatype, is_complex=self.is_complex).in_memory
        return np.ascontiguousarray(samples).view(sample_type)[..., 0]

    def close(self) -> None:
        self._close()


def choose_samples(name: str, variables: Mapping[str, Variable], part: str | None) -> list[str]:
    """Return the name of the variable that holds the samples, or of each that holds a channel."""
    if part is not None:
        keys = [part] if part in variables else part.split(",")
        return [_named(name, variables, key.strip()) for key in keys]
    sizes = {key: math.prod(v.shape) for key, v in variables.items() if not is_label(key)}
    if not sizes:
        raise RtbeamError(
            f"{name} holds no array of numbers. Save the samples as a plain (time, channel) "
            "array, outside any struct or cell."
        )
    for usual in _USUAL_NAMES:
        if usual in sizes and (sizes[usual] != 1 or len(sizes) == 1):
            return [usual]
    signals = [key for key in sizes if _plain(key) not in _TIME_NAMES] or list(sizes)
    largest = max(signals, key=sizes.__getitem__)
    rivals = [key for key in signals if 2 * sizes[key] > sizes[largest]]
    vectors = [key for key in signals if sizes[key] > 1 and _is_vector(variables[key])]
    family = [key for key in vectors if _stem(key) == _stem(largest)]
    if len(family) > 1 and set(rivals) <= set(family):
        check_limit(f"channels in {name}", len(family), MAX_CHANNELS)
        return sorted(family, key=natural_key)
    if len(rivals) > 1:
        choice = f"Pick one, as in {name}:{largest}"
        if set(rivals) <= set(vectors):
            choice += f", or list the channels in order, as in {name}:{','.join(rivals[:8])}"
        raise RtbeamError(
            f"{name} holds several arrays that could be the samples: {listed(rivals)}. {choice}."
        )
    if sum(size > 1 for size in sizes.values()) > 1:
        log.info("Reading %s:%s, its largest array.", name, largest)
    return [largest]


def _named(name: str, variables: Mapping[str, Variable], part: str) -> str:
    for spelling in (part.lstrip("/"), part.replace(".", "/")):
        if spelling in variables:
            return spelling
    raise RtbeamError(f"{name} has no array of numbers named {part!r}. {suggest(part, variables)}")


def _is_vector(variable: Variable) -> bool:
    return len(variable.shape) == 1 or (len(variable.shape) == 2 and min(variable.shape) == 1)


def _stem(key: str) -> str:
    return re.sub(r"\d+", "0", key.lower())


def _read_labels(name: str, variables: Mapping[str, Variable], notes: Mapping[str, Any]) -> Labels:
    """Find the rate, centre and looks among small variables, and among other named `notes`."""
    values = dict(notes)
    for key, variable in variables.items():
        if is_label(key) and 0 < math.prod(variable.shape) <= _MAX_LABEL_VALUES:
            values[key] = variable.take(0, 0, (*variable.shape, 1)[0])[0]
    looks = next((value for key, value in values.items() if _plain(key) == _LOOKS), ())
    return Labels(
        _one_number(name, values, RATE_NAME),
        _one_number(name, values, CENTER_NAME),
        as_looks(np.asarray(looks).tolist()),
        _start_ns(values),
    )


def is_label(key: str) -> bool:
    plain = _plain(key)
    return plain in (_LOOKS, START_NAME) or any(
        names.fullmatch(plain) for names in (RATE_NAME, CENTER_NAME)
    )


def _start_ns(values: Mapping[str, Any]) -> int | None:
    stated = next((value for key, value in values.items() if _plain(key) == START_NAME), ())
    match [finite(part) for part in np.ravel(stated).tolist()]:
        case [float(whole_s), float(rest_ns)]:
            return if_set(int(whole_s) * SECOND_NS + int(rest_ns))
    return None


def _plain(key: str) -> str:
    return key.rpartition("/")[2].lower().removesuffix("_hz")


def _one_number(name: str, values: Mapping[str, Any], names: re.Pattern[str]) -> float | None:
    found = {
        key: float(np.ravel(value)[0])
        for key, value in values.items()
        if names.fullmatch(_plain(key)) and np.size(value) == 1
    }
    if len(set(found.values())) > 1:
        stated = " and ".join(f"{key} = {value:g}" for key, value in found.items())
        log.warning("%s states both %s, so neither is used.", name, stated)
        return None
    return next(iter(found.values()), None)
