"""Long recordings in every format: cut into parts, and marked where samples were skipped."""

import json
import struct
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from numpy.testing import assert_array_equal

import rtbeam
from rtbeam import Block, RtbeamError, RtbeamWarning
from rtbeam.io.files import FORMATS
from rtbeam.io.options import SinkOptions
from rtbeam.io.registry import make_sink
from tests.io.recordings import RATE_HZ, info_for, noise, read_blocks, samples_of, write

SUFFIXES = [".bin", *(kind.suffixes.split()[0] for kind in FORMATS if kind.writer)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def parts_of(pattern, channels=3):
    names = sorted(Path().glob(pattern))
    return [samples_of(name, raw="rf32_le", input_channels=channels) for name in names]


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("size", "lengths"), [(50, [50] * 10), (199, [199, 199, 102])])
def test_the_parts_joined_are_the_whole(suffix, size, lengths):
    samples = noise(channels=1 if suffix == ".sac" else 3)
    write(f"x.v2{suffix}", samples, raw="rf32_le", rotate_s=size / RATE_HZ)
    parts = parts_of(f"x.v2-*Z{suffix}", samples.shape[1])
    assert list(map(len, parts)) == lengths
    assert_array_equal(np.vstack(parts), samples)
    assert not list(Path().glob("*partial*"))


def test_each_beam_has_its_own_series_and_clipping_is_summed():
    with pytest.warns(RtbeamWarning, match="clipped"):
        sink = write("beam{}.wav", np.full((500, 2), 2, "f4"), out_type="i16", rotate_s=0.025)
    assert [len(parts_of(f"beam{beam}-*", 1)) for beam in range(2)] == [3, 3]
    assert sink.losses == {"clipped_samples": 1000}


def test_each_part_of_a_run_is_labelled_with_its_own_look(ring_bank):
    np.save("in.npy", noise(80_000, 9))
    run = rtbeam.Run(ring_bank, "in.npy", "x.wav", looks=[20], rotate_s=4)
    run.steer(0, 90, at=16_000)
    run.wait()
    labels = [read_blocks(name)[0].looks_deg for name in sorted(Path().glob("x-*"))]
    assert labels == [((20, 0),), ((90, 0),)]


def test_a_clock_that_stands_still_replaces_no_file(monkeypatch):
    class Stopped(datetime):
        now = staticmethod(lambda _: datetime(2025, 1, 31, 23, 59, 59, 999_998, UTC))

    monkeypatch.setattr("rtbeam.io.files.rotating.datetime", Stopped)
    takes = noise(seed=1), noise(seed=2)
    for samples in takes:
        write("x.npy", samples, rotate_s=0.025)
    assert_array_equal(np.vstack(parts_of("x-*")), np.vstack(takes))
    assert Path("x-20250201T000000_000000Z.npy").exists()


def test_a_failure_keeps_the_finished_parts_and_names_the_last(caplog):
    sink = make_sink("x.wav", info_for(noise()), SinkOptions(rotate_s=0.025))
    sink.write(Block(noise(), 0))
    sink.fail()
    assert_array_equal(np.vstack(parts_of("x-*")), noise())
    assert str(*Path().glob("*partial*")) in caplog.text


def test_a_part_that_cannot_be_finished_is_an_error():
    sink = make_sink("x.wav", info_for(noise()), SinkOptions(rotate_s=0.025))
    sink.write(Block(noise(100), 0))
    next(Path().glob("*partial*")).unlink()
    with pytest.raises(RtbeamError, match="Cannot write x-"), sink:
        sink.write(Block(noise(400), 100))


@pytest.mark.parametrize(
    ("address", "rotate_s", "phrase"),
    [
        ("x.wav", 1e-9, "less than a sample"),
        ("-", 1, "no output is a file"),
        ("a/x.wav", 1, "exist"),
    ],
)
def test_what_cannot_rotate_is_refused_at_once(address, rotate_s, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        rtbeam.open_sink(address, channels=1, sample_rate_hz=8000, rotate_s=rotate_s)
    assert not list(Path().iterdir())


def wav_marks(name):
    content = Path(name).read_bytes()
    assert struct.unpack_from("<I", content, 4)[0] == len(content) - 8
    assert (
        "Count : 2" in soundfile.info(name, verbose=True).extra_info
    )  # libsndfile finds the cues.
    cues, _, labels = content.rpartition(b"cue ")[2].partition(b"adtl")
    samples = [struct.unpack_from("<I", cues, 28 + 24 * n)[0] for n in range(2)]
    counts = [int(label.split()[0]) for label in labels.split(b"skipped")[1:]]
    return list(zip(samples, counts, strict=True))


def hdf5_marks(name):
    with h5py.File(name) as file:
        return file["skips"][:]


def csv_marks(name):
    lines = Path(name).read_text().splitlines()[1:]
    marks = [(row, int(line.split()[2])) for row, line in enumerate(lines) if line[0] == "#"]
    return [(row - earlier, count) for earlier, (row, count) in enumerate(marks)]


def sigmf_marks(name):
    captures = json.loads(Path(name).read_text())["captures"]
    rows, indices = np.array([[c["core:sample_start"], c["core:global_index"]] for c in captures]).T
    return np.column_stack([rows[1:], np.diff(indices - rows)])


@pytest.mark.parametrize(
    ("name", "marks"),
    [
        ("x.wav", wav_marks),
        ("x.h5", hdf5_marks),
        ("x.mat", lambda name: scipy.io.loadmat(name)["skips"]),
        ("x.csv", csv_marks),
        ("x.sigmf-meta", sigmf_marks),
    ],
)
@pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")
def test_skips_are_marked_and_the_file_still_reads(name, marks):
    samples = noise()
    with rtbeam.open_sink(name, channels=3, sample_rate_hz=RATE_HZ) as sink:
        sink.write(samples[:101])
        sink.write(Block(samples[101:300], 1101, restart=True, skipped=1000))
        sink.write(Block(samples[300:], 1377, restart=True, skipped=77))
    assert_array_equal(marks(name), [(101, 1000), (300, 77)])
    assert_array_equal(samples_of(name), samples)
    assert read_blocks(name)[1][-1].stop == (1577 if "sigmf" in name else 500)
