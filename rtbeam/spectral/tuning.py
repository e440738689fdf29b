"""The band that analysis uses. It needs only the geometry, so a receiver may be tuned anywhere."""

import math
from dataclasses import replace

from rtbeam.bank.bank import Bank
from rtbeam.errors import RtbeamError
from rtbeam.model.band import Band, format_hz
from rtbeam.wording import option


def analysis_band(bank: Bank, center_hz: float | None, band_hz: tuple[float, float] | None) -> Band:
    """Return a bank's band about another centre, where it keeps its place, or with other edges."""
    band = bank.band
    if center_hz is not None and center_hz != band.center_hz:
        band = _retuned(bank, center_hz)
    return replace(band, low_hz=band_hz[0], high_hz=band_hz[1]) if band_hz else band


def sampled_at(band: Band, sample_rate_hz: float) -> Band:
    """Return as much of a band as samples at another rate hold."""
    half_hz = sample_rate_hz / 2
    low_hz = max(band.low_hz, band.carrier_hz - half_hz)
    high_hz = min(band.high_hz, band.carrier_hz + half_hz)
    if low_hz >= high_hz:
        raise RtbeamError(
            f"Samples at {format_hz(sample_rate_hz)} hold none of the band, {band}. If they are "
            f"mislabelled, give {option('sample_rate_hz')}."
        )
    return Band(sample_rate_hz, low_hz, high_hz, band.center_hz)


def _retuned(bank: Bank, center_hz: float) -> Band:
    band = bank.band
    if not band.is_complex:
        raise RtbeamError(f"The bank is for real samples, so leave out {option('center_hz')}.")
    if not (band.low_hz + (center_hz - band.carrier_hz) >= 0 and 0 < center_hz < math.inf):
        raise RtbeamError(
            f"The band cannot lie about a centre of {format_hz(center_hz)}. Give the frequency "
            f"that the receiver was tuned to, as {option('center_hz')}."
        )
    if (measured := bank.array.measured) is not None:
        known_hz = [*measured.frequencies_hz, band.low_hz, band.high_hz]
        if not min(known_hz) <= center_hz <= max(known_hz):
            raise RtbeamError(
                f"The array was measured from {format_hz(min(known_hz))} to "
                f"{format_hz(max(known_hz))}, and the input is tuned to {format_hz(center_hz)}. "
                "Use a manifold that was measured there."
            )
    return band.about(center_hz)
