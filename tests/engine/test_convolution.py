"""The tuned sample path against direct convolution."""

import os
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbeam import Beamformer, RtbeamError
from rtbeam.engine import kernels, transform
from rtbeam.engine.convolver import Convolver, Fade
from rtbeam.engine.downconversion import Downconversion
from rtbeam.engine.fft import PLANNERS
from rtbeam.engine.framing import framings_for
from rtbeam.engine.vectors import LANES
from rtbeam.engine.weights import WeightMaker
from rtbeam.model.band import Band
from rtbeam.model.counts import PARTS, counts_type
from tests.support import error_db, noise_for, stream_through

# Float32 arithmetic rounds at about -135 dB.
EXACT_DB = -120


def convolve_directly(samples, filters, delay):
    columns = [
        sum(np.convolve(x.astype(complex), h) for x, h in zip(samples.T, taps.T, strict=True))
        for taps in filters
    ]
    return np.stack(columns, axis=1)[delay : delay + len(samples)]


class Case:
    """Random filters and fades for a convolver, and what it should make of them."""

    def __init__(self, seed, channels, beams, taps, is_complex, fades, count):
        self.rng, self.is_complex, self.delay = np.random.default_rng(seed), is_complex, taps // 2
        self.filters = self.draw(beams + fades, taps, channels)
        self.start, self.fade_samples = self.rng.integers([0, 64], [1 << 40, 1500]).tolist()
        starts = np.sort(self.rng.integers(0, count, fades)) + self.start
        # One column more than there are at first, so that some fades add a beam.
        self.fades = list(zip(starts.tolist(), self.rng.integers(0, beams + 1, fades), strict=True))
        self.beams, self.columns = beams, beams + 1

    def draw(self, *shape):
        return self.rng.normal(size=(*shape, 2)) @ ([1, 1j] if self.is_complex else [1, 0])

    def run(self, samples, output, sizes, eager, threads=1, fft="fftw"):
        """Each fade is told only when its block comes, as a live one would be."""
        _, taps, channels = self.filters.shape
        framings = framings_for(channels, self.is_complex, taps, output, eager)
        weigh = WeightMaker(framings, PLANNERS[fft])
        weights = [weigh(each) for each in self.filters]
        options = {"delay": self.delay, "fade_samples": self.fade_samples, "threads": threads}
        convolver = Convolver(
            framings, weights[: self.beams], weigh.silence, eager=eager, **options
        )
        convolver.restart(self.start)
        coming = [Fade(*fade, w) for fade, w in zip(self.fades, weights[self.beams :], strict=True)]
        position, parts = self.start, []
        cuts = np.cumsum(np.resize(sizes, len(samples)))
        for block in np.split(samples.astype(framings[0].dtype), cuts[cuts < len(samples)]):
            position += (ready := convolver.ready(len(block)))
            convolver.schedule([fade for fade in coming if fade.start < position], self.columns)
            coming = [fade for fade in coming if fade.start >= position]
            parts.append(convolver.process(block, ready))
        convolver.schedule(coming, self.columns)
        return np.concatenate([*parts, convolver.flush()])

    def faded(self, beams):
        """Cross-fade (time, filter) beams at the input's rate into the output's columns."""
        out = np.zeros((len(beams), self.columns), complex)
        out[:, : self.beams] = beams[:, : self.beams]
        for (start, column), new in zip(self.fades, beams.T[self.beams :], strict=True):
            phase = (np.arange(len(beams)) + self.start - start + 0.5) / self.fade_samples
            out[:, column] += np.sin(np.pi / 2 * phase.clip(0, 1)) ** 2 * (new - out[:, column])
        return out


def full_rate(is_complex):
    return Downconversion(1, 1.0, 0.0 if is_complex else None)


# Sizes that recur, that straddle frames, and that change the head from block to block.
BLOCKS = st.lists(st.sampled_from([1, 7, 48, 64, 100, 256, 1000, 5000]), min_size=1, max_size=4)


@given(
    seed=st.integers(0, 1000),
    channels=st.integers(1, 19),
    beams=st.integers(1, 19),
    taps=st.integers(1, 140),
    is_complex=st.booleans(),
    eager=st.booleans(),
    threads=st.integers(1, 3),
    fft=st.sampled_from(sorted(PLANNERS)),
    fades=st.integers(0, 6),
    count=st.integers(1, 9000),
    sizes=BLOCKS,
)
def test_any_shape_and_blocking_is_direct_convolution(
    seed, channels, beams, taps, is_complex, eager, threads, fft, fades, count, sizes
):
    count = min(count, 300 * max(sizes))
    case = Case(seed, channels, beams, taps, is_complex, fades, count)
    samples = case.draw(count, channels)
    actual = case.run(samples, full_rate(is_complex), sizes, eager, threads, fft)
    expected = case.faded(convolve_directly(samples, case.filters, case.delay))
    assert error_db(actual, expected) < EXACT_DB


@pytest.mark.parametrize("taps", [257, 258, 513, 514, 1100, 2049, 2050, 4097, 8193])
@settings(max_examples=8)
@given(
    seed=st.integers(0, 1000),
    is_complex=st.booleans(),
    threads=st.integers(1, 2),
    fades=st.integers(0, 12),
    sizes=BLOCKS,
)
def test_growing_partitions_are_direct_convolution(taps, seed, is_complex, threads, fades, sizes):
    channels, beams = np.random.default_rng(seed).choice([(1, 9), (9, 1), (2, 2)])
    count = min(3 * taps + 2000, 1000 * max(sizes))
    case = Case(seed, channels, beams, taps, is_complex, fades, count)
    samples = case.draw(count, channels)
    actual = case.run(samples, full_rate(is_complex), sizes, True, threads)
    beams = [scipy.signal.fftconvolve(samples, each, axes=0).sum(axis=1) for each in case.filters]
    expected = case.faded(np.transpose(beams)[case.delay :][:count])
    assert error_db(actual, expected) < EXACT_DB


@given(
    seed=st.integers(0, 1000),
    taps=st.integers(1, 3000),
    factor=st.sampled_from([1, 2, 3, 5, 8, 12, 49]),
    kind=st.sampled_from(["real", "analytic", "complex"]),
    eager=st.booleans(),
    fades=st.integers(0, 6),
    sizes=BLOCKS.filter(lambda sizes: max(sizes) > 7),
)
def test_a_lower_rate_is_the_ideal_band_of_direct_convolution(
    ring_bank, seed, taps, factor, kind, eager, fades, sizes
):
    """Tones fill the flat band, and others, 10 dB stronger, begin right at the output's edges."""
    count, is_complex = 3 * taps + 400 * factor, kind == "complex"
    case = Case(seed, 3, 2, taps, is_complex, fades, count)
    rng, lowest = case.rng, -0.5 if is_complex else 0.0
    center = 0.0 if kind == "real" else rng.uniform(lowest + 0.05, 0.45)
    band = Band(1.0, 10.0 - 0.45, 10.45, 10.0) if is_complex else Band(1.0, 0.005, 0.45)
    bank = replace(ring_bank, band=band, frequencies_hz=band.centers_hz(len(ring_bank.weights)))
    output = Downconversion.chosen(
        bank, 1 / factor, None if kind == "real" else center + band.carrier_hz
    )
    inside = rng.uniform(-0.4, 0.4, 20).clip(-0.39, 0.39) / factor + center
    inside = np.abs(inside) if kind == "real" else inside.clip(lowest + 0.05, 0.45)
    outside = np.append(rng.uniform(lowest, 0.5, 20), center + np.array([-0.501, 0.501]) / factor)
    is_in_bank = (outside < 0.45) & (outside > (-0.45 if is_complex else 0.005))
    outside = outside[is_in_bank & (abs(outside - center) > 0.5 / factor)]
    times = np.arange(count)[:, None]
    swell = scipy.signal.get_window(("kaiser", 12), count, fftbins=False)[:, None]
    wanted, unwanted = (
        swell * np.exp(2j * np.pi * tones * times) @ case.draw(len(tones), 3)
        for tones in (inside, outside)
    )
    unwanted *= 10**0.5 * np.linalg.norm(wanted) / (np.linalg.norm(unwanted) or 1)
    samples = wanted + unwanted if is_complex else (wanted + unwanted).real
    actual = case.run(samples, output, sizes, eager)

    beams = [scipy.signal.fftconvolve(wanted, each, axes=0).sum(axis=1) for each in case.filters]
    expected = case.faded(np.transpose(beams)[case.delay :][:count])
    shift = Fraction(center + band.carrier_hz - band.carrier_hz)
    expected *= np.exp(-2j * np.pi * (float(shift * case.start % 1) + float(shift) * times))
    expected = expected[-case.start % factor :: factor]
    assert error_db(actual, expected.real if kind == "real" else expected) < -60


@pytest.mark.parametrize("taps", [4097, 8193])
def test_the_long_partitions_work_is_spread_over_the_blocks(ring_bank, monkeypatch, taps):
    """Counted in weights read, which is where the time goes."""
    beamformer = Beamformer(ring_bank, range(0, 320, 10), taps, prefer="latency")
    work, real = [], {name: getattr(kernels, name) for name in ("weigh", "convolve")}

    def weigh(layouts, voices, first, frames, skipped, sums, first_row, stop_row):
        work[-1] += len(voices) * (layouts["partitions"][0] - skipped) * (stop_row - first_row)
        real["weigh"](layouts, voices, first, frames, skipped, sums, first_row, stop_row)

    def convolve(layouts, *arguments):
        voices, first, stop, skipped = arguments[4:8]
        rows = layouts["rows"][0] * (stop - first)
        work[-1] += len(voices) * (layouts["partitions"][0] - skipped) * rows
        return real["convolve"](layouts, *arguments)

    monkeypatch.setattr(kernels, "weigh", weigh)
    monkeypatch.setattr(kernels, "convolve", convolve)
    for block in np.split(noise_for(ring_bank, 64 * 200), 200):
        work.append(0)
        beamformer.process(block)
    steady = work[taps // 128 + 1 :]
    assert max(steady) < 2 * np.mean(steady)
    # Uniform partitions would read 9 rows for every 64 taps of every beam.
    assert np.mean(steady) < 32 * 9 * taps / 64 / 4


@pytest.mark.parametrize("part", PARTS)
def test_counts_give_the_very_beams_of_their_floats(either_bank, part):
    is_complex, limits = either_bank.band.is_complex, np.iinfo(part)
    shape = 3000, either_bank.channels * (1 + is_complex)
    stored = np.random.default_rng(0).integers(limits.min, limits.max, shape, part, endpoint=True)
    floats = (stored / -float(limits.min)).astype(np.float32)
    expected = stream_through(Beamformer(either_bank, [5]), floats.view("F" if is_complex else "f"))
    counts = stored.view(counts_type(part, is_complex))
    np.testing.assert_array_equal(
        stream_through(Beamformer(either_bank, [5]), counts, [70]), expected
    )


@pytest.mark.parametrize("points", [64, 128, 512, 1024, 8192])
def test_the_transform_is_numpys(points):
    parts = np.random.default_rng(points).normal(size=(points, 2, LANES)).astype(np.float32)
    rows, table = np.empty_like(parts), transform.twiddles(points).ctypes.data
    ring = parts.ctypes.data, parts.nbytes - 1, 0, parts[0].nbytes, parts[0, 0].nbytes
    transform.forward(ring, rows.ctypes.data, points, table, 0, 0)
    spectra = (rows[:, 0] + 1j * rows[:, 1])[transform.bit_reversed(points)]
    assert error_db(spectra, np.fft.fft(parts[:, 0] + 1j * parts[:, 1], axis=0)) < EXACT_DB
    transform.inverse(rows.ctypes.data, points, table, 0, 0)
    assert error_db(rows / points, parts) < EXACT_DB


@pytest.mark.parametrize("cuts", [[], [3000, 3100, 9000]])
@pytest.mark.parametrize("beams", [3, 50])
def test_threads_change_no_bit_whether_they_share_frames_or_beams(ring_bank, beams, cuts):
    samples = noise_for(ring_bank, 60_000)
    one, two = (Beamformer(ring_bank, range(beams), 33, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(stream_through(two, samples, cuts), stream_through(one, samples))


def test_the_kernels_for_narrower_vectors_agree_too(tmp_path):
    test = f"{__file__}::{test_any_shape_and_blocking_is_direct_convolution.__name__}"
    narrow = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "pytest", "-q", test]
    result = subprocess.run(command, env=os.environ | narrow, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout


def test_beams_are_the_convolution_with_the_filters_reported(either_bank):
    beamformer = Beamformer(either_bank, [20.0, 13.7, 0], taps=129)
    samples = noise_for(either_bank, 20_000)
    filters = [beamformer.filters(beam) for beam in range(3)]
    expected = convolve_directly(samples, filters, beamformer.delay_samples)
    assert error_db(stream_through(beamformer, samples), expected) < EXACT_DB


@pytest.mark.parametrize("cuts", [[0, 0, 1, 2, 3], range(1, 700), range(97, 9000, 97), [8999]])
def test_blocking_does_not_change_a_single_bit(either_bank, cuts):
    samples = noise_for(either_bank, 9000)
    whole = stream_through(Beamformer(either_bank, range(9)), samples)
    np.testing.assert_array_equal(
        stream_through(Beamformer(either_bank, range(9)), samples, cuts), whole
    )


@pytest.mark.parametrize("prefer", ["throughput", "latency"])
def test_the_stated_latency_is_the_longest_wait(either_bank, prefer):
    beamformer = Beamformer(either_bank, [0], taps=65, prefer=prefer)
    waits = []
    for count, sample in enumerate(noise_for(either_bank, 2500), start=1):
        beamformer.process(sample[None])
        waits.append(count - beamformer.position)
    assert max(waits) == beamformer.latency_samples
    assert (beamformer.latency_samples == 32) == (prefer == "latency")


def test_the_output_is_the_callers_to_keep_and_the_input_is_not_held(either_bank):
    samples = noise_for(either_bank, 8000)
    expected = stream_through(Beamformer(either_bank, [5]), samples)
    beamformer, reused, kept = Beamformer(either_bank, [5]), np.empty_like(samples[:1000]), []
    for block in np.split(samples, 8):
        reused[:] = block
        kept.append(beamformer.process(reused))
    np.testing.assert_array_equal(np.concatenate([*kept, beamformer.flush()]), expected)


def test_flush_starts_a_new_stretch_on_the_same_clock(either_bank):
    beamformer, samples = Beamformer(either_bank, [5]), noise_for(either_bank, 700)
    assert beamformer.flush().shape == (0, 1)
    first = stream_through(beamformer, samples)
    np.testing.assert_array_equal(stream_through(beamformer, samples), first)
    assert beamformer.position == 1400


@pytest.mark.filterwarnings("ignore:These int16 samples")
def test_any_layout_and_precision_gives_the_same_beams(ring_bank):
    samples = np.round(100 * noise_for(ring_bank, 3000))
    frozen = samples.copy()
    frozen.flags.writeable = False
    expected = stream_through(Beamformer(ring_bank, [5]), samples)
    for variant in (
        np.asfortranarray(samples),
        samples.astype(">f8"),
        samples.astype("i2"),
        frozen,
    ):
        np.testing.assert_array_equal(stream_through(Beamformer(ring_bank, [5]), variant), expected)


@pytest.mark.parametrize("threads", [1, 3])
def test_what_is_not_finite_is_read_as_zero_and_counted(either_bank, threads):
    samples = noise_for(either_bank, 6000)
    spots = ([0, 1500, 1500, 2680, 5999], [0, 1, 2, 8, 3])
    samples[spots] = 0
    expected = stream_through(Beamformer(either_bank, [5]), samples)
    samples[spots] = [np.nan, np.inf, -np.inf, 3e38, np.nan]
    beamformer = Beamformer(either_bank, [5], threads=threads)
    np.testing.assert_array_equal(stream_through(beamformer, samples, [2000]), expected)
    assert beamformer.non_finite_samples == 5
    assert np.isnan(samples[0, 0])


def test_memory_is_steady_while_steering(ring_bank):
    beamformer, block = Beamformer(ring_bank, [0, 90], taps=65), noise_for(ring_bank, 2000)

    def held_after(steps):
        for step in range(steps):
            beamformer.steer(0, step * 0.7)
            beamformer.process(block)
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled, later = held_after(520), held_after(300)
    finally:
        tracemalloc.stop()
    # The first turn fills the store of each look's weights.
    # One leaked set of filters a step would be 700 kB.
    assert later - settled < 200_000


@pytest.mark.parametrize(
    ("block", "phrase"),
    [
        (np.zeros((100, 4)), r"9 channels.*not \(100, 4\)"),
        (np.zeros((9, 100)), "Transpose"),
        (np.zeros(9), r"\(time, 9\)"),
        (np.zeros((5, 9), complex), "real samples"),
        (np.full((5, 9), "x"), "numbers"),
    ],
)
def test_a_wrong_block_is_refused(ring_bank, block, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        Beamformer(ring_bank, [0]).process(block)


def test_single_rows_of_a_wider_array_are_read_rightly(either_bank):
    """NumPy calls one row contiguous whatever its stride, so the kernels must not trust that."""
    samples = noise_for(either_bank, 2500)
    wider = np.hstack([samples, samples])[:, : either_bank.channels]
    expected = stream_through(Beamformer(either_bank, [5], 33), samples)
    actual = stream_through(Beamformer(either_bank, [5], 33), wider, range(1, 2500))
    np.testing.assert_array_equal(actual, expected)
