"""Each thing that can be asked of a running engine, checked against the setting that it meets."""

import numbers
from collections.abc import Container, Iterable, Mapping
from typing import Any

from rtbeam.bank.bank import Bank
from rtbeam.bank.centers import serves
from rtbeam.engine.setting import Change, NullChange, Setting
from rtbeam.engine.targets import Adaptation, Mode
from rtbeam.engine.tuner import FittedBank
from rtbeam.errors import RtbeamError
from rtbeam.model.band import format_hz
from rtbeam.model.directions import Look, LookLike
from rtbeam.options.kinds import is_list
from rtbeam.wording import listed

ManyLooks = Mapping[Any, LookLike] | Iterable[LookLike | None]


def steer(setting: Setting, beam: int, look: LookLike) -> Change:
    check_beam(setting, beam)
    return _pointing("steer", setting, int(beam), look)


def steer_many(setting: Setting, looks: ManyLooks) -> Change:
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
    outputs = {k: look for pair in pairs for k, look in steer(setting, *pair).outputs.items()}
    return Change({"command": "steer_many", "looks": outputs}, outputs)


def add_beam(setting: Setting, beam: int, look: LookLike) -> Change:
    return _pointing("add_beam", setting, beam, look)


def follow(setting: Setting, beam: int, look: Look, placement: int) -> Change:
    return Change(None, {beam: setting.shaping.bank.look_grid.nearest(look)}, placement=placement)


def remove_beam(setting: Setting, beam: int, coming: Container[int]) -> Change:
    """`coming` holds the beams that are booked to be added later."""
    if not (is_whole(beam) and beam in coming):
        check_beam(setting, beam)
    return Change({"command": "remove_beam", "beam": int(beam)}, {int(beam): None})


def add_null(setting: Setting, direction: Look) -> Change:
    request = {"command": "add_null", "direction": direction}
    return Change(request, null=NullChange.at(direction, is_added=True))


def remove_null(setting: Setting, direction: Look) -> Change:
    null = NullChange.at(direction, is_added=False)
    if not any(map(null.meets, setting.nulls)):
        added = listed(setting.shaping.nulls, 16)
        raise RtbeamError(f"No null was added at {direction}. The added nulls are: {added}.")
    return Change({"command": "remove_null", "direction": direction}, null=null)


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
    if not (is_whole(beam) and 0 <= beam < len(outputs) and isinstance(outputs[beam], Look)):
        beams = (index for index, look in enumerate(setting.looks) if look)
        raise RtbeamError(f"There is no beam {beam!r}. The beams are: {listed(beams, 16)}.")


def is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)


def _pointing(command: str, setting: Setting, beam: int, look: LookLike) -> Change:
    look = setting.shaping.bank.look_grid.check(look)
    request = {"command": command, "beam": beam, "look": look}
    return Change(request, {beam: look}, adds=command == "add_beam")


def _stream_of(bank: Bank, center_hz: float, with_modes: bool) -> str:
    band = bank.band
    kind = f"centred on {format_hz(center_hz)}" if band.is_complex else "real"
    words = f"{bank.channels} channels at {format_hz(band.sample_rate_hz)}, {kind}"
    modes = 0 if bank.transform is None else bank.transform.shape[1]
    return f"{words}, with {modes} modes" if with_modes else words
