"""Start a spec from a ready one. With no name, list them.

rtbeam init respeaker-usb -o mine.toml
"""

import argparse
from importlib import resources
from pathlib import Path

from rtbeam.atomic import replacing
from rtbeam.cli.invocation import pasteable
from rtbeam.errors import RtbeamError, suggest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the ready spec to copy")
    parser.add_argument(
        "-o", "--out", metavar="FILE", help="where to write it (default: NAME.toml; - prints it)"
    )
    parser.add_argument("--force", action="store_true", help="replace FILE if it exists")


def run(arguments: argparse.Namespace) -> None:
    specs = ready_specs()
    if arguments.name is None:
        for name, text in specs.items():
            print(f"{name:<16} {text.splitlines()[0].removeprefix('# ')}")
        return
    name = arguments.name.lower().removesuffix(".toml")
    if name not in specs:
        raise RtbeamError(f"There is no ready spec called {name!r}. {suggest(name, specs)}")
    if arguments.out == "-":
        print(specs[name], end="")
        return
    out = Path(arguments.out or f"{name}.toml")
    # A spec is written by hand, so unlike a bank it cannot simply be made again.
    if out.is_file() and not arguments.force and out.read_bytes() != specs[name].encode():
        raise RtbeamError(f"{out} exists. Give -o another name, or --force to replace it.")
    with replacing(out) as partial:
        partial.write_bytes(specs[name].encode())
    design = pasteable("design", out, "-o", out.with_suffix(".h5"))
    print(f"Wrote {out}. Edit it, then run: {design}")


def ready_specs() -> dict[str, str]:
    """Return the text of each spec that ships with the package, by name."""
    files = sorted((resources.files("designer") / "examples").iterdir(), key=lambda file: file.name)
    return {
        file.name.removesuffix(".toml"): file.read_text(encoding="utf-8")
        for file in files
        if file.name.endswith(".toml")
    }
