"""The manual says what the product does."""

import re
import shutil
import tomllib
from itertools import pairwise
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
import soundfile

import designer
import rtbeam
from rtbeam.cli.main import parse
from tests.adaptive.test_separation import SQUARE
from tests.manual.reader import PAGES, ROOT, Reader, blocks_of, commands_of
from tests.support import free_endpoint, rtbeam_command, rtbeam_process
from tools import command_reference, pictures
from tools.benchmark.talker_scenes import real_pair

# These need a peer, a device or speech, so each has a test of its own.
ELSEWHERE = ("start-", "control", "protocol", "talkers", "README")


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """The files that the manual's examples take for granted."""
    folder = tmp_path_factory.mktemp("manual")
    designer.design(ROOT / "designer/demo/demo.toml").save(folder / "bank.h5")
    scene = "simulate bank.h5 --source 20 --noise -45 --duration 2 --out talk.wav"
    assert rtbeam_command(*scene.split(), cwd=folder).returncode == 0
    return folder


@pytest.fixture
def folder(samples, tmp_path, monkeypatch):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_and_specs_parse(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        linked = page.parent / target if target else page
        assert linked.exists()
        assert not anchor or anchor in anchors_of(linked)
    for path in re.findall(r"`((?:rtbeam|designer|tools|tests)/[\w/.-]*)`", text_of(page)):
        assert (ROOT / path).exists()
    for language, block in blocks_of(text_of(page)):
        if language == "toml":
            assert tomllib.loads(block)
        for words in commands_of(block):
            assert callable(parse(words).run)


def needs_only_files_at_hand(words):
    inputs = [word for before, word in pairwise(words) if before == "--in"]
    inputs += [word for word in words[1:2] if word.endswith((".h5", ".toml"))]
    needs_a_peer = any(re.search(r"://|^audio:|^--web|^demo$", word) for word in words)
    return not needs_a_peer and all(Path(name).exists() for name in inputs)


def has_examples(page):
    languages = {language for language, _ in blocks_of(text_of(page))}
    return languages & {"python", "sh"} and not page.name.startswith(ELSEWHERE)


@pytest.mark.parametrize("page", [page.name for page in PAGES if has_examples(page)])
def test_examples_run(page, folder):
    with Reader(page) as reader:
        reader.follow(needs_only_files_at_hand)


def test_the_control_examples_steer_a_running_engine(folder):
    microphones = free_endpoint()
    scene = f"simulate bank.h5 --noise -40 --live --out {microphones}"
    with Reader("control.md") as reader, rtbeam_process(*scene.split()):
        flags = f"--in {microphones} --out {free_endpoint()} --look 0 --control {reader.control}"
        reader.type("run", "bank.h5", *flags.split())
        reader.follow()
        assert "beam 0" in reader.printed["status"]
        assert reader.status().keys() - {"analysis"} <= set(re.findall(r"`(\w+)`", reader.text))


def test_the_talkers_command_and_function_give_the_same_two_voices(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SQUARE.save("bank.h5")
    soundfile.write("talk.wav", real_pair(data, 1, 1).samples[:32_000], 16_000)
    with Reader("talkers.md") as reader:
        reader.follow()
    (lines,) = (block for language, block in blocks_of(reader.text) if language == "python")
    exec(lines, names := {})
    written = np.column_stack([soundfile.read(f"talker{beam}.wav")[0] for beam in (0, 1)])
    assert written.any(axis=0).all()
    np.testing.assert_allclose(names["talkers"], written, atol=1e-4)


def test_the_command_reference_is_current():
    assert text_of(command_reference.PAGE) == command_reference.page()


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in text_of(PAGES[0])] == []


def test_every_picture_is_shown_and_small():
    shown = re.findall(r"images/([\w-]+)\.png", "".join(map(text_of, PAGES)))
    stored = {path.stem: path.stat().st_size for path in pictures.IMAGES.iterdir()}
    assert pictures.PICTURES.keys() <= stored.keys() == set(shown)
    assert max(stored[name] for name in pictures.PICTURES) < 100_000


def test_a_picture_can_be_drawn_again(tmp_path):
    pictures.draw("start-radio", tmp_path)
    assert (tmp_path / "start-radio.png").read_bytes().startswith(b"\x89PNG")


def test_the_notebook_runs_and_plots(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tour.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3


@pytest.mark.parametrize("package", [rtbeam, designer])
def test_every_public_name_exists_and_is_in_the_reference(package):
    reference = text_of(ROOT / "docs/python.md")
    for name in package.__all__:
        assert callable(getattr(package, name))
        assert f"`{name}" in reference


def test_the_readmes_three_lines_give_the_commands_beam(folder):
    (lines,) = (block for language, block in blocks_of(text_of(PAGES[0])) if language == "python")
    assert len(lines.splitlines()) == 3
    Path("bank.h5").rename("array.h5")
    Path("talk.wav").rename("recording.wav")
    exec(lines, names := {})
    rtbeam_command("run", "array.h5", "--in", "recording.wav", "--out", "x.npy", "--look", 20)
    np.testing.assert_array_equal(names["beam"], np.load("x.npy"))
