"""The dashboard in real Chromium, used as a person would."""

import re
import signal
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from rtbeam import ArrayModel
from rtbeam.model import layouts
from rtbeam.model.band import Band
from rtbeam.simulator.scene import Emitter
from tests.scenes import talker
from tests.support import (
    free_endpoint,
    free_port,
    noise_for,
    plain_bank,
    rtbeam_process,
    wait_until,
)
from tests.tuned import tunable_bank
from tests.web.rig import AUDIO, Visitor, line_bank, running

expect = pytest.importorskip("playwright.sync_api").expect

SPEECH = Band(16_000, 100, 7000)
MARKUP = "<img src=x onerror=alert(1)>"
RECORD_AUDIO = """() => {
  window.played = [];
  const start = AudioBufferSourceNode.prototype.start;
  AudioBufferSourceNode.prototype.start = function (when) {
    played.push(...this.buffer.getChannelData(0));
    start.call(this, when);
  };
}"""


def middle_of(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, handle, point):
    page.mouse.move(*middle_of(handle))
    page.mouse.down()
    page.mouse.move(*point, steps=6)
    page.mouse.up()


def level_db(page):
    return float(page.locator(".beam .level", has_text="dB").inner_text()[:-3].replace("−", "-"))


def test_with_a_heading_the_page_shows_and_takes_bearings(visit):
    with running(line_bank(), [20], [Emitter(-30, -20)], track=True) as rig:
        page = visit(rig.url)
        direction, heading = (
            page.get_by_label("Direction of beam 0"),
            page.locator("#heading input"),
        )
        heading.fill("10")
        heading.press("Enter")
        expect(direction).to_have_value("350")
        expect(page.locator("li.track .place").last).to_have_text(re.compile(r"^(39|40)"))
        direction.fill("40")
        direction.press("Enter")
        wait_until(lambda: rig.beamformer.looks[0] == (-30, 0))
        expect(page.get_by_label("Steer beam 0")).to_have_attribute("aria-valuetext", "40°")
        page.get_by_label("Steer beam 0").press("ArrowRight")
        wait_until(lambda: rig.beamformer.bearings_deg[0] == 41)
        rig.command("set_heading", heading_deg=300)
        expect(page.locator(".beam .waits")).to_contain_text("for bearing 41°")
        expect(page.locator("#sky-patterns")).to_contain_text("330°")
        page.close()


def test_the_page_shows_the_present_centre(visit):
    with running(tunable_bank(), [45], [Emitter(45, -20)]) as rig:
        page = visit(rig.url)
        expect(page.locator("#engine")).to_contain_text("400 MHz")
        rig.command("retune", center_hz=446.00625e6)
        expect(page.locator("#engine")).to_contain_text("446.00625 MHz")
        page.close()


def test_dragging_a_beam_onto_a_source_raises_its_level(visit, tmp_path):
    line_bank().save(bank := tmp_path / "bank.h5")
    stream, out = free_endpoint(), tmp_path / "beam.npy"
    scene = (
        "simulate",
        bank,
        "--source",
        "30:level=-20",
        "--noise",
        -50,
        "--live",
        "--out",
        stream,
    )
    with rtbeam_process(
        "run", bank, "--in", stream, "--out", out, "--look", -35, "--web", 0
    ) as run:
        url = next(found[0] for line in run.stderr if (found := re.search(r"http://\S+", line)))
        page = visit(url)
        expect(page.locator("#link")).to_have_text("Waiting for samples")
        with rtbeam_process(*scene):
            expect(page.locator("#link")).to_have_text("Live")
            expect(page.locator("li.track .place").first).to_have_text(re.compile(r"^(29|30)"))
            assert level_db(page) < -35
            drag(
                page,
                page.get_by_label("Steer beam 0"),
                middle_of(page.locator(".mark.track").first),
            )
            wait_until(lambda: level_db(page) > -21)
            page.close()
            run.send_signal(signal.SIGINT)
            assert run.wait(120) == 0
    beam = np.load(out)
    assert 10 * np.log10(np.mean(beam[-2000:] ** 2) / np.mean(beam[:2000] ** 2)) > 15


def test_every_control_works_by_keyboard(visit):
    bank = replace(line_bank(), method=MARKUP)
    with running(bank, [0], [Emitter(-25, -20)], track=True) as rig:
        page, beamformer = visit(rig.url), rig.beamformer
        expect(page.locator("#setting")).to_contain_text(MARKUP)

        def enter(label, text):
            page.get_by_label(label).fill(text)
            page.get_by_label(label).press("Enter")

        for key in ("ArrowLeft", "ArrowLeft", "Shift+ArrowLeft", "ArrowRight"):
            page.get_by_label("Steer beam 0").press(key)
        wait_until(lambda: beamformer.looks == ((11, 0),))
        enter("Direction of beam 0", "42.5")
        expect(page.get_by_label("Steer beam 0")).to_have_attribute("aria-valuenow", "42.5")
        enter("Direction of a new beam", MARKUP)
        expect(page.get_by_role("alert")).to_contain_text(f"'{MARKUP}' is not a direction")
        assert page.locator("img").count() == 0
        enter("Direction of a new beam", "10")
        enter("Direction of a new null", "-50")
        wait_until(lambda: (beamformer.looks[1:], beamformer.nulls) == (((10, 0),), ((-50, 0),)))
        page.get_by_label("Remove the null at −50°").press("Enter")
        wait_until(lambda: beamformer.nulls == ())
        page.get_by_label(re.compile(r"Follow track \d+ with beam 1")).first.press("Enter")
        wait_until(lambda: abs(beamformer.looks[1][0] + 25) < 1)
        expect(page.get_by_label("What beam 1 follows")).not_to_have_value("null")
        page.get_by_label("Remove beam 0").press("Enter")
        expect(page.locator(".beam")).to_have_count(1)
        assert beamformer.looks[0] is None

        rig.feed.samples[:, 4] = 0
        expect(page.locator("#faults")).to_have_text("Channel 4 is dead.")
        page.get_by_label("Mask channel 4").press("Space")
        wait_until(lambda: beamformer.masked == (4,))
        rig.feed.losses.update(unheard_samples=400_000, calibration_samples=5)
        expect(page.locator("#engine")).to_contain_text("calibration samples")
        expect(page.locator("#engine")).not_to_contain_text("unheard")
        expect(page.locator("#engine .bad", has_text="samples")).to_have_count(0)
        rig.feed.losses["late_samples"] = 1234
        expect(page.locator("#engine .bad", has_text="late samples")).to_contain_text("1,234")

        page.evaluate(RECORD_AUDIO)
        page.get_by_label("Listen to beam 1").press("Enter")
        wait_until(lambda: page.evaluate("played.length") > 8000)
        assert 10 * np.log10(np.mean(np.square(page.evaluate("played")))) == pytest.approx(
            -20, abs=2
        )
        page.close()


@pytest.mark.parametrize(
    ("positions_m", "azimuths_deg", "elevations_deg", "look"),
    [
        (layouts.uca(8, 0.1), range(0, 360, 10), [0], (215, 0)),
        (layouts.uca(8, 0.1), range(0, 360, 10), range(0, 91, 15), (300, 40)),
        (layouts.ura(4, 4, 0.05, 0.05), range(-60, 61, 15), range(-30, 46, 15), (-35, 20)),
        (layouts.ula(8, 0.05)[:, [0, 2, 1]], [0], range(-60, 61, 10), (0, 35)),
        (layouts.ula(8, 0.05)[:, [1, 0, 2]], range(0, 151, 10), [0], (130, 0)),
    ],
    ids=["ring", "dome", "planar", "upright", "along x"],
)
def test_on_a_phone_a_tap_sends_a_beam_to_where_the_map_marks_that_direction(
    visit, positions_m, azimuths_deg, elevations_deg, look
):
    bank = plain_bank(ArrayModel(positions_m, 343.0), AUDIO, azimuths_deg, elevations_deg)
    with running(bank, [look], playing=False, blocks=1) as rig:
        page = visit(rig.url, width=375, height=740, has_touch=True, is_mobile=True)
        page.wait_for_selector("#history svg")
        handle = page.get_by_label("Steer beam 0")
        there = middle_of(handle)
        rig.command("steer", beam=0, look=[0, 0])
        expect(handle).to_have_attribute("aria-valuenow", "0")
        page.touchscreen.tap(*there)
        wait_until(lambda: rig.beamformer.looks[0] == pytest.approx(look, abs=1.5))
        assert page.evaluate("document.documentElement.scrollWidth") == 375
        page.close()


def test_a_source_beyond_the_looks_is_shown_and_silence_is_blank(visit):
    with running(line_bank(), [0], [Emitter(75, -20)], track=True) as rig:
        page = visit(rig.url)
        expect(page.locator("#beyond")).to_contain_text(re.compile(r"point: 7[456]°"))
        page.wait_for_selector("#history .hm")
        rig.feed.samples = noise_for(rig.beamformer.bank, len(rig.feed.samples)) / 100

        def waterfall():
            trace = page.locator("#history").evaluate("(plot) => plot.data[0]")
            return np.array(trace["y"]), np.array(trace["z"]) - trace["zmin"]

        wait_until(lambda: not waterfall()[1][:, -2:].any())
        azimuths_deg, heights_db = waterfall()
        assert azimuths_deg[heights_db.max(axis=1).argmax()] == pytest.approx(75, abs=2)
        page.close()


def test_separated_talkers_are_shown_steered_and_heard(visit, tmp_path):
    bank = plain_bank(ArrayModel(layouts.uca(6, 0.05), 343.0), SPEECH, range(0, 360, 10))
    bank.save(tmp_path / "bank.h5")
    soundfile.write(tmp_path / "talk.wav", np.tile(0.1 * talker(1), 60), 16_000)
    stream = free_endpoint()
    flags = ("--in", stream, "--out", "out.npy", "--speech", "--sources", 2, "--web", 0)
    with rtbeam_process("run", "bank.h5", *flags, cwd=tmp_path) as run:
        url = next(found[0] for line in run.stderr if (found := re.search(r"http://\S+", line)))
        page, engine = visit(url), Visitor(url)
        notes = page.locator(".beam .waits")
        expect(notes).to_have_text(2 * ["Silent, and waiting for a talker."])
        expect(page.locator("#mode")).to_contain_text("A beam for each talker")
        expect(page.get_by_role("button", name="Add beam")).to_be_disabled()
        expect(page.locator("#no-room")).to_contain_text("--spare-beams")
        page.get_by_label("Post-filter floor").fill("0")
        wait_until(lambda: engine.command("status")["postfilter"]["floor_db"] == 0)
        expect(page.locator("#floor span")).to_have_text("off")

        expect(page.get_by_label("Direction of beam 1")).to_have_value("")
        page.get_by_label("Remove beam 1").click()
        expect(notes).to_have_count(1)
        expect(page.get_by_role("button", name="Add beam")).to_be_enabled()

        page.evaluate(RECORD_AUDIO)
        page.get_by_label("Listen to beam 0").click()
        playing = "simulate bank.h5 --source 120:file=talk.wav --noise -60 --live --out"
        with rtbeam_process(*playing.split(), stream, cwd=tmp_path):
            expect(notes.first).to_have_text(re.compile(r"On T\d"))
            track = page.locator("li.track", has_text="beam 0")
            expect(track.locator(".talker")).to_be_visible()
            expect(track.locator(".place")).to_have_text(re.compile(r"^1[12]\d"))
            wait_until(lambda: page.evaluate("played.some((sample) => sample > 0.1)"))
            # Its pattern never stops changing, and the other plots must still get their turns.
            page.wait_for_selector("#history .hm")
            page.wait_for_selector("#spectra .scatterlayer .trace")

            page.get_by_label("What beam 0 follows").select_option(label="strongest")
            wait_until(lambda: engine.get("/state")["analysis"]["following"]["0"] == "strongest")
            page.get_by_label("What beam 0 follows").select_option(label="own")
            wait_until(lambda: engine.get("/state")["analysis"]["following"]["0"] == "own")
        page.close()


def test_it_says_when_data_is_stale_and_reconnects_by_itself(visit):
    port = free_port()
    with running(line_bank(), [0], port=port, token="a-token-for-this-test") as rig:
        page = visit(rig.url)
        expect(page.locator("#link")).to_have_text("Live")
        assert "token" not in page.url
        rig.feed.playing.clear()
        expect(page.locator("#link")).to_contain_text("Stale: no samples")
    expect(page.locator("#link")).to_contain_text("Reconnecting")
    with running(line_bank(), [5, 15], port=port, token="a-token-for-this-test"):
        expect(page.get_by_label("Direction of beam 1")).to_have_value("15")
        expect(page.locator("#link")).to_have_text("Live")
        page.close()
    # Chromium itself logs each request that finds nobody there.
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]
