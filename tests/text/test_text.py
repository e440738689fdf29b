"""Decoding, numbers, and Acoular's XML."""

import json
from xml.sax.saxutils import quoteattr

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbeam import RtbeamError
from rtbeam.limits import MAX_NESTING, MAX_TEXT_BYTES
from rtbeam.text import decode_text, read_text
from rtbeam.text.acoular import read_elements
from rtbeam.text.nesting import is_too_deep
from rtbeam.text.numbers import parse_number, tidy

FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.lists(st.text("abc =#01é°µ", max_size=9)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_every_encoding_and_line_end_gives_the_same_text(lines, encoding, newline):
    lines = ["[array]", *lines, "end"]
    assert decode_text(newline.join(lines).encode(encoding), "x") == "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"PK\x03\x04....", "workbook"),
        (b"{\\rtf1 x,y}", "rich text"),
        (bytes(range(256)), "binary"),
        (b"\xff\xfea\0b", "damaged"),
    ],
)
def test_what_is_not_text_is_named(content, cause):
    with pytest.raises(RtbeamError, match=cause):
        decode_text(content, "x")


def test_a_missing_or_huge_file_is_refused(tmp_path):
    with pytest.raises(RtbeamError, match="No such file"):
        read_text(tmp_path / "x")
    (tmp_path / "x").write_bytes(b" " * (MAX_TEXT_BYTES + 1))
    with pytest.raises(RtbeamError, match="limit"):
        read_text(tmp_path / "x")


def test_the_limit_on_nesting_is_exact():
    assert not is_too_deep(json.loads("[" * MAX_NESTING + "1" + "]" * MAX_NESTING))
    assert is_too_deep({"one more": json.loads("[" * MAX_NESTING + "]" * MAX_NESTING)})


@given(FINITE, st.sampled_from(["", ".3f", ",.2f", "+.6E", ",.0f"]), st.sampled_from(".,"))
def test_numbers_read_as_they_were_written(value, style, mark):
    text = format(value, style)
    if (mark, style) == (",", ",.0f") or len(text) > 400:
        return
    local = text.translate(str.maketrans(".,", ",.")) if mark == "," else text
    assert parse_number(tidy(local.replace("-", "−")), mark, "x") == float(text.replace(",", ""))


@given(FINITE, FINITE)
def test_complex_numbers_read_as_python_writes_them(real, imaginary):
    assert parse_number(repr(complex(real, imaginary)), ".", "x") == complex(real, imaginary)


@pytest.mark.parametrize(("cell", "mark"), [("1,234", None), ("1.234", None), ("1.234", ",")])
def test_a_mark_that_could_mean_thousands_is_not_guessed(cell, mark):
    with pytest.raises(RtbeamError, match="decimals or thousands"):
        parse_number(cell, mark, "x")


@given(
    st.lists(FINITE, min_size=1, max_size=9),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "iso-8859-1"]),
    st.sampled_from(["", "\n  "]),
    st.text("é <&\"'", max_size=5),
)
def test_xml_as_people_save_it(tmp_path_factory, factors, encoding, lead, name):
    rows = (f'<Pos Name={quoteattr(name)} FACTOR="\t{factor} "/><!-- -->' for factor in factors)
    text = f'{lead}<?xml version="1.1" encoding="utf-16"?><calib>{"".join(rows)}</calib>'
    (path := tmp_path_factory.getbasetemp() / "any.xml").write_text(text, encoding)
    assert read_elements(path, "Calib", ("factor",))[:, 0].tolist() == factors


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('<!DOCTYPE a [<!ENTITY b "1">]><Calib><pos factor="&b;"/></Calib>', "entity"),
        ('<!DOCTYPE a [<!ENTITY b SYSTEM "other.xml">]><Calib>&b;</Calib>', "entity"),
        ("<Calib>" + "<a>" * 99, "nesting"),
        ('\n<Calib>\n<pos factor="1">\n</Calib>', "line 4 is not valid XML"),
        ('<Calib>\n<pos gain="1"/></Calib>', "line 2.*factor"),
        ('<Calib><pos factor="NaN"/></Calib>', "finite"),
        ("<MicArray/>", "<Calib> is needed"),
        ("<Calib/>", "no <pos>"),
    ],
)
def test_bad_xml_is_refused(tmp_path, text, cause):
    (path := tmp_path / "x.xml").write_text(text)
    with pytest.raises(RtbeamError, match=cause):
        read_elements(path, "Calib", ("factor",))
