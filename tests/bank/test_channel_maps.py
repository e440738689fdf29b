"""A device's channels reach the right elements, from the command and from every class."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import soundfile

import designer
import rtbeam
from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.bank.wiring import Wiring
from rtbeam.model import layouts
from tests.designer.specs import example
from tests.scenes import ALL_ROUND, AUDIO, steady
from tests.support import error_db, free_endpoint, plain_bank, rtbeam_command, stream_through

pytestmark = pytest.mark.filterwarnings("error::rtbeam.RtbeamWarning")

PLAIN = plain_bank(rtbeam.ArrayModel(layouts.uca(6, 0.05), 343), AUDIO, ALL_ROUND)
TURNED = replace(PLAIN, wiring=Wiring(6, (3, 4, 5, 0, 1, 2)))
WIDER = replace(PLAIN, wiring=Wiring(8, (6, 1, 2, 3, 5, 4)))
ELEMENTS = (0.02 * steady(PLAIN, [(20, 20)])).astype(np.float32)


def as_sent(bank, elements=ELEMENTS):
    sent = np.ones((len(elements), bank.wiring.input_channels), np.float32) / 2
    for element, channel in enumerate(bank.wiring.channel_map):
        sent[:, channel] = elements[:, element]
    return sent


def azimuth_deg(bank, samples, **options):
    return rtbeam.DirectionFinder(bank, **options).find(samples).sources[0].azimuth_deg % 360


@pytest.mark.parametrize("bank", [TURNED, WIDER])
def test_one_file_gives_one_bearing(bank, tmp_path):
    bank.save(tmp_path / "bank.h5")
    soundfile.write(tmp_path / "x.wav", as_sent(bank), 16_000, "FLOAT")
    result = rtbeam_command("doa", "bank.h5", "--in", "x.wav", "--json", cwd=tmp_path)
    assert "warning" not in result.stderr
    (source,) = json.loads(result.stdout)["sources"]
    assert source["azimuth_deg"] == pytest.approx(20, abs=0.5)
    assert azimuth_deg(bank, as_sent(bank), channel_order="device") == pytest.approx(20, abs=0.5)
    with rtbeam.open_source(tmp_path / "x.wav", bank=bank) as source:
        np.testing.assert_array_equal(next(source).samples, ELEMENTS)


def test_samples_as_wide_as_the_device_are_mapped_unasked():
    sent, expected = as_sent(WIDER), stream_through(rtbeam.Beamformer(PLAIN, [20]), ELEMENTS)
    for samples in (sent, ELEMENTS):
        beams = stream_through(rtbeam.Beamformer(WIDER, [20]), samples)
        np.testing.assert_array_equal(beams, expected)
        np.testing.assert_array_equal(rtbeam.beamform(samples, WIDER, [20]), expected)
        assert azimuth_deg(WIDER, samples) == pytest.approx(20, abs=0.5)
        assert rtbeam.check_channels(WIDER, samples, 20).ok
        assert np.abs(rtbeam.measure_calibration(WIDER, samples, 20).phase_deg).max() < 1
    with pytest.raises(RtbeamError, match=r"\(time, 6\) or \(time, 8\), not \(16000, 7\)"):
        rtbeam.beamform(sent[:, :7], WIDER, [20])


def test_a_map_that_only_reorders_leaves_the_classes_in_element_order_and_warns_once():
    expected = stream_through(rtbeam.Beamformer(PLAIN, [20]), ELEMENTS)
    with pytest.warns(RtbeamWarning, match="channel_order") as caught:
        beams = stream_through(rtbeam.Beamformer(TURNED, [20]), ELEMENTS, [10, 500, 9000])
    assert len(caught) == 1
    np.testing.assert_array_equal(beams, expected)
    for samples, order in ((ELEMENTS, "element"), (as_sent(TURNED), "device")):
        beamformer = rtbeam.Beamformer(TURNED, [20], channel_order=order)
        np.testing.assert_array_equal(stream_through(beamformer, samples), expected)
        beams = rtbeam.beamform(samples, TURNED, [20], channel_order=order)
        np.testing.assert_array_equal(beams, expected)
    np.testing.assert_array_equal(rtbeam.beamform(as_sent(TURNED), TURNED, [20]), expected)


def test_an_adapter_reads_blocks_as_its_engine_does():
    def adapted(bank, samples):
        beamformer = rtbeam.Beamformer(bank, [100])
        rtbeam.Adapter(beamformer).feed(samples)
        return stream_through(beamformer, samples)

    np.testing.assert_array_equal(adapted(WIDER, as_sent(WIDER)), adapted(PLAIN, ELEMENTS))


def test_check_advises_input_numbers_through_the_map(tmp_path):
    bank = designer.design(example("respeaker-usb"))
    bank.save(tmp_path / "bank.h5")
    sent = as_sent(bank, 0.02 * steady(bank, [(20, 20)]))
    soundfile.write(tmp_path / "x.wav", sent[:, [0, 2, 1, 3, 4, 5]], 16_000, "FLOAT")

    def check(*more):
        words = "check bank.h5 --in x.wav --look 20"
        return rtbeam_command(*words.split(), *more, cwd=tmp_path).stdout

    assert "--channels 2,1,3,4" in check()
    assert json.loads(check("--json"))["channels"] == [2, 1, 3, 4]
    assert "No faults" in check("--channels", "2,1,3,4")


@pytest.mark.parametrize(("old", "new"), [(WIDER, TURNED), (TURNED, PLAIN), (PLAIN, TURNED)])
def test_a_swap_to_another_map_is_refused_unless_no_map_is_used(old, new, tmp_path):
    np.save(recording := tmp_path / "x.npy", as_sent(old) if old.wiring else ELEMENTS)
    with pytest.raises(RtbeamError, match="another channel map"):
        rtbeam.Beamformer(old, [20], channel_order="device").swap_bank(new)
    for source in (recording, free_endpoint()):
        run = rtbeam.Run(old, source, tmp_path / "y.npy", looks=[20])
        with pytest.raises(RtbeamError, match="another channel map"):
            run.swap_bank(new)
        assert run.swap_bank(replace(old, method="again"), at=50) == 50
        run.stop()
    assert rtbeam.Beamformer(old, [20], channel_order="element").swap_bank(new) == 0
    chosen = sorted(old.wiring.channel_map) if old.wiring else range(6)
    run = rtbeam.Run(old, recording, tmp_path / "y.npy", looks=[20], channels=chosen)
    assert run.swap_bank(new) == 0
    assert run.wait().samples == len(ELEMENTS)


@pytest.mark.parametrize(
    ("dtype", "subtype"), [("i2", "PCM_16"), (">i2", "PCM_16"), ("i4", "PCM_32"), ("u1", "PCM_U8")]
)
def test_the_new_names_scale_integers_as_a_file_is(dtype, subtype, tmp_path):
    soundfile.write(tmp_path / "x.wav", ELEMENTS, 16_000, subtype)
    floats = soundfile.read(tmp_path / "x.wav")[0]
    full_scale = 2.0 ** (8 * np.dtype(dtype).itemsize - 1)
    integers = ((floats + (dtype == "u1")) * full_scale).astype(dtype)
    rtbeam.run(PLAIN, tmp_path / "x.wav", tmp_path / "y.npy", looks=[20])
    np.testing.assert_array_equal(rtbeam.beamform(integers, PLAIN, 20), np.load(tmp_path / "y.npy"))
    with rtbeam.open_sink(tmp_path / "z.npy", channels=6, sample_rate_hz=16_000) as sink:
        sink.write(integers)
    assert error_db(np.load(tmp_path / "z.npy"), floats) < -130


def test_the_released_classes_leave_integers_unscaled_and_say_so_once():
    integers = (ELEMENTS * 32_768).astype(np.int16)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        beams = stream_through(rtbeam.Beamformer(PLAIN, [20]), integers, [100, 200])
    (warning,) = caught
    assert "90 dB above" in str(warning.message)
    assert error_db(beams, 32_768 * rtbeam.beamform(integers, PLAIN, [20])) < -120
