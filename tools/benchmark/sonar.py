"""A sonar of 64 hydrophones and 128 beams, beside the first release.

Its contenders run under either version, so they use only what that release had.
"""

import itertools
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import rtbeam
from tools.benchmark.race import ROOT, Entry, best_rates, first_release, race, runner
from tools.benchmark.rows import Row, at_least, at_most

_RATE_HZ, _TAPS, _BLOCK = 192_000, 513, 16_384
_SPEC = f"""
array = {{kind = "ula", elements = 64, spacing_m = 0.025, medium = "water"}}
band = {{sample_rate_hz = {_RATE_HZ}, low_hz = 15000, high_hz = 30000}}
looks = {{azimuth_deg = {{start = -64, stop = 64, step = 2}}}}
beam = {{method = "delay-and-sum"}}
"""
_LOOKS_DEG, _NULL_DEG = np.linspace(-60, 60, 128), 70
_BASEBAND = {"out_rate_hz": 24_000, "out_center_hz": 22_500}
_ROUNDS = 7

Round = Callable[[], int]


def rows() -> Iterator[Row]:
    with first_release() as release, tempfile.TemporaryDirectory() as folder:
        if not release:
            yield Row("The sonar", "not run: it needs the git history")
            return
        bank = str(Path(folder) / "sonar.h5")
        # The release designs it, so that both read the same file.
        race({"design": Entry("sonar:designed", {"bank": bank}, release)}, rounds=0)

        def entry(name: str, package: Path = ROOT, **options: Any) -> Entry:
            return Entry(f"sonar:{name}", {"bank": bank, **options}, package)

        for name, what in (("steers", "128 calls of `steer`"), ("null", "one `add_null`")):
            ours, theirs = race({0: entry(name), 1: entry(name, release)}, _ROUNDS).values()
            detail = f"{1 / ours:.3g} against {1 / theirs:.3g} s"
            yield at_least(f"Sonar: {what}, over the first release", ours / theirs, 6, detail)
        entries = {0: entry("steers", at_once=True), 1: entry("steers", at_once=True, **_BASEBAND)}
        full, lower = race(entries, _ROUNDS).values()
        detail = f"{1e3 / lower:.0f} ms with complex beams at 24 kHz"
        yield at_most("Sonar: one `steer_many`", 1e3 / full, 20, " ms", detail)
        with (
            runner(entry("beams", **_BASEBAND)) as new,
            runner(entry("beams", release)) as old,
            runner(entry("beams")) as whole,
        ):
            ours, theirs, full = np.array(best_rates([new, old, whole])) / _RATE_HZ
        detail = f"{ours:.3g} against {theirs:.3g} times real time; {full:.3g} at the full rate"
        yield at_least(
            "Sonar: complex beams at 24 kHz, over the release", ours / theirs, 2.5, detail
        )
        if old.peak_bytes:
            yield at_most("Their peak memory", new.peak_bytes >> 20, old.peak_bytes >> 20, " MiB")


def designed(bank: str) -> Round:
    import designer

    (spec := Path(bank).with_suffix(".toml")).write_text(_SPEC)
    designer.design(spec).save(bank)
    return lambda: 1


def beams(bank: str, **options: Any) -> Round:
    _, process = _engine(bank, **options)
    return lambda: process() + process() + process()


def steers(bank: str, at_once: bool = False, **options: Any) -> Round:
    """A rolling ship. Each round counts the block that carries the change."""
    (beamformer, process), rolls = _engine(bank, **options), itertools.count(1)

    def timed() -> int:
        looks_deg = _LOOKS_DEG + 3 * np.sin(next(rolls))
        if at_once:
            beamformer.steer_many(looks_deg)
        else:
            for beam, look_deg in enumerate(looks_deg):
                beamformer.steer(beam, look_deg)
        process()
        return 1

    return timed


def null(bank: str) -> tuple[Round, Round]:
    beamformer, process = _engine(bank)

    def timed(change: Callable[[float], int] = beamformer.add_null) -> int:
        change(_NULL_DEG)
        process()
        return 1

    return timed, lambda: timed(beamformer.remove_null)


def _engine(bank: str, **options: Any) -> tuple[rtbeam.Beamformer, Round]:
    warnings.simplefilter("ignore")
    beamformer = rtbeam.Beamformer(rtbeam.load_bank(bank), list(_LOOKS_DEG), _TAPS, **options)
    block = np.random.default_rng(0).standard_normal((_BLOCK, 64), dtype=np.float32)

    def process() -> int:
        before = beamformer.position
        beamformer.process(block)
        return beamformer.position - before

    return beamformer, process
