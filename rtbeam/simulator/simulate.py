"""From a bank and a user's list of sources to the samples that its device would send."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.loading import BankLike, as_bank
from rtbeam.errors import RtbeamError, suggest
from rtbeam.io.base import Block
from rtbeam.io.feed import Feed, info_for
from rtbeam.io.files.datatype import as_stored
from rtbeam.io.options import SourceOptions
from rtbeam.io.resample import Resampler, announce_resampling
from rtbeam.model.compass import Compass, typed_look
from rtbeam.model.directions import Look, LookLike
from rtbeam.model.types import Samples
from rtbeam.options import kinds
from rtbeam.options.fields import checked
from rtbeam.simulator.scene import Emitter, Scene
from rtbeam.simulator.signals import tone
from rtbeam.wording import option

_LEVEL = kinds.in_unit("db", kinds.number(-300, 300))  # Far beyond this, float32 overflows.
_SETTINGS = {"level": _LEVEL, "rate": kinds.number(), "tone": kinds.in_unit("hz", kinds.number())}
# Several sources this loud still fit in an integer file.
_LEVEL_DB = -20.0
# Enough to listen to, or at a radio's rate, to analyse.
_DURATION_S, _MOST_DEFAULT_SAMPLES = 5.0, 1 << 20


def simulate(
    bank: BankLike,
    sources: Iterable[Emitter | LookLike] | Emitter | LookLike = (),
    duration_s: float | None = None,
    *,
    noise_db: float | None = None,
    seed: int = 0,
    compass: bool = False,
    heading_deg: float | None = None,
) -> Samples:
    """Return the (time, channel) samples that a bank's device would hear, as the command does.

    sources: each an `Emitter`; or a direction in degrees, for noise at −20 dB; or the command's
        text for one, such as "20:level=-10:tone=1000".
    duration_s: by default 5 s, or 2^20 samples if that is less.
    noise_db: the power of white noise on each channel, against full scale.
    compass, heading_deg: as for `Beamformer`. A text's `rate` is then clockwise too.
    """
    lying = Compass.chosen(compass, heading_deg)
    simulation = Simulation(as_bank(bank, needs_weights=False), sources, noise_db, seed, lying)
    return simulation.render(0, simulation.length(duration_s))


class Simulation:
    """A scene as a bank's device sends it, with each element on its own input channel."""

    def __init__(
        self,
        bank: Bank,
        sources: Any,
        noise_db: float | None,
        seed: int,
        compass: Compass | None = None,
    ) -> None:
        given = [sources] if isinstance(sources, Look) else kinds.as_tuple(sources)
        emitters = [_emitter(each, bank) for each in given]
        if compass:
            emitters = [_oriented(*each, compass) for each in zip(emitters, given, strict=True)]
        if noise_db is not None:
            noise_db = checked(option("noise_db"), _LEVEL, noise_db)
        elif not emitters:
            raise RtbeamError(
                f"There is nothing to hear. Give {option('sources', 20)}, "
                f"or {option('noise_db', -40)}."
            )
        seed = checked(option("seed"), kinds.whole(), seed)
        self._scene = Scene(bank.array, bank.band, emitters, noise_db, seed)
        self._rate_hz = bank.band.sample_rate_hz
        self._width, self._inputs = max(bank.channel_maps.items())

    def length(self, duration_s: float | None) -> int:
        if duration_s is None:
            return min(round(_DURATION_S * self._rate_hz), _MOST_DEFAULT_SAMPLES)
        return round(checked(option("duration_s"), kinds.number(0), duration_s) * self._rate_hz)

    def render(self, start: int, count: int) -> Samples:
        heard = self._scene.render(start, count)
        if self._inputs == tuple(range(self._width)):
            return heard
        sent = np.zeros((count, self._width), heard.dtype)
        sent[:, self._inputs] = heard
        return sent


def _emitter(source: Emitter | LookLike, bank: Bank) -> Emitter:
    if isinstance(source, str):
        return _from_text(source, bank)
    if not isinstance(source, Emitter):
        return Emitter(source, _LEVEL_DB)
    checked("level_db", _LEVEL, source.level_db)
    checked("azimuth_rate_deg_s", kinds.number(), source.azimuth_rate_deg_s)
    if callable(source.signal) or (isinstance(source.signal, str) and source.signal == "noise"):
        return source
    samples, is_complex = np.asarray(source.signal), bank.band.is_complex
    if samples.ndim != 1 or np.iscomplexobj(samples) != is_complex:
        raise RtbeamError(
            f'An emitter\'s signal is "noise", or a (time,) array of '
            f"{'complex' if is_complex else 'real'} samples, not {source.signal!r:.60}."
        )
    return replace(source, signal=as_stored(samples))


def _oriented(emitter: Emitter, given: object, compass: Compass) -> Emitter:
    """Read its look as a bearing. An `Emitter`'s rate is the azimuth's by name, and stays so."""
    rate_deg_s = emitter.azimuth_rate_deg_s * (-1 if isinstance(given, str) else 1)
    return replace(emitter, look=typed_look(emitter.look, compass), azimuth_rate_deg_s=rate_deg_s)


def _from_text(text: str, bank: Bank) -> Emitter:
    settings, _, path = text.partition(":file=")
    look, *pairs = settings.split(":")
    values = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        if key not in _SETTINGS:
            raise RtbeamError(f"A source has no {key!r}. {suggest(key, [*_SETTINGS, 'file'])}")
        values[key] = checked(f"In the source {text}, {key}", _SETTINGS[key], value)
    if path and "tone" in values:
        raise RtbeamError(f"The source {text} names a tone and a file. Keep one.")
    emitter = Emitter(
        look, values.get("level", 0 if path else _LEVEL_DB), "noise", values.get("rate", 0)
    )
    if path:
        return replace(emitter, signal=_first_channel(path, bank))
    return replace(emitter, signal=tone(bank.band, values["tone"])) if "tone" in values else emitter


def _first_channel(path: str, bank: Bank) -> Samples:
    wanted = info_for(bank)
    with Feed(path, SourceOptions(assumed=wanted, channels=(0,))) as feed:
        found = feed.info
        if found.is_complex != wanted.is_complex:
            kind = "complex" if wanted.is_complex else "real"
            raise RtbeamError(f"{path} must hold {kind} samples, as the bank does.")
        blocks: Iterable[Block] = feed
        if found.sample_rate_hz != wanted.sample_rate_hz:
            announce_resampling(path, found.sample_rate_hz, bank.band)
            blocks = Resampler(found.sample_rate_hz, wanted.sample_rate_hz).resampled(feed)
        return np.concatenate([[], *(block.samples[:, 0] for block in blocks)])
