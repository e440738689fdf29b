"""Give each trace to its station, by its codes and its time."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from rtbeam.bank.stations import Epoch, Station
from rtbeam.errors import RtbeamError
from rtbeam.io.files.names import natural_key
from rtbeam.io.files.recording import warn
from rtbeam.io.files.seismic.traces import Codes, Trace
from rtbeam.wording import listed

log = logging.getLogger(__name__)


class Match(NamedTuple):
    """A trace, the element that it feeds, and what the StationXML says of its channel, if any."""

    trace: Trace
    element: int
    epoch: Epoch | None = None


def match_traces(name: str, traces: Sequence[Trace], stations: Sequence[Station]) -> list[Match]:
    """Return the traces that belong to one of the stations, and say which do not."""
    by_code: dict[str, list[tuple[int, str, Epoch]]] = defaultdict(list)
    for element, station in enumerate(stations):
        by_code[station.code] += [(element, station.network, epoch) for epoch in station.epochs]
    matches, strangers, untimely = [], set(), set()
    for trace in traces:
        codes, middle_ns = trace.codes, (trace.start_ns + trace.stop_ns) // 2
        # SAC files often name no network.
        known = [each for each in by_code[codes.station] if codes.network in ("", each[1])]
        located = [each for each in known if each[2].location == codes.location]
        exact = [each for each in located if each[2].channel == codes.channel]
        # Where the station has several places, a trace's location code must tell which is its own.
        if not (choices := exact or located or (known if _is_one_element(known) else [])):
            strangers.add(str(codes))
            continue
        element, _, epoch = min(choices, key=lambda each: each[2].away_ns(middle_ns))
        if epoch.away_ns(middle_ns):
            untimely.add(stations[element].name)
        matches.append(Match(trace, element, epoch if exact else None))
    if not matches:
        raise RtbeamError(
            f"No trace in {name} is from a station of the array. It holds "
            f"{listed(sorted(strangers), 4)}, and the array has "
            f"{listed((each.name for each in stations), 4)}. Use the StationXML of these traces."
        )
    if strangers:
        log.info("Leaving out %s, which the array does not have.", listed(sorted(strangers)))
    if untimely:
        warn(
            f"The StationXML has no epoch of {listed(sorted(untimely))} at the time of the traces, "
            "so the nearest is used. Its position and sensitivity may not hold."
        )
    return matches


def _is_one_element(known: Sequence[tuple[int, str, Epoch]]) -> bool:
    return len({element for element, _, _ in known}) == 1


def stations_of(files: Sequence[Sequence[Trace]]) -> list[Station]:
    """Return the stations in some files, for an array that names none.

    They are in the files' order if each file holds one, and otherwise in that of their codes.
    A lone station's location codes are taken for its elements, as infrasound arrays have them.
    """
    is_lone = len({trace.codes[:2] for traces in files for trace in traces}) == 1

    def site(codes: Codes) -> tuple[str, ...]:
        return codes[: 3 if is_lone else 2]

    every = list(dict.fromkeys(trace.codes for traces in files for trace in traces))
    if any(len({site(trace.codes) for trace in traces}) > 1 for traces in files):
        every.sort(key=lambda codes: natural_key(str(codes)))
    epochs = defaultdict(list)
    for codes in every:
        epochs[site(codes)].append(Epoch(codes.location, codes.channel))
    return [Station(".".join(key), key[0], key[1], tuple(own)) for key, own in epochs.items()]
