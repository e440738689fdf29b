"""How well one talker has been separated, judged against what the microphones heard of each."""

import numpy as np
import scipy.fft
from scipy.linalg import cho_factor, cho_solve

TAPS = 192
MOST_DELAY = 16


def decibels(wanted, unwanted):
    return float(10 * np.log10((np.sum(wanted**2) + 1e-30) / (np.sum(unwanted**2) + 1e-30)))


def si_sdr_db(output, reference):
    """Scale-invariant SDR (Le Roux and others, 2019), after the best small whole delay."""
    delayed = (np.roll(reference, delay) for delay in range(-MOST_DELAY, MOST_DELAY + 1))
    best = max(delayed, key=lambda each: abs(each @ output))
    wanted = best * (best @ output) / (best @ best)
    return decibels(wanted, output - wanted)


class Mixture:
    """Sources, each as the (time, channel) samples that the array would hear of it alone.

    An output is split by least squares into filterings of each source's channels, as in Vincent,
    Gribonval and Févotte, "Performance measurement in blind audio source separation", 2006.
    """

    def __init__(self, images):
        self.images = images
        self._size = scipy.fft.next_fast_len(len(images[0]) + TAPS, real=True)
        self._spectra = scipy.fft.rfft(np.hstack(images).T, self._size)
        self._lags = np.arange(TAPS) - TAPS // 2
        apart = self._lags - self._lags[:, None]
        gram = np.block([list(self._correlations(row)[:, apart]) for row in self._spectra])
        self._gram = cho_factor(gram + 1e-7 * gram.diagonal().mean() * np.eye(len(gram)))

    def gains_db(self, output, source):
        """Return the output's gains over channel 0, in SI-SDR and in SIR."""
        heard, wanted = sum(self.images)[:, 0], self.images[source][:, 0]
        sdr_db = si_sdr_db(output, wanted) - si_sdr_db(heard, wanted)
        return sdr_db, self.sir_db(output, source) - decibels(wanted, heard - wanted)

    def sir_db(self, output, source):
        sides = self._correlations(scipy.fft.rfft(output, self._size))[:, self._lags]
        filters = np.zeros((len(sides), self._size))
        filters[:, self._lags] = cho_solve(self._gram, sides.ravel()).reshape(sides.shape)
        filtered = scipy.fft.rfft(filters) * self._spectra
        parts = scipy.fft.irfft(filtered.reshape(len(self.images), -1, filtered.shape[1]).sum(1))
        return decibels(parts[source], parts.sum(axis=0) - parts[source])

    def _correlations(self, spectrum):
        """Return Σ y[n] x[n − lag] for each channel x, at every lag round the circle."""
        return scipy.fft.irfft(spectrum * self._spectra.conj(), self._size)
