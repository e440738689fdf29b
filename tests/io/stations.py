"""A seismic array as ObsPy writes it, and a wave whose value is known at any time."""

import numpy as np
import obspy
from obspy.core.inventory import Channel, InstrumentSensitivity, Network, Response, Station
from obspy.geodetics import gps2dist_azimuth

START = obspy.UTCDateTime("2024-03-01T12:00:00")
RATE_HZ = 20.0

# Latitude, longitude and elevation of nine stations, 20 km across and astride the 180° meridian.
MIDDLE = -16.8, 180.0
_SPREAD = np.random.default_rng(3).uniform(-1, 1, (9, 3))
PLACES = (_SPREAD - _SPREAD.mean(axis=0)) * [0.09, 0.09, 200] + [*MIDDLE, 300]
PLACES[:, 1] = (PLACES[:, 1] + 180) % 360 - 180

SPEC = """
array = {file = "stations.xml", speed_m_s = 15000}
band = {sample_rate_hz = 20, low_hz = 0.5, high_hz = 2}
looks = {azimuth_deg = [-3, 117, 237]}
beam = {method = "delay-and-sum"}
"""


def channel(place, code="BHZ", location="", sensitivity=1e9, unit="M/S", **fields):
    response = Response(instrument_sensitivity=InstrumentSensitivity(sensitivity, 1, unit, "count"))
    return Channel(code, location, *place, depth=0, response=response, **fields)


def inventory(count=9, **channels):
    """Stations A0, A1 and so on. Each has one vertical, unless its channels are given."""
    stations = [
        Station(f"A{n}", *place, channels=channels.get(f"A{n}", [channel(place)]))
        for n, place in enumerate(PLACES[:count])
    ]
    return obspy.Inventory([Network("XX", stations)])


def east_north_m(place, origin=MIDDLE):
    """By ObsPy's geodesics. They are turned to longitude 0, where they are exact."""
    east_deg = (place[1] - origin[1] + 180) % 360 - 180
    distance_m, bearing_deg, _ = gps2dist_azimuth(origin[0], 0, place[0], east_deg)
    return distance_m * np.array([np.sin(np.radians(bearing_deg)), np.cos(np.radians(bearing_deg))])


def plane_wave(station, count, late_s=0.0, rate_hz=RATE_HZ):
    """Tones of 0.6 to 1.9 Hz from azimuth 117° at 15 km/s, at a station or else at the middle."""
    times_s = late_s + np.arange(count) / rate_hz
    if station is not None:
        toward = np.cos(np.radians(117)), np.sin(np.radians(117))
        times_s += east_north_m(PLACES[station]) @ toward / 15_000
    tones_hz, turns = np.random.default_rng(1).uniform([0.6, 0], [1.9, 1], (100, 2)).T
    return 200 * np.cos(2 * np.pi * (np.outer(times_s, tones_hz) + turns)).sum(axis=1)


def trace(station, samples, late_s=0.0, rate_hz=RATE_HZ, **codes):
    header = {"network": "XX", "station": f"A{station}", "channel": "BHZ", **codes}
    header |= {"starttime": START + late_s, "sampling_rate": rate_hz}
    return obspy.Trace(np.ascontiguousarray(samples), header)


def save_miniseed(path, traces, record_bytes=512):
    obspy.Stream(list(traces)).write(str(path), "MSEED", reclen=record_bytes)
