"""Install rtbeam into .venv if need be, and run a task there. It needs only Python 3.11 or later.

python3 tools/dev.py demo [OPTIONS]        the demo
python3 tools/dev.py test [OPTIONS]        the tests; options go to pytest
python3 tools/dev.py lint                  ruff, mypy and the import rules
python3 tools/dev.py manual                the manual, as a site in build/manual/site
python3 tools/dev.py benchmark [PARTS]     the benchmarks, with their peers
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = str(PROGRAMS / "python")

_EVERYTHING = ["-e", ".[audio,dask,seismic]", "--group", "test", "--group", "lint"]

# For each task: what pip installs, and the commands, of which the last takes the options.
TASKS = {
    "demo": (["-e", "."], ["python -m rtbeam demo"]),
    "test": (_EVERYTHING, ["python -m pytest -n auto --dist worksteal"]),
    "lint": (_EVERYTHING, ["ruff check", "ruff format --check", "lint-imports", "mypy"]),
    "manual": (["-e", ".", "--group", "manual"], ["python -m tools.manual"]),
    "benchmark": ([*_EVERYTHING, "--group", "benchmark"], ["python -m tools.benchmark"]),
}


def install(requirements: list[str]) -> None:
    """Run pip, unless it has already installed these for this pyproject.toml."""
    wanted = " ".join(requirements).encode() + (ROOT / "pyproject.toml").read_bytes()
    stamp = ENVIRONMENT / f"installed-{hashlib.sha256(wanted).hexdigest()[:16]}"
    if stamp.exists():
        return
    print("Installing into .venv; this takes a minute or two, once.", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    # Dependency groups arrived in pip 25.1.
    for arguments in (["pip>=25.1"], requirements):
        subprocess.run(
            [PYTHON, "-m", "pip", "install", "--quiet", *arguments], cwd=ROOT, check=True
        )
    stamp.touch()


def main(task: str = "", *options: str) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"rtbeam needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    if task not in TASKS:
        sys.exit(__doc__)
    requirements, commands = TASKS[task]
    try:
        install(requirements)
        for command in commands:
            program, *words = command.split()
            words += options if command == commands[-1] else ()
            subprocess.run([PROGRAMS / program, *words], cwd=ROOT, check=True)
    except subprocess.CalledProcessError as failure:
        return failure.returncode
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
