"""Settle what a stream holds, from what it states, what the user states, and the bank."""

import logging
import math

from rtbeam.errors import RtbeamError
from rtbeam.io.base import StreamInfo
from rtbeam.io.options import SourceOptions
from rtbeam.limits import MAX_CHANNELS, check_limit
from rtbeam.model.band import format_hz
from rtbeam.wording import option

log = logging.getLogger(__name__)


def resolve_info(
    name: str,
    options: SourceOptions,
    *,
    channels: int | None = None,
    sample_rate_hz: float | None = None,
    is_complex: bool | None = None,
    center_hz: float | None = None,
    live: bool = False,
    length: int | None = None,
    looks_deg: tuple[tuple[float, float] | None, ...] = (),
) -> StreamInfo:
    """Complete what the source `name` states; None stands for what it does not.

    The user's rate and centre come first, then the source's, then `options.assumed`. Whatever
    is overridden or assumed is said on the log.
    """
    assumed = options.assumed
    taken = []
    if channels is None and options.input_channels is None and assumed:
        taken.append(f"channel count ({assumed.channels})")
    channels = resolve_channels(name, options, channels)

    sample_rate_hz = _override(name, "sample rate", sample_rate_hz, options.sample_rate_hz)
    if sample_rate_hz is None:
        if assumed is None:
            raise RtbeamError(
                f"{name} does not state its sample rate; give {option('sample_rate_hz')}."
            )
        sample_rate_hz = assumed.sample_rate_hz
        taken.append(f"sample rate ({format_hz(sample_rate_hz)})")
    if not 0 < sample_rate_hz < math.inf:
        raise RtbeamError(
            f"{name} cannot have a sample rate of {sample_rate_hz:g} Hz; "
            f"give a positive {option('sample_rate_hz')}."
        )

    if is_complex is None:
        if assumed is None:
            raise RtbeamError(
                f"{name} does not state whether its samples are real or complex; "
                f"give {option('raw', 'rf32_le')} or {option('raw', 'cf32_le')}."
            )
        is_complex = assumed.is_complex
        taken.append(f"kind of sample ({'complex' if is_complex else 'real'})")

    center_hz = _override(name, "centre", center_hz, options.center_hz) if is_complex else None
    if is_complex and center_hz is None and assumed and assumed.center_hz is not None:
        center_hz = assumed.center_hz
        taken.append(f"centre frequency ({format_hz(center_hz)})")
    if center_hz is not None and not math.isfinite(center_hz):
        raise RtbeamError(f"{name} cannot have a centre frequency of {center_hz} Hz.")

    if taken:
        log.info("Assuming the bank's %s, which %s does not state.", " and ".join(taken), name)
    looks_deg = looks_deg if len(looks_deg) == channels else ()
    return StreamInfo(channels, sample_rate_hz, is_complex, center_hz, live, length, looks_deg)


def retuned_hz(info: StreamInfo, first_hz: float | None, stated_hz: float | None) -> float | None:
    """Return the true centre of a source that stated `first_hz` at first, and now `stated_hz`.

    A user who corrects the first, as for a mixer in the path, corrects the rest by as much.
    """
    if stated_hz is None or not info.is_complex:
        return None
    if first_hz is None or info.center_hz is None or info.center_hz == first_hz:
        return stated_hz
    return info.center_hz + (stated_hz - first_hz)


def resolve_channels(name: str, options: SourceOptions, stated: int | None = None) -> int:
    """Return the channel count alone, and say nothing."""
    if stated is not None and options.input_channels not in (None, stated):
        raise RtbeamError(
            f"{name} has {stated} channels, but {option('input_channels')} says "
            f"{options.input_channels}. Leave that out; {option('channels')} picks some of them."
        )
    channels = options.input_channels if stated is None else stated
    if channels is None:
        if options.assumed is None:
            raise RtbeamError(
                f"{name} does not state its channel count; give {option('input_channels')}."
            )
        channels = options.assumed.channels
    if channels < 1:
        raise RtbeamError(f"{name} cannot have {channels} channels; it needs at least one.")
    check_limit(f"channels in {name}", channels, MAX_CHANNELS)
    return channels


def expected_channels(options: SourceOptions) -> int | None:
    """Return the channel count that the user or the bank leads us to expect."""
    return options.input_channels or (options.assumed.channels if options.assumed else None)


def _override(
    name: str, what: str, stated_hz: float | None, given_hz: float | None
) -> float | None:
    if given_hz is None:
        return stated_hz
    if stated_hz is not None and not math.isclose(stated_hz, given_hz, rel_tol=1e-9):
        stated, given = format_hz(stated_hz), format_hz(given_hz)
        log.warning("%s states a %s of %s; using %s, as you asked.", name, what, stated, given)
    return given_hz
