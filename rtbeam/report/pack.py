"""Charts as short strings, which the report's script unpacks only when they are looked at.

A string is base64 of deflated bytes: the charts as JSON, a zero byte, and then every array in
turn, as the 16-bit steps between its rounded values. assets/unpack.js is the other half.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtbeam.model.types import Reals
from rtbeam.report.charts import Chart, Surface

_MOST_LEVELS = 30_000  # Steps in a value's range, so that it fits in 16 bits.
_SURFACE_STEP = 0.25  # In dB: finer than a colour shows, and it compresses well.


def deflated(content: bytes) -> str:
    return base64.b64encode(zlib.compress(content)).decode()


def pack(charts: Sequence[Chart]) -> str:
    body = bytearray()
    surfaces: dict[Surface, dict[str, Any]] = {}  # Charts that share one store it once.

    def plain(value: Any) -> Any:
        if isinstance(value, Surface):
            if value not in surfaces:
                # Colours cannot show finer steps, and coarse ones deflate far better.
                steps = np.round(np.maximum(value.values, value.limits[0]) / _SURFACE_STEP)
                surfaces[value] = vars(value) | {"values": plain(steps * _SURFACE_STEP)}
            return surfaces[value]
        if not isinstance(value, np.ndarray):
            return vars(value)
        lowest, step, codes = _quantised(value)
        offset = len(body)
        body.extend(np.diff(codes.ravel(), prepend=0).astype("<i2").tobytes())
        return {"offset": offset, "size": value.shape, "lowest": lowest, "step": step}

    header = json.dumps(charts, default=plain, separators=(",", ":"), allow_nan=False)
    return deflated(header.encode() + b"\0" + body)


def _quantised(values: Reals) -> tuple[float, float, Reals]:
    """Return a round lowest value and step, and codes that count from 1, with 0 for a NaN."""
    known = values[np.isfinite(values)]
    if not known.size:
        return 0.0, 1.0, np.zeros(values.shape)
    span = float(np.ptp(known))
    step = 10.0 ** np.ceil(np.log10(max(span, 1e-9 * np.abs(known).max(), 1e-12) / _MOST_LEVELS))
    if step < _SURFACE_STEP and not (known % _SURFACE_STEP).any():
        step = _SURFACE_STEP
    levels = np.round(values.astype(float) / step)
    lowest = np.round(float(known.min()) / step)
    return float(lowest * step), float(step), np.where(np.isfinite(levels), levels - lowest + 1, 0)
