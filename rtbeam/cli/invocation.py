"""Write a command so that it works when it is pasted into the shell that started this one."""

import os
import shlex
import subprocess
import sys
from pathlib import Path


def pasteable(*words: object) -> str:
    """Return `rtbeam WORDS`, with the program named by its path.

    Its bare name may not be on the shell's path even if it is on ours, as under `uv run`.
    """
    script = Path(sys.argv[0])
    is_script = script.stem == "rtbeam" and os.access(script, os.X_OK)
    program = [_short(script)] if is_script else [_short(Path(sys.executable)), "-m", "rtbeam"]
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return join([*program, *map(str, words)])


def _short(program: Path) -> str:
    """Links are not followed, since a virtual environment's Python is one."""
    program, here = program.absolute(), Path.cwd()
    is_below = here in program.parent.parents
    return str(program.relative_to(here) if is_below else program)
