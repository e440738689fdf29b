"""Seeded specs: lines, rings, planes and solids, over one to six octaves, real and complex."""

from typing import Any

import numpy as np

Table = dict[str, Any]

_HALF_M = (0.02, 0.04, 0.06, 0.08, 0.12, 0.16, 0.24, 0.32, 0.48, 0.64)
NESTED_LINE: Table = {
    "medium": "air",
    "positions_m": [[0, y, 0] for y in sorted({0, *_HALF_M, *(-y for y in _HALF_M)})],
}
"""21 microphones over 1.28 m, 2 cm apart in the middle: a line for the whole of speech."""

_SHAPES = ("line", "uneven line", "ring", "plane", "solid")


def random_spec(seed: int) -> Table:
    """Return a spec that asks about what its array can do, so that many cells are close calls."""
    random = np.random.default_rng(seed)
    shape = _SHAPES[seed % len(_SHAPES)]
    high_hz = float(random.choice([3400, 5000, 7000, 8000]))
    low_hz = high_hz / 2 ** random.uniform(1, 6)
    band: Table = {"sample_rate_hz": 16000, "low_hz": low_hz, "high_hz": high_hz}
    if random.random() < 0.3:
        rate_hz = (high_hz - low_hz) * random.uniform(1.1, 2)
        band |= {"sample_rate_hz": rate_hz, "center_hz": (low_hz + high_hz) / 2}
    if "line" not in shape or random.random() < 0.6:
        band["subbands"] = int(random.integers(5, 25))
    array, across_m = _array(shape, random.uniform(0.35, 0.6) * 343 / high_hz, random)
    azimuth_deg = random.uniform(-40, 40)
    looks = {
        "azimuth_deg": [azimuth_deg, azimuth_deg + 4],
        "elevation_deg": 0 if "line" in shape else float(random.choice([0, 0, 20])),
    }
    natural_deg = 55 * 343 / (high_hz * random.uniform(0.3, 0.8)) / across_m
    beam = _beam(shape, float(np.clip(natural_deg, 10, 85)), random)
    if random.random() < 0.35:
        beam["taps"] = int(random.choice([48, 65, 129, 257]))
    if random.random() < 0.25:
        first_deg = -np.sign(azimuth_deg) * random.uniform(45, 65)
        sector = {"azimuth_deg": [first_deg - 5, first_deg + 5], "depth_db": -40}
        beam["nulls_deg"] = [first_deg if random.random() < 0.5 else sector]
    return {"array": array | {"medium": "air"}, "band": band, "looks": looks, "beam": beam}


def _array(shape: str, spacing_m: float, random: np.random.Generator) -> tuple[Table, float]:
    """Return the table, and about how far across the array is."""
    count = int(random.integers(6, 15))
    if shape == "line":
        return {"kind": "ula", "elements": count, "spacing_m": spacing_m}, count * spacing_m
    if shape == "uneven line":
        along_m = np.cumsum(spacing_m * random.uniform(0.6, 1.6, count))
        return {"positions_m": np.outer(along_m, [0, 1, 0]).tolist()}, float(along_m[-1])
    if shape == "ring":
        radius_m = count * spacing_m / (2 * np.pi)
        return {"kind": "uca", "elements": count, "radius_m": radius_m}, 2.5 * radius_m
    if shape == "plane":
        rows, columns = map(int, random.integers(3, 6, 2))
        grid = {"kind": "ura", "rows": rows, "columns": columns, "spacing_m": spacing_m}
        return grid, columns * spacing_m
    positions_m = random.uniform(-1.3, 1.3, (count, 3)) * spacing_m
    return {"positions_m": positions_m.tolist()}, 2.6 * spacing_m


def _beam(shape: str, width_deg: float, random: np.random.Generator) -> Table:
    level_db = -float(random.integers(14, 28) if "line" in shape else random.integers(6, 16))
    kind = random.choice(["level", "widen", "lowest", "minimax", "empty", "direct"], p=_SHARES)
    if kind == "empty":
        return {}
    if kind == "direct":
        if shape == "line":
            return {"method": "delay-and-sum", "sidelobe_db": level_db}
        return {"method": "max-directivity", "min_white_noise_gain_db": -5}
    beam: Table = {"half_power_deg": width_deg}
    if random.random() < 0.15:
        beam = {"null_to_null_deg": min(2.3 * width_deg, 160)}
    if kind in ("level", "widen"):
        beam |= {"sidelobe_db": level_db, "widen": bool(kind == "widen")}
    if kind == "minimax":
        beam["method"] = "minimax"
    if shape == "ring" and random.random() < 0.5:
        beam["sidelobe_elevation_deg"] = [-25, 25]
    return beam | {"min_white_noise_gain_db": float(random.choice([0, 0, -10]))}


_SHARES = (0.28, 0.28, 0.1, 0.1, 0.1, 0.14)
