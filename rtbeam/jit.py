"""One set of compiler options for every Numba kernel."""

import hashlib
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

log = logging.getLogger(__name__)


class _OptionalCache(FunctionCache):
    """Numba's own cache raises when a file is damaged or the disk is full. This one goes on."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception as error:  # Unpickling a damaged file can raise anything.
            log.info("Compiling a kernel anew: its copy in %s is bad (%r).", self.cache_path, error)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            log.info("Cannot keep a compiled kernel in %s: %s", self.cache_path, error)


def kernel_compiler(*inlined: ModuleType) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator for kernels that are built on the code in other modules.

    A kernel is compiled on first use, releases the GIL, and keeps its machine code on disk if it
    can. It is serial: Numba's own thread pools do not survive forks or concurrent callers.
    """
    sources = b"".join(Path(str(module.__file__)).read_bytes() for module in inlined)
    digest = hashlib.sha256(sources).hexdigest()[:8]

    def kernel(function: Callable[..., Any]) -> Any:
        # Numba's cache watches only the kernel's own file, but is filed under the kernel's name.
        function.__qualname__ += f"_{digest}"
        compiled: Any = njit(nogil=True)(function)
        with suppress(RuntimeError):  # No folder can be written, so each process compiles anew.
            compiled._cache = _OptionalCache(function)
        return compiled

    return kernel
