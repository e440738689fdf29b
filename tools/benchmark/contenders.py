"""Each contender is a function that prepares its job, and returns one round of it to time.

A round returns the samples per channel that it got through.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rtbeam import Beamformer
from rtbeam.model.directions import direction_grid, unit_vectors
from rtbeam.model.types import Samples
from tools.benchmark.workloads import BLOCK, CHANNELS, TAPS, beamformer_for, looks_for, noise

Round = Callable[[], int]

_FFT, _FRAMES = 1024, 32
_HOP = _FFT - TAPS + 1
_BLOCKS = 8


def engine(
    kind: str, beams: int, channels: int = CHANNELS, block: int = BLOCK, **options: Any
) -> Round:
    beamformer = beamformer_for(kind, beams, channels, **options)
    samples = noise(kind, max(_BLOCKS * block, BLOCK), channels)
    blocks = np.split(samples, len(samples) // block)

    def timed() -> int:
        for each in blocks:
            beamformer.process(each)
        return len(samples)

    return timed


def zita(library: str, beams: int, taps: int, block: int, longest: int) -> Round:
    """zita-convolver on our filters, with partitions from `block` up to `longest`.

    Its loop over the blocks is in C++, and its channels come already sorted into rows.
    """
    beamformer, samples = beamformer_for("real", beams, taps=taps), noise("real", BLOCK)
    filters = np.stack([beamformer.filters(beam).T for beam in range(beams)]).copy()
    rows, out = samples.T.copy(), np.empty((beams, BLOCK), np.float32)
    built = ctypes.CDLL(library)
    built.open_peer.restype = ctypes.c_void_p
    if not (peer := built.open_peer(filters.ctypes, beams, CHANNELS, taps, block, longest)):
        raise AssertionError(f"zita-convolver refuses partitions from {block} to {longest}.")

    def timed() -> int:
        built.run_peer(ctypes.c_void_p(peer), rows.ctypes, out.ctypes, BLOCK)
        return BLOCK

    timed()
    theirs = out.T[beamformer.delay_samples :]
    _check_same(theirs, _ours(beamformer, samples)[: len(theirs)], -100)
    return timed


def numpy_overlap_save(beams: int) -> Round:
    """complex64, FFT 1,024, 32 frames a call, scipy.fft, and one batched matmul a call."""
    beamformer = beamformer_for("complex", beams)
    filters = np.stack([beamformer.filters(beam) for beam in range(beams)], axis=-1)
    weights = np.ascontiguousarray(scipy.fft.fft(filters, _FFT, axis=0))

    def call(samples: Samples) -> Samples:
        frames = sliding_window_view(samples, _FFT, axis=0)[::_HOP]
        spectra = scipy.fft.fft(frames.transpose(2, 0, 1), axis=0)
        out = scipy.fft.ifft(spectra @ weights, axis=0, overwrite_x=True)
        return out[TAPS - 1 :].swapaxes(0, 1).reshape(-1, beams)

    size = _FRAMES * _HOP
    samples = noise("complex", 4 * size + TAPS - 1)
    calls = [samples[start : start + size + TAPS - 1] for start in range(0, 4 * size, size)]
    _check_same(
        call(calls[0]), _ours(beamformer, calls[0])[beamformer.delay_samples :][:size], -100
    )
    return lambda: sum(len(call(samples)) for samples in calls)


def acoular_time(beams: int) -> Round:
    """Acoular's delay-and-sum in time, with linear interpolation: a cheaper job than ours."""
    import acoular

    acoular.config.global_caching = "none"
    beamformer, samples = beamformer_for("real", beams), noise("real", _BLOCKS * BLOCK)
    far_m = 100 * unit_vectors(direction_grid(looks_for(beams)))
    steering = acoular.SteeringVector(
        grid=acoular.ImportGrid(pos=far_m.T),
        mics=acoular.MicGeom(pos_total=beamformer.bank.positions_m.T),
        steer_type="classic",
    )
    source = acoular.TimeSamples(data=samples, sample_freq=beamformer.bank.band.sample_rate_hz)
    beamformer = acoular.BeamformerTime(source=source, steer=steering)
    return lambda: sum(len(block) for block in beamformer.result(BLOCK))


def pyroomacoustics_process() -> Round:
    import pyroomacoustics

    beamformer, samples = beamformer_for("real", 1), noise("real", _BLOCKS * BLOCK)
    rate_hz = beamformer.bank.band.sample_rate_hz
    peer = pyroomacoustics.Beamformer(beamformer.bank.positions_m.T, rate_hz, N=_FFT, Lg=TAPS)
    peer.filters, peer.signals = beamformer.filters(0).T, np.ascontiguousarray(samples.T)
    theirs = peer.process(FD=False)[beamformer.delay_samples :][: len(samples)]
    _check_same(theirs, _ours(beamformer, samples)[:, 0], -100)
    return lambda: len(peer.process(FD=False)) - TAPS + 1


def bare_transforms() -> Round:
    """FFTW on rows that stay in cache. A round counts the samples that one row each would give."""
    import pyfftw

    source, target = (pyfftw.zeros_aligned((16, _FFT + 8), np.complex64)[:, :_FFT] for _ in "ab")
    plan = pyfftw.FFTW(source, target, flags=("FFTW_PATIENT",))
    source[:] = 1

    def timed() -> int:
        for _ in range(500):
            plan.execute()
        return 500 * len(source) * _HOP

    return timed


def bare_products() -> Round:
    """A large cgemm. A round counts the samples that its products would give one weight's worth."""
    matrix = noise("complex", 1024, 1024)
    return lambda: len(matrix @ matrix) ** 3 * _HOP // _FFT


def _ours(beamformer: Beamformer, samples: Samples) -> Samples:
    return np.concatenate([beamformer.process(samples), beamformer.flush()])


def _check_same(theirs: Samples, ours: Samples, within_db: float) -> None:
    error_db = 20 * np.log10(np.linalg.norm(theirs - ours) / np.linalg.norm(ours))
    if not error_db < within_db:
        raise AssertionError(f"The contenders differ by {error_db:.0f} dB.")
