"""From an array of samples to its beams, in one call."""

import inspect
import warnings
from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.bank.loading import BankLike, as_bank
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamWarning
from rtbeam.io.files.datatype import as_stored
from rtbeam.io.options import SourceOptions
from rtbeam.model.calibration import as_calibration
from rtbeam.model.directions import LookLike
from rtbeam.model.suspects import watch_channels
from rtbeam.model.types import Samples
from rtbeam.options.fields import check_keywords
from rtbeam.service.description import directions
from rtbeam.wording import counted


def beamform(
    samples: ArrayLike,
    bank: BankLike,
    looks: Iterable[LookLike | None] | LookLike = (),
    taps: int | None = None,
    **options: Any,
) -> Samples:
    """Return the (time, beam) beams of (time, channel) samples, which last as long as they do.

    They are what the command gives for a file of these samples: integers are scaled to span −1 to
    1, and samples as wide as the bank's device go through its channel map.

    bank: a `Bank`, or the path of one or of a spec. The samples must be at its rate.
    looks: for each beam, an azimuth or (azimuth, elevation) in degrees; with `compass`, a bearing.
    taps, options: as for `Beamformer`; `calibration` may also be a path.
    """
    check_keywords(options, inspect.signature(Beamformer).parameters)
    samples, bank = np.asarray(samples), as_bank(bank)
    if options.get("channel_order") is None and samples.shape[1:] == (max(bank.channel_maps),):
        options["channel_order"] = "device"
    options["calibration"] = as_calibration(options.get("calibration"))
    with closing(Beamformer(bank, directions(looks), taps, **options)) as beamformer:
        beamformer.intake.check_shape(samples)
        # In blocks, so that a recording that is mapped from disk is never all in memory.
        size = SourceOptions.block_samples
        blocks = (samples[start : start + size] for start in range(0, len(samples), size))
        columns, parts = list(beamformer.intake.columns), []
        watch = watch_channels(bank.array, "the samples", columns, beamformer.masked)
        for block in map(as_stored, blocks):
            parts.append(beamformer.process(block))
            if watch.wanted:
                watch.see(block.take(columns, axis=1))
        watch.end()
        beams = np.concatenate([*parts, beamformer.flush()])
    if count := beamformer.non_finite_samples:
        message = f"Read {counted(count, 'sample')} of NaN or infinity as zero."
        warnings.warn(message, RtbeamWarning, stacklevel=2)
    return beams
