"""Check a user's block, and bring it to the form that the kernels take."""

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.engine import kernels
from rtbeam.engine.frames import Framing, read_only
from rtbeam.errors import RtbeamError
from rtbeam.model.types import Samples


def take_in(block: ArrayLike, framing: Framing) -> tuple[Samples, int]:
    """Return finite, contiguous samples, and how many were replaced by zero to make them so."""
    samples = np.asarray(block)
    _check_shape(samples, framing.channels)
    _check_kind(samples, framing.is_complex)
    if not (
        samples.dtype == framing.dtype and samples.flags.c_contiguous and samples.flags.aligned
    ):
        with np.errstate(over="ignore", invalid="ignore"):
            samples = np.array(samples, framing.dtype, order="C")
    if kernels.all_usable(read_only(samples, np.int32).reshape(-1)):
        return samples, 0
    largest = np.float32(kernels.LARGEST_SAMPLE)
    usable = (np.abs(samples.real) <= largest) & (np.abs(samples.imag) <= largest)
    return np.where(usable, samples, 0), int(np.count_nonzero(~usable))


def _check_shape(samples: Samples, channels: int) -> None:
    if samples.ndim != 2 or samples.shape[1] != channels:
        transposed = samples.ndim == 2 and samples.shape[0] == channels
        raise RtbeamError(
            f"The bank has {channels} channels, so a block must be (time, {channels}), "
            f"not {samples.shape}.{' Transpose it.' if transposed else ''}"
        )


def _check_kind(samples: Samples, is_complex: bool) -> None:
    if samples.dtype.kind not in "fciu":
        raise RtbeamError(f"A block must hold numbers, not {samples.dtype}.")
    if samples.size and is_complex != (samples.dtype.kind == "c"):
        raise RtbeamError(
            "The bank is for complex baseband, but the samples are real. "
            "For real samples, design it without center_hz."
            if is_complex
            else "The bank is for real samples, but these are complex. "
            "For complex baseband, design it with center_hz."
        )
