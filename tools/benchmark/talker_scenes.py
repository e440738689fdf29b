"""Talkers in rooms, simulated by pyroomacoustics or summed from real takes. All are at 16 kHz."""

from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import fftconvolve, lfilter

RATE_HZ = 16_000
SQUARE_M = 0.02285 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])


class Scene(NamedTuple):
    """images: each source as the array hears it alone. The talkers come first."""

    positions_m: np.ndarray
    azimuths_deg: list[float]
    images: list[np.ndarray]
    samples: np.ndarray


def ring(count, radius_m):
    angles = 2 * np.pi * np.arange(count) / count
    return radius_m * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])


def sound(data, name, seed):
    """A speaker's sentences in a seeded order, the washing-up, or a machine's hum and fan."""
    rng = np.random.default_rng(seed)
    if name == "machine":
        time_s = np.arange(12 * RATE_HZ) / RATE_HZ
        orders = np.arange(1, 25)
        turns = np.outer(time_s, rng.uniform(50, 150) * orders) + rng.random(len(orders))
        hum = np.sin(2 * np.pi * turns) @ (rng.random(len(orders)) / orders**0.5)
        fan = lfilter([1], [1, -0.8], rng.normal(size=len(time_s)))
        return hum / hum.std() + fan / fan.std()
    files = sorted((data / "speech").glob(f"*{name}*.wav"))
    joined = np.concatenate([soundfile.read(file)[0] for file in rng.permutation(files)])
    return np.roll(joined, rng.integers(len(joined))) if name == "dishes" else joined


def simulated(sounds, azimuths_deg, positions_m, rt60_s, seed):
    """Equally loud sources in a seeded room, with noise at −30 dB.

    The microphones are 0.5 mm rms from their stated places, and 0.5 dB rms from their gains.
    """
    import pyroomacoustics as pra

    rng = np.random.default_rng(seed)
    size_m = np.array([6, 5, 2.8]) * rng.uniform(0.85, 1.2, 3)
    centre_m = np.append(size_m[:2] / 2 + rng.uniform(-0.3, 0.3, 2), rng.uniform(0.8, 1.1))
    absorption, order = pra.inverse_sabine(rt60_s, size_m)
    room = pra.ShoeBox(size_m, RATE_HZ, materials=pra.Material(absorption), max_order=order)
    room.add_microphone_array((centre_m + positions_m + rng.normal(0, 5e-4, positions_m.shape)).T)
    for azimuth in np.radians(azimuths_deg):
        rise = np.tan(np.radians(rng.uniform(5, 25)))
        toward = np.array([np.cos(azimuth), np.sin(azimuth), rise])
        room.add_source(centre_m + rng.uniform(1.3, 1.7) * toward / np.linalg.norm(toward))
    room.compute_rir()
    count, gains = min(map(len, sounds)), 10 ** (rng.normal(0, 0.5, len(positions_m)) / 20)
    images = [
        gains * np.column_stack([fftconvolve(each, rir[source])[:count] for rir in room.rir])
        for source, each in enumerate(sounds)
    ]
    images = [0.03 * each / each[:, 0].std() for each in images]
    noise = 0.03 * 10 ** (-30 / 20) * rng.normal(size=images[0].shape)
    return Scene(positions_m, list(azimuths_deg), images, sum(images) + noise)


def real_take(data, distance):
    samples = soundfile.read(data / "respeaker4" / f"one-talker-{distance}.wav")[0]
    return Scene(SQUARE_M, [180.0], [samples], samples)


def real_pair(data, steps, turned):
    """Two real takes, summed. Rolling one's channels turns its whole sound field by 90° a step.

    turned: which of the takes is rolled, 0 or 1.
    """
    takes = [real_take(data, distance).samples for distance in ("50cm", "150cm")]
    count = min(map(len, takes))
    images = [takes[1 - turned][:count], np.roll(takes[turned][:count], steps, axis=1)]
    images = [0.03 * each / each[:, 0].std() for each in images]
    return Scene(SQUARE_M, [180.0, (180.0 + 90 * steps) % 360], images, sum(images))


def kinect(data):
    """Its line lies along y."""
    positions_m = np.loadtxt(data / "kinect" / "geometry.csv", delimiter=",", skiprows=1)
    samples = soundfile.read(data / "kinect" / "talker.wav")[0]
    return Scene(positions_m, [15.2], [samples], samples)
