"""Direction finding beside pyroomacoustics, and the cost of tracking and adapting in real time.

Times are CPU seconds on one thread, each contender in a process of its own. Direction finding runs
from samples to bearings on five recordings of talkers, with the same frames, band, looks and
number of sources for both. Set-up, which both do once for an array, is left out.

    python -m tools.benchmark.analysis
"""

import multiprocessing
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

from rtbeam import ArrayModel, Beamformer
from rtbeam.doa.finder import DirectionFinder
from rtbeam.doa.tracking_loop import TrackingLoop
from rtbeam.io.base import Block
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import direction_grid, wrap_deg
from rtbeam.service.analyst import Analyst
from rtbeam.simulator.scene import Emitter, Scene
from tools.benchmark import bearings
from tools.benchmark.bearings import plain_bank
from tools.benchmark.race import DATA
from tools.benchmark.rows import Row, at_least, at_most

TALKERS_DEG = (180.0, 225.0, 270.0)
RECORDINGS = {
    "one-talker-50cm": 1,
    "one-talker-150cm": 1,
    "two-talkers-50cm": 2,
    "two-talkers-150cm": 2,
    "three-talkers-50cm": 3,
}
BAND = Band(16_000, 500, 4000)
FRAME = 512
AZIMUTHS_DEG, ELEVATIONS_DEG = np.arange(0, 360, 4.0), np.arange(0, 81, 10.0)

# Each of our methods, and the nearest that pyroomacoustics has. NormMUSIC is its most accurate.
PEERS = {"auto": "NormMUSIC", "srp-phat": "SRP", "music": "MUSIC"}

Finder = Callable[[np.ndarray], Any]


def ours(positions_m: np.ndarray, method: str, count: int) -> Finder:
    looks_deg = direction_grid(AZIMUTHS_DEG, ELEVATIONS_DEG)
    bank = plain_bank(ArrayModel(positions_m, 343.0), BAND, looks_deg)
    finder = DirectionFinder(bank, method, sources=count, frame_samples=FRAME)
    return lambda samples: [source.azimuth_deg for source in finder.find(samples).sources]


def theirs(positions_m: np.ndarray, method: str, count: int) -> Finder:
    import pyroomacoustics as pra

    grid = {"azimuth": np.radians(AZIMUTHS_DEG), "colatitude": np.radians(90 - ELEVATIONS_DEG)}
    finder = pra.doa.algorithms[method](
        positions_m.T, BAND.sample_rate_hz, FRAME, c=343.0, num_src=count, dim=3, **grid
    )

    def find(samples: np.ndarray) -> Any:
        spectra = pra.transform.stft.analysis(samples, FRAME, FRAME // 2, win=pra.hann(FRAME))
        finder.locate_sources(spectra.T, num_src=count, freq_range=[BAND.low_hz, BAND.high_hz])
        return np.degrees(finder.azimuth_recon)

    return find


def on_talkers(make: Callable[..., Finder], method: str, folder: Path) -> dict[str, float]:
    """Return the best time for all the recordings, and the errors in azimuth of the talkers."""
    positions_m = np.loadtxt(folder / "geometry.csv", delimiter=",", skiprows=1)
    total_s, errors_deg = 0.0, []
    for name, count in RECORDINGS.items():
        samples, _ = soundfile.read(folder / f"{name}.wav", dtype="float32")
        find, times_s = make(positions_m, method, count), []
        for _ in range(6):
            began_s = time.process_time()
            found_deg = find(samples)
            times_s.append(time.process_time() - began_s)
        total_s += min(times_s)
        misses_deg = np.abs(wrap_deg(np.subtract.outer(TALKERS_DEG[:count], found_deg)))
        errors_deg += misses_deg.min(axis=1, initial=180).tolist()
    return {
        "seconds": total_s,
        "mean_error_deg": float(np.mean(errors_deg)),
        "worst_error_deg": max(errors_deg),
    }


def live_load(seconds: int = 8) -> dict[str, float]:
    """Return the share of a core for 16 channels at 48 kHz, tracking and four adaptive beams.

    There are three sources. One moves at 10° a second, and a beam follows it. The first two
    seconds, in which tables are made and updates come quickly, are left out.
    """
    array, band = ArrayModel(layouts.uca(16, 0.15), 343.0), Band(48_000, 300, 8000)
    bank = plain_bank(array, band, direction_grid(np.arange(0, 360, 5)))
    emitters = [Emitter(-30, 5, azimuth_rate_deg_s=10), Emitter(130), Emitter(220)]
    samples = Scene(array, band, emitters, noise_db=-10).render(0, (seconds + 2) * 48_000)
    beamformer = Beamformer(bank, [0, 130, 220, 290])
    with Analyst(beamformer, adapt="mvdr", track=True) as analyst:
        analyst.follow(0, "strongest")
        for start in range(0, len(samples), 960):
            if start == 2 * 48_000:
                began_s = time.process_time()
            block = Block(samples[start : start + 960], start)
            analyst.feed(block, live=False)
            beamformer.process(block.samples)
        load = (time.process_time() - began_s) / seconds
        return {"core_share": load, "tracks": len(analyst.snapshot()["tracks"])}


def carriers_load(seconds: int = 6) -> dict[str, float]:
    """Return the share of a core for ten carriers on five channels at 2.4 MS/s, twice a second."""
    bank, count = bearings.kraken_bank(), 1 << 20
    samples = bearings.stations(bank, np.random.default_rng(0), 10, 20, count)[0]
    loop = TrackingLoop(DirectionFinder(bank, carriers=True), 0.5, tracks=False)
    rounds = round(seconds * bank.band.sample_rate_hz / count)
    blocks, began_s = np.split(samples, 64) * rounds, time.process_time()
    found = [len(update.bearings.sources) for block in blocks for update in loop.push(block)]
    load = (time.process_time() - began_s) / (rounds * count / bank.band.sample_rate_hz)
    return {"core_share": load, "carriers": min(found)}


def alone(job: Callable[..., dict[str, float]], *arguments: Any) -> dict[str, float]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, threadpool_limits, (1,)) as pool:
        return pool.submit(job, *arguments).result()


def rows() -> Iterator[Row]:
    if (DATA / "respeaker4").is_dir():
        yield from _beside_pyroomacoustics(DATA / "respeaker4")
    else:
        yield Row("Direction finding beside pyroomacoustics", "not run: set RTBEAM_TEST_DATA")
    live = alone(live_load)
    what = "16 channels at 48 kHz, tracking and four adaptive beams"
    yield at_most(what, 100 * live["core_share"], 25, "% of a core", f"{live['tracks']} tracks")
    live = alone(carriers_load)
    what = "Five channels at 2.4 MS/s, a bearing for each carrier twice a second"
    yield at_most(what, 100 * live["core_share"], 100, "% of a core", f"{live['carriers']} of 10")
    yield from bearings.rows()


def _beside_pyroomacoustics(folder: Path) -> Iterator[Row]:
    for method, peer in PEERS.items():
        mine, other = (
            alone(on_talkers, ours, method, folder),
            alone(on_talkers, theirs, peer, folder),
        )
        what = f"Direction finding, {method} beside pyroomacoustics' {peer}"
        times = f"{1e3 * mine['seconds']:.0f} against {1e3 * other['seconds']:.0f} ms"
        yield at_least(f"{what}: speed", other["seconds"] / mine["seconds"], 5, times)
        errors = "{mean_error_deg:.1f}° mean and {worst_error_deg:.1f}° worst"
        measured = f"{errors.format(**mine)}, against {errors.format(**other)}"
        # Plain SRP-PHAT and MUSIC merge these talkers in both, so their errors are only shown.
        if method == "auto":
            is_met = all(mine[key] <= other[key] for key in ("mean_error_deg", "worst_error_deg"))
            yield Row(f"{what}: error", measured, "no larger", is_met)
        else:
            yield Row(f"{what}: error", measured)


if __name__ == "__main__":
    print(*rows(), sep="\n")
