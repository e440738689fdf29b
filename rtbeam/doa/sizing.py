"""Choose the frame, the bins and the grid of a search, from the array and the band alone."""

import math
from dataclasses import replace

from rtbeam.doa.grid import MeshTooFine, SearchGrid
from rtbeam.errors import RtbeamError
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.calibration import Calibration
from rtbeam.model.looks import LookGrid
from rtbeam.spectral.covariance import most_matrices
from rtbeam.spectral.stft import SHORTEST_FRAME, Stft, band_bins, frame_for, transit_samples

# Speech is sparsest in frames of about this length. At ultrasonic rates that would be too dear.
_SPEECH_FRAME_S = 0.032
_LONGEST_SPEECH_FRAME = 2048
# Radio scenes have a wide range of powers. A frame of so many transits smears little of any.
_RADIO_TRANSITS = 64
# Beyond this, narrower bins cost a radio more snapshots than they gain.
_LONGEST_RADIO_FRAME = 256

# Grating lobes move with frequency, and it takes this many bins to average them away.
_FEWEST_BINS = 24
# Enough for every bin of a speech frame at 16 kHz. More add time, and little else.
_MOST_BINS = 384
# A short input gets shorter frames, so that its covariance has at least this many.
_FEWEST_FRAMES = 8

# Across 2 MHz, this many bins part channels that are 12.5 kHz apart.
_CARRIER_BINS = 1024
# Unasked, a radio gets up to this many, while its frame × channels is within the second.
_MOST_RADIO_BINS, _RADIO_NUMBERS = 512, 2048
# Finer bins are worth having only with about this many frames behind them.
_FINE_FRAMES = 64

# Numbers in the table of steering vectors: 64 MiB, or 4 MiB to be quick, and never over 2 GiB.
_BUDGET, _QUICK_BUDGET, _MAX_TABLE_NUMBERS = 1 << 23, 1 << 19, 1 << 28
# A band that is over the budget has its top lowered by this at a time.
_LOWERING = 0.8
# To be quick, bins × channels is held to this, so that tracking takes a small share of a core.
_QUICK_FRAME_NUMBERS = 600


def choose_frame(array: ArrayModel, band: Band, length: int | None, quick: bool) -> int:
    """Return a frame that a wave crosses the array well within, and that resolves the band.

    length: the samples at hand, where they are few enough to call for a shorter frame.
    """
    transit = transit_samples(array, band)
    wanted = max(6 * transit, _FEWEST_BINS * band.sample_rate_hz / (band.high_hz - band.low_hz))
    if band.is_complex:
        wanted = max(wanted, min(_RADIO_TRANSITS * transit, _LONGEST_RADIO_FRAME))
    else:
        speech = min(_SPEECH_FRAME_S * band.sample_rate_hz, _LONGEST_SPEECH_FRAME)
        affordable = 2 * _quick_bins(array) * band.sample_rate_hz / (band.high_hz - band.low_hz)
        wanted = max(wanted, min(speech, affordable) if quick else speech)
    frame = frame_for(wanted)
    while length and length < frame * _FEWEST_FRAMES / 2:
        if frame / 2 < max(2 * transit, SHORTEST_FRAME):
            break
        frame //= 2
    return frame


def refine_frame(
    frame: int, array: ArrayModel, band: Band, length: int | None, carriers: bool
) -> int:
    """Lengthen a frame so that it parts the signals in the band, as far as the samples allow.

    carriers: they were asked for. Otherwise they are only kept from raising ghosts.
    """
    if carriers:
        bins = min(_CARRIER_BINS, most_matrices(array.channels) // 2)
        wanted = bins * band.sample_rate_hz / (band.high_hz - band.low_hz)
    else:
        wanted = min(_MOST_RADIO_BINS, _RADIO_NUMBERS / array.channels)
    if length:
        wanted = min(wanted, 2 * length / _FINE_FRAMES)
    return max(frame, frame_for(wanted))


def pool_size(grid: SearchGrid, bins: int, bin_hz: float) -> int:
    """Return how many of a signal's bins to take as one, where that smears little or it must be."""
    harmless = 1 / (_RADIO_TRANSITS * 2 * grid.array.longest_lead_s * bin_hz + 1e-30)
    needed = math.ceil(bins * _numbers_per_bin(grid) / _BUDGET)
    return max(int(min(bins / _FEWEST_BINS, harmless)), min(needed, bins), 1)


def size_search(
    array: ArrayModel,
    band: Band,
    looks: LookGrid,
    frame_samples: int,
    calibration: Calibration | None,
    quick: bool,
    flat: bool = False,
    carriers: bool = False,
) -> tuple[SearchGrid, Stft]:
    """Fit the table of steering vectors into a budget, which is smaller if `quick`.

    The grid grows with the square of the top frequency, so a band of several octaves first gives
    up some of its top. After that, only every second or third bin is kept, and so on.
    `carriers` are searched a few bins at a time, so for those the whole band is kept.
    """
    usual_bins = _MOST_RADIO_BINS if band.is_complex else _MOST_BINS
    budget, most_bins = (_QUICK_BUDGET, _quick_bins(array)) if quick else (_BUDGET, usual_bins)
    lowest_top_hz = max(band.high_hz / 3, min(3 * band.low_hz, band.high_hz))
    while True:
        is_last = carriers or _LOWERING * band.high_hz < lowest_top_hz
        try:
            grid = SearchGrid(array, looks, band.high_hz, flat)
        except MeshTooFine:
            # Rather than refuse, go on down while an octave is left.
            if is_last and (carriers or _LOWERING * band.high_hz < 2 * band.low_hz):
                raise
        else:
            per_bin, bins = _numbers_per_bin(grid), len(band_bins(band, frame_samples))
            if is_last or budget // per_bin >= min(bins, 2 * _FEWEST_BINS, most_bins // 2):
                break
        band = replace(band, high_hz=_LOWERING * band.high_hz)
    if per_bin > _MAX_TABLE_NUMBERS:
        raise RtbeamError(
            f"Searching {len(grid.points_deg):,} directions with {array.channels:,} channels "
            "would take too much memory. Narrow the looks, or lower the band."
        )
    fewest = min(_FEWEST_BINS // 2, _MAX_TABLE_NUMBERS // per_bin)
    most_bins = min(max(budget // per_bin, fewest), most_bins)
    if carriers:
        most_bins = most_matrices(array.channels)
    return grid, Stft(band, frame_samples, calibration, most_bins, blocks_dc=True, aligns=True)


def _numbers_per_bin(grid: SearchGrid) -> int:
    return grid.array.channels * max(len(grid.points_deg), grid.array.channels)


def _quick_bins(array: ArrayModel) -> int:
    return max(_QUICK_FRAME_NUMBERS // array.channels, _FEWEST_BINS)
