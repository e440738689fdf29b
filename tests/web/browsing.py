"""Fixtures for tests in real Chromium."""

from urllib.parse import urlsplit

import pytest

from tools.benchmark.browser import chromium, find_chromium

PATIENCE_MS = 120_000


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if find_chromium() is None:
        pytest.skip("Chromium is not on the PATH")
    playwright.expect.set_options(timeout=PATIENCE_MS)
    with chromium() as opened:
        yield opened


@pytest.fixture
def visit(browser):
    """Open a page. The test fails if it logs an error, or asks anything of another address."""
    pages = []

    def open_page(url, width=1280, height=1100, **options):
        page = browser.new_page(viewport={"width": width, "height": height}, **options)
        page.set_default_timeout(PATIENCE_MS)
        page.errors, page.asked, page.home = [], [], urlsplit(url).netloc
        page.on("console", lambda line: line.type == "error" and page.errors.append(line.text))
        page.on("pageerror", lambda error: page.errors.append(str(error)))
        page.on("request", lambda request: page.asked.append(urlsplit(request.url)))
        pages.append(page)
        page.goto(url)
        return page

    yield open_page
    for page in pages:
        page.close()
        assert page.errors == []
        assert {url.netloc for url in page.asked if url.scheme != "data"} == {page.home}
