"""The report, in real Chromium."""

import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from rtbeam import ArrayModel
from rtbeam.cli.main import main
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.model.directions import Look
from rtbeam.report import patterns, write_report
from rtbeam.report.cuts import Survey
from tests.support import plain_bank, wait_until

MARKUP = "</pre></script><img src=x onerror=document.title='run'>{{ 7 * 7 }}&amp;"
BOXES = """(texts) => texts.filter((text) => text.textContent).map((text) => {
  const { left, top, right, bottom } = text.getBoundingClientRect();
  return [left, top, right, bottom];
})"""
# How far across the canvas the yellow of the highest gains lies.
TIP = """(canvas) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let [sum, count] = [0, 0];
  for (let n = 0; n < data.length; n += 4)
    if (data[n] > 150 && data[n + 2] < 70) [sum, count] = [sum + ((n / 4) % width), count + 1];
  return sum / count / width;
}"""


@pytest.fixture
def open_report(visit, tmp_path):
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield lambda **size: settled(visit(f"http://127.0.0.1:{server.server_port}/r.html", **size))
        server.shutdown()


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")
    return page


def first_trace(page, section):
    return page.locator(f"#{section} .plot").first.evaluate("(plot) => plot.data[0]")


def test_the_reader_picks_a_look_and_sees_its_numbers(planar, tmp_path, open_report):
    planar.save(tmp_path / "bank.h5")
    flags = ["--report", str(tmp_path / "r.html"), "--look", "7.5,5", "--phase-error", "4"]
    assert main(["inspect", str(tmp_path / "bank.h5"), *flags]) == 0
    page = open_report()
    assert page.text_content("#picker output") == "(7.5°, 5°)"
    assert "4° in phase" in page.text_content("#errors p")
    drawn = page.locator(".plot .main-svg:first-child, .plot canvas")
    assert drawn.count() == page.locator("figure").count() == 21

    page.get_by_label("azimuth").fill("0")
    page.get_by_label("elevation").fill("1")
    assert settled(page).text_content("#picker output") == "(-20°, 20°)"
    assert page.text_content("#engine h2 small") == "at (-20°, 20°)"
    surface = patterns.look_charts(Survey(planar), Look(-20, 20))[0].surface
    drawn = first_trace(page, "pattern")
    np.testing.assert_allclose(drawn["x"], surface.x, atol=0.01)
    np.testing.assert_allclose(drawn["z"], np.maximum(surface.values, drawn["zmin"]), atol=0.13)
    widths_deg = planar.achieved.half_power_deg[:, planar.looks_deg.tolist().index([-20, 20])]
    np.testing.assert_allclose(
        np.array(first_trace(page, "frequency")["y"], float), widths_deg, atol=0.01
    )
    assert [url.path for url in page.asked if url.scheme != "data"] == ["/r.html"]


def test_a_dense_planes_page_is_legible_and_faces_as_the_dashboard_does(tmp_path, open_report):
    array = ArrayModel(layouts.ura(10, 10, 0.04, 0.04), 343.0)
    bank = plain_bank(array, Band(16_000, 2500, 3000), [40], subbands=1)
    write_report(bank, tmp_path / "r.html", taps=65)
    page = open_report(width=375)
    for view in page.locator("#geometry .plot").all():
        boxes = np.array(view.locator(".textpoint text").evaluate_all(BOXES))
        lows, highs = boxes[:, :2], boxes[:, 2:]
        overlaps = ((lows[:, None] < highs - 1) & (highs[:, None] - 1 > lows)).all(axis=-1)
        assert overlaps.sum() == len(boxes) > 3  # Each overlaps only itself.

    ticks = page.locator("#pattern .angularaxistick text")
    ahead, left, behind = (
        ticks.get_by_text(name, exact=True).first for name in ("0°", "90°", "180°")
    )
    assert ahead.bounding_box()["y"] < left.bounding_box()["y"] < behind.bounding_box()["y"]
    assert left.bounding_box()["x"] < ahead.bounding_box()["x"] - 50

    # The eye starts at azimuth −60°. From the far side, the beam points the other way.
    balloon = page.get_by_role("img", name="Pattern in 3-D")
    assert balloon.evaluate(TIP) > 0.7
    for _ in range(12):
        balloon.press("ArrowLeft")
    wait_until(lambda: balloon.evaluate(TIP) < 0.3)


def test_text_stays_text_and_a_phone_needs_no_sideways_scroll(chebyshev, tmp_path, open_report):
    bank = replace(chebyshev, method=MARKUP, notes=(MARKUP,), spec_text=MARKUP)
    write_report(bank, tmp_path / "r.html", title=MARKUP)
    page = open_report(width=375)
    for selector in ("h1", "dd", ".note", "#spec pre"):
        assert page.locator(selector).first.text_content() == MARKUP
    assert page.locator("img").count() == 0
    assert "grating lobes" in np.ravel(first_trace(page, "misses")["text"])
    assert page.evaluate("document.documentElement.scrollWidth") == 375


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("array", "azimuths_deg", "elevations_deg"),
    [
        (ArrayModel(np.zeros((1, 3)), 343.0), [0], 0),
        (ArrayModel(layouts.ula(4, 0.05)[:, [0, 2, 1]], 343.0), [0], [-20, 0, 20]),
        (ArrayModel(layouts.uca(4, 0.03), 343.0, focus_m=0.5), [0, 120, 240], 90),
        (ArrayModel(layouts.arc(4, 0.05), 343.0, reflector_normal=np.eye(3)[0]), [-10, 10], 0),
        (ArrayModel(layouts.uca(3, 0.03), 343.0, "patch", layouts.uca(3, 1)), [350, 370], 0),
    ],
    ids=["one element", "upright line", "near zenith", "reflector", "patches"],
)
def test_an_odd_array_with_one_subband_gets_a_report(array, azimuths_deg, elevations_deg, tmp_path):
    bank = plain_bank(array, Band(16_000, 1500, 2500), azimuths_deg, elevations_deg, subbands=1)
    write_report(bank, tmp_path / "r.html", taps=129)
    assert "no spec to meet" in (tmp_path / "r.html").read_text("utf-8")
    assert (tmp_path / "r.html").stat().st_size < 3e6
