"""Separating talkers, beside pyroomacoustics' AuxIVA and ILRMA, which see the whole take at once.

Gains are over channel 0, on the running engine and over the whole take. Each bank is that of the
ready `respeaker-usb`, for the scene's own microphones. No setting was tuned on these rooms.

    python -m tools.benchmark talkers
"""

import json
import tempfile
import time
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from threadpoolctl import threadpool_limits

import designer
import rtbeam
from rtbeam.model.directions import wrap_deg
from tools.benchmark import talker_scenes as scenes
from tools.benchmark.race import DATA
from tools.benchmark.rows import Row, at_most
from tools.benchmark.separation_scores import Mixture, decibels
from tools.benchmark.talker_scenes import RATE_HZ, Scene

ARRAYS = scenes.ring(4, 0.032), scenes.ring(6, 0.0463), scenes.ring(8, 0.1)
SPEAKERS = "aew", "axb"
SEPARATING = {"adapt": "mask-mvdr", "postfilter": True}
FIRST_SEED, ROOMS = 100, 8
ON_TALKER_DEG = 15.0


def rows() -> Iterator[Row]:
    if not (DATA / "speech").is_dir():
        yield Row("Separating talkers", "not measured: the recordings are absent")
        return
    with threadpool_limits(1):
        for part in (two_talkers, limits, other_sounds, lone_talkers, following, cost):
            yield from part()


def two_talkers() -> Iterator[Row]:
    simulated = [in_room(SPEAKERS, seed) for seed in range(ROOMS)]
    real = {
        steps: [
            scenes.real_pair(DATA, turn, take) for turn in {steps, -steps % 4} for take in (0, 1)
        ]
        for steps in (2, 1)
    }
    groups = (
        ("simulated, RT60 0.3 s", simulated, (5, 16)),
        ("real takes, 180° apart", real[2], (5, 15)),
        ("real takes, 90° apart", real[1], (3, 11)),
    )
    for name, group, target_db in groups:
        gains = [_contenders(scene) for scene in group]
        means = {key: np.mean([each[key] for each in gains], axis=(0, 1)) for key in gains[0]}
        ours = means.pop("ours")
        del means["found"]
        others = "; ".join(f"{key} {_pair(value)}" for key, value in means.items())
        yield Row(
            f"Two talkers, {name}, looks given: SI-SDR / SIR",
            f"{_pair(ours)} dB ({others})",
            "≥ {} / {} dB".format(*target_db),
            bool((ours >= target_db).all()),
        )
        worse_db = [each["found"][:, 1].min() for each in gains]
        yield _least("The same with speech and two sources: the worse SIR", worse_db, 12)


def limits() -> Iterator[Row]:
    """Hard cases on four microphones, with looks given. Further talkers say other sentences."""
    cases = {
        "Two talkers 30° apart": ([0, 30], 0.3),
        "Two talkers, RT60 0.8 s": ([0, 150], 0.8),
        "Five talkers": (np.arange(5) * 72, 0.3),
    }
    for name, (azimuths_deg, rt60_s) in cases.items():
        gains = []
        for seed in range(FIRST_SEED, FIRST_SEED + 3):
            sounds = [
                np.roll(scenes.sound(DATA, SPEAKERS[k % 2], seed), -k // 2 * 40_000)
                for k in range(len(azimuths_deg))
            ]
            looks = np.add(azimuths_deg, 37 * seed) % 360
            scene = scenes.simulated(sounds, looks, ARRAYS[0], rt60_s, seed)
            beams = rtbeam.beamform(scene.samples, bank_for(scene), looks, **SEPARATING)
            gains += map(Mixture(scene.images).gains_db, beams.T, range(len(looks)))
        yield Row(f"{name}: SI-SDR / SIR", f"{_pair(np.mean(gains, axis=0))} dB")


def other_sounds() -> Iterator[Row]:
    for name in ("dishes", "machine"):
        shares, gains_db, peers_db = [], [], []
        for seed in range(3 * ROOMS, 4 * ROOMS):
            scene = in_room((SPEAKERS[seed // 2 % 2], name), seed)
            beams, times_s, azimuths_deg = _followed(scene, speech=True, sources=1)
            speaking_s = _speaking_s(scene.images[0])
            aimed_deg = azimuths_deg[np.searchsorted(times_s, speaking_s, "right") - 1]
            shares.append(100 * np.mean(_is_on(aimed_deg, scene.azimuths_deg[0])))
            mixture = Mixture(scene.images)
            gains_db.append(mixture.gains_db(beams[:, 0], 0)[1])
            peers_db.append([_gains(mixture, _peer(each, scene))[0, 1] for each in PEERS])
        yield _least(f"A talker and {name}, with one source: on the talker", shares, 90, "%")
        peers = zip(PEERS, np.mean(peers_db, axis=0), strict=True)
        yield _least("The same: SIR", gains_db, 12, detail=[f"{k} {v:.1f}" for k, v in peers])


def lone_talkers() -> Iterator[Row]:
    from pystoi import stoi

    rooms = [
        in_room([SPEAKERS[seed % 2]], seed, ARRAYS[seed % 3], (0.3, 0.6)[seed // 3 % 2])
        for seed in range(12)
    ]
    groups = {
        "the real takes": [scenes.real_take(DATA, each) for each in ("50cm", "150cm")],
        "the Kinect take": [scenes.kinect(DATA)],
        "rooms to RT60 0.6 s": rooms,
    }
    for name, group in groups.items():
        for how, is_given in (("look given", True), ("found", False)):
            changes = []
            for scene in group:
                bank, heard = bank_for(scene), scene.samples[:, 0]
                fixed = rtbeam.beamform(scene.samples, bank, scene.azimuths_deg)[:, 0]
                looks = scene.azimuths_deg if is_given else ()
                beam = rtbeam.beamform(scene.samples, bank, looks, speech=True)[:, 0]
                clarity = stoi(heard, beam, RATE_HZ) - stoi(heard, fixed, RATE_HZ)
                changes.append((decibels(beam, fixed), clarity))
            level_db, clarity = np.min(changes, axis=0)
            yield Row(
                f"A lone talker, {name}, {how}: level / STOI against the fixed beam, at worst",
                f"{level_db:+.1f} dB / {clarity:+.2f}",
                "≥ −2 dB / −0.03",
                bool(level_db >= -2 and clarity >= -0.03),
            )


def following() -> Iterator[Row]:
    """One talker stops, and at once another starts, who has not been heard before."""
    for name, options in (("follow", {}), ("follow and speech", {"speech": True})):
        delays_s = []
        for seed in range(ROOMS):
            first, second = (scenes.sound(DATA, SPEAKERS[(seed + k) % 2], seed) for k in (0, 1))
            turn = 2 * RATE_HZ
            sounds = np.pad(first[:turn], (0, turn)), np.pad(second[:turn], (turn, 0))
            scene = in_room(sounds, seed)
            _, times_s, azimuths_deg = _followed(scene, looks=[0], follow=[0], **options)
            began_s = _speaking_s(scene.images[1])[0]
            is_there = _is_on(azimuths_deg, scene.azimuths_deg[1]) & (times_s > began_s)
            delays_s.append(np.append(times_s[is_there], np.inf)[0] - began_s)
        detail = f"at worst {max(delays_s):.2f}"
        yield at_most(f"On a new talker, with {name}", np.mean(delays_s), 0.4, " s", detail)


def cost() -> Iterator[Row]:
    scene = in_room(SPEAKERS, 0)
    bank, samples = bank_for(scene), np.tile(scene.samples, (3, 1))
    shares = []
    for _ in range(3):
        began_s = time.process_time()
        rtbeam.beamform(samples, bank, speech=True, sources=2)
        shares.append(100 * (time.process_time() - began_s) * RATE_HZ / len(samples))
    yield at_most(
        "Four microphones, two talkers, all of speech", np.median(shares), 25, "% of a core"
    )
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(take := Path(folder, "take.wav"), scene.samples[:100], RATE_HZ)
        latencies_s = []
        for options in ({}, SEPARATING):
            with rtbeam.Run(
                bank, take, take.with_stem("out"), looks=[0], prefer="latency", **options
            ) as run:
                latencies_s.append(run.status()["latency_s"])
    yield at_most("Latency that separating adds", 1e3 * np.ptp(latencies_s), 64, " ms")


def in_room(sounds: Sequence, seed: int, positions_m=None, rt60_s: float = 0.3) -> Scene:
    """Sounds, or their names, from seeded bearings that are 90° or more apart."""
    seed += FIRST_SEED
    rng = np.random.default_rng(seed)
    azimuths_deg = (rng.uniform(0, 360) + np.array([0, rng.uniform(90, 270)])) % 360
    signals = [scenes.sound(DATA, each, seed) if isinstance(each, str) else each for each in sounds]
    positions_m = ARRAYS[seed % 2] if positions_m is None else positions_m
    return scenes.simulated(signals, azimuths_deg[: len(signals)], positions_m, rt60_s, seed)


def bank_for(scene: Scene) -> rtbeam.Bank:
    return _bank(json.dumps(scene.positions_m.tolist()))


@cache
def _bank(positions: str) -> rtbeam.Bank:
    positions_m = json.loads(positions)
    first, last = (0, 355) if np.ptp(positions_m, axis=0)[0] else (-90, 90)
    return designer.design(
        {
            "array": {"medium": "air", "positions_m": positions_m},
            "band": {"sample_rate_hz": RATE_HZ, "low_hz": 80, "high_hz": 8000},
            "looks": {"azimuth_deg": {"start": first, "stop": last, "step": 5}},
            "beam": {"method": "max-directivity", "min_white_noise_gain_db": -3, "taps": 257},
        }
    )


PEERS = "AuxIVA", "ILRMA"


def _contenders(scene: Scene) -> dict[str, np.ndarray]:
    """Return each one's (talkers, 2) gains."""
    mixture, given = Mixture(scene.images), (scene.samples, bank_for(scene), scene.azimuths_deg)
    outputs = {
        "ours": rtbeam.beamform(*given, **SEPARATING),
        "found": rtbeam.beamform(*given[:2], speech=True, sources=2),
        "no post-filter": rtbeam.beamform(*given, adapt="mask-mvdr"),
        "fixed": rtbeam.beamform(*given),
        **{name: _peer(name, scene) for name in PEERS},
    }
    return {name: _gains(mixture, beams) for name, beams in outputs.items()}


def _peer(name: str, scene: Scene) -> np.ndarray:
    """Separate as many outputs as there are channels, in 30 rounds on frames of 128 ms."""
    import pyroomacoustics as pra
    from scipy.signal import istft, stft

    np.random.seed(0)  # noqa: NPY002  ILRMA starts from NumPy's global generator.
    spectra = stft(scene.samples.T, nperseg=2048, noverlap=1536)[2].T
    parted = getattr(pra.bss, name.lower())(spectra, n_iter=30, proj_back=True)
    return istft(parted.T, nperseg=2048, noverlap=1536)[1].T[: len(scene.samples)]


def _gains(mixture: Mixture, outputs: np.ndarray) -> np.ndarray:
    """Give each source the output with the best SI-SDR."""
    sources = range(len(mixture.images))
    return np.array([max(mixture.gains_db(each, k) for each in outputs.T) for k in sources])


def _followed(scene: Scene, **options) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a run's beams, and the times from which beam 0 has each azimuth; NaN for none."""
    with tempfile.TemporaryDirectory() as folder:
        take, out, tracks = (Path(folder, name) for name in ("in.npy", "out.npy", "tracks.jsonl"))
        np.save(take, scene.samples)
        rtbeam.run(bank_for(scene), take, out, tracks=tracks, **options)
        messages = [json.loads(line) for line in tracks.read_text().splitlines()]
        beams = np.load(out)
    azimuths_deg = [
        next((track["azimuth_deg"] for track in each["tracks"] if track.get("beam") == 0), np.nan)
        for each in messages
    ]
    times_s = [0, *(each["time_s"] for each in messages)]
    return beams, np.array(times_s), np.array([np.nan, *azimuths_deg])


def _speaking_s(image: np.ndarray) -> np.ndarray:
    """Return the starts of the 20 ms frames that are within 25 dB of the loudest."""
    frame = RATE_HZ // 50
    power = np.mean(image[: len(image) // frame * frame, 0].reshape(-1, frame) ** 2, axis=1)
    return np.flatnonzero(power > 10**-2.5 * power.max()) * frame / RATE_HZ


def _is_on(aimed_deg: np.ndarray, talker_deg: float) -> np.ndarray:
    return np.abs(wrap_deg(aimed_deg - talker_deg)) < ON_TALKER_DEG


def _least(what: str, values: list, target: float, unit: str = " dB", detail=()) -> Row:
    details = "; ".join([f"at worst {min(values):.1f}", *detail])
    mean = float(np.mean(values))
    return Row(what, f"{mean:.1f}{unit} ({details})", f"≥ {target:g}{unit}", mean >= target)


def _pair(gains_db: np.ndarray) -> str:
    return "{:.1f} / {:.1f}".format(*gains_db)
