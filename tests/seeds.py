"""A well-formed file of every kind that users give us, for a fuzzer to start from."""

import gzip
import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
import soundfile

import designer
from rtbeam.model.array import ArrayModel
from rtbeam.model.band import Band
from rtbeam.model.calibration import Calibration
from tests.io.recordings import info_for, noise, save_mat73, save_sac, save_sigmf, write
from tests.io.stations import inventory, save_miniseed, trace
from tests.support import plain_bank

TEXTS = {
    "run.config": 'bank = "b.h5"\nsource = "a.wav,b.wav"\nlooks = [20, [5, 1], "3,4"]\nweb = 80\n'
    'channels = "0-3"\nconstraints = {"35" = 0}\ntrack = true\ncontrol = "ipc://c"\ntaps = 33\n',
    "columns-timed.csv": "fs = 1 kHz\nTime;I0;Q0\nms;V;V\n0;0,5;1,5\n1;-2,25;3\n2;1e-3;4\n",
    "columns-dated.csv": "timestamp,a\n2024-05-31T12:00:00,1\n2024-05-31T12:00:01,2\n",
    "geometry-named.csv": 'Array (mm)\nid,name,x,y,z\n,,mm,mm,mm\n1,"a, b",1.5,2,3\n2,c,4,5 cm,6\n',
    "geometry-bare.csv": "# x y z\n0,5 1 0\n-2,5 1,5 0\n3 4 0\n",
    "geometry-turned.csv": "x;1;2;3\ny;4;5,5;6\n",
    "geometry-polar.csv": "mic,r,az,elevation\n,mm,deg,rad\n1,42,0°,0.5\n2,4 cm,90,-1\n",
    "geometry-rows.csv": "0.5,1,2,3,4\n0,1.5,0,1,0\n",
    "geometry-rows.json": '{"unit": "mm", // Ours\n"a": {"mics": [[1, 2, 3, 4], [0, 1, 0.5, 1],]}}',
    "geometry-records.json": '[{"id": 1, "pos_cm": [1, 2, 3]}, {"id": 2, "pos_cm": [0, 1, 5]}]',
    "geometry-columns.json": '{"radius": 0.5, "angle_deg": [0, 90], "z": [0, 1]}',
    "units.toml": '[array]\nkind = "ula"\nelements = 4\nspacing_mm = 42\nspeed = "1.5 km/s"\n'
    '[band]\nsample_rate_hz = "16k"\nlow_hz = "0,3 kHz"\nhigh_khz = 3\n[looks]\nazimuth_rad = [0]',
    "geometry.xml": '<?xml version="1.0"?><MicArray><pos Name="1" x="0.5" y="1" z="0"/></MicArray>',
    "geometry.cfg": (
        'version = "2.1"; raw: { fS = 16000; nChannels = 0x3; }\nmapping: { map: (2, 0); } # two\n'
        "general: { speedofsound: { mu = 343.0; }; mics = ({mu = (1, 2, 3)}, {mu = [.1, 0, 0]}); }"
    ),
}


def write_seeds(folder):
    for name, text in TEXTS.items():
        (folder / name).write_text(text)
    for example in (Path(designer.__file__).parent / "examples").glob("*.toml"):
        shutil.copy(example, folder)
    array = ArrayModel(np.eye(3), 343.0)
    plain_bank(array, Band(8000.0, 100.0, 900.0), [0, 10], subbands=2).save(folder / "bank.h5")
    Calibration(np.ones(2), np.ones(2), np.zeros(2), 500.0, (100.0, 900.0)).save(folder / "a.json")
    _write_recordings(folder)
    _write_sigmf(folder)
    _write_geometries(folder)
    inventory(3).write(folder / "stations.xml", "STATIONXML")
    counts = (1000 * noise(400)).astype(np.int32)
    save_miniseed(folder / "a.mseed", [trace(n, counts[:, n], late_s=n / 30) for n in range(3)])


def _write_geometries(folder):
    points = noise(5).astype(float)
    np.save(folder / "geometry-arrays.npy", points.T)
    np.savez(folder / "geometry-arrays.npz", x=points[:, 0], y=points[:, 1], z=0)
    scipy.io.savemat(folder / "geometry-arrays.mat", {"pos_mm": points, "c": 343.0})
    book = openpyxl.Workbook()
    for row in [list("xyz"), *points.tolist()]:
        book.active.append(row)
    book.save(packed := io.BytesIO())
    # Stored without compression, so that an edit reaches the cells.
    with zipfile.ZipFile(packed) as old, zipfile.ZipFile(folder / "geometry.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name))


def _write_recordings(folder):
    real, iq = noise(12), noise(12, is_complex=True)
    looks = {"looks_deg": ((20, 5), None, (0, 0))}
    for name in ("a.wav", "a.flac", "a.npy", "columns.csv", "hdf5.h5", "level5.mat"):
        write(folder / name, real, info_for(real, **looks))
    for name in ("columns.tsv", "archive.sigmf", "a.sigmf-collection"):
        write(folder / name, iq, info_for(iq, **looks))
    soundfile.write(folder / "rf64.wav", real, 8000, "PCM_24", format="RF64")
    for kind in ("ogg", "au", "aiff", "nist"):
        soundfile.write(folder / f"sound.{kind}", real, 8000)
    soundfile.write(folder / "sound.mp3", noise(2000, 2), 8000)
    soundfile.write(folder / "pairs.wav", iq.view("f4"), 8000)
    np.savez(folder / "arrays.npz", x=iq.T, fs=8000)
    np.savez_compressed(folder / "arrays-each.npz", *real.T)
    np.save(folder / "planar.npy", np.asfortranarray(iq))
    scipy.io.savemat(folder / "level5-plain.mat", {"x": iq.T, "fs": 8000, "note": "text"})
    scipy.io.savemat(folder / "level5-packed.mat", {"x": iq, "fs": 8000.0}, do_compression=True)
    save_mat73(folder / "hdf5.mat", x=iq, fs=8000.0)
    (folder / "sac").mkdir()
    save_sac(folder / "sac/0.sac", real[:, 0])
    save_sac(folder / "sac/1.sac", real[:, 1], begin_s=0.001, order=">", version=7)


def _write_sigmf(folder):
    first = {
        "frequency": 1e9,
        "header_bytes": 4,
        "spatial:phase_offset": 30,
        "spatial:aperture_azimuth": 90,
        "spatial:emitter_bearing": {"azimuth": 10},
        "spatial:element_geometry": [{"point": [0, n, 0]} for n in range(3)],
    }
    captures = [first, {"sample_start": 4, "global_index": 9}]
    fields = {"trailing_bytes": 8, "offset": 0, "spatial:num_elements": 3, "sha512": "0"}
    save_sigmf(folder / "spatial", noise(12).data, "ci16_le", captures, **fields)
    (folder / "archive.sigmf.gz").write_bytes(
        gzip.compress((folder / "archive.sigmf").read_bytes())
    )
    with zipfile.ZipFile(folder / "archive.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in folder.glob("spatial.*"):
            archive.write(path, path.name)
