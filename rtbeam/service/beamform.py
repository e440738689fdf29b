"""From an array of samples to its beams, in one call."""

import inspect
import warnings
from collections.abc import Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.bank.intake import Intake
from rtbeam.bank.loading import BankLike, as_bank
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamWarning
from rtbeam.io.base import Block, Sink, StreamInfo
from rtbeam.io.files.datatype import as_stored
from rtbeam.io.options import SourceOptions
from rtbeam.model.calibration import as_calibration
from rtbeam.model.directions import LookLike
from rtbeam.model.suspects import watch_channels
from rtbeam.model.types import Samples
from rtbeam.options.fields import check_keywords
from rtbeam.service.beam_options import ANALYSIS, TALKERS, BeamOptions, directions
from rtbeam.service.pipeline import Pipeline, beams_info
from rtbeam.wording import counted

if TYPE_CHECKING:
    from rtbeam.service.analyst import Analyst

_OF_ANALYSIS = [
    name
    for name, each in BeamOptions.declared().items()
    if each.heading in (ANALYSIS, TALKERS) and name not in ("track", "tracks")
]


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
    taps, options: as for `Beamformer`; `calibration` may also be a path. There are also `run`'s
        options for adapting, following and separating, such as `speech=True, sources=2`.
    """
    of_engine = inspect.signature(Beamformer).parameters
    check_keywords(options, {*of_engine, *_OF_ANALYSIS})
    wanted = {name: options.pop(name) for name in _OF_ANALYSIS if name in options}
    asked = BeamOptions.from_keywords(looks=directions(looks), **wanted)
    samples, bank = np.asarray(samples), as_bank(bank)
    order = options.get("channel_order")
    if order is None and samples.shape[1:] == (max(bank.channel_maps),):
        order = "device"
    intake = Intake(bank, order)
    intake.check_shape(samples)
    calibration = as_calibration(options.get("calibration"))
    options |= {"bank": bank, "taps": taps, "calibration": calibration, "channel_order": "element"}
    if asked.adapt == "mask-mvdr":
        from rtbeam.service.analysis import with_long_filters

        options = with_long_filters(options, options.get("prefer"))
    with closing(Beamformer(looks=asked.columns, **options)) as beamformer:
        pipeline = Pipeline(
            beamformer, kept := _Kept(beams_info(beamformer)), _analyst(asked, beamformer)
        )
        watch = watch_channels(bank.array, "the samples", list(intake.columns), beamformer.masked)
        # In blocks, so that a recording that is mapped from disk is never all in memory.
        for start in range(0, len(samples), size := SourceOptions.block_samples):
            block = intake(as_stored(samples[start : start + size]))
            pipeline.form(Block(block, start), live=False)
            if watch.wanted:
                watch.see(block)
        watch.end()
        pipeline.flush()
        nothing = np.empty((0, beamformer.columns), beamformer.output.dtype)
    if count := beamformer.non_finite_samples:
        message = f"Read {counted(count, 'sample')} of NaN or infinity as zero."
        warnings.warn(message, RtbeamWarning, stacklevel=2)
    return np.concatenate([nothing, *kept.parts])


def _analyst(asked: BeamOptions, beamformer: Beamformer) -> "Analyst | None":
    if not asked.analyses:
        return None
    from rtbeam.service.analysis import make_analyst

    return make_analyst(asked, beamformer)


class _Kept(Sink):
    """Keeps the beams in memory."""

    def __init__(self, info: StreamInfo) -> None:
        super().__init__(info)
        self.parts: list[Samples] = []

    def write(self, block: Block) -> None:
        self.parts.append(block.samples)

    def close(self) -> None:
        """There is nothing to finish."""

    def abort(self) -> None:
        self.parts = []
