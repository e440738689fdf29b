"""Get a bank from whatever a user names: a bank's file, or a spec for the designer to make."""

import os
import re
from pathlib import Path

from rtbeam.bank.bank import Bank, load_bank, require_bank
from rtbeam.errors import RtbeamError
from rtbeam.plugins import load_plugin
from rtbeam.text import read_text

BankLike = Bank | str | os.PathLike[str]

_QUOTED = re.compile(r"""=\s*(["'])([^"'\n\0]{1,250})\1""")


def is_spec(path: Path) -> bool:
    return path.suffix.lower() == ".toml"


def as_bank(given: BankLike, *, needs_weights: bool = True) -> Bank:
    """Open a bank, or design a spec's through the cache.

    needs_weights: if not, a spec gives its array, band and looks, and no beam is designed.
    """
    if not isinstance(given, str | os.PathLike):
        require_bank(given)
        return given
    if not is_spec(path := Path(given).expanduser()):
        return load_bank(path)
    if design := load_plugin("rtbeam.designers", "cached" if needs_weights else "outline"):
        return design(path)
    raise RtbeamError("The designer is not installed. In rtbeam's folder, run: pip install .")


def files_behind(*given: object) -> tuple[Path, ...]:
    """Return the paths among these, and any file that a spec among them may read."""
    files = [each for each in given if isinstance(each, Path)]
    for spec in [file for file in files if is_spec(file)]:
        # Only the designer can read a spec, but the files that it names are among its strings.
        names = [name for _, name in _QUOTED.findall(read_text(spec))]
        names += [name.rpartition(":")[0] for name in names if ":" in name]  # As in x.mat:pos.
        files += [spec.parent / name for name in names]
    return tuple(files)
