"""Say what to install when a command needs a package that a small install left out."""

import re
import shlex
import sys
from importlib import metadata


def advice_on(error: ModuleNotFoundError) -> str | None:
    """Return a message if the module is one of rtbeam's own requirements, and otherwise None."""
    missing = _missing_requirements()
    name = _normalised((error.name or "").partition(".")[0])
    if name not in missing:
        return None
    command = shlex.join([sys.executable, "-m", "pip", "install", *missing.values()])
    return f"This needs {name}, which is not installed. To add all that is missing, run: {command}"


def _missing_requirements() -> dict[str, str]:
    """Return what a plain install would have brought and this one lacks, by package name."""
    installed = {_normalised(each.name or "") for each in metadata.distributions()}
    plain = [line for line in metadata.requires("rtbeam") or () if ";" not in line]
    named = {_normalised(re.split(r"[^\w.-]", line)[0]): line for line in plain}
    return {name: line for name, line in named.items() if name not in installed}


def _normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()
