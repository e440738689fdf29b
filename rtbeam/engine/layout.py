"""The sizes and buffers that the kernels work with, as one record that costs little to pass.

Sizes count samples or rows, unless they end in `_bytes`. Buffers are given by their addresses, so
whoever fills a record must keep them alive.
"""

import numpy as np

from rtbeam.model.types import Samples

_OF_HISTORY = "channels is_real ring ring_samples ring_bytes scratch"
_OF_FRAMING = "length stride factor points out_points is_real_out rows partitions fetches"
_OF_WORKSPACE = "twiddles splits joins work mixed spectra row_bytes slots slot_offsets"

LAYOUT = np.dtype(
    [(name, np.int64) for name in f"{_OF_HISTORY} {_OF_FRAMING} {_OF_WORKSPACE}".split()]
)

MIX = np.dtype([("a", np.int64), ("b", np.int64), ("alpha", np.complex64), ("beta", np.complex64)])
"""How to make one row from two of a transform's: α·rows[a] + β·conj(rows[b])."""


def layout_of(base: Samples | None = None, **fields: int | Samples | None) -> Samples:
    """Return an array of one record, with any fields that are not given taken from `base`."""
    layout = np.zeros(1, LAYOUT) if base is None else base.copy()
    for name, value in fields.items():
        layout[name] = value.ctypes.data if isinstance(value, np.ndarray) else value or 0
    return layout
