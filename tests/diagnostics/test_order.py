"""Mistakes of wiring are caught with no bearing given, and a sound array raises no alarm."""

import json

import numpy as np
import pytest
import soundfile

import rtbeam
from rtbeam import ArrayModel, RtbeamError, RtbeamWarning, check_channels
from rtbeam.cli.main import main
from rtbeam.model.band import Band
from tests.scenes import (
    ALL_ROUND,
    AUDIO,
    audio_bank,
    geometry,
    in_room,
    kraken_bank,
    lofar,
    radio_bank,
    steady,
    talker,
)
from tests.support import plain_bank

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")


def swapped(count, first, second):
    order = list(range(count))
    order[first], order[second] = second, first
    return tuple(order)


def orders_of(report):
    return [each.channels for each in report.orders]


@pytest.mark.parametrize(
    ("shape", "pair"),
    [
        ("square", (1, 2)),
        ("ring", (2, 5)),
        ("line", (3, 4)),
        ("panel", (0, 11)),
        ("scatter", (1, 6)),
    ],
)
def test_a_swap_in_a_room_is_found_and_errors_of_position_are_not(shape, pair):
    bank, rng = audio_bank(shape), np.random.default_rng(3)
    built = ArrayModel(bank.positions_m + rng.normal(0, 0.002, bank.positions_m.shape), 343)
    samples = in_room(plain_bank(built, AUDIO, [0]), (50, 15), talker(0, 16_000), 0.6)
    samples += steady(bank, []) / 100
    assert check_channels(bank, samples).ok
    report = check_channels(bank, samples[:, (order := swapped(bank.channels, *pair))])
    assert not report.ok
    assert not report.faults
    assert order in orders_of(report)


@pytest.mark.parametrize(("bank", "pair"), [(kraken_bank(), (0, 2)), (radio_bank(), (6, 7))])
def test_a_radio_s_swap(bank, pair):
    order = swapped(bank.channels, *pair)
    samples = steady(bank, [(23, 25)], 8000)[:, order]
    assert order in orders_of(check_channels(bank, samples))


def test_every_order_that_is_named_fits_and_says_where_the_source_then_is():
    bank = audio_bank("square")
    samples = steady(bank, [(20, 20)])[:, [1, 0, 2, 3]]
    orders = check_channels(bank, samples).orders
    assert len(orders) == 8  # The symmetries of a square.
    for channels, look in orders:
        mended = samples[:, channels]
        (source,) = rtbeam.DirectionFinder(bank).find(mended).sources
        assert abs((source.azimuth_deg - look.azimuth_deg + 180) % 360 - 180) < 2


def test_real_recordings(data):
    assert check_channels(*lofar(data)).order is None
    for path in [*(data / "respeaker4").glob("*.wav"), data / "kinect/talker.wav"]:
        bank = plain_bank(geometry(path.parent, 343), AUDIO, ALL_ROUND)
        samples = soundfile.read(path)[0]
        samples = samples[:, 1:5] if samples.shape[1] == 6 else samples
        assert check_channels(bank, samples).order is None
        assert (1, 0, 2, 3) in orders_of(check_channels(bank, samples[:, [1, 0, 2, 3]]))


def test_the_command_names_input_numbers_and_checks_at_the_input_s_own_rate(tmp_path, capsys):
    bank = audio_bank("line", band=Band(48_000, 300, 4000))
    samples = steady(bank, [(40, 20)], 24_000)[:, swapped(8, 1, 5)] / 100
    samples[:, 7] = samples[:, 7].clip(-0.05, 0.05)  # Resampling would hide this.
    soundfile.write(take := tmp_path / "x.wav", np.c_[samples[:, :1] * 0, samples], 48_000)
    audio_bank("line").save(saved := tmp_path / "bank.h5")
    words = ["check", str(saved), "--in", str(take), "--channels", "1-8", "--strict", "--json"]
    assert main(words) == 3
    answer = json.loads(capsys.readouterr().out)
    assert answer["channels"] == answer["orders"][0]["channels"] == [1, 6, 3, 4, 5, 2, 7, 8]
    assert [(each["input"], each["kind"]) for each in answer["faults"]] == [(8, "clipped")]


@pytest.fixture
def wide_take(tmp_path):
    """A copy of element 1, the array, and an unused input."""
    samples = steady(audio_bank("square"), [(20, 20)], 8000) / 100
    wide = np.c_[samples[:, 1] / 2, samples, 0 * samples[:, 0]]
    soundfile.write(path := tmp_path / "x.wav", wide, 16_000, "FLOAT")
    return path, wide


@pytest.mark.parametrize(
    ("channels", "fault"),
    [([2, 3, 4, 5], "channel 5 is silent"), ([0, 1, 2, 3], "channel 2 is a copy of channel 0")],
)
def test_a_chosen_channel_that_is_silent_or_a_copy(wide_take, tmp_path, channels, fault):
    (path, wide), bank = wide_take, audio_bank("square")
    soundfile.write(path, np.vstack([np.zeros((20_000, 6)), wide]), 16_000, "FLOAT")
    with pytest.warns(RtbeamWarning, match=f"{fault}.*counts from 0"):
        rtbeam.run(bank, path, tmp_path / "y.wav", looks=[20], channels=channels)
    with pytest.warns(RtbeamWarning, match="is silent|is a copy"):
        rtbeam.beamform(wide[:, channels], bank, 20)
    with pytest.warns(RtbeamWarning, match="is silent|is a copy"):
        rtbeam.DirectionFinder(bank).find(wide[:, channels])


def test_the_right_channels_and_a_masked_one_pass_in_silence(wide_take, tmp_path):
    for options in ({"channels": "1-4"}, {"channels": [1, 2, 3, 5], "masked": [3]}):
        run = rtbeam.run(
            audio_bank("square"), wide_take[0], tmp_path / "y.wav", looks=[20], **options
        )
        assert run.samples == 8000


def test_too_many_channels_are_shown_and_not_guessed(wide_take):
    level_db = 10 * np.log10(wide_take[1][:, 1].var())
    with pytest.raises(
        RtbeamError, match=f"1: {level_db:.0f} dB, 2: a copy of 0, .*5: silent"
    ) as told:
        rtbeam.open_source(wide_take[0], bank=audio_bank("square"))
    assert "0-3" not in str(told.value)
