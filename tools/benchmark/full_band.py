"""Full-band designs: what short filters reach, and large planes beside the first release."""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import designer
import rtbeam
from tools.benchmark.race import DATA, ROOT, first_release
from tools.benchmark.rows import Row, at_least, at_most
from tools.sweep.specs import NESTED_LINE
from tools.sweep.witness import Reading, engine_weights, read_beam

_UNUSED_LOOKS_DEG = (-8.7, -2.5, 1.3, 6.1)
# Run in the folder of either version. A small design first loads all that the timed one needs.
_TIMED = """
import time, warnings, designer
warnings.simplefilter("ignore")
spec = {spec!r}
designer.design(spec | {{"array": dict(kind="ura", elements=[3, 3], spacing_m=0.04, medium="air")}})
start_s = time.process_time()
designer.design(spec)
print(time.process_time() - start_s)
"""


def nested_line() -> Iterator[Row]:
    """21 microphones, 30° from as low as they can, measured between the looks and the subbands."""
    frequencies_hz = np.concatenate([np.arange(100, 700, 7.0), np.linspace(700, 7800, 240)])
    for taps in (257, 129):
        spec = {
            "array": NESTED_LINE,
            "band": {"sample_rate_hz": 16000, "low_hz": 100, "high_hz": 8000},
            "looks": {"azimuth_deg": {"start": -10, "stop": 10, "step": 5}},
            "beam": {"half_power_deg": 30, "sidelobe_db": -20, "widen": True, "taps": taps},
        }
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            start_s = time.process_time()
            bank = designer.design(spec)
            seconds = time.process_time() - start_s
        beams = engine_weights(rtbeam.Beamformer(bank, _UNUSED_LOOKS_DEG), frequencies_hz)
        readings = [
            [read_beam(bank, *row, (look_deg, 0)) for row in zip(frequencies_hz, beam, strict=True)]
            for look_deg, beam in zip(_UNUSED_LOOKS_DEG, beams, strict=True)
        ]
        found = Reading(*np.transpose(readings))
        widths_deg = np.compress(frequencies_hz >= 450, found.half_power_deg, axis=0)
        sidelobes_db = np.compress(frequencies_hz >= 200, found.sidelobe_db, axis=0)
        yield at_most(f"A nested line in {taps} taps: the design", seconds, 90, " s")
        yield Row(
            "Its beams",
            f"{widths_deg.min():.1f}° to {widths_deg.max():.1f}° from 450 Hz; sidelobes "
            f"{sidelobes_db.max():.1f} dB from 200 Hz; gain within "
            f"{np.abs(found.gain_db).max():.2f} dB; "
            f"white-noise gain from {np.min(found.white_noise_gain_db):.2f} dB",
        )


def large_planes() -> Iterator[Row]:
    """A spiral of 64 microphones: by delay-and-sum, and by cone programs."""
    geometry = DATA / "formats" / "acoular-xml" / "tub_vogel64.xml"
    array, rate = {"medium": "air", "file": str(geometry)}, {"sample_rate_hz": 48000}
    closed_form = {
        "band": rate | {"low_hz": 500, "high_hz": 4000, "subbands": 8},
        "looks": {"azimuth_deg": list(range(0, 360, 30)), "elevation_deg": [40, 60]},
        "beam": {"method": "delay-and-sum"},
    }
    optimised = {
        "band": rate | {"low_hz": 1000, "high_hz": 2000, "subbands": 6},
        "looks": {"azimuth_deg": 0, "elevation_deg": 90},
        "beam": {"half_power_deg": 20, "sidelobe_db": -15},
    }
    with first_release() as release:
        if not (release and geometry.exists()):
            yield Row("Large planes", "not run: it needs RTBEAM_TEST_DATA, and the git history")
            return
        for what, spec, aim in (("delay-and-sum", closed_form, 5), ("cone programs", optimised, 3)):
            turns = [
                [_seconds(spec | {"array": array}, at) for at in (ROOT, release)] for _ in "ab"
            ]
            ours_s, theirs_s = np.min(turns, axis=0)
            detail = f"{ours_s:.1f} against {theirs_s:.1f} s"
            yield at_least(
                f"64 elements by {what}, over the first release", theirs_s / ours_s, aim, detail
            )


def _seconds(spec: dict[str, Any], folder: Path | str) -> float:
    program = [sys.executable, "-c", _TIMED.format(spec=spec)]
    with tempfile.TemporaryDirectory() as cache:
        settings = {
            "PYTHONPATH": str(folder),
            "OPENBLAS_NUM_THREADS": "1",
            "RTBEAM_CACHE_DIR": cache,
        }
        return float(subprocess.check_output(program, cwd=folder, env=settings))
