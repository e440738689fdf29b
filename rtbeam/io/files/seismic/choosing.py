"""Choose one channel of each station: the same kind at all of them, at one rate."""

import logging
import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from rtbeam.errors import RtbeamError
from rtbeam.io.files.seismic.interpolate import FLAT_SHARE
from rtbeam.io.files.seismic.matching import Match
from rtbeam.io.files.seismic.traces import Codes
from rtbeam.io.options import SourceOptions
from rtbeam.wording import listed, option

log = logging.getLogger(__name__)

# A digitiser may state its measured rate, which is a little off the nominal one.
_SAME_RATE = 1e-3
_GREATEST_DECIMATION = 1000
# SEED's instrument codes. Seismometers of high and low gain and geophones all sense velocity.
_VELOCITY, _PRESSURE = "HLP", "D"


class _Component(NamedTuple):
    instrument: str
    orientation: str


def choose_channels(
    name: str, matches: Sequence[Match], options: SourceOptions
) -> tuple[dict[int, list[Match]], float]:
    """Return the traces of each element that has any to use, and the array's sample rate."""
    if options.component is not None:
        matches = _named(name, matches, options.component)
    rate_hz = options.assumed.sample_rate_hz if options.assumed else None
    # Weather and state of health come at low rates, and are no rivals.
    rivals = [each for each in matches if rate_hz and _serves(each, rate_hz, options.top_hz)]
    best = _best_component(name, rivals or matches, is_named=options.component is not None)
    matches = [each for each in matches if _component(each, options.component is not None) == best]
    if rate_hz is None or not any(is_at(each, rate_hz) for each in matches):
        rates = Counter(hz for _, hz in {(each.element, each.trace.rate_hz) for each in matches})
        rate_hz = max(rates, key=lambda hz: (rates[hz], hz))
    channels: dict[int, dict[Codes, list[Match]]] = defaultdict(lambda: defaultdict(list))
    for match in matches:
        if _serves(match, rate_hz, options.top_hz):
            channels[match.element][match.trace.codes].append(match)
    if unfit := {_with_rate(each) for each in matches if each.element not in channels}:
        log.info("Leaving out %s, whose rate cannot serve the band.", listed(sorted(unfit)))
    return {element: _fullest(own, rate_hz) for element, own in sorted(channels.items())}, rate_hz


def is_at(match: Match, rate_hz: float) -> bool:
    return math.isclose(match.trace.rate_hz, rate_hz, rel_tol=_SAME_RATE)


def is_vertical(channel: str, dip_deg: float | None) -> bool:
    """A pressure sensor may state a dip, but points nowhere."""
    is_upright = dip_deg is not None and abs(dip_deg) > 80 and not is_pressure(channel)
    return channel.upper().endswith("Z") or is_upright


def is_pressure(channel: str) -> bool:
    return channel[1:2].upper() == _PRESSURE


def _with_rate(match: Match) -> str:
    return f"{match.trace.codes} at {match.trace.rate_hz:g} Hz"


def _serves(match: Match, rate_hz: float, top_hz: float) -> bool:
    lowest_hz = min(rate_hz, top_hz / FLAT_SHARE)
    return (
        is_at(match, rate_hz) or lowest_hz <= match.trace.rate_hz <= _GREATEST_DECIMATION * rate_hz
    )


def _named(name: str, matches: Sequence[Match], pattern: str) -> list[Match]:
    every = {each.trace.codes for each in matches}
    named = {codes for codes in every if fnmatchcase(str(codes).upper(), f"*{pattern.upper()}")}
    if not named:
        raise RtbeamError(
            f"{name} has no channel that ends in {pattern}. For {option('component')}, "
            f"choose from: {listed(sorted({codes.channel for codes in every}), 16)}."
        )
    return [each for each in matches if each.trace.codes in named]


def _component(match: Match, is_named: bool) -> _Component:
    channel = match.trace.codes.channel.upper()
    instrument = channel[1] if len(channel) == 3 and channel[1] not in _VELOCITY else _VELOCITY
    if is_named:
        return _Component(instrument, "")
    dip_deg = match.epoch.dip_deg if match.epoch else None
    return _Component(instrument, "Z" if is_vertical(channel, dip_deg) else channel[-1:])


def _best_component(name: str, matches: Sequence[Match], is_named: bool) -> _Component:
    """Return the vertical, unless more of the stations have a pressure sensor."""
    stations = Counter(kind for _, kind in {(m.element, _component(m, is_named)) for m in matches})
    choices = sorted(stations)
    if any(kind.orientation == "Z" for kind in choices):
        choices = [k for k in choices if k.orientation == "Z" or k.instrument == _PRESSURE]
    elif len(choices) > 1 and not is_named:
        channels = sorted({each.trace.codes.channel for each in matches})
        raise RtbeamError(
            f"{name} holds {listed(channels, 16)}, and none is vertical. "
            f"Choose one, such as with {option('component', channels[0])}."
        )
    return max(choices, key=lambda k: (stations[k], k.instrument == _VELOCITY, k.orientation))


def _fullest(channels: dict[Codes, list[Match]], rate_hz: float) -> list[Match]:
    """Of those that cover most of the time, take one at the array's rate, and the lowest code."""
    covered_ns = {
        codes: sum(each.trace.stop_ns - each.trace.start_ns for each in own)
        for codes, own in channels.items()
    }
    full = [codes for codes, ns in covered_ns.items() if ns >= 0.9 * max(covered_ns.values())]
    return channels[min(full, key=lambda codes: (not is_at(channels[codes][0], rate_hz), codes))]
