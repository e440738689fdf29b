"""Start a run, steer it and end it. The command and every other caller come through here."""

import atexit
import logging
import threading
import weakref
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from os import PathLike
from typing import Any, Self

from rtbeam.bank.loading import BankLike, as_bank
from rtbeam.control.controls import Controls
from rtbeam.errors import RtbeamError
from rtbeam.io.base import Stopped
from rtbeam.io.options import stop_event
from rtbeam.io.registry import can_seek
from rtbeam.service.assembly import Assembly, RunResult
from rtbeam.service.commands import Commands
from rtbeam.service.description import RunDescription
from rtbeam.service.local import LocalAssembly
from rtbeam.wording import listed, option

log = logging.getLogger(__name__)

Address = str | PathLike[str]
Addresses = Address | Sequence[Address]


def run(bank: BankLike, source: Address, sink: Addresses, **options: Any) -> RunResult:
    """Form beams from a source into a sink, as `rtbeam run` does, and return when it has ended.

    bank: a `Bank`, or the path of one or of a spec.
    source, sink: a file, a stream or a device, as for `open_source` and `open_sink`. With a list
        of sinks, each gets the same beams.
    options: those of the command, by keyword, such as `looks=[20, (-35, 10)]` in degrees, `nulls`,
        `calibration` and `adapt`. docs/commands.md lists them all. There is also `Run`'s `stop`.

    Ctrl-C finishes the output with what has been formed, and raises `KeyboardInterrupt`.
    """
    return Run(bank, source, sink, **options).wait()


class Run(Controls):
    """A run on a thread of its own, which can be steered and stopped. It takes `run`'s arguments.

    Making one opens and checks its parts. No sample flows until `start`, `wait` or a `with` block,
    so changes that are booked before then land exactly. Leaving the block finishes a recording, or
    stops a stream. An error in the block gives the output up, and leaves any older file as it was.

    stop: an event that ends the run once it is set, as the method does.
    dashboard_url: where its page is served, if it has one.
    """

    def __init__(
        self,
        bank: BankLike,
        source: Address,
        sink: Addresses,
        *,
        stop: threading.Event | None = None,
        **options: Any,
    ) -> None:
        self._description = RunDescription.from_keywords(
            bank=bank, source=source, sink=sink, **options
        )
        self._compass = self._description.compass or self._description.heading_deg is not None
        self._stop = stop_event(stop)
        self._parts = _assemble(self._description, self._stop)
        self.dashboard_url = self._parts.dashboard_url
        self._if_never_started = weakref.finalize(
            self, self._parts.__exit__, Stopped, Stopped(), None
        )
        self._is_given_up = False
        self._outcome: Future[RunResult] = Future()
        self._thread: threading.Thread | None = None
        self._lock = threading.Lock()

    def __repr__(self) -> str:
        state = "ended" if self.done else "running" if self._thread else "not started"
        return f"<Run from {self._description.source:.160} to {self._outputs:.160}: {state}>"

    @property
    def done(self) -> bool:
        """Whether it has ended, so that `wait` returns at once."""
        return self._outcome.done()

    def start(self) -> Self:
        """Let the samples flow, and return at once."""
        with self._lock:
            if self._if_never_started.detach():
                atexit.register(self._at_exit)
                self._thread = threading.Thread(target=self._work, name="rtbeam-run", daemon=True)
                self._thread.start()
        return self

    def wait(self, timeout_s: float | None = None) -> RunResult:
        """Return once the input has ended and the output is whole, or raise what went wrong.

        After `timeout_s` it raises `TimeoutError`, and the run goes on.
        """
        try:
            self.start()._outcome.exception(timeout_s)
        except TimeoutError:
            raise TimeoutError(f"The run has not ended within {timeout_s:g} s.") from None
        except BaseException as interruption:
            self._end(give_up=not isinstance(interruption, KeyboardInterrupt))
            raise
        self._join()
        return self._outcome.result()

    def stop(self) -> RunResult:
        """End the run now, and finish the output with what has been formed."""
        self._end(give_up=False)
        return self._outcome.result()

    def request(self, request: dict[str, Any]) -> dict[str, Any]:
        """Carry out any command of docs/control.md, and return the whole reply."""
        commands = self._commands(even_if_done=request.get("command") == "status")
        return {"ok": True, **commands.handle(request)}

    def swap_bank(self, name: BankLike, at: int | None = None) -> int:
        """Change to a `Bank`, or the one at a path, for the same stream and channel map."""
        return self._commands().swap_to(as_bank(name), at)

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is not None:
            self._end(give_up=not issubclass(failure, KeyboardInterrupt))
        elif can_seek(self._description.source):
            self.wait()
        else:
            self.stop()

    @property
    def _outputs(self) -> str:
        return listed(self._description.sink)

    def _work(self) -> None:
        try:
            with suppress(Stopped), self._parts:
                self._parts.work()
                # A run that never began has nothing that could replace an older file.
                if self._is_given_up or (self._stop.is_set() and not self._parts.result().samples):
                    raise Stopped
            result = self._parts.result()
            log.info("%s", result)
            self._outcome.set_result(result)
        except BaseException as error:
            self._outcome.set_exception(error)
        finally:
            atexit.unregister(self._at_exit)

    def _end(self, *, give_up: bool) -> None:
        if not self.done:
            self._is_given_up |= give_up or self._thread is None
            self._stop.set()
        self.start()._join()

    def _join(self) -> None:
        self._outcome.exception()
        assert self._thread
        self._thread.join()

    def _at_exit(self) -> None:
        log.warning("The program ended before its run did, so %s is unfinished.", self._outputs)
        self._end(give_up=True)

    def _commands(self, *, even_if_done: bool = False) -> Commands:
        if self._parts.commands is None:
            raise RtbeamError(f"A run with a {option('scheduler')} takes no commands.")
        if self.done and not even_if_done:
            self._outcome.result()
            raise RtbeamError("The run has ended. To be sure of a change, book it before `start`.")
        return self._parts.commands


def _assemble(description: RunDescription, stop: threading.Event) -> Assembly:
    if description.scheduler is None:
        return LocalAssembly(description, stop)
    from rtbeam.service.chunks import ClusterAssembly

    return ClusterAssembly(description, stop)
