"""What each key of a spec means, specs as people save them, and the messages for mistakes."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import designer
from designer.build.plan import make_plan
from rtbeam import RtbeamError, RtbeamWarning
from rtbeam.bank.wiring import Wiring
from tests.designer.specs import EXAMPLES, audio, example, line, steps

RING = {"kind": "uca", "elements": 4, "radius_m": 0.1}
TEXT = (EXAMPLES / "paper-radio.toml").read_text(encoding="utf-8")


def array_of(table):
    return make_plan(audio(table, 1000, 2000)).task.array


@pytest.mark.parametrize(
    ("table", "tenths_m"),
    [
        (line(3, 0.1), [[0, -1, 0], [0, 0, 0], [0, 1, 0]]),
        (line(3, 0.1, turn_deg=90), [[1, 0, 0], [0, 0, 0], [-1, 0, 0]]),
        (RING, [[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]]),
        (RING | {"clockwise": True}, [[1, 0, 0], [0, -1, 0], [-1, 0, 0], [0, 1, 0]]),
        (RING | {"tilt_deg": 90}, [[0, 0, 1], [0, 1, 0], [0, 0, -1], [0, -1, 0]]),
        (
            {"kind": "arc", "elements": 3, "radius_m": 0.1, "span_deg": 270},
            [[0, -1, 0], [1, 0, 0], [0, 1, 0]],
        ),
        (
            {"kind": "URA", "elements": [2, 2], "spacing_m": [0.4, 0.2]},
            [[0, -1, -2], [0, 1, -2], [0, -1, 2], [0, 1, 2]],
        ),
        ({"positions_m": [[1, 1], [1.2, 1]]}, [[-1, 0, 0], [1, 0, 0]]),
        (
            {"positions_m": [[0.1, 0, 0], [0.1, 0.2, 0]], "reflector_deg": 0},
            [[1, -1, 0], [1, 1, 0]],
        ),
    ],
)
def test_where_the_elements_are(table, tenths_m):
    np.testing.assert_allclose(array_of(table).positions_m, 0.1 * np.array(tenths_m), atol=1e-15)


def test_elements_face_outward_on_a_ring_and_turn_with_the_array():
    array = array_of(RING | {"element": "cardioid", "turn_deg": 90})
    np.testing.assert_allclose(np.abs(array.response(1000, [90, 0])), [1, 0.5, 0, 0.5], atol=1e-12)
    upward = array_of(line(2, element="cardioid", facing=[0, 90]))
    np.testing.assert_allclose(upward.facing, [[0, 0, 1]] * 2, atol=1e-12)


def test_a_file_lies_beside_its_spec_and_may_state_the_speed_and_wiring(data, tmp_path):
    (tmp_path / "mics").mkdir()
    config = data / "formats" / "odas-cfg" / "respeaker_usb_4_mic_array.cfg"
    (tmp_path / "mics" / "usb.cfg").write_bytes(config.read_bytes())
    ready = (EXAMPLES / "respeaker-usb.toml").read_text(encoding="utf-8")
    (tmp_path / "spec.toml").write_text(
        "[array]\nfile = 'mics\\usb.cfg'\n" + ready[ready.index("[band]") :]
    )
    plan, shipped = make_plan(tmp_path / "spec.toml"), make_plan(EXAMPLES / "respeaker-usb.toml")
    np.testing.assert_allclose(plan.task.array.positions_m, shipped.task.array.positions_m)
    assert plan.task.array.speed_m_s == 343
    assert plan.wiring == shipped.wiring == Wiring(6, (1, 2, 3, 4))


@pytest.mark.parametrize(
    ("azimuths", "expected"),
    [
        (5, [5]),
        (steps(0, 0.3, 0.1), [0, 0.1, 0.2, 0.3]),
        (steps(10, -10, -10), [10, 0, -10]),
        (steps(0, 10, 4), [0, 4, 8, 10]),
        (steps(0, 360, 120), [0, 120, 240]),
        ([-78, 282, 642, 3], [-78, 3]),
        (np.arange(2), [0, 1]),
    ],
)
def test_looks(azimuths, expected):
    looks_deg = make_plan(audio(RING, 1000, 2000, azimuths, [0, 10])).task.looks_deg
    assert looks_deg.tolist() == [[azimuth, up] for up in (0, 10) for azimuth in expected]


def test_a_wider_band_or_a_longer_array_gets_more_subbands():
    def count(elements, low_hz):
        return len(
            make_plan(audio(line(elements), low_hz, 3000, subbands=None)).task.frequencies_hz
        )

    assert 8 == count(4, 2800) < count(4, 500) < count(30, 500) <= 128


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        f"```toml\n{TEXT}```\n".encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('"ula"', "“ula”").replace("-40", "−40").replace(" = ", "\u00a0= ").encode(),
        TEXT.replace("[band]", "[Band]").replace("low_hz", "Low_Hz").replace("ula", "ULA").encode(),
        TEXT.replace("constant-beamwidth", "Constant beamwidth").encode(),
        TEXT.replace("= 16", '= "16"').replace("= 20", "= 20.0").encode(),
    ],
    ids=["bom", "utf16", "fenced", "crlf", "cr", "typography", "case", "spaced", "numbers"],
)
def test_specs_as_people_save_them(saved, tmp_path):
    (tmp_path / "spec.toml").write_bytes(saved)
    assert (
        make_plan(tmp_path / "spec.toml").fingerprint
        == make_plan(example("paper-radio")).fingerprint
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "spacing_m",
            "spaceing_m",
            r"\[array\]: unknown key 'spaceing_m'. Did you mean 'spacing_m'",
        ),
        ("null_to_null_deg", "null_to_nul_deg", "Did you mean 'null_to_null_deg'"),
        ("step = 2", "stepp = 2", "azimuth_deg.*Did you mean 'step'"),
        ("[looks]", "[look]", "Did you mean 'looks'"),
        ("[array]", "", r"belongs under \[array\]"),
        ("[looks]", "", r"belongs under \[looks\]"),
        ("constant-beamwidth", "constant-bandwidth", "Did you mean 'constant-beamwidth'"),
        ("vacuum", "vacum", "Did you mean 'vacuum'"),
        ('medium = "vacuum"', "", "needs the speed"),
        ("high_hz = 1.4e9", "", r"\[band\] high_hz is missing"),
        ("center_hz = 1.3e9", "", "give center_hz"),
        ("0.1153048", "0,1153048", "line 6.*decimal point"),
        ("0.1153048", "11 cm", 'in quotes: "11 cm"'),
        ("0.1153048", "-1", "spacing_m must be more than 0, not -1"),
        ("0.1153048", "nan", "finite"),
        ('"ula"', "ula", "quotes"),
        ('"ula"', '"uca"', "needs radius_m"),
        ("= 16", "= true", "true or false"),
        ("= 16", "= 1", "at least 2 elements"),
        ("step = 2", "step = -2", "never leads"),
        ("{ start = -40, stop = 40, step = 2 }", "[]", "at least 1 item"),
        ("{ start = -40, stop = 40, step = 2 }", '"front"', "azimuth_deg.*number"),
        ("min_white_noise_gain_db = 3", "half_power_deg = 7", "not both"),
        ("min_white_noise_gain_db = 3", "sidelobe_db = 25", "such as -25"),
        ("min_white_noise_gain_db = 3", "sidelobe_from_deg = 5", "inside the mainlobe"),
        ("= 16", "= 16\nchannel_map = [0, 1]", "each of the 16 elements"),
        ("= 16", "= 1000000000", "channels is over the limit"),
        ("= 16", "= 2000", "up to 1,024 elements"),
        ("step = 2", "step = 1e-300", "looks is over the limit"),
        ("step = 2", "step = 0.001", "cells.*over the limit"),
        ("subbands = 20", "subbands = 1000000", "subbands is over the limit"),
        ('medium = "vacuum"', "speed_m_s = 5e-324", "wavelengths across"),
        ('"vacuum"', '"air"', "wavelengths across.*medium"),
        ("= 16", "= " + "[" * 5000 + "]" * 5000, "too deeply"),
    ],
    ids=lambda value: value[:24],
)
@pytest.mark.filterwarnings("ignore::rtbeam.RtbeamWarning")
def test_a_mistake_gets_one_clear_message(old, new, message, tmp_path):
    assert old in TEXT
    (tmp_path / "spec.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(RtbeamError, match=message) as caught:
        designer.design(tmp_path / "spec.toml")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("table", "look_deg", "message"),
    [
        ({"positions_m": [[0, 0, 0], [0, 0.1, 0], [0, 0.1, 0]]}, 0, "Elements 1 and 2 coincide"),
        ({"positions_m": [[1, 1, 1], [1, 1, 1]]}, 0, "Elements 0 and 1 coincide"),
        (line(element="patch"), 120, "No element hears the look 120°.*singular"),
        (RING | {"reflector_deg": 0}, 0, "on or behind the reflector"),
        (line(focus_m=0.1), 0, "outside the array"),
    ],
)
def test_an_array_that_makes_no_beam_is_refused(table, look_deg, message):
    with pytest.raises(RtbeamError, match=message):
        designer.design(audio(table, 1000, 2000, look_deg))


@pytest.mark.parametrize("spacing_m", [42, 0.000042])
def test_a_size_that_suggests_the_wrong_unit(spacing_m):
    with pytest.warns(RtbeamWarning, match="Check the unit"):
        array_of(line(4, spacing_m))


VALUES = st.recursive(
    st.floats()
    | st.integers(-3, 400)
    | st.booleans()
    | st.sampled_from(["", "ura", "outward", "1"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("start"), inner),
    max_leaves=6,
)
KEYS = [
    (name, key)
    for name, table in designer.Spec.model_validate(audio(line(), 1, 2))
    for key in type(table).model_fields
]


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS), VALUES, min_size=1, max_size=2))
def test_any_value_for_any_key_is_planned_or_refused(changes):
    spec = audio(line(), 1000, 2000, half_power_deg=30)
    for (name, key), value in changes.items():
        spec[name][key] = value
    try:
        with warnings.catch_warnings(action="ignore", category=RtbeamWarning):
            task = make_plan(spec).task
    except RtbeamError:
        return
    assert np.isfinite(task.array.response(task.frequencies_hz, task.looks_deg)).all()
