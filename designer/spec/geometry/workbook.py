"""The cells of a workbook: Excel's .xlsx, .xlsm, .xlsb and .xls, and OpenDocument's .ods.

Calamine reads them in a process of its own. It makes room for every cell up to the farthest that
is filled, and where there is no room, as for a damaged file, it aborts the process.
"""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
MAX_CELLS = 1 << 20
MAX_MEMORY_BYTES = 512 << 20
MAX_CPU_S = 3

_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_workbook(path: Path) -> bool:
    """Programs also save plain text under the name .xls."""
    with path.open("rb") as file:
        return path.suffix.lower() in SUFFIXES and file.read(4) in _MARKS


def read_sheets(path: Path) -> dict[str, list[list[Any]]] | None:
    """Return the rows of each visible sheet; None if the file is damaged or beyond the limits."""
    command = [sys.executable, "-P", __file__, str(path)]
    reader = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    return None if reader.returncode else json.loads(reader.stdout)


def _print_sheets(path: str) -> None:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (MAX_CPU_S, MAX_CPU_S))
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    sheets, cells = {}, 0
    with Path(path).open("rb") as file:  # Given a path, it would trust the suffix.
        workbook = CalamineWorkbook.from_filelike(file)
    for listed in workbook.sheets_metadata:
        if listed.visible == SheetVisibleEnum.Visible:
            sheet = workbook.get_sheet_by_name(listed.name)
            last_row, last_column = sheet.end or (0, 0)
            if (cells := cells + (last_row + 1) * (last_column + 1)) > MAX_CELLS:
                sys.exit(1)
            sheets[listed.name] = [list(map(_as_shown, row)) for row in sheet.to_python(False)]
    print(json.dumps(sheets))


def _as_shown(cell: object) -> str:
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)


if __name__ == "__main__":
    _print_sheets(sys.argv[1])
