"""What the page is told: the engine's own status, with meters and patterns beside it."""

import base64
import math
import secrets
import time
from typing import Any

import numpy as np

from rtbeam.control.server import Handler
from rtbeam.engine.beamformer import Beamformer
from rtbeam.io.zmq.messages import Message, encode_json
from rtbeam.model.directions import Look
from rtbeam.model.looks import Axis
from rtbeam.report.charts import FrequencyAxis
from rtbeam.report.summary import facts
from rtbeam.web.meters import Meters
from rtbeam.web.outlines import Outlines, steered_angles
from rtbeam.web.tap import METERED_SAMPLES, Tap

BEAMS_PER_PAGE = 8  # More outlines cannot be told apart.

# However many browsers ask, they share one answer for this long.
_FRESH_S = 0.15
_MAP_STEP_DB = 0.25


class Views:
    """Any thread may call `expire`; one thread calls the rest."""

    def __init__(self, beamformer: Beamformer, handle: Handler, tap: Tap) -> None:
        self._beamformer, self._handle, self._tap = beamformer, handle, tap
        self._outlines = Outlines(beamformer)
        self._fresh: dict[int, tuple[float, bytes]] = {}
        self._take_bank()

    def expire(self) -> None:
        self._fresh = {}

    def state(self, page: int) -> bytes:
        """Return all that changes. `edition` says when to ask for `patterns` again."""
        now_s = time.monotonic()
        fresh = self._fresh = {key: kept for key, kept in self._fresh.items() if kept[0] > now_s}
        if page not in fresh:
            fresh[page] = (now_s + _FRESH_S, encode_json(self._state(page)))
        return fresh[page][1]

    def patterns(self, page: int) -> bytes:
        """Return what seldom changes: the bank's setting, and the outline of each beam."""
        edition, shapes = self._shapes(self._page(self._handle({"command": "status"}), page))
        return encode_json({"edition": edition, "setting": self._setting, "shapes": shapes})

    def _state(self, page: int) -> Message:
        status = self._handle({"command": "status"})
        looks = self._page(status, page)
        edition, _ = self._shapes(looks)
        _, beams = self._tap.latest(list(looks), METERED_SAMPLES)
        analysis = dict(status.pop("analysis", {}))
        power_map = analysis.pop("map", None)
        return {
            "edition": edition,
            "status": status,
            "analysis": analysis or None,
            "map": power_map and _packed(power_map),
            "shown": list(looks),
            "levels_db": _rounded(self._meters.levels_db(beams)),
            "spectra_db": _rounded(self._meters.spectra_db(beams)),
        }

    @staticmethod
    def _page(status: Message, page: int) -> dict[int, Look]:
        last = max(math.ceil(len(status["beams"]) / BEAMS_PER_PAGE) - 1, 0)
        beams = status["beams"][min(page, last) * BEAMS_PER_PAGE :][:BEAMS_PER_PAGE]
        return {beam["beam"]: Look(beam["azimuth_deg"], beam["elevation_deg"]) for beam in beams}

    def _shapes(self, looks: dict[int, Look]) -> tuple[str, dict[int, Message]]:
        if self._beamformer.bank is not self._bank:
            self._take_bank()
        outlines = self._outlines.of(looks)
        edition = "-".join([self._setting["id"], *(str(each.serial) for each in outlines.values())])
        return edition, {beam: outline.shape for beam, outline in outlines.items()}

    def _take_bank(self) -> None:
        bank = self._bank = self._beamformer.bank
        self._meters = Meters(self._beamformer.output.band_of(bank.band))
        self._outlines = Outlines(self._beamformer)
        axis, grid = FrequencyAxis(bank.band), bank.look_grid
        self._setting: Message = {
            "id": secrets.token_hex(4),
            "facts": dict(facts(bank)),
            "angles": steered_angles(bank),
            "azimuth": _range(grid.azimuth),
            "elevation": _range(grid.elevation),
            "bank_nulls": [null[:2] for null in bank.nulls],
            "frequency_title": axis.title,
            "frequencies": axis(self._meters.frequencies_hz),
            "is_audio": self._tap.is_audio,
            "beams_per_page": BEAMS_PER_PAGE,
        }


def _range(axis: Axis) -> Message:
    first, last = axis.nodes_deg[[0, -1]]
    return {
        "first": first,
        "last": first + 360 if axis.is_closed else last,
        "closed": axis.is_closed,
    }


def _packed(power_map: Message) -> Message:
    """Bytes are far quicker to write than thousands of JSON numbers."""
    steps = np.clip(np.array(power_map["power_db"]) / -_MAP_STEP_DB, 0, 255).round()
    return {
        "azimuths_deg": power_map["azimuths_deg"],
        "elevations_deg": power_map["elevations_deg"],
        "step_db": -_MAP_STEP_DB,
        "steps": base64.b64encode(steps.astype(np.uint8).tobytes()).decode(),
    }


def _rounded(values: Any) -> Any:
    return None if values is None else values.round(1)
