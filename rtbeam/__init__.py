"""A streaming real-time beamformer: load a bank, make a `Beamformer`, feed it samples.

The names exported here are the public API. They load on first use, so that the command line
and a bare control client start without NumPy's or Numba's import time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError, RtbeamWarning

if TYPE_CHECKING:
    from rtbeam.bank.bank import Bank
    from rtbeam.bank.store import load_bank
    from rtbeam.engine.beamformer import Beamformer
    from rtbeam.model.array import ArrayModel
    from rtbeam.net.client import Client
    from rtbeam.streams.base import Access

_HOMES = {
    "Access": "rtbeam.streams.base",
    "ArrayModel": "rtbeam.model.array",
    "Bank": "rtbeam.bank.bank",
    "Beamformer": "rtbeam.engine.beamformer",
    "Client": "rtbeam.net.client",
    "load_bank": "rtbeam.bank.store",
}

__all__ = [
    "Access",
    "ArrayModel",
    "Bank",
    "Beamformer",
    "Client",
    "RtbeamError",
    "RtbeamWarning",
    "load_bank",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbeam' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
