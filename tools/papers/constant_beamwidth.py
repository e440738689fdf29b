"""Zhang, Wang and Fan (2012): constant beamwidth over frequency and look."""

import numpy as np

from rtbeam import Bank

from . import Figure, Figures, design_quietly

_PUBLISHED_WIDTHS_DEG = {-20: "14.41, 14.64", 20: "14.39, 14.62", 30: "14.43, 14.66"}
_LINE = {"kind": "ula", "elements": 16, "spacing_m": 0.1153048, "medium": "vacuum"}
_BAND = {
    "sample_rate_hz": 250e6,
    "center_hz": 1.3e9,
    "low_hz": 1.2e9,
    "high_hz": 1.4e9,
    "subbands": 20,
}


def figures() -> Figures:
    width = {"method": "constant-beamwidth", "min_white_noise_gain_db": 3}
    banks = {
        "Nulls pinned": _design(**width, null_to_null_deg=14.5),
        "Two steps, as printed": _design(
            **width, null_to_null_deg=15.3, two_step=True, reference_look_deg=20
        ),
        "Delay-and-sum": _design(method="delay-and-sum"),
    }
    found = {}
    for name, bank in banks.items():
        assert bank.achieved is not None
        for column, (look_deg, published) in enumerate(_PUBLISHED_WIDTHS_DEG.items()):
            widths_deg = bank.achieved.null_to_null_deg[:, column]
            found[f"{name}, look {look_deg}°: least and most null-to-null width"] = Figure(
                (widths_deg.min(), widths_deg.max()), "" if name == "Delay-and-sum" else published
            )
        found[f"{name}: worst sidelobe at each look, dB"] = Figure(
            np.max(bank.achieved.sidelobe_db, axis=0), digits=1
        )
    return found


def _design(**beam: object) -> Bank:
    return design_quietly(_LINE, _BAND, list(_PUBLISHED_WIDTHS_DEG), beam)
