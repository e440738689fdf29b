"""Tell the user, before the first sample, what the engine's settings will cost and give."""

import time

import numpy as np

from rtbeam.engine.beamformer import Beamformer

_TRIAL_S = 0.02


def times_real_time(former: Beamformer, block_samples: int) -> float:
    """Time an unused beamformer on silence, in blocks of the size that it will get."""
    band = former.bank.band
    dtype = np.complex64 if band.is_complex else np.float32
    silence = np.zeros((block_samples, former.bank.channels), dtype)
    began_s, elapsed_s = time.perf_counter(), 0.0
    while elapsed_s < _TRIAL_S and former.position < 64 * max(block_samples, former.frame_samples):
        former.process(silence)
        elapsed_s = time.perf_counter() - began_s
    while not former.position:
        former.process(silence)
    speed = former.position / band.sample_rate_hz / (time.perf_counter() - began_s)
    former.reset()
    return speed


def describe_engine(former: Beamformer, speed: float) -> str:
    rate_hz = former.bank.band.sample_rate_hz
    return (
        f"{former.taps} taps follow the bank to {former.error_db:.0f} dB. "
        f"Delay {format_s(former.delay_samples / rate_hz)}, "
        f"and up to {format_s(former.latency_samples / rate_hz)} with buffering. "
        f"Headroom: about {float(f'{speed:.2g}'):g} times real time."
    )


def format_s(time_s: float) -> str:
    for scale, unit in ((1, "s"), (1e-3, "ms")):
        if time_s >= scale:
            return f"{time_s / scale:.3g} {unit}"
    return f"{time_s * 1e6:.3g} µs"
