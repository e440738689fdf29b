"""In plain words: where an optimised bank misses its spec, why, and what would hold."""

import numpy as np

from designer.diagnostics.review import (
    CellFlags,
    describe_cells,
    describe_looks,
    filter_misses,
    longest_run,
    runs,
)
from rtbeam.bank.bank import Bank
from rtbeam.bank.goals import Limit
from rtbeam.model.aperture import Aperture
from rtbeam.model.band import rounded_hz
from rtbeam.model.directions import unit_vectors
from rtbeam.model.types import Reals

_WIDTHS = {"half_power_deg": "half-power", "null_to_null_deg": "null-to-null"}
_NOT_THE_ARRAYS = (Limit.NONE, Limit.FILTERS)


def explain_misses(bank: Bank, aperture: Aperture, changes: list[str]) -> list[str]:
    """Return a line for each limit that was run into, and one for the remedies.

    changes: the keys of [beam] that would cure every miss.
    """
    assert bank.achieved is not None
    remedies = _remedies(bank, changes)
    if not remedies and not np.isin(bank.achieved.limit, _NOT_THE_ARRAYS).all():
        remedies = [
            "No band, look or width holds with the rest of this spec. Raise sidelobe_db, lower "
            "min_white_noise_gain_db, narrow sidelobe_elevation_deg, or use more elements."
        ]
    return explain_causes(bank, aperture) + remedies


def explain_causes(bank: Bank, aperture: Aperture) -> list[str]:
    """Return a line for each limit that was run into."""
    assert bank.achieved is not None
    limits, merged = bank.achieved.limit, _merges_with_mirror(bank, aperture)
    groups = [(limits == limit, limit) for limit in Limit if limit not in _NOT_THE_ARRAYS]
    causes = [(cells & ~merged, limit) for cells, limit in groups]
    lines = [(cells, _reason(bank, cells, limit)) for cells, limit in causes if cells.any()]
    if merged.any():
        lines.append(
            (merged, "so near endfire, the aperture merges the beam with its mirror image")
        )
    notes = [
        f"The spec is missed in {describe_cells(bank, cells)}: {reason}. "
        f"These hold the nearest beam, {_nearest(bank, cells)}."
        for cells, reason in lines
    ]
    return notes + filter_misses(bank)


def _reason(bank: Bank, cells: CellFlags, limit: Limit) -> str:
    assert bank.achieved is not None
    array, frequencies_hz = bank.array, bank.frequencies_hz[cells.any(axis=1)]
    wavelengths = 2 * array.radius_m * frequencies_hz[0] / array.speed_m_s
    size = (
        f"{array.channels} elements, {wavelengths:.2g} wavelengths across at "
        f"{rounded_hz(frequencies_hz[0], bank.band)}"
    )
    min_wng_db = bank.goals.min_white_noise_gain_db
    level = "" if min_wng_db is None else f" of {min_wng_db:g} dB"
    constraint = f"the white-noise-gain constraint{level}"
    rows, columns = np.nonzero(cells)
    steering = array.response(bank.frequencies_hz[rows[0]], bank.looks_deg[np.unique(columns)])
    least_db = 20 * np.log10(np.linalg.norm(steering, axis=-1).min())
    if limit == Limit.NOISE_FLOOR and min_wng_db is not None and least_db < min_wng_db - 0.01:
        return f"{constraint} is out of reach; even delay-and-sum gives only {least_db:.2f} dB"
    return {
        Limit.APERTURE: f"the aperture ({size}) cannot make that beam",
        Limit.GRATING_LOBES: "the elements are too far apart there, and make grating lobes",
        Limit.NOISE_FLOOR: f"the aperture ({size}) cannot make that beam within {constraint}",
        Limit.MASK: f"the aperture ({size}) cannot follow the mask",
        Limit.NULLS: "the nulls are too near the mainlobe, or too many",
        Limit.SOLVER: "the solver failed, so the problem may be close to singular",
        Limit.SENSOR_ERRORS: "the channels' errors raise the sidelobes over the level",
    }[limit]


def _nearest(bank: Bank, cells: CellFlags) -> str:
    assert bank.achieved is not None
    kind = bank.goals.width_key or "half_power_deg"
    widths_deg, sidelobes_db = getattr(bank.achieved, kind)[cells], bank.achieved.sidelobe_db[cells]
    words = f"with no {_WIDTHS[kind]} points"
    if np.isfinite(widths_deg).any():
        words = f"{_span(widths_deg)} wide" + (" or more" if np.isnan(widths_deg).any() else "")
    if np.isfinite(sidelobes_db).any():
        words += f", with sidelobes up to {np.nanmax(sidelobes_db):.1f} dB"
    if (loudest_db := bank.achieved.loudest_db[cells].max()) > (bank.goals.loudest_db or np.inf):
        words += f" and a direction {loudest_db:.1f} dB louder than the look"
    return words


def _remedies(bank: Bank, changes: list[str]) -> list[str]:
    assert bank.achieved is not None
    remedies = []
    if band := _holding_band(bank):
        remedies.append(f"the band {band}")
    if 0 < len(runs(looks := bank.achieved.met.min(axis=0))) <= 3:
        remedies.append(describe_looks(bank, looks))
    remedies += changes
    return [f"The spec would hold with {', or with '.join(remedies)}."] if remedies else []


def _holding_band(bank: Bank) -> str | None:
    """The widest band that every look meets. Beside a miss, it stops at a subband's centre."""
    assert bank.achieved is not None
    first, last = longest_run(bank.achieved.met.min(axis=1)) or (0, 0)
    if first == last:
        return None
    ends_hz = [bank.band.low_hz, *bank.frequencies_hz[1:-1], bank.band.high_hz]
    return " to ".join(rounded_hz(ends_hz[end], bank.band) for end in (first, last))


def _merges_with_mirror(bank: Bank, aperture: Aperture) -> CellFlags:
    """Return the missed cells whose mainlobe runs past a line's end, or a plane's edge."""
    assert bank.achieved is not None
    key, near = bank.goals.width_key, np.zeros(len(bank.looks_deg), dtype=bool)
    if key and aperture.dimensions < 3:
        for number, look in enumerate(unit_vectors(bank.looks_deg)):
            across, _ = aperture.tangents(look, bank.looks_deg[number, 0])
            pole, half_width = aperture.pole(look), np.radians(getattr(bank.goals, key) / 2)
            near[number] = 1e-6 < look @ pole < np.tan(min(half_width, 1.5)) * abs(across @ pole)
    return near & (bank.achieved.limit == Limit.APERTURE)


def _span(angles_deg: Reals) -> str:
    ends = (np.nanmin(angles_deg), np.nanmax(angles_deg))
    return " to ".join(dict.fromkeys(f"{end:.3g}°" for end in ends))
