"""Each channel's error of gain, phase and delay, and the file that keeps them."""

import json
import math
import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbeam.atomic import replacing
from rtbeam.errors import RtbeamError, RtbeamWarning, suggest
from rtbeam.limits import MAX_CHANNELS, MAX_TAPS, check_limit
from rtbeam.model.band import Band, format_hz
from rtbeam.model.types import Complexes, Reals
from rtbeam.text import read_text
from rtbeam.text.json import parse_json
from rtbeam.text.numbers import is_number, parse_real
from rtbeam.wording import counted

FORMAT, VERSION = "rtbeam-calibration", 1

# Wide enough for a factor from counts to pascals, and well within float32.
MAX_GAIN_DB = 200.0

_COLUMNS = ("gain_db", "phase_deg", "delay_s")
_KEYS = ("format", "version", "reference_hz", "band_hz", "channels")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """How each channel departs from the array model. The engine divides that out.

    At frequency f, its gain is 10^(gain/20) · exp(j phase − j 2π (f − reference) delay).
    gain_db, phase_deg, delay_s: (channels,), in the order of the elements.
    band_hz: the lowest and highest frequency at which it was measured, if it was.
    """

    gain_db: Reals
    phase_deg: Reals
    delay_s: Reals
    reference_hz: float = 0.0
    band_hz: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        for name in _COLUMNS:
            values = np.array(getattr(self, name), dtype=float)
            object.__setattr__(self, name, values)
            if values.ndim != 1 or values.shape != self.gain_db.shape or not len(values):
                raise RtbeamError(f"A calibration needs one {name} for each of its channels.")
            if not np.isfinite(values).all():
                raise RtbeamError(f"A calibration's {name} must be finite numbers.")
        check_limit("channels", self.channels, MAX_CHANNELS)
        if np.abs(self.gain_db).max() > MAX_GAIN_DB:
            raise RtbeamError(f"A calibration's gain_db must lie within ±{MAX_GAIN_DB:g} dB.")

    def __repr__(self) -> str:
        measured = f", measured {' to '.join(map(format_hz, self.band_hz))}" if self.band_hz else ""
        return (
            f"<Calibration of {counted(self.channels, 'channel')}{measured}: errors up to "
            f"{np.abs(self.gain_db).max():.3g} dB, {np.abs(self.phase_deg).max():.3g}° "
            f"and {self.longest_delay_s:.3g} s>"
        )

    @property
    def channels(self) -> int:
        """The number of channels."""
        return len(self.gain_db)

    @property
    def longest_delay_s(self) -> float:
        """The most by which any channel is early or late."""
        return float(np.abs(self.delay_s).max())

    def meets(self, band: Band) -> bool:
        """Whether it was measured in any part of a band, or does not say where."""
        low_hz, high_hz = self.band_hz or (0, math.inf)
        return band.low_hz <= high_hz and low_hz <= band.high_hz

    def response(self, frequencies_hz: ArrayLike) -> Complexes:
        """Return (..., channels) complex gains at true frequencies."""
        offsets_hz = np.asarray(frequencies_hz, dtype=float) - self.reference_hz
        radians = np.radians(self.phase_deg) - 2 * np.pi * np.multiply.outer(
            offsets_hz, self.delay_s
        )
        return 10 ** (self.gain_db / 20) * np.exp(1j * radians)

    def as_json(self) -> dict[str, Any]:
        """Return what `save` writes."""
        rows = np.column_stack([self.gain_db, self.phase_deg, self.delay_s]).tolist()
        channels = [dict(zip(_COLUMNS, row, strict=True)) for row in rows]
        values = FORMAT, VERSION, self.reference_hz, self.band_hz, channels
        return dict(zip(_KEYS, values, strict=True))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON. An existing file is replaced only once the new one is whole."""
        with replacing(path) as partial:
            partial.write_text(json.dumps(self.as_json(), indent=2) + "\n", encoding="utf-8")


def as_calibration(given: Calibration | str | os.PathLike[str] | None) -> Calibration | None:
    """Open a calibration if it is given by its path."""
    return load_calibration(given) if isinstance(given, str | os.PathLike) else given


def check_calibration(calibration: Calibration | None, channels: int, band: Band) -> None:
    """Refuse a calibration made for another array, and warn of one made for another band."""
    if calibration is None:
        return
    if not isinstance(calibration, Calibration):
        raise RtbeamError(
            f"Expected a calibration, not {calibration!r:.80}. "
            "Open one with rtbeam.load_calibration(path)."
        )
    if calibration.channels != channels:
        raise RtbeamError(
            f"The calibration has {calibration.channels} channels and the bank has {channels}. "
            "Use a calibration made for this array."
        )
    if calibration.longest_delay_s * band.sample_rate_hz > MAX_TAPS / 2:
        raise RtbeamError(
            f"The calibration has a delay of {calibration.longest_delay_s:g} s, and filters can "
            f"undo {MAX_TAPS / 2 / band.sample_rate_hz:.3g} s at most. Is delay_s in seconds?"
        )
    if (measured_hz := calibration.band_hz) and not calibration.meets(band):
        warnings.warn(
            f"The calibration was measured from {' to '.join(map(format_hz, measured_hz))}, "
            f"and the band is {band}. Its phases may not hold there; calibrate again.",
            RtbeamWarning,
            stacklevel=3,
        )


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a file that `rtbeam calibrate` wrote, or one of Acoular's calibration XML files."""
    text = read_text(path)
    if not text.strip():
        raise RtbeamError(f"{path} is empty. Make a calibration with `rtbeam calibrate`.")
    if text.lstrip().startswith("<"):
        return _from_acoular(Path(path))
    content = parse_json(text, str(path))
    try:
        return _from_json(content)
    except (ValueError, OverflowError) as error:
        raise RtbeamError(f"Cannot use {path}. {error}") from None


def _from_acoular(path: Path) -> Calibration:
    """Acoular multiplies each channel by its factor, so the error is the factor's reciprocal."""
    from rtbeam.text.acoular import read_elements

    factors = read_elements(path, "Calib", ("factor",))[:, 0]
    if not factors.all():
        raise RtbeamError(
            f"{path} gives channel {np.argmin(factors != 0)} a factor of 0. "
            "Give it 1, and mask the channel to leave it out."
        )
    return Calibration(-20 * np.log10(np.abs(factors)), 180.0 * (factors < 0), 0 * factors)


def _from_json(content: Any) -> Calibration:
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise RtbeamError(f'It lacks "format": "{FORMAT}". Make one with `rtbeam calibrate`.')
    if (version := _number(content.get("version"), "version")) != VERSION:
        raise RtbeamError(
            f"Its version is {version:g}, and this rtbeam reads version {VERSION}. Update rtbeam."
        )
    _check_keys(content, _KEYS)
    channels, band_hz = content.get("channels"), content.get("band_hz")
    if not isinstance(channels, list) or not all(isinstance(row, dict) for row in channels):
        raise RtbeamError('"channels" must be a list with one object for each channel.')
    for row in channels:
        _check_keys(row, _COLUMNS)
    if band_hz is not None:
        if not isinstance(band_hz, list) or len(band_hz) != 2:
            raise RtbeamError('"band_hz" must be [low, high], or null.')
        band_hz = _number(band_hz[0], "band_hz"), _number(band_hz[1], "band_hz")
    gain_db, phase_deg, delay_s = (
        np.array([_number(row.get(name, 0), name) for row in channels]) for name in _COLUMNS
    )
    reference_hz = _number(content.get("reference_hz", 0), "reference_hz")
    return Calibration(gain_db, phase_deg, delay_s, reference_hz, band_hz)


def _check_keys(table: dict[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise RtbeamError(f"It has the unknown key {key[:40]!r}. {suggest(key, known)}")


def _number(value: Any, name: str) -> float:
    if isinstance(value, str) and is_number(value):
        return parse_real(value, None if "," in value else ".", f'"{name}"')
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise RtbeamError(f'"{name}" must be a finite number, not {json.dumps(value)[:40]}.')
    return float(value)
