"""How closely filters of a given length follow a bank, and how long they need to be."""

from dataclasses import replace

import numpy as np

from rtbeam.bank.bank import Bank
from rtbeam.bank.probing import spread_out
from rtbeam.engine.fit import SKIRT, FilterFit
from rtbeam.engine.targets import Mode, Shaping
from rtbeam.limits import MAX_TAPS
from rtbeam.model.band import NYQUIST_GUARD, Band
from rtbeam.model.calibration import Calibration
from rtbeam.model.directions import Look
from rtbeam.model.types import Reals

# An error this small, and this far under the sidelobes, moves them by half a dB at most.
_AIM_DB = -60.0
_BELOW_SIDELOBES_DB = 25.0
_SECTOR_RELIEF_DB = 15.0  # What the fit lifts over a ceiling is refitted, so it needs less care.
_FLOAT32_FLOOR_DB = -100.0
# Weights with kinks repay each doubling of the delay poorly, so beyond this the aim eases.
_CHEAP_TAPS = 257
_EASING_DB = 5.0
_USUAL_MOST_TAPS = 4097
_MOST_FOR_ROLL_OFF = 400
_PROBED_LOOKS = 5


def fit_bank(
    bank: Bank, taps: int | None, calibration: Calibration | None = None, modes: bool = False
) -> tuple[Shaping, float]:
    """Return what makes a bank's filters, and their worst ‖realised − wanted‖ / ‖wanted‖ in dB.

    With no `taps`, take the length that the bank records. If it records none, take the fewest, of
    33, 65, 129 and so on, that realise it accurately. Where a rough spot defeats them all, settle
    for the fewest that serve the rest of the band.
    """
    taps = taps or _recorded_taps(bank, calibration, modes)
    lengths = usual_lengths(bank, calibration) if taps is None else [taps]
    tried = []
    for length in lengths:
        shaping = shaping_for(bank, length, calibration)
        errors_db = fit_errors_db(shaping, modes)
        if errors_db.max() <= aim_db(bank, length, lengths[0]):
            return shaping, float(errors_db.max())
        tried.append((shaping, float(errors_db.max()), float(np.percentile(errors_db, 90))))
    least_db = min(typical_db for *_, typical_db in tried)
    enough_db = max(aim_db(bank, lengths[0], lengths[0]), least_db + 3)
    return next((each, worst_db) for each, worst_db, typical_db in tried if typical_db <= enough_db)


def shaping_for(bank: Bank, taps: int, calibration: Calibration | None = None) -> Shaping:
    """Return what makes a bank's filters at one length."""
    fit = FilterFit(bank.band, taps, _longest_lead_s(bank, calibration))
    return Shaping.of(bank, fit, calibration)


def usual_lengths(bank: Bank, calibration: Calibration | None = None) -> list[int]:
    """Return the lengths worth trying, which span the array's delays and the band's roll-off."""
    spread = 2 * _longest_lead_s(bank, calibration) * bank.band.sample_rate_hz
    fewest = max(spread + _taps_to_roll_off(bank.band), 32)
    most = min(max(_USUAL_MOST_TAPS, 4 * spread), MAX_TAPS)
    return [2**power + 1 for power in range(32) if fewest <= 2**power < most] or [MAX_TAPS]


def _recorded_taps(bank: Bank, calibration: Calibration | None, modes: bool) -> int | None:
    """The designer chose for the beams alone, and knew nothing of the channels' own delays."""
    if (taps := bank.taps) is None or bank.filters is None:
        return None
    if modes and not bank.filters.is_budget:
        return max(
            taps, fit_bank(replace(bank, filters=None), None, calibration, modes)[0].fit.taps
        )
    delay_s = calibration.longest_delay_s if calibration else 0.0
    return min(taps + 2 * int(delay_s * bank.band.sample_rate_hz), MAX_TAPS)


def fit_errors_db(shaping: Shaping, modes: bool = False) -> Reals:
    """Return the worst error of the weights, over a few looks, at each frequency that is judged."""
    bank, frequencies_hz = shaping.bank, shaping.fit.frequencies_hz
    beams = [(shaping.interpolate(look)[0], look) for look in probed_looks(bank)]
    cases = [(weights, shaping.fitted_for(look, weights)) for weights, look in beams]
    if modes and bank.transform is not None:
        rows = [shaping.mode_weights(Mode(row)) for row in range(bank.transform.shape[1])]
        cases += [(weights, shaping.fitted(weights, np.zeros(bank.channels))) for weights in rows]
    worst = np.full(len(frequencies_hz), 1e-9)
    for weights, filters in cases:
        error = shaping.realised(filters) - weights
        errors, sizes = (np.linalg.norm(values, axis=1) for values in (error, weights))
        # A mode's weights may pass through zero, where a relative error means nothing.
        worst = np.maximum(worst, errors / np.maximum(sizes, np.median(sizes) / 2 + 1e-30))
    low_hz, high_hz = bank.judged_hz
    if not bank.band.is_complex:  # A real filter has no phase at 0 Hz, whatever its length.
        low_hz = max(
            low_hz, min(NYQUIST_GUARD * bank.band.sample_rate_hz, bank.frequencies_hz[0] / 2)
        )
    judged = (low_hz <= frequencies_hz) & (frequencies_hz <= high_hz)
    return 20 * np.log10(worst[judged] if judged.any() else worst)


def _taps_to_roll_off(band: Band) -> float:
    """Enough to be silent by 0 Hz and by half the rate, where that costs little delay."""
    lowest_hz, highest_hz = band.sampled_hz
    rooms_hz = np.array([band.low_hz - lowest_hz, highest_hz - band.high_hz])
    rooms_hz = np.minimum(rooms_hz[rooms_hz > 0], band.high_hz - band.low_hz)
    return min(SKIRT * band.sample_rate_hz / rooms_hz.min(initial=np.inf), _MOST_FOR_ROLL_OFF)


def aim_db(bank: Bank, taps: int, fewest: int) -> float:
    """Return the error that a length must reach. Very low sidelobes need a closer fit."""
    lowest_db = min((sector.depth_db + _SECTOR_RELIEF_DB for sector in bank.sectors), default=0.0)
    if bank.achieved is not None and np.isfinite(bank.achieved.sidelobe_db).any():
        lowest_db = min(lowest_db, np.nanmin(np.fmax.reduce(bank.achieved.sidelobe_db, axis=0)))
    doublings = np.log2(taps / max(fewest, _CHEAP_TAPS))
    closest_db = np.clip(lowest_db - _BELOW_SIDELOBES_DB, _FLOAT32_FLOOR_DB, _AIM_DB)
    return float(closest_db + _EASING_DB * np.clip(doublings, 0, 3))


def probed_looks(bank: Bank) -> list[Look]:
    """A few looks spread over the bank, with the most delayed and the roughest among them."""
    leads_s = np.abs(bank.array.lead_s(bank.looks_deg)).max(axis=1)
    indices = {*spread_out(len(leads_s), _PROBED_LOOKS, np.floor), leads_s.argmax()}
    if len(bank.frequencies_hz) > 2:
        indices.add(np.abs(np.diff(np.abs(bank.weights), 2, axis=0)).max(axis=(0, 2)).argmax())
    return [Look(*bank.looks_deg[index]) for index in sorted(indices)]


def _longest_lead_s(bank: Bank, calibration: Calibration | None) -> float:
    steering_s = float(np.abs(bank.array.lead_s(bank.looks_deg)).max())
    return steering_s + (calibration.longest_delay_s if calibration else 0.0)
