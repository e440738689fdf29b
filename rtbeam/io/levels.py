"""Show a user the level of each channel of a source, so that they can pick the array's."""

import threading
from contextlib import suppress

import numpy as np

from rtbeam.errors import RtbeamError
from rtbeam.io.base import Source
from rtbeam.model.counts import as_floats
from rtbeam.model.suspects import alternating_power, copies_in
from rtbeam.wording import listed

_LISTEN_S = 1.0  # Of samples, and also of waiting for them.
_MOST_VALUES = 1 << 20
_MOST_SHOWN = 64


def describe_levels(source: Source, stop: threading.Event) -> str:
    """Read the first second, and return a sentence on it; nothing, if none comes in time.

    stop: the one that the source was given. It is set if the source keeps us waiting.
    """
    info, parts = source.info, []
    wanted = max(min(round(_LISTEN_S * info.sample_rate_hz), _MOST_VALUES // info.channels), 256)
    timer = threading.Timer(_LISTEN_S, stop.set)
    if info.length is None:
        timer.start()
    with suppress(RtbeamError):
        for block in source.blocks():
            parts.append(as_floats(block.samples[:wanted, : info.channels]))
            if not (wanted := wanted - len(parts[-1])):
                break
    timer.cancel()
    if sum(map(len, parts)) < 2:
        return ""
    samples = np.nan_to_num(np.concatenate(parts), nan=0, posinf=0, neginf=0)
    levels = [f"{10 * np.log10(p):.0f} dB" if p else "silent" for p in alternating_power(samples)]
    for channel, original in copies_in(samples).items():
        levels[channel] = f"a copy of {original}"
    numbered = (f"{channel}: {level}" for channel, level in enumerate(levels))
    return f" Their levels are {listed(numbered, _MOST_SHOWN)}."
