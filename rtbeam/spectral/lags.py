"""Whole samples of delay between channels, as unsynchronised receivers have.

A frame sees only what its channels share within it, so such lags are taken out before the STFT.
They are found as the peaks of the cross-correlation over a whole recording: Knapp and Carter,
"The generalized correlation method for estimation of time delay", IEEE Trans. ASSP 24(4), 1976.
"""

import math

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from rtbeam.model.band import Band
from rtbeam.model.types import Complexes, Indices, Samples
from rtbeam.spectral.eigen import FALSE_ALARM

# Lags of up to half of this many samples are found.
_MOST_SAMPLES = 1 << 17
# Frames lose nothing by a lag this short.
_SHORT_LAG = 16
# A spectrum is whitened by its mean over this many bins.
_SMOOTHING = 256
# A channel that heard nothing is no reference, so up to this many are tried.
_REFERENCES = 3


def aligned(samples: Samples, lags: Indices) -> Samples:
    """Return the (time, channel) samples that all channels hold, each moved earlier by its lag."""
    if not np.ptp(lags):
        return samples
    count = max(len(samples) - np.ptp(lags), 0)
    firsts = lags - lags.min()
    return np.stack([samples[first : first + count, c] for c, first in enumerate(firsts)], axis=1)


def find_lags(samples: Samples, band: Band, transit: float) -> Indices:
    """Return each channel's lag against one of them; 0 unless that fits better than a short one.

    transit: the most samples that a wave takes to cross the array.
    """
    some, near = samples[:_MOST_SAMPLES], _SHORT_LAG + round(transit)
    size = scipy.fft.next_fast_len(len(some) * 3 // 2)
    frequencies_hz = band.carrier_hz + scipy.fft.fftfreq(size, 1 / band.sample_rate_hz)
    in_band = (band.low_hz <= frequencies_hz) & (frequencies_hz <= band.high_hz)
    spectra = scipy.fft.fft((some - some.mean(axis=0)).T, size) * in_band
    spectra /= np.abs(spectra).max(axis=1, keepdims=True) + np.float32(1e-30)
    levels = np.sqrt(np.abs(uniform_filter1d(np.abs(spectra) ** 2, _SMOOTHING, mode="wrap")))
    lags = np.arange(-(len(some) // 2), len(some) // 2)
    # Whitening keeps a spur from hiding the peak, but drowns a narrow signal, so both are tried.
    for weighted in (spectra / (levels + np.float32(1e-12)), spectra):
        for reference in weighted[:_REFERENCES]:
            found = np.array([_peak(each * reference.conj(), lags, near) for each in weighted])
            if found.any():
                return found
    return np.zeros(samples.shape[1], np.intp)


def _peak(cross_spectrum: Complexes, lags: Indices, near: int) -> int:
    powers = np.abs(scipy.fft.ifft(cross_spectrum)[lags]) ** 2
    # By chance the powers are exponential, with up to twice the scale that their median shows.
    by_chance = 2 * np.median(powers) / math.log(2) * math.log(len(lags) / FALSE_ALARM)
    stands_out = powers.max() > max(by_chance, 4 * powers[np.abs(lags) <= near].max())
    return int(lags[powers.argmax()]) if stands_out else 0
