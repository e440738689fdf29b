"""Recordings as people save them give the same samples as a clean one."""

import logging

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile
from numpy.testing import assert_array_equal

from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.io.base import StreamInfo
from rtbeam.io.registry import rebased
from tests.io.recordings import RATE_HZ, noise, read, samples_of, save_mat73, write

pytestmark = pytest.mark.filterwarnings("error")


def save_hdf5(path, **variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


SAVERS = {
    "x.npz": np.savez,
    "packed.npz": np.savez_compressed,
    "x.mat": lambda path, **variables: scipy.io.savemat(path, variables),
    "new.mat": save_mat73,
    "x.h5": save_hdf5,
}
LAYOUTS = [np.asarray, np.asfortranarray, np.transpose, lambda x: np.ascontiguousarray(x.T)]


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["x.npy", *SAVERS])
def test_either_axis_order(tmp_path, name, layout, is_complex):
    samples, path = noise(is_complex=is_complex), tmp_path / name
    if name in SAVERS:
        SAVERS[name](path, audio=layout(samples), fs=RATE_HZ)
    else:
        np.save(path, layout(samples))
    assert_array_equal(samples_of(path), samples)
    stated = {} if name in SAVERS else {"sample_rate_hz": RATE_HZ}
    assert_array_equal(samples_of(path, assumed=None, start_s=0.01, **stated), samples[80:])


def test_a_count_of_channels_settles_a_wide_array(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    np.save(path := tmp_path / "x.npy", samples := noise(5, 40))
    assert_array_equal(samples_of(path, assumed=None, sample_rate_hz=1), samples.T)
    assert "input_channels=40" in caplog.text
    assert_array_equal(samples_of(path, input_channels=40), samples)


@pytest.mark.parametrize("name", SAVERS)
def test_one_variable_for_each_channel(tmp_path, name):
    samples, path = noise(channels=12), tmp_path / name
    numbered = {f"ch{n + 1}": samples[:, n] for n in reversed(range(12))}
    SAVERS[name](path, t=np.arange(500.0), fs=4000.0, **numbered)
    info, found = read(path)
    assert info.sample_rate_hz == 4000
    assert_array_equal(found, samples)

    SAVERS[name](path, left=samples[:, 0], right=samples[:, 1])
    with pytest.raises(RtbeamError, match=f"in order, as in .*{name}:left,right"):
        read(path)
    assert_array_equal(
        samples_of(rebased(f"{name}:right,left", tmp_path, is_source=True)), samples[:, 1::-1]
    )


def test_an_archive_is_never_unpickled_nor_expanded_without_bound(tmp_path, monkeypatch):
    np.savez(path := tmp_path / "x.npz", x=np.array([{"code": "run"}]))
    with pytest.raises(RtbeamError, match="no array of numbers"):
        read(path)
    monkeypatch.setattr("rtbeam.io.files.spool.EXPANSION_ALLOWANCE_BYTES", 1 << 16)
    np.savez_compressed(path, x=np.zeros((1 << 16, 3)))
    with pytest.raises(RtbeamError, match="expands"):
        read(path)


@pytest.mark.parametrize("kind", sorted(set(soundfile.available_formats()) - {"RAW"}))
def test_all_that_libsndfile_reads(tmp_path, kind):
    path = tmp_path / f"x.{kind.lower()}"
    soundfile.write(path, noise(9000, 1) / 2, 8000, format=kind)
    with soundfile.SoundFile(path) as file:
        expected, rate_hz = file.read(20_000, "float32", always_2d=True), file.samplerate
    for first in (0, 5000):  # SDS keeps more bits than the 16 that it states, and that are read.
        found = samples_of(path, start_s=first / rate_hz, block_samples=4000)
        np.testing.assert_allclose(found, expected[first:], atol=2**-15)


@pytest.mark.parametrize("name", ["x.dat", "x.au", "x.raw", "x.vox"])
def test_bare_samples_are_not_taken_for_sound(tmp_path, name):
    (path := tmp_path / name).write_bytes(noise().tobytes())
    with pytest.raises(RtbeamError, match="bare samples"):
        read(path)


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_iq_pairs_in_wav(tmp_path, subtype):
    samples, radio = noise(is_complex=True), StreamInfo(3, RATE_HZ, True, 1e8)
    halves = samples.view("f4")
    soundfile.write(tmp_path / "all.wav", halves, 8000, subtype)
    for n, pair in enumerate(np.hsplit(halves, 3)):
        soundfile.write(tmp_path / f"antenna{n}.wav", pair, 8000, subtype)
    for name in ("all.wav", "antenna*.wav"):
        assert_array_equal(samples_of(tmp_path / name, assumed=radio), samples)
        assert_array_equal(samples_of(tmp_path / name, assumed=None, center_hz=1e8), samples)
        assert_array_equal(samples_of(tmp_path / name), halves)


@pytest.mark.parametrize(
    ("stem", "address"),
    [
        ("run [2]/ch", "run [2]/ch*.wav"),
        ("Smith, J/ch", "Smith, J/ch*.wav"),
        ("Take [2] ch", "Take [2] ch*.wav"),
        ("Take [2] ch", "Take [2] ch[0-2].wav"),
        ("Smith, J ", "Smith, J *.wav"),
        ("a, b ", "a, b 0.wav,a, b 1.wav, a, b 2.wav"),
        ("day/run [2]/ch", "*/run [2]/ch?.wav"),
    ],
)
def test_names_that_look_like_lists_or_patterns(tmp_path, monkeypatch, stem, address):
    (tmp_path / stem).parent.mkdir(parents=True, exist_ok=True)
    write(f"{tmp_path / stem}{{}}.wav", noise())
    assert_array_equal(samples_of(rebased(address, tmp_path, is_source=True)), noise())
    monkeypatch.chdir(tmp_path)
    assert_array_equal(samples_of(address), noise())


def test_counts_in_a_table_do_not_reach_a_wav_file_in_silence(tmp_path):
    np.savetxt(tmp_path / "x.csv", counts := noise() * 32768, "%d", ",")
    with pytest.warns(RtbeamWarning, match=f"peaks at {abs(counts).max():,.0f}.*32,768"):
        write(tmp_path / "x.wav", samples_of(tmp_path / "x.csv"))
