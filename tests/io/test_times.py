"""The time of day, from every input that has one to every output that can carry it."""

import json
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

import rtbeam
from rtbeam import Block, RtbeamError, RtbeamWarning
from rtbeam.io.times import format_time, parse_time
from rtbeam.io.zmq.endpoint import free_endpoints
from tests.support import noise_for, rtbeam_command

NOON = "2024-05-01T12:00:00.123456789Z"
NOON_NS = int(np.datetime64(NOON[:-1]).astype(np.int64))
SAMPLE_NS = 62_500  # At 16 kHz.
HOUR_NS = 3600 * 10**9
AZORES = timezone(-timedelta(hours=1))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(name, *parts, **options):
    with rtbeam.open_sink(name, channels=9, sample_rate_hz=16_000, **options) as sink:
        for part in parts:
            sink.write(part)


def times_ns(name, **options):
    """The time of every sample."""
    with rtbeam.open_source(name, **options) as source:
        step_ns = round(1e9 / source.info.sample_rate_hz)
        return np.concatenate([b.epoch_ns + step_ns * np.arange(b.start, b.stop) for b in source])


@given(st.integers(-(2**62), 2**62).filter(lambda ns: not 0 <= ns < 10**17))
def test_times_are_written_and_read_as_numpy_does(time_ns):
    assert np.datetime64(format_time(time_ns)[:-1], "ns").astype(np.int64) == time_ns
    assert parse_time(str(np.datetime64(time_ns, "ns"))) == time_ns


@pytest.mark.parametrize(
    "suffix", ["sigmf-meta", "sigmf", "wav", "flac", "h5", "mat", "csv", "sac"]
)
def test_each_format_starts_at_the_time_of_its_first_sample(ring_bank, suffix):
    save("in.sigmf-meta", 0.1 * noise_for(ring_bank, 3000), start_time=NOON)
    options = {"looks": [20], "start_s": 1001 / 16_000, "out_rate_hz": 8000}
    rtbeam.run(ring_bank, "in.sigmf-meta", f"out.{suffix}", **options)
    expected = NOON_NS + SAMPLE_NS * np.arange(1002, 3000, 2)
    np.testing.assert_array_equal(times_ns(f"out.{suffix}"), expected)


@pytest.fixture
def broken(ring_bank):
    """Has a gap, a skip, a jump of the time alone, and a restart. Gives each sample's time."""
    samples, later_ns = noise_for(ring_bank, 2000), NOON_NS + HOUR_NS
    blocks = [
        Block(samples, 0, epoch_ns=NOON_NS),
        Block(samples, 2500),
        Block(samples, 6000, restart=True, skipped=1500, epoch_ns=NOON_NS),
        Block(samples, 8000, epoch_ns=later_ns),
        Block(samples, 0, epoch_ns=later_ns + HOUR_NS),
    ]
    spans = [(0, 0, 4500), (0, 6000, 8000), (1, 8000, 10_000), (2, 0, 2000)]
    times = [NOON_NS + hours * HOUR_NS + SAMPLE_NS * np.arange(*span) for hours, *span in spans]
    return blocks, np.concatenate(times)


def test_it_holds_through_gaps_skips_and_restarts_and_over_the_wire(ring_bank, broken, peers):
    (blocks, expected), (inward, outward) = broken, free_endpoints(2)
    sending, receiving = peers.start(save, inward, *blocks), peers.start(times_ns, outward)
    rtbeam.run(ring_bank, inward, [outward, "out.sigmf-meta"], looks=[20])
    sending.result()
    np.testing.assert_array_equal(receiving.result(), expected)
    recording = sigmf.fromfile("out.sigmf-meta")
    recording.validate()
    for capture in recording.get_captures():
        assert parse_time(capture["core:datetime"]) == expected[capture["core:sample_start"]]
    assert len(recording.get_captures()) == 4


def test_rotated_files_are_named_and_labelled_by_their_first_samples(broken):
    blocks, expected = broken
    save("x.wav", *blocks, rotate_s=0.25)
    parts = sorted(Path().glob("x-*.wav"))
    assert [times_ns(part)[0] for part in parts] == expected[::4000].tolist()
    assert [part.name for part in parts[:2]] == [
        "x-20240501T120000_123456Z.wav",
        "x-20240501T120000_373456Z.wav",
    ]


@pytest.mark.parametrize(
    ("start", "offset_ns"),
    [
        ("2024-05-01T12:00:00.185956789Z", 1000 * SAMPLE_NS),
        ("2024-05-01 14:00:00,186+02:00", 1001 * SAMPLE_NS),
        ("20240501T120000.26", 2185 * SAMPLE_NS),  # In the gap.
        (datetime(2024, 5, 1, 12, 30, tzinfo=UTC), HOUR_NS + 8000 * SAMPLE_NS),  # In the jump.
        (datetime(2024, 5, 1, 13, 0, 0, 185_957, AZORES), 2 * HOUR_NS + 1000 * SAMPLE_NS),
    ],
)
def test_an_excerpt_may_start_at_a_time_of_day(broken, start, offset_ns):
    save("in.sigmf-meta", *broken[0])
    found = times_ns("in.sigmf-meta", start_s=start, duration_s=0.05)
    np.testing.assert_array_equal(found, NOON_NS + offset_ns + SAMPLE_NS * np.arange(800))


def test_so_may_that_of_a_stream(ring_bank, peers, endpoint):
    peers.start(save, endpoint, noise_for(ring_bank, 3000), start_time=NOON)
    found = times_ns(endpoint, start_s="2024-05-01T12:00:00.186Z")
    np.testing.assert_array_equal(found, NOON_NS + SAMPLE_NS * np.arange(1001, 3000))


@pytest.mark.parametrize(
    ("name", "start", "phrase"),
    [
        ("in.wav", "2024-05-01T11:00:00Z", f"starts at {NOON} and ends at 2024-05-01T12:00:01.123"),
        ("in.wav", "2024-05-02", "and ends at"),
        ("in.wav", "2024-13-01T00:00", "not a time of day, such as"),
        ("in.npy", NOON, "states no time of day"),
    ],
)
def test_a_time_that_the_input_does_not_hold_is_refused(ring_bank, name, start, phrase):
    save(name, noise_for(ring_bank, 16_000), start_time=NOON)
    with pytest.raises(RtbeamError, match=phrase):
        rtbeam.open_source(name, start_s=start, sample_rate_hz=16_000)


def test_a_tables_column_of_times_gives_it():
    rows = (f"2024-05-01T12:00:0{n // 4}.{25 * (n % 4):02},{n % 3}" for n in range(1, 12))
    Path("in.csv").write_text("\n".join(["time,x", *rows]))
    assert format_time(times_ns("in.csv")[0]) == "2024-05-01T12:00:00.250Z"


def test_a_time_that_cannot_be_read_is_mentioned_and_the_samples_still_are(ring_bank):
    save("in.sigmf-meta", noise_for(ring_bank, 10), start_time=NOON)
    (meta := Path("in.sigmf-meta")).write_text(meta.read_text().replace(NOON, "noon"))
    with pytest.warns(RtbeamWarning, match="'noon' is no ISO"), rtbeam.open_source(meta) as source:
        assert next(source).epoch_ns is None


def test_bearings_and_the_status_carry_it(ring_bank):
    ring_bank.save("bank.h5")
    save("in.wav", noise_for(ring_bank, 40_000), start_time="2024-05-01T12:00:00")
    words = ["doa", "bank.h5", "--in", "in.wav", "--json", "--start", "2024-05-01T12:00:01Z"]
    assert json.loads(rtbeam_command(*words).stdout)["start_time"] == "2024-05-01T12:00:01.000Z"
    for line in rtbeam_command(*words, "--track", "--every", 0.5).stdout.splitlines():
        message = json.loads(line)
        assert message["time"] == f"2024-05-01T12:00:{message['time_s']:06.3f}Z"
    assert message["time_s"] > 2
    run = rtbeam.Run(ring_bank, "in.wav", "out.npy", looks=[0])
    run.wait()
    assert run.status()["time"] == "2024-05-01T12:00:02.500Z"
