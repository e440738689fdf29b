"""The compiled loops of the sample path: samples to subbands, weighted sums, and back to beams.

A group is `LANES` channels or beams, which go through a transform together. Beams are written to
C-contiguous float32 views, in which a complex column is two floats wide. Strides are worked out
from shapes, since NumPy's own mean nothing on an axis of length 1.
"""

import numpy as np
from numba import carray

from rtbeam.engine import history, layout, tiles, transform, vectors
from rtbeam.engine.history import gather, pad
from rtbeam.engine.tiles import (
    LONE_FRAME_BEAMS,
    ROW_BYTES,
    TILE_BEAMS,
    TILE_FRAMES,
    copy_float,
    copy_vector,
    transpose,
    weighted_sums,
    zip_row,
)
from rtbeam.engine.transform import forward, inverse
from rtbeam.engine.vectors import LANES, VECTOR_BYTES, pointer_to
from rtbeam.jit import kernel_compiler
from rtbeam.model.types import Indices, Samples

_MIX_BYTES, _SQUARE_BYTES = layout.MIX.itemsize, LANES * ROW_BYTES

kernel = kernel_compiler(history, layout, tiles, transform, vectors)

_mix, _mix_in = tiles.mix(adds=False), tiles.mix(adds=True)
_sum_full = weighted_sums(TILE_BEAMS, TILE_FRAMES)
_sum_lone_frame = weighted_sums(LONE_FRAME_BEAMS, 1)
_sum_lone_beam = weighted_sums(1, TILE_FRAMES)
_sum_single = weighted_sums(1, 1)


@kernel
def convolve(
    layouts: Samples,
    block: Samples,
    bits: int,
    held: int,
    lacking: int,
    voices: Indices,
    first: int,
    stop: int,
    skipped: int,
    sums: int,
    out: Samples,
    column: int,
) -> int:
    """Form frames `first` to `stop`, and return how many of the block's values were not usable.

    block: (time, bytes) samples that follow those `held`, for the history to take.
    lacking: the first frame whose subbands are not yet in their slot.
    """
    at, taken, replaced = layouts[0], 0, 0
    groups, source, width = -(-at.channels // LANES), np.intp(block.ctypes.data), block.shape[1]
    batch, count = at.slots - at.partitions + 1, at.stride // at.factor
    for start in range(first, stop, batch):
        frames = min(batch, stop - start)
        # A frame is analysed while its samples are in the cache, and the next are fetched.
        while lacking < start + frames - skipped:
            end = (lacking + 1) * at.stride
            fresh = min(max(end - held, 0), len(block)) - taken
            replaced += gather(layouts, source + taken * width, fresh, bits, held + taken)
            taken += fresh
            pad(layouts, held + taken, end)
            step = min(at.stride, len(block) - taken) * width // (groups * at.fetches)
            analyse(layouts, lacking, np.intp(0), groups, source + taken * width, step)
            lacking += 1
        part = out[(start - first) * count :]
        for voice in range(0, len(voices), LANES):
            group = voices[voice : voice + LANES]
            weigh(layouts, group, start, frames, skipped, sums, np.intp(0), at.rows)
            synthesise(layouts, sums, frames, len(group), part, column + voice)
    return replaced + gather(
        layouts, source + taken * width, len(block) - taken, bits, held + taken
    )


@kernel
def analyse(
    layouts: Samples, frame: int, first_group: int, stop_group: int, ahead: int, step: int
) -> None:
    """Split a frame into subbands, and put them in its slot as (rows, channels) rows."""
    at = layouts[0]
    work, mixed, mixes, row_bytes = at.work, at.mixed, at.rows * LANES, at.row_bytes
    size = VECTOR_BYTES if at.is_real else ROW_BYTES
    # Real samples go two to a point: the next at the output's rate is the imaginary part.
    apart, mask = VECTOR_BYTES * (at.factor if at.is_real else 1), at.ring_samples * size - 1
    slot = at.spectra + _slot_offsets(layouts)[frame % at.slots]
    for group in range(first_group, stop_group):
        for phase in range(at.factor):
            start = ((frame + 1) * at.stride - at.length + phase) * size
            samples = at.ring + group * at.ring_bytes, mask, start, at.factor * ROW_BYTES, apart
            ahead = forward(samples, work, at.points, at.twiddles, ahead, step)
            table = at.splits + phase * mixes * _MIX_BYTES
            for index in range(mixes if at.splits else 0):
                if phase:
                    _mix_in(work, table + index * _MIX_BYTES, mixed + index * ROW_BYTES)
                else:
                    _mix(work, table + index * _MIX_BYTES, mixed + index * ROW_BYTES)
        source = mixed if at.splits else work
        for row in range(at.rows):
            target = slot + row * row_bytes + group * _SQUARE_BYTES
            transpose(source + row * _SQUARE_BYTES, target)


@kernel
def weigh(
    layouts: Samples,
    voices: Indices,
    first: int,
    frames: int,
    skipped: int,
    sums: int,
    first_row: int,
    stop_row: int,
) -> None:
    """Weigh and sum subbands for a group of voices, into (rows, frames, voices) `sums`.

    voices: the addresses of their weights. skipped: how many of the first partitions to leave out.
    """
    at, beams = layouts[0], len(voices)
    channels, partitions, row_bytes = at.channels, at.partitions, at.row_bytes
    slots = _slot_offsets(layouts)[(first - partitions + 1) % at.slots :]
    for row in range(first_row, stop_row):
        frame, spectra = 0, at.spectra + row * row_bytes
        while frame < frames:
            many_frames = frame + TILE_FRAMES <= frames
            width = TILE_BEAMS if many_frames else LONE_FRAME_BEAMS
            beam = 0
            while beam < beams:
                many_beams = beam + width <= beams
                tile = (
                    np.intp(voices.ctypes.data) + 8 * beam,
                    row * partitions * channels * ROW_BYTES,
                    spectra,
                    np.intp(slots.ctypes.data) + 8 * frame,
                    partitions - skipped,
                    channels,
                    sums + ((row * frames + frame) * beams + beam) * ROW_BYTES,
                    beams * ROW_BYTES,
                    # Each beam in turn fetches the next row of one frame.
                    spectra + row_bytes + slots[min(frame + beam, frames - 1)],
                )
                if many_frames and many_beams:
                    _sum_full(*tile)
                elif many_frames:
                    _sum_lone_beam(*tile)
                elif many_beams:
                    _sum_lone_frame(*tile)
                else:
                    _sum_single(*tile)
                beam += width if many_beams else 1
            frame += TILE_FRAMES if many_frames else 1


@kernel
def synthesise(
    layouts: Samples, sums: int, frames: int, beams: int, out: Samples, column: int
) -> None:
    """Turn what `weigh` summed into samples, in the columns of `out` from `column` on.

    Where there are too few beams to fill the lanes, those of later frames join them.
    """
    at = layouts[0]
    work, mixed, points, row_bytes = at.work, at.mixed, at.out_points, frames * beams * ROW_BYTES
    parts, step, count = 1 if at.is_real_out else 2, 4 * out.shape[1], at.stride // at.factor
    start, joins = np.intp(out.ctypes.data) + 4 * parts * column, at.joins
    # Wrap-around has spoilt all but the end of the frame.
    good = work + points * ROW_BYTES - count * parts * VECTOR_BYTES
    for first in range(0, frames * beams, LANES):
        target = mixed if joins else work
        for row in range(at.rows):
            source = sums + first * ROW_BYTES + row * row_bytes
            transpose(source, target + row * _SQUARE_BYTES)
        for point in range(points if joins else 0):
            _mix(mixed, joins + point * _MIX_BYTES, work + point * ROW_BYTES)
        target = start + first // beams * count * step
        inverse(work, points, at.twiddles, target, step)
        if beams == LANES:
            for time in range(count):
                if parts == 1:
                    copy_vector(good + time * VECTOR_BYTES, target + time * step)
                else:
                    zip_row(good + time * ROW_BYTES, target + time * step)
            continue
        for lane in range(min(LANES, frames * beams - first)):
            frame, beam = divmod(first + lane, beams)
            for part in range(parts):
                source = good + part * VECTOR_BYTES + 4 * lane
                target = start + frame * count * step + 4 * (parts * beam + part)
                for time in range(count):
                    copy_float(source + time * parts * VECTOR_BYTES, target + time * step)


@kernel
def cross_fade(heard: Samples, out: Samples, fades: Indices, ramp: Samples, step: int) -> None:
    """Copy the first columns of `heard` to `out`, and fade them to the rest, one after another.

    fades: for each of the rest, how far along the ramp it is at first, and its column. It fades
    from whatever that holds by then, so that a fade may begin within another.
    """
    width = out.shape[1]
    parts = (heard.shape[1] - width) // len(fades)
    for time in range(len(out)):
        for column in range(width):
            out[time, column] = heard[time, column]
        for fade in range(len(fades)):
            along = fades[fade, 0] + time * step
            for part in range(parts if along >= 0 else 0):
                column = fades[fade, 1] * parts + part
                old, new = out[time, column], heard[time, width + fade * parts + part]
                out[time, column] = old + ramp[along] * (new - old) if along < len(ramp) else new


@kernel
def _slot_offsets(layouts: Samples) -> Indices:
    """They are listed twice over, so that a run of frames never has to wrap round."""
    return carray(pointer_to(layouts[0].slot_offsets), 2 * layouts[0].slots, np.int64)
