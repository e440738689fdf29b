"""Check a caller's samples against a bank, and put their channels in the order of its elements."""

import warnings
from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.bank.bank import Bank, require_bank
from rtbeam.errors import RtbeamError, RtbeamWarning, check_choice
from rtbeam.model.counts import PARTS, as_floats, counts_type, is_counts
from rtbeam.model.types import Samples
from rtbeam.wording import listed

ChannelOrder = Literal["device", "element"]
"""How samples' columns lie: as the device sends them, or one for each element in turn."""


def check_same_map(old: Bank, new: Bank, widths: Iterable[int], remedy: str) -> None:
    """Refuse a change of bank that would read input of any of these widths in another order."""
    codes = [[s.name for s in bank.wiring.stations] if bank.wiring else [] for bank in (old, new)]
    if all(codes) and codes[0] != codes[1]:
        raise RtbeamError(
            f"The new bank's stations are {listed(codes[1])}, and the engine reads "
            f"{listed(codes[0])}. Design both from one StationXML file."
        )
    before, after = old.channel_maps, new.channel_maps
    for width in widths:
        if before[width] != after.get(width):
            theirs = f"channels {listed(after[width])}" if width in after else "no such input"
            raise RtbeamError(
                f"The new bank has another channel map: of {width} input channels the engine "
                f"reads {listed(before[width])}, and that bank reads {theirs}. {remedy}"
            )


class Intake:
    """Makes each block that a caller gives into float32 or complex64 samples in element order.

    order: None tells by a block's width. Where that cannot tell, as the bank's map only reorders,
        it takes element order, and says so once.
    """

    def __init__(self, bank: Bank, order: ChannelOrder | None = None) -> None:
        require_bank(bank)
        if order is not None:
            check_choice("channel_order", order, ("device", "element"))
        self._bank, self._order, self._maps = bank, order, bank.channel_maps
        self._as_given = tuple(range(bank.channels))
        self._dtype = np.dtype(np.complex64 if bank.band.is_complex else np.float32)
        self._counts = {counts_type(part, bank.band.is_complex) for part in PARTS}
        self._width: int | None = None
        self._has_seen_integers = False
        if order == "device":
            self._maps = {max(self._maps): self._maps[max(self._maps)]}
        elif order == "element":
            self._maps = {bank.channels: self._as_given}
        else:
            self._maps[bank.channels] = self._as_given
        self._to_take = {
            width: None if columns == tuple(range(width)) else columns
            for width, columns in self._maps.items()
        }

    @property
    def columns(self) -> tuple[int, ...]:
        """For each element, its column in the latest block."""
        return self._maps.get(self._width or 0, self._as_given)

    def __call__(self, block: ArrayLike) -> Samples:
        return as_floats(self.keeping_counts(block))

    def keeping_counts(self, block: ArrayLike) -> Samples:
        """As a call does, but a source's integer counts stay as they are."""
        samples = np.asarray(block)
        if samples.ndim != 2 or samples.shape[1] != self._width:
            self.check_shape(samples)
        if columns := self._to_take[samples.shape[1]]:
            samples = samples.take(columns, axis=1)
        if samples.dtype == self._dtype or samples.dtype in self._counts:
            return samples
        self._check_kind(as_floats(samples) if is_counts(samples) else samples)
        with np.errstate(over="ignore", invalid="ignore"):
            return samples.astype(self._dtype, order="C")

    def check_swap(self, bank: Bank) -> None:
        """Refuse a bank under which the same input would have to be read in another order."""
        if self._order != "element":
            remedy = 'Give both one map, or feed element order and say channel_order="element".'
            check_same_map(self._bank, bank, [self._width] if self._width else self._maps, remedy)

    def check_shape(self, samples: Samples) -> None:
        """Refuse samples that are not (time, channel), and note their width."""
        if samples.ndim != 2 or samples.shape[1] not in self._maps:
            shapes = " or ".join(f"(time, {width})" for width in self._maps)
            is_transposed = samples.ndim == 2 and samples.shape[0] in self._maps
            raise RtbeamError(
                f"The bank has {self._bank.channels} channels, so samples must be {shapes}, "
                f"not {samples.shape}.{' Transpose them.' if is_transposed else ''}"
            )
        if not len(samples):
            return
        self._width, wired = samples.shape[1], self._bank.channel_maps[samples.shape[1]]
        if self._order is None and wired != self.columns:
            _warn(
                f"The bank's channel map, {listed(wired)}, is not applied: these samples are taken "
                'to be in element order. Say channel_order="device" if they are as the device '
                'sends them, as the command assumes, or else "element".'
            )

    def _check_kind(self, samples: Samples) -> None:
        kind, is_complex = samples.dtype.kind, self._bank.band.is_complex
        if kind not in "fciu":
            raise RtbeamError(f"Samples must be numbers, not {samples.dtype}.")
        if samples.size and is_complex != (kind == "c"):
            raise RtbeamError(
                "The bank is for complex baseband, but the samples are real. "
                "For real samples, design it without center_hz."
                if is_complex
                else "The bank is for real samples, but these are complex. "
                "For complex baseband, design it with center_hz."
            )
        if kind in "iu" and samples.itemsize < 8 and not self._has_seen_integers:
            self._has_seen_integers, full_scale = True, 1 << 8 * samples.itemsize - 1
            louder_db = 20 * np.log10(full_scale)
            step = f"Subtract {full_scale:,} and divide" if kind == "u" else "Divide them"
            _warn(
                f"These {samples.dtype} samples are read as they are, {louder_db:.0f} dB above "
                f"the same samples in a file. {step} by {full_scale:,} to match."
            )


def _warn(message: str) -> None:
    warnings.warn(message, RtbeamWarning, stacklevel=5)
