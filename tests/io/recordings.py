"""Helpers for the tests of recordings."""

import json

import h5py
import numpy as np

from rtbeam.io.base import Block, StreamInfo
from rtbeam.io.clock import in_floats
from rtbeam.io.options import SinkOptions, SourceOptions
from rtbeam.io.registry import make_sink, make_source

RATE_HZ = 8000.0


def noise(length=500, channels=3, is_complex=False, seed=0):
    """Samples within full scale that 16 bits hold exactly."""
    parts = np.random.default_rng(seed).integers(-30_000, 30_000, (2, length, channels)) / 32768
    return (parts[0] + 1j * parts[1]).astype("c8") if is_complex else parts[0].astype("f4")


def info_for(samples, sample_rate_hz=RATE_HZ, **fields):
    is_complex = np.iscomplexobj(samples)
    fields = {"center_hz": 1.3e9 if is_complex else None, **fields}
    return StreamInfo(samples.shape[1], sample_rate_hz, is_complex, **fields)


def read_blocks(address, **options):
    options = {"assumed": StreamInfo(3, RATE_HZ, False), "block_samples": 97, **options}
    with make_source(str(address), SourceOptions(**options)) as source:
        return source.info, list(map(in_floats, source.blocks()))


def read(address, **options):
    info, blocks = read_blocks(address, **options)
    assert all(block.samples.dtype == ("c8" if info.is_complex else "f4") for block in blocks)
    empty = np.empty((0, info.channels), "f4")
    return info, np.vstack([empty, *(block.samples for block in blocks)])


def samples_of(address, **options):
    return read(address, **options)[1]


def write(address, samples, info=None, **options):
    with make_sink(str(address), info or info_for(samples), SinkOptions(**options)) as sink:
        for start in range(0, len(samples), 131):
            sink.write(Block(samples[start : start + 131], start))
    return sink


def save_sigmf(stem, content, datatype="rf32_le", captures=({},), channels=3, **fields):
    """Write a pair by hand. Keys are given without "core:", unless they have another prefix."""

    def core(entries):
        return {key if ":" in key else f"core:{key}": value for key, value in entries.items()}

    fields = {"datatype": datatype, "num_channels": channels, "sample_rate": RATE_HZ, **fields}
    document = {
        "global": core({"version": "1.2.0", **fields}),
        "captures": [core({"sample_start": 0, **capture}) for capture in captures],
        "annotations": [],
    }
    stem.with_suffix(".sigmf-data").write_bytes(bytes(content))
    stem.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return stem.with_suffix(".sigmf-meta")


def save_sac(path, samples, rate_hz=RATE_HZ, begin_s=0.0, order="<", version=6):
    floats, integers = np.full(70, -12345, f"{order}f4"), np.full(40, -12345, f"{order}i4")
    floats[[0, 5]] = 1 / rate_hz, begin_s
    integers[:7] = 2012, 100, 18, 0, 0, 8, version
    integers[[9, 15, 35]] = len(samples), 1, 1
    footer = np.array([1 / rate_hz, begin_s, *[-12345] * 20], f"{order}f8")[: 22 * (version == 7)]
    parts = floats, integers, np.full(192, 32, "u1"), samples.astype(f"{order}f4"), footer
    path.write_bytes(b"".join(part.tobytes() for part in parts))


def save_mat73(path, **variables):
    """Write what MATLAB's `save -v7.3` does."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            matrix = np.array(value, ndmin=2).T
            if np.iscomplexobj(matrix):
                matrix = np.rec.fromarrays([matrix.real, matrix.imag], names="real,imag")
            file.create_dataset(name, data=matrix, compression="gzip")
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
