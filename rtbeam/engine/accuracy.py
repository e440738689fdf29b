"""How closely filters of a given length follow a bank, and how long they need to be."""

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.engine.fit import FilterFit
from rtbeam.engine.targets import ChannelErrors, Mode, Shaping
from rtbeam.limits import MAX_TAPS
from rtbeam.model.directions import Look

_AIM_DB = -60.0
_BELOW_SIDELOBES_DB = 25.0
_FLOAT32_FLOOR_DB = -100.0
_USUAL_MOST_TAPS = 4097
_PROBED_LOOKS = 5
# No filter can delay by part of a sample at half the sample rate, so this much is not judged.
_NYQUIST_GUARD = 0.0125


def shaping_for(bank: Bank, taps: int, calibration: ChannelErrors | None = None) -> Shaping:
    fit = FilterFit(bank.band, taps, _longest_lead_s(bank, calibration))
    return Shaping(bank, fit, calibration)


def choose_taps(bank: Bank, calibration: ChannelErrors | None = None, modes: bool = False) -> int:
    """Return the fewest taps, of 33, 65, 129 and so on, that realise the bank accurately.

    Where none do, return the fewest that come within 3 dB of the best.
    """
    spread = 2 * _longest_lead_s(bank, calibration) * bank.band.sample_rate_hz
    most = min(max(_USUAL_MOST_TAPS, 4 * spread), MAX_TAPS)
    lengths = [2**power + 1 for power in range(5, 32) if spread < 2**power < most] or [MAX_TAPS]
    errors_db = {}
    for taps in lengths:
        errors_db[taps] = fit_error_db(shaping_for(bank, taps, calibration), modes)
        if errors_db[taps] <= _aim_db(bank):
            return taps
    return min(taps for taps in lengths if errors_db[taps] <= min(errors_db.values()) + 3)


def fit_error_db(shaping: Shaping, modes: bool = False) -> float:
    """Return the worst ‖realised − wanted‖ / ‖wanted‖ over the band, at looks across the bank."""
    bank, frequencies_hz = shaping.bank, shaping.fit.frequencies_hz
    cases = [
        (bank.weights_at(frequencies_hz, look), bank.array.lead_s(look))
        for look in _probed_looks(bank)
    ]
    if modes and bank.transform is not None:
        rows = range(bank.transform.shape[1])
        cases += [(shaping.mode_weights(Mode(row)), np.zeros(bank.channels)) for row in rows]
    low_hz, high_hz = _judged_hz(bank)
    judged = (low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)
    if not judged.any():
        judged[:] = True
    worst = 1e-9
    for weights, lead_s in cases:
        error = shaping.realised(shaping.fitted(weights, lead_s)) - weights
        errors, sizes = (np.linalg.norm(values[judged], axis=1) for values in (error, weights))
        # A mode's weights may pass through zero, where a relative error means nothing.
        worst = max(worst, np.max(errors / np.maximum(sizes, sizes.mean() / 2 + 1e-30)))
    return float(20 * np.log10(worst))


def _aim_db(bank: Bank) -> float:
    """Very low sidelobes need a closer fit than usual."""
    if bank.achieved is None or not np.isfinite(bank.achieved.sidelobe_db).any():
        return _AIM_DB
    lowest_db = float(np.nanmin(np.fmax.reduce(bank.achieved.sidelobe_db, axis=0)))
    return float(np.clip(lowest_db - _BELOW_SIDELOBES_DB, _FLOAT32_FLOOR_DB, _AIM_DB))


def _judged_hz(bank: Bank) -> tuple[float, float]:
    lowest_hz, highest_hz = bank.band.sampled_hz
    guard_hz = _NYQUIST_GUARD * bank.band.sample_rate_hz
    # Likewise a real filter has no phase at 0 Hz.
    low_guard_hz = guard_hz if bank.band.is_complex else min(guard_hz, bank.frequencies_hz[0] / 2)
    return lowest_hz + low_guard_hz, highest_hz - guard_hz


def _probed_looks(bank: Bank) -> list[Look]:
    """A few looks spread over the bank, with the most delayed and the roughest among them."""
    leads_s = np.abs(bank.array.lead_s(bank.looks_deg)).max(axis=1)
    indices = {*np.linspace(0, len(leads_s) - 1, _PROBED_LOOKS).astype(int), leads_s.argmax()}
    if len(bank.frequencies_hz) > 2:
        indices.add(np.abs(np.diff(np.abs(bank.weights), 2, axis=0)).max(axis=(0, 2)).argmax())
    return [Look(*bank.looks_deg[index]) for index in sorted(indices)]


def _longest_lead_s(bank: Bank, calibration: ChannelErrors | None) -> float:
    steering_s = float(np.abs(bank.array.lead_s(bank.looks_deg)).max())
    return steering_s + (calibration.longest_delay_s if calibration else 0.0)
