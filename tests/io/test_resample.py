"""Input at another rate: against tones worked out at the bank's, with its marks in place."""

import math
from itertools import pairwise

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import rtbeam
from rtbeam import RtbeamError
from rtbeam.io.base import Block
from rtbeam.io.resample import Resampler
from tests.io.recordings import noise, save_sigmf
from tests.scenes import audio_bank, kraken_bank
from tests.support import error_db, rtbeam_process

RATES_HZ = [(48_000, 16_000), (44_100, 16_000), (11_025, 16_000), (16_000.7, 16_000)]


def tones(span, rate_hz, channels=4, is_complex=False):
    hz = np.linspace(-3000 if is_complex else 500, 3500, channels)
    waves = np.exp(2j * np.pi * np.outer(np.array(span) / rate_hz, hz)) / 2
    return waves.astype("c8") if is_complex else waves.real.astype("f4")


def joined(blocks):
    blocks = list(blocks)
    assert all(after.start == before.stop for before, after in pairwise(blocks))
    return range(blocks[0].start, blocks[-1].stop), np.vstack([each.samples for each in blocks])


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("first", [0, 12_347])
@pytest.mark.parametrize(("in_hz", "out_hz"), RATES_HZ[:3])
def test_tones_keep_their_level_and_their_time(in_hz, out_hz, first, is_complex):
    given = range(first, first + 9001)
    block = Block(tones(given, in_hz, 4, is_complex), first)
    span, found = joined(Resampler(in_hz, out_hz).resampled([block]))
    assert span == range(*(math.ceil(end * out_hz / in_hz) for end in (given.start, given.stop)))
    # The ends ring, as the tones stop there.
    assert error_db(found[300:-300], tones(span, out_hz, 4, is_complex)[300:-300]) < -90


@settings(max_examples=25)
@given(st.sampled_from(RATES_HZ), st.lists(st.integers(0, 6000), max_size=12), st.integers(0, 999))
def test_any_blocking_gives_the_same_samples(rates_hz, cuts, first):
    samples, cuts = noise(6000), sorted(cuts)
    blocks = [
        Block(s, first + at) for at, s in zip([0, *cuts], np.split(samples, cuts), strict=True)
    ]
    whole = joined(Resampler(*rates_hz).resampled([Block(samples, first)]))
    in_parts = joined(Resampler(*rates_hz).resampled(blocks))
    assert in_parts[0] == whole[0]
    assert_array_equal(in_parts[1], whole[1])


def test_marks_land_on_the_sample_of_their_time_and_nothing_leaks_across_a_retune():
    loud, quiet = np.ones((3001, 2), "c8"), np.zeros((3001, 2), "c8")
    blocks = [
        Block(loud, 0, (range(600, 900),), epoch_ns=5, center_hz=1e6),
        Block(quiet, 3001, epoch_ns=5, center_hz=2e6),
        Block(quiet, 9000, restart=True, skipped=2998, epoch_ns=7, center_hz=2e6),
        Block(loud, 30, restart=True, center_hz=2e6),
    ]
    out = list(Resampler(48_000, 16_000).resampled(blocks))
    assert [gap for each in out for gap in each.gaps] == [range(200, 300)]
    assert not out[0].samples[200:300].any()
    assert next(each.start for each in out if each.center_hz == 2e6) == 1001
    assert not any(each.samples.any() for each in out if each.epoch_ns and each.center_hz == 2e6)
    restarts = [(each.start, each.skipped, each.epoch_ns) for each in out if each.restart]
    assert restarts == [(3000, 999, 7), (10, 0, None)]


def test_one_nan_spoils_no_other_sample():
    samples, resampler = noise(3000), Resampler(48_000, 16_000)
    samples[1000, 1] = np.nan
    assert np.isfinite(joined(resampler.resampled([Block(samples, 0)]))[1]).all()
    assert resampler.losses == {"non_finite_samples": 1}


def test_a_file_and_a_live_stream_give_the_beam_of_the_bank_s_rate(tmp_path, endpoint, caplog):
    bank = audio_bank("square")
    soundfile.write(take := tmp_path / "take.wav", tones(range(44_100), 44_100), 44_100, "FLOAT")
    expected = rtbeam.beamform(tones(range(16_000), 16_000), bank, 30)
    rtbeam.run(bank, take, tmp_path / "file.wav", looks=[30])
    assert "44.1 kHz; resampling it to the bank's 16 kHz" in caplog.text
    beam, rate_hz = soundfile.read(tmp_path / "file.wav", always_2d=True)
    assert (rate_hz, len(beam)) == (16_000, 16_000)
    assert error_db(beam[500:-500], expected[500:-500]) < -90

    with rtbeam_process("play", "--in", take, "--out", endpoint, "--fast", "--block", 333):
        rtbeam.run(bank, endpoint, tmp_path / "live.wav", looks=[30], live=True, max_lag_s=math.inf)
    assert error_db(soundfile.read(tmp_path / "live.wav", always_2d=True)[0], beam) < -120


def test_a_recording_s_time_and_calibration_capture_keep_their_place(tmp_path):
    samples = noise(8000, 5, is_complex=True)
    samples[4001:] /= 1e6
    captures = [
        {"spatial:calibration": {"caltype": "xcorr"}, "datetime": "2024-05-01T12:00:00Z"},
        {"sample_start": 4001},
    ]
    path = save_sigmf(tmp_path / "x", samples.data, "cf32_le", captures, 5, sample_rate=4.8e6)
    with rtbeam.open_source(path, bank=kraken_bank()) as source:
        blocks = list(source)
    assert sum(len(gap) for block in blocks for gap in block.gaps) == 2001
    assert {block.epoch_ns for block in blocks} == {1_714_564_800 * 10**9}
    span, found = joined(blocks)
    assert span == range(4000)
    assert 0 < np.abs(found).max() < 1e-5


def test_a_rate_that_holds_none_of_the_band_is_refused(tmp_path):
    soundfile.write(tmp_path / "x.wav", noise(900, 4), 500)
    with pytest.raises(RtbeamError, match=r"500 Hz, too far .* mislabelled"):
        rtbeam.open_source(tmp_path / "x.wav", bank=audio_bank("square"))
