"""Design, stream, measure, and leave something to look at and listen to."""

import sys
import time
from importlib import resources
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from designer.build.builder import design
from designer.demo import stage
from designer.demo.loopback import Loopback
from rtbeam import open_sink
from rtbeam.atomic import replacing
from rtbeam.bank.bank import Bank
from rtbeam.bank.filters import weights_of
from rtbeam.errors import RtbeamError
from rtbeam.model.compass import Compass, named
from rtbeam.model.directions import Look
from rtbeam.model.measures import measure_beams
from rtbeam.model.types import Complexes, Reals, Samples
from rtbeam.report import plot_pattern

_LOOK = (stage.FIRST_DEG, 0.0)
_FADE_SAMPLES = 160  # The usual 10 ms, stated so that the measurements can leave it out.
_LISTED_HZ = np.array([850.0, 1200, 1600, 2200, 3150])


def show(folder: Path, compass: Compass | None = None) -> Path:
    """Run the demo, print what it measured, and return the path of its bank."""
    bank = _design(folder)
    loopback = Loopback(bank, looks=[_LOOK], fade_samples=_FADE_SAMPLES)
    status = loopback.run.status()
    taps, delay = status["taps"], status["delay_samples"]
    rate_hz = bank.band.sample_rate_hz
    # The stream opens with one click on each microphone, from which the beam is measured.
    clicks, heard = _clicks(bank.channels, taps, delay), stage.heard(bank)
    print(f"\nStreaming {stage.DURATION_S:g} s of sound through the engine, over ZeroMQ.")
    output, steered_at = loopback.stream(
        np.vstack([clicks, heard]), stage.SECOND_DEG, len(clicks) + len(heard) // 2
    )
    result = loopback.run.wait()
    echoes, beam = np.split(output, [len(clicks)])
    filters = echoes.reshape(-1, taps)[: bank.channels].T
    turn = steered_at - len(clicks)

    first, second, hiss = (
        named(Look(each), compass) for each in (stage.FIRST_DEG, stage.SECOND_DEG, stage.HISS_DEG)
    )
    print(
        f"  Tunes play at {first} and {second}, with a louder hiss at {hiss}.\n"
        f"  The beam turned from one tune to the other at {turn / rate_hz:g} s."
    )
    microphone = heard[:, np.linalg.norm(bank.positions_m, axis=1).argmin()]
    before, after = _rejections_db(microphone, beam, turn, rate_hz)
    speed = result.duration_s / result.busy_s
    lost = len(heard) - len(beam) + result.losses.get("lost_samples", 0)
    print("\nMeasured on the stream that came back:")
    _print_widths(bank, filters)
    print(f"  interferer rejection  {before:.1f} dB before the turn, {after:.1f} dB after it")
    print(f"  engine speed          {speed:,.0f} times real time")
    print(f"  samples lost          {lost}")

    _draw(bank, filters, folder / "beams.png")
    _save_sound(microphone, rate_hz, folder / "microphone.wav")
    _save_sound(beam, rate_hz, folder / "beam.wav")
    print(f"\nIn {folder}: look at beams.png, and listen to microphone.wav, then beam.wav.")
    return folder / "demo.h5"


def _design(folder: Path) -> Bank:
    text = resources.files("designer.demo").joinpath("demo.toml").read_bytes()
    spec = folder / "demo.toml"
    if spec.exists() and spec.read_bytes() != text:
        raise RtbeamError(f"{spec} has been edited. Move it, or choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    spec.write_bytes(text)
    print("Designing a beam 25° wide from 800 to 3,200 Hz, for a line of 15 microphones.")
    began_s = time.perf_counter()
    bank = design(spec, progress=sys.stderr.isatty())
    bank.save(folder / "demo.h5")
    subbands, looks, _ = bank.weights.shape
    print(f"  {subbands} subbands × {looks} looks took {time.perf_counter() - began_s:.1f} s.")
    return bank


def _clicks(count: int, taps: int, delay: int) -> Samples:
    """One filter's length for each channel, with an impulse in the middle, and one of silence."""
    clicks = np.zeros((count + 1, taps, count), dtype=np.float32)
    clicks[range(count), delay, range(count)] = 1
    return clicks.reshape(-1, count)


def _both_weights(bank: Bank, filters: Samples, frequencies_hz: Reals) -> dict[str, Complexes]:
    return {
        "delay-and-sum": bank.array.response(frequencies_hz, _LOOK) / bank.channels,
        "rtbeam": weights_of(filters, bank.band, frequencies_hz),
    }


def _print_widths(bank: Bank, filters: Samples) -> None:
    print("  half-power width at  " + "".join(f"{hz:>6.0f} Hz" for hz in _LISTED_HZ))
    for name, weights in _both_weights(bank, filters, _LISTED_HZ).items():
        widths_deg = measure_beams(bank.array, _LISTED_HZ, _LOOK, weights[:, None]).half_power_deg
        print(f"    {name:<19}" + "".join(f"{width:>8.1f}°" for width in widths_deg[:, 0]))


def _rejections_db(microphone: Samples, beam: Samples, turn: int, rate_hz: float) -> list[float]:
    """Compare all that is not the wanted tune, in the beam and in one microphone."""
    halves = np.s_[:turn], np.s_[turn + _FADE_SAMPLES :]
    return [
        20 * np.log10(np.std((microphone - tune)[half]) / np.std((beam - tune)[half]))
        for tune, half in zip(stage.tunes(rate_hz), halves, strict=True)
    ]


def _draw(bank: Bank, filters: Samples, path: Path) -> None:
    frequencies_hz = np.linspace(bank.band.low_hz, bank.band.high_hz, 121)
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    titles = ("Delay-and-sum narrows as the pitch rises", "rtbeam, measured on the running engine")
    both = _both_weights(bank, filters, frequencies_hz).values()
    for axes, title, weights in zip(figure.subplots(1, 2), titles, both, strict=True):
        plot_pattern(
            bank,
            _LOOK,
            weights=weights,
            frequencies_hz=frequencies_hz,
            ax=axes,
            title=title,
            colorbar=title == titles[-1],
        )
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110)


def _save_sound(samples: Samples, sample_rate_hz: float, path: Path) -> None:
    with open_sink(path, channels=1, sample_rate_hz=sample_rate_hz, out_type="i16") as sink:
        sink.write(samples)
