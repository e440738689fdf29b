"""Each thing that can be asked of a running engine, checked against the setting that it meets."""

import numbers
from collections.abc import Container, Iterable, Mapping
from typing import Any

from rtbeam.bank.bank import Bank
from rtbeam.bank.centers import serves
from rtbeam.engine.setting import Change, NullChange, Setting
from rtbeam.engine.targets import Adaptation, Mode, Reserved
from rtbeam.engine.tuner import FittedBank
from rtbeam.errors import RtbeamError
from rtbeam.model.band import format_hz
from rtbeam.model.compass import Compass, Direction, TrueLook, covered, named
from rtbeam.model.directions import Look, LookLike
from rtbeam.options.kinds import is_list
from rtbeam.wording import listed

ManyLooks = Mapping[Any, LookLike] | Iterable[LookLike | None]


def steer(setting: Setting, beam: int, look: LookLike, is_bearing: bool) -> Change:
    check_beam(setting, beam)
    return _pointing("steer", setting, int(beam), look, is_bearing)


def steer_many(setting: Setting, looks: ManyLooks, is_bearing: bool) -> Change:
    if isinstance(looks, Mapping):
        # JSON has only text for keys.
        pairs = [(int(k) if str(k).isdecimal() else k, look) for k, look in looks.items()]
    elif is_list(looks):
        pairs = [(beam, look) for beam, look in enumerate(looks) if look is not None]
    else:
        pairs = []
    if not pairs:
        raise RtbeamError(
            "Give a list with a look for each beam, or a table of beams and their looks, "
            f"not {looks!r:.60}."
        )
    steers = [steer(setting, beam, look, is_bearing) for beam, look in pairs]
    outputs = {beam: look for each in steers for beam, look in each.outputs.items()}
    if len(set(map(type, outputs.values()))) > 1:
        raise RtbeamError("Steer by bearings or by azimuths in one command, not by both.")
    request = {"command": "steer_many", "looks": outputs}
    return Change(request | _marked(next(iter(outputs.values()))), outputs)


def add_beam(setting: Setting, beam: int, look: LookLike, is_bearing: bool) -> Change:
    return _pointing("add_beam", setting, beam, look, is_bearing)


def follow(
    setting: Setting, beam: int, look: Direction | Reserved | None, placement: int
) -> Change:
    if isinstance(look, Look):
        look = setting.shaping.bank.look_grid.nearest(look)
    return Change(None, {beam: look}, placement=placement)


def set_heading(compass: Compass) -> Change:
    return Change({"command": "set_heading", "heading_deg": compass.heading_deg}, compass=compass)


def remove_beam(setting: Setting, beam: int, coming: Container[int]) -> Change:
    """`coming` holds the beams that are booked to be added later."""
    if not (is_whole(beam) and beam in coming):
        check_beam(setting, beam)
    return Change({"command": "remove_beam", "beam": int(beam)}, {int(beam): None})


def add_null(setting: Setting, direction: Direction) -> Change:
    request = {"command": "add_null", "direction": direction} | _marked(direction)
    return Change(request, null=NullChange.at(direction, True, setting.compass))


def remove_null(setting: Setting, direction: Direction) -> Change:
    null = NullChange.at(direction, False, setting.compass)
    if not any(map(null.meets, setting.nulls)):
        compass = (setting.compass or Compass()) if isinstance(direction, TrueLook) else None
        added = listed((named(each, compass) for each in setting.shaping.nulls), 16)
        raise RtbeamError(f"No null was added at {direction}. The added nulls are: {added}.")
    request = {"command": "remove_null", "direction": direction} | _marked(direction)
    return Change(request, null=null)


def mask(setting: Setting, channel: int, masked: bool) -> Change:
    channels = setting.shaping.bank.channels
    if not (is_whole(channel) and 0 <= channel < channels):
        raise RtbeamError(f"There is no channel {channel!r}. They run from 0 to {channels - 1}.")
    request = {"command": "mask" if masked else "unmask", "channel": int(channel)}
    return Change(request, mask=(int(channel), masked))


def adapt(adaptation: Adaptation | None, center_hz: float | None) -> Change:
    return Change(None, adapts=True, adaptation=adaptation, adapted_at_hz=center_hz)


def retune(setting: Setting, center_hz: float) -> Change:
    # A bank with no range takes a centre that is rounded for its own.
    served_hz = setting.tuner.fitted(setting.design, center_hz).bank.band.center_hz
    return Change({"command": "retune", "center_hz": center_hz}, center_hz=served_hz)


def swap_bank(setting: Setting, fitted: FittedBank) -> Change:
    return Change({"command": "swap_bank", "method": fitted.bank.method}, bank=fitted)


def check_same_stream(setting: Setting, bank: Bank) -> None:
    with_modes = any(isinstance(output, Mode) for output in setting.outputs)
    running = setting.shaping.bank
    is_served = bank.tuning_hz is not None and serves(bank, running.band.carrier_hz)
    offered = _stream_of(bank, (running if is_served else bank).band.carrier_hz, with_modes)
    needed = _stream_of(running, running.band.carrier_hz, with_modes)
    if offered != needed:
        raise RtbeamError(
            f"The new bank is for {offered}, but the engine is running {needed}. "
            "Swap in a bank for the same stream, or start a new engine."
        )


def check_beam(setting: Setting, beam: int) -> None:
    outputs = setting.outputs
    if not (
        is_whole(beam) and 0 <= beam < len(outputs) and isinstance(outputs[beam], Look | Reserved)
    ):
        beams = (index for index, look in enumerate(setting.looks) if look)
        raise RtbeamError(f"There is no beam {beam!r}. The beams are: {listed(beams, 16)}.")


def is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _pointing(
    command: str, setting: Setting, beam: int, look: LookLike, is_bearing: bool
) -> Change:
    aim = covered(setting.shaping.bank.look_grid, look, is_bearing, setting.compass)
    request = {"command": command, "beam": beam, "look": aim} | _marked(aim)
    return Change(request, {beam: aim}, adds=command == "add_beam")


def _marked(direction: object) -> dict[str, Any]:
    """Return the key by which a listed booking shows that its direction is a bearing."""
    return {"compass": True} if isinstance(direction, TrueLook) else {}


def _stream_of(bank: Bank, center_hz: float, with_modes: bool) -> str:
    band = bank.band
    kind = f"centred on {format_hz(center_hz)}" if band.is_complex else "real"
    words = f"{bank.channels} channels at {format_hz(band.sample_rate_hz)}, {kind}"
    modes = 0 if bank.transform is None else bank.transform.shape[1]
    return f"{words}, with {modes} modes" if with_modes else words
