"""The web server's life: bind at once, serve on a thread of its own, and stop."""

import asyncio
import errno
import os
import socket
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Self

from tornado.httpserver import HTTPServer

from rtbeam.control.server import Handler
from rtbeam.doa.tracking_loop import TrackUpdate
from rtbeam.engine.beamformer import Beamformer
from rtbeam.errors import RtbeamError
from rtbeam.limits import MAX_CONTROL_BYTES
from rtbeam.web.guard import Guard
from rtbeam.web.routes import Site, application
from rtbeam.web.tap import Tap
from rtbeam.web.views import Views
from rtbeam.wording import option

_PATIENCE_S = 30  # A silent connection is then dropped, so that none pile up.


class Dashboard:
    """Binds when it is made, and serves inside a `with` block. Port 0 takes any free one.

    The page asks for each update, and nothing is queued for it, so a stuck one costs nothing.

    tap: offer it each block of beams, for the page to show and play.
    why_no_more_beams: says so if the output has no column for another.
    latest: gives the tracking loop's latest update, for the map.
    open_network: allow a `host` that other machines can reach.
    keyed: the run's sockets admit only listed keys, so the page must not be a way round them.
    token: what every request must carry. One is made up if it is needed; `url` holds it.
    """

    def __init__(
        self,
        beamformer: Beamformer,
        handle: Handler,
        port: int,
        host: str = "127.0.0.1",
        *,
        why_no_more_beams: Callable[[], str | None] = lambda: None,
        latest: Callable[[], TrackUpdate | None] = lambda: None,
        open_network: bool = False,
        keyed: bool = False,
        token: str | None = None,
    ) -> None:
        guard = Guard(host, open_network=open_network, keyed=keyed, token=token)
        self._socket = _listen(guard.host, port)
        self.url = guard.url(self._socket.getsockname()[1])
        self.tap = Tap(beamformer.output.band_of(beamformer.bank.band))
        views = Views(beamformer, handle, self.tap, why_no_more_beams, latest)
        self._site = Site(guard, handle, views, self.tap)
        self.losses = self._site.losses
        self._closing: Future[None] = Future()
        self._thread = threading.Thread(target=self._run, name="dashboard", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set_result(None)
        self._thread.join()

    def _run(self) -> None:
        asyncio.run(self._serve())

    async def _serve(self) -> None:
        server = HTTPServer(
            application(self._site),
            # A command a little over the limit gets an answer; a far larger one is hung up on.
            max_buffer_size=16 * MAX_CONTROL_BYTES,
            idle_connection_timeout=_PATIENCE_S,
            body_timeout=_PATIENCE_S,
        )
        server.add_socket(self._socket)
        await asyncio.wrap_future(self._closing)
        server.stop()
        await server.close_all_connections()
        # A command that is under way must end before the engine does.
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})
        self._site.close()


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise RtbeamError(
                f"Port {port} is already in use. Give {option('web')} another, "
                "or 0 for any free one."
            ) from None
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise RtbeamError(
            f"The dashboard cannot listen on {host}, port {port}: {reason}. "
            "Use one of this machine's addresses, and a port above 1023."
        ) from None
    listener.setblocking(False)
    return listener
