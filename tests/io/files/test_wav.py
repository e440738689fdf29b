"""WAV, FLAC and .npy, against SciPy, libsndfile and NumPy."""

import struct
import tracemalloc
import wave

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.io.times import parse_time
from tests.io.recordings import info_for, noise, read, read_blocks, samples_of, write

pytestmark = pytest.mark.filterwarnings("error")


def test_public_samples(data):
    paths = [*(data / "formats/wav").glob("*.wav"), *(data / "respeaker4").glob("*.wav")]
    assert len(paths) == 12
    for path in paths:
        expected, rate_hz = soundfile.read(path, always_2d=True)
        info, found = read(path, block_samples=16_384)
        assert info.sample_rate_hz == rate_hz
        assert_array_equal(found, expected.astype("f4"))


@given(
    st.sampled_from([("WAV", "LITTLE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")]),
    st.sampled_from(["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW"]),
    st.integers(1, 9),
    st.integers(1, 200),
)
def test_what_libsndfile_writes(tmp_path_factory, container, subtype, channels, length):
    path = tmp_path_factory.getbasetemp() / "any.WAV"
    soundfile.write(path, noise(length, channels), 8000, subtype, container[1], container[0])
    expected = soundfile.read(path, dtype="float32", always_2d=True)[0]
    assert_array_equal(samples_of(path), expected)


@pytest.mark.parametrize("suffix", ["aiff", "caf", "w64", "flac"])
def test_other_sound_files(tmp_path, suffix):
    soundfile.write(path := tmp_path / f"x.{suffix}", noise(), 8000, "PCM_24")
    assert_allclose(samples_of(path), noise(), atol=2**-22)


@pytest.mark.parametrize("sample_type", [None, "float64", "i16", "i24", "i32"])
@pytest.mark.parametrize("channels", [1, 5])
@pytest.mark.parametrize("is_huge", [False, True])
def test_our_wav_opens_elsewhere(tmp_path, monkeypatch, sample_type, channels, is_huge):
    if is_huge:
        monkeypatch.setattr("rtbeam.io.files.wav.MAX_RIFF_BYTES", 700)
    samples, path = noise(501, channels), tmp_path / "x.wav"
    write(path, samples, info_for(samples, looks_deg=((20, 0),) * channels), out_type=sample_type)
    assert path.read_bytes()[:4] == (b"RF64" if is_huge else b"RIFF")
    assert_array_equal(samples_of(path), samples)
    with soundfile.SoundFile(path) as file:
        assert '"looks_deg": [[20.0, 0.0]' in file.comment
        assert_array_equal(file.read(always_2d=True), samples)
    rate_hz, found = wavfile.read(path)
    scale = -np.iinfo(found.dtype).min if found.dtype.kind == "i" else 1
    assert rate_hz == 8000
    assert_array_equal(found.reshape(samples.shape) / scale, samples)


def test_16_bit_stereo_opens_in_the_standard_library(tmp_path):
    write(path := tmp_path / "x.wav", noise(channels=2), out_type="i16")
    with wave.open(str(path)) as file:
        assert file.getparams()[:4] == (2, 2, 8000, 500)


def test_our_flac_and_npy_open_elsewhere(tmp_path):
    write(tmp_path / "x.flac", noise())
    assert_array_equal(soundfile.read(tmp_path / "x.flac")[0], noise())
    write(tmp_path / "x.npy", noise(is_complex=True))
    assert_array_equal(np.load(tmp_path / "x.npy"), noise(is_complex=True), strict=True)


def with_data_size(path, size):
    wavfile.write(path, 8000, (noise() * 32768).astype("i2"))
    content = path.read_bytes()
    path.write_bytes(content[:40] + struct.pack("<I", size) + content[44:])
    return path


@pytest.mark.parametrize(
    ("size", "length", "warning"),
    [(0, 500, "understates"), (600, 100, "400 after them"), (6000, 500, "500 of the 1,000")],
)
def test_a_header_that_lies_is_reported(tmp_path, size, length, warning):
    with pytest.warns(RtbeamWarning, match=warning):
        assert_array_equal(samples_of(with_data_size(tmp_path / "x.wav", size)), noise()[:length])


def test_an_unknown_size_and_later_chunks_are_normal(tmp_path):
    assert_array_equal(samples_of(with_data_size(tmp_path / "x.wav", 0xFFFF_FFFF)), noise())
    with with_data_size(path := tmp_path / "x.wav", 3000).open("ab") as file:
        file.write(b"iXML\x06\0\0\0<a></>")
    assert_array_equal(samples_of(path), noise())


@given(st.sampled_from(["wav", "npy", "flac", "mat", "sigmf"]), st.floats(0, 0.3))
def test_a_file_cut_anywhere_is_never_read_in_silence(tmp_path_factory, suffix, share):
    write(path := tmp_path_factory.getbasetemp() / f"cut.{suffix}", noise())
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises((RtbeamError, RtbeamWarning)):
        read(path)


@given(
    st.sampled_from(["<f2", "<f4", ">f8", "<c8", ">c16", "<i8"]),
    st.sampled_from([(40,), (40, 1), (40, 3), (1, 3)]),
    st.sampled_from("CF"),
    st.sampled_from([(1, 0), (2, 0), (3, 0)]),
)
def test_what_numpy_writes(tmp_path_factory, dtype, shape, order, version):
    values = np.arange(np.prod(shape)).reshape(shape) * (1 - 2j if "c" in dtype else 1)
    with (path := tmp_path_factory.getbasetemp() / "any.npy").open("wb") as file:
        np.lib.format.write_array(file, values.astype(dtype, order=order), version)
    assert_array_equal(samples_of(path, block_samples=7), values.reshape(shape[0], -1))


def test_integers_in_npy_are_scaled_as_in_wav(tmp_path):
    np.save(path := tmp_path / "x.npy", (noise() * 32768).astype(">i2"))
    assert_array_equal(samples_of(path), noise())


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.zeros((4, 4, 4)), r"\(time, channel\)"),
        (np.array([{"code": "run"}]), "plain numbers"),
        (np.zeros(3, "f4,f4"), "plain numbers"),
    ],
)
def test_other_arrays_are_refused(tmp_path, array, cause):
    np.save(path := tmp_path / "x.npy", array)
    with pytest.raises(RtbeamError, match=cause):
        read(path)


def test_flac_from_a_pipe_states_no_length(tmp_path):
    write(path := tmp_path / "x.flac", noise(5000))
    content = bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    path.write_bytes(content)
    assert_array_equal(samples_of(path), noise(5000))
    assert_array_equal(samples_of(path, start_s=0.6), noise(5000)[4800:])


def test_a_npy_header_cannot_claim_gigabytes(tmp_path):
    (path := tmp_path / "x.npy").write_bytes(b"\x93NUMPY\x02\x00\xff\xff\xff\xff{")
    tracemalloc.start()
    with pytest.raises(RtbeamError, match="header"):
        read(path)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 1 << 24


@pytest.mark.parametrize(
    ("date", "time", "since_midnight_s", "expected"),
    [
        ("2024-05-01", "12:00:00", 43_200.25, "2024-05-01T12:00:00.25"),
        ("2024:05:01", "12-00-01", 43_200.25, "2024-05-01T12:00:00.25"),
        ("2024-05-02", "00:00:01", 86_399.5, "2024-05-01T23:59:59.5"),
        ("2024-05-01", "12:00:00", 3600, "2024-05-01T12:00:00"),  # An editor's timeline.
        ("", "", 43_200, ""),
        ("0000-00-00", "00:00:00", 0, ""),
    ],
)
def test_a_broadcast_wavs_time_of_day(tmp_path, date, time, since_midnight_s, expected):
    soundfile.write(path := tmp_path / "x.wav", noise(), 96_000)
    fields = date.encode(), time.encode(), round(96_000 * since_midnight_s)
    bext = b"bext" + struct.pack("<I320x10s8sQ256x", 602, *fields)
    body = b"WAVE" + bext + path.read_bytes()[12:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert read_blocks(path)[1][0].epoch_ns == parse_time(expected)
