"""A bar for work that takes long. Only the command turns it on, and only on a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_DELAY_S = 1.0  # Work that ends sooner gets no bar.
_EVERY_S = 0.2
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left"

_wanted = threading.Event()
_drawing = threading.RLock()
_bars: list[Any] = []


@contextmanager
def showing_progress() -> Iterator[None]:
    """Let `progress` draw meanwhile, if standard error is a terminal."""
    if sys.stderr and sys.stderr.isatty():
        _wanted.set()
    try:
        yield
    finally:
        _wanted.clear()


@contextmanager
def progress(what: str, share_done: Callable[[], float | None]) -> Iterator[None]:
    """Show how far the block's work has come, from 0 to 1. Work with no end gives None.

    Another thread asks and draws, so a slow terminal never holds the work up.
    """
    if not _wanted.is_set() or share_done() is None:
        yield
        return
    ended = threading.Event()
    painter = threading.Thread(target=_draw, args=(what, share_done, ended), daemon=True)
    painter.start()
    try:
        yield
    finally:
        ended.set()
        painter.join()


@contextmanager
def clear_of_bars() -> Iterator[None]:
    """Wipe any bar off its line, so that the block can print there. It comes back by itself."""
    with _drawing:
        for bar in _bars:
            bar.clear()
        yield


def _draw(what: str, share_done: Callable[[], float], ended: threading.Event) -> None:
    if ended.wait(_DELAY_S):
        return
    from tqdm import tqdm

    with _drawing:
        bar = tqdm(desc=what, total=1, initial=share_done(), leave=False, bar_format=_FORMAT)
        _bars.append(bar)
    try:
        while not ended.wait(_EVERY_S):
            with _drawing:
                bar.n = share_done()
                bar.refresh()
    finally:
        with _drawing:
            _bars.pop().close()
