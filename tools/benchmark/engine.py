"""The engine in memory: against its peers, against the limit, on two threads, and at scale."""

import statistics
import time
from collections.abc import Iterator

from tools.benchmark.race import ROUNDS, Entry, race, runner
from tools.benchmark.rows import Row, against, at_least, at_most
from tools.benchmark.workloads import BANDS, CHANNELS, TAPS, beamformer_for, noise

_OVER_NUMPY = {1: 3, 8: 4, 64: 4}
_OVER_ACOULAR = {1: 3, 8: 5, 64: 5}


def _engine(kind: str, beams: int, **sizes: int) -> Entry:
    return Entry("engine", {"kind": kind, "beams": beams, **sizes})


def complex_samples() -> Iterator[Row]:
    for beams, target in _OVER_NUMPY.items():
        rates = race(
            {
                "ours": _engine("complex", beams),
                "numpy": Entry("numpy_overlap_save", {"beams": beams}),
                "transforms": Entry("bare_transforms"),
                "products": Entry("bare_products"),
            }
        )
        ours, numpy = rates["ours"], rates["numpy"]
        what = f"Complex samples, {_beams(beams)}"
        yield at_least(f"{what}, over NumPy", ours / numpy, target, against(ours, numpy))
        limit = 1 / (
            (CHANNELS + beams) / rates["transforms"] + CHANNELS * beams / rates["products"]
        )
        if beams > 1:
            yield at_least(f"{what}, over the limit", ours / limit, 0.5, against(ours, limit))


def real_samples() -> Iterator[Row]:
    for beams, target in _OVER_ACOULAR.items():
        entries = {
            "ours": _engine("real", beams),
            "acoular": Entry("acoular_time", {"beams": beams}),
        }
        if beams == 1:
            entries["pyroomacoustics"] = Entry("pyroomacoustics_process")
        rates = race(entries)
        ours, theirs, what = rates["ours"], rates["acoular"], f"Real samples, {_beams(beams)}"
        yield at_least(f"{what}, over Acoular", ours / theirs, target, against(ours, theirs))
        if theirs := rates.get("pyroomacoustics", 0):
            measured = f"{ours / theirs:.0f}× ({against(ours, theirs)})"
            yield Row(f"{what}, over pyroomacoustics", measured)


def two_threads() -> Iterator[Row]:
    single = _engine("complex", 64)
    one = two = pair = 0.0
    with (
        runner(single) as first,
        runner(single) as second,
        runner(_engine("complex", 64, threads=2)) as threaded,
    ):
        for _ in range(ROUNDS):
            first.start()
            one = max(one, first.finish())
            threaded.start()
            two = max(two, threaded.finish())
            first.start()
            second.start()
            pair = max(pair, first.finish() + second.finish())
    detail = f"{against(two, one)}; two processes give {pair / one:.2f}×"
    row = at_least("Two threads over one, 64 beams", two / one, 1.6, detail)
    # The target holds only where the machine has two cores' worth to give.
    yield row if row.met or pair / one >= 1.6 else row._replace(met=None)


def radio() -> Iterator[Row]:
    (rate,) = race({"ours": _engine("radio", 8, channels=5)}).values()
    share = BANDS["radio"].sample_rate_hz / rate
    yield at_most("Five-channel radio at 2.4 MS/s, 8 beams", 100 * share, 25, "% of a core")


def bookings() -> Iterator[Row]:
    for beams in (1, 8):
        idle_s, booked_s = (_mask_s(beams, steers) for steers in (0, 1000))
        what = f"`mask` with 1,000 steers booked over none, {_beams(beams)}"
        detail = f"{1e3 * booked_s:.2g} against {1e3 * idle_s:.2g} ms"
        yield at_most(what, booked_s / idle_s, 3, "×", detail)


def _mask_s(beams: int, steers: int) -> float:
    """The median cost of a mask, four times a second, while a sweep plays in real time."""
    beamformer, costs_s = beamformer_for("real", beams, prefer="latency"), []
    step_s = 0.05
    block = noise("real", round(step_s * BANDS["real"].sample_rate_hz))
    for step in range(steers):
        beamformer.steer(0, step % 80 - 40, at=(step + 1) * len(block))
    for step in range(steers, steers + 100):
        if step % 5 == 0:
            began_s = time.perf_counter()
            beamformer.mask(step // 5 % CHANNELS)
            costs_s.append(time.perf_counter() - began_s)
            beamformer.unmask(step // 5 % CHANNELS)
        beamformer.process(block)
        if steers:
            beamformer.steer(0, step % 80 - 40, at=(step + 1) * len(block))
        time.sleep(step_s)
    beamformer.close()
    return statistics.median(costs_s)


def tenfold() -> Iterator[Row]:
    """Each size grown alone, then all together, beside the growth of the arithmetic."""
    usual = {"channels": CHANNELS, "beams": 64, "taps": TAPS}
    for grown in (["channels"], ["beams"], ["taps"], list(usual)):
        sizes = {name: size * (10 if name in grown else 1) for name, size in usual.items()}
        entries = {"usual": _engine("complex", **usual), "large": _engine("complex", **sizes)}
        small, large = race(entries, rounds=1 if len(grown) > 1 else 5).values()
        what = ", ".join(f"{sizes[name]:,} {name}" for name in grown)
        products = sizes["channels"] * sizes["beams"] // (CHANNELS * 64)
        yield Row(
            what,
            f"{small / large:.1f}× the time, for {products}× the products ({large / 1e6:.3g} MS/s)",
        )


def _beams(count: int) -> str:
    return f"{count} beam{'s' * (count > 1)}"
