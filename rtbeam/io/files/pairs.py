"""Radio programs save complex samples as sound files, with I on the left and Q on the right."""

import logging
from collections.abc import Sequence

import numpy as np

from rtbeam.io.files.recording import Recording
from rtbeam.io.options import SourceOptions
from rtbeam.model.counts import counts_type, is_counts
from rtbeam.model.types import Samples

log = logging.getLogger(__name__)


class Paired(Recording):
    """Each two channels of a real recording, as the I and Q of one."""

    def __init__(self, halves: Recording) -> None:
        super().__init__(halves.name, halves.channels // 2, True, halves.length)
        self.labels = halves.labels
        self._halves = halves

    def read(self, first: int, count: int) -> Samples:
        halves = np.ascontiguousarray(self._halves.read(first, count))
        return halves.view(counts_type(halves.dtype[0], True) if is_counts(halves) else "c8")

    def close(self) -> None:
        self._halves.close()


def pair_if_wanted(
    name: str, sounds: Sequence[Recording], options: SourceOptions
) -> Sequence[Recording]:
    """Pair the channels of sound files for a complex bank, or with no bank, for a given centre."""
    bank = options.assumed
    is_wanted = bank.is_complex if bank else options.center_hz is not None
    # With one channel for each element, it is the real recording that it seems to be.
    is_one_each = bank and sum(sound.channels for sound in sounds) == bank.channels
    if not is_wanted or is_one_each or any(sound.channels % 2 for sound in sounds):
        return sounds
    log.info("Reading each two channels of %s as I and Q.", name)
    return [Paired(sound) for sound in sounds]
