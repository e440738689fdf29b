"""From a spec to a checked task, with a name for the work that it stands for."""

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

import rtbeam
from designer.build.tuning import TuningPlan, span_of
from designer.methods import find_method
from designer.methods.base import BeamKeys, Method, Task
from designer.schema.nulls import resolve_nulls
from designer.spec.read import SpecLike, read_spec
from rtbeam.bank.wiring import Wiring
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_BANK_BYTES, MAX_SUBBANDS, check_limit
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import format_hz
from rtbeam.model.directions import Look
from rtbeam.model.types import Reals

# Beyond these a spec most likely has a slip in a step or a unit.
MAX_CELLS, MAX_APERTURE_WAVELENGTHS = 1_000_000, 10_000

# A receiver may stay at any centre, so the beams between subbands matter as much as those at them.
_FEWEST_IN_A_SPAN = 16
_DEAF = 1e-9  # A response this small is rounding error.


@dataclass(frozen=True, eq=False)
class DesignPlan:
    """A checked spec, as all that decides its bank. Making one is quick: nothing is solved yet.

    With a range of centres, the task's band is all that they span.
    """

    keys: BeamKeys
    task: Task
    wiring: Wiring | None
    spec_text: str
    tuning: TuningPlan | None = None

    def method(self) -> Method[Any]:
        return find_method(self.keys.method)(self.keys, self.task)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the spec's meaning, the files that it names and the designer's code."""
        digest = hashlib.sha256(_code_digest() + self.keys.model_dump_json().encode())
        _digest_into(digest, self.task)
        _digest_into(digest, self.wiring)
        for part in self.tuning or ():
            _digest_into(digest, part)
        return digest.hexdigest()[:32]


def make_plan(source: SpecLike) -> DesignPlan:
    """Read and check a spec, refusing one that is too large before anything is allocated."""
    spec, text = read_spec(source)
    own_band, range_hz = spec.band.model(), spec.band.tuning_hz
    band = span_of(own_band, range_hz)
    looks_deg = spec.looks.directions_deg()
    array, wiring = spec.array.model(band)
    wavelengths = 2 * array.radius_m * band.high_hz / array.speed_m_s
    if wavelengths > MAX_APERTURE_WAVELENGTHS:
        raise RtbeamError(
            f"The array is {wavelengths:.3g} wavelengths across at {format_hz(band.high_hz)}, and "
            f"the limit is {MAX_APERTURE_WAVELENGTHS:,}. Check the units, and the medium."
        )
    method = find_method(spec.beam.method)
    own = subbands = spec.band.subbands or method.default_subbands(spec.beam, array, own_band)
    if range_hz is not None:
        subbands = max(own, method.default_subbands(spec.beam, array, band), _FEWEST_IN_A_SPAN)
    check_limit("subbands", subbands, MAX_SUBBANDS)
    check_limit("cells (subbands × looks)", subbands * len(looks_deg), MAX_CELLS)
    check_limit("bytes of bank", 16 * subbands * len(looks_deg) * array.channels, MAX_BANK_BYTES)
    frequencies_hz = band.centers_hz(subbands)
    _check_hearing(array, frequencies_hz, looks_deg)
    nulls = resolve_nulls(spec.beam.nulls_deg, array, band, looks_deg, listed=spec.looks.is_listed)
    errors = spec.array.gain_error_db, spec.array.phase_error_deg
    task = Task(array, band, frequencies_hz, looks_deg, *nulls, *errors)
    tuning = range_hz and TuningPlan(range_hz, own_band, own_band.centers_hz(own))
    return DesignPlan(spec.beam, task, wiring, text, tuning)


def _check_hearing(array: ArrayModel, frequencies_hz: Reals, looks_deg: Reals) -> None:
    """Unit gain toward a direction that no element hears would take infinite weights."""
    if array.is_plain:
        return
    if array.measured is not None and not (covered := array.measured.covers(looks_deg)).all():
        raise RtbeamError(
            f"The look {Look(*looks_deg[covered.argmin()])} is outside the directions that the "
            "manifold measured. Keep [looks] among them."
        )
    for frequency_hz in frequencies_hz:
        heard = np.linalg.norm(array.response(frequency_hz, looks_deg), axis=-1)
        if heard.min() <= _DEAF * (1 if array.measured is None else heard.max()):
            raise RtbeamError(
                f"No element hears the look {Look(*looks_deg[heard.argmin()])} at "
                f"{format_hz(frequency_hz)}, so the problem is singular. Keep [looks] to the "
                "side that the elements face, and off the plane of a reflector."
            )


def _digest_into(digest: Any, value: Any) -> None:
    if is_dataclass(value):
        for field in fields(value):
            _digest_into(digest, getattr(value, field.name))
    elif isinstance(value, np.ndarray):
        digest.update(repr(value.shape).encode() + value.tobytes())
    else:
        digest.update(repr(value).encode())


@cache
def _code_digest() -> bytes:
    runtime = Path(rtbeam.__file__).parent
    folders = (Path(__file__).parents[1], *(runtime / name for name in ("model", "bank", "engine")))
    sources = (path for folder in folders for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()
