"""miniSEED and SAC arrays, as ObsPy writes them."""

import io
import json
import logging
import sys
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from obspy.core.inventory import Network, Station

import designer
import rtbeam
from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.cli.main import main
from rtbeam.io.files.seismic import miniseed
from rtbeam.io.files.seismic.interpolate import FLAT_SHARE, interpolate
from tests.io.recordings import save_sac
from tests.io.stations import (
    PLACES,
    SPEC,
    START,
    channel,
    inventory,
    plane_wave,
    save_miniseed,
    trace,
)
from tests.support import error_db

pytestmark = pytest.mark.filterwarnings(
    "error::rtbeam.RtbeamWarning", "ignore:These channels did not hear the signal"
)

COUNTS = np.random.default_rng(0).integers(-5000, 5000, (4000, 3), np.int32)


@pytest.fixture(autouse=True)
def _three_stations(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for package in ("rtbeam", "designer"):  # The command gives these handlers of its own.
        caplog.set_level(logging.INFO, package)
        monkeypatch.setattr(logging.getLogger(package), "handlers", [])
    Path("array.toml").write_text(SPEC)
    describe(3)


def describe(count, **channels):
    inventory(count, **channels).write("stations.xml", "STATIONXML")


def verticals(stations=(2, 0, 1), **codes):
    return [trace(n, COUNTS[:, n], **codes) for n in stations]


def read(traces=None, address="x.mseed", bank="array.toml", **options):
    if traces is not None:
        save_miniseed(address, traces)
    with rtbeam.open_source(address, bank=bank, block_samples=777, **options) as source:
        return np.concatenate([block.samples for block in source]), source


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
def test_traces_go_to_their_stations_whatever_their_files_are_called(kind, caplog):
    Path("days").mkdir()
    late = [trace(n, COUNTS[1500:, n], late_s=75) for n in (1, 2, 0)]
    early = [trace(n, COUNTS[:1500, n]) for n in (2, 0, 1)]
    others = [*verticals(channel="BHN"), trace(7, COUNTS[:, 0])]
    for number, each in enumerate([*late, *others, *early]):
        each.write(f"days/{number}.sac" if kind == "SAC" else f"days/D.2024.{number:03}", kind)
    assert_array_equal(read(address="days")[0], COUNTS)
    assert "Leaving out XX.A7..BHZ" in caplog.text


def test_with_no_codes_in_the_bank_the_order_is_that_of_the_codes_or_of_the_list():
    assert_array_equal(read(verticals(), bank=None)[0], COUNTS)
    for n in range(3):
        save_miniseed(f"{n}.mseed", verticals([n]))
    assert_array_equal(read(address="2.mseed,0.mseed", bank=None)[0], COUNTS[:, [2, 0]])


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), order=st.sampled_from("<>"), first=st.integers(0, 3999))
def test_records_of_any_length_and_order_are_read_a_chunk_at_a_time(seed, order, first):
    rng, parts = np.random.default_rng(seed), []
    for station in range(3):
        cuts = [0, *sorted(rng.choice(np.arange(1, 4000), 4, replace=False)), 4000]
        for start, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            part = trace(station, COUNTS[start:stop, station], late_s=start / 20)
            size = int(rng.choice([256, 512, 4096]))
            part.write(packed := io.BytesIO(), "MSEED", reclen=size, byteorder=order)
            parts.append(packed.getvalue())
    Path("x.mseed").write_bytes(b"".join(parts[n] for n in rng.permutation(len(parts))))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(miniseed, "CHUNK_BYTES", 5120)
        assert len({each.chunk for each in miniseed.list_traces(Path("x.mseed"))}) > 3
        assert_array_equal(read(bank=None, start_s=first / 20)[0], COUNTS[first:])


@pytest.mark.parametrize("step", [1, 1.00001, 0.4, 2.5, 50])
def test_interpolation_is_good_to_60_db_over_its_band(step):
    def tone(at):
        return np.cos(2 * np.pi * FLAT_SHARE / max(step, 1) * np.asarray(at) + 1)

    found = interpolate(tone, -3.3, step, 1000)
    assert error_db(found, tone(-3.3 + step * np.arange(1000))) < -60


def test_stations_on_clocks_and_at_rates_of_their_own_are_put_on_one():
    describe(7)
    clocks = [(0, 20), (1, 20), (0.5, 20), (1.013, 20), (0.004, 50), (-2.02, 10), (0, 20.002)]
    traces = [
        trace(n, plane_wave(n, round(100 * hz), late_s, hz), late_s, hz)
        for n, (late_s, hz) in enumerate(clocks)
    ]
    hum = 1000 * np.sin(2 * np.pi * 19 * np.arange(5000) / 50)  # It would fold to 1 Hz.
    traces[4].data += hum
    found, source = read(traces)
    assert source._source._recording.start_ns == (START + 1).ns
    assert (len(found), source.losses) == (round(20 * (97.98 - 1)), {})
    for n in range(7):
        assert error_db(found[:-40, n], plane_wave(n, len(found) - 40, late_s=1)) < -55


def test_a_gap_or_an_overlap_at_one_station_moves_nothing(caplog):
    drifting = COUNTS + np.int32([0, 8_000_000, 0])
    gapped = [trace(1, drifting[:1000, 1]), trace(1, drifting[1200:, 1], late_s=60)]
    overlapped = [trace(2, COUNTS[:3000, 2]), trace(2, -COUNTS[2900:, 2], late_s=145)]
    with pytest.warns(RtbeamWarning, match=r"XX\.A1 lacks 200\b"):
        found, source = read([*gapped, *overlapped, *verticals([0])])
    expected = COUNTS - [0, COUNTS[:1000, 1].mean(), 0]
    expected[999:1201, 1] = np.linspace(expected[999, 1], expected[1200, 1], 202)
    expected[3000:, 2] *= -1
    assert_allclose(found, expected, atol=1e-3)
    assert source.losses == {"bridged_station_samples": 200}
    assert "XX.A2 overlap" in caplog.text
    assert read(start_s=52, duration_s=5)[1].missing == (1,)


def test_a_station_that_stops_early_does_not_stop_the_rest():
    with pytest.warns(RtbeamWarning, match=r"XX\.A1 lacks 3,000"):
        found, _ = read([*verticals([0, 2]), trace(1, COUNTS[:1000, 1])])
    assert_array_equal(found[:, [0, 2]], COUNTS[:, [0, 2]])


def test_a_gap_at_every_station_is_lost_input():
    parts = [trace(n, COUNTS[k : k + 900, n], k / 20) for n in range(3) for k in (0, 1000)]
    found, source = read(parts)
    assert source.losses == {"lost_samples": 100}
    assert_array_equal(found[1000:], COUNTS[1000:1900])


def test_the_vertical_seismometer_at_the_banks_rate_is_chosen():
    rivals = [
        trace(n, COUNTS[:count, 0], rate_hz=hz, channel=code, location=location)
        for n in range(3)
        for code, location, hz, count in [
            *(("BHE", "", 20, 4000), ("BNZ", "", 20, 4000), ("BDF", "", 20, 4000)),
            *(("BHZ", "00", 20, 900), ("BHZ", "20", 20, 4000), ("LHZ", "", 1, 200)),
        ]
    ]
    faster = [trace(n, np.repeat(COUNTS[:, 0], 2), rate_hz=40, channel="HHZ") for n in range(3)]
    assert_array_equal(read([*rivals, *faster, *verticals(location="10")])[0], COUNTS)
    with pytest.warns(RtbeamWarning, match="is a copy"):
        assert_array_equal(read(component="20.bh?")[0], COUNTS[:, [0, 0, 0]])


def test_it_asks_only_when_there_is_a_choice_and_no_vertical():
    weather = trace(0, COUNTS[:200, 0], rate_hz=1, channel="LKO")
    assert_array_equal(read([weather, *verticals(channel="BDF")])[0], COUNTS)
    assert_array_equal(read([trace(0, -COUNTS[:, 0]), *verticals(channel="BDF")])[0], COUNTS)
    with pytest.raises(RtbeamError, match=r"BHE, BHN, and none is vertical.*component='BHE'"):
        read([*verticals(channel="BHN"), *verticals([0], channel="BHE")])
    assert_array_equal(read(component="N")[0], COUNTS)
    describe(3, **{f"A{n}": [channel(PLACES[n], "BH3", dip=-90)] for n in range(3)})
    assert_array_equal(read([*verticals([0], channel="BH1"), *verticals(channel="BH3")])[0], COUNTS)


def test_each_epoch_has_its_own_sensitivity_polarity_and_place():
    moved = PLACES[2] + [0.02, 0, 0]
    describe(
        3,
        A0=[
            channel(PLACES[0], sensitivity=7e9, end_date=START - 1),
            channel(PLACES[0], sensitivity=-4e9, start_date=START - 1),
        ],
        A1=[channel(PLACES[1], dip=90)],
        A2=[channel(moved, start_date=START + 1e6), channel(PLACES[2], end_date=START + 1e6)],
    )
    found, source = read([trace(n, COUNTS[:, n] * gain) for n, gain in enumerate((-4, -1, 1))])
    assert source.missing == (2,)
    assert_array_equal(found[:, [0, 1, 3]], COUNTS)


def test_what_the_stationxml_does_not_cover_raises_a_warning():
    describe(3, A1=[channel(PLACES[1], end_date=START - 1e6)])
    with pytest.warns(RtbeamWarning, match=r"no epoch of XX\.A1"):
        read(verticals())
    describe(3, A1=[channel(PLACES[1], sensitivity=1, unit="nm/s")])
    with pytest.warns(RtbeamWarning, match=r"no sensitivity per m/s for XX\.A1\.\.BHZ"):
        assert_array_equal(read()[0], COUNTS)


def test_stations_with_no_trace_are_left_out_of_every_command(caplog, capsys):
    heard = 8, 1, 5, 2

    def printed(command, *flags):
        assert main([command, "bank.h5", "--in", "x.mseed", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    describe(9)
    designer.design("array.toml").save("bank.h5")
    noise = np.random.default_rng(0).normal(0, 30, (9, 6000))
    save_miniseed("x.mseed", [trace(n, np.int32(plane_wave(n, 6000) + noise[n])) for n in heard])
    rtbeam.run("bank.h5", "x.mseed", "beam.npy", looks=[117])
    assert "XX.A3 (element 3)" in caplog.text
    assert error_db(np.load("beam.npy")[200:-200, 0], plane_wave(None, 6000)[200:-200]) < -30
    (source,) = printed("doa", "--speeds", "5000,30000", "--duration", "60")["sources"]
    assert source["azimuth_deg"] == pytest.approx(117, abs=1)
    assert source["speed_m_s"] == pytest.approx(15_000, rel=0.02)
    report = printed("check", "--strict")
    assert report["faults"] == []
    assert "were not checked: 0, 3, 4, 6, 7." in report["notes"][-1]
    errors = printed("calibrate", "--look", "117", "-o", "errors.json")["channels"]
    assert max(abs(each["gain_db"]) for each in errors) < 0.2


def test_the_public_infrasound_array_from_its_own_coordinates(data):
    folder = data / "infrasound-brp"
    traces = obspy.read(str(folder / "*.SAC")).sort()
    stations = [Station(t.stats.station, t.stats.sac.stla, t.stats.sac.stlo, 0) for t in traces]
    obspy.Inventory([Network("YJ", stations[::-1])]).write("stations.xml", "STATIONXML")
    spec = SPEC.replace("15000", "340").replace("20, low_hz = 0.5", "100, low_hz = 1")
    Path("array.toml").write_text(spec.replace("high_hz = 2", "high_hz = 5"))
    bank = designer.design("array.toml")
    surveyed_m = np.loadtxt(folder / "geometry.csv", delimiter=",", skiprows=1)
    assert_allclose(bank.positions_m, surveyed_m[::-1], atol=0.5)
    excerpt = {"bank": bank, "start_s": 420, "duration_s": 10}
    found, _ = read(address=folder, **excerpt)
    assert_allclose(*np.diff([read(traces, **excerpt)[0], found], axis=1), atol=0.01)
    (source,) = rtbeam.DirectionFinder(bank, speeds_m_s=(250, 1000)).find(found).sources
    assert source.azimuth_deg == pytest.approx(131.8, abs=3)
    assert source.speed_m_s == pytest.approx(371, rel=0.1)


def test_mistakes_are_refused(monkeypatch):
    def refused(message, *arguments, **options):
        with pytest.raises(RtbeamError, match=message):
            read(*arguments, **options)

    refused(r"holds YY\.A0\.\.BHZ.* the array has XX\.A0", verticals(network="YY"))
    refused("sample_rate_hz = 0.1", verticals(rate_hz=0.1))
    refused("choose from: BHZ", component="E")
    save_sac(Path("nameless.sac"), COUNTS[:, 0])
    refused("does not state its station", address="nameless.sac")
    np.save("x.npy", COUNTS)
    refused("mixes miniSEED", address="x.mseed,x.npy")
    refused("component is for miniSEED", address="x.npy", component="Z")
    Path("new.mseed").write_bytes(b"MS\3" + bytes(200))
    refused("is miniSEED 3", address="new.mseed")
    monkeypatch.setitem(sys.modules, "obspy", None)
    refused("needs the 'seismic' extra", bank=None)


def test_a_file_that_is_cut_short_raises_a_warning():
    save_miniseed("x.mseed", verticals())
    Path("x.mseed").write_bytes(Path("x.mseed").read_bytes()[:-200])
    with pytest.warns(RtbeamWarning, match="cut short: its last 312 bytes"):
        found, _ = read()
    assert_array_equal(found, COUNTS[: len(found)])
    assert len(found) > 3700


def test_a_beam_starts_at_the_time_of_day_that_was_asked_for():
    save_miniseed("x.mseed", verticals())
    designer.design("array.toml").save("bank.h5")
    run = ["run", "bank.h5", "--in", "x.mseed", "--look", "117", "--out"]
    assert main([*run, "whole.sac"]) == 0
    assert main([*run, "part.sac", "--start", "2024-03-01T12:01:00.25Z"]) == 0
    (whole,), (part,) = obspy.read("whole.sac"), obspy.read("part.sac")
    assert (whole.stats.starttime, part.stats.starttime) == (START, START + 60.25)
    assert error_db(part.data[500:], whole.slice(START + 60.25).data[500:]) < -100
