"""What each kind of output makes of a change of centre, and what is kept from passing as data."""

import json

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_array_equal

from rtbeam import RtbeamError, open_sink, open_source
from rtbeam.io.base import Block
from rtbeam.io.options import SinkOptions
from rtbeam.io.registry import make_sink
from rtbeam.io.times import parse_time
from tests.io.peers import joined
from tests.io.recordings import info_for, noise, read, save_sigmf

SAMPLES = noise(600, is_complex=True)
CENTERS_HZ = [1.31e9, 1.31e9, 1.4e9, 1.31e9]  # The sinks are opened for 1.3 GHz.
NOON_NS = parse_time("2024-05-01T12:00:00Z")
BLOCKS = [
    Block(SAMPLES[150 * n :][:150], 150 * n, epoch_ns=NOON_NS, center_hz=center_hz)
    for n, center_hz in enumerate(CENTERS_HZ)
]


def write(path, **options):
    with make_sink(str(path), info_for(SAMPLES), SinkOptions(**options)) as sink:
        for block in BLOCKS:
            sink.write(block)
    return sink.losses


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf"])
def test_sigmf_has_a_capture_with_its_time_for_each_centre(tmp_path, name):
    assert not write(tmp_path / name)
    written = sigmf.sigmffile.fromfile(str(tmp_path / name))
    written.validate()
    keys = "core:sample_start", "core:frequency", "core:datetime"
    assert [tuple(each[key] for key in keys) for each in written.get_captures()] == [
        (0, 1.31e9, "2024-05-01T12:00:00.000Z"),
        (300, 1.4e9, "2024-05-01T12:00:00.037500Z"),
        (450, 1.31e9, "2024-05-01T12:00:00.056250Z"),
    ]
    assert_array_equal(written.read_samples(), SAMPLES)


@pytest.mark.parametrize("suffix", ["h5", "mat", "csv"])
def test_a_format_with_one_centre_states_the_first_and_counts_the_rest(tmp_path, suffix, caplog):
    assert write(tmp_path / f"x.{suffix}") == {"unmarked_retunes": 2}
    assert "about 1400000000 Hz from sample 300" in caplog.text
    info, samples = read(tmp_path / f"x.{suffix}", assumed=None)
    assert info.center_hz == 1.31e9
    assert_array_equal(samples, SAMPLES)


def test_rotation_gives_each_centre_a_file_only_where_it_must(tmp_path):
    assert not write(tmp_path / "x.h5", rotate_s=60)
    parts = [read(path) for path in sorted(tmp_path.glob("*.h5"))]
    found = [(info.center_hz, len(samples)) for info, samples in parts]
    assert found == [(1.31e9, 300), (1.4e9, 150), (1.31e9, 150)]
    assert not write(tmp_path / "x.sigmf-meta", rotate_s=60)
    assert len(list(tmp_path.glob("*.sigmf-meta"))) == 1


def test_our_own_stream_carries_each_centre(peers, endpoint):
    sending = peers.send(endpoint, BLOCKS, info_for(SAMPLES))
    source, blocks = peers.receive(endpoint).result()
    assert source.info.center_hz == 1.31e9
    assert [block.center_hz for block in blocks] == CENTERS_HZ
    assert_array_equal(joined(blocks), SAMPLES)
    assert not source.losses + sending.result().losses


def test_a_programs_sink_moves_from_its_own_centre_as_the_blocks_do(tmp_path):
    path = tmp_path / "x.sigmf-meta"
    with open_sink(path, channels=3, sample_rate_hz=8000, center_hz=0.31e9) as sink:
        for block in BLOCKS:
            sink.write(block)
    captures = json.loads(path.read_text())["captures"]
    assert [each["core:frequency"] for each in captures] == [0.31e9, 0.4e9, 0.31e9]


def test_calibration_captures_come_as_gaps(tmp_path):
    mark = {"spatial:calibration": {"caltype": "xcorr"}}
    captures = [mark, {"sample_start": 100}, {"sample_start": 400, **mark}, {"sample_start": 450}]
    path = save_sigmf(tmp_path / "x", SAMPLES.data, "cf32_le", captures)
    with open_source(path, block_samples=64) as source:
        blocks = list(source)
    is_data = np.repeat([False, True, False, True], [100, 300, 50, 150])
    assert_array_equal(joined(blocks), SAMPLES * is_data[:, None])
    lost = [sample for block in blocks for gap in block.gaps for sample in gap]
    assert_array_equal(lost, np.flatnonzero(~is_data))
    assert source.losses == {"calibration_samples": 150}
    with pytest.raises(RtbeamError, match="holds no data"):
        open_source(path, duration_s=0.01)
