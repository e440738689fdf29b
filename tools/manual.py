"""Build the manual as a site in build/manual/site, and fail on any warning.

The README is its home page, and the README's table of pages is its navigation.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import tomli_w

import designer
import rtbeam
import rtbeam.report

ROOT = Path(__file__).parents[1]
BUILD = ROOT / "build/manual"

_LINK = re.compile(r"\[([^]]+)\]\(docs/([^)]+\.md)\)")
_REMOTE = re.compile(r"<(?:script|img|iframe|link)\b[^>]*\b(?:src|href)=\"(?:https?:)?//[^\"]*")

# Code wraps, so that a phone shows whole commands and every column of a table.
_STYLE = """
.md-grid { max-width: 68rem; }
.md-typeset pre > code { white-space: pre-wrap; }
.md-typeset table:not([class]) :is(td, th) { padding: .5em .7em; min-width: 4rem; }
@media (max-width: 40em) { .md-typeset td code { overflow-wrap: anywhere; } }
.md-header__button.md-logo, .md-nav__button.md-logo { display: none !important; }
"""


def navigation(readme: str) -> list[dict[str, object]]:
    """Return a section for each row of the README's last table."""
    sections: list[dict[str, object]] = [{"Home": "index.md"}]
    for row in readme.partition("## The manual")[2].splitlines():
        if row.startswith("|") and (links := _LINK.findall(row)):
            pages = [{title[0].upper() + title[1:]: page} for title, page in links]
            if {"Python": "python.md"} in pages:
                pages.insert(pages.index({"Python": "python.md"}) + 1, {"API reference": "api.md"})
            sections.append({row.split("|")[1].strip(): pages})
    return sections


def api_page() -> str:
    """Return a directive for each public name, which mkdocstrings fills from its docstring."""
    parts = ["# API reference", "[The Python API](python.md) shows these at work."]
    for package in (rtbeam, designer, rtbeam.report):
        parts.append(f"## {package.__name__}")
        for name in sorted(package.__all__, key=str.lower):
            parts.append(f"::: {getattr(package, name).__module__}.{name}")
    return "\n\n".join(parts) + "\n"


def documented_names() -> str:
    """Return a pattern for the words in the pages' code. Other members are not public."""
    text = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))
    code = " ".join(span for _, span in re.findall(r"(?s)(`+)(.+?)\1", text))
    return "^({})$".format("|".join(sorted(set(re.findall(r"\b[a-z]\w*", code)))))


def settings(readme: str) -> dict[str, object]:
    docstrings = {
        "extensions": [str(ROOT / "tools/docstring_lists.py")],
        "docstring_style": "numpy",
        "filters": [documented_names()],
        "heading_level": 3,
        "inherited_members": True,
        "members_order": "source",
        "merge_init_into_class": True,
        "separate_signature": True,
        "show_bases": False,
        "show_root_full_path": False,
        "show_root_heading": True,
        "show_source": False,
    }
    palette = [
        {"media": "(prefers-color-scheme: light)", "scheme": "default"},
        {"media": "(prefers-color-scheme: dark)", "scheme": "slate"},
    ]
    features = ["content.code.copy", "navigation.footer", "navigation.sections", "search.highlight"]
    return {
        "site_name": "rtbeam",
        "nav": navigation(readme),
        "use_directory_urls": False,
        "extra_css": ["manual.css"],
        "theme": {"font": False, "features": features, "palette": palette},
        "plugins": {
            "mkdocstrings": {"handlers": {"python": {"paths": [str(ROOT)], "options": docstrings}}}
        },
    }


def main() -> None:
    shutil.rmtree(BUILD, ignore_errors=True)
    pages = shutil.copytree(ROOT / "docs", BUILD / "docs")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    written = {
        pages / "index.md": readme.replace("](docs/", "]("),
        pages / "api.md": api_page(),
        pages / "manual.css": _STYLE,
        BUILD / "zensical.toml": tomli_w.dumps({"project": settings(readme)}),
    }
    for path, text in written.items():
        path.write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "zensical", "build", "--strict"]
    if status := subprocess.run(command, cwd=BUILD, check=False).returncode:
        sys.exit(status)
    for page in BUILD.glob("site/*.html"):
        if remote := _REMOTE.search(page.read_text(encoding="utf-8")):
            sys.exit(f"{page.name} loads from another host: {remote[0]}")
    print("To read it, run: python3 -m http.server -b 127.0.0.1 -d", BUILD / "site")


if __name__ == "__main__":
    main()
