"""A bank's beams for a wave that crosses the array at another speed."""

import math
import numbers
from dataclasses import replace

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.interpolate import across_subbands
from rtbeam.errors import RtbeamError
from rtbeam.model.directions import Look
from rtbeam.wording import option


def at_speed(bank: Bank, speed_m_s: float | None) -> Bank:
    """Return a bank that steers at this speed; with None, the bank itself.

    An array sees only wavelengths. So at frequency f the new bank has the old one's weights for
    f · old speed / new speed. Beyond the band, those keep their shading and go on steering.
    """
    if speed_m_s is None:
        return bank
    is_number = isinstance(speed_m_s, numbers.Real) and not isinstance(speed_m_s, bool)
    if not (is_number and 0 < speed_m_s < math.inf):
        raise RtbeamError(
            f"{option('speed_m_s')} must be a positive number, not {speed_m_s!r:.60}."
        )
    if speed_m_s == bank.array.speed_m_s:
        return bank
    if bank.array.measured is not None:
        raise RtbeamError(
            f"A measured manifold holds only at its own speed. Leave out {option('speed_m_s')}."
        )
    alike_hz = bank.frequencies_hz * bank.array.speed_m_s / speed_m_s
    interpolate, transform = bank.interpolator(alike_hz), bank.transform
    weights = np.stack([interpolate(Look(*look))[0] for look in bank.looks_deg], axis=1)
    if transform is not None:
        transform = across_subbands(bank.frequencies_hz, transform, alike_hz)
    array = replace(bank.array, speed_m_s=float(speed_m_s))
    return replace(
        bank, array=array, weights=weights, transform=transform, achieved=None, filters=None
    )
