"""Draw the manual's pictures into docs/images, from ready specs, simulated scenes and a real take.

python -m tools.pictures [NAME ...]
"""

import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from functools import cache, partial
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure
from PIL import Image
from scipy.signal import spectrogram

import designer
import rtbeam
from rtbeam.bank.loading import as_bank
from rtbeam.cli.main import main as command
from rtbeam.report import plot_geometry, plot_pattern
from tools.benchmark.race import DATA
from tools.benchmark.talker_scenes import real_take
from tools.benchmark.talkers import bank_for

ROOT = Path(__file__).parents[1]
EXAMPLES, IMAGES = ROOT / "designer/examples", ROOT / "docs/images"

# For each method, its ready spec and the look to show.
_METHODS = {
    "beamspace": ("semi-circle", 30),
    "constant-beamwidth": ("two-octave", 20),
    "delay-and-sum": ("tapered-line", 20),
    "max-directivity": ("superdirective", 0),
    "minimax": ("minimax-sonar", 10),
    "phase-mode": ("phase-mode-ring", 0),
    "shaped": ("flat-top", 0),
}

_STATIONS = """
[array]
kind = "uca"
elements = 9
radius_m = 10000
speed_m_s = 15000
[band]
sample_rate_hz = 20
low_hz = 0.5
high_hz = 2
[looks]
azimuth_deg = { start = 0, stop = 355, step = 5 }
[beam]
method = "delay-and-sum"
"""


@cache
def _bank(example: str) -> rtbeam.Bank:
    return as_bank(EXAMPLES / f"{example}.toml")


def _beside_plain_sum(title: str, example: str, look_deg: float, path: Path) -> None:
    bank = _bank(example)
    frequencies_hz = np.linspace(bank.band.low_hz, bank.band.high_hz, 121)
    steering = bank.array.response(frequencies_hz, (look_deg, 0))
    plain = steering / np.sum(abs(steering) ** 2, axis=-1, keepdims=True)
    figure = Figure(figsize=(9, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw = partial(plot_pattern, bank, look_deg, frequencies_hz=frequencies_hz)
    draw(weights=plain, ax=left, title="Plain delay-and-sum", colorbar=False)
    draw(ax=right, title=title)
    figure.savefig(path, dpi=110)


def _angles(path: Path) -> None:
    grid = {"kind": "ura", "rows": 2, "columns": 4, "spacing_m": 0.1, "medium": "air"}
    spec = {
        "array": grid,
        "band": {"sample_rate_hz": 8000, "low_hz": 500, "high_hz": 1500},
        "looks": {"azimuth_deg": {"start": -30, "stop": 60, "step": 10}},
        "beam": {"method": "delay-and-sum"},
    }
    plot_geometry(designer.design(spec)).savefig(path, dpi=100)


def _bearings(spec: Path, scene: str, search: str, path: Path) -> None:
    """Simulate a scene, and keep the picture that `rtbeam doa` draws of it."""
    for words in (
        ["simulate", spec, *scene.split(), "--out", "scene.h5"],
        ["doa", spec, "--in", "scene.h5", *search.split(), "--plot", path],
    ):
        if status := command(list(map(str, words))):
            sys.exit(status)


def _slowness(path: Path) -> None:
    (spec := Path("stations.toml")).write_text(_STATIONS, encoding="utf-8")
    _bearings(spec, "--source 117 --noise -25 --duration 60", "--speeds 3000,30000", path)


def _turning_beam(path: Path) -> None:
    bank = _bank("two-octave")
    rate_hz = round(bank.band.sample_rate_hz)
    samples = rtbeam.simulate(bank, [20, "-22:level=-26"], duration_s=5, noise_db=-60)
    beamformer = rtbeam.Beamformer(bank, [20])
    beamformer.steer(0, -22, at=2 * rate_hz)
    beam = np.concatenate([beamformer.process(samples), beamformer.flush()])
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    axes = figure.add_subplot(xlabel="Time (s)", ylabel="Level (dB)", xlim=(0, 5))
    for label, signal in (("one microphone", samples), ("the beam: 20°, then −22°", beam)):
        levels_db = 20 * np.log10(signal[:, 0].reshape(50, -1).std(axis=1))
        axes.stairs(levels_db, np.linspace(0, 5, 51), baseline=None, label=label, linewidth=1.5)
    axes.legend(loc="lower left")
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def _talkers(path: Path) -> None:
    """A real take of two people who talk at once, 45° apart, and the files that it gives."""
    take = DATA / "respeaker4" / "two-talkers-50cm.wav"
    bank = bank_for(real_take(DATA, "50cm"))
    rtbeam.run(bank, take, "talker{}.wav", speech=True, sources=2)
    figure = Figure(figsize=(9, 2.7), layout="constrained")
    titles = {take: "One microphone", "talker0.wav": "talker0.wav", "talker1.wav": "talker1.wav"}
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (file, title) in zip(panels, titles.items(), strict=True):
        samples, rate_hz = soundfile.read(file, always_2d=True)
        frequencies_hz, times_s, power = spectrogram(samples[:, 0], rate_hz, "hann", 512, 384)
        levels_db = 10 * np.log10(power + 1e-20)
        axes.pcolormesh(times_s, frequencies_hz / 1e3, levels_db, vmin=-72, vmax=-45, cmap="magma")
        axes.set(title=title, xlabel="Time (s)", xlim=(0.3, 4.7), ylim=(0, 3))
    panels[0].set_ylabel("Frequency (kHz)")
    figure.savefig(path, dpi=100)


PICTURES: dict[str, Callable[[Path], None]] = {
    **{
        name: partial(_beside_plain_sum, f'method = "{name}"', *shown)
        for name, shown in _METHODS.items()
    },
    "nulls": partial(_beside_plain_sum, "A taper, with nulls", "null-sector", 0),
    "angles": _angles,
    "start-microphones": partial(
        _bearings,
        EXAMPLES / "respeaker-usb.toml",
        "--source 120 --noise -50 --duration 3",
        "",
    ),
    "start-radio": partial(
        _bearings, EXAMPLES / "kraken.toml", "--source 55 --noise -30", "--heading 20"
    ),
    "start-seismic": _slowness,
    "start-python": _turning_beam,
    "talkers": _talkers,
    "tracking": partial(
        _bearings,
        EXAMPLES / "two-octave.toml",
        "--source -25:rate=6 --source 25:rate=-6 --noise -35 --duration 8",
        "--every 0.2",
    ),
}


def draw(name: str, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        PICTURES[name](path := Path("picture.png"))
        # A palette makes the file several times smaller, and the plots have few colours.
        with Image.open(path) as picture:
            small = picture.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        small.save(folder / f"{name}.png", optimize=True)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - PICTURES.keys():
        sys.exit(f"There is no picture {unknown.pop()}. Choose from: {', '.join(PICTURES)}.")
    for wanted in sys.argv[1:] or PICTURES:
        draw(wanted, IMAGES)
