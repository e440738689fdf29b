"""Tell a voice from other sounds: it has harmonics, and their pitch is always on the move.

The log spectrum, less its local mean, is matched with a comb for each pitch f₀:

    S(f₀) = Σ E(f) cos(2π f / f₀),    over the first ten harmonics

so that the valleys between harmonics count against a pitch as the peaks count for it. That is the
kernel of Camacho and Harris, "A sawtooth waveform inspired pitch estimator for speech and music",
JASA 124(3), 2008. Scores are averaged along straight paths in time and log pitch. A clatter has no
such path, and a machine's hum has only a level one. The thresholds are this project's own, set on
simulated rooms with speech, washing-up and machines.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from rtbeam.model.types import Reals

# From a deep man's voice to a child's, in steps of 0.7%.
_PITCHES_HZ = 75 * 2 ** (np.arange(230) / 96)
_HARMONICS = 10
# The local mean is taken over the widest spacing of harmonics.
_SMOOTHING_HZ = 400.0
# No one peak may count for more than this, in nepers of power, so a lone tone is no voice.
_MOST_CONTRAST = 2.0

# In steps a frame: up to three octaves a second. A path keeps this share of its score each frame.
_GLIDES, _KEPT = np.arange(-4, 5), 0.8
# Noise scores about 0.5, and a clatter under 2. A vowel as loud as the noise scores 2 to 4.
_LEAST_SCORE = 1.6
# A gliding path must beat every level one by this much.
_LEAST_LEAD = 0.4
# Or two frames, up to so many apart, score each other's pitch under this share of their own, and
# their own clearly.
_STEP_FRAMES, _OTHER, _CLEAR_SCORE = 20, 0.4, 3.2
# A glide vouches for the voice for this many frames: about a syllable.
_VOUCHED_FRAMES = 12


class Voicing:
    """Follows the pitch of the foremost voice, in frames of 64 ms that are 16 ms apart.

    pitch_hz: that of the last frame that had one.
    """

    def __init__(self, frequencies_hz: Reals) -> None:
        harmonics = frequencies_hz / _PITCHES_HZ[:, None]
        is_counted = (harmonics > 0.75) & (harmonics < _HARMONICS + 0.75)
        self._teeth = np.cos(2 * np.pi * harmonics).astype(np.float32)
        combs = self._teeth * is_counted
        self._combs = combs / np.maximum(np.linalg.norm(combs, axis=1, keepdims=True), 1)
        self._smoothing_bins = round(_SMOOTHING_HZ / (frequencies_hz[1] - frequencies_hz[0])) | 1
        pitches = np.arange(len(_PITCHES_HZ))
        self._origins = np.clip(pitches - _GLIDES[:, None], 0, pitches[-1])
        self._paths = np.zeros(self._origins.shape, np.float32)
        self._recent = np.zeros((_STEP_FRAMES, len(pitches)), np.float32)
        self._since_glide, self.pitch_hz = _VOUCHED_FRAMES, 0.0

    @property
    def has_glided(self) -> bool:
        """Whether the pitch has moved within the last syllable."""
        return self._since_glide < _VOUCHED_FRAMES

    def harmonics(self, snr: Reals) -> Reals:
        """Take (bins, frames) powers over the noise's. Return cos(2π f / f₀), or 0 if no pitch."""
        levels = np.log1p(snr)
        contrast = levels - uniform_filter1d(levels, self._smoothing_bins, axis=0)
        scores = self._combs @ np.clip(contrast, -_MOST_CONTRAST, _MOST_CONTRAST)
        teeth = np.zeros_like(snr)
        for frame, score in enumerate(scores.T):
            reached = np.take_along_axis(self._paths, self._origins, axis=1)
            self._paths = _KEPT * reached + (1 - _KEPT) * score
            best = self._paths.max(axis=0)
            self._since_glide += 1
            if best.max() > _LEAST_SCORE:
                teeth[:, frame] = self._teeth[best.argmax()]
                self.pitch_hz = float(_PITCHES_HZ[best.argmax()])
                is_gliding = best.max() > self._paths[_GLIDES == 0].max() + _LEAST_LEAD
                if is_gliding or self._has_stepped(best):
                    self._since_glide = 0
            self._recent = np.vstack([self._recent[1:], best])
        return teeth

    def _has_stepped(self, scores: Reals) -> bool:
        """A room's echoes hold each pitch level for a while, so there a glide shows as steps."""
        pitch, earlier = scores.argmax(), self._recent.argmax(axis=1)
        heights = self._recent.max(axis=1)
        was_other = (np.minimum(heights, scores[pitch]) > _CLEAR_SCORE) & (
            self._recent[:, pitch] < _OTHER * heights
        )
        return bool((was_other & (scores[earlier] < _OTHER * scores[pitch])).any())
