"""How often bearings are right, in seeded scenes. Nothing here is timed.

python -m tools.benchmark.bearings
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from rtbeam import ArrayModel, Bank, DirectionFinder
from rtbeam.bank.goals import Goals
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import direction_grid, wrap_deg
from rtbeam.model.types import Complexes, Reals, Samples
from tools.benchmark.rows import Row, at_most

SCENES = 100
ALL_ROUND_DEG = direction_grid(np.arange(0, 360, 5))

Spectrum = Callable[[Reals], Reals | float]
"""A source's amplitude at true frequencies, against the noise's."""


def plain_bank(array: ArrayModel, band: Band, looks_deg: Reals = ALL_ROUND_DEG) -> Bank:
    frequencies_hz = band.centers_hz(16)
    weights = array.response(frequencies_hz, looks_deg) / array.channels
    return Bank(array, band, frequencies_hz, looks_deg, weights, "delay-and-sum")


def kraken_bank() -> Bank:
    band = Band(2.4e6, 432.92e6, 434.92e6, 433.92e6)
    return plain_bank(ArrayModel(layouts.uca(5, 0.2), 299_792_458), band)


def render(
    array: ArrayModel,
    band: Band,
    rng: np.random.Generator,
    count: int,
    sources: list[tuple[float, Spectrum]],
    gains: Complexes | float = 1.0,
) -> Samples:
    """Return Gaussian sources, each an azimuth and a spectrum, through `gains`, in white noise."""
    cycles = np.fft.fftfreq(count) if band.is_complex else np.fft.rfftfreq(count)
    frequencies_hz = band.carrier_hz + cycles * band.sample_rate_hz

    def noise(columns: int) -> Complexes:
        return rng.normal(0, 0.5**0.5, (len(cycles), 2 * columns)).view(complex)

    spectra = noise(array.channels)
    for azimuth_deg, spectrum in sources:
        sent = noise(1) * np.reshape(spectrum(frequencies_hz), (-1, 1))
        spectra += gains * sent * array.response(frequencies_hz, (azimuth_deg, 0))
    inverse = np.fft.ifft if band.is_complex else np.fft.irfft
    samples = inverse(spectra, count, axis=0, norm="ortho")
    return samples.astype(np.complex64 if band.is_complex else np.float32)


def flat(level_db: float, middle_hz: float = 0.0, width_hz: float = np.inf) -> Spectrum:
    return lambda hz: 10 ** (level_db / 20) * (np.abs(hz - middle_hz) <= width_hz / 2)


def stations(
    bank: Bank, rng: np.random.Generator, number: int, level_db: float, count: int
) -> tuple[Samples, Reals, Reals]:
    """Return samples of carriers 10 kHz wide on a 25 kHz raster, their azimuths and frequencies."""
    raster_hz = np.arange(bank.band.low_hz + 25e3, bank.band.high_hz, 25e3)
    middles_hz = np.sort(rng.choice(raster_hz, number, replace=False))
    azimuths_deg = rng.uniform(0, 360, number)
    pairs = zip(azimuths_deg, middles_hz, strict=True)
    sources = [(azimuth_deg, flat(level_db, hz, 10e3)) for azimuth_deg, hz in pairs]
    return render(bank.array, bank.band, rng, count, sources), azimuths_deg, middles_hz


def scenes() -> Iterator[np.random.Generator]:
    return map(np.random.default_rng, range(SCENES))


def of_scenes(what: str, passed: int, least: int, detail: str = "") -> Row:
    return Row(what, f"{passed} of {SCENES}{detail}", f"≥ {least}", passed >= least)


def carriers(level_db: float, against: str) -> Iterator[Row]:
    bank, right, clean = kraken_bank(), 0, 0
    asked, unasked = DirectionFinder(bank, carriers=True), DirectionFinder(bank)
    for rng in scenes():
        samples, azimuths_deg, middles_hz = stations(bank, rng, 10, level_db, 1 << 15)
        found = sorted((s.frequency_hz, s.azimuth_deg) for s in asked.find(samples).sources)
        if len(found) == len(middles_hz):
            found_hz, found_deg = np.array(found).T
            is_near = np.abs(wrap_deg(found_deg - azimuths_deg)) < 2
            right += bool((is_near & (np.abs(found_hz - middles_hz) < 10e3)).all())
        found_deg = [source.azimuth_deg for source in unasked.find(samples).sources]
        clean += bool(
            (np.abs(wrap_deg(np.subtract.outer(found_deg, azimuths_deg))).min(1) < 3).all()
        )
    what = f"Ten carriers on five antennas, 6 dB over the noise {against}"
    yield of_scenes(f"{what}: all within 2° and 10 kHz, and no ghost", right, 95)
    yield of_scenes(f"{what}: unasked, none over 3° from a carrier", clean, 95)


def ruled_lines() -> Row:
    band, worst_deg = Band(16_000, 300, 7900), 0.0
    for rng in scenes():
        elements, azimuth_deg = rng.integers(8, 17), rng.uniform(-45, 45)
        true_m = layouts.ula(elements, 0.25 / (elements - 1))
        samples = render(ArrayModel(true_m, 343), band, rng, 8000, [(azimuth_deg, flat(15))])
        stated = ArrayModel(true_m + rng.normal(0, 2e-3, true_m.shape), 343)
        found = DirectionFinder(plain_bank(stated, band)).find(samples).sources
        errors_deg = [abs(wrap_deg(source.azimuth_deg - azimuth_deg)) for source in found]
        worst_deg = max(worst_deg, *errors_deg or [180.0])
    return at_most("Lines whose positions are off by 2 mm: worst error", worst_deg, 3, "°")


def uncertainties(name: str, bank: Bank, sources: int) -> Row:
    finder = DirectionFinder(replace(bank, goals=Goals(gain_error_db=0.5, phase_error_deg=3)))
    covered, ratios = 0, []
    for rng in scenes():
        azimuths_deg = rng.uniform(-70, 20) + 50 * np.arange(sources)
        gain_db, phase_deg = rng.normal(0, [[0.5], [3]], (2, bank.channels))
        gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
        waves = [(each, flat(rng.uniform(-5, 20))) for each in azimuths_deg]
        found = finder.find(render(bank.array, bank.band, rng, 8192, waves, gains)).sources
        ratios.append(np.inf)
        for source in found[:1]:
            error_deg = np.abs(wrap_deg(source.azimuth_deg - azimuths_deg)).min()
            ratios[-1] = error_deg / source.uncertainty_deg
        covered += ratios[-1] < 2
    what = f"{name}, errors of 0.5 dB and 3°: the truth within twice the uncertainty"
    return of_scenes(what, covered, 90, f" (median {np.median(ratios):.2f}×; 0.67× is exact)")


def seismic() -> Iterator[Row]:
    band, errors = Band(20, 0.5, 2), []
    for rng in scenes():
        places_m, azimuth_deg = rng.uniform(-1e4, 1e4, (9, 3)) * [1, 1, 0], rng.uniform(0, 360)
        true = ArrayModel(places_m + rng.normal(0, 20, (9, 3)), 15_000)
        samples = render(true, band, rng, 1200, [(azimuth_deg, flat(5))])
        bank = plain_bank(ArrayModel(places_m, 343), band)
        found = DirectionFinder(bank, speeds_m_s=(3000, 30_000)).find(samples).sources
        errors += [
            (wrap_deg(each.azimuth_deg - azimuth_deg), (each.speed_m_s or 0) / 150 - 100)
            for each in found
        ] or [(180.0, 100.0)]
    worst_deg, worst_percent = np.abs(errors).max(axis=0)
    what = "Nine stations over 20 km, 60 s of a wave at 15 km/s: worst"
    yield at_most(f"{what} azimuth", worst_deg, 3, "°")
    yield at_most(f"{what} speed", worst_percent, 10, "%")


def rows() -> Iterator[Row]:
    speech, in_front_deg = Band(16_000, 300, 4000), direction_grid(np.arange(-90, 91, 5))
    with warnings.catch_warnings(action="ignore"):
        measured = [
            *carriers(6, "in their channels"),
            *carriers(6 + 10 * np.log10(2.4e6 / 10e3), "in all"),
            ruled_lines(),
            uncertainties("One source on five antennas", kraken_bank(), 1),
            uncertainties("Two sources on five antennas", kraken_bank(), 2),
            uncertainties(
                "Two sources on a line of eight microphones",
                plain_bank(ArrayModel(layouts.ula(8, 0.04), 343), speech, in_front_deg),
                2,
            ),
            *seismic(),
        ]
    yield from measured


if __name__ == "__main__":
    print(*rows(), sep="\n")
