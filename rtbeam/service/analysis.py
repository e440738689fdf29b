"""Turn the options for tracking, adapting and separating into the parts that do it."""

from collections.abc import Callable
from typing import Any

from rtbeam.adaptive.adapter import Adapter
from rtbeam.adaptive.masks import talker_frame
from rtbeam.adaptive.postfilter import FLOOR_DB
from rtbeam.doa.voices import NEEDED_HZ, can_hear_voices
from rtbeam.engine.accuracy import fit_bank
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.service.analyst import Analyst
from rtbeam.service.beam_options import BeamOptions
from rtbeam.wording import option


def with_long_filters(settings: dict[str, Any], prefer: str | None) -> dict[str, Any]:
    """Fill in a `Beamformer`'s keywords for mask-mvdr, whose filters must span a room's echoes.

    Long filters would also make long frames to wait for, unless the engine prefers latency.
    """
    bank = settings["bank"]
    taps = settings.get("taps") or max(
        talker_frame(bank) + 1, bank.taps or fit_bank(bank, None)[0].fit.taps
    )
    return settings | {"taps": taps, "prefer": prefer or "latency"}


def make_analyst(
    asked: BeamOptions,
    beamformer: Beamformer,
    publish: Callable[[dict[str, Any]], None] | None = None,
    *,
    is_shown: bool = False,
) -> Analyst:
    """is_shown: a page wants tracks, even if the beams do not."""
    if asked.speech and not can_hear_voices(beamformer.bank):
        raise RtbeamError(
            f"{option('speech', True)} needs a bank for microphones in air, whose band spans "
            f"{NEEDED_HZ[0]:g} to {NEEDED_HZ[1]:g} Hz at least; this one's is "
            f"{beamformer.bank.band}. For other signals, use {option('sources', 2)} alone."
        )
    floor_db = FLOOR_DB if asked.postfilter_floor_db is None else asked.postfilter_floor_db
    analyst = Analyst(
        beamformer,
        adapt=asked.adapt,
        publish=publish,
        track=asked.is_tracking or is_shown,
        sparing=not asked.analyses,
        speech=asked.speech,
        postfilter_floor_db=floor_db if asked.postfilter else None,
        **asked.keywords_for(Adapter) | {"calibration": beamformer.calibration},
    )
    for beam in asked.follow:
        analyst.follow(beam, "strongest")
    for beam in range(asked.sources or 0):
        analyst.follow(beam, "own")
    return analyst
