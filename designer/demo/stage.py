"""The demo's scenes: tunes, a bird and a hiss, in front of a line of microphones."""

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.model.types import Samples
from rtbeam.simulator.scene import Emitter, Scene
from rtbeam.simulator.signals import Signal, recording

DURATION_S = 8.0
FIRST_DEG, SECOND_DEG, HISS_DEG = -21.0, 19.0, 65.0

_HISS_DB = -16.0
_LOWEST_NOTE_HZ = 880.0
# Semitones above the lowest note, and seconds a note.
_FIRST_TUNE = ((0, 4, 7, 9, 7, 4, 2, 4, 0, 2, 4, 7, 4, 2, 0, 0), 0.25)
_SECOND_TUNE = ((21, 19, 16, 12, 16, 19, 14, 12), 0.5)
_ROOM_DB = -55.0
# Each of a bird's calls: when it starts and how long it lasts in seconds, and its glide in hertz.
_CALLS = (
    (0.0, 0.22, 2000, 3000),
    (0.3, 0.22, 2000, 3000),
    (0.6, 0.34, 3100, 1900),
    *((1.05 + 0.09 * trill, 0.07, 3000, 2300) for trill in range(9)),
)
_SONG_S = 2.0


def tunes(sample_rate_hz: float) -> tuple[Samples, Samples]:
    """Return the two tunes as they reach the middle of the array."""
    time_s = np.arange(round(DURATION_S * sample_rate_hz)) / sample_rate_hz

    def play(notes: tuple[int, ...], note_s: float) -> Samples:
        index, age_s = np.divmod(time_s, note_s)
        pitch_hz = _LOWEST_NOTE_HZ * 2 ** (np.array(notes)[index.astype(int) % len(notes)] / 12)
        through = age_s / note_s
        swell = np.sin(np.pi * np.sqrt(through)) ** 2
        return 0.15 * swell * np.sin(2 * np.pi * pitch_hz * age_s)

    return play(*_FIRST_TUNE), play(*_SECOND_TUNE)


def heard(bank: Bank) -> Samples:
    """Return what the microphones pick up."""
    first, second = tunes(bank.band.sample_rate_hz)
    emitters = [
        Emitter(FIRST_DEG, signal=recording(first)),
        Emitter(SECOND_DEG, signal=recording(second)),
        Emitter(HISS_DEG, _HISS_DB),
    ]
    return Scene(bank.array, bank.band, emitters).render(0, len(first))


def birdsong(sample_rate_hz: float) -> Samples:
    """Return one round of whistles and a trill, all above the first tune's notes."""
    time_s = np.arange(round(_SONG_S * sample_rate_hz)) / sample_rate_hz
    song = np.zeros_like(time_s)
    for start_s, length_s, from_hz, to_hz in _CALLS:
        through = np.clip((time_s - start_s) / length_s, 0, 1)
        turns = length_s * through * (from_hz + (to_hz - from_hz) * through / 2)
        song += 0.15 * np.sin(np.pi * through) ** 2 * np.sin(2 * np.pi * turns)
    return song


def endless(bank: Bank) -> Scene:
    """Return a scene to steer in by ear, in which no two sources sound alike."""
    rate_hz = bank.band.sample_rate_hz
    emitters = [
        Emitter(FIRST_DEG, signal=_repeated(tunes(rate_hz)[0])),
        Emitter(SECOND_DEG, signal=_repeated(birdsong(rate_hz))),
        Emitter(HISS_DEG, _HISS_DB - 4),
    ]
    return Scene(bank.array, bank.band, emitters, _ROOM_DB)


def _repeated(samples: Samples) -> Signal:
    return lambda start, count: samples.take(np.arange(start, start + count), mode="wrap")
