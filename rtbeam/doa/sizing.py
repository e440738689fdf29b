"""Choose the frame, the bins and the grid of a search, from the array and the band alone."""

from dataclasses import replace

from rtbeam.doa.grid import SearchGrid
from rtbeam.errors import RtbeamError
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.calibration import Calibration
from rtbeam.model.looks import LookGrid
from rtbeam.spectral.stft import SHORTEST_FRAME, Stft, band_bins, frame_for, transit_samples

# Speech is sparsest in frames of about this length. At ultrasonic rates that would be too dear.
_SPEECH_FRAME_S = 0.032
_LONGEST_SPEECH_FRAME = 2048
# Beyond this, narrower bins cost a radio more snapshots than they gain.
_LONGEST_RADIO_FRAME = 256

# Grating lobes move with frequency, and it takes this many bins to average them away.
_FEWEST_BINS = 24
# Enough for every bin of a speech frame at 16 kHz. More add time, and little else.
_MOST_BINS = 384
# A short input gets shorter frames, so that its covariance has at least this many.
_FEWEST_FRAMES = 8

# Numbers in the table of steering vectors: 64 MiB, or 4 MiB to be quick, and never over 2 GiB.
_BUDGET, _QUICK_BUDGET, _MAX_TABLE_NUMBERS = 1 << 23, 1 << 19, 1 << 28
# To be quick, bins × channels is held to this, so that tracking takes a small share of a core.
_QUICK_FRAME_NUMBERS = 600


def choose_frame(
    array: ArrayModel, band: Band, calibration: Calibration | None, length: int | None, quick: bool
) -> int:
    """Return a frame that a wave crosses the array well within, and that resolves the band.

    length: the samples at hand, where they are few enough to call for a shorter frame.
    """
    transit = transit_samples(array, band, calibration)
    wanted = max(6 * transit, _FEWEST_BINS * band.sample_rate_hz / (band.high_hz - band.low_hz))
    if band.is_complex:
        # Radio scenes have a wide range of powers, and narrow bins smear the strong ones less.
        wanted = max(wanted, min(64 * transit, _LONGEST_RADIO_FRAME))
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


def size_search(
    array: ArrayModel,
    band: Band,
    looks: LookGrid,
    frame_samples: int,
    calibration: Calibration | None,
    quick: bool,
    flat: bool = False,
) -> tuple[SearchGrid, Stft]:
    """Fit the table of steering vectors into a budget, which is smaller if `quick`.

    The grid grows with the square of the top frequency, so a band of several octaves first gives
    up some of its top. After that, only every second or third bin is kept, and so on.
    """
    budget, most_bins = (_QUICK_BUDGET, _quick_bins(array)) if quick else (_BUDGET, _MOST_BINS)
    lowest_top_hz = max(band.high_hz / 3, min(3 * band.low_hz, band.high_hz))
    while True:
        grid = SearchGrid(array, looks, band.high_hz, flat)
        per_bin = array.channels * max(len(grid.points_deg), array.channels)
        bins = len(band_bins(band, frame_samples))
        if (
            budget // per_bin >= min(bins, 2 * _FEWEST_BINS, most_bins // 2)
            or 0.8 * band.high_hz < lowest_top_hz
        ):
            break
        band = replace(band, high_hz=0.8 * band.high_hz)
    if per_bin > _MAX_TABLE_NUMBERS:
        raise RtbeamError(
            f"Searching {len(grid.points_deg):,} directions with {array.channels:,} channels "
            "would take too much memory. Narrow the looks, or lower the band."
        )
    fewest = min(_FEWEST_BINS // 2, _MAX_TABLE_NUMBERS // per_bin)
    most_bins = min(max(budget // per_bin, fewest), most_bins)
    return grid, Stft(band, frame_samples, calibration, most_bins, blocks_dc=True)


def _quick_bins(array: ArrayModel) -> int:
    return max(_QUICK_FRAME_NUMBERS // array.channels, _FEWEST_BINS)
