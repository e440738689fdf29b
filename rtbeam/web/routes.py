"""What each address answers. Only the page and /metrics are public; the rest serve the page."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from prometheus_client.exposition import choose_encoder
from tornado.web import Application, Finish, RequestHandler

from rtbeam.control.server import Dispatcher, Handler, decode_request
from rtbeam.io.zmq.messages import Malformed, Message, encode_json
from rtbeam.report import bundle
from rtbeam.web.guard import Guard
from rtbeam.web.metrics import StatusCollector
from rtbeam.web.tap import Tap
from rtbeam.web.views import Views

T = TypeVar("T")

_TYPES = {".css": "text/css", ".html": "text/html", ".js": "text/javascript", ".txt": "text/plain"}
_HEADERS = {
    # plotly.js styles its plots inline, and paints heat maps into images of its own.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Site:
    """What the routes share. Looking and steering each have a thread, so neither waits."""

    def __init__(self, guard: Guard, handle: Handler, views: Views, tap: Tap) -> None:
        self.guard, self.handle, self.views, self.tap = guard, handle, views, tap
        self._dispatcher = Dispatcher(handle)
        self.losses = self._dispatcher.losses
        self.looking = ThreadPoolExecutor(1, "dashboard-views")
        self.steering = ThreadPoolExecutor(1, "dashboard-commands")

    def answer(self, body: bytes) -> Message:
        try:
            return self._dispatcher.carry_out(decode_request(body))
        except Malformed as error:
            return self._dispatcher.refuse(error)

    def close(self) -> None:
        self.looking.shutdown()
        self.steering.shutdown()


class Route(RequestHandler):
    """Every request passes the guard first."""

    @property
    def site(self) -> Site:
        return self.settings["site"]

    @property
    def cookie_name(self) -> str:
        # Browsers share cookies among all the ports of a host.
        return f"rtbeam-{self.request.host.rpartition(':')[2].strip(']')}"

    @property
    def needs_token(self) -> bool:
        return True

    def set_default_headers(self) -> None:
        for name, value in _HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        guard, headers = self.site.guard, self.request.headers
        if objection := guard.objection(headers):
            self.site.losses["refused_web_requests"] += 1
            self.refuse(403, objection)
        offers = (
            headers.get("Authorization", "").removeprefix("Bearer "),
            self.get_cookie(self.cookie_name) or "",
            self.get_query_argument("token", ""),
        )
        if self.needs_token and not any(map(guard.admits, offers)):
            self.site.losses["refused_web_requests"] += 1
            self.set_header("WWW-Authenticate", "Bearer")
            self.refuse(401, "This dashboard needs its token. Use the address that was printed.")

    def refuse(self, status: int, reason: str) -> None:
        self.set_status(status)
        self.send(reason.encode() + b"\n", "text/plain; charset=utf-8")
        raise Finish

    def send(self, content: bytes, kind: str = "application/json") -> None:
        self.set_header("Content-Type", kind)
        self.write(content)

    def whole(self, name: str) -> int:
        text = self.get_query_argument(name, "0")
        if not (text.isascii() and text.isdigit() and len(text) < 20):
            self.refuse(400, f"{name} must be a whole number.")
        return int(text)

    async def look(self, view: Callable[..., T], *arguments: Any) -> T:
        return await asyncio.wrap_future(self.site.looking.submit(view, *arguments))


class Asset(Route):
    def get(self, name: str) -> None:
        if not name and (token := self.site.guard.token) and "token" in self.request.arguments:
            # The token moves to a cookie, out of the address bar and the browser's history.
            self.set_cookie(self.cookie_name, token, httponly=True, samesite="Lax")
            self.redirect("./")
            return
        name = name or "index.html"
        if name not in _assets():
            self.refuse(404, "There is no such page.")
        self.set_header("Cache-Control", "no-cache")
        self.send(_assets()[name], f"{_TYPES[Path(name).suffix]}; charset=utf-8")


class State(Route):
    async def get(self) -> None:
        self.send(await self.look(self.site.views.state, self.whole("page")))


class Patterns(Route):
    async def get(self) -> None:
        self.send(await self.look(self.site.views.patterns, self.whole("page")))


class Audio(Route):
    async def get(self) -> None:
        stop, samples = await self.look(self.site.tap.audio, self.whole("beam"), self.whole("from"))
        self.set_header("Next-Sample", str(stop))
        self.send(samples.astype("<f4").tobytes(), "application/octet-stream")


class Command(Route):
    async def post(self) -> None:
        # No form on another site can send this type, whatever an old browser does with Origin.
        if not self.request.headers.get("Content-Type", "").startswith("application/json"):
            self.refuse(415, "Send a command as application/json.")
        site = self.site
        reply = await asyncio.wrap_future(site.steering.submit(site.answer, self.request.body))
        site.views.expire()
        self.send(encode_json(reply))


class Metrics(Route):
    @property
    def needs_token(self) -> bool:
        return not self.site.guard.has_open_metrics

    async def get(self) -> None:
        encode, kind = choose_encoder(self.request.headers.get("Accept", ""))
        self.send(await self.look(encode, StatusCollector(self.site.handle)), kind)


def application(site: Site) -> Application:
    routes: list[Any] = [
        ("/state", State),
        ("/patterns", Patterns),
        ("/audio", Audio),
        ("/command", Command),
        ("/metrics", Metrics),
        ("/(.*)", Asset),
    ]
    return Application(routes, site=site, log_function=lambda _: None)


@cache
def _assets() -> dict[str, bytes]:
    """A request's name is only looked up here, and never becomes a path."""
    own = (Path(__file__).parent / "assets").iterdir()
    files = [*own, *bundle.ASSETS.glob("theme.*"), bundle.plotly_script()]
    contents = {file.name: file.read_bytes() for file in files if file.suffix in _TYPES}
    return contents | {"plotly-licence.txt": bundle.plotly_licence().encode()}
