import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import designer
from rtbeam import RtbeamError
from rtbeam.cli.main import parse
from rtbeam.model.directions import as_look
from rtbeam.service.config import read_config
from rtbeam.text.quantities import DIMENSIONS, in_base_unit

SPEC = {
    "array": {"kind": "ula", "elements": 8, "spacing_m": 0.042, "speed_m_s": 1500},
    "band": {"sample_rate_hz": 16000, "low_hz": 300, "high_hz": 3000},
    "looks": {"azimuth_deg": {"start": -30, "stop": 30, "step": 5}},
    "beam": {"sidelobe_db": -25, "nulls_deg": [60, {"azimuth_deg": [-70, -60]}]},
}


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("16k", "hz", 16e3),
        ("44,1 KHz", "hz", 44.1e3),
        ("433.92MHz", "hz", 433.92e6),
        ("2.4 MS/s", "hz", 2.4e6),
        ("50 mHz", "hz", 0.05),
        ("16 000 Hz", "hz", 16e3),
        ("4.2\u00a0cm", "m", 0.042),
        ("1.125 in", "m", 0.028575),
        ("250ms", "s", 0.25),
        ("2 min", "s", 120),
        ("−20°", "deg", -20),
        ("1 rad", "deg", math.degrees(1)),
        ("-3 dB", "db", -3),
        ("1.5 km/s", "m_s", 1500),
    ],
)
def test_a_quantity_is_the_float_that_its_number_would_be(text, unit, value):
    assert in_base_unit(text, DIMENSIONS[unit]) == value


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("16 cm", "hz", "not a frequency"),
        ("433 mhz", "hz", "milli or mega"),
        ("5m", "s", "not a time"),
        ("1,250 kHz", "hz", "decimals or thousands"),
        ("500,4k", "hz", "not one number"),
        ("20,5 deg", "deg", "not one number"),
    ],
)
def test_what_could_be_misread_is_refused(text, unit, cause):
    with pytest.raises(RtbeamError, match=cause):
        in_base_unit(text, DIMENSIONS[unit])


def test_a_spec_in_other_units_is_the_same_spec():
    assert designer.Spec(**SPEC) == designer.Spec(
        array={"kind": "ula", "elements": 8, "Spacing_mm": 42, "speed": "1.5 km/s"},
        band={"sample_rate_hz": "16 kHz", "low_hz": "300Hz", "high_khz": 3},
        looks={"azimuth_deg": {"start": "-30°", "stop": "30 deg", "step": 5}},
        beam={"sidelobe_db": "-25 dB", "nulls_deg": ["60°", {"azimuth_deg": ["-70°", -60]}]},
    )


def test_flags_looks_and_configs(tmp_path):
    words = "doa b --in x --rate 16k --band 500,4kHz --every 250ms --start 1min --speeds 300,1km/s"
    flags = parse(words.split())
    assert (flags.sample_rate_hz, flags.every_s, flags.start_s) == (16e3, 0.25, 60)
    assert (flags.band_hz, flags.speeds_m_s) == ((500, 4000), (300, 1000))
    assert as_look("20 deg, −5°") == (20, -5)
    (path := tmp_path / "run.toml").write_text('duration_ms = 500\nsample_rate_hz = "48 kHz"')
    assert read_config(path) == {"duration_s": 0.5, "sample_rate_hz": 48e3}


KEYS = [(table, key) for table in SPEC for key in SPEC[table]]
KEYS += [("array", key) for key in ("positions_m", "file", "facing", "clockwise", "channel_map")]
VALUES = st.recursive(
    st.sampled_from([-1, 0, 0.5, 1e9, math.nan, "x", "3 kg", True]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("start"), inner),
    max_leaves=4,
)


@pytest.mark.parametrize(("table", "key"), KEYS)
@given(VALUES)
def test_no_mistake_is_told_in_a_library_s_words(table, key, value):
    message = ""
    try:
        designer.Spec(**SPEC | {table: SPEC[table] | {key: value}})
    except RtbeamError as error:
        message = str(error)
    for words in ("should", "valid", "pydantic", "Input", "sequence", "\n"):
        assert words not in message
