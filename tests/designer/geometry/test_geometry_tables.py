import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from designer.spec.geometry import read_geometry
from rtbeam import RtbeamError, RtbeamWarning

TRIANGLE = [[0.05, 0, 0], [-0.025, 0.04, 0], [-0.025, -0.04, 0]]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def positions(tmp_path):
    def read(text, unit=None):
        (path := tmp_path / "array.csv").write_text(text, "utf-8")
        return read_geometry(path, unit).positions_m

    return read


@pytest.mark.parametrize("folder", ["respeaker4", "infrasound-brp", "lofar-rs509"])
def test_public_tables(data, folder):
    path = data / folder / "geometry.csv"
    assert_allclose(read_geometry(path).positions_m, np.loadtxt(path, delimiter=",", skiprows=1))


@given(
    st.lists(st.tuples(*[st.integers(-9999, 9999)] * 3), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (", ", "."), (";", ","), (";", "."), ("\t", ","), ("  ", ".")]),
    st.sampled_from([("{}", 1), ("{}_m", 1), ("{} (mm)", 1e3), ("pos_{}[cm]", 1e2)]),
    st.sampled_from([None, "{}", "mic{}", '"Left, {}"']),
    st.permutations(range(3)),
    st.sampled_from(["", "Array 7, rev. 2\n\n", "# Größe 42 mm\n", "Elements,4\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.booleans(),
)
def test_tables_as_people_save_them(
    tmp_path_factory, points, marks, unit, label, order, title, encoding, newline, is_upper
):
    (delimiter, mark), (heading, per_metre) = marks, unit
    expected = np.array(points) / 1000
    rows = [[heading.format("xyz"[axis]) for axis in order]]
    rows += [[f"{v:.4f}".replace(".", mark) for v in row] for row in expected[:, order] * per_metre]
    if label:
        rows = [[label.format(n) if n else "name", *row] for n, row in enumerate(rows)]
    text = title + "".join(delimiter.join(row) + "\n" for row in rows)
    text = text.replace("ß", "ss").upper() if is_upper else text
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    assert_allclose(read_geometry(path).positions_m, expected, atol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "0.05,0\n-0.025,0.04\n-0.025,-0.04",
        "0,05 0 0\n-0,025 0,04 0\n-0,025 -0,04 0",
        "1,.05,0,0\n2,-.025,.04,0\n3,-.025,-.04,0",
        "Mic 1\t.05\t0\nMic 2\t-.025\t.04\nMic 3\t-.025\t-.04",
        'x,y\n"0,05",0\n"-0,025","0,04"\n"-0,025","-0,04"',
        "sep=;\nx;y;\n0,05;0;\n;;\n−0,025;0,04;\n−0,025;−0,04;\n",
        "X,Y\n[mm],[mm]\n50,0\n-25,40\n-25,-40",
        '"x\n(mm)","y\n(mm)"\n50,0\n-25,40\n-25,-40',
        "All positions in mm\nx,y\n50,0\n-25,40\n-25,-40",
        "# units: cm\n5 0\n-2.5 4\n-2.5 -4",
        "# x y z (mm)\n50 0 0\n-25 40 0\n-25 -40 0",
        "# x_mm y_mm\n50,0\n-25,40\n-25,-40",
        "x,y\n5 cm,0\n-25mm,4 cm\n-0.025 m,-40 mm",
        "x,y,unit\n50,0,mm\n-25,40,mm\n-25,-40,mm",
        "x_mm,y_mm,z\n50,0,0\n-25,40,0\n-25,-40,0",
        "#,East,North,Up,Gain\n1,.05,0,0,1.1\n2,-.025,.04,0,1\n3,-.025,-.04,0,.9",
        ",0,1,2\n0,0.05,0.0,0.0\n1,-0.025,0.04,0.0\n2,-0.025,-0.04,0.0",
        '"x" "y"\n"1" 0.05 0\n"2" -0.025 0.04\n"3" -0.025 -0.04',
        "[mm]\n50,0\n-25,40\n-25,-40\n\nMeasured with a tape in 2024",
        "Elements,3,Radius,0.05\nname,x,y,z\na,.05,0,0\nb,-.025,.04,0\nc,-.025,-.04,0",
        "Var1,Var2\n.05,0\n-.025,.04\n-.025,-.04",
        "x,0.05,-0.025,-0.025\ny,0,0.04,-0.04",
        "| x | y |\n|---|---|\n| .05 | 0 |\n| -.025 | .04 |\n| -.025 | -.04 |",
        "name,x,y\na,.05,0 # front\n# b,9,9\nb,-.025,.04\nc,-.025,-.04\nTotal,0,0",
        "name,x,y\n#1,.05,0\n#2,-.025,.04\n#3,-.025,-.04",
    ],
)
def test_other_layouts(positions, text):
    assert_allclose(positions(text), TRIANGLE, atol=1e-15)


def test_a_header_says_which_plane_or_line(positions):
    assert_allclose(positions("y,z\n1,2\n3,4"), [[0, 1, 2], [0, 3, 4]])
    assert_allclose(positions("y_cm\n0\n5\n10"), [[0, 0, 0], [0, 0.05, 0], [0, 0.1, 0]])
    assert_allclose(positions("0,0,0\n1,0,0\n2,0,0"), [[0, 0, 0], [1, 0, 0], [2, 0, 0]])


def test_the_spec_may_give_the_unit(positions):
    assert_allclose(positions("50,0\n-25,40\n-25,-40", "mm"), TRIANGLE)
    assert_allclose(positions("x_mm,y_mm\n50,0\n-25,40\n-25,-40", "mm"), TRIANGLE)
    with pytest.raises(RtbeamError, match="file_unit"):
        positions("x_cm,y_cm\n5,0\n-2,4", "mm")
    with pytest.raises(RtbeamError, match="not a unit"):
        positions("5,0\n-2,4", "cubit")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0.5,0.1\n2,0.7,0.3\n3,0.2,0.9", "element's number or x"),
        ("0.5\n0.7", "1 columns"),
        ("1,2,3,4,5\n2,6,7,8,9\n3,1,1,1,1", "start the rows with x, y and z"),
        ("x,y,z\n0,5,1,5,0,0\n0,7,1,2,0,0", "Decimal commas"),
        ("x\ty\n1,250\t0\n2,500\t0", "decimals or thousands"),
        ("lat,lon\n52.1,6.8\n52.2,6.9", "Convert them"),
        ("lat,lon,elevation\n52.1,6.8,3\n52.2,6.9,4", "Convert them"),
        ("azimuth,elevation\n0,20\n90,-20", "no radius"),
        ("id,azimuth,elevation\n1,0,20\n2,90,-20", "no radius"),
        ("r,angle\n.1,0\n.1,1.57", "radians or degrees"),
        ("r,theta,phi\n.1,90,0\n.1,90,90", "elevation or colatitude"),
        ("r,az,el\n.1,0,100\n.1,90,0", "between -90"),
        ("radius (cubits),angle\n1,0\n1,90", "cubits"),
        ("a,b,c\n.1,.2,.3\n.4,.5,.6", "Name them x, y and z"),
        ("x,y,z (furlongs)\n1,2,3\n4,5,6", "furlongs"),
        ("x,y,x\n1,2,3\n4,5,6", "two columns"),
        ("x_mm,y\n1,2\n3,4", "some coordinates only"),
        ("x,y\n1,two\n3,4\n5,6", "line 2, column 2"),
        ("x,y\n1,2\n3\n5,6", "line 3, column 2 is empty"),
        ("x,y\n1,2\n3,nan", "finite"),
        ("name,x,y\na,,\nb,1,2\nc,3,4", "line 2"),
        ('x,y\n1,"2\n3,4', "quote"),
        ("x,y,z\n", "no positions"),
        ("0.5,0.5\n" * 5000, "limit"),
    ],
    ids=lambda text: text[:24],
)
def test_what_is_wrong_or_ambiguous_is_named(positions, text, cause):
    with pytest.raises(RtbeamError, match=cause):
        positions(text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [("channel,x,y\n2,1,1\n1,5,5", "out of order"), ("x,y,depth\n1,1,5\n2,2,9", "'depth'")],
)
def test_doubts_are_reported(positions, text, warning):
    with pytest.warns(RtbeamWarning, match=warning):
        positions(text)
