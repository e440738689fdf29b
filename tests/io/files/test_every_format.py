"""What must hold of every format alike."""

import os
import signal
import subprocess
import sys
import threading
import tracemalloc
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.io.base import Block
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.io.registry import input_paths, make_sink, make_source
from tests.io.recordings import RATE_HZ, info_for, noise, read, read_blocks, samples_of, write

COMPLEX = ["npy", "mat", "csv", "tsv", "h5", "sigmf-meta", "sigmf", "sigmf-collection", "bin"]
REAL = ["wav", "flac", *COMPLEX]
CASES = [(suffix, False) for suffix in REAL] + [(suffix, True) for suffix in COMPLEX]

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")


def raw_for(samples):
    return "cf32_le" if np.iscomplexobj(samples) else "rf32_le"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("suffix", "is_complex"), CASES)
def test_samples_and_labels_come_back(tmp_path, suffix, is_complex):
    samples, path = noise(is_complex=is_complex), tmp_path / f"my beams.v2.{suffix}"
    written = info_for(samples, 44_100.0, looks_deg=((-20.5, 5.0), None, (282.0, 0.0)), length=500)
    write(path, samples, written, raw=raw_for(samples))
    info, found = read(path, raw=raw_for(samples))
    assert_array_equal(found, samples)
    if suffix not in ("npy", "bin"):
        assert info == written
    assert not list(tmp_path.glob("*partial*"))


@pytest.mark.parametrize(("suffix", "is_complex"), CASES)
def test_stretches_are_exact_and_tile_the_whole(tmp_path, suffix, is_complex):
    samples, path = noise(is_complex=is_complex), tmp_path / f"x.{suffix}"
    write(path, samples, raw=raw_for(samples))
    for first, count in ((0, 1), (1, 322), (323, 177)):
        excerpt = {"start_s": first / RATE_HZ, "duration_s": count / RATE_HZ}
        info, blocks = read_blocks(path, raw=raw_for(samples), **excerpt)
        assert (info.length, blocks[0].start, blocks[-1].stop) == (count, first, first + count)
        assert_array_equal(np.vstack([b.samples for b in blocks]), samples[first : first + count])


def test_an_excerpt_outside_the_recording_is_not_passed_over(tmp_path):
    write(path := tmp_path / "x.wav", noise(800))
    with pytest.raises(RtbeamError, match=r"lasts only 0\.1 s"):
        read(path, start_s=0.1)
    with pytest.warns(RtbeamWarning, match=r"ends at 0\.1 s"):
        assert len(samples_of(path, start_s=0.05, duration_s=1)) == 400
    for excerpt in ({"start_s": -1}, {"start_s": np.nan}, {"duration_s": 0}):
        with pytest.raises(RtbeamError, match=next(iter(excerpt))):
            read(path, **excerpt)


@pytest.mark.parametrize("suffix", sorted(set(REAL) - {"flac", "csv", "tsv"}))
def test_no_samples_make_a_valid_file(tmp_path, suffix):
    write(path := tmp_path / f"x.{suffix}", noise(0), raw="rf32_le")
    assert samples_of(path, raw="rf32_le").shape == (0, 3)


@pytest.mark.parametrize("suffix", ["wav", "flac", "npy", "mat", "h5", "sigmf", "bin"])
def test_memory_does_not_grow_with_length(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("rtbeam.io.files.mat.sink.PIECE_BYTES", 1 << 17)
    path, block = str(tmp_path / f"x.{suffix}"), noise(8192, 4)
    write(path, block, raw="rf32_le")  # Imports are not what is measured.
    samples_of(path, raw="rf32_le", assumed=info_for(block))
    tracemalloc.start()
    try:
        with make_sink(path, info_for(block), SinkOptions(raw="rf32_le")) as sink:
            for index in range(128):
                sink.write(Block(block, index * len(block)))
        with make_source(path, SourceOptions(info_for(block), raw="rf32_le")) as source:
            assert sum(len(part.samples) for part in source.blocks()) == 128 * len(block)
        assert tracemalloc.get_traced_memory()[1] < 128 * block.nbytes / 8
    finally:
        tracemalloc.stop()


def test_stop_ends_a_recording(tmp_path):
    write(path := tmp_path / "x.npy", samples := noise())
    options = SourceOptions(info_for(samples), block_samples=10, stop=threading.Event())
    with make_source(str(path), options) as source:
        blocks = source.blocks()
        next(blocks)
        options.stop.set()
        assert list(blocks) == []


@pytest.mark.parametrize(
    ("name", "samples", "rate_hz", "options", "cause"),
    [
        ("x.wav", noise(is_complex=True), 8000, {}, "complex"),
        ("x.flac", noise(is_complex=True), 8000, {}, "complex"),
        ("x.wav", noise(), 195_312.5, {}, "not a whole number"),
        ("x.wav", noise(), 1e9, {}, "limit"),
        ("x.flac", noise(channels=9), 8000, {}, "9 channels"),
        ("x.flac", noise(), 1e6, {}, "limit"),
        ("x.flac", noise(), 96_001, {}, "end in 0"),
        ("x.flac", noise(), 8000, {"out_type": "f32"}, "takes i24, i16"),
        ("x.sac", noise(), 8000, {}, r"x\{\}\.sac"),
        ("x.sigmf-meta", noise(), 8000, {"out_type": "i24"}, "no 24-bit"),
        ("x.bin", noise(), 8000, {"raw": "cf32_le"}, "Use rf32_le"),
        ("x.bin", noise(), 8000, {"raw": "f16"}, "not a sample type"),
        ("x.wave", noise(), 8000, {}, "raw='cf32_le'"),
        ("x.aiff", noise(), 8000, {}, "cannot write"),
        ("absent/x.wav", noise(), 8000, {}, "does not exist"),
    ],
)
def test_what_cannot_be_held_is_refused_at_once(tmp_path, name, samples, rate_hz, options, cause):
    with pytest.raises(RtbeamError, match=cause):
        make_sink(str(tmp_path / name), info_for(samples, rate_hz), SinkOptions(**options))
    assert contents(tmp_path) == {}


@pytest.mark.parametrize("name", ["x.wav", "x.flac", "x.sigmf-meta", "x.bin", "x{}.wav"])
def test_clipping_is_counted_and_reported(tmp_path, name):
    samples = np.array([[0.5], [1.0], [-1.0], [2.5], [-1.5], [np.nan]], "f4")
    with pytest.warns(RtbeamWarning, match=r"2 samples were clipped.*reach 2\.5"):
        sink = write(tmp_path / name, samples, out_type="i16", raw="ri16_le")
    assert sink.losses == {"clipped_samples": 2, "non_finite_samples": 1}
    found = samples_of(tmp_path / name.format(0), raw="ri16_le", input_channels=1)
    assert_array_equal(found[:, 0] * 32768, [16384, 32767, -32768, 32767, -32768, 0])


@pytest.mark.parametrize("suffix", sorted(set(REAL) - {"flac"}))
def test_floats_are_the_default_and_never_clip(tmp_path, suffix):
    samples = noise() * np.float32(1e6)
    path = tmp_path / f"x.{suffix}"
    with pytest.warns(match="a player clips") if suffix == "wav" else nullcontext():
        assert not write(path, samples, raw="rf32_le").losses
    assert_array_equal(samples_of(path, raw="rf32_le"), samples)


@pytest.mark.parametrize("suffix", REAL)
def test_a_failed_run_leaves_the_old_file_and_nothing_else(tmp_path, suffix):
    write(path := tmp_path / f"x.{suffix}", samples := noise(), raw="rf32_le")
    before = contents(tmp_path)
    sink = make_sink(str(path), info_for(samples), SinkOptions(raw="rf32_le"))
    sink.write(Block(samples[:7], 0))
    sink.abort()
    assert contents(tmp_path) == before


def test_what_came_from_a_live_source_survives_a_failed_run(tmp_path, caplog):
    samples = noise()
    sink = make_sink(str(tmp_path / "x.wav"), info_for(samples, live=True), SinkOptions())
    sink.write(Block(samples, 0))
    sink.abort()
    (kept,) = tmp_path.iterdir()
    assert str(kept) in caplog.text
    assert_array_equal(samples_of(kept), samples)


WRITER = """
import os, resource, signal, sys
from rtbeam import RtbeamError
from rtbeam.io.base import Block
from rtbeam.io.options import SinkOptions
from rtbeam.io.registry import make_sink
from tests.io.recordings import info_for, noise

ending, *paths = sys.argv[1:]
samples = noise(100_000)
sinks = [make_sink(path, info_for(samples), SinkOptions(raw="rf32_le")) for path in paths]
if ending == "full":  # A limit on size fails a write part of the way, as a full disk does.
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_001, 400_001))
for sink in sinks:
    try:
        for start in range(0, len(samples), 1000):
            sink.write(Block(samples[start : start + 1000], start))
        if ending == "full":
            sink.close()
    except RtbeamError as error:
        sink.abort()
        print(error)
if ending == "kill":
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("ending", ["kill", "full"])
def test_a_killed_run_or_a_full_disk_leaves_a_readable_file(tmp_path, ending):
    suffixes = ["wav", "npy", "bin", "sigmf-meta", "sigmf", "mat", "csv"]
    suffixes += ["flac", "h5"] * (ending == "full")
    paths = [tmp_path / f"old{index}.{suffix}" for index, suffix in enumerate(suffixes)]
    for path in paths:
        path.write_text("precious")
    command = [sys.executable, "-c", WRITER, ending, *paths]
    result = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[3])
    assert result.returncode == (-signal.SIGKILL if ending == "kill" else 0), result.stderr
    for path in paths:
        assert path.read_text() == "precious"
        kept = min(tmp_path.glob(f"{path.stem}.partial-*"))
        assert ending == "kill" or str(kept) in result.stdout
        with warnings.catch_warnings(action="ignore" if kept.suffix == ".flac" else "error"):
            found = samples_of(kept, raw="rf32_le", block_samples=4096)
        assert len(found) >= (100_000 if ending == "kill" else 8000)
        assert_array_equal(found, noise(100_000)[: len(found)])


@pytest.mark.parametrize(
    ("source", "sink"),
    [
        ("x.wav", "x.wav"),
        ("x.wav", "sub/../x.wav"),
        ("x.wav", "soft.wav"),
        ("soft.wav", "x.wav"),
        ("x.wav", "hard.wav"),
        ("*.wav", "x.wav"),
        ("x.mat:samples", "x.mat"),
        ("x.sigmf-data", "x.sigmf-meta"),
        ("x.sigmf-meta", "x.sigmf-data"),
        ("x.sigmf-meta", "alias.sigmf-meta"),
        ("set.sigmf-collection", "set-1.sigmf-meta"),
        ("set-1.sigmf-meta", "set.sigmf-collection"),
        ("set-1.sigmf-meta", "set-{}.sigmf-meta"),
    ],
)
def test_output_never_overwrites_its_input(tmp_path, monkeypatch, source, sink):
    monkeypatch.chdir(tmp_path)
    for name in ("x.wav", "x.mat", "x.sigmf-meta", "set.sigmf-collection"):
        write(name, noise())
    Path("sub").mkdir()
    Path("soft.wav").symlink_to("x.wav")
    Path("alias.sigmf-data").symlink_to("x.sigmf-data")
    os.link("x.wav", "hard.wav")
    with pytest.raises(RtbeamError, match="would overwrite the input"):
        write(sink, noise(), inputs=input_paths(source))
    assert not list(tmp_path.glob("*partial*"))


def test_wav_and_npy_load_no_heavy_library(tmp_path):
    script = (
        "import sys\n"
        "from rtbeam.io import base, options, registry\n"
        "info = base.StreamInfo(1, 8000, False)\n"
        "for name in ('x.wav', 'x.npy'):\n"
        "    registry.make_sink(name, info, options.SinkOptions()).close()\n"
        "    registry.make_source(name, options.SourceOptions(info)).close()\n"
        "print({'scipy', 'h5py', 'soundfile', 'zmq'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"set()\n"
