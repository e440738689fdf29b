"""FDSN StationXML: an element for each place at which a station has had a sensor."""

import logging
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from designer.spec.geometry.geodesy import east_north_up_m
from designer.spec.geometry.geometry import Geometry
from rtbeam.bank.stations import Epoch, Station
from rtbeam.errors import RtbeamError
from rtbeam.io.files.seismic.choosing import is_pressure, is_vertical
from rtbeam.io.files.seismic.obspy_calls import parse
from rtbeam.limits import check_limit
from rtbeam.model.types import Reals
from rtbeam.wording import listed

log = logging.getLogger(__name__)

MAX_BYTES = 256 << 20
_HEAD_BYTES = 1 << 16
# Of the array's width. Sensors of one station that are closer than this hear a wave alike.
_SAME_PLACE_SHARE = 0.005


class _Sensor(NamedTuple):
    network: str
    station: str
    epoch: Epoch
    place: tuple[float, float, float]  # Latitude, longitude and elevation.


def is_stationxml(path: Path) -> bool:
    with path.open("rb") as file:
        return bool(re.search(rb"<(\w+:)?FDSNStationXML\b", file.read(_HEAD_BYTES)))


def read_stationxml(path: Path) -> Geometry:
    """Return the elements in the file's order, with x east, y north and z up."""
    check_limit(f"bytes in {path}", path.stat().st_size, MAX_BYTES)
    if b"<!ENTITY" in (content := path.read_bytes()):
        raise RtbeamError(f"{path} declares an XML entity; write its value in place.")
    sensors = list(_sensors(parse("obspy:read_inventory", content, path, format="STATIONXML")))
    if not sensors:
        raise RtbeamError(f"{path} lists no stations. Fetch it at the level of channels.")
    if not np.isfinite(places := np.array([each.place for each in sensors])).all():
        raise RtbeamError(f"{path} has a latitude, longitude or elevation that is not a number.")
    positions_m = east_north_up_m(places)
    near_m = _SAME_PLACE_SHARE * float(np.hypot(*np.ptp(positions_m[:, :2], axis=0)))
    by_station = defaultdict(list)
    for index, sensor in enumerate(sensors):
        by_station[sensor.network, sensor.station].append(index)
    stations, firsts, spread = [], [], []
    for (network, code), own in by_station.items():
        sites = _sites(own, sensors, positions_m, near_m)
        spread += [f"{network}.{code}"] * (len(sites) > 1)
        for site in sites:
            name = f"{network}.{code}.{sensors[site[0]].epoch.location * (len(sites) > 1)}"
            epochs = tuple(sensors[index].epoch for index in site)
            stations.append(Station(name.rstrip("."), network, code, epochs))
            firsts.append(site[0])
    if spread:
        log.info("%s has had sensors at several places; each is an element.", listed(spread))
    return Geometry(east_north_up_m(places[firsts]), stations=tuple(stations))


def _sensors(inventory: Any) -> Iterator[_Sensor]:
    for network in inventory:
        for station in network:
            for node in station.channels or [station]:
                times = (None if t is None else t.ns for t in (node.start_date, node.end_date))
                epoch = Epoch("", "", *times)
                if node is not station:
                    epoch = _described(epoch, node)
                place = float(node.latitude), float(node.longitude), float(node.elevation)
                yield _Sensor(network.code, station.code, epoch, place)


def _described(epoch: Epoch, channel: Any) -> Epoch:
    dip_deg = None if channel.dip is None else float(channel.dip)
    location = channel.location_code.strip(" -")  # "--" stands for no code.
    epoch = epoch._replace(location=location, channel=channel.code, dip_deg=dip_deg)
    overall = getattr(channel.response, "instrument_sensitivity", None)
    if overall is None or not overall.value or not math.isfinite(overall.value):
        return epoch
    unit = (overall.input_units or "unit").lower()
    return epoch._replace(sensitivity=float(overall.value), unit=unit)


def _sites(
    own: list[int], sensors: list[_Sensor], positions_m: Reals, near_m: float
) -> list[list[int]]:
    """Group a station's sensors by place. The first of each group gives its position.

    Only verticals and pressure sensors make a place, if it has any: a weather mast is no element.
    """

    def is_minor(index: int) -> bool:
        epoch = sensors[index].epoch
        return not (is_vertical(epoch.channel, epoch.dip_deg) or is_pressure(epoch.channel))

    def rank(index: int) -> tuple[bool, float, str]:
        epoch = sensors[index].epoch
        return is_minor(index), -(epoch.stop_ns or math.inf), epoch.location

    sites: list[list[int]] = []
    for index in sorted(own, key=rank):
        apart_m = [math.dist(positions_m[index, :2], positions_m[site[0], :2]) for site in sites]
        if sites and (min(apart_m) <= near_m or is_minor(index) > is_minor(sites[0][0])):
            sites[int(np.argmin(apart_m))].append(index)
        else:
            sites.append([index])
    return sorted(sites, key=min)
