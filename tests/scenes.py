"""Arrays and recordings for the analysis tests, made without the simulator where that is simple."""

import numpy as np
from scipy.signal import fftconvolve

from rtbeam.model import layouts
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.directions import unit_vectors, wrap_deg
from tests.support import plain_bank

AUDIO = Band(16_000, 300, 4000)
RADIO = Band(250e6, 1.2e9, 1.4e9, center_hz=1.3e9)
UHF = Band(2.4e6, 432.92e6, 434.92e6, center_hz=433.92e6)
ALL_ROUND, IN_FRONT = np.arange(0, 360, 5), np.arange(-90, 91, 5)

_SCATTER = np.random.default_rng(1).uniform(-0.1, 0.1, (8, 3))
_AUDIO_ARRAYS = {
    "square": (layouts.uca(4, 0.0323), ALL_ROUND),
    "ring": (layouts.uca(8, 0.1), ALL_ROUND),
    "line": (layouts.ula(8, 0.04), IN_FRONT),
    "panel": (layouts.ura(3, 4, 0.042, 0.042), IN_FRONT),
    "scatter": (_SCATTER - _SCATTER.mean(axis=0), ALL_ROUND),
}
SHAPES = list(_AUDIO_ARRAYS)


def audio_bank(shape, band=AUDIO, elevations_deg=0):
    positions_m, azimuths_deg = _AUDIO_ARRAYS[shape]
    return plain_bank(ArrayModel(positions_m, 343), band, azimuths_deg, elevations_deg)


def radio_bank():
    """The 16-element line, half a wavelength apart at 1.3 GHz."""
    array = ArrayModel(layouts.ula(16, 0.1153048), 299_792_458)
    return plain_bank(array, RADIO, np.arange(-40, 41, 2), subbands=20)


def kraken_bank(**extras):
    """Five antennas on a circle 0.58 wavelengths across."""
    return plain_bank(ArrayModel(layouts.uca(5, 0.2), 299_792_458), UHF, ALL_ROUND, **extras)


def frequencies_hz(band, count):
    bins = np.fft.fftfreq(count) if band.is_complex else np.fft.rfftfreq(count)
    return band.carrier_hz + bins * band.sample_rate_hz


def filtered(band, samples, response):
    """Multiply (time, ...) samples by `response(frequencies_hz)`, round the circle."""
    gains = response(frequencies_hz(band, len(samples)))
    if band.is_complex:
        return np.fft.ifft(np.fft.fft(samples, axis=0) * gains, axis=0)
    return np.fft.irfft(np.fft.rfft(samples, axis=0) * gains, len(samples), axis=0)


def white(band, shape, seed):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2) if band.is_complex else real


def arrival(bank, look, signal):
    """What the array hears of a (time,) signal from a direction, within the band."""
    band, direction = bank.band, np.append(look, 0)[:2]

    def response(hz):
        inside = (band.low_hz <= hz) & (hz <= band.high_hz)
        return bank.array.response(hz, direction) * inside[:, None]

    return filtered(band, signal[:, None], response)


def steady(bank, sources, count=16_000, seed=0, noise=1.0):
    """Gaussian sources, as (look, dB over the noise in each bin), in white noise."""
    samples = noise * white(bank.band, (count, bank.channels), (seed, 0))
    for number, (look, level_db) in enumerate(sources, start=1):
        signal = 10 ** (level_db / 20) * white(bank.band, (count,), (seed, number))
        samples = samples + arrival(bank, look, signal)
    return samples


def station(bank, look, offset_hz, width_hz, level_db, count=32_768, seed=0):
    """Noise in one narrow channel, so many dB over unit white noise within that channel."""
    band = bank.band

    def channel(hz):
        return np.abs(hz - band.carrier_hz - offset_hz) <= width_hz / 2

    signal = filtered(band, white(band, (count,), (seed, round(abs(offset_hz)), 7)), channel)
    return arrival(bank, look, 10 ** (level_db / 20) * signal)


def with_errors(bank, samples, seed):
    """Pass samples through channels with such errors as the bank states."""
    goals, (gains, phases) = bank.goals, np.random.default_rng(seed).normal(size=(2, bank.channels))
    errors = 10 ** (gains * goals.gain_error_db / 20)
    errors = errors * np.exp(1j * np.radians(phases * goals.phase_error_deg))
    return filtered(bank.band, samples, lambda _: errors)


def diffuse(bank, count=16_000, seed=0):
    """Noise from all round, whose coherence is sin(kd) / kd."""
    gaps_m = np.linalg.norm(bank.positions_m[:, None] - bank.positions_m, axis=-1)
    hz = frequencies_hz(bank.band, count)
    coherence = np.sinc(np.multiply.outer(2 * hz / bank.array.speed_m_s, gaps_m))
    mixing = np.linalg.cholesky(coherence + 1e-9 * np.eye(bank.channels))
    spectra = np.fft.rfft(white(bank.band, (count, bank.channels), seed), axis=0)
    return np.fft.irfft((mixing @ spectra[..., None])[..., 0], count, axis=0)


def talker(seed, count=48_000, rate_hz=16_000):
    """Like speech in what matters here: syllables of gliding harmonics, with pauses. Unit power."""
    rng, sound, start = np.random.default_rng(seed), np.zeros(count + rate_hz), 0
    while start < count:
        length = int(rng.uniform(0.1, 0.25) * rate_hz)
        pitch_hz = rng.uniform(110, 240) * np.linspace(1, rng.uniform(0.9, 1.1), length)
        harmonics = np.arange(1, int(4500 / pitch_hz[0]))
        levels = 10 ** (rng.normal(0, 8, len(harmonics)) / 20) / np.sqrt(harmonics)
        turns = np.outer(np.cumsum(pitch_hz) / rate_hz, harmonics) + rng.random(len(harmonics))
        envelope = np.hanning(length) ** 0.5
        sound[start : start + length] = envelope * (np.sin(2 * np.pi * turns) @ levels)
        start += length + int(rng.uniform(0.03, 0.25) * rate_hz)
    return sound[:count] / sound[:count].std()


def in_room(bank, look, signal, reflection=0.75, order=5):
    """A source 1.5 m away in a box with reflecting walls, by the method of images."""
    size_m, centre_m = np.array([6.3, 5.1, 3.0]), np.array([2.9, 2.4, 1.1])
    source_m = centre_m + 1.5 * unit_vectors(look)
    cells = np.stack(np.meshgrid(*[np.arange(-order, order + 1)] * 3), -1).reshape(-1, 3)
    images_m = cells * size_m + np.where(cells % 2, size_m - source_m, source_m)
    ranges_m = np.linalg.norm(images_m[:, None] - centre_m - bank.positions_m, axis=-1)
    gains = 1.5 * reflection ** np.abs(cells).sum(axis=1)[:, None] / ranges_m
    delays = ranges_m / bank.array.speed_m_s * bank.band.sample_rate_hz
    taps = delays.astype(int)[..., None] + np.arange(-15, 17)
    offsets = taps - delays[..., None]
    pulses = gains[..., None] * np.sinc(offsets) * np.cos(np.pi * offsets / 32) ** 2
    responses = np.zeros((taps.max() + 1, bank.channels))
    np.add.at(responses, (taps, np.arange(bank.channels)[:, None]), pulses)
    return fftconvolve(signal[:, None], responses, axes=0)[: len(signal)]


def geometry(folder, speed_m_s):
    positions_m = np.loadtxt(folder / "geometry.csv", delimiter=",", skiprows=1)
    return ArrayModel(positions_m - positions_m.mean(axis=0), speed_m_s)


def lofar(data, count=20_000):
    """A LOFAR station's bank, and samples drawn from the covariance that it measured."""
    folder, center_hz = data / "lofar-rs509", 68_359_375
    band = Band(195_312.5, center_hz - 90e3, center_hz + 90e3, center_hz)
    bank = plain_bank(geometry(folder, 299_792_458), band, ALL_ROUND[::2], range(0, 91, 10), 1)
    values, vectors = np.linalg.eigh(np.load(folder / "covariance.npy"))
    return bank, white(band, (count, 48), 0) @ (vectors * np.sqrt(values.clip(0))).T


def azimuth_errors_deg(sources, azimuths_deg):
    """For each true azimuth, how far off the nearest source is. Their numbers must agree."""
    assert len(sources) == len(azimuths_deg), sources
    found_deg = [source.azimuth_deg for source in sources]
    return np.abs(wrap_deg(np.subtract.outer(azimuths_deg, found_deg))).min(axis=1)
