"""A streaming real-time beamformer: load a bank, make a `Beamformer`, feed it samples.

The names exported here are the public API. They load on first use, so that the command line
and a bare control client start without NumPy's or Numba's import time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtbeam.errors import RtbeamError, RtbeamWarning

if TYPE_CHECKING:
    from rtbeam.analysis.adaptive import Adapter
    from rtbeam.analysis.bearings import Bearing
    from rtbeam.analysis.calibrate import measure_calibration
    from rtbeam.analysis.calibration import Calibration, load_calibration
    from rtbeam.analysis.check import check_channels
    from rtbeam.analysis.finder import DirectionFinder
    from rtbeam.analysis.tracking import Tracker
    from rtbeam.bank.bank import Bank
    from rtbeam.bank.store import load_bank
    from rtbeam.engine.beamformer import Beamformer
    from rtbeam.model.array import ArrayModel
    from rtbeam.net.client import Client
    from rtbeam.streams.base import Access

_HOMES = {
    "Access": "rtbeam.streams.base",
    "Adapter": "rtbeam.analysis.adaptive",
    "ArrayModel": "rtbeam.model.array",
    "Bank": "rtbeam.bank.bank",
    "Beamformer": "rtbeam.engine.beamformer",
    "Bearing": "rtbeam.analysis.bearings",
    "Calibration": "rtbeam.analysis.calibration",
    "Client": "rtbeam.net.client",
    "DirectionFinder": "rtbeam.analysis.finder",
    "Tracker": "rtbeam.analysis.tracking",
    "check_channels": "rtbeam.analysis.check",
    "load_bank": "rtbeam.bank.store",
    "load_calibration": "rtbeam.analysis.calibration",
    "measure_calibration": "rtbeam.analysis.calibrate",
}

__all__ = [
    "Access",
    "Adapter",
    "ArrayModel",
    "Bank",
    "Beamformer",
    "Bearing",
    "Calibration",
    "Client",
    "DirectionFinder",
    "RtbeamError",
    "RtbeamWarning",
    "Tracker",
    "check_channels",
    "load_bank",
    "load_calibration",
    "measure_calibration",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtbeam' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
