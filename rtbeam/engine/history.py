"""The input samples that are held over from one block to the next."""

import numpy as np

from rtbeam.engine.frames import Framing, Input, read_only
from rtbeam.model.types import Samples


class History:
    """Lives in one lasting buffer: fresh ones would make the allocator fault pages in each time."""

    def __init__(self, framing: Framing, lead_in: int) -> None:
        self._framing = framing
        self._buffer = np.empty((2 * framing.span, framing.channels), dtype=framing.dtype)
        self.lead_in = lead_in
        self.clear()

    def clear(self) -> None:
        """Hold only the silence that comes before a stream."""
        self._buffer[: self.lead_in] = 0
        self.length = self.lead_in

    def joined(self, block: Samples, frames: int) -> Input:
        """Return what the frames read: this, then the block, then silence if they need more."""
        framing, held = self._framing, self.length
        needed = (frames - 1) * framing.stride + framing.span
        if needed <= held + len(block):
            last_straddling = max(held - 1, 0) // framing.stride * framing.stride
            head = self._buffer[: min(last_straddling + framing.span, needed)]
            head[held:] = block[: len(head) - held]
            return Input(read_only(head), read_only(block), held)
        whole = self._buffer[:needed]
        if len(whole) < needed:
            whole = np.empty((needed, framing.channels), dtype=framing.dtype)
            whole[:held] = self._buffer[:held]
        whole[held : held + len(block)] = block
        whole[held + len(block) :] = 0
        return Input(read_only(whole), read_only(whole), 0)

    def advance(self, block: Samples, used: int) -> None:
        """Add the block, and drop the first `used` samples."""
        kept, fresh = max(self.length - used, 0), block[max(used - self.length, 0) :]
        if used:
            self._buffer[:kept] = self._buffer[used : self.length]
        self.length = kept + len(fresh)
        self._buffer[kept : self.length] = fresh
