import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from rtbeam.io.files.datatype import Datatype
from rtbeam.model.counts import as_floats

INTEGERS = ["i8", "u8"] + [
    f"{kind}_{order}" for kind in ("i16", "i24", "i32", "u16", "u32") for order in ("le", "be")
]


@given(st.sampled_from(INTEGERS), st.binary(min_size=24, max_size=24))
def test_integers_decode_as_python_reads_them(name, content):
    datatype = Datatype.parse(f"c{name}")
    size, full_scale = datatype.bits // 8, 2 ** (datatype.bits - 1)
    order, signed = "big" if name.endswith("be") else "little", name[0] == "i"
    steps = [
        int.from_bytes(content[i : i + size], order, signed=signed) for i in range(0, 24, size)
    ]
    parts = (np.array(steps) - full_scale * (not signed)) / full_scale
    found = as_floats(datatype.decode(np.frombuffer(content, np.uint8)))
    assert_allclose(found, parts[::2] + 1j * parts[1::2], rtol=2**-23)


@given(st.sampled_from(INTEGERS), st.lists(st.floats(-4, 4, width=32), min_size=1))
def test_encoding_rounds_to_the_nearest_step_and_saturates(name, values):
    datatype = Datatype.parse(f"r{name}")
    step = 2.0 ** (1 - datatype.bits)
    found = as_floats(datatype.decode(datatype.encode(np.array(values, "f4"))))
    assert_allclose(found, np.clip(values, -1, 1 - step), rtol=2**-23, atol=step / 2)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("CF32", "cf32_le"), ("cs16", "ci16_le"), ("s24le", "ri24_le"), ("uint8", "ru8")],
)
def test_other_tools_spellings(spelling, name):
    assert str(Datatype.parse(spelling)) == name
