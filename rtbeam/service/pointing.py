"""The part of a status that says where the beams and nulls point."""

from typing import Any

from rtbeam.engine.beamformer import Beamformer
from rtbeam.model.compass import Compass


def pointing(beamformer: Beamformer, wants_bearings: bool) -> dict[str, Any]:
    """Return its keys, with bearings if they are wanted, or if the engine has a heading."""
    setting = beamformer.setting
    beams = [{"beam": k, **look._asdict()} for k, look in enumerate(setting.looks) if look]
    for beam in beams:
        if held := setting.out_of_range.get(beam["beam"]):
            beam["out_of_range_bearing_deg"] = held.bearing_deg
    places = {
        "beams": beams,
        "nulls": [null._asdict() for null in setting.shaping.nulls],
        "null_depths": [depth._asdict() for depth in beamformer.null_depths()],
    }
    if (compass := setting.compass or Compass.chosen(wants_bearings)) is None:
        return places
    labelled = {key: list(map(compass.labelled, each)) for key, each in places.items()}
    return {"heading_deg": compass.heading_deg, **labelled}
