"""What SIGINT, SIGTERM and SIGHUP do to a command.

At first they interrupt it, as `KeyboardInterrupt`. Once it has samples to lose, it calls
`stop_on_signals`, and from then on they ask it to finish with what it has.
"""

import gc
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# An interruption waits for compiled code to return, and a library may swallow it.
_DEADLINE_S = 2.5

_ENDING = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class _Interrupted(KeyboardInterrupt):
    """Once a plain one has passed through `exec`, as in an import, Python ends itself by SIGINT."""


class _Signals:
    """Handlers belong to the process, so there is one of these."""

    def __init__(self) -> None:
        self.stop: threading.Event | None = None
        self.received: int | None = None
        self.status: int | None = None

    def handle(self, number: int, _frame: object) -> None:
        if self.received is not None:  # A second one must not cut the clearing up short.
            return
        self.received = number
        if self.stop is None:
            raise _Interrupted
        # The main thread may be inside the event's own lock, so another thread must set it.
        threading.Thread(target=self.stop.set).start()

    def enforce(self, wakeup: socket.socket) -> None:
        with wakeup:
            while news := wakeup.recv(1):
                if news[0] in _ENDING and self.stop is None:
                    time.sleep(_DEADLINE_S)
                    if self.stop is None:
                        os._exit(interrupted_status(news[0]))


_signals = _Signals()


@contextmanager
def handling_signals(status: int | None = None) -> Iterator[None]:
    """Let the signals interrupt the block, and end the process if it is slow to heed them.

    status: what an interrupted command exits with; by default, 128 plus the signal's number.
    """
    _signals.stop, _signals.received, _signals.status = None, None, status
    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            theirs, ours = socket.socketpair()
            undo.enter_context(theirs).setblocking(False)
            undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(theirs.fileno()))
            threading.Thread(target=_signals.enforce, args=(ours,), daemon=True).start()
            for kind in _ENDING:
                is_under_nohup = kind.name == "SIGHUP" and signal.getsignal(kind) == signal.SIG_IGN
                if not is_under_nohup:
                    undo.callback(_restore, kind, signal.signal(kind, _signals.handle))
        undo.callback(_hasten_exit)
        try:
            yield
        except Exception as error:  # A library may have made its own error of the interruption.
            if _signals.received is not None and _signals.stop is None:
                raise _Interrupted from error
            raise


def stop_on_signals(stop: threading.Event | None) -> None:
    """From now on, have a signal set this event. None goes back to interrupting."""
    if stop is not None and _signals.stop is None and _signals.received is not None:
        raise _Interrupted
    if stop is None:
        _signals.received = None
    _signals.stop = stop


def interrupted_status(number: int = signal.SIGINT) -> int:
    return 128 + (_signals.received or number) if _signals.status is None else _signals.status


def _hasten_exit() -> None:
    if _signals.received is not None:
        gc.freeze()  # The last collection, over all of Numba's objects, takes half a second.


def _restore(kind: int, handler: "signal._HANDLER") -> None:
    signal.signal(kind, handler if _signals.received is None else signal.SIG_IGN)
