"""The design methods. Each is one module with a `Method`, and one line in this table."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError, suggest

if TYPE_CHECKING:
    from designer.methods.base import Method

DEFAULT_METHOD = "constant-beamwidth"

METHODS = {
    "constant-beamwidth": "designer.methods.constant_beamwidth:ConstantBeamwidth",
    "delay-and-sum": "designer.methods.delay_and_sum:DelayAndSum",
    "minimax": "designer.methods.minimax:Minimax",
    "shaped": "designer.methods.shaped:Shaped",
    "phase-mode": "designer.methods.phase_mode:PhaseMode",
    "beamspace": "designer.methods.beamspace:Beamspace",
    "max-directivity": "designer.methods.max_directivity:MaxDirectivity",
}


def find_method(name: str) -> type[Method[Any]]:
    """Load a method's module, and no other's."""
    if name not in METHODS:
        raise RtbeamError(f"unknown method {name!r}. {suggest(name, METHODS)}")
    return resolve_name(METHODS[name])
