"""The level of each channel, and the faults that show in a channel alone."""

from typing import Any

import numpy as np

from rtbeam.model.array import ArrayModel
from rtbeam.model.dead import are_dead
from rtbeam.model.suspects import alternating_power
from rtbeam.model.types import Reals, Samples
from rtbeam.spectral.stft import finite

# The level that stands for no power at all, since JSON has no infinity.
_SILENCE_DB = -200.0

# Clipping: this share of the samples sit at the peak, and this many times more than at each
# level just below it. Against all of those levels together, a tone has a smaller share there.
_CLIPPED_SHARE = 1e-3
_PILE_UP = 5.0
_BELOW_PEAK, _AGAINST_TONE = 0.9, 0.15
# With fewer distinct values than this, every one of them is a pile.
_FEW_LEVELS = 48


def level_db(power: Reals) -> Reals:
    return 10 * np.log10(np.maximum(power, 10 ** (_SILENCE_DB / 10)))


def clipped_shares(samples: Samples) -> Reals:
    """Return the share of each channel's samples that are pinned to a rail; 0 if it has none.

    A rail may lie at any level. It shows as a pile of samples at the extreme, with few just
    inside it. A clean tone also dwells near its peaks, but no more at them than near them.
    """
    parts = np.stack([samples.real, samples.imag]) if np.iscomplexobj(samples) else samples[None]
    rows = np.ascontiguousarray(parts.transpose(2, 0, 1)).reshape(samples.shape[1], -1)
    return np.array([_pinned(row) + _pinned(-row) for row in rows])


def _pinned(values: Reals) -> float:
    peak, middle = values.max(), values.mean()
    if (pinned := int(np.sum(values == peak))) < max(_CLIPPED_SHARE * len(values), 4):
        return 0.0
    just_below = values[(values > middle + _BELOW_PEAK * (peak - middle)) & (values < peak)]
    per_level = len(just_below) / max(len(np.unique(just_below)), 1)
    is_pile = pinned > _PILE_UP * per_level and pinned > _AGAINST_TONE * len(just_below)
    # With a few coarse steps, or a tone in step with the clock, samples pile up at every level.
    return pinned / len(values) if is_pile and len(np.unique(values)) > _FEW_LEVELS else 0.0


def channel_health(array: ArrayModel, samples: Samples) -> list[dict[str, Any]]:
    """Return each channel's level and faults in some samples, ready for JSON."""
    clean = finite(samples)
    power = alternating_power(clean)
    faults = {
        "dead": are_dead(array, power),
        "clipped": clipped_shares(clean) > 0,
        "invalid": (clean != samples).any(axis=0),
    }
    return [
        {"level_db": round(level, 1), "faults": [name for name in faults if faults[name][channel]]}
        for channel, level in enumerate(level_db(power).tolist())
    ]
