"""One array, saved in every way, is the same array."""

import json
import logging
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose

import designer
from designer.spec.geometry import read_geometry
from rtbeam import RtbeamError
from rtbeam.cli.main import main
from tests.io.recordings import save_mat73

POINTS = np.array([[5, 0, 1], [0, 4, 1], [-3, 0, 2], [0, -2, 0], [1, 1, 0]]) / 100
MM = (1000 * POINTS).round().astype(int).tolist()
RING = [[0.05, 0, 0], [0, 0.05, 0], [-0.05, 0, 0], [0, -0.05, 0]]

pytestmark = pytest.mark.filterwarnings("error")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def save_hdf5(path, array):
    with h5py.File(path, "w") as file:
        file["setup/positions"] = array


SAVERS = {
    "a.npy": np.save,
    "a.npz": lambda path, array: np.savez(path, pos=array, fs=16000, x=np.zeros((9999, 5))),
    "a.mat": lambda path, array: scipy.io.savemat(path, {"R": array, "c": 343, "note": "text"}),
    "b.mat": lambda path, array: save_mat73(path, R=array),
    "a.h5": save_hdf5,
    "a.json": lambda path, array: path.write_text(json.dumps(array.tolist())),
    "a.csv": lambda path, array: np.savetxt(path, array, delimiter=","),
    "a.txt": lambda path, array: np.savetxt(path, array, header="The array, as measured"),
    "a.xlsx": lambda path, array: save_workbook(path, Sheet1=array.tolist()),
}


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("name", SAVERS)
def test_a_bare_matrix_lies_either_way(tmp_path, name, turn):
    SAVERS[name](tmp_path / name, turn(POINTS))
    assert_allclose(read_geometry(tmp_path / name).positions_m, POINTS)


@pytest.mark.parametrize("name", ["a.npy", "a.csv", "a.json"])
def test_three_by_three_keeps_its_rows_and_says_so(tmp_path, caplog, name):
    SAVERS[name](tmp_path / name, POINTS[:3])
    assert_allclose(read_geometry(tmp_path / name).positions_m, POINTS[:3])
    (notice,) = (each for each in caplog.records if each.levelno == logging.WARNING)
    assert "Each row is taken as an element" in notice.getMessage()


@pytest.mark.parametrize(
    "document",
    [
        {"name": "mine", "units": "mm", "mics": MM, "origin": [0, 0, 0]},
        {"array": {"positions_mm": MM}, "source_positions": [[1, 2, 3], [4, 5, 6]]},
        [dict(zip("ZYX", point[::-1], strict=True), id=n) for n, point in enumerate(POINTS)],
        {"mics": [{"name": "a", "position_mm": point, "facing": [1, 0, 0]} for point in MM]},
        {"mics": [{"position": dict(zip("xyz", point, strict=True))} for point in POINTS]},
        dict(zip(("x_mm", "y_mm", "z_mm"), np.transpose(MM).tolist(), strict=True)),
        {f"mic{n + 8}": POINTS[n].tolist() for n in (2, 3, 4, 0, 1)},
        {"columns": ["z_mm", "y_mm", "x_mm"], "data": [point[::-1] for point in MM]},
        {"unit": "mm", "table": [["x", "y", "z"], *MM]},
    ],
)
def test_json_as_people_lay_it_out(tmp_path, document):
    text = json.dumps(document, indent=1)
    (path := tmp_path / "a.json").write_text(f"// Ours\n{text[:-2]},\n{text[-1]}", "utf-16")
    assert_allclose(read_geometry(path).positions_m, POINTS)


@pytest.mark.parametrize("is_compressed", [False, True])
def test_a_unit_beside_the_array_is_read(tmp_path, is_compressed):
    (np.savez_compressed if is_compressed else np.savez)(tmp_path / "a.npz", pos=MM, unit="mm")
    scipy.io.savemat(tmp_path / "a.mat", {"pos": MM, "Units": "mm"}, do_compression=is_compressed)
    for name in ("a.npz", "a.mat"):
        assert_allclose(read_geometry(tmp_path / name).positions_m, POINTS)


def test_a_unit_in_hdf5_is_asked_for_and_not_passed_over(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("setup/positions", data=MM).attrs["units"] = "mm"
    with pytest.raises(RtbeamError, match=r"'units'.*file_unit"):
        read_geometry(path)
    assert_allclose(read_geometry(path, "mm").positions_m, POINTS)


def test_a_variable_for_each_axis(tmp_path):
    scipy.io.savemat(path := tmp_path / "a.mat", dict(zip("xyz", POINTS.T, strict=True)))
    assert_allclose(read_geometry(path).positions_m, POINTS)


def test_a_workbook_with_a_title_notes_and_an_offset(tmp_path):
    rows = [[None, f"M{n}", *point] for n, point in enumerate(MM)]
    header = [[None, "Array 7"], [], [None, "Name", "X\n(mm)", "Y (mm)", "Z (mm)"]]
    notes = [["Revision", 2, 2024], ["Revision", 3, 2025]]
    path = save_workbook(tmp_path / "a.xlsx", Notes=notes, Sheet2=header + rows)
    assert_allclose(read_geometry(path).positions_m, POINTS)


def test_of_two_tables_the_user_picks_one(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", Old=(2 * POINTS).tolist(), New=POINTS.tolist())
    with pytest.raises(RtbeamError, match=r'Old, New.*file = "a.xlsx:Old"'):
        read_geometry(path)
    assert_allclose(read_geometry(f"{path}:New").positions_m, POINTS)


def test_the_numbers_that_pandas_puts_above_a_sheet_are_no_element(tmp_path):
    path = save_workbook(tmp_path / "a.xlsx", Sheet1=[[0, 1, 2], *POINTS.tolist()])
    assert_allclose(read_geometry(path).positions_m, POINTS)


@pytest.mark.parametrize("part", ["", ":setup/positions"])
def test_a_bank_never_replaces_its_geometry(tmp_path, capsys, part):
    save_hdf5(tmp_path / "a.h5", POINTS)
    (tmp_path / "a.toml").write_text(f'[array]\nfile = "a.h5{part}"')
    assert main(["design", str(tmp_path / "a.toml")]) == 1
    assert "would overwrite the input" in capsys.readouterr().err


def test_opendocument(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = "".join(f"<table:table-row>{(3 * cell).format(*p)}</table:table-row>" for p in POINTS)
    with zipfile.ZipFile(path := tmp_path / "a.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{rows}</table:table>')
    assert_allclose(read_geometry(path).positions_m, POINTS)


@pytest.mark.parametrize("corner", ["XFD1048576", "ALL90000", "CZ20000"])
def test_a_vast_sheet_is_refused(tmp_path, corner):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[corner] = 1
    book.save(path := tmp_path / "a.xlsx")
    with pytest.raises(RtbeamError, match="over the limit"):
        read_geometry(path)


@pytest.mark.parametrize(
    "text",
    [
        "Radius (mm),Angle (deg)\n50,0\n50,90\n50,180\n50,270",
        "Ring, in cm\nmic;Azimuth;r\n1;0;5,0\n2;90;5,0\n3;180;5,0\n4;-90;5,0",
        "r,theta\nmm,rad\n50,0\n50,1.57079633\n50,3.14159265\n50,-1.57079633",
        "r,angle\n5 cm,0°\n5 cm,90°\n5 cm,180°\n5 cm,270°",
        "Radius (mm);Angle (deg)\nmm;-\n50.000;0\n50.000;90\n50.000;180\n50.000;270",
        "range_m,bearing\n.05,90\n.05,0\n.05,270\n.05,180",
        "radius,.05,.05,.05,.05\nazimuth,0,90,180,270",
        "r,azimuth,colatitude\n.05,0,90\n.05,90,90\n.05,180,90\n.05,270,90",
        "x,y,azimuth,elevation,z\n.05,0,0,9,0\n0,.05,90,9,0\n-.05,0,180,9,0\n0,-.05,270,9,0",
        ",Mic 1,Mic 2,Mic 3,Mic 4\nx (cm),5,0,-5,0\ny (cm),0,5,0,-5",
        "mic,1,2,3,4\nx,.05,0,-.05,0\ny,0,.05,0,-.05",
        "M1,M2,M3,M4\n.05,0,-.05,0\n0,.05,0,-.05",
    ],
)
def test_rings(tmp_path, text):
    (path := tmp_path / "a.csv").write_text(text, "utf-8")
    assert_allclose(read_geometry(path).positions_m, RING, atol=1e-9)


def test_an_elevation_is_an_angle_unless_its_unit_is_a_length(tmp_path):
    (path := tmp_path / "a.csv").write_text("r,az,elevation\n2,0,30\n2,90,-90")
    assert_allclose(read_geometry(path).positions_m, [[3**0.5, 0, 1], [0, 0, -2]], atol=1e-12)
    path.write_text("r_m,az,elevation (m)\n2,0,30\n2,90,-90")
    assert_allclose(read_geometry(path).positions_m, [[2, 0, 30], [0, 2, -90]], atol=1e-12)


def array_of(**keys):
    band = {"sample_rate_hz": 16000, "low_hz": 300, "high_hz": 3000}
    spec = designer.Spec(array={"medium": "air", **keys}, band=band, looks={"azimuth_deg": 0})
    return spec.array.model(spec.band.model())[0]


def test_the_spec_gives_the_radius_or_three_rows(tmp_path):
    (path := tmp_path / "a.csv").write_text("azimuth,elevation\n0,0\n90,0\n180,0\n270,0")
    assert_allclose(array_of(file=path, radius_mm=50).positions_m, RING, atol=1e-12)
    assert_allclose(array_of(positions_m=np.transpose(RING)).positions_m, RING)
    path.write_text("x,y\n1,2\n3,4")
    with pytest.raises(RtbeamError, match="leave out radius_m"):
        array_of(file=path, radius_m=1)
