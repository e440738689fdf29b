"""Keep the dashboard open during a measurement, in real Chromium or as a client that asks alike."""

import json
import shutil
import socket
import threading
import time
import urllib.request
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any
from urllib.error import URLError
from urllib.parse import parse_qs, urljoin, urlsplit

# As in the page's main.js.
_EVERY_S = 0.25
_PATIENCE_S = 120
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find_chromium() -> str | None:
    return shutil.which("chromium") or shutil.which("chromium-browser")


@contextmanager
def chromium() -> Iterator[Any]:
    """Yield a Playwright browser: the system's Chromium, headless."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watching(url: str, *, real_browser: bool = False) -> Iterator[None]:
    """Watch the dashboard at `url` inside the block, which starts once the first state is in.

    Chromium's own drawing takes processor time too; the plain client measures only the engine's.
    """
    _wait_for_server(url)
    with (_in_chromium if real_browser else _in_thread)(url):
        yield


def _wait_for_server(url: str) -> None:
    address, deadline_s = urlsplit(url), time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline_s:
        with (
            suppress(ConnectionRefusedError),
            socket.create_connection((address.hostname, address.port or 80)),
        ):
            return
        time.sleep(_EVERY_S)
    raise SystemExit(f"No dashboard came up at {url}")


@contextmanager
def _in_chromium(url: str) -> Iterator[None]:
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1280, "height": 1100})
        page.goto(url)
        page.wait_for_selector("#spectra svg", timeout=1000 * _PATIENCE_S)
        yield


@contextmanager
def _in_thread(url: str) -> Iterator[None]:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    tokens = parse_qs(urlsplit(url).query).get("token", [])
    opener.addheaders = [("Authorization", f"Bearer {token}") for token in tokens]
    done = threading.Event()

    def update(edition: str | None) -> str:
        with opener.open(urljoin(url, "state"), timeout=_PATIENCE_S) as state:
            if json.load(state)["edition"] == edition:
                return str(edition)
        with opener.open(urljoin(url, "patterns"), timeout=_PATIENCE_S) as patterns:
            return str(json.load(patterns)["edition"])

    def keep_up(edition: str) -> None:
        while not done.wait(_EVERY_S):
            # The engine may stop before the block ends. The page, too, would just ask again.
            with suppress(ConnectionError, URLError):
                edition = update(edition)

    with ThreadPoolExecutor(1) as pool:
        client = pool.submit(keep_up, update(None))
        try:
            yield
        finally:
            done.set()
        client.result()
