"""SigMF, against its own library and against files made by hand."""

import io
import json
import logging
import tarfile
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from rtbeam import RtbeamError, RtbeamWarning, open_source
from rtbeam.io.base import Block
from rtbeam.io.feed import Feed
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.io.registry import make_sink
from tests.io.recordings import (
    info_for,
    noise,
    read,
    read_blocks,
    samples_of,
    save_sigmf,
    write,
)

WIDE = [
    f"{kind}_{end}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for end in ("le", "be")
]

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")


@pytest.fixture
def sigmf():
    return pytest.importorskip("sigmf")


def save_collection(path, names, **fields):
    collection = {"core:version": "1.2.0", "core:streams": names, **fields}
    path.write_text(json.dumps({"collection": collection}))
    return path


def test_the_public_logo(data):
    info, found = read(data / "formats/sigmf/sigmf_logo.sigmf-meta", block_samples=65_536)
    assert (info.channels, info.sample_rate_hz, info.length) == (2, 48_000, 288_000)
    steps = np.fromfile(data / "formats/sigmf/sigmf_logo.sigmf-data", "<i2")
    assert_array_equal(found, steps.reshape(-1, 2) / 32768)


@pytest.mark.parametrize("kind", ["i8", "u8", *WIDE])
@pytest.mark.parametrize("prefix", "rc")
def test_every_datatype_agrees_with_the_library(tmp_path, sigmf, prefix, kind):
    samples, path = noise(50, is_complex=prefix == "c"), tmp_path / "x.sigmf-meta"
    write(path, samples, out_type=prefix + kind)
    assert_allclose(samples_of(path), samples, atol=2**-7 if "8" in kind else 0)
    assert_allclose(samples_of(path), sigmf.fromfile(path).read_samples(), atol=2**-23)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["sigmf-meta", "sigmf", "sigmf-collection"])
def test_what_we_write_is_valid_and_its_azimuths_run_clockwise(tmp_path, sigmf, suffix):
    samples = noise(channels=2, is_complex=True)
    write(tmp_path / f"x.{suffix}", samples, info_for(samples, looks_deg=((90, 10), (-20, 0))))
    recording = sigmf.fromfile(tmp_path / f"x.{suffix}")
    if suffix == "sigmf-collection":
        recording, samples = recording.get_SigMFFile(stream_index=0), samples[:, 0]
    recording.validate()
    assert_array_equal(recording.read_samples(), samples)
    assert recording.get_captures()[0]["core:frequency"] == 1.3e9
    bearing = recording.get_annotations()[0]["spatial:signal_bearing"]
    assert bearing == {"azimuth": 270, "elevation": 10}


@pytest.mark.parametrize("suffix", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_the_librarys_archives(tmp_path, sigmf, suffix):
    sigmf.fromfile(save_sigmf(tmp_path / "x", noise().data)).tofile(tmp_path / f"packed.{suffix}")
    assert_array_equal(samples_of(tmp_path / f"packed.{suffix}"), noise())


@given(
    st.lists(
        st.tuples(st.integers(1, 150), st.integers(0, 9), st.integers(0, 500)),
        min_size=1,
        max_size=5,
    ),
    st.integers(0, 9),
    st.sampled_from([0, 10**12]),
    st.sampled_from([0, 77]),
)
def test_captures_place_every_sample(tmp_path_factory, runs, trailing, offset, first_index):
    """Each sample holds its own place on the clock; headers and the trailer hold rubbish."""
    content, captures, expected = b"", [], []
    for length, header_bytes, lost in runs:
        clock = expected[-1] + 1 + lost if expected else 0
        place = {"sample_start": offset + len(expected), "global_index": first_index + clock}
        captures.append({**place, "header_bytes": header_bytes})
        expected += range(clock, clock + length)
        content += b"\xff" * header_bytes + np.repeat(expected[-length:], 3).astype("<f4").tobytes()
    stem, content = tmp_path_factory.getbasetemp() / "any", content + b"\xff" * trailing
    path = save_sigmf(
        stem, b"", captures=captures, trailing_bytes=trailing, offset=offset, dataset="any.dat"
    )
    stem.with_suffix(".dat").write_bytes(content)
    info, blocks = read_blocks(path)
    assert [index for block in blocks for index in range(block.start, block.stop)] == expected
    assert_array_equal(np.vstack([block.samples for block in blocks])[:, 2], expected)
    assert info.length == (len(expected) if expected[-1] + 1 == len(expected) else None)


def test_start_counts_the_gaps_too(tmp_path):
    captures = [{}, {"sample_start": 100, "global_index": 800}]
    _, blocks = read_blocks(
        save_sigmf(tmp_path / "x", noise().data, captures=captures), start_s=0.11
    )
    assert blocks[0].start == 880
    assert_array_equal(blocks[0].samples[0], noise()[180])


def test_a_stretch_that_begins_and_ends_in_gaps_keeps_its_length(tmp_path):
    captures = [{"sample_start": 100 * n, "global_index": 800 * n} for n in range(3)]
    path = save_sigmf(tmp_path / "x", noise().data, captures=captures)
    with Feed(str(path), SourceOptions(start_s=0.05, duration_s=0.1)) as feed:
        found = np.vstack([block.samples for block in feed])
    assert_array_equal(found, np.pad(noise()[100:200], ((400, 300), (0, 0))))
    assert feed.losses == {"lost_samples": 700}


def test_gaps_jumps_and_restarts_are_marked_and_read_back(tmp_path, sigmf):
    samples, path = noise(50), tmp_path / "x.sigmf-meta"
    with make_sink(str(path), info_for(samples), SinkOptions()) as sink:
        sink.write(Block(samples, 1000, gaps=(range(1040, 1050),)))
        sink.write(Block(samples, 1050, gaps=(range(1050, 1055),)))
        sink.write(Block(samples, 1200))
        sink.write(Block(samples, 7, gaps=(range(9, 10),), restart=True))
    recording = sigmf.fromfile(path)
    recording.validate()
    places = [(c["core:sample_start"], c["core:global_index"]) for c in recording.get_captures()]
    assert places == [(0, 1000), (100, 1200), (150, 7)]
    marks = [(a["core:sample_start"], a["core:sample_count"]) for a in recording.get_annotations()]
    assert marks == [(40, 15), (152, 1)]
    assert [(b.start, b.gaps, b.restart) for b in read_blocks(path, block_samples=50)[1]] == [
        (0, (range(40, 50),), False),
        (50, (range(50, 55),), False),
        (200, (), False),
        (250, (range(252, 253),), True),
    ]


def test_a_retuned_recordings_blocks_each_have_their_centre(tmp_path):
    captures = [{"frequency": 1e9}, {"sample_start": 200, "frequency": 2e9}, {"sample_start": 300}]
    path = save_sigmf(tmp_path / "x", noise(is_complex=True).data, "cf32_le", captures)

    def centers_hz(**options):
        with open_source(path, **options) as source:
            return source.info.center_hz, {block.start: block.center_hz for block in source}

    assert centers_hz() == (1e9, {0: 1e9, 200: 2e9, 300: 2e9})
    assert centers_hz(start_s=0.025) == (2e9, {200: 2e9, 300: 2e9})
    assert centers_hz(center_hz=11e9) == (11e9, {0: 11e9, 200: 12e9, 300: 12e9})


def test_the_spatial_extension_orders_and_phases_a_collection(tmp_path, caplog):
    samples = noise(is_complex=True)
    for element, name in enumerate("abc"):
        turned = (samples[:, element] * np.exp(1j * np.radians(40 * element))).astype("c8")
        capture = {"spatial:phase_offset": 40 * element, "spatial:emitter_bearing": {"azimuth": 30}}
        place = {"spatial:channel_index": element}
        save_sigmf(tmp_path / name, turned.data, "cf32_le", [capture], channels=1, **place)
    path = save_collection(tmp_path / "all.sigmf-collection", [["c"], {"name": "a"}, ["b"]])
    with caplog.at_level(logging.INFO):
        assert_allclose(samples_of(path), samples, atol=1e-6)
    assert "azimuth -30°" in caplog.text


def test_a_collection_keeps_its_members_in_step_across_their_gaps(tmp_path):
    clock = np.arange(300, dtype="f4")
    lossy = [{"global_index": 10}, {"sample_start": 90, "global_index": 150}]
    save_sigmf(tmp_path / "z", np.r_[clock[10:100], clock[150:]].data, captures=lossy, channels=1)
    save_sigmf(tmp_path / "a", (-clock).data, channels=1)
    _, blocks = read_blocks(save_collection(tmp_path / "x.sigmf-collection", [["z"], ["a"]]))
    for block in blocks:
        assert_array_equal(block.samples, np.outer(range(block.start, block.stop), [1, -1]))
    assert sum(len(block.samples) for block in blocks) == 240


def test_an_archive_of_several_recordings(tmp_path):
    write(tmp_path / "x.sigmf-collection", noise())
    for name, has_collection in (("whole", True), ("loose", False)):
        with tarfile.open(tmp_path / f"{name}.sigmf", "w") as archive:
            for path in tmp_path.glob("x-*"):
                archive.add(path, f"./{path.stem}/{path.name}")
            if has_collection:
                archive.add(tmp_path / "x.sigmf-collection", "x.sigmf-collection")
    assert_array_equal(samples_of(tmp_path / "whole.sigmf"), noise())
    assert_array_equal(samples_of(f"{tmp_path}/loose.sigmf:x-2"), noise()[:, 2:])
    with pytest.raises(RtbeamError, match=r"several recordings.*loose\.sigmf:x-0"):
        read(tmp_path / "loose.sigmf")


@pytest.mark.parametrize("name", ["../secret", "{folder}/secret", "a/../../secret", "..\\secret"])
def test_metadata_cannot_name_files_outside_its_folder(tmp_path, name):
    save_sigmf(tmp_path / "secret", noise().data)
    (inside := tmp_path / "inside").mkdir()
    name = name.format(folder=tmp_path)
    for path in (
        save_sigmf(inside / "x", b"", dataset=f"{name}.sigmf-data"),
        save_collection(inside / "x.sigmf-collection", [[name]]),
    ):
        with pytest.raises(RtbeamError, match="outside its own folder"):
            read(path)


def test_an_archive_neither_follows_links_nor_writes_files(tmp_path):
    meta = save_sigmf(tmp_path / "x", noise().data)
    (inside := tmp_path / "inside").mkdir()
    with tarfile.open(inside / "x.sigmf", "w") as archive:
        archive.add(meta, meta.name)
        archive.add(meta, "../escaped")
        link = tarfile.TarInfo("x.sigmf-data")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path / "x.sigmf-data")
        archive.addfile(link)
    with pytest.raises(RtbeamError, match="regular file"):
        read(inside / "x.sigmf")
    assert not list(tmp_path.rglob("escaped"))


def test_expansion_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr("rtbeam.io.files.spool.EXPANSION_ALLOWANCE_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "x.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.sigmf-data", bytes(1 << 20))
    with tarfile.open(tmp_path / "x.sigmf.gz", "w:gz") as archive:
        member = tarfile.TarInfo("x.sigmf-data")
        member.size = 1 << 20
        archive.addfile(member, io.BytesIO(bytes(1 << 20)))
    for path in tmp_path.iterdir():
        with pytest.raises(RtbeamError, match="expands"):
            read(path)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"sha512": "0" * 128}, "do not match"),
        ({"captures": [{}, {"sample_start": 900}]}, "truncated"),
        ({"channels": 7}, "into a frame"),
        ({"captures": [{"frequncy": 1e9}]}, "Did you mean core:frequency"),
        ({"extensions": [{"name": "scrambled", "optional": False}]}, "scrambled"),
    ],
)
def test_doubtful_metadata_is_reported(tmp_path, fields, warning):
    with pytest.warns(RtbeamWarning, match=warning):
        read(save_sigmf(tmp_path / "x", noise().data, **fields))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"datatype": "float32"}, "core:datatype"),
        ({"channels": 0}, "core:num_channels"),
        ({"channels": 2.5}, "whole number"),
        ({"channels": 10**9}, "limit"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"sample_rate": -1}, "sample rate"),
        ({"metadata_only": True}, "no samples"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 3}]}, "in order"),
        ({"description": json.loads("[" * 40 + "]" * 40)}, "nested"),
    ],
)
def test_bad_metadata_is_refused(tmp_path, fields, cause):
    with pytest.raises(RtbeamError, match=cause):
        read(save_sigmf(tmp_path / "x", noise().data, **fields))


def test_metadata_as_people_edit_it(tmp_path):
    path = save_sigmf(
        tmp_path / "x", noise().data, "RF32_LE ", [], channels="3", sample_rate="4.8e4"
    )
    path.write_text(path.read_text().replace("core:sample_rate", "Core:Sample_Rate"), "utf-16")
    info, found = read(path.with_suffix(".sigmf-data"))
    assert info.sample_rate_hz == 48_000
    assert_array_equal(found, noise())
