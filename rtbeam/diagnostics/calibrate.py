"""Measure each channel's gain, phase and delay, from one signal whose arrival is known.

The covariance is divided by what the array model predicts. What is left is g gᴴ, for the channels'
errors g, plus noise. Its diagonal is left out of the fit, so the noise biases nothing:

    minimise Σ over c ≠ d of |R_cd − g_c g_d* a_c a_d*|²

That is solved by the iteration of Salvini and Wijnholds, "Fast gain calibration in radio astronomy
using alternating direction implicit methods", A&A 571, 2014. Each delay is found first, as the peak
of a cross-correlation: its whole samples over the recording if it is long, and the rest in frames.
"""

import warnings

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from rtbeam.bank.bank import Bank
from rtbeam.bank.intake import ChannelOrder, Intake
from rtbeam.errors import RtbeamError, RtbeamWarning
from rtbeam.limits import MAX_TAPS
from rtbeam.model.band import format_hz
from rtbeam.model.calibration import Calibration
from rtbeam.model.compass import Compass, typed_look
from rtbeam.model.dead import are_dead, are_faint
from rtbeam.model.directions import LookLike
from rtbeam.model.phasors import lead_phasors, phasors
from rtbeam.model.suspects import alternating_power
from rtbeam.model.types import Complexes, Reals
from rtbeam.spectral.covariance import CrossSpectralMatrix, check_length
from rtbeam.spectral.lags import aligned, find_lags
from rtbeam.spectral.matrices import outer
from rtbeam.spectral.stft import finite, frame_for, transit_samples
from rtbeam.spectral.tuning import analysis_band

# A frame must be many times the longest delay that it is to find.
_FRAME = 2048
# Coherence from fewer frames, or a phase slope from fewer bins, is mostly chance.
_FEWEST_FRAMES, _FEWEST_BINS = 24, 16
# Lags are tried this finely, so that Newton's method starts on the right peak.
_OVERSAMPLING = 8

# A signal narrower than this many bins, RMS, is a tone, which cannot tell delay from phase.
_TONE_BINS = 1.5

# In standard deviations of chance, how coherent with the rest a channel must be.
_HEARD = 6.0
# Below this share of the coherence explained, echoes or other sources bias the result.
_POOR_FIT = 0.8
# Phase errors of this size alone raise sidelobes to about −35 dB on ten elements.
_POOR_PHASE_DEG = 3.0


def measure_calibration(
    bank: Bank,
    samples: ArrayLike,
    look: LookLike | None = None,
    *,
    band_hz: tuple[float, float] | None = None,
    channel_order: ChannelOrder | None = None,
    center_hz: float | None = None,
    compass: bool = False,
    heading_deg: float | None = None,
) -> Calibration:
    """Return the channels' errors, against their average.

    look: the bearing of the one source in the (time, channel) samples. None means that one signal
        was injected into every channel alike.
    band_hz: (low, high) true frequencies to use, in place of the bank's band.
    channel_order: as for `Beamformer`.
    center_hz: where complex samples were tuned, if not to the bank's centre.
    compass, heading_deg: as for `Beamformer`.
    """
    recording, array = finite(Intake(bank, channel_order)(samples)), bank.array
    band = analysis_band(bank, center_hz, band_hz)
    check_length(recording, "a calibration")
    narrowest = _FEWEST_BINS * band.sample_rate_hz / (band.high_hz - band.low_hz)
    frame = frame_for(max(_FRAME, narrowest, 16 * transit_samples(array, band)))
    lags = find_lags(recording, band, transit_samples(array, band))
    check_length(recording := aligned(recording, lags), "a calibration, once aligned,")
    matrix = CrossSpectralMatrix.of(recording, band, frame, _FEWEST_FRAMES)
    reference_hz, is_tone = _centre_hz(matrix)
    steering = np.ones(matrix.power.shape, complex)
    if look is not None:
        true_hz = np.full(len(steering), reference_hz) if is_tone else matrix.frequencies_hz
        steering = array.response(true_hz, typed_look(look, Compass.chosen(compass, heading_deg)))

    faces_away = are_faint(np.sum(abs(steering) ** 2, axis=0))
    usable = ~are_dead(array, alternating_power(recording)) & ~faces_away
    while usable.sum() > 1 and steering.any() and matrix.power.any():
        fit = _Fit(matrix.only(usable), steering[:, usable], reference_hz, is_tone)
        if fit.sigmas.min() > _HEARD:
            fit.delay_by(lags[usable] / band.sample_rate_hz, reference_hz - band.carrier_hz)
            _warn_of_doubts(fit, usable, reference_hz if is_tone else None, band.sample_rate_hz)
            gain_db, phase_deg, delay_s = errors = np.zeros((3, array.channels))
            errors[:, usable] = fit.errors()
            return Calibration(
                gain_db, phase_deg, delay_s, reference_hz, (band.low_hz, band.high_hz)
            )
        if np.median(fit.sigmas) <= _HEARD:
            break
        usable[usable] = fit.sigmas > _HEARD
    raise RtbeamError(
        f"No signal that the channels share was found from {band}. "
        "Record one strong source, for longer, or give the band that it is in."
    )


def _centre_hz(matrix: CrossSpectralMatrix) -> tuple[float, bool]:
    """Return the middle of the power that the channels share, and whether that is one tone."""
    shared = np.mean(np.abs(matrix.coherence) ** 2, axis=(1, 2))
    shared = np.where(shared > 3 / matrix.snapshots, np.sqrt(shared), 0)
    weights = shared * matrix.power.sum(axis=1) + 1e-300
    centre_hz = float(np.average(matrix.frequencies_hz, weights=weights))
    near = np.abs(matrix.frequencies_hz - centre_hz) <= 2 * _TONE_BINS * matrix.bin_hz
    if is_tone := bool(weights[near].sum() > 0.98 * weights.sum()):
        centre_hz = float(np.average(matrix.frequencies_hz[near], weights=weights[near]))
    return centre_hz, is_tone


class _Fit:
    """The errors that best explain a cross-spectral matrix.

    gains, delay_s: for each channel. sigmas: how far above chance each one hears the signal.
    quality: the share of the channels' coherence that the fit explains.
    """

    def __init__(
        self, matrix: CrossSpectralMatrix, steering: Complexes, reference_hz: float, is_tone: bool
    ) -> None:
        self._offsets_hz = matrix.frequencies_hz - reference_hz
        channels, coherence = steering.shape[1], matrix.coherence
        shared = np.sum(np.abs(coherence) ** 2, axis=(1, 2)) / (channels**2 - channels)
        # Each bin counts by how much of it is signal; where none stands out, all count alike.
        weights = np.maximum(shared - 2 / matrix.snapshots, 0) + 0.02 / matrix.snapshots
        weights = np.sqrt(weights) if np.median(shared) > 2 / matrix.snapshots else weights
        self._turned = weights[:, None, None] * coherence * outer(np.exp(-1j * np.angle(steering)))

        self.delay_s: Reals = np.zeros(channels)
        if not is_tone and len(weights) > 2:
            self._find_delays()
        self._judge(weights, shared, matrix.snapshots)
        self.gains = self._gains(matrix, steering * self._ramps(), weights)

    def _judge(self, weights: Reals, shared: Reals, snapshots: float) -> None:
        """Find how coherent each channel is with the rest, once its phase and delay are undone."""
        agreement = np.sum(self._turned * outer(self._ramps().conj()), axis=0) / weights.sum()
        phases = _leading_vector(agreement)
        sizes = np.abs(phases) + 1e-150
        coherence = np.real(np.conj(phases) * (agreement @ phases)) / (
            sizes * (sizes.sum() - sizes)
        )
        self.sigmas = coherence * weights.sum() / np.linalg.norm(weights) * np.sqrt(snapshots)
        errors_rad = np.sqrt(1 - np.minimum(coherence, 1)) / np.maximum(self.sigmas, 1)
        self.phase_error_deg = float(np.degrees(np.median(errors_rad)))
        possible = np.average(np.sqrt(np.maximum(shared - 1 / snapshots, 0)), weights=weights)
        self.quality = float(coherence.mean() / (possible + 1e-300))

    def delay_by(self, delays_s: Reals, offset_hz: float) -> None:
        """Add delays that were taken out of the samples, where the reference is at `offset_hz`."""
        self.delay_s = self.delay_s + delays_s
        self.gains = self.gains * lead_phasors(offset_hz, -delays_s)

    def errors(self) -> Reals:
        """Return (3, channels) gains in dB, phases in degrees and delays, about their averages."""
        gain_db = 20 * np.log10(np.abs(self.gains))
        usual = np.angle(np.sum(self.gains / np.abs(self.gains)))
        phase_deg = np.angle(self.gains * np.exp(-1j * usual), deg=True)
        return np.array([gain_db - gain_db.mean(), phase_deg, self.delay_s - self.delay_s.mean()])

    def _ramps(self) -> Complexes:
        return lead_phasors(self._offsets_hz, -self.delay_s)

    def _find_delays(self) -> None:
        """First against the most coherent channel, and then against the beam of all the others."""
        anchor = int(np.argmax(np.sum(np.abs(self._turned) ** 2, axis=(0, 1))))
        self.delay_s = _peak_delays_s(self._turned[:, :, anchor], self._offsets_hz)
        self.delay_s[anchor] = 0
        for _ in range(2 if len(self.delay_s) > 2 else 0):
            ramps = self._ramps()
            beam = ramps * _leading_vector(np.sum(self._turned * outer(ramps.conj()), axis=0))
            heard = (self._turned @ beam[..., None])[..., 0]
            self.delay_s = _peak_delays_s(heard, self._offsets_hz)

    @staticmethod
    def _gains(matrix: CrossSpectralMatrix, model: Complexes, weights: Reals) -> Complexes:
        """Fit g gᴴ to the covariance over the model's, with every bin scaled to the same power."""
        strength = np.abs(model) ** 2
        total = matrix.power.sum(axis=1)
        scale = weights / (total + 1e-6 * total.max())
        measured = np.einsum("f,fcd->cd", scale, matrix.covariance * outer(model.conj()))
        signal = scale * total / (strength.sum(axis=1) + 1e-300)
        expected = np.einsum("f,fc,fd->cd", signal, strength, strength)
        return _leading_vector(measured / (expected + 1e-9 * expected.max()))


def _leading_vector(matrix: Complexes) -> Complexes:
    """Return g such that g gᴴ best fits a Hermitian matrix away from its diagonal."""
    values, vectors = np.linalg.eigh(matrix)
    vector = vectors[:, -1] * np.sqrt(abs(values[-1]))
    hollow = matrix * (1 - np.eye(len(matrix)))
    for _ in range(60 if len(matrix) > 2 else 0):
        power = np.abs(vector) ** 2
        vector = (vector + hollow @ vector / (power.sum() - power + 1e-300)) / 2
    return vector


def _peak_delays_s(spectra: Complexes, offsets_hz: Reals) -> Reals:
    """Return the delay that best explains the phase slope of each of (bins, channels) spectra."""
    size = scipy.fft.next_fast_len(_OVERSAMPLING * len(spectra))
    lags_s = scipy.fft.fftfreq(size, offsets_hz[1] - offsets_hz[0])
    # A comb of tones fits many delays equally well, and the shortest is the likeliest.
    favour = 1 - 0.2 * np.abs(lags_s) / np.abs(lags_s).max()
    delay_s = lags_s[np.argmax(np.abs(scipy.fft.ifft(spectra.T, size)) * favour, axis=1)]
    rates = 2 * np.pi * offsets_hz[:, None]
    sizes = np.abs(spectra) + 1e-300
    rates = rates - np.sum(sizes * rates, axis=0) / sizes.sum(axis=0)
    for _ in range(4):
        turned = spectra * phasors(rates * delay_s)
        turned *= np.exp(-1j * np.angle(turned.sum(axis=0)))
        bend = np.maximum(
            np.sum(rates**2 * turned.real, axis=0), 0.1 * np.sum(rates**2 * sizes, axis=0)
        )
        delay_s = delay_s - np.sum(rates * turned.imag, axis=0) / bend
    return np.asarray(delay_s)


def _warn_of_doubts(fit: _Fit, usable: np.ndarray, tone_hz: float | None, rate_hz: float) -> None:
    doubts = []
    if not usable.all():
        listed = ", ".join(map(str, np.flatnonzero(~usable)))
        doubts.append(
            f"These channels did not hear the signal, and are left uncorrected: {listed}."
        )
    if tone_hz is not None:
        doubts.append(
            f"The signal is one tone, at {format_hz(tone_hz)}, so delays cannot be told from "
            "phases, and are taken as 0. Calibrate with noise or a sweep to measure them."
        )
    if fit.quality < _POOR_FIT:
        doubts.append(
            f"Gain, phase and delay explain only {fit.quality:.0%} of what the channels share. "
            "Echoes or other sources may have spoiled the calibration."
        )
    if fit.phase_error_deg > _POOR_PHASE_DEG:
        doubts.append(
            f"The phases are uncertain by about {fit.phase_error_deg:.0f}°. "
            "Record for longer, or a stronger signal."
        )
    if (longest := np.abs(fit.errors()[2]).max() * rate_hz) > MAX_TAPS / 2:
        doubts.append(
            f"A channel is {longest:,.0f} samples from the average, and a calibration can undo "
            f"only {MAX_TAPS // 2:,}. Trim the channels to match, and calibrate again."
        )
    for doubt in doubts:
        warnings.warn(doubt, RtbeamWarning, stacklevel=3)
