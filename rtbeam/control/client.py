"""Control a running engine from Python."""

import math
import threading
import time
import weakref
from contextlib import suppress
from typing import Self

import zmq

from rtbeam.control.controls import Controls
from rtbeam.control.server import check_command_size
from rtbeam.errors import RtbeamError
from rtbeam.io.options import Access
from rtbeam.io.zmq.endpoint import parse_endpoint
from rtbeam.io.zmq.guards import check_may_connect
from rtbeam.io.zmq.messages import Malformed, Message, decode_json, encode_json
from rtbeam.io.zmq.sockets import Caller, refusal
from rtbeam.limits import MAX_MESSAGE_BYTES
from rtbeam.options import kinds
from rtbeam.options.fields import checked
from rtbeam.wording import option

CONNECT_TIMEOUT_S = 3.0  # An engine that is there accepts at once, so fail early.


class Client(Controls):
    """A connection to the `control` endpoint of an engine, in any process or on another machine.

    A refusal raises `RtbeamError`, and so does silence; a command that has not begun within
    `timeout_s` never will. One client can be shared by threads, and outlives engine restarts.

    compass: this client's directions are bearings, at the engine's heading.
    """

    def __init__(
        self,
        endpoint: str,
        access: Access | None = None,
        *,
        timeout_s: float = 10.0,
        compass: bool = False,
    ) -> None:
        self._compass = checked(option("compass"), kinds.switch, compass)
        if not 0 < timeout_s < math.inf:
            raise RtbeamError(f"The timeout must be a positive number of seconds, not {timeout_s}.")
        self._endpoint = parse_endpoint(endpoint)
        self._access = access or Access()
        check_may_connect(self._endpoint, self._access)
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._caller: Caller | None = None

    def __repr__(self) -> str:
        return f"<Client of the engine at {self._endpoint}>"

    def request(self, request: Message) -> Message:
        """Send any command, and return the whole reply."""
        check_command_size(len(_encode(request)))
        with self._lock:
            try:
                reply = self._converse(request)
            except BaseException:
                self._hang_up()  # With it goes anything that is still queued.
                raise
        if reply.get("ok") is not True:
            raise RtbeamError(str(reply.get("error", "The engine refused the command.")))
        return reply

    def close(self) -> None:
        """Hang up. A later command would connect again."""
        with self._lock:
            self._hang_up()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _converse(self, request: Message) -> Message:
        give_up_s = time.monotonic() + self._timeout_s
        unharmed = f"Nothing was changed. Is that the address of its {option('control')}?"
        hello = self._exchange({"command": "hello"}, give_up_s, unharmed)
        if not isinstance(clock_s := hello.get("clock_s"), float | int):
            raise self._not_an_engine()
        # On the engine's own clock, so that the two machines need not agree on the time.
        deadline_s = clock_s + give_up_s - time.monotonic()
        doubt = "It may have begun the command, but will not begin it later."
        return self._exchange({**request, "deadline_s": deadline_s}, give_up_s, doubt)

    def _exchange(self, request: Message, give_up_s: float, outcome: str) -> Message:
        caller = self._send(_encode(request), give_up_s)
        hang_ups = caller.events["disconnected"]
        while (frames := caller.receive(1)) is None:
            if caller.events["disconnected"] > hang_ups:
                raise RtbeamError(f"The engine at {self._endpoint} went away. {outcome}")
            if time.monotonic() > give_up_s:
                raise RtbeamError(
                    f"The engine at {self._endpoint} did not answer within "
                    f"{self._timeout_s:g} s. {outcome}"
                )
            caller.watch()
        try:
            return decode_json(frames[0].bytes if frames else b"")
        except Malformed:
            raise self._not_an_engine() from None

    def _send(self, data: bytes, give_up_s: float) -> Caller:
        caller = self._connect()
        give_up_s = min(give_up_s, time.monotonic() + CONNECT_TIMEOUT_S)
        while True:
            with suppress(zmq.Again):
                caller.socket.send(data)
                return caller
            caller.watch()
            if reason := refusal(caller):
                raise RtbeamError(reason)
            if time.monotonic() > give_up_s:
                raise RtbeamError(
                    f"No engine answers at {self._endpoint}. Start one with "
                    f"{option('control', str(self._endpoint))}."
                )

    def _connect(self) -> Caller:
        if self._caller:
            self._caller.watch()
            if self._caller.connected and not self._caller.events["disconnected"]:
                return self._caller
            self._hang_up()
        settings: dict[int, int] = {zmq.IMMEDIATE: 1, zmq.MAXMSGSIZE: MAX_MESSAGE_BYTES}
        self._caller = Caller(zmq.REQ, self._endpoint, self._access, settings)
        self._close_caller = weakref.finalize(self, self._caller.close)
        return self._caller

    def _hang_up(self) -> None:
        if self._caller:
            self._close_caller()
            self._caller = None

    def _not_an_engine(self) -> RtbeamError:
        return RtbeamError(
            f"What answers at {self._endpoint} is not an engine's control socket. "
            f"Use the address that it was given as {option('control')}."
        )


def _encode(request: Message) -> bytes:
    try:
        return encode_json(request)
    except TypeError as error:
        raise RtbeamError(f"A command holds only numbers, text and lists: {error}.") from None
