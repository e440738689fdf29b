"""Overlap-save for one framing on one thread: FFT, weighted sum over the channels, inverse FFT."""

from collections.abc import Iterator

import numpy as np

from rtbeam.engine import kernels
from rtbeam.engine.buffers import aligned, read_only
from rtbeam.engine.framing import Framing
from rtbeam.engine.history import History, count_bits
from rtbeam.engine.layout import layout_of
from rtbeam.engine.tiles import TILE_FRAMES
from rtbeam.engine.transform import fetches, twiddles
from rtbeam.engine.vectors import LANES
from rtbeam.engine.weights import weight_bytes
from rtbeam.model.types import Indices, Samples

_CACHED_WEIGHT_BYTES = 4 << 20  # A core's usual share of the last cache.
_SPECTRA_BYTES = 128 << 20  # Bounds a thread's subbands, however long the block.
_BATCH_SAMPLES = 2048  # Over so many, the interpreter's share of the time is small.
_STEP_BYTES = 2 << 20  # Weights that are read in a few tens of microseconds.
_ROW = 2, LANES
_NO_SAMPLES = np.empty((0, 1), np.float32)


def frames_per_batch(framing: Framing, beams: int) -> int:
    """Small batches stay in the core's cache; large ones read the weights less often."""
    beam_bytes = weight_bytes([framing])
    tiles = -(-_BATCH_SAMPLES // (TILE_FRAMES * framing.stride))
    if beams * beam_bytes > _CACHED_WEIGHT_BYTES:
        tiles = max(tiles, 4)
    return max(min(TILE_FRAMES * tiles, _SPECTRA_BYTES * framing.partitions // beam_bytes), 1)


class Workspace:
    """Forms frames, `batch` at a time.

    It keeps the subbands of the latest frames, for the partitions that meet them later. Any that
    it lacks it makes from the history, so it may be given any frames in any order.

    outputs: how many each frame gives.
    """

    def __init__(self, framing: Framing, history: History, batch: int) -> None:
        self.history, self.framing, self._rows = history, framing, framing.rows
        self.batch, self.outputs = batch, framing.stride // framing.output.factor
        self._earlier = framing.partitions - 1
        self._slices = min(-(-LANES * weight_bytes([framing]) // _STEP_BYTES), framing.rows)
        self._slots = self._earlier + batch
        self._oldest = self._whole = 0  # The frames from one up to the other are in their slots.
        points = max(framing.points, framing.out_points)
        # One row more, so that the slots do not lie a power of two apart.
        spectra = aligned((self._slots, framing.rows + 1, history.groups * LANES, *_ROW))
        self._buffers = {
            "scratch": aligned(history.scratch_shape),
            "twiddles": twiddles(points),
            "splits": framing.splits,
            "joins": framing.joins,
            "work": aligned((points, *_ROW)),
            "mixed": aligned((framing.rows, LANES, *_ROW)),
            "spectra": spectra,
            "slot_offsets": np.tile(np.arange(self._slots, dtype=np.int64) * spectra[0].nbytes, 2),
        }
        self._sums = aligned((batch + 1, framing.rows, LANES, *_ROW))
        self._batch_sums, self._spare_sums = (self._sums[at:].ctypes.data for at in (0, batch))
        self._layout = layout_of(
            history.layout,
            length=framing.length,
            stride=framing.stride,
            factor=framing.output.factor,
            points=framing.points,
            out_points=framing.out_points,
            is_real_out=not framing.output.is_complex,
            rows=framing.rows,
            partitions=framing.partitions,
            fetches=framing.output.factor * fetches(framing.points),
            row_bytes=spectra[0, 0].nbytes,
            slots=self._slots,
            **self._buffers,
        )

    def clear(self) -> None:
        self._oldest = self._whole = 0

    def render(
        self,
        voices: Indices,
        first: int,
        stop: int,
        out: Samples,
        block: Samples = _NO_SAMPLES,
        held: int | None = None,
        column: int = 0,
        skipped: int = 0,
    ) -> int:
        """Form frames into the columns of `out`, without their first `skipped` partitions.

        block, held: samples that the history has counted, to put in it on the way; and how many
            it has before them. Return how many of their values were not usable.
        """
        return kernels.convolve(
            self._layout,
            read_only(block, np.uint8),
            count_bits(block),
            self.history.held if held is None else held,
            self._keep(first, stop - skipped),
            voices,
            first,
            stop,
            skipped,
            self._batch_sums,
            out.view(np.float32),
            column,
        )

    def take(self, block: Samples, voices: Indices, first: int, stop: int, out: Samples) -> None:
        """Add a block to the history, and `render` frames from it."""
        history, held = self.history, self.history.held
        history.held += len(block)
        history.replaced += self.render(voices, first, stop, out, block, held)

    def render_slowly(
        self, voices: Indices, frame: int, out: Samples, skipped: int
    ) -> Iterator[None]:
        """`render` the frame after the last, in `steps`. Between them that one may be rendered."""
        layout, sums, out = self._layout, self._spare_sums, out.view(np.float32)
        for group in range(self.history.groups):
            kernels.analyse(layout, frame - skipped, group, group + 1, sums, 0)
            yield
        self._keep(frame - 1, frame + 1 - skipped)
        for column in range(0, len(voices), LANES):
            some = voices[column : column + LANES]
            for part in range(self._slices):
                rows = self._rows * part // self._slices, self._rows * (part + 1) // self._slices
                kernels.weigh(layout, some, frame, 1, skipped, sums, *rows)
                yield
            kernels.synthesise(layout, sums, 1, len(some), out, column)
            yield

    def steps(self, voices: int) -> int:
        """Return how many `render_slowly` takes."""
        return self.history.groups + -(-voices // LANES) * (self._slices + 1)

    def _keep(self, first: int, stop: int) -> int:
        """Give slots to what frame `first` needs, and on to `stop`. Return the first to analyse."""
        oldest = first - self._earlier
        if not self._oldest <= oldest <= self._whole:
            self._oldest = self._whole = oldest
        lacking = self._whole
        if lacking < stop:
            # A frame that is only part filled will have to be analysed again.
            self._whole = stop - (self.history.held < stop * self.framing.stride)
            if self._oldest < stop - self._slots:
                self._oldest = stop - self._slots
        return lacking
