"""Tell the user, before the first sample, what the engine's settings will cost and give."""

import time

import numpy as np

from rtbeam.engine.beamformer import Beamformer

_TRIAL_S = 0.02  # Long enough to time, and too short to delay the start.


def times_real_time(beamformer: Beamformer, block_samples: int) -> float:
    """Time an unused beamformer on silence, in blocks of the size that it will get."""
    band = beamformer.bank.band
    dtype = np.complex64 if band.is_complex else np.float32
    silence = np.zeros((block_samples, beamformer.bank.channels), dtype)
    began_s, elapsed_s = time.perf_counter(), 0.0
    while elapsed_s < _TRIAL_S and beamformer.position < 64 * max(
        block_samples, beamformer.frame_samples
    ):
        beamformer.process(silence)
        elapsed_s = time.perf_counter() - began_s
    while not beamformer.position:
        beamformer.process(silence)
    speed = beamformer.position / band.sample_rate_hz / (time.perf_counter() - began_s)
    beamformer.reset()
    return speed


def describe_engine(
    beamformer: Beamformer, speed: float, postfilter_samples: int, analyses: bool
) -> str:
    rate_hz = beamformer.bank.band.sample_rate_hz
    more = f"The post-filter adds {format_s(postfilter_samples / rate_hz)}. "
    return (
        f"{beamformer.taps} taps follow the bank to {beamformer.error_db:.0f} dB. "
        f"Delay {format_s(beamformer.delay_samples / rate_hz)}, "
        f"and up to {format_s(beamformer.latency_samples / rate_hz)} with buffering. "
        f"{more if postfilter_samples else ''}"
        f"Headroom: about {float(f'{speed:.2g}'):g} times real time"
        f"{', before analysis' if analyses else ''}."
    )


def format_s(time_s: float) -> str:
    for scale, unit in ((1, "s"), (1e-3, "ms")):
        if time_s >= scale:
            return f"{time_s / scale:.3g} {unit}"
    return f"{time_s * 1e6:.3g} µs"
