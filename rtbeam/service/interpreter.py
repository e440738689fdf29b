"""Keep Python itself from holding the samples up."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# By default a busy thread keeps the interpreter for 5 ms, and the sample path would wait that long
# at each of the many times that it lets go of it.
_SWITCH_INTERVAL_S = 5e-5

_lock = threading.Lock()
_undoings: list[ExitStack] = []


@contextmanager
def responsive_interpreter() -> Iterator[None]:
    """The settings are the whole process's, so the last of several runs to end puts them back."""
    with _lock:
        _undoings.append(undo := ExitStack())
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        # A full collection would stop every thread for 60 ms, to look at all that has been loaded.
        if not gc.get_freeze_count():
            gc.freeze()
            undo.callback(gc.unfreeze)
    try:
        yield
    finally:
        with _lock:
            _undoings.pop().close()
