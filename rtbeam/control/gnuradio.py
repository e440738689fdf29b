"""Take commands from GNU Radio's ZMQ PUSH or PUB Message Sink."""

import logging
import re
from typing import Any

import zmq

from rtbeam.control.server import CommandService, Handler, check_command_size, decode_request
from rtbeam.io.gnuradio.address import check_is_local, parse_address
from rtbeam.io.gnuradio.pmt import decode_pmt
from rtbeam.io.options import Access
from rtbeam.io.zmq.messages import Malformed, Message, encode_json
from rtbeam.io.zmq.sockets import Caller
from rtbeam.limits import MAX_CONTROL_BYTES

logger = logging.getLogger(__name__)

_AZIMUTH = ("look", "az", "azimuth", "azimuth_deg")
_ELEVATION = ("el", "elevation", "elevation_deg")
_BEARING = ("bearing", "bearing_deg")
_HEADING = ("heading", "heading_deg")
_CENTER = ("freq", "rx_freq", "center_hz")
_BEAM = re.compile(r"beam_?([0-9]{1,4})")


class GnuRadioControl(CommandService):
    """Used like `ControlServer`, but connects, since those blocks bind.

    `endpoint` is gr-pull+tcp://... or gr-sub+tcp://...; a plain one means gr-pull. Nothing can
    carry a reply, so refusals are logged and counted. `access` plays no part.
    """

    def __init__(self, endpoint: str, handle: Handler, access: Access | None = None) -> None:
        written = endpoint if endpoint.startswith("gr-") else f"gr-pull+{endpoint}"
        address = parse_address(written, ("gr-pull", "gr-sub"))
        check_is_local(address.endpoint)
        settings: dict[int, int | bytes] = {zmq.MAXMSGSIZE: 16 * MAX_CONTROL_BYTES, zmq.RCVHWM: 16}
        kind = zmq.PULL
        if address.pattern == "gr-sub":
            kind, settings[zmq.SUBSCRIBE] = zmq.SUB, b""
        self._caller = Caller(kind, address.endpoint, Access(), settings)
        self._last_error = None
        super().__init__(self._caller, handle)

    def _serve_one(self) -> None:
        frames = self._caller.receive(1)
        if frames is None:
            self._caller.watch()
            self._caller.report(self.losses)
            return
        try:
            reply = self._dispatcher.carry_out(decode_command(frames[0].bytes if frames else b""))
        except Malformed as error:
            reply = self._dispatcher.refuse(error)
        if not reply["ok"]:
            self.losses["refused_commands"] += 1
            if reply["error"] != self._last_error:
                logger.warning("Refused a command from GNU Radio: %s", reply["error"])
            self._last_error = reply["error"]


def decode_command(data: bytes) -> Message:
    """Turn one PMT into the request that the control socket would have taken."""
    check_command_size(len(data))
    request = _request(decode_pmt(data))
    try:
        return decode_request(encode_json(request))
    except TypeError:
        raise Malformed("it holds a complex number") from None


def _request(value: Any) -> Message:
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str):
        name, look = value
        beam = _BEAM.fullmatch(name)
        value = {"beam": int(beam[1]), "look": look} if beam else {name: look}
    elif type(value) in (int, float, list):
        value = {"look": value}
    if isinstance(value, dict) and "command" in value:
        return value
    if isinstance(value, dict) and (heading := _pop(value, _HEADING)):
        return {"command": "set_heading", **value, "heading_deg": heading[0]}
    if isinstance(value, dict) and (center := _pop(value, _CENTER)):
        return {"command": "retune", **value, "center_hz": center[0]}
    if isinstance(value, dict) and (bearing := _pop(value, _BEARING)):
        value |= {"look": bearing[0], "compass": True}
    if not isinstance(value, dict) or not (azimuth := _pop(value, _AZIMUTH)):
        raise Malformed(
            "it is not a command. Send a pair such as (az . 30) or (beam1 . 30), or a "
            "dictionary with a 'command' or an 'az'."
        )
    look = azimuth + _pop(value, _ELEVATION)
    return {"command": "steer", "beam": 0, **value, "look": look if len(look) > 1 else look[0]}


def _pop(fields: Message, names: tuple[str, ...]) -> list[Any]:
    return [fields.pop(name) for name in names if name in fields][:1]
