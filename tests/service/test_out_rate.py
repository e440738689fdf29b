"""Beams at a rate and a centre of their own, through every kind of run."""

import json

import numpy as np
import pytest
import soundfile

import rtbeam
from rtbeam import ArrayModel, Beamformer, Block, RtbeamError
from rtbeam.io.base import StreamInfo
from rtbeam.io.zmq.endpoint import free_endpoints
from rtbeam.model import layouts
from rtbeam.model.band import Band
from tests.support import error_db, noise_for, plain_bank, stream_through, wait_until
from tests.web.rig import Visitor

LOWER = {"out_rate_hz": 3200, "out_center_hz": 2000}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wave(bank, frequency_hz, azimuth_deg, indices):
    """A tone of amplitude 1 and phase 0 at the phase centre, at these samples of the clock."""
    band, toward = bank.band, np.radians(azimuth_deg)
    lead_s = bank.positions_m @ [np.cos(toward), np.sin(toward), 0] / bank.array.speed_m_s
    turns = (frequency_hz - band.carrier_hz) * indices[:, None] / band.sample_rate_hz
    tone = np.exp(2j * np.pi * (turns + frequency_hz * lead_s))
    return tone if band.is_complex else tone.real


@pytest.mark.parametrize("prefer", ["throughput", "latency"])
@pytest.mark.parametrize(
    ("kind", "factor", "center_hz", "wanted_hz", "others_hz"),
    [
        ("ring", 2, None, 3190, [4010, 4900]),
        ("ring", 5, 2000.3, 3270, [3610, 4800]),
        ("ring", 2, 1500, 900, []),  # The output also spans this tone's image, at −900 Hz.
        ("ring", 1, 0, 1000, []),
        ("radio", 10, 1.33e9, 1.3201e9, [1.3174e9, 1.3426e9, 1.25e9]),
        ("radio", 5, None, 1.31e9, [1.36e9]),
        ("radio", 1, 1.39e9, 1.35e9, [1.21e9]),  # That one would wrap round into the flat band.
    ],
)
def test_a_tone_comes_out_on_the_streams_clock_and_its_strong_neighbours_do_not(
    request, prefer, kind, factor, center_hz, wanted_hz, others_hz
):
    bank = request.getfixturevalue(f"{kind}_bank")
    rate_hz, indices = bank.band.sample_rate_hz, np.arange(1_000_003, 1_012_000)
    samples = wave(bank, wanted_hz, 20, indices)
    samples += sum(10**0.5 * wave(bank, each, 20, indices) for each in others_hz)
    options = {"out_rate_hz": rate_hz / factor, "out_center_hz": center_hz, "prefer": prefer}
    beamformer = Beamformer(bank, [20], 257, **options)
    beamformer.reset(int(indices[0]))
    beam = stream_through(beamformer, samples, range(100, len(samples), 500))[:, 0]
    times_s = indices[indices % factor == 0] / rate_hz
    expected = np.exp(2j * np.pi * (wanted_hz - (center_hz or bank.band.carrier_hz)) * times_s)
    is_real = center_hz is None and not bank.band.is_complex
    assert (len(beam), beam.dtype) == (len(expected), "f4" if is_real else "c8")
    middle = slice(1000 // factor, -1000 // factor)
    assert error_db(beam[middle], (expected.real if is_real else expected)[middle]) < -60


def test_an_analytic_beam_is_flat_down_to_the_edge_of_a_full_band():
    bank = plain_bank(ArrayModel(layouts.uca(4, 0.03), 343.0), Band(16_000, 100, 7000), [0, 10])
    indices = np.arange(16_000)
    for frequency_hz in (100, 7000):
        samples = wave(bank, frequency_hz, 0, indices)
        beam = rtbeam.beamform(samples, bank, [0], 2049, out_center_hz=4000)
        np.testing.assert_allclose(np.abs(beam[3000:-3000]), 1, atol=0.002)


def test_a_steer_is_booked_in_input_samples(ring_bank):
    samples = noise_for(ring_bank, 9000)
    old, new = (rtbeam.beamform(samples, ring_bank, [look], **LOWER) for look in (20, 120))
    beamformer = Beamformer(ring_bank, [20], fade_samples=200, **LOWER)
    assert beamformer.steer(0, 120, at=5002) == 5002
    beam = stream_through(beamformer, samples)
    assert beamformer.position == 9000
    assert error_db(beam[:1001], old[:1001]) < -120 < error_db(beam[1001:1004], old[1001:1004])
    assert error_db(beam[1041:], new[1041:]) < -120


@pytest.mark.parametrize("prefer", ["throughput", "latency"])
def test_the_stated_latency_counts_the_band_filter(ring_bank, prefer):
    beamformer, given, waits = Beamformer(ring_bank, [0], 65, prefer=prefer, **LOWER), 0, []
    for count, sample in enumerate(noise_for(ring_bank, 5000), start=1):
        given += len(beamformer.process(sample[None]))
        waits.append(count - 5 * given)
    assert max(waits) == beamformer.latency_samples > 32 + 100


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"out_rate_hz": 7000}, "nearest are 5333.333333 and 8000 Hz"),
        ({"out_rate_hz": 48_000}, "nearest is 16000 Hz"),
        ({"out_rate_hz": 1}, "nearest is 3.90625 Hz"),
        ({"out_rate_hz": 0}, "whole number"),
        ({"out_rate_hz": "fast"}, "number of hertz"),
        ({"out_center_hz": np.nan}, "number of hertz"),
        ({"out_rate_hz": 1000}, "none of the bank's band.*out_center_hz.*2900"),
        ({"out_rate_hz": 2000, "out_center_hz": 7000}, "none of the bank's band"),
    ],
)
def test_what_cannot_be_given_is_refused(ring_bank, options, phrase):
    with pytest.raises(RtbeamError, match=phrase):
        Beamformer(ring_bank, [0], **options)


def test_a_rate_that_was_advised_is_taken(ring_bank):
    assert Beamformer(ring_bank, [0], out_rate_hz=5333.333333).out_rate_hz == 16_000 / 3


def test_files_carry_the_rate_and_the_centre(ring_bank):
    np.save("in.npy", samples := 0.1 * noise_for(ring_bank, 20_003))
    names = ["a.sigmf-meta", "a.h5", "a.mat"]
    result = rtbeam.run(ring_bank, "in.npy", names, looks=[20, 90], **LOWER)
    assert (result.samples, result.duration_s) == (4001, 4001 / 3200)
    expected = rtbeam.beamform(samples, ring_bank, [20, 90], **LOWER)
    for name in names:
        with rtbeam.open_source(name) as source:
            assert (source.info.sample_rate_hz, source.info.center_hz) == (3200, 2000)
            np.testing.assert_array_equal(next(source).samples, expected)
    rtbeam.run(ring_bank, "in.npy", "a.wav", looks=[20], out_rate_hz=8000, start_s=3 / 16_000)
    assert (soundfile.info("a.wav").samplerate, soundfile.info("a.wav").frames) == (8000, 10_000)


def test_gaps_skips_and_restarts_keep_their_place_on_the_slower_clock(ring_bank, peers):
    (inward, outward), samples = free_endpoints(2), noise_for(ring_bank, 3000)
    blocks = [
        Block(samples, 1003),
        Block(samples, 4503),  # After a gap.
        Block(samples, 9001, restart=True, skipped=1498),
        Block(samples, 12_003, restart=True, skipped=2),  # No output falls in this skip.
        Block(samples, 7, restart=True),
    ]
    peers.send(inward, blocks, StreamInfo(9, 16_000.0, False))
    received = peers.receive(outward)
    rtbeam.run(ring_bank, inward, outward, looks=[20], **LOWER)
    source, beams = received.result()
    assert (source.info.sample_rate_hz, source.info.center_hz) == (3200, 2000)
    assert [(b.start, b.skipped) for b in beams if b.restart] == [(1801, 300), (2, 0)]
    assert [index for b in beams for gap in b.gaps for index in gap] == [*range(801, 901)]
    indices = [index for b in beams for index in range(b.start, b.stop)]
    assert indices == [*range(201, 1501), *range(1801, 3001), *range(2, 602)]


def test_the_page_shows_a_tone_at_its_true_frequency(ring_bank, endpoint):
    with (
        rtbeam.open_sink(endpoint, channels=9, sample_rate_hz=16_000) as sink,
        rtbeam.Run(ring_bank, endpoint, "out.npy", looks=[20], web="0", **LOWER) as run,
    ):
        visitor, tone = Visitor(run.dashboard_url), wave(ring_bank, 2500, 20, np.arange(16_000))
        spectra = wait_until(lambda: sink.write(tone) or visitor.get("/state")["spectra_db"])
        frequencies = visitor.get("/patterns")["setting"]["frequencies"]
        status = json.dumps(run.status())
    assert frequencies[np.argmax(spectra[0])] == pytest.approx(2.5, abs=0.03)
    assert '"out_rate_hz": 3200.0, "out_center_hz": 2000.0' in status
