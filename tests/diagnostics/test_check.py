import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbeam import RtbeamError
from rtbeam.diagnostics.check import check_channels
from rtbeam.diagnostics.levels import clipped_shares
from tests.scenes import (
    SHAPES,
    arrival,
    audio_bank,
    diffuse,
    in_room,
    radio_bank,
    steady,
    talker,
    white,
)

LOOK = (31, 0)
KINDS = [*SHAPES, "radio"]


def bank_of(kind):
    return radio_bank() if kind == "radio" else audio_bank(kind)


def faults_of(report):
    return [fault[:2] for fault in report.faults]


def clipped(values, sigmas=1):
    rail = sigmas * np.std(values.real)
    return np.clip(values.view(float), -rail, rail).view(values.dtype)


# What is done to channel 2, given all the samples and some noise of unit power.
DAMAGE = {
    "silent": ("dead", lambda x, noise: 0),
    "stuck": ("dead", lambda x, noise: 0.7),
    "faint": ("dead", lambda x, noise: 1e-3 * noise),
    "unplugged": ("dead", lambda x, noise: noise),
    "clipped": ("clipped", lambda x, noise: clipped(x[:, 2].copy())),
    "overdriven": ("clipped", lambda x, noise: 50 * clipped(x[:, 2].copy(), 0.02)),
    "copy": ("duplicated", lambda x, noise: x[:, 0]),
    "scaled copy": ("duplicated", lambda x, noise: 0.8 * x[:, 1] + 1e-3 * noise),
    "inverted": ("inverted", lambda x, noise: -x[:, 2]),
    "hiss": ("noisy", lambda x, noise: x[:, 2] + 6 * noise),
    "roar": ("noisy", lambda x, noise: x[:, 2] + 100 * noise),
    "weak": ("weak", lambda x, noise: x[:, 2] / 8),
    "loud": ("loud", lambda x, noise: x[:, 2] * 8),
    "NaN": ("invalid", lambda x, noise: np.where(np.arange(len(x)) == 9, np.nan, x[:, 2])),
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("kind", ["square", "line", "radio"])
def test_each_fault_is_named_and_nothing_else_is(kind, damage):
    bank, (fault, spoil) = bank_of(kind), DAMAGE[damage]
    samples = steady(bank, [(LOOK, 20)], 8000)
    samples[:, 2] = spoil(samples, white(bank.band, (8000,), 9))
    for look in (None, LOOK):
        report = check_channels(bank, samples, look)
        assert faults_of(report) == [(2, fault)]
        assert report.order is None
        assert not report.ok


def test_several_faults_at_once():
    bank = radio_bank()
    samples = steady(bank, [(LOOK, 15)], 8000)
    samples[:, [1, 12]] *= -1
    samples[:, 3], samples[:, 9] = 0, samples[:, 8]
    samples[:, 5] = clipped(samples[:, 5].copy())
    samples[:, 14] += 10 * white(bank.band, (8000,), 9)
    kinds = ["inverted", "dead", "clipped", "duplicated", "inverted", "noisy"]
    assert faults_of(check_channels(bank, samples)) == list(
        zip([1, 3, 5, 9, 12, 14], kinds, strict=True)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_sound_array_passes_whatever_it_hears(kind):
    bank = bank_of(kind)
    tone = np.exp(0.7j * np.arange(8000))
    scenes = [
        steady(bank, [], 8000),
        steady(bank, [(0, 50)], 8000),
        steady(bank, [((31, 17), 0)], 8000, noise=0),
        steady(bank, [(-30, 10), (12, 10), (38, 10)], 8000),
        np.round(steady(bank, [(LOOK, 6)], 8000)),
        arrival(bank, LOOK, tone if kind == "radio" else tone.real) + steady(bank, [], 8000) / 1e3,
    ]
    if kind != "radio":
        scenes += [diffuse(bank) + steady(bank, []) / 30]
        scenes += [in_room(bank, LOOK, talker(0, 16_000)) + steady(bank, []) / 100]
    for number, samples in enumerate(scenes):
        assert check_channels(bank, samples).faults == (), number


@pytest.mark.parametrize("kind", KINDS)
def test_ordinary_errors_of_gain_and_phase_are_not_taken_for_a_wrong_order(kind):
    bank, rng = bank_of(kind), np.random.default_rng(0)
    samples = steady(bank, [(LOOK, 15)], 8000)
    for _ in range(5):
        errors = 10 ** (rng.normal(0, 2, bank.channels) / 20)
        if bank.band.is_complex:
            errors = errors * np.exp(1j * np.radians(rng.normal(0, 15, bank.channels)))
        assert check_channels(bank, samples * errors, LOOK).ok


@settings(max_examples=12)
@given(st.permutations(range(8)))
def test_any_shuffle_of_a_line_is_undone(shuffle):
    bank = audio_bank("line")
    report = check_channels(bank, steady(bank, [(60, 15)], 8000)[:, shuffle], 60)
    assert [shuffle[channel] for channel in report.order or range(8)] == list(range(8))


@pytest.mark.parametrize(
    ("kind", "look", "shuffle"),
    [
        ("radio", 23, np.arange(16)[::-1]),
        ("radio", 23, [*range(6), 7, 6, *range(8, 16)]),
        ("radio", 23, np.random.default_rng(0).permutation(16)),
        ("ring", 0, np.roll(range(8), 1)),
        ("ring", 31, [0, 7, 6, 5, 4, 3, 2, 1]),
        ("square", 20, [1, 0, 2, 3]),
    ],
)
def test_the_usual_slips_of_wiring(kind, look, shuffle):
    bank = bank_of(kind)
    report = check_channels(bank, steady(bank, [(look, 15)], 8000)[:, shuffle], look)
    assert [shuffle[channel] for channel in report.order] == list(range(bank.channels))
    assert report.faults == ()


def test_a_swap_is_found_in_a_room_beside_an_inversion_and_a_dead_channel():
    bank = audio_bank("line")
    samples = in_room(bank, (50, 0), talker(0), reflection=0.5) + steady(bank, [], 48_000) / 100
    report = check_channels(
        bank, samples[:, [0, 5, 2, 3, 4, 1, 6, 7]] * [1, 1, 1, 0, 1, 1, -1, 1], 50
    )
    assert report.order == (0, 5, 2, 3, 4, 1, 6, 7)
    assert faults_of(report) == [(3, "dead"), (6, "inverted")]


def test_what_cannot_be_judged_is_said():
    bank = audio_bank("line")
    assert "swap between them" in check_channels(bank, steady(bank, [(0, 15)]), 0).notes[0]
    wrong_bearing = check_channels(bank, steady(bank, [(10, 15)]), 70)
    assert wrong_bearing.ok
    assert "Check the bearing" in wrong_bearing.notes[0]
    assert "not checked" in check_channels(bank, steady(bank, [])).notes[0]


@pytest.mark.parametrize("period", [4, 16, 160, 23.71])
@pytest.mark.parametrize("noise", [0, 1e-5, 1e-3])
def test_a_clean_tone_in_16_bits_is_not_clipped(period, noise):
    wave = np.sin(2 * np.pi * np.arange(16_000)[:, None] / period + [0, 0.3, 1, np.pi / 4])
    wave += noise * np.random.default_rng(0).normal(size=wave.shape)
    assert not clipped_shares(np.round(20_000 * wave)).any()


def test_silence_is_all_dead_and_a_scrap_is_refused():
    bank = audio_bank("square")
    assert faults_of(check_channels(bank, np.zeros((999, 4)))) == [(c, "dead") for c in range(4)]
    with pytest.raises(RtbeamError, match="at least 256"):
        check_channels(bank, np.ones((100, 4)))


def test_a_receiver_that_is_out_of_step_is_delayed():
    bank = audio_bank("ring")
    samples = steady(bank, [(70, 20)])
    samples[:, 5] = np.roll(samples[:, 5], 900)
    (detail,) = (
        each.detail for each in check_channels(bank, samples).faults if each[:2] == (5, "delayed")
    )
    assert 890 < int(detail.split()[3]) < 910
