"""What the page is told: the engine's own status, with meters and patterns beside it."""

import base64
import math
import secrets
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from rtbeam.control.server import Handler
from rtbeam.doa.bearings import Panorama, panorama_of
from rtbeam.doa.panorama import field_of_view
from rtbeam.doa.tracking_loop import TrackUpdate
from rtbeam.engine.beamformer import Beamformer
from rtbeam.io.zmq.messages import Message, encode_json
from rtbeam.model.directions import Look
from rtbeam.model.looks import Axis
from rtbeam.report.charts import FrequencyAxis
from rtbeam.report.geometry import emblem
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

    def __init__(
        self,
        beamformer: Beamformer,
        handle: Handler,
        tap: Tap,
        why_no_more_beams: Callable[[], str | None],
        latest: Callable[[], TrackUpdate | None],
    ) -> None:
        self._why_no_more_beams, self._latest = why_no_more_beams, latest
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
        analysis.pop("map", None)  # It spans only the looks.
        latest = self._latest()
        panorama = latest and panorama_of(latest.bearings)
        return {
            "edition": edition,
            "status": status,
            "analysis": analysis or None,
            "map": panorama and _packed(panorama),
            "beyond": self._in_field(latest.beyond if latest else ()),
            "why_no_more_beams": self._why_no_more_beams(),
            "columns": list(_columns(status)),
            "shown": list(looks),
            "levels_db": _rounded(self._meters.levels_db(beams)),
            "spectra_db": _rounded(self._meters.spectra_db(beams)),
        }

    @staticmethod
    def _page(status: Message, page: int) -> dict[int, Look | None]:
        columns = list(_columns(status).items())
        last = max(math.ceil(len(columns) / BEAMS_PER_PAGE) - 1, 0)
        return dict(columns[min(page, last) * BEAMS_PER_PAGE :][:BEAMS_PER_PAGE])

    def _in_field(self, looks: tuple[Look, ...]) -> list[Look]:
        """A source behind a line or an upright plane is shown as its mirror image in front."""
        axis, shown = self._field.azimuth, []
        for azimuth_deg, elevation_deg in looks:
            images_deg = (azimuth_deg, 2 * axis.nodes_deg.item(-1) - azimuth_deg)
            placed_deg = [each for each in map(axis.place, images_deg) if each is not None]
            elevation_deg = self._field.elevation.nearest(elevation_deg)
            shown += [Look(each, elevation_deg) for each in placed_deg[:1]]
        return shown

    def _shapes(self, looks: dict[int, Look | None]) -> tuple[str, dict[int, Message]]:
        if self._beamformer.bank is not self._bank:
            self._take_bank()
        outlines = self._outlines.of({beam: look for beam, look in looks.items() if look})
        edition = "-".join([self._setting["id"], *(str(each.serial) for each in outlines.values())])
        return edition, {beam: outline.shape for beam, outline in outlines.items()}

    def _take_bank(self) -> None:
        bank = self._bank = self._beamformer.bank
        self._meters = Meters(self._beamformer.output.band_of(bank.band))
        self._outlines = Outlines(self._beamformer)
        axis, grid = FrequencyAxis(bank.band), bank.look_grid
        self._field = field_of_view(bank)
        self._setting: Message = {
            "id": secrets.token_hex(4),
            "facts": dict(facts(bank)),
            "angles": steered_angles(bank),
            "azimuth": _range(grid.azimuth),
            "elevation": _range(grid.elevation),
            "field": {
                "azimuth": _range(self._field.azimuth),
                "elevation": _range(self._field.elevation),
            },
            "elements": emblem(bank.array).round(3),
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


def _columns(status: Message) -> dict[int, Look | None]:
    """Return each beam's look, in order. One that waits for a track of its own has none."""
    following = status.get("analysis", {}).get("following", {})
    looks: dict[int, Look | None] = {
        int(k): None for k, track in following.items() if track == "own"
    }
    for beam in status["beams"]:
        looks[beam["beam"]] = Look(beam["azimuth_deg"], beam["elevation_deg"])
    return dict(sorted(looks.items()))


def _packed(panorama: Panorama) -> Message:
    """Bytes are far quicker to write than thousands of JSON numbers."""
    power_map = panorama.map.as_json()
    steps = np.clip(np.array(power_map["power_db"]) / -_MAP_STEP_DB, 0, 255).round()
    return {
        "azimuths_deg": power_map["azimuths_deg"],
        "elevations_deg": power_map["elevations_deg"],
        "level_db": round(panorama.level_db, 1),
        "step_db": -_MAP_STEP_DB,
        "steps": base64.b64encode(steps.astype(np.uint8).tobytes()).decode(),
    }


def _rounded(values: Any) -> Any:
    return None if values is None else values.round(1)
