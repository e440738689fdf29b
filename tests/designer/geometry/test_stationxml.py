"""StationXML as an array's geometry."""

from pathlib import Path

import h5py
import numpy as np
import obspy
import pytest
from obspy.core.inventory import Network, Station

import designer
import rtbeam
from designer.spec.geometry import read_geometry
from rtbeam import RtbeamError
from tests.io.stations import PLACES, SPEC, START, channel, east_north_m, inventory


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def geometry_of(stations, name="stations.xml"):
    stations.write(name, "STATIONXML")
    return read_geometry(name)


@pytest.mark.parametrize("middle", [(-16.8, 180), (0, 0), (69.5, 25.5), (-77.7, -167.6)])
def test_x_is_east_y_is_north_and_z_is_the_elevation(middle):
    places = np.array([(0.09, 0, 10), (-0.09, 0, 20), (0, 0.1, 30), (0, -0.1, -40), (0, 0, 0)])
    places[:, :2] += middle
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    stations = [Station(f"A{n}", *place) for n, place in enumerate(places)]
    found_m = geometry_of(obspy.Inventory([Network("XX", stations)]), "[a].staxml").positions_m
    expected_m = [[*east_north_m(place, middle), place[2]] for place in places]
    np.testing.assert_allclose(found_m - found_m[-1], expected_m, atol=0.05)


def test_a_station_is_one_element_unless_its_sensors_stand_apart():
    away = PLACES[0] + [0.01, 0, 0]
    geometry = geometry_of(
        inventory(
            3,
            A0=[
                channel(away, "LKO"),
                channel(PLACES[0] + [1e-5, 0, 0], end_date=START),
                channel(PLACES[0], location="10", start_date=START),
            ],
            A1=[channel(PLACES[1], "BDF", "01"), channel(away, "BDF", "02")],
        )
    )
    assert [each.name for each in geometry.stations] == ["XX.A0", "XX.A1.01", "XX.A1.02", "XX.A2"]
    expected_m = np.array([east_north_m(each) for each in (PLACES[0], PLACES[1], away, PLACES[2])])
    apart_m = [np.linalg.norm(p - p[0], axis=1) for p in (geometry.positions_m[:, :2], expected_m)]
    np.testing.assert_allclose(*apart_m, atol=0.05)


def test_a_bank_keeps_its_stations_and_runs_on_no_others():
    Path("array.toml").write_text(SPEC)
    stations = inventory(3, A1=[channel(PLACES[1], sensitivity=3, start_date=START, dip=90)])
    expected = geometry_of(stations).stations
    designer.design("array.toml").save("bank.h5")
    assert rtbeam.load_bank("bank.h5").wiring.stations == expected
    assert expected[1].epochs == (("", "BHZ", START.ns, None, 90, 3, "m/s"),)
    with h5py.File("bank.h5") as file:  # The first release would take traces in their files' order.
        assert file.attrs["format_version"] == 2
    stations[0].stations.reverse()
    geometry_of(stations)
    with pytest.raises(RtbeamError, match=r"stations are XX\.A2, XX\.A1"):
        rtbeam.Beamformer(rtbeam.load_bank("bank.h5"), [117]).swap_bank(
            designer.design("array.toml")
        )


@pytest.mark.parametrize(
    ("edit", "keys", "message"),
    [
        (lambda text: text[: len(text) // 2], "", "damaged"),
        (lambda text: text.replace("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>', 1), "", "entity"),
        (lambda text: text[: text.index("<Station ")] + "</Network></FDSNStationXML>", "", "no st"),
        (str, 'file_unit = "km", ', "leave out file_unit"),
        (str, "channel_map = [2, 1, 0], ", "Leave out channel_map"),
    ],
)
def test_mistakes_are_refused(edit, keys, message):
    geometry_of(inventory(3))
    Path("stations.xml").write_text(edit(Path("stations.xml").read_text()))
    Path("array.toml").write_text(SPEC.replace("file =", f"{keys}file ="))
    with pytest.raises(RtbeamError, match=message):
        designer.design("array.toml")
